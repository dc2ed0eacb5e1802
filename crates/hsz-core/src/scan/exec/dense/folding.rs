//! Taking the sums of a tile that is folded along an axis, and so holds only its residuals.
//!
//! Each run of the axis becomes one slice of sums, which is then reduced as a tile of its own.

use super::kernels::{Reducer, add_for_each_point};
use super::layout::Lines;
use super::operands::Integers;
use super::table::SumTable;
use crate::error::{Result, internal};
use crate::expr::evaluate::Inputs;
use crate::expr::lookup::Lattice;
use crate::expr::program::Formula;
use crate::grid::region::Region;
use crate::scan::plan::Scan;
use crate::scan::plan::dense::storage::Terms;
use crate::simd::buffer::Buffer;
use std::ops::Range;

/// The slices of a tile that lie in one run of its folded axis.
pub(super) struct FoldedRun<'a> {
    pub scan: &'a Scan,
    pub inputs: &'a Inputs<'a>,
    pub tile: u64,
    pub axis: usize,
    /// Counted from the start of the tile.
    pub indices: Range<usize>,
    /// Those of any one of the slices.
    pub lines: Lines<'a>,
}

impl FoldedRun<'_> {
    /// Adds the number of points in each group, if the table has counts.
    pub(super) fn count(&self, table: &mut SumTable) {
        if !table.count.is_empty() {
            add_for_each_point(self.lines, self.indices.len() as f64, &mut table.count);
        }
    }

    fn lattice_of_field(&self, slot: usize) -> Lattice {
        let (entry, step) = (self.scan.entry(slot, self.tile), self.scan.field(slot).step);
        Lattice { offset: 0.0, base: entry.base as f64, step, range: entry.range }
    }

    /// The lattice of a lookup, and its integer at each index of the run.
    fn lookup(&self, at: usize) -> Result<(Lattice, Vec<i16>)> {
        let (lookup, region) = (&self.inputs.program.lookups[at], self.inputs.tiles.region);
        let lattice = lookup.lattice(region);
        let lattice =
            lattice.ok_or_else(|| internal!("{} is folded, but is uneven", lookup.name))?;
        let integer = |value: &f64| ((value - lattice.offset) / lattice.step + 0.5) as i16;
        Ok((lattice, lookup.within(region)[self.indices.clone()].iter().map(integer).collect()))
    }
}

/// Sums folded runs, and keeps its buffers between them.
#[derive(Debug, Default)]
pub(super) struct Folder {
    strip: SumTable,
    /// The plain sums of a run, and those that a lookup weighs.
    slices: [Buffer; 2],
    spare: [Buffer; 2],
    weights: Vec<i16>,
}

impl Folder {
    /// Adds the count of the points, the sum of a field, or the sums of a field and a lookup.
    pub(super) fn add(
        &mut self,
        run: &FoldedRun<'_>,
        operands: &[Formula],
        terms: Terms,
        table: &mut SumTable,
    ) -> Result<()> {
        let (slot, lookup, is_lookup_x) = match *operands {
            _ if !terms.sum && !terms.product => {
                run.count(table);
                return Ok(());
            }
            [Formula::Field(slot)] => (slot, None, false),
            [Formula::Lookup(at), Formula::Field(slot)] => (slot, Some(at), true),
            [Formula::Field(slot), Formula::Lookup(at)] => (slot, Some(at), false),
            _ => return Err(internal!("{operands:?} are folded")),
        };
        let Self { strip, slices: [plain, weighted], spare, weights } = self;
        let (field, of_field) = (run.inputs.tiles.get(slot)?, run.lattice_of_field(slot));
        let (count, range) = (run.indices.len() as u64, of_field.range);
        weights.clear();
        weights.extend((0..run.indices.end).map(|at| i16::from(at >= run.indices.start)));
        let sums = field.fold(run.axis, weights, plain, spare)?;
        let Some(lookup) = lookup else {
            let base = count as f64 * of_field.base;
            let mut reducer = Reducer { lines: run.lines, scratch: &mut spare[0] };
            reducer.add_values(
                sums,
                Lattice { base, range: count * range, ..of_field },
                &mut table.sum,
            );
            run.count(table);
            return Ok(());
        };

        let (of_lookup, integers) = run.lookup(lookup)?;
        weights.fill(0);
        weights[run.indices.clone()].copy_from_slice(&integers);
        let products = field.fold(run.axis, weights, weighted, spare)?;
        let sum_of_powers = |power| integers.iter().map(|&own| i64::from(own).pow(power)).sum();
        let [first, second]: [i64; 2] = [1, 2].map(sum_of_powers);
        let lattices = if is_lookup_x { [of_lookup, of_field] } else { [of_field, of_lookup] };
        // A slice has few points for each group, so a strip between it and the slab would take most
        // of the time. It is needed only where the sums have to be moved to origins.
        if let Some([dx, dy]) = table.shifts_of(lattices) {
            run.count(table);
            let SumTable { x, y, product, .. } = table;
            let ((lookup, dt), (field, dv)) =
                if is_lookup_x { ((x, dx), (y, dy)) } else { ((y, dy), (x, dx)) };
            let (n, first, second) = (count as f64, first as f64, second as f64);
            add_for_each_point(run.lines, first + n * dt, &mut lookup.first);
            if !lookup.second.is_empty() {
                let squares = second + dt * (2.0 * first + n * dt);
                add_for_each_point(run.lines, squares, &mut lookup.second);
            }
            // Σ (t + dt)(v + dv) = Σ tv + dv Σ (t + dt) + dt Σ v.
            let mut reducer = Reducer { lines: run.lines, scratch: &mut spare[0] };
            let map = |base, step, range| Lattice { offset: 0.0, base, step, range };
            reducer.add_values(sums, map(n * dv, 1.0, count * range), &mut field.first);
            reducer.add_values(
                products,
                map(dv * (first + n * dt), 1.0, first as u64 * range),
                product,
            );
            reducer.add_values(sums, map(0.0, dt, count * range), product);
            return Ok(());
        }
        for lines in run.lines.strips() {
            let mut reducer = Reducer { lines, scratch: &mut spare[0] };
            let SumTable { sum, x, y, .. } = strip;
            let (field_sum, lookup_sum, lookup_squares) = if is_lookup_x {
                (&mut y.first, sum, &mut x.second)
            } else {
                (sum, &mut y.first, &mut y.second)
            };
            reducer.sum(Integers::PerPoint(sums), count * range, field_sum);
            reducer.sum_by_rows(|_| first, lookup_sum);
            reducer.sum_by_rows(|_| second, lookup_squares);
            reducer.sum(Integers::PerPoint(products), first as u64 * range, &mut strip.product);
            reducer.sum_by_rows(|_| count as i64, &mut strip.count);
            table.merge_integers(strip, lines, terms, lattices);
        }
        Ok(())
    }
}

/// The slice of a tile at an index that is counted from its start.
pub(super) fn slice_of(tile: &Region, axis: usize, index: usize) -> Region {
    let at = tile.start()[axis] + index as u64;
    let ranges = tile.ranges().enumerate();
    Region::from_ranges(ranges.map(|(own, range)| if own == axis { at..at + 1 } else { range }))
}
