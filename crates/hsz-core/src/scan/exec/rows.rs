//! Cutting a tile into batches of rows.

use super::cache::TileCache;
use crate::error::Result;
use crate::expr::evaluate::{Evaluator, Inputs};
use crate::expr::program::Formula;
use crate::grid::region::Region;
use crate::grid::segments::Segments;
use crate::grid::selection::GridSelection;
use crate::scan::output::{Column, ColumnValues, Rows};
use crate::scan::plan::{Goal, Scan};
use crate::simd::dispatch::vectorized;
use crate::simd::float::{Float, FloatType};
use crate::tile::decoded::{FieldTiles, TileValues};
use std::ops::Range;

/// The most rows of a batch: DataFusion's default, so that it has none to cut.
const BATCH_ROWS: u64 = 8192;

/// How far a tile has been given out.
#[derive(Debug)]
struct Progress {
    region: Region,
    /// The flat offset of the next batch.
    offset: usize,
}

/// Gives out the rows of one tile at a time.
#[derive(Debug, Default)]
pub(crate) struct RowMaker {
    progress: Option<Progress>,
    segments: Segments,
}

impl RowMaker {
    pub(crate) fn start(&mut self, scan: &Scan, region: &Region) {
        self.segments.fill(&scan.selections.list[0], region);
        self.progress = Some(Progress { region: region.clone(), offset: 0 });
    }

    pub(crate) fn stop(&mut self) {
        self.progress = None;
    }

    pub(crate) fn is_busy(&self) -> bool {
        self.progress.is_some()
    }

    /// The next batch of the tile under way that has selected points, if any is left.
    pub(crate) fn next(
        &mut self,
        scan: &Scan,
        cache: &TileCache,
        evaluator: &mut Evaluator,
    ) -> Result<Option<Rows>> {
        let (Goal::Rows(formulas), Some(Progress { region, offset })) =
            (&scan.goal, &mut self.progress)
        else {
            return Ok(None);
        };
        while (*offset as u64) < region.points() {
            let batch = region.leading_box(*offset as u64, BATCH_ROWS);
            let range = *offset..*offset + batch.points() as usize;
            *offset = range.end;
            if !self.segments.touches(&range) {
                continue;
            }
            let indices = selected_indices(&scan.selections.list[0], &batch);
            let len = indices.iter().map(Vec::len).product();
            let batch = Batch { segments: &self.segments, range, len };
            let inputs = scan.inputs(FieldTiles { region, by_slot: cache.current() }, cache);
            let columns =
                formulas.iter().map(|formula| batch.column(scan, &inputs, formula, evaluator));
            return Ok(Some(Rows { len, indices, columns: columns.collect::<Result<_>>()? }));
        }
        self.progress = None;
        Ok(None)
    }
}

/// The selected indices along each axis of a box.
fn selected_indices(selection: &GridSelection, region: &Region) -> Vec<Vec<u64>> {
    let along = |(axis, &start): (usize, &u64)| {
        let mut indices = Vec::with_capacity(region.shape()[axis] as usize);
        for run in selection.local(axis, region) {
            indices.extend(start + run.start as u64..start + run.end as u64);
        }
        indices
    };
    region.start().iter().enumerate().map(along).collect()
}

/// The selected points in a flat range of a tile.
struct Batch<'a> {
    segments: &'a Segments,
    range: Range<usize>,
    /// The number of those points.
    len: usize,
}

impl Batch<'_> {
    fn column(
        &self,
        scan: &Scan,
        inputs: &Inputs<'_>,
        formula: &Formula,
        evaluator: &mut Evaluator,
    ) -> Result<Column> {
        // An `f32` field goes from its integers straight to its own type.
        if let Formula::Field(slot) = *formula
            && scan.field(slot).float_type == FloatType::F32
        {
            let values = self.gather_f32(inputs.tiles.get(slot)?.values()?);
            return Ok(Column { validity: validity(&values), values: ColumnValues::F32(values) });
        }
        let mut values = vec![0.0; self.range.len()];
        evaluator.evaluate(inputs, formula, &self.range, &mut values)?;
        if self.len < self.range.len() {
            values = self.gather(|segment, out| out.copy_from_slice(&values[segment]));
        }
        Ok(Column { validity: validity(&values), values: ColumnValues::F64(values) })
    }

    fn gather_f32(&self, values: TileValues<'_>) -> Vec<f32> {
        let start = self.range.start;
        vectorized!(|_| self.gather(
            #[inline(always)]
            |segment, out| values.write(start + segment.start..start + segment.end, out)
        ))
    }

    /// The values of its points, with each segment written by `write`.
    #[inline(always)]
    fn gather<T: Float>(&self, mut write: impl FnMut(Range<usize>, &mut [T])) -> Vec<T> {
        let (mut values, mut done) = (vec![T::narrow(0.0); self.len], 0);
        self.segments.for_each(
            &self.range,
            #[inline(always)]
            |_, segment| {
                let out = &mut values[done..][..segment.len()];
                done += segment.len();
                write(segment, out);
            },
        );
        values
    }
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
