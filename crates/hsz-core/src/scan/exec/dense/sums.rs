//! Taking the sums of one aggregate over one tile.
//!
//! Fields and evenly spaced lookups are summed as integers, and scaled once for each group. All
//! else is summed as floats, in two passes: first for the mean of each group, and then for the
//! powers about that mean.

use super::kernels::{Reducer, Summand, add_for_each_point, join_into, subtract};
use super::numbers::{Add, Greatest, Least};
use super::operands::{DenseTile, IntegerOperand, Integers, Skipped};
use super::table::{EXACT_LIMIT, ShiftedColumns, SumTable, scale_values};
use crate::error::Result;
use crate::expr::program::Formula;
use crate::scan::plan::dense::storage::Terms;
use crate::simd::buffer::Buffer;
use crate::simd::elementwise::update_each;
use crate::simd::lane::Width;

/// Sums tiles, and keeps its buffers between them.
#[derive(Debug, Default)]
pub(super) struct Summer {
    strip: SumTable,
    /// For `x`, for `y`, and for `x` as the least value is taken of it.
    copies: [Buffer; 3],
    columns: Buffer,
}

impl Summer {
    /// Adds the number of points in each group that are not skipped, if the table has counts.
    pub(super) fn count(&mut self, tile: &DenseTile<'_>, skipped: &Skipped, table: &mut SumTable) {
        if table.count.is_empty() {
            return;
        }
        if skipped.get().is_none() {
            return add_for_each_point(tile.lines, 1.0, &mut table.count);
        }
        for lines in tile.lines.strips() {
            Reducer { lines, scratch: &mut self.columns }
                .count(skipped.get(), &mut self.strip.count);
            join_into::<Add>(lines, &self.strip.count, &mut table.count);
        }
    }

    /// Adds the sums of one or two operands, at the points that are not skipped or NULL.
    pub(super) fn add<'a>(
        &mut self,
        tile: &mut DenseTile<'a>,
        operands: &'a [Formula],
        terms: Terms,
        skipped: &mut Skipped,
        table: &mut SumTable,
    ) -> Result<()> {
        let integers = operands.iter().map(|operand| tile.as_integers(operand));
        let integers = integers.collect::<Result<Option<Vec<_>>>>()?;
        let Some(integers) = integers.filter(|all| are_summed_exactly(all, terms, tile.len()))
        else {
            return self.add_floats(tile, operands, terms, skipped.get(), table);
        };
        // A mask that is the only one is read where it lies.
        let mut masks = integers.iter().filter_map(|operand| operand.missing);
        let skip = if skipped.get().is_none() && masks.clone().count() == 1 {
            masks.next()
        } else {
            masks.for_each(|mask| skipped.add(Some(mask)));
            skipped.get()
        };
        if integers.iter().all(|operand| operand.width == Width::I16) {
            self.add_integers::<i16>(tile, &integers, terms, skip, table)
        } else {
            self.add_integers::<i32>(tile, &integers, terms, skip, table)
        }
    }

    fn add_integers<L: Summand>(
        &mut self,
        tile: &DenseTile<'_>,
        operands: &[IntegerOperand<'_>],
        terms: Terms,
        skip: Option<&[u8]>,
        table: &mut SumTable,
    ) -> Result<()> {
        let Self { strip, copies: [x_copy, y_copy, min_copy], columns } = self;
        let (of_x, of_y) = (operands[0].lattice, operands[operands.len() - 1].lattice);
        // No integer is negative, so a zero changes neither a sum nor a greatest value.
        let (x, for_extremes) = if terms.extremes {
            let for_min = tile.integers(operands[0], skip, L::GREATEST, min_copy)?;
            let for_max = tile.integers(operands[0], skip, L::default(), x_copy)?;
            (Integers::PerPoint(for_max), Some([for_min, for_max]))
        } else {
            (tile.summands(operands[0], skip, x_copy)?, None)
        };
        let y = if terms.product { tile.summands(operands[1], skip, y_copy)? } else { x };
        // Where groups are small, each pass over them costs as much as decoding the tile did.
        if let (Integers::PerPoint(x), None) = (x, skip)
            && terms.is_only_sum()
        {
            Reducer { lines: tile.lines, scratch: columns }.add_values(x, of_x, &mut table.sum);
            self.count(tile, &Skipped::default(), table);
            return Ok(());
        }
        for lines in tile.lines.strips() {
            let mut reducer = Reducer { lines, scratch: columns };
            reducer.count(skip, &mut strip.count);
            if let Some([for_min, for_max]) = for_extremes {
                reducer.extreme::<Least, L>(for_min, &mut strip.min);
                reducer.extreme::<Greatest, L>(for_max, &mut strip.max);
                scale_values(&mut strip.min, &strip.count, of_x, f64::INFINITY);
                scale_values(&mut strip.max, &strip.count, of_x, f64::NEG_INFINITY);
            }
            if terms.sum || terms.is_shifted() {
                reducer.sum(x, of_x.range, &mut strip.sum);
            }
            if terms.second_power {
                reducer.product([x, x], of_x.range.pow(2), &mut strip.x.second);
            }
            if terms.product {
                reducer.sum(y, of_y.range, &mut strip.y.first);
                reducer.product([x, y], of_x.range * of_y.range, &mut strip.product);
            }
            if terms.second_power_of_y {
                reducer.product([y, y], of_y.range.pow(2), &mut strip.y.second);
            }
            table.merge_integers(strip, lines, terms, [of_x, of_y]);
        }
        Ok(())
    }

    fn add_floats(
        &mut self,
        tile: &mut DenseTile<'_>,
        operands: &[Formula],
        terms: Terms,
        skip: Option<&[u8]>,
        table: &mut SumTable,
    ) -> Result<()> {
        let Self { strip, copies: [x_copy, y_copy, _], columns } = self;
        let x = tile.floats(&operands[0], skip, x_copy)?;
        let y = if terms.product { tile.floats(&operands[1], None, y_copy)? } else { &mut [] };
        if terms.product {
            // A point counts only where both have a value.
            let both = |own: &mut f64, other: f64| *own = if other.is_nan() { other } else { *own };
            update_each(&mut x[tile.points()], &y[tile.points()], both);
            update_each(&mut y[tile.points()], &x[tile.points()], both);
        }
        for lines in tile.lines.strips() {
            let mut reducer = Reducer { lines, scratch: columns };
            reducer.floats::<Add>(
                [x, x],
                |x, _| if x.is_nan() { 0.0 } else { 1.0 },
                &mut strip.count,
            );
            if terms.extremes {
                // Adding 0 turns −0 into 0.
                reducer.floats::<Least>([x, x], |x, _| x + 0.0, &mut strip.min);
                reducer.floats::<Greatest>([x, x], |x, _| x + 0.0, &mut strip.max);
            }
            if terms.sum || terms.is_shifted() {
                sum_floats(&mut reducer, x, &mut strip.sum);
            }
            if terms.is_shifted() {
                strip.x.origin.clone_from(&strip.sum);
                centre_floats(&mut reducer, x, &strip.count, &mut strip.x);
            }
            if terms.second_power {
                multiply_floats(&mut reducer, [x, x], &mut strip.x.second);
            }
            if terms.higher_powers {
                reducer.floats::<Add>([x, x], |x, _| x * x * x, &mut strip.third);
                reducer.floats::<Add>([x, x], |x, _| (x * x) * (x * x), &mut strip.fourth);
            }
            if terms.product {
                sum_floats(&mut reducer, y, &mut strip.y.origin);
                centre_floats(&mut reducer, y, &strip.count, &mut strip.y);
                multiply_floats(&mut reducer, [x, y], &mut strip.product);
            }
            if terms.second_power_of_y {
                multiply_floats(&mut reducer, [y, y], &mut strip.y.second);
            }
            table.merge(strip, lines, terms);
        }
        Ok(())
    }
}

/// Whether every sum of these integers over a tile is exact, also once it is a float.
fn are_summed_exactly(operands: &[IntegerOperand<'_>], terms: Terms, points: usize) -> bool {
    let fits = |operand: &IntegerOperand<'_>| {
        let largest = (operand.lattice.range as f64).powi(if terms.is_shifted() { 2 } else { 1 });
        operand.width != Width::I64 && 2.0 * largest * (points as f64) < EXACT_LIMIT
    };
    !terms.higher_powers && operands.iter().all(fits)
}

fn sum_floats(reducer: &mut Reducer<'_>, values: &[f64], out: &mut Vec<f64>) {
    reducer.floats::<Add>([values, values], |value, _| value, out);
}

fn multiply_floats(reducer: &mut Reducer<'_>, factors: [&[f64]; 2], out: &mut Vec<f64>) {
    reducer.floats::<Add>(factors, |x, y| x * y, out);
}

/// Takes its group's mean from each value, and makes that mean the origin. `own.origin` comes in
/// as the sum of the values.
fn centre_floats(
    reducer: &mut Reducer<'_>,
    values: &mut [f64],
    counts: &[f64],
    own: &mut ShiftedColumns,
) {
    update_each(&mut own.origin, counts, |origin, count| *origin /= count);
    subtract(reducer.lines, &own.origin, values);
    sum_floats(reducer, values, &mut own.first);
    // An infinity has just become NaN, which the kernels take for NULL. It must spoil the result.
    for ((first, origin), &count) in own.first.iter_mut().zip(&own.origin).zip(counts) {
        *first = if count > 0.0 && !origin.is_finite() { f64::NAN } else { *first };
    }
}
