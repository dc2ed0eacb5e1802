//! Cutting a grid into boxes, and reading them ahead of their use.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::mpsc;

use hsz_core::Region;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::error::{contain, data};
use crate::{Options, Result};

/// The usual box. It does not follow the threads, as it can decide the order of a file's tiles.
pub(crate) const BOX_POINTS: u64 = 1 << 22;

/// The largest box. A source whose chunks call for more has some of them read repeatedly.
const MAX_BOX_BYTES: u64 = 256 << 20;

/// The memory for boxes that are read ahead, beyond the two that overlap needs.
const READ_AHEAD_BYTES: u64 = 256 << 20;

/// Boxes of one shape that cover a grid, in C order.
pub(crate) struct Batches {
    grid: Vec<u64>,
    shape: Vec<u64>,
    value_bytes: u64,
}

impl Batches {
    /// Boxes of whole `unit`s, of about `points` points, or as many more as it takes to span a
    /// `chunk` of the source. Without chunks, the units come in C order whatever `points` is.
    pub(crate) fn new(
        grid: &[u64],
        unit: &[u64],
        chunk: Option<&[u64]>,
        points: u64,
        value_bytes: u64,
    ) -> Self {
        let axes = 0..grid.len();
        let len = |axis: usize| grid[axis].max(1);
        let unit: Vec<u64> = axes.clone().map(|axis| unit[axis].clamp(1, len(axis))).collect();
        let cover =
            |axis: usize, at_least: u64| at_least.next_multiple_of(unit[axis]).min(len(axis));
        let chunk =
            |axis: usize| chunk.and_then(|c| c.get(axis)).map_or(1, |&c| c.clamp(1, len(axis)));
        let mut shape: Vec<u64> = axes.clone().map(|axis| cover(axis, chunk(axis))).collect();
        while product(&shape).saturating_mul(value_bytes) > MAX_BOX_BYTES {
            let Some(axis) = axes.clone().find(|&axis| shape[axis] > unit[axis]) else { break };
            shape[axis] = cover(axis, shape[axis] / 2);
        }
        for axis in axes.rev() {
            let times = (points / product(&shape)).max(1);
            shape[axis] = shape[axis].saturating_mul(times).min(len(axis));
            if shape[axis] < len(axis) {
                break;
            }
        }
        Self { grid: grid.to_vec(), shape, value_bytes }
    }

    pub(crate) fn shape(&self) -> &[u64] {
        &self.shape
    }

    pub(crate) fn regions(&self) -> impl Iterator<Item = Region> {
        let counts: Vec<u64> =
            self.grid.iter().zip(&self.shape).map(|(g, s)| g.div_ceil(*s)).collect();
        let positions = Region::whole(&counts);
        (0..positions.points()).map(move |number| {
            let along = positions.point_at(number).into_iter().zip(&self.shape).zip(&self.grid);
            let (start, shape): (Vec<_>, Vec<_>) =
                along.map(|((at, &side), len)| (at * side, side.min(len - at * side))).unzip();
            Region::new(&start, &shape)
        })
    }
}

/// The number of points in a shape, or `u64::MAX` where there are more.
pub(crate) fn product(shape: &[u64]) -> u64 {
    shape.iter().fold(1, |points, &len| points.saturating_mul(len))
}

/// The stretches of a C-order array of shape `grid` that make up `region`, in order.
pub(crate) fn runs(grid: &[u64], region: &Region) -> impl Iterator<Item = Range<u64>> {
    let (start, shape) = (region.start(), region.shape());
    let split = (0..grid.len()).rfind(|&axis| shape[axis] < grid[axis]).unwrap_or(0);
    let len = product(&shape[split..]);
    (0..product(&shape[..split])).map(move |mut number| {
        let (mut offset, mut stride) = (0, 1);
        for axis in (0..grid.len()).rev() {
            offset += start[axis] * stride;
            if axis < split {
                offset += number % shape[axis] * stride;
                number /= shape[axis];
            }
            stride *= grid[axis];
        }
        offset..offset + len
    })
}

/// The threads of one job. Format libraries that use rayon run on them too.
pub(crate) struct Workers {
    pool: ThreadPool,
}

impl Workers {
    pub(crate) fn new(options: &Options) -> Result<Self> {
        let threads = options.threads();
        let pool = ThreadPoolBuilder::new().num_threads(threads).build();
        Ok(Self { pool: pool.map_err(|error| data!("cannot start {threads} threads: {error}"))? })
    }

    /// Runs `produce` on the boxes in parallel, and `consume` on this thread, in their order.
    /// Each product goes back to a later `produce`, which may reuse its memory.
    pub(crate) fn run<T: Default + Send>(
        &self,
        batches: &Batches,
        produce: impl Fn(&Region, T) -> Result<T> + Sync,
        mut consume: impl FnMut(&Region, &mut T) -> Result<()>,
    ) -> Result<()> {
        let box_bytes = product(&batches.shape).saturating_mul(batches.value_bytes);
        let window = match self.pool.current_num_threads() {
            1 => 1,
            threads => (READ_AHEAD_BYTES / box_bytes).clamp(2, threads as u64 + 1) as usize,
        };
        let produce = &produce;
        self.pool.in_place_scope_fifo(|scope| {
            let start = |region: Region, spare: T| {
                let (sender, receiver) = mpsc::channel();
                scope.spawn_fifo(move |_| {
                    let product = contain("reading ahead", || produce(&region, spare));
                    // The receiver is gone only where an earlier box has failed.
                    let _ = sender.send((region, product));
                });
                receiver
            };
            let mut regions = batches.regions();
            let first = regions.by_ref().take(window);
            let mut pending: VecDeque<_> =
                first.map(|region| start(region, T::default())).collect();
            while let Some(receiver) = pending.pop_front() {
                let (region, product) =
                    receiver.recv().map_err(|_| data!("a reader has stopped"))?;
                let mut product = product?;
                consume(&region, &mut product)?;
                pending.extend(regions.next().map(|region| start(region, product)));
            }
            Ok(())
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TILE: [u64; 3] = [32, 32, 128];

    #[test]
    fn a_box_spans_the_chunks_that_it_touches() {
        let maps = Batches::new(&[8760, 721, 1440], &TILE, Some(&[1, 721, 1440]), 1 << 22, 4);
        assert_eq!(maps.shape(), [32, 721, 1440]);
        let series = Batches::new(&[8760, 721, 1440], &TILE, Some(&[8760, 4, 4]), 1 << 22, 4);
        assert_eq!(series.shape(), [8760, 32, 128]);
    }

    #[test]
    fn a_box_stays_small_whatever_the_grid_and_its_chunks() {
        assert_eq!(Batches::new(&[2048; 3], &TILE, None, 1 << 22, 4).shape(), [32, 64, 2048]);
        let whole = Batches::new(&[2048; 3], &TILE, Some(&[2048; 3]), 1 << 22, 4);
        assert_eq!(whole.shape(), [32, 1024, 2048]);
    }

    #[test]
    fn the_runs_of_all_boxes_cover_each_point_once() {
        let grid = [5, 7, 9];
        for points in [1, 30, 100, 1000] {
            let batches = Batches::new(&grid, &[2, 3, 4], None, points, 4);
            let cells = |region: Region| runs(&grid, &region).flatten().collect::<Vec<_>>();
            let mut seen: Vec<u64> = batches.regions().flat_map(cells).collect();
            seen.sort_unstable();
            assert_eq!(seen, (0..315).collect::<Vec<_>>());
        }
    }
}
