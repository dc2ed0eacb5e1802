//! Which statistics are wanted.

use serde::{Deserialize, Serialize};

/// The statistics in [`Moments`](crate::Moments) that are wanted beside the count. The rest are
/// unspecified.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Needs {
    /// The sum and the mean.
    pub sum: bool,
    /// The variances.
    pub variance: bool,
    /// The least and the greatest value.
    pub extremes: bool,
}

impl Needs {
    /// Every statistic.
    pub const ALL: Self = Self { sum: true, variance: true, extremes: true };

    /// The statistics that either wants.
    #[must_use]
    pub fn union(self, Self { sum, variance, extremes }: Self) -> Self {
        Self {
            sum: self.sum || sum,
            variance: self.variance || variance,
            extremes: self.extremes || extremes,
        }
    }
}
