//! The order of the tiles, and each partition's share of them.
//!
//! A stencil reads a tile's neighbours ahead of it, and holds them until their own turn. What
//! is held is one layer of the box being swept, so the box is swept along its longest side, and
//! a large grid is cut into pillars. Only tiles beside a cut are decoded twice.

use super::Scan;
use crate::grid::region::Region;
use std::ops::Range;

/// Tiles in a sweep without stencils: few, so that a dynamic filter soon takes effect.
const PLAIN_SWEEP: usize = 64;
/// Tiles in a sweep with stencils, or of those outside the selection.
const LONG_SWEEP: usize = 1 << 13;
/// The most tiles in a layer: about 25 MB a field, which the last-level cache can hold.
const LAYER_TILES: u64 = 96;
/// About the most tiles, over all fields, that are kept whole for boxes to be gathered from.
const GATHERED_TILES: u64 = 192;

impl Scan {
    /// The share of one of `partitions` partitions, as lists of tiles for [`sweep`](Self::sweep).
    /// Every tile of the grid is in just one list of one partition.
    pub fn sweeps(&self, partition: usize, partitions: usize) -> Vec<Vec<u64>> {
        let tiling = self.tiling();
        let active = tiling.positions_in(&self.selections.bounds);
        let mut sweeps = Vec::new();
        if let Some(active) = &active {
            // Shares are equal in points, not in tiles: those at the grid's edges can be slivers.
            let total = self.points_in(active);
            let edge = |partition: usize| {
                (u128::from(total) * partition as u128 / partitions.max(1) as u128) as u64
            };
            sweeps = self.sweeps_in(active, [edge(partition), edge(partition + 1)], |_| true);
        }
        if partition == 0 && active.as_ref().map_or(0, Region::points) < tiling.tile_count() {
            let outside =
                |tile: &u64| tiling.region(*tile).intersect(&self.selections.bounds).is_none();
            let tiles: Vec<u64> = (0..tiling.tile_count()).filter(outside).collect();
            sweeps.extend(tiles.chunks(LONG_SWEEP).map(<[u64]>::to_vec));
        }
        sweeps
    }

    /// Lists the tiles at the wanted positions in a share of a box. The share is given as the
    /// number of the box's points that come before its start, and before its end.
    pub(super) fn sweeps_in(
        &self,
        positions: &Region,
        share: [u64; 2],
        is_wanted: impl Fn(&[u64]) -> bool,
    ) -> Vec<Vec<u64>> {
        let (mut sweeps, mut start, order) = (Vec::new(), 0, self.sweep_order(positions));
        let len = self.sweep_len(&order);
        for pillar in self.pillars(positions, &order) {
            let turned = Region::from_ranges(order.iter().map(|&axis| pillar.range(axis)));
            let [first, end] =
                share.map(|edge| self.tiles_before(&pillar, &order, edge.saturating_sub(start)));
            let tiles: Vec<u64> = (first..end)
                .filter_map(|at| {
                    let mut position = turned.point_at(at);
                    let turned = position;
                    order.iter().zip(turned).for_each(|(&axis, index)| position[axis] = index);
                    is_wanted(&position).then(|| self.tiling().tile_of(&position))
                })
                .collect();
            sweeps.extend(tiles.chunks(len).map(<[u64]>::to_vec));
            start += self.points_in(&pillar);
        }
        sweeps
    }

    /// The points that some positions of tiles span along an axis.
    fn extent(&self, axis: usize, positions: Range<u64>) -> u64 {
        let tiling = self.tiling();
        let side = tiling.tile_shape()[axis];
        (positions.end * side).min(tiling.grid().shape()[axis]) - positions.start * side
    }

    /// The points that a box of tile positions spans.
    pub(super) fn points_in(&self, positions: &Region) -> u64 {
        positions.ranges().enumerate().map(|(axis, range)| self.extent(axis, range)).product()
    }

    /// How many of a pillar's tiles, in the order of a sweep, come nearest to holding `points`.
    fn tiles_before(&self, pillar: &Region, order: &[usize], mut points: u64) -> u64 {
        let (mut slab, mut tiles) = (self.points_in(pillar), 0);
        for &axis in order {
            let range = pillar.range(axis);
            let slice = slab / self.extent(axis, range.clone());
            let whole = slice * self.extent(axis, range.start..range.start + 1);
            let passed = (points / whole).min(pillar.shape()[axis] - 1);
            (tiles, points) = (tiles * pillar.shape()[axis] + passed, points - passed * whole);
            slab = slice * self.extent(axis, range.start + passed..range.start + passed + 1);
        }
        tiles + u64::from(2 * points >= slab)
    }

    pub(super) fn is_differenced(&self, axis: usize) -> bool {
        self.program.reads_along(axis)
    }

    /// The tiles that are kept whole for each tile of a layer, while a sweep passes in some order.
    fn gathered_depth(&self, order: &[usize]) -> u64 {
        let fields = self.program.slots.iter().filter(|slot| slot.is_gathered).count() as u64;
        let swept = order.iter().copied().find(|&axis| self.is_differenced(axis));
        let layers = |axis: usize| {
            self.program.reach.extent(axis).div_ceil(self.tiling().tile_shape()[axis]) + 2
        };
        fields * swept.map_or(1, layers)
    }

    /// The most tiles of one sweep.
    fn sweep_len(&self, order: &[usize]) -> usize {
        if !order.iter().any(|&axis| self.is_differenced(axis)) {
            PLAIN_SWEEP
        } else if self.gathered_depth(order) <= GATHERED_TILES {
            LONG_SWEEP
        } else {
            // A long shift would keep all tiles that it passes over. In a short sweep it reads the
            // field a second time instead.
            PLAIN_SWEEP.max(4 * self.program.reach.most_tiles(self.tiling()) as usize)
        }
    }

    /// The axes, slowest first: those without differences, then the longest of the rest.
    fn sweep_order(&self, active: &Region) -> Vec<usize> {
        let axes = 0..active.shape().len();
        let longest = axes
            .clone()
            .rev()
            .filter(|&axis| self.is_differenced(axis))
            .max_by_key(|&axis| active.shape()[axis]);
        let mut order: Vec<usize> = axes.collect();
        order.sort_by_key(|&axis| (self.is_differenced(axis), Some(axis) != longest));
        order
    }

    /// Cuts a box of tile positions into pillars whose layers are small enough.
    fn pillars(&self, active: &Region, order: &[usize]) -> Vec<Region> {
        let across: Vec<usize> =
            order.iter().copied().filter(|&axis| self.is_differenced(axis)).skip(1).collect();
        let (mut pending, mut pillars) = (vec![active.clone()], Vec::new());
        let most = (GATHERED_TILES / self.gathered_depth(order).max(1)).clamp(1, LAYER_TILES);
        while let Some(pillar) = pending.pop() {
            let layer: u64 = across.iter().map(|&axis| pillar.shape()[axis]).product();
            let widest = across.iter().copied().max_by_key(|&axis| pillar.shape()[axis]);
            let Some(cut) = widest.filter(|_| layer > most) else {
                pillars.push(pillar);
                continue;
            };
            let whole = pillar.range(cut);
            let middle = whole.start.midpoint(whole.end);
            for half in [middle..whole.end, whole.start..middle] {
                let ranges = pillar
                    .ranges()
                    .enumerate()
                    .map(|(axis, r)| if axis == cut { half.clone() } else { r });
                pending.push(Region::from_ranges(ranges));
            }
        }
        pillars
    }
}
