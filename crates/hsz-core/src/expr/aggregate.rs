//! What a dense scan takes of each group.

use super::quantity::{Condition, Measure, Quantity};
use serde::{Deserialize, Serialize};

/// One result for each group.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Aggregate {
    /// What is made of the points.
    pub reduction: Reduction,
    /// Only the points that meet all of these take part. A group exists without them too.
    pub filter: Vec<Condition>,
}

/// A way to reduce the points of a group. Each skips the points where a quantity is NULL, unless
/// it says otherwise.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Reduction {
    /// The number of points.
    Count,
    /// The count, and those of the sum, the variance and the extremes that are asked for.
    Moments(Measure),
    /// The sums of powers up to the fourth, for the skewness and the kurtosis.
    Shape(Quantity),
    /// The means and the covariance of two quantities.
    Pair {
        /// The independent one, in a regression.
        x: Quantity,
        /// The dependent one.
        y: Quantity,
        /// Whether the variance of `x` is wanted too.
        x_variance: bool,
        /// Whether that of `y` is.
        y_variance: bool,
    },
    /// All values, for their quantiles.
    Distribution(Quantity),
    /// The point that comes first in an order.
    First {
        /// The order. A point whose key is NULL takes part.
        ranking: Ranking,
        /// The quantities whose values at that point are wanted.
        payloads: Vec<Quantity>,
    },
}

impl Reduction {
    /// The quantities that it reads: `x` before `y`, and a key before its payloads.
    pub fn operands(&self) -> Vec<&Quantity> {
        match self {
            Self::Count => Vec::new(),
            Self::Moments(Measure { quantity, .. })
            | Self::Shape(quantity)
            | Self::Distribution(quantity) => vec![quantity],
            Self::Pair { x, y, .. } => vec![x, y],
            Self::First { ranking, payloads } => {
                [&ranking.key].into_iter().chain(payloads).collect()
            }
        }
    }
}

/// An order of points.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Ranking {
    /// What they are ordered by.
    pub key: Quantity,
    /// Whether the greatest comes first.
    pub descending: bool,
    /// Whether NULL comes before all numbers, and not after them.
    pub nulls_first: bool,
}
