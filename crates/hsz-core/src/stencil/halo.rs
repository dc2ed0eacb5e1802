//! The halo of a tile: what a difference along one axis needs at the tile's two borders.
//!
//! Each tile has its own base and lane, so a borrowed face cannot be read as it is. It is shifted
//! to the borrower's base here, or turned into floats if the borrower holds floats. The differences
//! across a border are then exact, and the result does not depend on where the tiles are cut.

use super::differences::{Difference, across};
use super::domain::{Domain, Face, Method};
use super::terms::AxisDifference;
use crate::error::Result;
use crate::grid::geometry::line::Taps;
use crate::grid::region::Region;
use crate::grid::shape::{Along, End};
use crate::grid::slices::copy_slice;
use crate::simd::buffer::Buffer;
use crate::simd::elementwise::{map_each, union};
use crate::simd::lane::{Element, with_lane};
use crate::tile::decoded::{NumberType, Tile};
use crate::tile::slice::Slice;

/// What the numbers of a [`HaloSide`] are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum SideContents {
    /// There are none, because the difference is NULL at this border or is not wanted.
    #[default]
    Null,
    /// The points just outside the tile, for [`Method::OnePass`].
    Neighbours,
    /// The finished differences at the border, for [`Method::ByAxis`].
    Differences,
}

/// The halo at one border. Its numbers have the type that the tile is computed in.
#[derive(Debug, Default)]
pub(crate) struct HaloSide {
    contents: SideContents,
    pub numbers: Buffer,
    /// Marks the border points that read a missing value. It is empty if none can.
    missing: Vec<u8>,
}

impl HaloSide {
    pub(crate) fn is_null(&self) -> bool {
        self.contents == SideContents::Null
    }

    /// The mask of the border's points that read a missing value, if there can be any.
    pub(crate) fn missing(&self) -> Option<&[u8]> {
        (!self.missing.is_empty()).then_some(&self.missing[..])
    }
}

/// The halo of one tile along one axis.
#[derive(Debug, Default)]
pub(crate) struct Halo {
    pub along: Along,
    /// The number of points in one slice.
    pub len: usize,
    sides: [HaloSide; 2],
}

impl Halo {
    pub(crate) fn sides(&self) -> impl Iterator<Item = (End, &HaloSide)> {
        End::BOTH.into_iter().zip(&self.sides)
    }
}

/// Gives the faces that other tiles have lent.
pub(crate) trait Faces {
    fn face(&self, face: Face) -> Result<&Slice>;
}

/// One difference of one tile, and all that is needed to find the points around that tile.
#[derive(Clone, Copy)]
pub(crate) struct Surroundings<'a> {
    pub domain: Domain<'a>,
    pub faces: &'a dyn Faces,
    pub region: &'a Region,
    pub slot: usize,
    pub tile: &'a Tile,
    pub taken: AxisDifference,
}

impl Surroundings<'_> {
    fn slice_len(&self) -> usize {
        self.tile.len / self.tile.shape.0[self.taken.axis]
    }

    /// Whether the difference reads one of its three points. A central difference passes over the
    /// middle one, and the mask of that point is applied with the rest of the tile's.
    fn reads_tap(&self, tap: usize) -> bool {
        tap != 1 || self.taken.difference == Difference::Second
    }
}

/// Fills halos, and keeps its scratch from one to the next.
#[derive(Debug, Default)]
pub(crate) struct HaloBuilder {
    own_slice: Slice,
    mask: Vec<u8>,
    /// The previous points, the border's own, and the next.
    taps: [Buffer; 3],
}

impl HaloBuilder {
    pub(crate) fn fill(
        &mut self,
        halo: &mut Halo,
        around: &Surroundings<'_>,
        method: Method,
    ) -> Result<()> {
        (halo.along, halo.len) = (around.tile.shape.along(around.taken.axis), around.slice_len());
        let taps = around.domain.border_taps(around.taken, around.region);
        for ((end, side), taps) in End::BOTH.into_iter().zip(&mut halo.sides).zip(taps) {
            side.missing.clear();
            side.contents = match (taps, method) {
                (None, _) => SideContents::Null,
                (Some(taps), Method::OnePass) => {
                    self.fill_neighbours(side, around, &taps, end)?;
                    SideContents::Neighbours
                }
                (Some(taps), Method::ByAxis) => {
                    self.fill_differences(side, around, &taps)?;
                    SideContents::Differences
                }
            };
        }
        Ok(())
    }

    /// Takes the points beyond one end. The other two points of the difference are in the tile,
    /// where the kernel reads them, so only their masks are needed here.
    fn fill_neighbours(
        &mut self,
        side: &mut HaloSide,
        around: &Surroundings<'_>,
        taps: &Taps,
        end: End,
    ) -> Result<()> {
        let (outer, HaloSide { numbers, missing, .. }) = (end.outer_tap(), side);
        read_slice(around, taps.points[outer], &mut self.own_slice, numbers, missing)?;
        if let Some(own_missing) = around.tile.missing() {
            let (axis, len) = (around.taken.axis, around.slice_len());
            self.mask.resize(len, 0);
            for tap in (0..3).filter(|&tap| tap != outer && around.reads_tap(tap)) {
                let index = (taps.points[tap] - around.region.start()[axis]) as usize;
                copy_slice(own_missing, around.tile.shape.along(axis), index, &mut self.mask);
                union(missing, &self.mask);
            }
        }
        Ok(())
    }

    /// Takes the difference at one border, wherever its three points lie.
    fn fill_differences(
        &mut self,
        side: &mut HaloSide,
        around: &Surroundings<'_>,
        taps: &Taps,
    ) -> Result<()> {
        for (tap, (numbers, index)) in self.taps.iter_mut().zip(taps.points).enumerate() {
            if around.reads_tap(tap) {
                read_slice(around, index, &mut self.own_slice, numbers, &mut side.missing)?;
            }
        }
        match around.tile.number_type() {
            NumberType::Floats => self.subtract::<f64>(side, around, taps),
            NumberType::Integers(width) => {
                with_lane!(width, |L| self.subtract::<L>(side, around, taps))
            }
        }
        Ok(())
    }

    fn subtract<E: Element>(
        &mut self,
        side: &mut HaloSide,
        around: &Surroundings<'_>,
        taps: &Taps,
    ) {
        let len = around.slice_len();
        let out = side.numbers.get_mut::<E>(len);
        across(around.taken.difference, self.taps.each_mut().map(|tap| &*tap.get_mut(len)), out);
        if around.domain.is_doubled(around.taken, taps) {
            map_each(out, |value| value.plus(value));
        }
    }
}

/// Writes to `numbers` the slice at a grid index, in the tile's own number type, and adds its
/// missing points to `missing`. The slice comes from the tile itself, by way of `scratch`, or from
/// a face.
fn read_slice(
    around: &Surroundings<'_>,
    index: u64,
    scratch: &mut Slice,
    numbers: &mut Buffer,
    missing: &mut Vec<u8>,
) -> Result<()> {
    let Surroundings { domain, faces, region, slot, tile, taken } = *around;
    let (own, len) = (region.range(taken.axis), around.slice_len());
    let slice = if own.contains(&index) {
        scratch.cut(tile, taken.axis, (index - own.start) as usize)?;
        scratch
    } else {
        faces.face(domain.face(slot, region, taken.axis, index))?
    };
    match tile.number_type() {
        NumberType::Floats => slice.to_floats(numbers.get_mut(len))?,
        NumberType::Integers(width) => {
            with_lane!(width, |L| slice.to_integers::<L>(tile.scale.base, numbers.get_mut(len)))?;
        }
    }
    // A tile with missing points gets a mask here even if this slice has none. It then replaces
    // what the tile's own mask gives at the border, where the neighbour in memory is the wrong one.
    if slice.missing().is_some() || tile.missing().is_some() {
        missing.resize(len, 0);
    }
    if let Some(more) = slice.missing() {
        union(missing, more);
    }
    Ok(())
}
