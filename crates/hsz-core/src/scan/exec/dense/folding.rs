//! Taking the sums of a tile that is folded along an axis, and so holds only its residuals.
//!
//! Each run of the axis becomes one slice of sums, which is then reduced as a tile of its own.

use super::kernels::{Reducer, Summand, add_for_each_point};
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

    fn lookup(&self, at: usize, role: Role) -> Result<RunLookup> {
        let (lookup, region) = (&self.inputs.program.lookups[at], self.inputs.tiles.region);
        let lattice = lookup.lattice(region);
        let lattice =
            lattice.ok_or_else(|| internal!("{} is folded, but is uneven", lookup.name))?;
        let integer = |value: &f64| ((value - lattice.offset) / lattice.step + 0.5) as i16;
        let integers = lookup.within(region)[self.indices.clone()].iter().map(integer).collect();
        Ok(RunLookup { role, lattice, integers })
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
        let (slot, lookup) = match *operands {
            _ if !terms.sum && !terms.product => {
                run.count(table);
                return Ok(());
            }
            [Formula::Field(slot)] => (slot, None),
            [Formula::Lookup(at), Formula::Field(slot)] => (slot, Some(run.lookup(at, Role::X)?)),
            [Formula::Field(slot), Formula::Lookup(at)] => (slot, Some(run.lookup(at, Role::Y)?)),
            _ => return Err(internal!("{operands:?} are folded")),
        };
        if run.indices.len() as u64 * run.lattice_of_field(slot).range <= i16::MAX as u64 {
            self.add_in::<i16>(run, slot, lookup, terms, table)
        } else {
            self.add_in::<i32>(run, slot, lookup, terms, table)
        }
    }

    /// `L` holds the plain sums of the run.
    fn add_in<L: Summand>(
        &mut self,
        run: &FoldedRun<'_>,
        slot: usize,
        lookup: Option<RunLookup>,
        terms: Terms,
        table: &mut SumTable,
    ) -> Result<()> {
        let Self { strip, slices: [plain, weighted], spare, weights } = self;
        let (field, of_field) = (run.inputs.tiles.get(slot)?, run.lattice_of_field(slot));
        let count = run.indices.len() as u64;
        weights.clear();
        weights.extend((0..run.indices.end).map(|at| i16::from(at >= run.indices.start)));
        let sums = field.fold::<L>(run.axis, weights, plain, spare)?;
        let Some(lookup) = lookup else {
            let (base, range) = (count as f64 * of_field.base, count * of_field.range);
            let mut reducer = Reducer { lines: run.lines, scratch: &mut spare[0] };
            reducer.add_values(sums, Lattice { base, range, ..of_field }, &mut table.sum);
            run.count(table);
            return Ok(());
        };
        weights.fill(0);
        weights[run.indices.clone()].copy_from_slice(&lookup.integers);
        let products = field.fold(run.axis, weights, weighted, spare)?;
        let lattices = lookup.role.order(lookup.lattice, of_field);
        let pair = FoldedPair { lookup, sums, products, range: of_field.range };
        // A slice has few points for each group, so a strip between it and the slab would take most
        // of the time. It is needed only where the sums have to be moved to origins.
        if let Some(shifts) = table.shifts_of(lattices) {
            pair.add_to_slab(Reducer { lines: run.lines, scratch: &mut spare[0] }, shifts, table);
            return Ok(());
        }
        for lines in run.lines.strips() {
            pair.write_strip(Reducer { lines, scratch: &mut spare[0] }, strip);
            table.merge_integers(strip, lines, terms, lattices);
        }
        Ok(())
    }
}

/// Which operand of a pair is the lookup.
#[derive(Clone, Copy)]
enum Role {
    X,
    Y,
}

impl Role {
    /// Puts what belongs to the lookup and to the field in the order x, y. Doing so twice undoes it.
    fn order<T>(self, of_lookup: T, of_field: T) -> [T; 2] {
        match self {
            Self::X => [of_lookup, of_field],
            Self::Y => [of_field, of_lookup],
        }
    }
}

/// A lookup along one run.
struct RunLookup {
    role: Role,
    lattice: Lattice,
    /// One for each index.
    integers: Vec<i16>,
}

impl RunLookup {
    /// The count of its integers, their sum, and the sum of their squares.
    fn power_sums(&self) -> [i64; 3] {
        [0, 1, 2].map(|power| self.integers.iter().map(|&own| i64::from(own).pow(power)).sum())
    }
}

/// With t for a lookup's integers and v for a field's, Σ v and Σ tv at each point of a slice.
struct FoldedPair<'a, L> {
    lookup: RunLookup,
    sums: &'a [L],
    products: &'a [i32],
    /// The greatest v.
    range: u64,
}

impl<L: Summand> FoldedPair<'_, L> {
    /// Adds to a slab that keeps integers, which are these with x and y raised by `shifts`.
    fn add_to_slab(&self, mut reducer: Reducer<'_>, [dx, dy]: [f64; 2], table: &mut SumTable) {
        let (SumTable { count, x, y, product, .. }, role) = (table, self.lookup.role);
        let ([lookup, field], [dt, dv]) = (role.order(x, y), role.order(dx, dy));
        let [n, t, tt] = self.lookup.power_sums().map(|sum| sum as f64);
        add_for_each_point(reducer.lines, n, count);
        add_for_each_point(reducer.lines, t + n * dt, &mut lookup.first);
        if !lookup.second.is_empty() {
            add_for_each_point(reducer.lines, tt + dt * (2.0 * t + n * dt), &mut lookup.second);
        }
        // `add_values` takes each number to (base + number) × step.
        let map = |base, step, weight: f64| Lattice {
            offset: 0.0,
            base,
            step,
            range: weight as u64 * self.range,
        };
        reducer.add_values(self.sums, map(n * dv, 1.0, n), &mut field.first);
        // Σ (t + dt)(v + dv) = Σ tv + dv Σ (t + dt) + dt Σ v
        reducer.add_values(self.products, map(dv * (t + n * dt), 1.0, t), product);
        reducer.add_values(self.sums, map(0.0, dt, n), product);
    }

    /// Writes what [`SumTable::merge_integers`] takes.
    fn write_strip(&self, mut reducer: Reducer<'_>, strip: &mut SumTable) {
        let (SumTable { count, sum, x, y, product, .. }, role) = (strip, self.lookup.role);
        let [lookup_sum, field_sum] = role.order(sum, &mut y.first);
        let [lookup_squares, _] = role.order(&mut x.second, &mut y.second);
        let [n, t, tt] = self.lookup.power_sums();
        for (column, term) in [(count, n), (lookup_sum, t), (lookup_squares, tt)] {
            reducer.sum_by_rows(|_| term, column);
        }
        reducer.sum(Integers::PerPoint(self.sums), n as u64 * self.range, field_sum);
        reducer.sum(Integers::PerPoint(self.products), t as u64 * self.range, product);
    }
}

/// The slice of a tile at an index that is counted from its start.
pub(super) fn slice_of(tile: &Region, axis: usize, index: usize) -> Region {
    let at = tile.start()[axis] + index as u64;
    let ranges = tile.ranges().enumerate();
    Region::from_ranges(ranges.map(|(own, range)| if own == axis { at..at + 1 } else { range }))
}
