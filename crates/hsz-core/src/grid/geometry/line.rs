//! One axis as a line of points, and the weights of differences along it.

use super::Spacing;
use crate::grid::axis::{Axis, Coordinates};
use crate::grid::values::Values;
use crate::options::Boundary;
use std::ops::Range;

const FULL_CIRCLE: f64 = 360.0;
/// The share of a step by which longitudes may miss the full circle. Files round their steps.
const SEAM_TOLERANCE: f64 = 0.05;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Wrap {
    None,
    /// The first point follows the last.
    Around,
    /// The last point is the first again.
    Repeated,
}

/// Which derivative.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Order {
    First,
    Second,
}

/// A derivative at one point: `central (c − a) + second (c − 2b + a)`, over the points a, b, c.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Taps {
    pub points: [u64; 3],
    pub central: f64,
    pub second: f64,
}

/// The factors of the central and of the second difference in a derivative.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Coefficients {
    pub central: f64,
    pub second: f64,
}

/// Consecutive indices, as they appear at some positions that may lie past the ends of the line.
#[derive(Clone, Debug)]
pub(crate) struct Lap {
    pub indices: Range<u64>,
    /// A position less the index that it shows.
    pub moved_by: i64,
}

/// The points of one axis: how far apart they lie, and whether they wrap.
#[derive(Clone, Debug)]
pub(crate) struct Line {
    pub len: u64,
    pub spacing: Spacing,
    /// The distance from each point to the next, where the spacing is uneven.
    gaps: Vec<f64>,
    mean_gap: f64,
    pub(super) wrap: Wrap,
}

/// The distances between stored coordinates, and how far rounding can have moved a coordinate.
fn gaps_of(values: &Values) -> Option<(Vec<f64>, f64)> {
    if let Some(integers) = values.to_i64() {
        let gap = |pair: &[i64]| (i128::from(pair[1]) - i128::from(pair[0])) as f64;
        return Some((integers.windows(2).map(gap).collect(), 0.0));
    }
    let numbers = values.to_f64()?;
    let epsilon = if matches!(values, Values::F32(_)) { f32::EPSILON.into() } else { f64::EPSILON };
    let largest = numbers.iter().fold(0.0, |largest, number| number.abs().max(largest));
    Some((numbers.windows(2).map(|pair| pair[1] - pair[0]).collect(), 2.0 * epsilon * largest))
}

impl Line {
    pub(super) fn new(axis: &Axis, is_longitude: bool, unit_spacing: bool) -> Self {
        let mut line = Self {
            len: axis.len,
            spacing: Spacing::Index,
            gaps: Vec::new(),
            mean_gap: 1.0,
            wrap: Wrap::None,
        };
        let unit = axis.seconds_per_unit().unwrap_or(1.0);
        match &axis.coordinates {
            Coordinates::Even { step, .. } => {
                (line.spacing, line.mean_gap) = (Spacing::Even(step * unit), step * unit)
            }
            Coordinates::Values(values) if axis.len > 1 => {
                if let Some((mut gaps, rounding)) = gaps_of(values) {
                    if is_longitude {
                        let jumps = gaps.iter_mut().filter(|gap| gap.abs() > FULL_CIRCLE / 2.0);
                        jumps.for_each(|gap| *gap -= FULL_CIRCLE.copysign(*gap));
                    }
                    gaps.iter_mut().for_each(|gap| *gap *= unit);
                    line.measure(gaps, rounding * unit);
                }
            }
            _ => {}
        }
        let closes = |steps: u64| {
            let gap = line.mean_gap.abs();
            is_longitude
                && line.spacing != Spacing::Unordered
                && (gap * steps as f64 - FULL_CIRCLE).abs() <= gap * SEAM_TOLERANCE
        };
        if axis.len > 2 && closes(axis.len - 1) {
            line.wrap = Wrap::Repeated;
        } else if axis.periodic || closes(axis.len) {
            line.wrap = Wrap::Around;
        }
        if unit_spacing {
            (line.spacing, line.gaps, line.mean_gap) = (Spacing::Index, Vec::new(), 1.0);
        }
        line
    }

    fn measure(&mut self, gaps: Vec<f64>, rounding: f64) {
        let mean = gaps.iter().sum::<f64>() / gaps.len() as f64;
        let mut drifts = gaps.iter().scan(0.0, |drift, gap| {
            *drift += gap - mean;
            Some(*drift)
        });
        let rounding = rounding + mean.abs() * gaps.len() as f64 * f64::EPSILON;
        self.mean_gap = mean;
        self.spacing = if !gaps.iter().all(|gap| gap.is_finite() && gap * mean.signum() > 0.0) {
            Spacing::Unordered
        } else if drifts.all(|drift| drift.abs() <= rounding) {
            Spacing::Even(mean)
        } else {
            self.gaps = gaps;
            Spacing::Uneven
        };
    }

    pub(super) fn wraps(&self) -> bool {
        self.wrap != Wrap::None
    }

    pub(crate) fn is_even(&self) -> bool {
        self.gaps.is_empty()
    }

    /// The distance from a point to the next. Across the seam it is the mean.
    pub(super) fn gap(&self, index: u64) -> f64 {
        self.gaps.get(index as usize).copied().unwrap_or(self.mean_gap)
    }

    /// The weights of a derivative at an inner point of an even axis.
    pub(crate) fn even_weights(&self, order: Order) -> Coefficients {
        weights(order, self.mean_gap, self.mean_gap)
    }

    /// How to take a derivative at a point; `None` where it is NULL.
    pub(crate) fn taps(&self, order: Order, index: u64, boundary: Boundary) -> Option<Taps> {
        let last = self.len.checked_sub(1)?;
        // Each neighbour, with the point from which the gap to it is measured.
        let before = match (index, self.wrap) {
            (0, Wrap::None) => None,
            (0, Wrap::Around) => Some(last),
            (0, Wrap::Repeated) => Some(last - 1),
            _ => Some(index - 1),
        };
        let after = match (index == last, self.wrap) {
            (true, Wrap::None) => None,
            (true, Wrap::Around) => Some((0, last)),
            (true, Wrap::Repeated) => Some((1, 0)),
            (false, _) => Some((index + 1, index)),
        };
        if let (Some(before), Some((after, from))) = (before, after) {
            let Coefficients { central, second } = weights(order, self.gap(before), self.gap(from));
            return Some(Taps { points: [before, index, after], central, second });
        }
        match (boundary, order) {
            (Boundary::OneSided, Order::First) if last >= 1 => {
                let first = index.min(last - 1);
                Some(Taps {
                    points: [first, index, first + 1],
                    central: 1.0 / self.gap(first),
                    second: 0.0,
                })
            }
            (Boundary::OneSided, Order::Second) if last >= 2 => {
                self.taps(order, index.clamp(1, last - 1), boundary)
            }
            _ => None,
        }
    }

    /// The width of each point's cell, whose edges lie halfway to its neighbours. A repeated
    /// point shares one cell with its twin.
    pub(crate) fn cell_widths(&self) -> Vec<f64> {
        let last = self.len.saturating_sub(1);
        let beyond = |inner: u64| match self.wrap {
            Wrap::None => self.gap(inner),
            Wrap::Around => self.mean_gap,
            Wrap::Repeated => 0.0,
        };
        let width = |index: u64| {
            let before = if index == 0 { beyond(0) } else { self.gap(index - 1) };
            let after =
                if index == last { beyond(last.saturating_sub(1)) } else { self.gap(index) };
            (before + after).abs() / 2.0
        };
        (0..self.len).map(width).collect()
    }
}

/// The three-point weights, exact for a parabola, between gaps `a` and `b`.
fn weights(order: Order, a: f64, b: f64) -> Coefficients {
    if a == b {
        return match order {
            Order::First => Coefficients { central: 0.5 / a, second: 0.0 },
            Order::Second => Coefficients { central: 0.0, second: 1.0 / (a * a) },
        };
    }
    // The usual formulas weight the forward and the backward difference. Those are half the sum and
    // half the difference of the central and the second one, which is what the kernels take.
    let (forward, backward) = match order {
        Order::First => (a / (b * (a + b)), b / (a * (a + b))),
        Order::Second => (2.0 / (b * (a + b)), -2.0 / (a * (a + b))),
    };
    Coefficients { central: (forward + backward) / 2.0, second: (forward - backward) / 2.0 }
}
