//! Which runs of a tile's points belong to which cell.

use super::CurrentTile;
use crate::grid::segments::Segments;
use crate::scan::plan::tile_plan::Overlap;
use std::ops::Range;

/// The segments of several overlaps of one tile. Their cells are numbered in a row.
#[derive(Debug, Default)]
pub(super) struct SegmentLists {
    /// Only the first `used` belong to this tile. The rest are kept for their memory.
    lists: Vec<Segments>,
    used: usize,
}

impl SegmentLists {
    pub(super) fn fill(&mut self, tile: CurrentTile<'_>, overlaps: &[Overlap]) {
        self.used = overlaps.len();
        self.lists.resize_with(self.lists.len().max(self.used), Segments::default);
        for (segments, &overlap) in self.lists.iter_mut().zip(overlaps) {
            segments.fill(tile.selection(overlap), tile.region());
        }
    }

    #[inline(always)]
    fn in_use(&self) -> &[Segments] {
        &self.lists[..self.used]
    }

    pub(super) fn cell_count(&self) -> usize {
        self.in_use().iter().map(|segments| segments.cells).sum()
    }

    /// Whether there is one overlap, whose segments are long enough to pay for setting up vectors.
    pub(super) fn has_long_segments(&self) -> bool {
        matches!(self.in_use(), [only] if only.has_long_segments())
    }

    pub(super) fn touches(&self, range: &Range<usize>) -> bool {
        self.in_use().iter().any(|segments| segments.touches(range))
    }

    /// Calls `visit(cell, segment)` for each segment in a range, counted from the range's start.
    #[inline(always)]
    pub(super) fn for_each(
        &self,
        range: &Range<usize>,
        mut visit: impl FnMut(usize, Range<usize>),
    ) {
        let mut first = 0;
        for segments in self.in_use() {
            segments.for_each(
                range,
                #[inline(always)]
                |cell, segment| visit(first + cell, segment),
            );
            first += segments.cells;
        }
    }
}
