//! What a dense scan, or one for bins, takes of each group.

use super::quantity::{Condition, Measure, Quantity, Test};
use serde::{Deserialize, Serialize};
use std::fmt;

/// One result for each group.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Aggregate {
    /// What is made of the points.
    pub reduction: Reduction,
    /// Only the points that meet all of these take part. A group exists without them too.
    pub filter: Vec<Condition>,
}

impl Aggregate {
    /// Adds it to a list, unless one there can take on its work, and gives the place of that one.
    pub fn add_to(self, list: &mut Vec<Self>) -> usize {
        let known = list
            .iter_mut()
            .position(|own| own.filter == self.filter && own.reduction.absorb(&self.reduction));
        known.unwrap_or_else(|| {
            list.push(self);
            list.len() - 1
        })
    }
}

impl fmt::Display for Aggregate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.reduction {
            Reduction::Count => write!(f, "count(*)"),
            Reduction::Moments(Measure { quantity, needs }) => {
                let parts =
                    [(needs.sum, "mean"), (needs.variance, "stddev"), (needs.extremes, "min+max")];
                let names: Vec<_> = parts.iter().filter(|part| part.0).map(|part| part.1).collect();
                write!(
                    f,
                    "{}({quantity})",
                    if names.is_empty() { "count".into() } else { names.join("+") }
                )
            }
            Reduction::Shape(quantity) => write!(f, "shape({quantity})"),
            Reduction::Pair { x, y, .. } => write!(f, "covariance({y}, {x})"),
            Reduction::Distribution(quantity) => write!(f, "quantiles({quantity})"),
            Reduction::First { ranking, .. } if ranking.descending => {
                write!(f, "argmax({})", ranking.key)
            }
            Reduction::First { ranking, .. } => write!(f, "argmin({})", ranking.key),
        }?;
        self.filter.iter().try_for_each(|Condition { quantity, test }| match (quantity, test) {
            (Quantity::Lookup(_) | Quantity::Computed(_), _) => write!(f, " if {quantity}"),
            (_, Test::IsNull) => write!(f, " if {quantity} is null"),
            (_, Test::Within { low, high }) => write!(f, " if {low:?} <= {quantity} <= {high:?}"),
        })
    }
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
    /// Whether a scan for bins can take it.
    pub fn suits_bins(&self) -> bool {
        matches!(self, Self::Count | Self::Moments(_))
    }

    /// Takes on the work of another, if one pass over the same quantities gives both.
    fn absorb(&mut self, other: &Self) -> bool {
        match (self, other) {
            (Self::Moments(own), Self::Moments(more)) if own.quantity == more.quantity => {
                own.needs = own.needs.union(more.needs);
            }
            (
                Self::Pair { x, y, x_variance, y_variance },
                Self::Pair { x: other_x, y: other_y, x_variance: more_x, y_variance: more_y },
            ) if (&*x, &*y) == (other_x, other_y) => {
                (*x_variance, *y_variance) = (*x_variance || *more_x, *y_variance || *more_y);
            }
            (Self::First { ranking, payloads }, Self::First { ranking: same, payloads: more })
                if ranking == same =>
            {
                let new: Vec<_> =
                    more.iter().filter(|own| !payloads.contains(own)).cloned().collect();
                payloads.extend(new);
            }
            (own, _) => return own == other,
        }
        true
    }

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
