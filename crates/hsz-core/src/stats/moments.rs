//! Statistics that merge.

use super::float::FloatAccumulator;
use super::integer::IntegerAccumulator;
use super::needs::Needs;
use crate::simd::dispatch::vectorized;

/// The count, sum, spread and extremes of some values. Infinities act as in any float sum.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Moments {
    count: u64,
    sum: f64,
    /// The mean is `origin + offset`, kept apart so that a large origin costs the spread no digits.
    origin: f64,
    offset: f64,
    /// The sum of squared distances from the mean.
    spread: f64,
    min: f64,
    max: f64,
}

impl Moments {
    /// The length of [`to_parts`](Self::to_parts).
    #[doc(hidden)]
    pub const PARTS: usize = 7;

    /// The moments of the values that are not NaN.
    pub fn of(values: &[f64]) -> Self {
        let mut accumulator = FloatAccumulator::default();
        vectorized!(|simd| accumulator.add(simd, values, Needs::ALL));
        Self::of_floats(&accumulator)
    }

    pub(crate) fn of_floats(accumulator: &FloatAccumulator) -> Self {
        let offset = accumulator.shifted / accumulator.count as f64;
        let spread = accumulator.squares - offset * accumulator.shifted;
        let spread = if spread < 0.0 { 0.0 } else { spread };
        let FloatAccumulator { count, sum, origin, min, max, .. } = *accumulator;
        if count == 0 {
            Self::default()
        } else {
            Self { count, sum, origin, offset, spread, min, max }
        }
    }

    /// The moments of `(base + r) * step` over the integers `r` of an accumulator.
    pub(crate) fn of_integers(accumulator: &IntegerAccumulator, base: i64, step: f64) -> Self {
        let IntegerAccumulator { count, sum, squares, min, max } = *accumulator;
        if count == 0 {
            return Self::default();
        }
        // With sum = n f + e, the spread is the integer Σr² − f (sum + e), less e² / n.
        let (floor, excess) = match i64::try_from(sum) {
            Ok(sum) => (i128::from(sum / count as i64), sum % count as i64),
            Err(_) => (sum / i128::from(count), (sum % i128::from(count)) as i64),
        };
        let about_floor = squares.wrapping_sub(floor.wrapping_mul(sum.wrapping_add(excess.into())));
        let fraction = excess as f64 / count as f64;
        let value = |r: i64| base.wrapping_add(r) as f64 * step;
        Self {
            count,
            sum: to_f64((i128::from(base) * i128::from(count)).wrapping_add(sum)) * step,
            origin: value(floor as i64),
            offset: fraction * step,
            spread: (to_f64(about_floor) - fraction * excess as f64).max(0.0) * step * step,
            min: value(min),
            max: value(max),
        }
    }

    /// Moments of which only the count means anything.
    pub(crate) fn counting(count: u64) -> Self {
        Self { count, ..Self::default() }
    }

    /// Adds one value. A NaN makes the sum and the variance NaN, and sorts above all others.
    pub fn push(&mut self, value: f64) {
        let spread = if value.is_finite() { 0.0 } else { f64::NAN };
        let one = Self {
            count: 1,
            sum: value,
            origin: value,
            offset: 0.0,
            spread,
            min: value,
            max: value,
        };
        self.merge(&one);
    }

    /// Adds the values of `other`.
    #[inline]
    pub fn merge(&mut self, other: &Self) {
        if other.count == 0 {
            return;
        }
        if self.count == 0 {
            *self = *other;
            return;
        }
        let count = self.count.saturating_add(other.count);
        let gap = (other.origin - self.origin) + (other.offset - self.offset);
        let shift = gap * (other.count as f64 / count as f64);
        self.spread += other.spread + gap * shift * self.count as f64;
        self.offset += shift;
        self.sum += other.sum;
        self.count = count;
        self.min = std::cmp::min_by(self.min, other.min, f64::total_cmp);
        self.max = std::cmp::max_by(self.max, other.max, f64::total_cmp);
    }

    /// The number of values.
    #[inline]
    pub fn count(&self) -> u64 {
        self.count
    }

    /// Their sum.
    #[inline]
    pub fn sum(&self) -> Option<f64> {
        (self.count > 0).then_some(self.sum)
    }

    /// Their mean.
    #[inline]
    pub fn mean(&self) -> Option<f64> {
        self.sum().map(|sum| sum / self.count as f64)
    }

    /// The least.
    #[inline]
    pub fn min(&self) -> Option<f64> {
        (self.count > 0).then_some(self.min)
    }

    /// The greatest.
    #[inline]
    pub fn max(&self) -> Option<f64> {
        (self.count > 0).then_some(self.max)
    }

    /// The sample variance, with N − 1.
    #[inline]
    pub fn variance(&self) -> Option<f64> {
        (self.count > 1).then(|| self.spread / (self.count - 1) as f64)
    }

    /// The population variance, with N.
    #[inline]
    pub fn population_variance(&self) -> Option<f64> {
        (self.count > 0).then(|| self.spread / self.count as f64)
    }

    /// The state as plain numbers, to send a partial result elsewhere.
    #[doc(hidden)]
    #[inline]
    pub fn to_parts(&self) -> [f64; Self::PARTS] {
        [self.count as f64, self.sum, self.origin, self.offset, self.spread, self.min, self.max]
    }

    /// The inverse of [`to_parts`](Self::to_parts).
    #[doc(hidden)]
    #[inline]
    pub fn from_parts([count, sum, origin, offset, spread, min, max]: [f64; Self::PARTS]) -> Self {
        Self { count: count as u64, sum, origin, offset, spread, min, max }
    }
}

/// Nearly every sum fits 64 bits, which convert in one instruction.
fn to_f64(value: i128) -> f64 {
    i64::try_from(value).map_or_else(|_| value as f64, |value| value as f64)
}
