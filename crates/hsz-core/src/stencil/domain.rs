//! Where stencils are taken, and what that asks of a tile's neighbours.
//!
//! A difference at the first or the last slice of a tile reads a point outside it. Those points
//! form a face of a neighbouring tile, or of a far one where the axis wraps. The planner and the
//! worker both ask this module which faces those are, so they cannot disagree.

use super::differences::Difference;
use super::one_pass::MOST_AXES;
use super::terms::{AxisDifference, Stencil, TermGroup};
use crate::grid::geometry::Geometry;
use crate::grid::geometry::line::Taps;
use crate::grid::region::Region;
use crate::grid::selection::Selections;
use crate::grid::tiling::Tiling;
use crate::options::Boundary;
use crate::tile::decoded::Tile;

/// One slice of one tile of a field, at a grid index along an axis.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Face {
    pub slot: usize,
    pub tile: u64,
    pub axis: usize,
    pub index: u64,
}

impl Face {
    /// Its index, counted from the start of its own tile.
    pub(crate) fn index_in_tile(&self, tiling: &Tiling) -> usize {
        (self.index % tiling.tile_shape()[self.axis]) as usize
    }
}

/// How the differences of a [`TermGroup`] are taken in one tile.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Method {
    /// All differences are summed in one pass over the integers, as if the tile had no borders. The
    /// borders are then corrected with the true neighbours.
    OnePass,
    /// Each difference is taken alone, from integers, slopes or floats. Its values at the borders
    /// are worked out apart, and pasted in. This serves every case.
    #[default]
    ByAxis,
}

/// The grid as stencils see it: its geometry, its tiles, and the points that are wanted.
#[derive(Clone, Copy)]
pub(crate) struct Domain<'a> {
    pub geometry: &'a Geometry,
    pub boundary: Boundary,
    pub tiling: &'a Tiling,
    pub selections: &'a Selections,
}

impl Domain<'_> {
    /// The points that a difference reads at the first and at the last index of a tile. An end has
    /// none where the difference is NULL there, or where no point is selected.
    pub(crate) fn border_taps(&self, taken: AxisDifference, region: &Region) -> [Option<Taps>; 2] {
        let (range, line) = (region.range(taken.axis), self.geometry.line(taken.axis));
        [range.start, range.end - 1].map(|index| {
            let is_wanted = self.selections.may_select(taken.axis, index);
            line.taps(taken.order, index, self.boundary).filter(|_| is_wanted)
        })
    }

    /// Whether a difference at a border has to be doubled. On an even axis all points share one
    /// weight, which is for a difference over two steps, but a one-sided difference spans only one.
    pub(crate) fn is_doubled(&self, taken: AxisDifference, taps: &Taps) -> bool {
        let line = self.geometry.line(taken.axis);
        line.is_even() && taps.central != line.even_weights(taken.order).central
    }

    /// The faster method where there is a kernel for the group, and the tile suits it.
    pub(crate) fn method(&self, group: &TermGroup, tile: &Tile, region: &Region) -> Method {
        let TermGroup { differences, second_weight, .. } = group;
        let are_second = differences.iter().all(|taken| taken.difference == Difference::Second);
        let has_kernel = differences.len() == 1
            || second_weight.is_some()
            || (are_second && (2..=MOST_AXES).contains(&differences.len()));
        let suits = |&taken: &AxisDifference| {
            tile.has_integers_along(taken.axis) && self.has_ordinary_borders(taken, region)
        };
        if has_kernel && differences.iter().all(suits) { Method::OnePass } else { Method::ByAxis }
    }

    /// Whether each border reads its own point and the next one inside, as any other point does.
    /// Only its outer neighbour then needs correcting.
    fn has_ordinary_borders(&self, taken: AxisDifference, region: &Region) -> bool {
        let (own, [first, last]) = (region.range(taken.axis), self.border_taps(taken, region));
        let reads = |taps: Option<Taps>, at: usize, points: [u64; 2]| {
            taps.is_none_or(|taps| {
                taps.points[at..][..2] == points && !self.is_doubled(taken, &taps)
            })
        };
        own.end - own.start > 1
            && reads(first, 1, [own.start, own.start + 1])
            && reads(last, 0, [own.end - 2, own.end - 1])
    }

    /// The face at a grid index along an axis, in line with a tile.
    pub(crate) fn face(&self, slot: usize, region: &Region, axis: usize, index: u64) -> Face {
        let mut point = region.point_at(0);
        point[axis] = index;
        Face { slot, tile: self.tiling.tile_at(&point), axis, index }
    }

    /// Lists the faces of other tiles that some stencils need for a tile, each once.
    pub(crate) fn borrowed_faces(
        &self,
        stencils: &[Stencil],
        region: &Region,
        faces: &mut Vec<Face>,
    ) {
        faces.clear();
        for group in stencils.iter().flat_map(|stencil| &stencil.groups) {
            for &taken in &group.differences {
                let ends = self.border_taps(taken, region).into_iter().flatten();
                let points = ends.flat_map(|taps| taps.points);
                let outside = points.filter(|index| !region.range(taken.axis).contains(index));
                faces.extend(outside.map(|index| self.face(group.slot, region, taken.axis, index)));
            }
        }
        faces.sort_unstable();
        faces.dedup();
    }
}
