//! Round positions along an axis, and how they are written.

use chrono::{DateTime, Datelike, NaiveDate};
use plotters::coord::ranged1d::Ranged;
use plotters::coord::types::RangedCoordf64;

const SECONDS_PER_DAY: f64 = 86_400.0;

/// What the numbers along an axis are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum AxisType {
    Number,
    Integer,
    Longitude,
    Latitude,
    /// Seconds since 1970.
    Time,
}

/// The marks along an axis.
#[derive(Debug, Default)]
pub(super) struct Ticks {
    pub(super) marks: Vec<(f64, String)>,
    /// A power of ten that was taken out of the numbers, such as `×10⁻⁴`.
    pub(super) factor: Option<String>,
}

/// A range with some length, about the same values.
pub(super) fn widened((low, high): (f64, f64)) -> (f64, f64) {
    let size = low.abs().max(high.abs());
    if high - low > size * 1e-13 && high - low > 1e-300 {
        // The length itself must not overflow.
        return (low.max(f64::MIN / 4.0), high.min(f64::MAX / 4.0));
    }
    let margin = if size > 1e-290 { size * 0.05 } else { 1.0 };
    (low - margin, high + margin)
}

impl Ticks {
    /// At most about `count` marks between `low` and `high`.
    pub(super) fn new(kind: AxisType, (low, high): (f64, f64), count: usize) -> Self {
        let least_step = (high - low) / count as f64;
        let steps = |steps: &[f64]| steps.iter().copied().find(|&step| step >= least_step);
        let multiples = |step: f64| -> Vec<f64> {
            let range = (low / step).ceil() as i64..=(high / step).floor() as i64;
            range.map(|at| at as f64 * step).collect()
        };
        let round = || round_numbers(low, high, count);
        match kind {
            AxisType::Number => numbers(round()),
            AxisType::Integer if least_step <= 1.0 => numbers(multiples(1.0)),
            AxisType::Integer => numbers(round()),
            AxisType::Longitude | AxisType::Latitude => {
                let step = steps(&[10.0, 15.0, 30.0, 60.0, 90.0]).filter(|_| least_step > 5.0);
                degrees(kind, step.map_or_else(round, multiples))
            }
            AxisType::Time => {
                let clock =
                    [1., 5., 15., 30., 60., 300., 900., 1800., 3600., 10_800., 21_600., 43_200.];
                let days = [1.0, 2.0, 5.0, 10.0, 15.0].map(|days| days * SECONDS_PER_DAY);
                match (steps(&clock), steps(&days)) {
                    _ if least_step < 0.2 => times(round(), "%H:%M:%S%.f"),
                    (Some(step), _) if step < 60.0 => times(multiples(step), "%H:%M:%S"),
                    (Some(step), _) => times(multiples(step), "%Y-%m-%d %H:%M"),
                    (None, Some(step)) => times(multiples(step), "%Y-%m-%d"),
                    (None, None) => months(low, high, least_step),
                }
            }
        }
    }
}

/// Multiples of 1, 2 or 5 times a power of ten.
fn round_numbers(low: f64, high: f64, count: usize) -> Vec<f64> {
    // The library's search is reliable only for ranges near unit size.
    let unit = 10f64.powf((high - low).log10().floor());
    let origin = (low / unit / 100.0).floor() * 100.0;
    let range = RangedCoordf64::from(low / unit - origin..high / unit - origin);
    range.key_points(count + 1).into_iter().map(|at| (at + origin) * unit).collect()
}

/// Each number with the decimals that tell it from its neighbours.
fn decimals(values: &[f64]) -> impl Fn(f64) -> String + use<> {
    let step = match values {
        [first, second, ..] => second - first,
        [only] if *only != 0.0 => only.abs() / 10.0,
        _ => 1.0,
    };
    let places = (-(step * 1.001).log10().floor()).clamp(0.0, 20.0) as usize;
    move |value| {
        let digits = format!("{:.places$}", value.abs());
        let is_negative = value < 0.0 && digits.contains(|c| ('1'..='9').contains(&c));
        if is_negative { format!("−{digits}") } else { digits }
    }
}

fn numbers(values: Vec<f64>) -> Ticks {
    let largest = values.iter().fold(0f64, |largest, value| largest.max(value.abs()));
    let power = if largest > 0.0 { (largest * 1.000_001).log10().floor() as i32 } else { 0 };
    let power = if (-2..6).contains(&power) { 0 } else { power };
    let scaled: Vec<f64> = values.iter().map(|value| value / 10f64.powi(power)).collect();
    let write = decimals(&scaled);
    Ticks {
        marks: values.into_iter().zip(scaled.into_iter().map(write)).collect(),
        factor: (power != 0).then(|| format!("×10{}", superscript(&power.to_string()))),
    }
}

/// An exponent's sign and digits, raised.
pub(super) fn superscript(exponent: &str) -> String {
    const DIGITS: [char; 10] = ['⁰', '¹', '²', '³', '⁴', '⁵', '⁶', '⁷', '⁸', '⁹'];
    exponent.chars().map(|c| c.to_digit(10).map_or('⁻', |digit| DIGITS[digit as usize])).collect()
}

fn degrees(kind: AxisType, values: Vec<f64>) -> Ticks {
    let write = decimals(&values);
    let mark = |value: f64| {
        let (angle, sides) = match kind {
            AxisType::Longitude => ((value + 180.0).rem_euclid(360.0) - 180.0, ["W", "E"]),
            _ => (value, ["S", "N"]),
        };
        let has_side = (1e-9..180.0 - 1e-9).contains(&angle.abs());
        let side = if has_side { sides[usize::from(angle > 0.0)] } else { "" };
        (value, format!("{}°{side}", write(angle.abs())))
    };
    Ticks { marks: values.iter().copied().map(mark).collect(), factor: None }
}

/// A time in seconds since 1970, written by a `strftime` pattern.
pub(super) fn time_text(seconds: f64, pattern: &str) -> Option<String> {
    let time = DateTime::from_timestamp_micros((seconds * 1e6).round() as i64)?;
    Some(time.format(pattern).to_string())
}

fn times(values: Vec<f64>, pattern: &str) -> Ticks {
    let marks = values.into_iter().filter_map(|at| Some((at, time_text(at, pattern)?)));
    Ticks { marks: marks.collect(), factor: None }
}

/// The first days of every so many months or years.
fn months(low: f64, high: f64, least_step: f64) -> Ticks {
    let month_of = |seconds: f64| {
        let time = DateTime::from_timestamp(seconds as i64, 0)?;
        Some(time.year() * 12 + time.month0() as i32)
    };
    let (Some(first), Some(last)) = (month_of(low), month_of(high)) else {
        return Ticks::default();
    };
    let years = (0..6).flat_map(|power| [12, 24, 60].map(|months| months * 10i32.pow(power)));
    let mut steps = [1, 2, 3, 6].into_iter().chain(years);
    let step = steps.find(|&step| f64::from(step) * 30.5 * SECONDS_PER_DAY >= least_step);
    let step = step.unwrap_or(i32::MAX);
    let starts = (first..=last).filter(|month| month % step == 0).filter_map(|month| {
        let date =
            NaiveDate::from_ymd_opt(month.div_euclid(12), month.rem_euclid(12) as u32 + 1, 1);
        Some(date?.and_hms_opt(0, 0, 0)?.and_utc().timestamp() as f64)
    });
    times(starts.filter(|&start| start >= low).collect(), if step < 12 { "%Y-%m" } else { "%Y" })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn written(kind: AxisType, range: (f64, f64), count: usize) -> String {
        let ticks = Ticks::new(kind, range, count);
        let marks = ticks.marks.into_iter().map(|mark| mark.1);
        marks.chain(ticks.factor).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn marks_are_round_in_their_own_terms() {
        assert_eq!(written(AxisType::Number, (-2.3e-4, 2.3e-4), 5), "−2 −1 0 1 2 ×10⁻⁴");
        assert_eq!(written(AxisType::Number, (299.95, 300.25), 3), "300.0 300.1 300.2");
        assert_eq!(written(AxisType::Integer, (0.0, 2.0), 8), "0 1 2");
        assert_eq!(written(AxisType::Longitude, (-0.5, 359.5), 4), "0° 90°E 180° 90°W");
        assert_eq!(written(AxisType::Latitude, (-90.0, 90.0), 3), "60°S 0° 60°N");
        assert_eq!(written(AxisType::Time, (0.0, 1e8), 4), "1970 1971 1972 1973");
    }

    #[test]
    fn extreme_ranges_still_get_marks() {
        for range in [(0.0, 0.0), (1e-45, 2e-45), (f64::MIN, f64::MAX), (1e9, 1e9 + 1e-3)] {
            let marks = Ticks::new(AxisType::Number, widened(range), 6).marks;
            assert!((2..=8).contains(&marks.len()), "{range:?}: {marks:?}");
        }
    }
}
