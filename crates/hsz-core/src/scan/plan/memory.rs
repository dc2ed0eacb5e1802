//! The memory that a sweep will take, so that the host can reserve it before any work is done.

use super::Scan;
use super::sweep::{Load, TileKey};
use crate::expr::evaluate::boxes::{SEGMENT_SUM_BYTES, Sheets};
use crate::grid::region::Region;
use crate::simd::lane::{Width, with_lane};
use crate::stage::Stage;
use crate::tile::decode::Target;
use rustc_hash::FxHashMap;

/// Scratch that a worker needs beside its tiles.
const SCRATCH_BYTES: usize = 1 << 20;

/// About the bytes that one load produces.
#[derive(Clone, Copy)]
pub(super) struct Footprint {
    pub decoded: usize,
    pub faces: usize,
}

impl Footprint {
    pub(super) fn of(scan: &Scan, load: &Load) -> Self {
        let (TileKey { slot, tile }, Target { stage, reach }) = (load.key, load.target);
        let entry = scan.entry(slot, tile);
        let lane = with_lane!(Width::holding(entry.range, reach), |L| size_of::<L>());
        let numbers = match stage {
            // Exact values have a list and a mask of their own.
            Stage::Float if entry.exact.is_some() => lane + 2 * size_of::<f64>() + 1,
            Stage::Float => lane + size_of::<f64>(),
            // The residuals, perhaps the integers, and the slopes along each axis.
            Stage::Decorrelated => lane * (2 + scan.program.slots[slot].axes.len()),
            Stage::Metadata | Stage::Quantized => lane,
        };
        let per_point = numbers + usize::from(entry.missing > 0);
        let sides = scan.tiling().tile_shape();
        let points = sides.iter().product::<u64>();
        let face_points: u64 = load.loans.iter().map(|loan| points / sides[loan.face.axis]).sum();
        Self { decoded: points as usize * per_point, faces: face_points as usize * per_point }
    }
}

/// About the bytes that the box nodes of a scan hold.
pub(super) fn scratch_of_boxes(scan: &Scan) -> usize {
    let (program, tiling) = (&scan.program, scan.tiling());
    let tile = Region::whole(tiling.tile_shape());
    let sheets = Sheets::of(&tile, program);
    let side = |(axis, &len): (usize, &u64)| {
        let own = if axis == sheets.axis { len.min(sheets.slices as u64) } else { len };
        own + 2 * program.margins[axis]
    };
    // A node near an edge holds its values twice, with ghost cells and without.
    let factors = [2, program.box_nodes.len() as u64, size_of::<f64>() as u64];
    let sides = tile.shape().iter().enumerate().map(side);
    let boxes = sides.chain(factors).fold(1, u64::saturating_mul).min(1 << 48) as usize;
    // A segment has at least 32 points, and its sum takes 8 bytes.
    let segment_sums = (tiling.grid().points() / 4).min(SEGMENT_SUM_BYTES as u64) as usize;
    boxes + if program.has_long_windows() { segment_sums } else { 0 }
}

/// Follows the bytes that a worker holds as its jobs go by.
#[derive(Default)]
pub(super) struct MemoryEstimate {
    /// What is held for each tile whose turn has yet to come, and the sum of that.
    held_by_tile: FxHashMap<u64, usize>,
    held: usize,
    pub peak: usize,
}

impl MemoryEstimate {
    /// Notes bytes that are in use for a moment, on top of all that is held.
    pub(super) fn use_briefly(&mut self, bytes: usize) {
        self.peak = self.peak.max(self.held + bytes + SCRATCH_BYTES);
    }

    pub(super) fn hold_for(&mut self, tile: u64, bytes: usize) {
        self.held += bytes;
        *self.held_by_tile.entry(tile).or_default() += bytes;
    }

    /// Frees what was held for a tile. Nothing was, if the index answers for it.
    pub(super) fn release(&mut self, tile: u64) {
        self.held -= self.held_by_tile.remove(&tile).unwrap_or(0);
    }
}
