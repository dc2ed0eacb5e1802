//! Reducing a tile to groups that depend on its values, such as the bins of a histogram.
//!
//! ```text
//! tile --> keys: a number for each value of each key --> a bin for each point --> sums --> Partials
//! ```
//!
//! Within a tile, `keys` numbers the combinations of a cell and a value of each key. `sums` adds
//! each point to the accumulators of its bin. Only the bins that have points are then looked up in
//! a hash table, once for the tile.
//!
//! May import: `error`, `limits`, `simd`, `grid`, `stats`, `tile`, `expr`, `scan::plan`,
//! `scan::output`.

mod keys;
mod numbering;
mod sums;

use crate::error::Result;
use crate::expr::evaluate::{CHUNK, Evaluator, Inputs};
use crate::expr::filter::Filter;
use crate::expr::program::Formula;
use crate::grid::segments::Segments;
use crate::grid::shape::Shape;
use crate::limits::MAX_AXES;
use crate::scan::output::Partials;
use crate::scan::plan::tile_plan::TilePlan;
use crate::scan::plan::{MAX_VALUE_KEYS, Scan};
use crate::stats::moments::Moments;
use keys::TileBins;
use rustc_hash::FxHashMap;
use std::ops::Range;
use sums::BinSums;

/// The number of groups that are held before they are given out.
const MOST_GROUPS: usize = 1 << 15;

/// What tells one group from another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct BinKey {
    classes: [u32; MAX_AXES],
    /// The bits of the value of each key.
    values: [u64; MAX_VALUE_KEYS],
}

/// Takes the aggregates of a scan for bins, tile by tile, and keeps its buffers between them.
#[derive(Debug, Default)]
pub(crate) struct Binner {
    segments: Segments,
    /// The classes of each cell of the current tile.
    cells: Vec<[u32; MAX_AXES]>,
    bins: TileBins,
    sums: BinSums,
    /// In the current chunk, the points that are in no bin, and those that one aggregate skips.
    dropped: Vec<u8>,
    skipped: Vec<u8>,
    partials: Partials,
    /// The place of each group in `partials`.
    places: FxHashMap<BinKey, usize>,
}

impl Binner {
    pub(crate) fn is_full(&self) -> bool {
        self.places.len() >= MOST_GROUPS
    }

    /// Gives out the groups that are held, if any.
    pub(crate) fn take(&mut self) -> Option<Partials> {
        self.places.clear();
        Some(std::mem::take(&mut self.partials)).filter(|partials| !partials.rows.is_empty())
    }

    /// Adds one tile to the groups.
    pub(crate) fn add(
        &mut self,
        scan: &Scan,
        inputs: &Inputs<'_>,
        plan: &TilePlan,
        keys: &[Formula],
        evaluator: &mut Evaluator,
    ) -> Result<()> {
        let (selection, region) = (&scan.selections.list[0], inputs.tiles.region);
        self.segments.fill(selection, region);
        self.cells.clear();
        selection.for_each_cell(region, |classes| {
            self.cells.push(classes);
            Ok(())
        })?;
        self.bins.begin_tile(inputs, keys, self.cells.len(), evaluator)?;
        self.sums.reset(scan.aggregates());
        let filters: Vec<_> = plan.undecided_filters.iter().map(|&at| &scan.filters[at]).collect();
        let of_aggregates: Vec<_> =
            scan.aggregates().iter().map(|own| scan.undecided(&own.filters, plan.tile)).collect();

        let (len, row) = (region.points() as usize, Shape::of(region).dims().x);
        let chunk_len = if row < CHUNK { CHUNK / row * row } else { CHUNK };
        for start in (0..len).step_by(chunk_len) {
            let range = start..len.min(start + chunk_len);
            if self.segments.touches(&range) {
                self.dropped.clear();
                drop_failures(&filters, inputs, &range, evaluator, &mut self.dropped)?;
                self.add_chunk(scan, inputs, keys, &of_aggregates, &range, evaluator)?;
            }
        }
        self.merge_bins(scan);
        Ok(())
    }

    /// `filters` has the undecided filters of each aggregate that any point of the tile can pass.
    fn add_chunk(
        &mut self,
        scan: &Scan,
        inputs: &Inputs<'_>,
        keys: &[Formula],
        filters: &[Option<Vec<&Filter>>],
        range: &Range<usize>,
        evaluator: &mut Evaluator,
    ) -> Result<()> {
        self.bins.number_values(&inputs.except(mask(&self.dropped)), keys, range, evaluator)?;
        if self.bins.are_outgrown() {
            self.merge_bins(scan);
            self.bins.grow();
        }
        self.bins.place(&self.segments, range, mask(&self.dropped));
        self.sums.add_rows(self.bins.count(), self.bins.of_points());
        for (at, (aggregate, filters)) in scan.aggregates().iter().zip(filters).enumerate() {
            let (Some(filters), operand) = (filters, aggregate.operands.first()) else {
                self.sums.skip_all(at, self.bins.of_points());
                continue;
            };
            self.skipped.clone_from(&self.dropped);
            drop_failures(filters, inputs, range, evaluator, &mut self.skipped)?;
            let (bins, sums, inputs) =
                (self.bins.of_points(), &mut self.sums, inputs.except(mask(&self.skipped)));
            // A point that only the scan's own filters drop lies in no bin already.
            let skipped = mask(&self.skipped).filter(|_| !filters.is_empty());
            match (operand, aggregate.counted_field()) {
                (Some(_), Some(slot)) if scan.entry(slot, tile_of(scan, &inputs)).missing == 0 => {
                    sums.skip_marked(at, bins, skipped);
                }
                (Some(formula), _) if evaluator.is_all_null(formula, range) => {
                    sums.skip_all(at, bins)
                }
                (Some(formula), _) => {
                    evaluator.evaluate(&inputs, formula, range, sums.values(range.len()))?;
                    sums.add_values(at, bins, skipped);
                }
                (None, _) => sums.skip_marked(at, bins, skipped),
            }
        }
        Ok(())
    }

    /// Moves what the bins of the tile hold so far to the groups.
    fn merge_bins(&mut self, scan: &Scan) {
        let Partials { regions, classes, keys, rows, measures } = &mut self.partials;
        for (bin, count) in self.sums.filled() {
            let (cell, values) = self.bins.meaning(bin);
            let key = BinKey { classes: self.cells[cell], values };
            let group = *self.places.entry(key).or_insert_with(|| {
                classes.resize(scan.tiling().tile_shape().len(), Vec::new());
                keys.resize(self.bins.key_count(), Vec::new());
                measures.resize(scan.aggregates().len(), Vec::new());
                regions.push(0);
                classes.iter_mut().zip(key.classes).for_each(|(all, class)| all.push(class));
                keys.iter_mut().zip(values).for_each(|(all, bits)| all.push(f64::from_bits(bits)));
                measures.iter_mut().for_each(|all| all.push(Moments::default()));
                rows.push(0);
                rows.len() - 1
            });
            rows[group] += count;
            for (at, all) in measures.iter_mut().enumerate() {
                all[group].merge(&self.sums.moments(at, bin, count));
            }
        }
        self.sums.reset(scan.aggregates());
    }
}

fn tile_of(scan: &Scan, inputs: &Inputs<'_>) -> u64 {
    scan.tiling().tile_at(inputs.tiles.region.start())
}

/// A mask is empty while it marks nothing.
fn mask(marks: &[u8]) -> Option<&[u8]> {
    (!marks.is_empty()).then_some(marks)
}

fn drop_failures(
    filters: &[&Filter],
    inputs: &Inputs<'_>,
    range: &Range<usize>,
    evaluator: &mut Evaluator,
    marks: &mut Vec<u8>,
) -> Result<()> {
    filters.iter().try_for_each(|filter| {
        marks.resize(range.len(), 0);
        filter.drop_failures(inputs, range, evaluator, marks)
    })
}
