//! The points that a scan takes, and the groups that they fall in.

use super::region::Region;
use super::shape::Shape;
use crate::error::{Result, internal, invalid};
use crate::limits::MAX_AXES;
use std::ops::Range;

/// Neighbouring indices of one axis that fall in one group.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Run {
    /// The indices.
    pub range: Range<u64>,
    /// Points whose classes agree along every axis form a group.
    pub class: u32,
}

/// A set of points: the product of some runs along each axis.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Selection {
    /// The runs of each axis. `None` stands for the whole axis, in class 0.
    axes: Vec<Option<Vec<Run>>>,
}

impl Selection {
    /// Every point, in one group.
    pub fn all() -> Self {
        Self::default()
    }

    /// Keeps only these runs of an axis. They ascend and do not overlap.
    pub fn with_runs(mut self, axis: usize, runs: Vec<Run>) -> Self {
        // An axis past the limit still leaves a trace, for the scan to refuse.
        let axis = axis.min(MAX_AXES);
        self.axes.resize(self.axes.len().max(axis + 1), None);
        self.axes[axis] = Some(runs);
        self
    }

    /// Keeps only these ranges of an axis, all in class 0.
    pub fn with_ranges(self, axis: usize, ranges: impl IntoIterator<Item = Range<u64>>) -> Self {
        self.with_runs(axis, ranges.into_iter().map(|range| Run { range, class: 0 }).collect())
    }

    /// The number of its points on a grid of that shape.
    pub fn points(&self, shape: &[u64]) -> u64 {
        let along = |(axis, &len): (usize, &u64)| match self.axes.get(axis) {
            Some(Some(runs)) => {
                runs.iter().map(|run| run.range.end.min(len).saturating_sub(run.range.start)).sum()
            }
            _ => len,
        };
        shape.iter().enumerate().map(along).fold(1, u64::saturating_mul)
    }

    /// Checks it against a grid, and joins runs that touch.
    fn resolve(self, shape: &[u64]) -> Result<GridSelection> {
        if self.axes.len() > shape.len() {
            return Err(invalid!("the selection has more axes than the grid's {}", shape.len()));
        }
        let mut given = self.axes.into_iter();
        let mut axes = Vec::new();
        for (axis, &len) in shape.iter().enumerate() {
            let mut runs: Vec<Run> = Vec::new();
            for Run { range, class } in
                given.next().flatten().unwrap_or_else(|| vec![Run { range: 0..len, class: 0 }])
            {
                let range = range.start..range.end.min(len);
                match runs.last_mut() {
                    _ if range.is_empty() => {}
                    Some(last) if last.range.end > range.start => {
                        return Err(invalid!(
                            "the runs of axis {axis} overlap or are out of order"
                        ));
                    }
                    Some(last) if (last.range.end, last.class) == (range.start, class) => {
                        last.range.end = range.end
                    }
                    _ => runs.push(Run { range, class }),
                }
            }
            axes.push(runs);
        }
        let span = |runs: &Vec<Run>| {
            runs.first().zip(runs.last()).map_or(0..0, |(a, b)| a.range.start..b.range.end)
        };
        Ok(GridSelection { bounds: Region::from_ranges(axes.iter().map(span)), axes })
    }
}

/// How a selection lies in a tile.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cut {
    /// One group holds all of the tile.
    Whole,
    /// One group holds a box of it.
    Box,
    /// It holds several groups, or points that form no box.
    Irregular,
}

/// The selections of one scan.
#[derive(Debug)]
pub(crate) struct Selections {
    pub list: Vec<GridSelection>,
    /// The smallest box that holds them all.
    pub bounds: Region,
}

impl Selections {
    /// Checks each selection against the shape of a grid.
    pub(crate) fn new(selections: Vec<Selection>, shape: &[u64]) -> Result<Self> {
        let list = selections.into_iter().map(|selection| selection.resolve(shape));
        let list = list.collect::<Result<Vec<_>>>()?;
        let span = |axis: usize| {
            let boxes = list.iter().map(|selection| &selection.bounds);
            let ranges =
                boxes.filter(|bounds| bounds.points() > 0).map(|bounds| bounds.range(axis));
            ranges.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end)).unwrap_or(0..0)
        };
        Ok(Self { bounds: Region::from_ranges((0..shape.len()).map(span)), list })
    }

    /// Whether a point at this index of an axis may be selected. For several selections only the
    /// bounds are consulted, so that the cost does not grow with their number.
    pub(crate) fn may_select(&self, axis: usize, index: u64) -> bool {
        match &self.list[..] {
            [only] => !only.within(axis, &(index..index + 1)).is_empty(),
            _ => self.bounds.range(axis).contains(&index),
        }
    }
}

/// A selection on a known grid.
#[derive(Debug)]
pub(crate) struct GridSelection {
    axes: Vec<Vec<Run>>,
    bounds: Region,
}

impl GridSelection {
    /// The runs of an axis that reach into a range.
    pub(crate) fn within(&self, axis: usize, range: &Range<u64>) -> &[Run] {
        let runs = &self.axes[axis];
        let runs = &runs[runs.partition_point(|run| run.range.end <= range.start)..];
        &runs[..runs.partition_point(|run| run.range.start < range.end)]
    }

    /// The runs of an axis that reach into a box, cut to it and counted from its start.
    pub(crate) fn local(
        &self,
        axis: usize,
        region: &Region,
    ) -> impl ExactSizeIterator<Item = Range<usize>> {
        let own = region.range(axis);
        self.within(axis, &own).iter().map(move |Run { range, .. }| {
            (range.start.max(own.start) - own.start) as usize
                ..(range.end.min(own.end) - own.start) as usize
        })
    }

    /// Marks the points of a tile that it leaves out, from a flat offset on.
    pub(crate) fn mark_outside(&self, tile: &Region, start: usize, marks: &mut [u8]) {
        for (axis, &len) in tile.shape().iter().enumerate() {
            let mut is_outside = vec![1; len as usize];
            self.local(axis, tile).for_each(|run| is_outside[run].fill(0));
            if is_outside.contains(&1) {
                let mut flags = vec![0; marks.len()];
                Shape::of(tile).along(axis).spread(&is_outside, start, &mut flags);
                marks.iter_mut().zip(flags).for_each(|(mark, flag)| *mark |= flag);
            }
        }
    }

    /// The points that it shares with a tile, where those form a box.
    pub(crate) fn box_in(&self, tile: &Region) -> Result<Region> {
        let along = |(axis, own): (usize, Range<u64>)| match self.within(axis, &own) {
            [Run { range, .. }] => Some(range.start.max(own.start)..range.end.min(own.end)),
            _ => None,
        };
        let shared = Region::from_ranges(tile.ranges().enumerate().map_while(along));
        if shared.shape().len() < tile.shape().len() {
            return Err(internal!("a selection is taken for a box of {tile:?}, and is none"));
        }
        Ok(shared)
    }

    /// How it lies in a tile; `None` where it misses the tile.
    pub(crate) fn cut(&self, tile: &Region) -> Option<Cut> {
        if self
            .bounds
            .ranges()
            .zip(tile.ranges())
            .any(|(a, b)| a.end <= b.start || b.end <= a.start)
        {
            return None;
        }
        let mut cut = Cut::Whole;
        for (axis, own) in tile.ranges().enumerate() {
            cut = match self.within(axis, &own) {
                [] => return None,
                [Run { range, .. }] if range.start <= own.start && own.end <= range.end => cut,
                [_] if cut != Cut::Irregular => Cut::Box,
                _ => Cut::Irregular,
            };
        }
        Some(cut)
    }

    /// Calls `visit` with the classes of each cell of a tile, in order. A cell is one run along
    /// each axis.
    pub(crate) fn for_each_cell(
        &self,
        tile: &Region,
        mut visit: impl FnMut([u32; MAX_AXES]) -> Result<()>,
    ) -> Result<()> {
        let mut runs: [&[Run]; MAX_AXES] = [&[]; MAX_AXES];
        for (axis, own) in tile.ranges().enumerate() {
            runs[axis] = self.within(axis, &own);
        }
        let (runs, mut at) = (&runs[..self.axes.len()], [0; MAX_AXES]);
        'cells: loop {
            visit(std::array::from_fn(|axis| {
                runs.get(axis).map_or(0, |runs| runs[at[axis]].class)
            }))?;
            for axis in (0..runs.len()).rev() {
                at[axis] += 1;
                if at[axis] < runs[axis].len() {
                    continue 'cells;
                }
                at[axis] = 0;
            }
            return Ok(());
        }
    }
}
