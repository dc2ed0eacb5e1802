//! Boxes that may reach past the ends of the grid.
//!
//! A place along an axis is called a position here. Inside the grid it is the index. Outside, it
//! shows the point that the axis wraps to, or nothing.

use crate::grid::geometry::Geometry;
use crate::grid::geometry::line::Lap;
use crate::grid::region::{Region, Runs};
use crate::limits::MAX_AXES;
use std::ops::Range;

/// This is added to every position, so that a [`Region`] can hold those before the grid too. It is
/// far more than any axis, shift or window.
const BIAS: i64 = 1 << 60;

/// For each axis, how many points a stencil reads on either side.
pub(crate) type Margins = [u64; MAX_AXES];

/// A box of positions, whose values are laid out with the last axis fastest.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct PaddedBox(Region);

impl PaddedBox {
    fn from_spans(spans: impl IntoIterator<Item = Range<i64>>) -> Self {
        let biased = |span: Range<i64>| (span.start + BIAS) as u64..(span.end + BIAS) as u64;
        Self(Region::from_ranges(spans.into_iter().map(biased)))
    }

    /// The points of a region, without any ghost cell.
    pub(crate) fn of(region: &Region) -> Self {
        Self::around(region, &[0; MAX_AXES])
    }

    pub(crate) fn around(region: &Region, margins: &Margins) -> Self {
        let spans = region.ranges().zip(margins);
        Self::from_spans(
            spans.map(|(own, &by)| own.start as i64 - by as i64..(own.end + by) as i64),
        )
    }

    pub(crate) fn span(&self, axis: usize) -> Range<i64> {
        let biased = self.0.range(axis);
        biased.start as i64 - BIAS..biased.end as i64 - BIAS
    }

    /// The same box, with other positions along one axis.
    pub(crate) fn with_span(&self, axis: usize, span: Range<i64>) -> Self {
        let along = |at: usize| if at == axis { span.clone() } else { self.span(at) };
        Self::from_spans((0..self.shape().len()).map(along))
    }

    pub(crate) fn shifted(&self, axis: usize, by: i64) -> Self {
        let own = self.span(axis);
        self.with_span(axis, own.start + by..own.end + by)
    }

    pub(crate) fn shape(&self) -> &[u64] {
        self.0.shape()
    }

    pub(crate) fn len(&self) -> usize {
        self.0.points() as usize
    }

    /// The distance in memory between neighbours along an axis.
    pub(crate) fn stride(&self, axis: usize) -> usize {
        self.shape()[axis + 1..].iter().product::<u64>() as usize
    }

    /// The place in memory of a point of the grid.
    pub(crate) fn offset_of(&self, point: &[u64; MAX_AXES]) -> usize {
        self.0.offset_of(&point.map(|index| index + BIAS as u64)) as usize
    }

    /// The boxes of the grid that it shows. Whatever they leave out lies past an edge.
    pub(crate) fn patches(&self, geometry: &Geometry) -> Vec<Patch> {
        let laps: Vec<Vec<Lap>> =
            (0..self.shape().len()).map(|axis| geometry.line(axis).laps(self.span(axis))).collect();
        let choices = Region::from_ranges(laps.iter().map(|along| 0..along.len() as u64));
        let patch = |at: u64| {
            let chosen = laps.iter().zip(choices.point_at(at));
            let chosen = chosen.map(|(along, choice)| &along[choice as usize]);
            let mut moves = [0; MAX_AXES];
            moves.iter_mut().zip(chosen.clone()).for_each(|(own, lap)| *own = lap.moved_by);
            Patch { points: Region::from_ranges(chosen.map(|lap| lap.indices.clone())), moves }
        };
        (0..choices.points()).map(patch).collect()
    }
}

/// A box of the grid, as a part of a padded box.
pub(crate) struct Patch {
    pub points: Region,
    /// For each axis, a point's position less its index.
    moves: [i64; MAX_AXES],
}

impl Patch {
    /// Whether its points appear where they lie in the grid, and fill the whole box.
    pub(crate) fn is_all_of(&self, padded: &PaddedBox) -> bool {
        self.moves == [0; MAX_AXES] && self.points.shape() == padded.shape()
    }

    /// The runs of the points that it shares with a region of the grid, from there to a padded box.
    pub(crate) fn runs(&self, source: &Region, padded: &PaddedBox) -> Option<Runs> {
        let moved = |region: &Region| {
            let spans = region.ranges().zip(self.moves);
            PaddedBox::from_spans(spans.map(|(own, by)| own.start as i64 + by..own.end as i64 + by))
        };
        let shared = moved(&self.points.intersect(source)?).0;
        Some(Runs { shared, source: moved(source).0, target: padded.0.clone() })
    }
}
