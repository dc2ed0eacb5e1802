//! The range of a field's values, from which its bound and step follow.

use super::extremes::extremes;
use crate::simd::float::{Float, FloatSlice, erase, with_floats};

/// An extreme this large may be an undeclared fill value.
const FILL_MAGNITUDE: f64 = 1e19;
/// It is taken for one where it is this many times any other value.
const FILL_RATIO: f64 = 1e6;

/// The least and greatest finite value seen so far.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ValueRange {
    ends: Option<(f64, f64)>,
    /// The greatest magnitude under that of the ends. Tracked only beside a possible fill.
    runner_up: Option<f64>,
}

impl ValueRange {
    /// A range that is known ahead.
    pub fn new(min: f64, max: f64) -> Self {
        Self { ends: Some((min, max)), runner_up: None }
    }

    /// Widens the range to hold the finite ones among `values`.
    pub fn observe<T: Float>(&mut self, values: &[T]) {
        self.observe_erased(erase(values));
    }

    #[inline(never)]
    fn observe_erased(&mut self, values: FloatSlice<'_>) {
        with_floats!(values, |values| self.observe_typed(values));
    }

    fn observe_typed<T: Float>(&mut self, values: &[T]) {
        let found = extremes(values);
        if found.min > found.max {
            return;
        }
        if found.min.abs().max(found.max.abs()) < FILL_MAGNITUDE {
            return self.merge(&Self::new(found.min, found.max));
        }
        for value in values.iter().map(|v| v.widen()).filter(|v| v.is_finite()) {
            self.merge(&Self::new(value, value));
        }
    }

    /// Widens the range to hold another.
    pub fn merge(&mut self, other: &Self) {
        let magnitudes = [self.magnitude(), self.runner_up, other.magnitude(), other.runner_up];
        self.ends = match (self.ends, other.ends) {
            (Some(a), Some(b)) => Some((a.0.min(b.0), a.1.max(b.1))),
            (a, b) => a.or(b),
        };
        let top = self.magnitude().filter(|&top| top >= FILL_MAGNITUDE);
        let under = |magnitude: &f64| top.is_some_and(|top| *magnitude < top);
        self.runner_up = magnitudes.into_iter().flatten().filter(under).reduce(f64::max);
    }

    /// The least value.
    pub fn min(&self) -> Option<f64> {
        self.ends.map(|ends| ends.0)
    }

    /// The greatest value.
    pub fn max(&self) -> Option<f64> {
        self.ends.map(|ends| ends.1)
    }

    /// An extreme of magnitude 1e19 or more that is a million times any other value: most
    /// likely a fill that nobody declared, which would make a relative bound meaningless.
    pub fn suspected_fill(&self) -> Option<f64> {
        let (min, max) = self.ends?;
        let extreme = if -min > max { min } else { max };
        (extreme.abs() >= self.runner_up? * FILL_RATIO).then_some(extreme)
    }

    fn magnitude(&self) -> Option<f64> {
        self.ends.map(|(min, max)| min.abs().max(max.abs()))
    }

    /// The greatest magnitude, a suspected fill left out.
    pub(crate) fn usual_magnitude(&self) -> Option<f64> {
        self.suspected_fill().and(self.runner_up).or(self.magnitude())
    }
}
