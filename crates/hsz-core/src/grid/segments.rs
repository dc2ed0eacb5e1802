//! The selected points of one tile, as flat ranges.

use super::region::Region;
use super::selection::GridSelection;
use super::shape::Shape;
use std::ops::Range;

/// Points of a tile that are neighbours in memory and share a cell.
#[derive(Clone, Copy, Debug)]
struct Segment {
    start: u32,
    end: u32,
    cell: u32,
}

/// The selected points of a tile, as flat ranges in order.
#[derive(Debug, Default)]
pub(crate) struct Segments {
    segments: Vec<Segment>,
    /// Scratch: the segments of the axes that are faster than the one being added.
    inner: Vec<Segment>,
    /// The number of cells. They are numbered as [`GridSelection::for_each_cell`] visits them.
    pub cells: usize,
}

impl Segments {
    /// Builds from the last axis out: each index of an axis repeats the segments inside it.
    pub(crate) fn fill(&mut self, runs: &GridSelection, tile: &Region) {
        let shape = Shape::of(tile);
        self.segments.clear();
        self.segments.push(Segment { start: 0, end: 1, cell: 0 });
        self.cells = 1;
        for axis in (0..tile.shape().len()).rev() {
            std::mem::swap(&mut self.segments, &mut self.inner);
            self.segments.clear();
            let (stride, local) = (shape.along(axis).inner as u32, runs.local(axis, tile));
            let solid = matches!(self.inner[..], [Segment { start: 0, end, .. }] if end == stride);
            let count = local.len();
            for (run, range) in local.enumerate() {
                let (cell, range) =
                    ((run * self.cells) as u32, range.start as u32..range.end as u32);
                if solid {
                    self.segments.push(Segment {
                        start: range.start * stride,
                        end: range.end * stride,
                        cell,
                    });
                    continue;
                }
                for offset in range.map(|index| index * stride) {
                    let moved = |s: &Segment| Segment {
                        start: s.start + offset,
                        end: s.end + offset,
                        cell: s.cell + cell,
                    };
                    self.segments.extend(self.inner.iter().map(moved));
                }
            }
            self.cells *= count;
        }
    }

    /// Whether its first segment is long enough to pay for setting up vectors.
    pub(crate) fn has_long_segments(&self) -> bool {
        self.segments.first().is_some_and(|segment| segment.end - segment.start >= 128)
    }

    fn reaching(&self, range: &Range<usize>) -> &[Segment] {
        &self.segments
            [self.segments.partition_point(|segment| segment.end as usize <= range.start)..]
    }

    pub(crate) fn touches(&self, range: &Range<usize>) -> bool {
        self.reaching(range).first().is_some_and(|segment| (segment.start as usize) < range.end)
    }

    /// Calls `visit(cell, segment)` for each segment in a range, counted from the range's start.
    #[inline(always)]
    pub(crate) fn for_each(
        &self,
        range: &Range<usize>,
        mut visit: impl FnMut(usize, Range<usize>),
    ) {
        for segment in self.reaching(range) {
            let (start, end) =
                (range.start.max(segment.start as usize), range.end.min(segment.end as usize));
            if start >= end {
                break;
            }
            visit(segment.cell as usize, start - range.start..end - range.start);
        }
    }
}
