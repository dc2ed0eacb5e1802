//! Cutting a tile into batches of rows.

use crate::error::Result;
use crate::expr::evaluate::{Evaluator, Inputs};
use crate::expr::program::Formula;
use crate::grid::region::Region;
use crate::grid::segments::Segments;
use crate::scan::output::{Column, ColumnValues, Rows};
use crate::scan::plan::{Goal, Scan};
use crate::simd::dispatch::vectorized;
use crate::simd::float::{Float, FloatType};
use crate::tile::decode::{Tile, TileValues};
use std::ops::Range;

/// The most rows of a batch: DataFusion's default, so that it has none to cut.
const BATCH_ROWS: u64 = 8192;

#[derive(Debug, Default)]
pub(crate) struct RowMaker {
    /// The tile under way, and the flat offset of its next batch.
    tile: Option<(Region, usize)>,
    segments: Segments,
}

impl RowMaker {
    pub(crate) fn start(&mut self, scan: &Scan, region: &Region) {
        self.segments.fill(&scan.selections[0], region);
        self.tile = Some((region.clone(), 0));
    }

    pub(crate) fn stop(&mut self) {
        self.tile = None;
    }

    pub(crate) fn is_busy(&self) -> bool {
        self.tile.is_some()
    }

    pub(crate) fn next(
        &mut self,
        scan: &Scan,
        tiles: &[Option<Box<Tile>>],
        evaluator: &mut Evaluator,
    ) -> Result<Option<Rows>> {
        let (Goal::Rows(columns), Some((region, offset))) = (&scan.goal, &mut self.tile) else {
            return Ok(None);
        };
        while (*offset as u64) < region.points() {
            let batch = batch_at(region, *offset as u64);
            let range = *offset..*offset + batch.points() as usize;
            *offset = range.end;
            if !self.segments.touches(&range) {
                continue;
            }
            let along = |(axis, &start): (usize, &u64)| {
                let mut indices = Vec::with_capacity(batch.shape()[axis] as usize);
                scan.selections[0].local(axis, &batch).for_each(|run| {
                    indices.extend(start + run.start as u64..start + run.end as u64)
                });
                indices
            };
            let indices: Vec<Vec<u64>> = batch.start().iter().enumerate().map(along).collect();
            let len = indices.iter().map(Vec::len).product();
            let (inputs, segments) = (Inputs { scan, region, tiles }, &self.segments);
            let column = |formula: &Formula| match *formula {
                Formula::Field(slot) if scan.field(slot).float_type == FloatType::F32 => {
                    let values = stored(inputs.tile(slot)?.values()?, segments, &range, len);
                    Ok(Column { validity: validity(&values), values: ColumnValues::F32(values) })
                }
                _ => {
                    let mut values = vec![0.0; range.len()];
                    evaluator.evaluate(inputs, formula, &range, &mut values)?;
                    if len < range.len() {
                        values = gather(segments, &range, len, |segment, out| {
                            out.copy_from_slice(&values[segment])
                        });
                    }
                    Ok(Column { validity: validity(&values), values: ColumnValues::F64(values) })
                }
            };
            let columns = columns.iter().map(column).collect::<Result<_>>()?;
            return Ok(Some(Rows { len, indices, columns }));
        }
        self.tile = None;
        Ok(None)
    }
}

/// The largest box of a tile that starts at a flat offset and is contiguous from there.
fn batch_at(tile: &Region, offset: u64) -> Region {
    let (start, mut inner) = (tile.point_at(offset), 1);
    let mut ranges: Vec<Range<u64>> = tile.ranges().collect();
    for (range, &start) in ranges.iter_mut().zip(&start).rev() {
        let len = range.end - range.start;
        *range = start..range.end.min(start + (BATCH_ROWS / inner).max(1));
        inner *= len;
    }
    Region::from_ranges(ranges)
}

/// The `len` selected points of a range, each segment written by `write`.
#[inline(always)]
fn gather<T: Float>(
    segments: &Segments,
    range: &Range<usize>,
    len: usize,
    mut write: impl FnMut(Range<usize>, &mut [T]),
) -> Vec<T> {
    let (mut values, mut done) = (vec![T::narrow(0.0); len], 0);
    segments.for_each(
        range,
        #[inline(always)]
        |_, segment| {
            let out = &mut values[done..][..segment.len()];
            done += segment.len();
            write(segment, out);
        },
    );
    values
}

fn stored(
    values: TileValues<'_>,
    segments: &Segments,
    range: &Range<usize>,
    len: usize,
) -> Vec<f32> {
    vectorized!(|_| gather(
        segments,
        range,
        len,
        #[inline(always)]
        |segment, out| values.write(range.start + segment.start..range.start + segment.end, out)
    ))
}

/// A bit for each value that is not NaN; `None` where that is all of them.
fn validity<T: Float>(values: &[T]) -> Option<Vec<u8>> {
    let (whole, tail) = values.as_chunks::<8>();
    let mut bits = vec![u8::MAX; values.len().div_ceil(8)];
    vectorized!(|simd| for (byte, values) in bits.iter_mut().zip(whole) {
        *byte = !T::nan_bits(simd, values);
    });
    if let Some(byte) = bits.get_mut(whole.len()) {
        *byte = !tail.iter().rfold(0, |nulls, value| nulls << 1 | u8::from(value.is_missing()));
    }
    (bits.iter().fold(u8::MAX, |all, byte| all & byte) != u8::MAX).then_some(bits)
}
