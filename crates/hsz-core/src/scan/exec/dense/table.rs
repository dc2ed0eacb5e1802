//! The sums of many groups, as a column for each term.
//!
//! One such table holds a slab, and a small one holds the strip that is being reduced. Sums of
//! powers are taken about an origin, as [`PowerSums`] explains. A group of the slab takes the origin
//! of the first strip that has a value in it, and later strips are moved to that origin.
//!
//! That moving costs more than taking the sums does. So for as long as all strips are sums of
//! integers with the same steps, a slab keeps plain sums of those integers, which are exact.

use super::kernels::{add_into, join_into};
use super::layout::Lines;
use super::numbers::{Add, Greatest, Least};
use crate::expr::lookup::Lattice;
use crate::scan::plan::dense::storage::{SlabContents, Terms};
use crate::simd::dispatch::vectorized;
use crate::simd::elementwise::{map_each, update_each};
use crate::stats::power_sums::{PowerSums, Shifted};

/// Floats hold every integer up to this.
pub(super) const EXACT_LIMIT: f64 = (1u64 << f64::MANTISSA_DIGITS) as f64;

/// What the powers and products of a slab are sums of.
#[derive(Clone, Copy, Debug, Default)]
enum Basis {
    /// No strip has come yet.
    #[default]
    Open,
    /// The integers of `x` and of `y` on these lattices, about zero.
    Integers([Lattice; 2]),
    /// The values, about each group's origins.
    Values,
}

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
    basis: Basis,
    /// No group has more points than this.
    largest_group: f64,
}

impl SumTable {
    /// Makes it a table of empty groups. It has counts of its own only if `is_counted`.
    pub(super) fn reset(&mut self, terms: Terms, is_counted: bool, slab: SlabContents<'_>) {
        let groups = slab.groups() as usize;
        (self.basis, self.largest_group) = (Basis::Open, slab.largest_group() as f64);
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

    /// Adds a strip of plain sums of the integers on two lattices, which is used up. Its `sum` is
    /// that of `x`, and its extremes are values already.
    pub(super) fn merge_integers(
        &mut self,
        strip: &mut Self,
        lines: Lines<'_>,
        terms: Terms,
        lattices @ [of_x, _]: [Lattice; 2],
    ) {
        let shifts = self.shifts_of(lattices).filter(|_| terms.is_shifted());
        if let Some(shifts) = shifts {
            self.add_integer_powers(strip, lines, terms, shifts);
        } else if terms.is_shifted() {
            strip.x.first.clone_from(&strip.sum);
            strip.scale_powers(terms, lattices);
        }
        if terms.sum {
            update_each(&mut strip.sum, &strip.count, move |sum, count| {
                *sum = (*sum + count * of_x.base) * of_x.step + count * of_x.offset
            });
        }
        match shifts {
            Some(_) => self.merge_unshifted(strip, lines, terms),
            None => self.merge(strip, lines, terms),
        }
    }

    /// What turns the integers of a strip into those of the slab, if it can take them exactly.
    pub(super) fn shifts_of(&mut self, given: [Lattice; 2]) -> Option<[f64; 2]> {
        if let Basis::Open = self.basis {
            self.basis = Basis::Integers(given);
        }
        let Basis::Integers(own) = self.basis else { return None };
        let shift = |own: Lattice, given: Lattice| {
            let between_offsets = ((given.offset - own.offset) / own.step).round();
            let shift = between_offsets + (given.base - own.base);
            let greatest = shift.abs() + given.range as f64;
            // Moving a sum to its origin takes numbers of up to three times its size.
            let is_exact = 4.0 * greatest * greatest * self.largest_group < EXACT_LIMIT;
            let is_aligned = own.offset + between_offsets * own.step == given.offset;
            // A lookup that has one value in a tile has no step of its own there.
            let is_only_offset = (given.range, given.base, own.base) == (0, 0.0, 0.0);
            (is_exact && is_aligned && (given.step == own.step || is_only_offset)).then_some(shift)
        };
        Some([shift(own[0], given[0])?, shift(own[1], given[1])?])
    }

    /// Adds the sums of x + `dx` and y + `dy`, given those of x and y.
    fn add_integer_powers(
        &mut self,
        strip: &Self,
        lines: Lines<'_>,
        terms: Terms,
        [dx, dy]: [f64; 2],
    ) {
        let (count, x, y) = (&strip.count[..], &strip.sum[..], &strip.y.first[..]);
        self.x.add_integers(lines, [count, x, &strip.x.second], dx);
        if terms.product {
            self.y.add_integers(lines, [count, y, &strip.y.second], dy);
            let term = move |[n, x, y, xy]: [f64; 4]| xy + dx * (y + n * dy) + dy * x;
            add_into(lines, [count, x, y, &strip.product], term, &mut self.product);
        }
    }

    /// Makes the powers and products of a slab those of values. It comes before they are read.
    pub(super) fn settle(&mut self, terms: Terms) {
        if let Basis::Integers(lattices) = std::mem::replace(&mut self.basis, Basis::Values)
            && terms.is_shifted()
        {
            self.scale_powers(terms, lattices);
        }
    }

    /// Turns plain sums of integers into sums of values, about an origin in each group.
    fn scale_powers(&mut self, terms: Terms, [of_x, of_y]: [Lattice; 2]) {
        let Self { count, x, y, product, .. } = self;
        x.centre_integers(count, terms.second_power);
        if terms.product {
            y.centre_integers(count, terms.second_power_of_y);
            let len = count.len();
            let (product, counts) = (&mut product[..len], &count[..len]);
            let [x_origin, x_first] = [&x.origin[..len], &x.first[..len]];
            let [y_origin, y_first] = [&y.origin[..len], &y.first[..len]];
            vectorized!(|_| for at in 0..len {
                let x_sum = x_first[at] + counts[at] * x_origin[at];
                let centred = product[at] - y_origin[at] * x_sum - x_origin[at] * y_first[at];
                product[at] = centred * of_x.step * of_y.step;
            });
            y.scale(count, of_y);
        }
        x.scale(count, of_x);
    }

    /// Adds the table of a strip, which is used up.
    pub(super) fn merge(&mut self, strip: &mut Self, lines: Lines<'_>, terms: Terms) {
        self.settle(terms);
        if terms.is_shifted() {
            self.x.settle_origins(&mut strip.x, lines);
            if terms.product {
                self.y.settle_origins(&mut strip.y, lines);
            }
            strip.move_to_new_origins(terms);
        }
        let sums = [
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
        self.merge_unshifted(strip, lines, terms);
    }

    /// Joins the columns that have no origin.
    fn merge_unshifted(&mut self, strip: &Self, lines: Lines<'_>, terms: Terms) {
        for (own, more) in [(&mut self.count, &strip.count), (&mut self.sum, &strip.sum)] {
            if !own.is_empty() {
                join_into::<Add>(lines, more, own);
            }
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

/// Turns an integer of each group into its value, or into `none` if the group is empty.
pub(super) fn scale_values(
    column: &mut [f64],
    counts: &[f64],
    Lattice { offset, base, step, .. }: Lattice,
    none: f64,
) {
    update_each(column, counts, move |own, count| {
        *own = if count > 0.0 { offset + (base + *own) * step } else { none };
    });
}

impl ShiftedColumns {
    /// Adds a strip's sums of integers and of their squares, with each integer raised by `shift`.
    fn add_integers(
        &mut self,
        lines: Lines<'_>,
        given @ [counts, sums, _]: [&[f64]; 3],
        shift: f64,
    ) {
        add_into(lines, [counts, sums], move |[n, sum]| sum + n * shift, &mut self.first);
        if !self.second.is_empty() {
            let term = move |[n, sum, squares]: [f64; 3]| squares + shift * (2.0 * sum + n * shift);
            add_into(lines, given, term, &mut self.second);
        }
    }

    /// Moves sums of integers to the integer at or under their mean. That is exact, so a group of
    /// equal values has a variance of exactly zero.
    fn centre_integers(&mut self, counts: &[f64], has_second: bool) {
        let len = counts.len();
        self.origin.resize(len, 0.0);
        let (origin, first) = (&mut self.origin[..len], &mut self.first[..len]);
        let second = &mut self.second[..if has_second { len } else { 0 }];
        vectorized!(|_| {
            for at in 0..len {
                origin[at] = (first[at] / counts[at].max(1.0)).floor();
                first[at] -= counts[at] * origin[at];
            }
            for (((second, origin), first), n) in
                second.iter_mut().zip(&*origin).zip(&*first).zip(counts)
            {
                *second -= origin * (2.0 * first + n * origin);
            }
        });
    }

    fn scale(&mut self, counts: &[f64], lattice: Lattice) {
        scale_values(&mut self.origin, counts, lattice, f64::NAN);
        map_each(&mut self.first, move |sum| sum * lattice.step);
        map_each(&mut self.second, move |sum| sum * lattice.step * lattice.step);
    }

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
