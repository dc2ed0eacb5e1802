//! The values of box nodes.
//!
//! A tile is taken a few slices at a time, which are called a sheet here. A stencil asks for its
//! operands on a box that is larger than its own, and so on down to the fields, which are gathered
//! from the tile and its neighbours. Each box is kept until the sheet is done, so an operand that
//! several nodes share is computed once.

use super::{CHUNK, Evaluator, Inputs, Site};
use crate::error::Result;
use crate::expr::program::{BoxStep, Program};
use crate::grid::region::Region;
use crate::grid::shape::Shape;
use crate::simd::buffer::Buffer;
use crate::simd::elementwise::update_each;
use crate::stencil::padded::differences::PaddedValues;
use crate::stencil::padded::ghosts::{PaddedBox, Patch};
use crate::stencil::padded::rolling::{Rolling, Slices, total};
use crate::tile::decoded::FieldTiles;
use rustc_hash::FxHashMap;
use std::ops::Range;
use std::sync::Arc;

/// A sheet has this many slices for each slice of margin, so that little is computed twice.
const SLICES_PER_MARGIN: usize = 8;
/// The results of a rolling window that are computed together.
const STRIP_POINTS: u64 = 1 << 14;
/// The sums of whole segments are dropped once they take more bytes than this.
pub(crate) const SEGMENT_SUM_BYTES: usize = 32 << 20;

/// The values of a node on a box.
#[derive(Clone, Debug)]
struct BoxValues {
    buffer: Arc<Buffer>,
    len: usize,
}

impl BoxValues {
    fn get(&self) -> &[f64] {
        self.buffer.get(self.len)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct BoxKey {
    node: usize,
    place: PaddedBox,
}

#[derive(Debug)]
struct KnownBox {
    key: BoxKey,
    /// The sheet that it was computed for.
    sheet: usize,
    values: BoxValues,
}

/// The boxes that have been computed.
#[derive(Debug, Default)]
pub(super) struct Boxes {
    known: Vec<KnownBox>,
    /// The sheet that is being computed.
    sheet: usize,
    /// Buffers that are free to be used again.
    spent: Vec<Buffer>,
    /// The sums of the whole segments of rolling windows, which many tiles share.
    segment_sums: FxHashMap<BoxKey, Arc<[f64]>>,
    segment_sum_bytes: usize,
}

impl Boxes {
    fn forget(&mut self, from: usize, is_done: impl Fn(&KnownBox) -> bool) {
        let done = self.known.extract_if(from.., |known| is_done(known));
        self.spent.extend(done.filter_map(|known| Arc::into_inner(known.values.buffer)));
    }

    /// Drops what belongs to one tile.
    pub(super) fn end_tile(&mut self) {
        self.forget(0, |_| true);
    }

    /// Drops what belongs to one file.
    pub(super) fn end_sweep(&mut self) {
        (self.segment_sums, self.segment_sum_bytes) = Default::default();
    }
}

/// The cut of a tile into sheets, along its slowest axis.
#[derive(Clone, Copy)]
pub(crate) struct Sheets {
    pub axis: usize,
    /// The number of slices in each sheet but the last.
    pub slices: usize,
    slice_len: usize,
}

impl Sheets {
    pub(crate) fn of(region: &Region, program: &Program) -> Self {
        let axis = region.shape().iter().position(|&len| len > 1).unwrap_or(0);
        let slice_len = Shape::of(region).along(axis).inner;
        let for_margins = SLICES_PER_MARGIN * program.margins[axis] as usize;
        Self { axis, slices: (CHUNK / slice_len).max(for_margins).max(1), slice_len }
    }

    fn len(self) -> usize {
        self.slices * self.slice_len
    }

    fn place(self, region: &Region, sheet: usize) -> PaddedBox {
        let own = region.range(self.axis);
        let start = own.start + (sheet * self.slices) as u64;
        let end = own.end.min(start + self.slices as u64);
        PaddedBox::of(region).with_span(self.axis, start as i64..end as i64)
    }
}

impl Evaluator {
    /// Lends `visit(at, values)` the values of a node over a flat range, piece by piece. `at` is
    /// counted from the start of the range.
    pub(super) fn for_each_boxed(
        &mut self,
        inputs: &Inputs<'_>,
        node: usize,
        range: &Range<usize>,
        mut visit: impl FnMut(usize, &[f64]),
    ) -> Result<()> {
        let region = inputs.tiles.region;
        if inputs.site == Site::Elsewhere {
            visit(0, &self.on_box(inputs, node, PaddedBox::of(region))?.get()[range.clone()]);
            return Ok(());
        }
        let sheets = Sheets::of(region, inputs.program);
        let touched = range.start / sheets.len()..range.end.div_ceil(sheets.len());
        self.boxes.forget(0, |known| !touched.contains(&known.sheet));
        for sheet in touched {
            self.boxes.sheet = sheet;
            let values = self.on_box(inputs, node, sheets.place(region, sheet))?;
            let first = sheet * sheets.len();
            let (start, end) = (range.start.max(first), range.end.min(first + values.len));
            visit(start - range.start, &values.get()[start - first..end - first]);
        }
        Ok(())
    }

    /// The values of a node on a box, with NaN in the ghost cells that show no point.
    fn on_box(&mut self, inputs: &Inputs<'_>, node: usize, place: PaddedBox) -> Result<BoxValues> {
        let (key, sheet) = (BoxKey { node, place }, self.boxes.sheet);
        if let Some(known) = self.boxes.known.iter().find(|known| known.key == key) {
            return Ok(known.values.clone());
        }
        let (place, step) = (&key.place, &inputs.program.box_nodes[node].step);
        let patches = place.patches(&inputs.program.geometry);
        let is_in_grid = matches!(&patches[..], [only] if only.is_all_of(place));
        if let (&BoxStep::Shift { operand, axis, by }, true) = (step, is_in_grid) {
            return self.on_box(inputs, operand, place.shifted(axis, by));
        }
        let mut buffer = self.boxes.spent.pop().unwrap_or_default();
        let out = buffer.get_mut(place.len());
        if patches.iter().map(|patch| patch.points.points()).sum::<u64>() < out.len() as u64 {
            out.fill(f64::NAN);
        }
        for patch in &patches {
            match step {
                BoxStep::Gather(slot) => gather(inputs, *slot, patch, place, out)?,
                _ if is_in_grid => self.compute_box(inputs, node, &patch.points, out)?,
                _ => {
                    let own = self.on_box(inputs, node, PaddedBox::of(&patch.points))?;
                    if let Some(runs) = patch.runs(&patch.points, place) {
                        runs.copy(own.get(), out);
                    }
                }
            }
        }
        let values = BoxValues { buffer: Arc::new(buffer), len: place.len() };
        self.boxes.known.push(KnownBox { key, sheet, values: values.clone() });
        Ok(values)
    }

    /// Computes a node in a region of the grid.
    fn compute_box(
        &mut self,
        inputs: &Inputs<'_>,
        node: usize,
        region: &Region,
        out: &mut [f64],
    ) -> Result<()> {
        let (step, geometry) = (&inputs.program.box_nodes[node].step, &inputs.program.geometry);
        match step {
            BoxStep::Pointwise(formula) => {
                let tiles = FieldTiles { region, by_slot: &[] };
                let in_box = Inputs { tiles, site: Site::Elsewhere, ..*inputs };
                for (start, out) in (0..).step_by(CHUNK).zip(out.chunks_mut(CHUNK)) {
                    self.evaluate(&in_box, formula, &(start..start + out.len()), out)?;
                }
            }
            BoxStep::Differences { stencil, operands }
            | BoxStep::BoundOfDifferences { stencil, operands } => {
                // All operands get the same box, so that they share what they have in common.
                let padded = PaddedBox::around(region, &stencil.margins);
                let boxes = operands.iter().map(|&at| self.on_box(inputs, at, padded.clone()));
                let boxes = boxes.collect::<Result<Vec<_>>>()?;
                let operands: Vec<_> = boxes.iter().map(BoxValues::get).collect();
                let values = PaddedValues { padded: &padded, operands: &operands };
                match step {
                    BoxStep::Differences { .. } => stencil.apply(geometry, values, region, out),
                    _ => stencil.bound(geometry, values, region, out),
                }
            }
            &BoxStep::Rolling { operand, window, divisor } => {
                let mut buffer = self.boxes.spent.pop().unwrap_or_default();
                for strip in strips(region, inputs.program) {
                    let (earlier, place) = (self.boxes.known.len(), PaddedBox::of(&strip));
                    let sums = buffer.get_mut(place.len());
                    self.sum_windows(inputs, operand, window, &place, sums)?;
                    if strip != *region {
                        self.boxes.forget(earlier, |_| true);
                    }
                    strip.for_each_run(&strip, region, |from, to, len| {
                        update_each(&mut out[to..][..len], &sums[from..], move |out, sum| {
                            *out = sum / divisor + 0.0;
                        });
                    });
                }
                self.boxes.spent.push(buffer);
            }
            // `on_box` gives these their values without a buffer in between.
            BoxStep::Gather(_) | BoxStep::Shift { .. } => {
                out.copy_from_slice(self.on_box(inputs, node, PaddedBox::of(region))?.get());
            }
        }
        Ok(())
    }

    fn sum_windows(
        &mut self,
        inputs: &Inputs<'_>,
        operand: usize,
        window: Rolling,
        place: &PaddedBox,
        out: &mut [f64],
    ) -> Result<()> {
        let (axis, results) = (window.axis, place.span(window.axis));
        let (mut tails, mut heads) = (window.tails(&results), window.heads(&results));
        if heads.start <= tails.end {
            tails = tails.start..heads.end.max(tails.end);
            heads = tails.clone();
        }
        let inner = place.stride(axis);
        let values = self.on_box(inputs, operand, place.with_span(axis, tails.clone()))?;
        window.write_tails(slices(&tails, inner, &values), &results, out);
        let sums = window.wholes(&results).map(|number| {
            self.segment_sum(inputs, operand, axis, place.with_span(axis, window.segment(number)))
        });
        let sums = sums.collect::<Result<Vec<_>>>()?;
        window.add_wholes(&sums.iter().map(Arc::as_ref).collect::<Vec<_>>(), &results, inner, out);
        let values = self.on_box(inputs, operand, place.with_span(axis, heads.clone()))?;
        window.add_heads(slices(&heads, inner, &values), &results, out);
        Ok(())
    }

    /// The sums of a node along an axis of a box.
    fn segment_sum(
        &mut self,
        inputs: &Inputs<'_>,
        node: usize,
        axis: usize,
        place: PaddedBox,
    ) -> Result<Arc<[f64]>> {
        // One box can be summed along several axes. Its sums lie at the first position of theirs.
        let span = place.span(axis);
        let key = BoxKey { node, place: place.with_span(axis, span.start..span.start) };
        if let Some(known) = self.boxes.segment_sums.get(&key) {
            return Ok(Arc::clone(known));
        }
        let (earlier, inner) = (self.boxes.known.len(), place.stride(axis));
        let sums: Arc<[f64]> =
            total(slices(&span, inner, &self.on_box(inputs, node, place)?)).into();
        // A long window has too many segments to keep all their boxes.
        self.boxes.forget(earlier, |_| true);
        let bytes = size_of_val(&*sums) + 2 * size_of::<BoxKey>();
        if self.boxes.segment_sum_bytes + bytes > SEGMENT_SUM_BYTES {
            self.boxes.end_sweep();
        }
        self.boxes.segment_sum_bytes += bytes;
        self.boxes.segment_sums.insert(key, Arc::clone(&sums));
        Ok(sums)
    }
}

/// Cuts a region along an axis that no stencil reads across, so that the passes of a window over
/// each strip stay in the cache.
fn strips(region: &Region, program: &Program) -> Vec<Region> {
    let slower = 0..region.shape().len() - 1;
    let free = slower.filter(|&axis| program.margins[axis] == 0);
    let Some(axis) = free.max_by_key(|&axis| region.shape()[axis]) else {
        return vec![region.clone()];
    };
    let whole = region.range(axis);
    let width = (STRIP_POINTS * region.shape()[axis] / region.points()).max(1);
    let strip = |start: u64| {
        let own = start..whole.end.min(start + width);
        let along = |(at, range)| if at == axis { own.clone() } else { range };
        Region::from_ranges(region.ranges().enumerate().map(along))
    };
    whole.clone().step_by(width as usize).map(strip).collect()
}

fn slices<'a>(span: &Range<i64>, inner: usize, values: &'a BoxValues) -> Slices<'a> {
    Slices {
        first: span.start,
        count: (span.end - span.start) as usize,
        inner,
        values: values.get(),
    }
}

/// Writes the values of a field in one patch of a padded box.
fn gather(
    inputs: &Inputs<'_>,
    slot: usize,
    patch: &Patch,
    place: &PaddedBox,
    out: &mut [f64],
) -> Result<()> {
    let tiling = inputs.domain.tiling;
    for tile in tiling.tiles_in(&patch.points) {
        let values = inputs.neighbours.tile(slot, tile)?.values()?;
        if let Some(runs) = patch.runs(&tiling.region(tile), place) {
            values.write_runs(&runs, out);
        }
    }
    Ok(())
}
