//! Whether a scan of groups is dense, and how much memory its slabs may take.

use std::sync::Arc;

use datafusion::execution::memory_pool::MemoryLimit;
use datafusion::execution::runtime_env::RuntimeEnv;
use hsz_core::Stage;

use crate::physical::spec::{FileSpec, ScanSpec, Span};
use crate::schema::columns::ColumnKind;
use crate::storage::footer::Footer;
use crate::table::ScanMode;

/// A scan that is not dense hashes each cell: the points that a tile has in one run of every axis.
/// That costs about as much as summing this many points.
const POINTS_PER_CELL: f64 = 2048.0;
/// With fewer cells in a tile than this, the hashing is lost in the other work on the tile. Such a
/// scan may also take whole tiles from the index, which a dense one does not.
const CELLS_PER_TILE: f64 = 8.0;

/// The most bytes of a slab, whatever the memory limit.
const MOST_SLAB_BYTES: usize = 128 << 20;
/// The slabs of all threads take at most one part in this many of the memory limit.
const MEMORY_DIVISOR: usize = 3;

pub(crate) fn is_dense(spec: &ScanSpec, files: &[(FileSpec, Arc<Footer>)]) -> bool {
    let kinds = || spec.columns.iter().map(|column| &column.kind);
    if !spec.value_keys().is_empty() {
        return false;
    }
    if kinds().any(ColumnKind::needs_dense_scan) {
        return true;
    }
    // A dense scan has one selection, and always rebuilds the integers.
    if spec.mode != ScanMode::Groups
        || kinds().any(|kind| *kind == ColumnKind::Region)
        || spec.options.stage.is_some_and(|stage| stage < Stage::Quantized)
    {
        return false;
    }
    let (mut points, mut cells, mut tiles) = (0.0, 0.0, 0.0);
    for (file, footer) in files {
        let sides = footer.metadata.schema().tiling().tile_shape();
        let layers = |(spans, &side): (&Vec<Span>, &u64)| -> f64 {
            spans
                .iter()
                .map(|span| (span.range.end.div_ceil(side) - span.range.start / side) as f64)
                .sum()
        };
        points += file.points() as f64;
        cells += file.spans.iter().zip(sides).map(layers).product::<f64>();
        tiles += file.tiles_touched(footer) as f64;
    }
    cells * POINTS_PER_CELL > points && cells >= tiles * CELLS_PER_TILE && cells > 0.0
}

pub(crate) fn slab_memory(runtime: &RuntimeEnv, threads: usize) -> u64 {
    match runtime.memory_pool.memory_limit() {
        MemoryLimit::Finite(bytes) => MOST_SLAB_BYTES.min(bytes / threads / MEMORY_DIVISOR) as u64,
        _ => MOST_SLAB_BYTES as u64,
    }
}
