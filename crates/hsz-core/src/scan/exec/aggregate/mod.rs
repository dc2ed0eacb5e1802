//! Reducing a tile to the statistics of its groups.
//!
//! A selection cuts a tile into cells, each of which is one run of indices along every axis. A cell
//! lies in one group, and a group can have many cells, in this tile and in others.
//!
//! ```text
//! index --------------------------------------+
//! tile --> boxes, residuals or chunks --> cells --> groups --> Partials
//! ```
//!
//! `cells` holds an accumulator for each measure and cell. Three reducers fill them: `boxes` for
//! many boxes at once, `residuals` for the stages before the integers, and `chunks` for all the
//! rest, with the help of `products` for polynomials of fields. `groups` merges the results.
//!
//! May import: `error`, `limits`, `stage`, `simd`, `grid`, `stats`, `codec`, `tile`, `stencil`,
//! `expr`, `scan::plan`, `scan::output`.

mod boxes;
mod cells;
mod chunks;
mod groups;
mod products;
mod residuals;
mod segments;

use crate::error::{Result, internal};
use crate::expr::evaluate::{Evaluator, Inputs};
use crate::grid::region::Region;
use crate::grid::selection::{Cut, GridSelection};
use crate::scan::output::Partials;
use crate::scan::plan::tile_plan::{Overlap, Points, Source, TilePlan};
use crate::scan::plan::{CompiledMeasure, Scan};
use crate::simd::buffer::Buffer;
use crate::stats::moments::Moments;
use crate::tile::decoded::Tile;
use boxes::{reduce_boxes, suits_boxes};
use cells::Cells;
use chunks::ChunkReducer;
use groups::{GroupKey, Groups};
use residuals::reduce_residuals;
use segments::SegmentLists;

/// Takes the measures of a scan, tile by tile, and keeps its buffers between them.
#[derive(Debug, Default)]
pub(crate) struct Aggregator {
    /// The overlaps of the current tile that the index cannot answer for.
    unanswered: Vec<Overlap>,
    cells: Cells,
    segments: SegmentLists,
    chunks: ChunkReducer,
    spare: Buffer,
    groups: Groups,
}

impl Aggregator {
    /// Whether it holds enough groups to give them out.
    pub(crate) fn is_full(&self) -> bool {
        self.groups.is_full()
    }

    /// Gives out the groups that are held, if any.
    pub(crate) fn take(&mut self) -> Option<Partials> {
        self.groups.take()
    }

    /// Adds one tile to the groups.
    pub(crate) fn add(
        &mut self,
        scan: &Scan,
        inputs: &Inputs<'_>,
        plan: &TilePlan,
        evaluator: &mut Evaluator,
    ) -> Result<()> {
        let tile = CurrentTile { scan, inputs, plan };
        // The index answers only for an overlap that takes the whole tile, and only if it has every
        // measure. Otherwise the overlap's points are walked, at least to count them.
        let is_known = |measure| tile.source(measure, Points::All) != Source::Decoded;
        let has_answers = plan.undecided_filters.is_empty() && scan.measures().iter().all(is_known);
        let is_answered = |overlap: &Overlap| has_answers && overlap.cut == Cut::Whole;

        self.unanswered.clear();
        self.unanswered.extend(plan.overlaps.iter().filter(|overlap| !is_answered(overlap)));
        if !self.unanswered.is_empty() {
            self.fill_cells(tile, evaluator)?;
        }
        let mut next_cell = 0;
        for overlap in &plan.overlaps {
            if is_answered(overlap) {
                self.merge_from_index(tile, *overlap)?;
            } else {
                self.merge_cells(tile, *overlap, &mut next_cell)?;
            }
        }
        Ok(())
    }

    /// Reduces the tile to the cells of the unanswered overlaps, which are numbered in a row.
    fn fill_cells(&mut self, tile: CurrentTile<'_>, evaluator: &mut Evaluator) -> Result<()> {
        let points = tile.plan.points_of(&self.unanswered);
        if suits_boxes(tile, &self.unanswered) {
            self.cells.reset(tile, points, self.unanswered.len());
            return reduce_boxes(tile, &self.unanswered, &mut self.cells);
        }
        self.segments.fill(tile, &self.unanswered);
        self.cells.reset(tile, points, self.segments.cell_count());
        reduce_residuals(tile, points, &self.segments, &mut self.cells, &mut self.spare)?;
        self.chunks.reduce(tile, &self.segments, &mut self.cells, evaluator)
    }

    /// Merges the whole tile into the one group of an overlap, without decoding it.
    fn merge_from_index(&mut self, tile: CurrentTile<'_>, overlap: Overlap) -> Result<()> {
        let rows = tile.region().points();
        tile.selection(overlap).for_each_cell(tile.region(), |classes| {
            let key = GroupKey { selection: overlap.selection, classes };
            self.groups.merge(tile.scan, key, rows, |_, measure| {
                let known = tile.known_moments(measure, Points::All, rows);
                known.ok_or_else(|| internal!("the index cannot answer for {measure:?}"))
            })
        })
    }

    /// Merges each cell of an overlap into its group. The first of them is `next_cell`.
    fn merge_cells(
        &mut self,
        tile: CurrentTile<'_>,
        overlap: Overlap,
        next_cell: &mut usize,
    ) -> Result<()> {
        let (cells, points) = (&self.cells, tile.plan.points_of(&[overlap]));
        tile.selection(overlap).for_each_cell(tile.region(), |classes| {
            let (cell, rows) = (*next_cell, cells.rows[*next_cell]);
            *next_cell += 1;
            // A group exists only once a point has passed the filters.
            if rows == 0 {
                return Ok(());
            }
            let key = GroupKey { selection: overlap.selection, classes };
            self.groups.merge(tile.scan, key, rows, |at, measure| {
                match tile.known_moments(measure, points, rows) {
                    Some(moments) => Ok(moments),
                    None => cells.measures[at].moments(measure, tile, cell),
                }
            })
        })
    }
}

/// The tile whose turn it is, with its scan and its plan.
#[derive(Clone, Copy)]
pub(crate) struct CurrentTile<'a> {
    scan: &'a Scan,
    inputs: &'a Inputs<'a>,
    plan: &'a TilePlan,
}

impl<'a> CurrentTile<'a> {
    fn region(self) -> &'a Region {
        self.inputs.tiles.region
    }

    fn field(self, slot: usize) -> Result<&'a Tile> {
        self.inputs.tiles.get(slot)
    }

    fn selection(self, overlap: Overlap) -> &'a GridSelection {
        &self.scan.selections.list[overlap.selection]
    }

    fn source(self, measure: &CompiledMeasure, points: Points) -> Source {
        self.scan.source(measure, points, |slot| self.scan.entry(slot, self.plan.tile))
    }

    /// The statistics of some points, `rows` in number, if they are known without decoding.
    fn known_moments(
        self,
        measure: &CompiledMeasure,
        points: Points,
        rows: u64,
    ) -> Option<Moments> {
        let summary = |slot: usize| {
            self.scan.entry(slot, self.plan.tile).summary(self.scan.field(slot).step).moments
        };
        match self.source(measure, points) {
            Source::RowCount => Some(Moments::counting(rows)),
            Source::Summary(slot) => Some(summary(slot)),
            Source::Summaries => measure.algebra.as_ref().map(|algebra| {
                let inputs: Vec<_> = algebra.slots.iter().copied().map(summary).collect();
                algebra.moments(&measure.formula, &self.scan.program, &inputs, &[])
            }),
            Source::Nothing => Some(Moments::default()),
            Source::Decoded => None,
        }
    }
}
