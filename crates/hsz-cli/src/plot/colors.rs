//! From values to colours.

use super::canvas::Rgb;
use super::ticks::widened;

/// NULL: darker than the middle of every diverging map.
pub(super) const MISSING: Rgb = [0xa6; 3];

/// The share of values at each end that may lie beyond the colour bar.
const TAIL: f64 = 0.002;

/// Data counts as signed where its shorter side of zero is this part of its longer one, so that
/// sea temperatures from −2 to 30 do not waste half of the colours.
const SIGNED: f64 = 0.1;

/// Colour maps whose lightness changes evenly.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum Colormap {
    Viridis,
    Magma,
    Cividis,
    RedBlue,
    BrownGreen,
    PurpleOrange,
}

impl Colormap {
    fn diverges(self) -> bool {
        matches!(self, Self::RedBlue | Self::BrownGreen | Self::PurpleOrange)
    }

    fn at(self, fraction: f64) -> Rgb {
        let color = match self {
            Self::Viridis => colorous::VIRIDIS.eval_continuous(fraction),
            Self::Magma => colorous::MAGMA.eval_continuous(fraction),
            Self::Cividis => colorous::CIVIDIS.eval_continuous(fraction),
            // Red is positive.
            Self::RedBlue => colorous::RED_BLUE.eval_continuous(1.0 - fraction),
            Self::BrownGreen => colorous::BROWN_GREEN.eval_continuous(fraction),
            Self::PurpleOrange => colorous::PURPLE_ORANGE.eval_continuous(fraction),
        };
        color.as_array()
    }
}

/// A colour map, laid over a range of values.
#[derive(Debug)]
pub(super) struct ColorScale {
    pub(super) range: (f64, f64),
    /// Whether there are values under the range, and over it.
    pub(super) exceeded: (bool, bool),
    /// The value that takes the middle colour.
    middle: f64,
    palette: Vec<Rgb>,
}

impl ColorScale {
    /// Chooses what the user left open. `values` is not empty.
    pub(super) fn new(
        mut values: Vec<f64>,
        range: Option<(f64, f64)>,
        colormap: Option<Colormap>,
    ) -> Self {
        let last = values.len() - 1;
        let mut ranked = |rank: usize| *values.select_nth_unstable_by(rank, f64::total_cmp).1;
        let tail = (last as f64 * TAIL) as usize;
        let (min, max) = (ranked(0), ranked(last));
        let (low, high) = (ranked(tail), ranked(last - tail));
        // A tail is cut only where it would cost the rest a good part of the colours.
        let is_long = |length: f64| high > low && length > 0.1 * (high - low);
        let low = if is_long(low - min) { low } else { min };
        let high = if is_long(max - high) { high } else { max };

        let (low, high) = range.unwrap_or((low, high));
        let spans_zero = low < 0.0 && high > 0.0;
        let signed = spans_zero && (-low).min(high) >= SIGNED * (-low).max(high);
        let colormap =
            colormap.unwrap_or(if signed { Colormap::RedBlue } else { Colormap::Viridis });
        let centred = spans_zero && colormap.diverges();
        let (low, high) = match range {
            None if centred => (low.min(-high), high.max(-low)),
            _ => widened((low, high)),
        };
        Self {
            range: (low, high),
            exceeded: (min < low, max > high),
            middle: if centred { 0.0 } else { low / 2.0 + high / 2.0 },
            palette: (0..=256).map(|step| colormap.at(f64::from(step) / 256.0)).collect(),
        }
    }

    pub(super) fn color(&self, value: f64) -> Rgb {
        let end = if value < self.middle { self.range.0 } else { self.range.1 };
        let offset = ((value - self.middle) / (end - self.middle).abs()).clamp(-1.0, 1.0);
        self.palette[((offset + 1.0) * 128.0).round() as usize]
    }
}

/// The colour of the line of each series.
pub(super) fn series(at: usize) -> Rgb {
    colorous::CATEGORY10[at % colorous::CATEGORY10.len()].as_array()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn scale(low: i32, high: i32, outlier: Option<f64>) -> ColorScale {
        let values = (low * 100..=high * 100).map(|v| f64::from(v) / 100.0).chain(outlier);
        ColorScale::new(values.collect(), None, None)
    }

    #[test]
    fn only_signed_values_diverge_about_zero() {
        assert_eq!(scale(-20, 80, None).range, (-80.0, 80.0));
        assert_eq!(scale(-2, 30, None).range, (-2.0, 30.0));
        assert_eq!(
            scale(-2, 30, None).color(-2.0),
            colorous::VIRIDIS.eval_continuous(0.0).as_array()
        );
    }

    #[test]
    fn an_outlier_is_marked_and_does_not_set_the_range() {
        let scale = scale(0, 10, Some(1e6));
        assert!(scale.range.1 <= 10.0);
        assert_eq!(scale.exceeded, (false, true));
    }
}
