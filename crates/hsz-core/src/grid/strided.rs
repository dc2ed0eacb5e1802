//! Walking the rows of a tile where they lie in a large array.

use super::region::Region;
use crate::simd::prefetch::{CACHE_LINE, prefetch};
use fearless_simd::Simd;

/// How far ahead rows are asked for: about what memory delivers in its latency.
const BYTES_AHEAD: usize = 4096;

/// The runs of a box that are contiguous both in a tile and in a large array. They are short and
/// far apart, so the processor's own prefetcher does not see them coming.
#[derive(Debug, Default)]
pub(crate) struct Strided {
    runs: Vec<RunStart>,
    /// The length of every run.
    len: usize,
}

/// The offsets at which a run starts.
#[derive(Clone, Copy, Debug)]
struct RunStart {
    in_tile: usize,
    in_array: usize,
}

impl Strided {
    pub(crate) fn fill(&mut self, overlap: &Region, tile: &Region, array: &Region) {
        self.runs.clear();
        overlap.for_each_run(tile, array, |in_tile, in_array, len| {
            self.runs.push(RunStart { in_tile, in_array });
            self.len = len;
        });
    }

    /// Where the first run lies in the array.
    pub(crate) fn first(&self) -> Option<usize> {
        self.runs.first().map(|run| run.in_array)
    }

    /// Calls `visit(offset in the tile, offset in the array, length)` for each run. `array` is
    /// only an address to prefetch from.
    #[inline(always)]
    pub(crate) fn for_each<S: Simd, T>(
        &self,
        simd: S,
        array: *const T,
        mut visit: impl FnMut(usize, usize, usize),
    ) {
        let (len, bytes) = (self.len, self.len * size_of::<T>());
        let ahead =
            if bytes < BYTES_AHEAD { BYTES_AHEAD / bytes.max(CACHE_LINE) } else { self.runs.len() };
        for (at, &RunStart { in_tile, in_array }) in self.runs.iter().enumerate() {
            if let Some(&RunStart { in_array: later, .. }) = self.runs.get(at + ahead) {
                for offset in (0..bytes + CACHE_LINE - 1).step_by(CACHE_LINE) {
                    prefetch(simd, array.wrapping_add(later).wrapping_byte_add(offset));
                }
            }
            visit(in_tile, in_array, len);
        }
    }
}
