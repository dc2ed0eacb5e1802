//! The cut of a grid into tiles.

use super::region::Region;
use crate::error::{Result, internal};
use crate::limits::MAX_AXES;

/// Points in a tile of one or two axes; twice as many with more. As 16-bit integers, a tile and
/// its working copy then stay in the second-level cache.
const TILE_POINTS: u64 = 1 << 16;

/// The cut of a grid into tiles, which are numbered with the last axis fastest.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tiling {
    grid: Region,
    tile: Region,
    /// The box of all tile positions.
    tiles: Region,
}

impl Tiling {
    pub(crate) fn new(shape: &[u64], tile_shape: &[u64]) -> Self {
        let counts = shape.iter().zip(tile_shape).map(|(len, side)| 0..len.div_ceil(*side));
        Self {
            grid: Region::whole(shape),
            tile: Region::whole(tile_shape),
            tiles: Region::from_ranges(counts),
        }
    }

    /// The default for a grid of that shape: tiles of about 65536, 256x256 or 32x32x128.
    pub fn for_shape(shape: &[u64]) -> Self {
        let shape = &shape[..shape.len().min(MAX_AXES)];
        let long: Vec<usize> = (0..shape.len()).rev().filter(|&axis| shape[axis] > 1).collect();
        let (budget, sides): (u64, &[u64]) = match long.len() {
            0 | 1 => (TILE_POINTS, &[TILE_POINTS]),
            2 => (TILE_POINTS, &[256, 256]),
            _ => (2 * TILE_POINTS, &[128, 32, 32]),
        };
        let mut tile = vec![1; shape.len()];
        for (&axis, &side) in long.iter().zip(sides) {
            tile[axis] = side.min(shape[axis]);
        }
        // What short axes leave of the budget goes to the others, the fastest first.
        for &axis in &long {
            let spare = budget / tile.iter().product::<u64>();
            tile[axis] = (tile[axis] * spare).min(shape[axis]);
        }
        Self::new(shape, &tile)
    }

    /// The shape of a whole tile. Those at the far edges are cut short.
    pub fn tile_shape(&self) -> &[u64] {
        self.tile.shape()
    }

    /// The number of tiles.
    pub fn tile_count(&self) -> u64 {
        self.tiles.points()
    }

    /// The points of a tile.
    pub fn region(&self, tile: u64) -> Region {
        self.cell(&self.tiles.point_at(tile), self.tile_shape())
    }

    /// The tile that holds a point.
    pub fn tile_at(&self, point: &[u64]) -> u64 {
        let along = point.iter().zip(self.tile_shape()).zip(self.tiles.shape());
        along.fold(0, |tile, ((index, side), count)| tile * count + index / side)
    }

    /// The tiles that a box touches, ascending.
    pub fn tiles_in(&self, region: &Region) -> Vec<u64> {
        let Some(positions) = self.positions_in(region) else { return Vec::new() };
        (0..positions.points()).map(|at| self.tile_of(&positions.point_at(at))).collect()
    }

    /// Whether a box has the grid's axes, and lies within it.
    pub(crate) fn contains(&self, region: &Region) -> bool {
        region.shape().len() == self.grid.shape().len()
            && region.ranges().zip(self.grid.shape()).all(|(range, &len)| range.end <= len)
    }

    /// What a box shares with one of the [tiles that it touches](Self::tiles_in).
    pub(crate) fn overlap(&self, tile: u64, region: &Region) -> Result<Region> {
        let shared = self.region(tile).intersect(region);
        shared.ok_or_else(|| internal!("tile {tile} is listed for {region:?}, which misses it"))
    }

    /// Boxes of whole tiles that cover the grid in tile order, each of at most `max_points`
    /// points, or one tile where that is more.
    pub fn batches(&self, max_points: u64) -> impl Iterator<Item = Region> + use<> {
        let mut sides = self.tile_shape().to_vec();
        for axis in (0..sides.len()).rev() {
            let spare = (max_points / Region::whole(&sides).points().max(1)).max(1);
            let count = self.tiles.shape()[axis].max(1);
            sides[axis] *= spare.min(count);
            if spare < count {
                break;
            }
        }
        let batches = Self::new(self.grid.shape(), &sides);
        (0..batches.tile_count()).map(move |batch| batches.region(batch))
    }

    pub(crate) fn grid(&self) -> &Region {
        &self.grid
    }

    /// The box of the positions of the tiles that a box touches.
    pub(crate) fn positions_in(&self, region: &Region) -> Option<Region> {
        let region = region.intersect(&self.grid)?;
        let ranges = region.ranges().zip(self.tile_shape());
        Some(Region::from_ranges(ranges.map(|(r, &side)| r.start / side..r.end.div_ceil(side))))
    }

    /// The number of the tile at a position.
    pub(crate) fn tile_of(&self, position: &[u64]) -> u64 {
        self.tiles.offset_of(position)
    }

    fn cell(&self, position: &[u64], sides: &[u64]) -> Region {
        let along = position.iter().zip(sides).zip(self.grid.shape());
        Region::from_ranges(along.map(|((at, side), &len)| at * side..len.min((at + 1) * side)))
    }
}
