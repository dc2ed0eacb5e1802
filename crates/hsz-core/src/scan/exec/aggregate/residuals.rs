//! Reducing a field that is decoded only to its block means or its residuals.

use super::CurrentTile;
use super::cells::{Accumulators, Cells};
use super::segments::SegmentLists;
use crate::error::{Result, internal};
use crate::scan::plan::tile_plan::Points;
use crate::simd::buffer::Buffer;
use crate::simd::dispatch::vectorized;
use crate::simd::lane::{Lane, with_lane};
use crate::stage::Stage;
use crate::stats::integer::IntegerAccumulator;
use crate::stats::needs::Needs;
use crate::tile::decoded::Tile;

/// Fills the cells of each measure whose field stops before the quantized stage. The planner
/// chooses such a stage only where no point is filtered or missing, and no extremes are wanted.
pub(super) fn reduce_residuals(
    tile: CurrentTile<'_>,
    points: Points,
    segments: &SegmentLists,
    cells: &mut Cells,
    spare: &mut Buffer,
) -> Result<()> {
    for (measure, accumulators) in tile.scan.measures().iter().zip(&mut cells.measures) {
        if let Accumulators::Integers { slot, stage, cells, .. } = accumulators
            && *stage < Stage::Quantized
        {
            let (field, needs) = (tile.field(*slot)?, measure.needs);
            with_lane!(field.width, |L| {
                let of_whole_tile = match (*stage, points) {
                    (Stage::Metadata, Points::All) => Some(field.sums_of_means::<L>()?),
                    (Stage::Decorrelated, Points::All) => field.closed_sums::<L>(needs, spare)?,
                    (Stage::Decorrelated, Points::Selected) => None,
                    _ => {
                        return Err(internal!("{points:?} points are summed at the {stage} stage"));
                    }
                };
                match of_whole_tile {
                    Some(sums) => cells.fill(sums),
                    None => add_rows::<L>(field, segments, needs, cells, spare)?,
                }
            });
        }
    }
    Ok(())
}

/// Rebuilds the integers a row at a time, and adds each segment of a row to its cell.
fn add_rows<L: Lane>(
    field: &Tile,
    segments: &SegmentLists,
    needs: Needs,
    cells: &mut [IntegerAccumulator],
    spare: &mut Buffer,
) -> Result<()> {
    vectorized!(|simd| field.stream_rows::<_, L>(
        simd,
        spare,
        #[inline(always)]
        |offset, row| {
            segments.for_each(
                &(offset..offset + row.len()),
                #[inline(always)]
                |cell, segment| cells[cell].add(simd, &row[segment], needs),
            );
        }
    ))
}
