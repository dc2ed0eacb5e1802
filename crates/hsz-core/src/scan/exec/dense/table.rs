//! The sums of many groups, as a column for each term.
//!
//! One such table holds a slab, and a small one holds the strip that is being reduced. Sums of
//! powers are taken about an origin, as [`PowerSums`] explains. A group of the slab takes the origin
//! of the first strip that has a value in it, and later strips are moved to that origin.

use super::kernels::join_into;
use super::layout::Lines;
use super::numbers::{Add, Greatest, Least};
use crate::scan::plan::dense::storage::Terms;
use crate::simd::dispatch::vectorized;
use crate::stats::power_sums::{PowerSums, Shifted};

/// The columns of one variable, as the fields of [`Shifted`].
#[derive(Debug, Default)]
pub(super) struct ShiftedColumns {
    /// NaN in a group that has no value yet.
    pub origin: Vec<f64>,
    pub first: Vec<f64>,
    pub second: Vec<f64>,
    /// In a strip, how far each origin lay above that of the slab.
    distance: Vec<f64>,
}

/// A column that is not wanted is empty in a slab, and may hold anything in a strip.
#[derive(Debug, Default)]
pub(super) struct SumTable {
    pub count: Vec<f64>,
    pub sum: Vec<f64>,
    pub min: Vec<f64>,
    pub max: Vec<f64>,
    pub x: ShiftedColumns,
    pub y: ShiftedColumns,
    pub product: Vec<f64>,
    pub third: Vec<f64>,
    pub fourth: Vec<f64>,
}

impl SumTable {
    /// Makes it a table of empty groups. It has counts of its own only if `is_counted`.
    pub(super) fn reset(&mut self, terms: Terms, is_counted: bool, groups: usize) {
        let fill = |column: &mut Vec<f64>, is_wanted: bool, value: f64| {
            let len = if is_wanted { groups } else { 0 };
            column.clear();
            column.reserve_exact(len);
            column.resize(len, value);
        };
        fill(&mut self.count, is_counted, 0.0);
        fill(&mut self.sum, terms.sum, 0.0);
        fill(&mut self.min, terms.extremes, f64::INFINITY);
        fill(&mut self.max, terms.extremes, f64::NEG_INFINITY);
        fill(&mut self.x.origin, terms.is_shifted(), f64::NAN);
        fill(&mut self.x.first, terms.is_shifted(), 0.0);
        fill(&mut self.x.second, terms.second_power, 0.0);
        fill(&mut self.y.origin, terms.product, f64::NAN);
        fill(&mut self.y.first, terms.product, 0.0);
        fill(&mut self.y.second, terms.second_power_of_y, 0.0);
        fill(&mut self.product, terms.product, 0.0);
        fill(&mut self.third, terms.higher_powers, 0.0);
        fill(&mut self.fourth, terms.higher_powers, 0.0);
    }

    /// Adds the table of a strip, which is used up.
    pub(super) fn merge(&mut self, strip: &mut Self, lines: Lines<'_>, terms: Terms) {
        if terms.is_shifted() {
            self.x.settle_origins(&mut strip.x, lines);
            if terms.product {
                self.y.settle_origins(&mut strip.y, lines);
            }
            strip.move_to_new_origins(terms);
        }
        let sums = [
            (&mut self.count, &strip.count),
            (&mut self.sum, &strip.sum),
            (&mut self.x.first, &strip.x.first),
            (&mut self.x.second, &strip.x.second),
            (&mut self.y.first, &strip.y.first),
            (&mut self.y.second, &strip.y.second),
            (&mut self.product, &strip.product),
            (&mut self.third, &strip.third),
            (&mut self.fourth, &strip.fourth),
        ];
        for (own, more) in sums.into_iter().filter(|(own, _)| !own.is_empty()) {
            join_into::<Add>(lines, more, own);
        }
        if terms.extremes {
            join_into::<Least>(lines, &strip.min, &mut self.min);
            join_into::<Greatest>(lines, &strip.max, &mut self.max);
        }
    }

    /// Moves the sums of a strip by its distances. Each sum needs the lower ones as they were, so
    /// the highest come first.
    fn move_to_new_origins(&mut self, terms: Terms) {
        let len = self.count.len();
        if terms.higher_powers {
            for at in 0..len {
                let moved = self.power_sums(at, self.count[at]).moved(self.x.distance[at], 0.0);
                (self.third[at], self.fourth[at]) = (moved.third, moved.fourth);
            }
        }
        if terms.product {
            self.y.move_by_distances(&self.count);
            let (product, x_first, y_first) =
                (&mut self.product[..len], &self.x.first[..len], &self.y.first[..len]);
            let (dx, dy) = (&self.x.distance[..len], &self.y.distance[..len]);
            vectorized!(|_| for at in 0..len {
                product[at] += dx[at] * y_first[at] + dy[at] * x_first[at];
            });
        }
        self.x.move_by_distances(&self.count);
    }

    /// The state of one group, with zeros for the sums that are not kept.
    #[inline(always)]
    pub(super) fn power_sums(&self, at: usize, count: f64) -> PowerSums {
        let shifted = |own: &ShiftedColumns| Shifted {
            origin: value_at(&own.origin, at),
            first: value_at(&own.first, at),
            second: value_at(&own.second, at),
        };
        PowerSums {
            count,
            x: shifted(&self.x),
            y: shifted(&self.y),
            product: value_at(&self.product, at),
            third: value_at(&self.third, at),
            fourth: value_at(&self.fourth, at),
        }
    }
}

#[inline(always)]
pub(super) fn value_at(column: &[f64], at: usize) -> f64 {
    column.get(at).copied().unwrap_or(0.0)
}

impl ShiftedColumns {
    /// Gives each group that has no origin that of the strip, and notes the strip's distances.
    fn settle_origins(&mut self, strip: &mut Self, lines: Lines<'_>) {
        strip.distance.resize(lines.group_count(), 0.0);
        vectorized!(|_| lines.for_each_stretch(
            #[inline(always)]
            |groups, target| {
                let given = strip.origin[groups.clone()].iter().zip(&mut strip.distance[groups]);
                for (origin, (&given, distance)) in self.origin[target..].iter_mut().zip(given) {
                    *origin = if origin.is_nan() { given } else { *origin };
                    // An empty group has nothing to move, and an infinite one is NaN already.
                    *distance = if (given - *origin).is_nan() { 0.0 } else { given - *origin };
                }
            }
        ));
    }

    fn move_by_distances(&mut self, counts: &[f64]) {
        let len = counts.len();
        self.second.resize(len, 0.0);
        let (first, second, distance) =
            (&mut self.first[..len], &mut self.second[..len], &self.distance[..len]);
        vectorized!(|_| for at in 0..len {
            let sums = Shifted { origin: 0.0, first: first[at], second: second[at] };
            let moved = sums.moved(counts[at], distance[at]);
            (first[at], second[at]) = (moved.first, moved.second);
        });
    }
}
