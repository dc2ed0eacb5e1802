//! Reducing a tile a few thousand points at a time: filter them, count them, and take each measure.

use super::CurrentTile;
use super::cells::{Accumulators, Cells};
use super::segments::SegmentLists;
use crate::error::Result;
use crate::expr::evaluate::{CHUNK, Evaluator, Inputs};
use crate::expr::graph::totals::Total;
use crate::expr::program::Formula;
use crate::grid::shape::Shape;
use crate::scan::plan::CompiledMeasure;
use crate::simd::buffer::Buffer;
use crate::simd::dispatch::vectorized;
use crate::simd::elementwise::{blank, marked, union};
use crate::simd::lane::with_lane;
use crate::stage::Stage;
use crate::stats::float::FloatAccumulator;
use crate::stats::integer::IntegerAccumulator;
use crate::stats::needs::Needs;
use crate::tile::decoded::Tile;
use std::ops::Range;

/// Keeps the masks and the values of one chunk.
#[derive(Debug, Default)]
pub(super) struct ChunkReducer {
    /// Marks the points that fail a filter.
    dropped: Vec<u8>,
    /// Marks the points that fail a filter, or are missing in one field.
    skipped: Vec<u8>,
    values: Buffer,
}

/// One flat range of a tile.
#[derive(Clone, Copy)]
struct Chunk<'a> {
    segments: &'a SegmentLists,
    range: &'a Range<usize>,
    /// The points that fail a filter, if the tile has any filter to apply.
    dropped: Option<&'a [u8]>,
}

impl ChunkReducer {
    /// Counts the rows of each cell, and fills the cells of all measures of integers or floats.
    pub(super) fn reduce(
        &mut self,
        tile: CurrentTile<'_>,
        segments: &SegmentLists,
        cells: &mut Cells,
        evaluator: &mut Evaluator,
    ) -> Result<()> {
        let (len, chunk_len) = (tile.region().points() as usize, chunk_len(tile, segments, cells));
        let ranges = (0..len).step_by(chunk_len).map(|start| start..len.min(start + chunk_len));
        for range in ranges.filter(|range| segments.touches(range)) {
            let dropped = apply_filters(tile, &range, evaluator, &mut self.dropped)?;
            let chunk = Chunk { segments, range: &range, dropped };
            chunk.count_rows(&mut cells.rows);
            for (measure, accumulators) in tile.scan.measures().iter().zip(&mut cells.measures) {
                match accumulators {
                    Accumulators::Integers { slot, stage: Stage::Quantized, cells, .. } => {
                        chunk.add_integers(
                            tile.field(*slot)?,
                            measure.needs,
                            cells,
                            &mut self.skipped,
                        )?;
                    }
                    Accumulators::Products(products) => {
                        products.add(measure, tile, segments, &range, dropped)?;
                    }
                    Accumulators::Floats(cells) => {
                        chunk.add_floats(
                            tile.inputs,
                            measure,
                            cells,
                            evaluator,
                            &mut self.values,
                        )?;
                    }
                    // The index or `residuals` has answered for these.
                    Accumulators::Unused | Accumulators::Integers { .. } => {}
                }
            }
        }
        Ok(())
    }
}

/// The number of points in each chunk of a tile.
fn chunk_len(tile: CurrentTile<'_>, segments: &SegmentLists, cells: &Cells) -> usize {
    let shape = Shape::of(tile.region());
    let has_floats = cells.measures.iter().any(|own| matches!(own, Accumulators::Floats(_)));
    // Integers are summed where they lie, so without a mask or floats nothing has to fit the cache.
    if !has_floats && tile.plan.undecided_filters.is_empty() {
        return shape.len();
    }
    // A stencil that is accumulated as it is summed holds no floats, so twice as many points fit.
    let are_stencils = tile.scan.measures().iter().all(|own| own.formula.as_stencil().is_some());
    let most = if are_stencils && segments.has_long_segments() { 2 * CHUNK } else { CHUNK };
    let row = shape.dims().x;
    if row < most { most / row * row } else { most }
}

/// Marks the points of a range that fail a filter, unless the tile has no filter to apply.
fn apply_filters<'a>(
    tile: CurrentTile<'_>,
    range: &Range<usize>,
    evaluator: &mut Evaluator,
    dropped: &'a mut Vec<u8>,
) -> Result<Option<&'a [u8]>> {
    if tile.plan.undecided_filters.is_empty() {
        return Ok(None);
    }
    dropped.clear();
    dropped.resize(range.len(), 0);
    for &at in &tile.plan.undecided_filters {
        tile.scan.filters[at].drop_failures(tile.inputs, range, evaluator, dropped)?;
    }
    Ok(Some(dropped))
}

impl Chunk<'_> {
    fn count_rows(self, rows: &mut [u64]) {
        let Self { segments, range, dropped } = self;
        vectorized!(|_| segments.for_each(
            range,
            #[inline(always)]
            |cell, segment| {
                let (points, mut failed) = (segment.len() as u64, 0);
                if let Some(dropped) = dropped {
                    failed = marked(&dropped[segment]);
                }
                rows[cell] += points - failed;
            }
        ));
    }

    /// Adds the integers of a field, except those that are dropped or missing. `skipped` is
    /// scratch.
    fn add_integers(
        self,
        field: &Tile,
        needs: Needs,
        cells: &mut [IntegerAccumulator],
        skipped: &mut Vec<u8>,
    ) -> Result<()> {
        let Self { segments, range, dropped } = self;
        let skip = match (dropped, field.missing().map(|missing| &missing[range.clone()])) {
            (Some(dropped), Some(missing)) => {
                dropped.clone_into(skipped);
                union(skipped, missing);
                Some(&skipped[..])
            }
            (dropped, missing) => dropped.or(missing),
        };
        with_lane!(field.width, |L| {
            let values = &field.integers::<L>()?[range.clone()];
            vectorized!(|simd| segments.for_each(
                range,
                #[inline(always)]
                |cell, segment| match skip {
                    Some(skip) => {
                        let (values, skip) = (&values[segment.clone()], &skip[segment]);
                        cells[cell].add_except(simd, values, skip, needs);
                    }
                    None => cells[cell].add(simd, &values[segment], needs),
                }
            ));
        });
        Ok(())
    }

    /// Adds the values of a formula, except those that are dropped or NULL. `scratch` takes them.
    fn add_floats(
        self,
        inputs: &Inputs<'_>,
        measure: &CompiledMeasure,
        cells: &mut [FloatAccumulator],
        evaluator: &mut Evaluator,
        scratch: &mut Buffer,
    ) -> Result<()> {
        let (Self { segments, range, dropped }, needs) = (self, measure.needs);
        if evaluator.is_all_null(&measure.formula, range) {
            return Ok(());
        }
        // Over long segments, a stencil's values go from registers to the cells, and are never
        // stored.
        if let Some((stencil, transform)) = measure.formula.as_stencil()
            && segments.has_long_segments()
        {
            let sum = evaluator.stencil(inputs, stencil, range, dropped)?;
            segments.for_each(range, |cell, segment| {
                sum.accumulate(segment, transform, needs, &mut cells[cell])
            });
            return Ok(());
        }
        // A graph's last register is summed where it lies, in its own type.
        if let Formula::Computed(at) = measure.formula
            && !(needs.variance || needs.extremes)
            && segments.has_long_segments()
        {
            let mut any_nan = false;
            let inputs = &inputs.except(dropped);
            evaluator.with_result_of(inputs, at, range, |values| {
                segments.for_each(range, |cell, segment| {
                    let Total { count, sum, has_nan } = values.total(segment, dropped);
                    (cells[cell].count, cells[cell].sum) =
                        (cells[cell].count + count, cells[cell].sum + sum);
                    any_nan |= has_nan;
                });
            })?;
            // Every measure of this scan takes the same points.
            if !any_nan {
                evaluator.note_free_of_nan(&inputs.except(None), at, range);
            }
            return Ok(());
        }
        let values = scratch.get_mut(range.len());
        evaluator.evaluate(&inputs.except(dropped), &measure.formula, range, values)?;
        vectorized!(|simd| {
            if let Some(dropped) = dropped {
                blank(values, dropped);
            }
            segments.for_each(
                range,
                #[inline(always)]
                |cell, segment| cells[cell].add(simd, &values[segment], needs),
            );
        });
        Ok(())
    }
}
