//! Boxes of grid points.

use crate::limits::MAX_AXES;
use std::ops::Range;

/// A box of the grid. Its points are ordered with the last axis fastest.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Region {
    start: [u64; MAX_AXES],
    shape: [u64; MAX_AXES],
    rank: usize,
}

impl Region {
    /// The box of that shape whose first point is `start`.
    ///
    /// Only the axes that both slices have count, and at most [`MAX_AXES`] of them.
    pub fn new(start: &[u64], shape: &[u64]) -> Self {
        Self::from_ranges(start.iter().zip(shape).map(|(&at, &len)| at..at.saturating_add(len)))
    }

    /// A whole grid of that shape.
    pub fn whole(shape: &[u64]) -> Self {
        Self::new(&[0; MAX_AXES], shape)
    }

    pub(crate) fn from_ranges(ranges: impl IntoIterator<Item = Range<u64>>) -> Self {
        let mut region = Self { start: [0; MAX_AXES], shape: [0; MAX_AXES], rank: 0 };
        for range in ranges.into_iter().take(MAX_AXES) {
            region.start[region.rank] = range.start;
            region.shape[region.rank] = range.end.saturating_sub(range.start);
            region.rank += 1;
        }
        region
    }

    /// Its first point.
    pub fn start(&self) -> &[u64] {
        &self.start[..self.rank]
    }

    /// Its length along each axis.
    pub fn shape(&self) -> &[u64] {
        &self.shape[..self.rank]
    }

    /// The indices that it spans along an axis.
    pub fn range(&self, axis: usize) -> Range<u64> {
        self.start[axis]..self.start[axis] + self.shape[axis]
    }

    pub(crate) fn ranges(&self) -> impl Iterator<Item = Range<u64>> + '_ {
        (0..self.rank).map(|axis| self.range(axis))
    }

    /// The number of its points, or `u64::MAX` where there are more.
    pub fn points(&self) -> u64 {
        self.shape().iter().fold(1, |points, &len| points.saturating_mul(len))
    }

    /// The points that two boxes share, if any.
    pub fn intersect(&self, other: &Self) -> Option<Self> {
        let ranges = self.ranges().zip(other.ranges());
        let shared = Self::from_ranges(ranges.map(|(a, b)| a.start.max(b.start)..a.end.min(b.end)));
        (shared.points() > 0).then_some(shared)
    }

    /// Copies this box from one array to another. Each array holds the points of its region.
    ///
    /// # Panics
    /// If this box is not inside both regions, or an array is shorter than its region.
    pub fn copy_box<T: Copy>(
        &self,
        from: &[T],
        from_region: &Self,
        to: &mut [T],
        to_region: &Self,
    ) {
        self.for_each_run(from_region, to_region, |source, target, len| {
            to[target..target + len].copy_from_slice(&from[source..source + len]);
        });
    }

    /// Calls `visit(offset in a, offset in b, length)` for each run of this box that is
    /// contiguous in both of the regions that hold it.
    #[inline(always)]
    pub(crate) fn for_each_run(
        &self,
        a: &Self,
        b: &Self,
        mut visit: impl FnMut(usize, usize, usize),
    ) {
        if self.points() == 0 {
            return;
        }
        let whole = |axis: usize| self.shape[axis] == a.shape[axis].max(b.shape[axis]);
        let first = (0..self.rank).rfind(|&axis| !whole(axis)).unwrap_or(0);
        let len = self.shape()[first..].iter().product::<u64>() as usize;
        let (a_strides, b_strides) = (a.strides(), b.strides());
        let (mut in_a, mut in_b) = (a.offset_of(self.start()), b.offset_of(self.start()));
        let mut at = [0; MAX_AXES];
        'runs: loop {
            visit(in_a as usize, in_b as usize, len);
            for axis in (0..first).rev() {
                if at[axis] + 1 < self.shape[axis] {
                    at[axis] += 1;
                    in_a += a_strides[axis];
                    in_b += b_strides[axis];
                    continue 'runs;
                }
                in_a -= a_strides[axis] * at[axis];
                in_b -= b_strides[axis] * at[axis];
                at[axis] = 0;
            }
            return;
        }
    }

    /// The largest box of at most `most` points that starts at a place in its order, and is
    /// contiguous from there. `offset` is 0, or the end of an earlier such box.
    pub(crate) fn leading_box(&self, offset: u64, most: u64) -> Self {
        let (start, mut inner) = (self.point_at(offset), 1);
        let mut ranges: Vec<Range<u64>> = self.ranges().collect();
        for (range, &start) in ranges.iter_mut().zip(&start).rev() {
            let len = range.end - range.start;
            *range = start..range.end.min(start + (most / inner).max(1));
            inner *= len;
        }
        Self::from_ranges(ranges)
    }

    fn strides(&self) -> [u64; MAX_AXES] {
        let mut strides = [1; MAX_AXES];
        for axis in (1..self.rank).rev() {
            strides[axis - 1] = strides[axis] * self.shape[axis];
        }
        strides
    }

    /// The place of one of its points in its order.
    pub(crate) fn offset_of(&self, point: &[u64]) -> u64 {
        (0..self.rank).fold(0, |sum, axis| sum * self.shape[axis] + point[axis] - self.start[axis])
    }

    /// The point at a place in its order, with zeros after its last axis.
    ///
    /// Not covered by the compatibility promise.
    #[doc(hidden)]
    pub fn point_at(&self, mut offset: u64) -> [u64; MAX_AXES] {
        let mut point = self.start;
        for axis in (0..self.rank).rev() {
            let len = self.shape[axis].max(1);
            point[axis] += offset % len;
            offset /= len;
        }
        point
    }
}

impl std::fmt::Debug for Region {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_list().entries(self.ranges()).finish()
    }
}

/// The points of a region that lies in two others, as runs that are contiguous in both.
pub(crate) struct Runs {
    pub shared: Region,
    pub source: Region,
    pub target: Region,
}

impl Runs {
    /// Calls `visit(offset in source, offset in target, length)` for each.
    #[inline(always)]
    pub(crate) fn for_each(&self, visit: impl FnMut(usize, usize, usize)) {
        self.shared.for_each_run(&self.source, &self.target, visit);
    }

    pub(crate) fn copy<T: Copy>(&self, source: &[T], target: &mut [T]) {
        self.shared.copy_box(source, &self.source, target, &self.target);
    }
}
