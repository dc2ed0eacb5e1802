//! Which points of which fields a result reads, counted from its own point.

use super::ghosts::Margins;
use crate::grid::geometry::Geometry;
use crate::grid::region::Region;
use crate::grid::tiling::Tiling;
use crate::limits::MAX_AXES;

/// Two boxes of offsets that are no further apart than this along any axis become one. They would
/// mostly read the same tiles anyway.
const NEAR: i64 = 16;

/// The offsets along one axis from `least` to `most`, both included.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Offsets {
    least: i64,
    most: i64,
}

impl Offsets {
    fn is_near(self, other: Self) -> bool {
        self.least <= other.most + NEAR && other.least <= self.most + NEAR
    }

    fn hull(self, other: Self) -> Self {
        Self { least: self.least.min(other.least), most: self.most.max(other.most) }
    }
}

/// A box of offsets in one field.
#[derive(Clone, Copy, Debug)]
struct Neighbourhood {
    slot: usize,
    axes: [Offsets; MAX_AXES],
}

/// All that a result reads, and perhaps a little more. A long shift has a box of its own, so the
/// tiles that it passes over are not read.
#[derive(Clone, Debug, Default)]
pub(crate) struct Reach(Vec<Neighbourhood>);

impl Reach {
    /// A field at the result's own point.
    pub(crate) fn of_field(slot: usize) -> Self {
        Self(vec![Neighbourhood { slot, axes: Default::default() }])
    }

    /// The number of its boxes.
    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    pub(crate) fn add(&mut self, other: &Self) {
        for more in &other.0 {
            let is_near = |own: &&mut Neighbourhood| {
                own.slot == more.slot && own.axes.iter().zip(more.axes).all(|(a, b)| a.is_near(b))
            };
            match self.0.iter_mut().find(is_near) {
                Some(own) => own.axes.iter_mut().zip(more.axes).for_each(|(a, b)| *a = a.hull(b)),
                None => self.0.push(*more),
            }
        }
    }

    pub(crate) fn widen(&mut self, margins: &Margins) {
        for (own, &margin) in self.0.iter_mut().flat_map(|own| own.axes.iter_mut().zip(margins)) {
            *own = Offsets { least: own.least - margin as i64, most: own.most + margin as i64 };
        }
    }

    pub(crate) fn shift(&mut self, axis: usize, by: i64) {
        for own in self.0.iter_mut().map(|own| &mut own.axes[axis]) {
            *own = Offsets { least: own.least + by, most: own.most + by };
        }
    }

    /// The slots of the fields that it reads. One may come several times.
    pub(crate) fn slots(&self) -> impl Iterator<Item = usize> {
        self.0.iter().map(|own| own.slot)
    }

    /// The distance along an axis between the furthest points that it reads, its own included.
    pub(crate) fn extent(&self, axis: usize) -> u64 {
        let all = self.0.iter().fold(Offsets::default(), |all, own| all.hull(own.axes[axis]));
        all.most.abs_diff(all.least)
    }

    /// No tile of results reads more tiles than about this many, over all fields.
    pub(crate) fn most_tiles(&self, tiling: &Tiling) -> u64 {
        let along = |((own, side), len): ((&Offsets, &u64), &u64)| {
            let beside = if own.least == own.most { 0 } else { 1 };
            (own.most.abs_diff(own.least).div_ceil(*side) + 1 + beside).min(len.div_ceil(*side))
        };
        let of_box = |own: &Neighbourhood| {
            let axes = own.axes.iter().zip(tiling.tile_shape()).zip(tiling.grid().shape());
            axes.map(along).fold(1, u64::saturating_mul)
        };
        self.0.iter().map(of_box).fold(0, u64::saturating_add)
    }

    /// Calls `visit(slot, tile)` for each tile that the results in a region read. One may come
    /// several times.
    pub(crate) fn for_each_tile(
        &self,
        region: &Region,
        geometry: &Geometry,
        tiling: &Tiling,
        mut visit: impl FnMut(usize, u64),
    ) {
        for Neighbourhood { slot, axes } in &self.0 {
            let along = |(axis, offsets): (usize, &Offsets)| {
                let (own, side) = (region.range(axis), tiling.tile_shape()[axis]);
                let span = own.start as i64 + offsets.least..own.end as i64 + offsets.most;
                let indices = geometry.line(axis).indices_reached(span).into_iter();
                let mut positions: Vec<u64> =
                    indices.flat_map(|own| own.start / side..own.end.div_ceil(side)).collect();
                positions.sort_unstable();
                positions.dedup();
                positions
            };
            let positions: Vec<_> =
                axes[..region.shape().len()].iter().enumerate().map(along).collect();
            let choices = Region::from_ranges(positions.iter().map(|own| 0..own.len() as u64));
            for at in 0..choices.points() {
                let mut position = choices.point_at(at);
                for (choice, along) in position.iter_mut().zip(&positions) {
                    *choice = along[*choice as usize];
                }
                visit(*slot, tiling.tile_of(&position));
            }
        }
    }
}
