//! Reducing many boxes of one tile in a single pass, as a join with a table of boxes asks for.

use super::CurrentTile;
use super::cells::{Accumulators, Cells};
use crate::error::{Result, internal};
use crate::expr::program::Formula;
use crate::grid::selection::Cut;
use crate::scan::plan::CompiledMeasure;
use crate::scan::plan::tile_plan::Overlap;
use crate::simd::lane::with_lane;
use crate::stage::Stage;
use crate::stats::boxes::{MAX_RANGE, accumulate_boxes};

/// From this many boxes in a tile on, running column sums are quicker than summing each box.
const MANY_BOXES: usize = 4;

/// Whether the overlaps are many boxes, and every measure is a count or a sum of a field's
/// integers. Running sums can give neither extremes nor the effect of a filter.
pub(super) fn suits_boxes(tile: CurrentTile<'_>, overlaps: &[Overlap]) -> bool {
    let CurrentTile { scan, plan, .. } = tile;
    let suits = |measure: &CompiledMeasure| match measure.formula {
        Formula::Field(slot) => {
            plan.stages[slot].is_none_or(|stage| stage == Stage::Quantized)
                && !measure.needs.extremes
                && scan.entry(slot, plan.tile).range <= MAX_RANGE
        }
        _ => false,
    };
    overlaps.len() >= MANY_BOXES
        && overlaps.iter().all(|overlap| overlap.cut != Cut::Irregular)
        && plan.undecided_filters.is_empty()
        && scan.measures().iter().all(suits)
}

/// Fills one cell for each overlap.
pub(super) fn reduce_boxes(
    tile: CurrentTile<'_>,
    overlaps: &[Overlap],
    cells: &mut Cells,
) -> Result<()> {
    let mut boxes = Vec::with_capacity(overlaps.len());
    for (&overlap, rows) in overlaps.iter().zip(&mut cells.rows) {
        let shared = tile.selection(overlap).box_in(tile.region())?;
        *rows = shared.points();
        boxes.push(shared);
    }
    for accumulators in &mut cells.measures {
        match accumulators {
            Accumulators::Unused => {}
            Accumulators::Integers { slot, cells, .. } => {
                let field = tile.field(*slot)?;
                with_lane!(field.width, |L| {
                    let integers = field.integers::<L>()?;
                    accumulate_boxes(integers, field.missing(), tile.region(), &boxes, cells);
                });
            }
            Accumulators::Floats(_) | Accumulators::Products(_) => {
                return Err(internal!("boxes are summed of more than a field"));
            }
        }
    }
    Ok(())
}
