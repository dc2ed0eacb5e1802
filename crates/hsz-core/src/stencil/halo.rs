//! Differences at the two borders of a tile along an axis, where they reach into its neighbours.

use super::differences::{Difference, across};
use super::one_pass::MOST_AXES;
use super::terms::{AxisDifference, TermGroup};
use crate::error::Result;
use crate::expr::evaluate::Inputs;
use crate::grid::geometry::line::Taps;
use crate::grid::region::Region;
use crate::grid::shape::{Along, Shape};
use crate::grid::slices::copy_slice;
use crate::scan::plan::Scan;
use crate::simd::buffer::Buffer;
use crate::simd::elementwise::{map_each, union};
use crate::simd::lane::{Element, with_lane};
use crate::tile::decode::Tile;
use crate::tile::slice::Slice;

/// One slice of one tile of a field, at a grid index along an axis.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Face {
    pub slot: usize,
    pub tile: u64,
    pub axis: usize,
    pub index: u64,
}

impl Scan {
    /// The points that a difference reads at the first and the last index of a tile; `None`
    /// where it is NULL, or no point is selected.
    fn border_taps(
        &self,
        AxisDifference { order, axis, .. }: AxisDifference,
        region: &Region,
    ) -> [Option<Taps>; 2] {
        let (range, line) = (region.range(axis), self.program.geometry.line(axis));
        [range.start, range.end - 1].map(|index| {
            let selected = match &self.selections[..] {
                [only] => !only.within(axis, &(index..index + 1)).is_empty(),
                _ => self.bounds.range(axis).contains(&index),
            };
            line.taps(order, index, self.options.boundary).filter(|_| selected)
        })
    }

    /// Whether a difference at a border spans one step, on an even axis whose weight is for two.
    fn is_doubled(&self, AxisDifference { order, axis, .. }: AxisDifference, taps: &Taps) -> bool {
        let line = self.program.geometry.line(axis);
        line.is_even() && taps.central != line.even_weights(order).0
    }

    /// Whether a group can be taken in one pass over a tile's integers, and its borders mended.
    /// Each border must read its own point and the next one inside, as any other point does.
    pub(crate) fn is_one_pass(&self, group: &TermGroup, tile: &Tile, region: &Region) -> bool {
        let TermGroup { differences, second_weight, .. } = group;
        let are_second = differences.iter().all(|change| change.difference == Difference::Second);
        let has_kernel = differences.len() == 1
            || second_weight.is_some()
            || (are_second && (2..=MOST_AXES).contains(&differences.len()));
        let is_ordinary = |&change: &AxisDifference| {
            let (own, [first, last]) =
                (region.range(change.axis), self.border_taps(change, region));
            let reads = |taps: Option<Taps>, at: usize, points: [u64; 2]| {
                taps.is_none_or(|t| t.points[at..][..2] == points && !self.is_doubled(change, &t))
            };
            own.end - own.start > 1
                && tile.has_integers_along(change.axis)
                && reads(first, 1, [own.start, own.start + 1])
                && reads(last, 0, [own.end - 2, own.end - 1])
        };
        has_kernel && differences.iter().all(is_ordinary)
    }

    /// The face at a grid index along an axis, in line with a tile.
    fn face(&self, slot: usize, region: &Region, axis: usize, index: u64) -> Face {
        let mut point = region.point_at(0);
        point[axis] = index;
        Face { slot, tile: self.metadata.schema().tiling().tile_at(&point), axis, index }
    }

    /// The faces of other tiles that a tile needs, each once.
    pub(crate) fn borrowed_faces(&self, region: &Region, faces: &mut Vec<Face>) {
        faces.clear();
        for group in self.program.stencils.iter().flat_map(|stencil| &stencil.groups) {
            for &change in &group.differences {
                let points = self
                    .border_taps(change, region)
                    .into_iter()
                    .flatten()
                    .flat_map(|taps| taps.points);
                let outside = points.filter(|index| !region.range(change.axis).contains(index));
                faces
                    .extend(outside.map(|index| self.face(group.slot, region, change.axis, index)));
            }
        }
        faces.sort_unstable();
        faces.dedup();
    }
}

/// A difference at one border, in the type that the tile is held in. For a [flat](Scan::is_one_pass)
/// group it is instead the neighbours outside.
#[derive(Debug, Default)]
pub(crate) struct HaloSide {
    pub is_null: bool,
    pub values: Buffer,
    /// Marks the points that read a missing one. Empty where none can.
    pub missing: Vec<u8>,
}

/// One difference of one tile at both borders.
#[derive(Debug, Default)]
pub(crate) struct Halo {
    pub along: Along,
    /// The points of one slice.
    pub len: usize,
    pub sides: [HaloSide; 2],
}

impl Halo {
    /// Each side, with its index in the tile.
    pub(crate) fn indexed(&self) -> impl Iterator<Item = (usize, &HaloSide)> {
        [0, self.along.len.saturating_sub(1)].into_iter().zip(&self.sides)
    }
}

/// Scratch for working out halo.
#[derive(Debug, Default)]
pub(crate) struct HaloBuilder {
    own: Slice,
    mask: Vec<u8>,
    tap_values: [Buffer; 3],
}

impl HaloBuilder {
    pub(crate) fn fill<'a>(
        &mut self,
        halo: &mut Halo,
        inputs: Inputs<'_>,
        (slot, change, is_one_pass): (usize, AxisDifference, bool),
        borrowed: &impl Fn(Face) -> Result<&'a Slice>,
    ) -> Result<()> {
        let (Inputs { scan, region, .. }, axis) = (inputs, change.axis);
        let tile = inputs.tile(slot)?;
        let (own, along) = (region.range(axis), Shape::of(region).along(axis));
        let len = tile.len / along.len;
        (halo.along, halo.len) = (along, len);
        let sides = halo.sides.iter_mut().zip(scan.border_taps(change, region));
        for (end, (side, taps)) in sides.enumerate() {
            side.is_null = taps.is_none();
            side.missing.clear();
            let Some(taps) = taps else { continue };
            // A central difference passes over its own point, whose mask is applied elsewhere.
            let read = |&(at, _): &(usize, _)| at != 1 || change.difference == Difference::Second;
            for (at, (tap, point)) in
                self.tap_values.iter_mut().zip(taps.points).enumerate().filter(read)
            {
                if is_one_pass && at != 2 * end {
                    if let Some(missing) = tile.missing() {
                        self.mask.resize(len, 0);
                        copy_slice(missing, along, (point - own.start) as usize, &mut self.mask);
                        side.missing.resize(len, 0);
                        union(&mut side.missing, &self.mask);
                    }
                    continue;
                }
                let tap = if is_one_pass { &mut side.values } else { tap };
                let slice = if own.contains(&point) {
                    self.own.cut(tile, axis, (point - own.start) as usize)?;
                    &self.own
                } else {
                    borrowed(scan.face(slot, region, axis, point))?
                };
                if tile.is_float() {
                    slice.to_floats(tap.get_mut(len))?;
                } else {
                    with_lane!(tile.width, |L| slice
                        .to_integers::<L>(tile.scale.base, tap.get_mut(len)))?;
                }
                if !slice.missing.is_empty() || tile.missing().is_some() {
                    side.missing.resize(len, 0);
                    union(&mut side.missing, &slice.missing);
                }
            }
            if is_one_pass {
                continue;
            }
            let doubled = scan.is_doubled(change, &taps);
            if tile.is_float() {
                self.combine::<f64>(change.difference, doubled, side.values.get_mut(len));
            } else {
                with_lane!(tile.width, |L| self.combine::<L>(
                    change.difference,
                    doubled,
                    side.values.get_mut(len)
                ));
            }
        }
        Ok(())
    }

    fn combine<E: Element>(&mut self, difference: Difference, doubled: bool, out: &mut [E]) {
        across(difference, self.tap_values.each_mut().map(|tap| &*tap.get_mut(out.len())), out);
        if doubled {
            map_each(out, |value| value.plus(value));
        }
    }
}
