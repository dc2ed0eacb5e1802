//! Which group of a slab each point of a tile lies in.
//!
//! The tile is seen as rows that are all cut into pieces in the same way. The rows that feed the
//! same groups form a line. Here, two time steps of each month feed bins of longitude:
//!
//! ```text
//!               piece     piece     piece
//! line  row   | . . . . | . . . . | . . . . |     groups 0, 1, 2
//!       row   | . . . . | . . . . | . . . . |
//! line  row   | . . . . | . . . . | . . . . |     groups 3, 4, 5
//!       row   | . . . . | . . . . | . . . . |
//! ```
//!
//! A kernel can then add whole rows in vectors, and look at the pieces once for each line.

use crate::error::{Result, internal};
use crate::grid::region::Region;
use crate::grid::selection::GridSelection;
use crate::grid::shape::Shape;
use std::ops::Range;

/// A row takes in slower axes until it has this many points, to pay for setting up its loops.
const LEAST_ROW: usize = 64;
/// The groups that are summed at once, whose sums then stay in the first-level cache.
const STRIP_GROUPS: usize = 1024;
/// Tiles at the edges of the grid differ from the rest, and months end at another place in each
/// layer of tiles, so some tens of layouts take turns.
const LAYOUTS_KEPT: usize = 64;

/// Where the columns of a piece go.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Flow {
    /// All into one group.
    Together,
    /// Each into a group of its own. Those groups follow each other.
    Apart,
}

/// Neighbouring columns of a row.
#[derive(Clone, Debug)]
pub(super) struct Piece {
    pub columns: Range<usize>,
    pub flow: Flow,
    /// Its first group, counted among the groups of a line.
    pub group: usize,
    /// The same group, as an offset in the slab from the line's own.
    pub target: usize,
}

impl Piece {
    fn may_be(&self, flow: Flow) -> bool {
        self.flow == flow || self.columns.len() == 1
    }

    fn group_count(&self) -> usize {
        if self.flow == Flow::Apart { self.columns.len() } else { 1 }
    }

    /// Takes in the piece that follows it, if they can be one.
    fn absorb(&mut self, next: &Self) -> bool {
        let flow = match next.target.checked_sub(self.target) {
            Some(0) => Flow::Together,
            Some(distance) if distance == self.columns.len() => Flow::Apart,
            _ => return false,
        };
        let fits = self.columns.end == next.columns.start && self.may_be(flow) && next.may_be(flow);
        if fits {
            (self.columns.end, self.flow) = (next.columns.end, flow);
        }
        fits
    }
}

/// The rows that feed the same groups.
#[derive(Debug)]
pub(super) struct Line {
    /// Its offset in the slab.
    target: usize,
    /// Its range of [`Layout::rows`].
    rows: Range<usize>,
}

/// Groups of a line that follow each other in the slab too.
#[derive(Debug)]
pub(super) struct Stretch {
    pub groups: Range<usize>,
    pub target: usize,
}

/// The longest series of pieces that are equally wide, lie side by side, and feed one group each,
/// in order. Coarsening along the last axis has them.
#[derive(Clone, Debug, Default)]
pub(super) struct Bins {
    /// Its range of [`Layout::pieces`]. It is empty if there is no such series.
    pub pieces: Range<usize>,
    pub width: usize,
}

impl Bins {
    fn among(pieces: &[Piece]) -> Self {
        let follows = |a: &Piece, b: &Piece| {
            (a.flow, b.flow) == (Flow::Together, Flow::Together)
                && (a.columns.end, a.columns.len()) == (b.columns.start, b.columns.len())
                && a.target + 1 == b.target
        };
        let (mut longest, mut start) = (Self::default(), 0);
        for series in pieces.chunk_by(follows) {
            if series.len() > longest.pieces.len().max(1) {
                longest =
                    Self { pieces: start..start + series.len(), width: series[0].columns.len() };
            }
            start += series.len();
        }
        longest
    }
}

/// All that a layout depends on.
#[derive(Clone, Debug, Default, PartialEq)]
struct Pattern {
    shape: Shape,
    /// For each axis and index of the tile, the offset of its class in the slab, less the least of
    /// them. The last axis comes first.
    offsets: Vec<usize>,
}

/// The offset of an index that is not selected, or belongs to another slab.
const LEFT_OUT: usize = usize::MAX;

impl Pattern {
    /// The offsets of each axis, with `None` where an index is left out.
    fn by_axis(&self) -> Vec<Vec<Option<usize>>> {
        let (mut rest, mut axes) = (&self.offsets[..], Vec::new());
        for len in self.shape.0 {
            let Some(own) = rest.len().checked_sub(len).and_then(|at| rest.split_off(at..)) else {
                break;
            };
            axes.push(own.iter().map(|&offset| (offset != LEFT_OUT).then_some(offset)).collect());
        }
        axes
    }
}

#[derive(Debug)]
pub(super) struct Layout {
    pattern: Pattern,
    /// The number of points in a row, and the number of the tile's axes that are slower than a row.
    pub width: usize,
    pub outer_axes: usize,
    pub pieces: Vec<Piece>,
    pub bins: Bins,
    /// From the first piece to the last.
    pub columns: Range<usize>,
    /// The number of columns in each group of a line.
    pub sizes: Vec<f64>,
    pub stretches: Vec<Stretch>,
    lines: Vec<Line>,
    /// The flat offset of each row, line by line.
    rows: Vec<usize>,
    /// A flat range that holds all its points.
    pub points: Range<usize>,
}

impl Layout {
    fn new(pattern: Pattern) -> Self {
        let mut pieces = vec![Piece { columns: 0..1, flow: Flow::Together, group: 0, target: 0 }];
        let offsets = pattern.by_axis();
        let (mut width, mut outer) = (1, &offsets[..]);
        while let Some((axis, slower)) = outer.split_last() {
            let is_one_group = matches!(&pieces[..], [only] if only.group_count() == 1 && only.columns.len() == width);
            if width >= LEAST_ROW && !is_one_group {
                break;
            }
            (pieces, width, outer) =
                (repeat_pieces(&pieces, width, axis), width * axis.len(), slower);
        }
        let targets = number_groups(&mut pieces);
        let mut sizes = vec![0.0; targets.len()];
        for piece in &pieces {
            let each = (piece.columns.len() / piece.group_count()) as f64;
            sizes[piece.group..][..piece.group_count()].iter_mut().for_each(|size| *size += each);
        }
        let columns =
            pieces.first().zip(pieces.last()).map_or(0..0, |(a, b)| a.columns.start..b.columns.end);
        let (lines, rows) = gather_lines(outer, width);
        let points = rows.iter().min().zip(rows.iter().max());
        let points = points.map_or(0..0, |(first, last)| first + columns.start..last + columns.end);
        Self {
            width,
            outer_axes: outer.len(),
            pattern,
            bins: Bins::among(&pieces),
            pieces,
            columns,
            sizes,
            stretches: stretches(&targets),
            lines,
            rows,
            points,
        }
    }

    /// Whether the pieces are long enough to be summed one by one, along the rows.
    pub(super) fn has_long_pieces(&self) -> bool {
        let is_long = |piece: &Piece| piece.flow == Flow::Together && piece.columns.len() >= 32;
        2 * self.pieces.iter().filter(|piece| is_long(piece)).count() >= self.pieces.len()
    }
}

/// The pieces of a row that takes in one more axis, which has these offsets.
fn repeat_pieces(pieces: &[Piece], width: usize, offsets: &[Option<usize>]) -> Vec<Piece> {
    let mut all: Vec<Piece> = Vec::new();
    for (index, offset) in offsets.iter().enumerate() {
        let Some(offset) = offset else { continue };
        for piece in pieces {
            let columns = index * width + piece.columns.start..index * width + piece.columns.end;
            let next = Piece { columns, target: offset + piece.target, ..*piece };
            if !all.last_mut().is_some_and(|last| last.absorb(&next)) {
                all.push(next);
            }
        }
    }
    all
}

/// Numbers the groups of a line, and gives the offset of each in the slab.
fn number_groups(pieces: &mut [Piece]) -> Vec<usize> {
    let all = pieces.iter().flat_map(|piece| piece.target..piece.target + piece.group_count());
    let mut targets: Vec<usize> = all.collect();
    targets.sort_unstable();
    targets.dedup();
    for piece in pieces {
        piece.group = targets.partition_point(|&target| target < piece.target);
    }
    targets
}

fn stretches(targets: &[usize]) -> Vec<Stretch> {
    let mut start = 0;
    let stretch = |run: &[usize]| {
        start += run.len();
        Stretch { groups: start - run.len()..start, target: run[0] }
    };
    targets.chunk_by(|a, b| a + 1 == *b).map(stretch).collect()
}

/// Sorts the selected rows into lines, given the offsets of the axes that are not in a row.
fn gather_lines(outer: &[Vec<Option<usize>>], width: usize) -> (Vec<Line>, Vec<usize>) {
    let (mut lines, mut rows) = (vec![Line { target: 0, rows: 0..1 }], vec![0]);
    let mut stride = width;
    // Each axis in turn, from the fastest, repeats all lines so far for each of its classes.
    for offsets in outer.iter().rev() {
        let mut indices: Vec<_> = (0..offsets.len()).filter(|&at| offsets[at].is_some()).collect();
        indices.sort_by_key(|&at| offsets[at]);
        let mut more_rows = Vec::with_capacity(rows.len() * indices.len());
        let mut more_lines = Vec::new();
        for class in indices.chunk_by(|&a, &b| offsets[a] == offsets[b]) {
            for line in &lines {
                let start = more_rows.len();
                for index in class {
                    more_rows
                        .extend(rows[line.rows.clone()].iter().map(|row| index * stride + row));
                }
                let target = offsets[class[0]].unwrap_or(0) + line.target;
                more_lines.push(Line { target, rows: start..more_rows.len() });
            }
        }
        (lines, rows, stride) = (more_lines, more_rows, stride * offsets.len());
    }
    (lines, rows)
}

/// The layouts of the latest tiles.
#[derive(Debug, Default)]
pub(super) struct Layouts {
    known: Vec<Layout>,
    /// That of the tile at hand.
    pattern: Pattern,
}

impl Layouts {
    /// All lines of a tile, in a slab that has these classes.
    pub(super) fn place(
        &mut self,
        selection: &GridSelection,
        tile: &Region,
        classes: &[Range<u32>],
    ) -> Result<Lines<'_>> {
        let (Self { known, pattern }, mut origin, mut stride) = (self, 0, 1);
        pattern.shape = Shape::of(tile);
        pattern.offsets.clear();
        for (axis, own) in classes.iter().enumerate().rev() {
            let indices = tile.range(axis);
            let runs = selection.within(axis, &indices);
            let least = runs.iter().map(|run| run.class).filter(|class| own.contains(class)).min();
            let least =
                least.ok_or_else(|| internal!("{tile:?} is read for a slab that it misses"))?;
            let start = pattern.offsets.len();
            pattern.offsets.resize(start + tile.shape()[axis] as usize, LEFT_OUT);
            let offsets = &mut pattern.offsets[start..];
            for run in runs.iter().filter(|run| own.contains(&run.class)) {
                let first = run.range.start.saturating_sub(indices.start) as usize;
                let end = (run.range.end.min(indices.end) - indices.start) as usize;
                let offset = (run.class - least) as usize * stride;
                match &mut offsets[first..end] {
                    [only] => *only = offset,
                    many => many.fill(offset),
                }
            }
            (origin, stride) = (origin + (least - own.start) as usize * stride, stride * own.len());
        }
        let at = known.iter().position(|known| known.pattern == *pattern).unwrap_or_else(|| {
            known.truncate(LAYOUTS_KEPT - 1);
            known.insert(0, Layout::new(pattern.clone()));
            0
        });
        Ok(Lines { layout: &known[at], lines: &known[at].lines, origin })
    }
}

/// Some lines of a tile, at their place in the slab. Their groups are numbered line by line.
#[derive(Clone, Copy)]
pub(super) struct Lines<'a> {
    pub layout: &'a Layout,
    lines: &'a [Line],
    origin: usize,
}

impl<'a> Lines<'a> {
    /// The same lines, a few at a time.
    pub(super) fn strips(self) -> impl Iterator<Item = Self> {
        let len = (STRIP_GROUPS / self.layout.sizes.len()).max(1);
        self.lines.chunks(len).map(move |lines| Self { lines, ..self })
    }

    pub(super) fn group_count(self) -> usize {
        self.lines.len() * self.layout.sizes.len()
    }

    /// The flat offsets of the rows of each line.
    #[inline(always)]
    pub(super) fn rows(self) -> impl Iterator<Item = &'a [usize]> {
        self.lines.iter().map(move |line| &self.layout.rows[line.rows.clone()])
    }

    /// Calls `visit(groups, target)` for each range of its groups that follow each other in the
    /// slab, from `target` on.
    #[inline(always)]
    pub(super) fn for_each_stretch(self, mut visit: impl FnMut(Range<usize>, usize)) {
        for (at, line) in self.lines.iter().enumerate() {
            let first = at * self.layout.sizes.len();
            for Stretch { groups, target } in &self.layout.stretches {
                visit(first + groups.start..first + groups.end, self.origin + line.target + target);
            }
        }
    }

    /// The offset of the n-th line in the slab.
    #[inline(always)]
    pub(super) fn target(self, line: usize) -> usize {
        self.origin + self.lines[line].target
    }

    /// Calls `visit(rows, piece, target)` for each piece of each line. `target` is the piece's
    /// first group in the slab.
    #[inline(always)]
    pub(super) fn for_each_piece(self, mut visit: impl FnMut(&[usize], &Piece, usize)) {
        for (line, rows) in self.lines.iter().zip(self.rows()) {
            for piece in &self.layout.pieces {
                visit(rows, piece, self.origin + line.target + piece.target);
            }
        }
    }
}
