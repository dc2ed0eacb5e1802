//! Reducing a tile to the statistics of its groups.

use crate::codec::predictor::Predictor;
use crate::error::{Result, internal};
use crate::expr::evaluate::{Evaluator, Inputs};
use crate::expr::filter::drop_failures;
use crate::expr::program::Formula;
use crate::grid::region::Region;
use crate::grid::segments::Segments;
use crate::grid::selection::Cut;
use crate::grid::shape::Shape;
use crate::limits::MAX_AXES;
use crate::scan::output::Partials;
use crate::scan::plan::Scan;
use crate::scan::plan::tile_plan::{Source, TilePlan};
use crate::simd::buffer::Buffer;
use crate::simd::dispatch::vectorized;
use crate::simd::elementwise::{blank, marked, union};
use crate::simd::lane::{Lane, with_lane};
use crate::stage::Stage;
use crate::stats::boxes::{MAX_RANGE, accumulate_boxes};
use crate::stats::float::FloatAccumulator;
use crate::stats::integer::IntegerAccumulator;
use crate::stats::moments::Moments;
use crate::stats::needs::Needs;
use crate::tile::decode::Tile;
use rustc_hash::FxHashMap;
use std::ops::Range;

/// Points that are evaluated at once: as floats, they about fill the first-level cache. Stencils
/// that are accumulated as they are summed hold no floats, and take twice as many.
const CHUNK: usize = 4096;
/// Groups that are held before they are given out.
const GROUPS: usize = 8192;
/// From this many boxes in a tile on, running column sums are the quicker way.
const MANY_BOXES: usize = 4;

/// The statistics of one measure in each cell of a tile. Just one list is in use.
#[derive(Debug, Default)]
struct Cells {
    integers: Vec<IntegerAccumulator>,
    floats: Vec<FloatAccumulator>,
}

/// The lists of the regions whose part of a tile is decoded. Their cells are numbered in a row.
#[derive(Debug, Default)]
struct SegmentLists {
    lists: Vec<Segments>,
    used: usize,
}

impl SegmentLists {
    fn has_long_runs(&self) -> bool {
        matches!(&self.lists[..self.used], [only] if only.has_long_runs())
    }

    #[inline(always)]
    fn for_each(&self, range: &Range<usize>, mut visit: impl FnMut(usize, Range<usize>)) {
        let mut first = 0;
        for segments in &self.lists[..self.used] {
            segments.for_each(
                range,
                #[inline(always)]
                |cell, part| visit(first + cell, part),
            );
            first += segments.cells;
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Aggregator {
    partials: Partials,
    /// The place of each region's classes in `partials`.
    groups: FxHashMap<(usize, [u32; MAX_AXES]), usize>,
    /// The regions that the index cannot answer for.
    open: Vec<(usize, Cut)>,
    lists: SegmentLists,
    rows: Vec<u64>,
    /// By measure.
    cells: Vec<Cells>,
    dropped: Vec<u8>,
    skipped: Vec<u8>,
    spare: Buffer,
}

impl Aggregator {
    pub(crate) fn is_full(&self) -> bool {
        self.groups.len() >= GROUPS
    }

    /// Gives out the groups that are held, if any.
    pub(crate) fn take(&mut self) -> Option<Partials> {
        self.groups.clear();
        Some(std::mem::take(&mut self.partials)).filter(|partials| !partials.rows.is_empty())
    }

    pub(crate) fn add(
        &mut self,
        inputs: Inputs<'_>,
        plan: &TilePlan,
        evaluator: &mut Evaluator,
    ) -> Result<()> {
        let Inputs { scan, region, .. } = inputs;
        let (filtered, entry) = (!plan.open.is_empty(), |slot| scan.entry(slot, plan.tile));
        let known =
            |measure| scan.source(measure, (Cut::Whole, filtered), entry) != Source::Decoded;
        let whole_is_known = !filtered && scan.measures().iter().all(known);
        let settled = |&(_, cut): &(usize, Cut)| cut == Cut::Whole && whole_is_known;
        self.open.clear();
        self.open.extend(plan.touched.iter().filter(|touched| !settled(touched)));
        self.cells.resize_with(scan.measures().len(), Cells::default);
        if !self.open.is_empty() && !self.reduce_boxes(inputs, plan)? {
            self.reduce(inputs, plan, evaluator)?;
        }
        let mut cell = 0;
        for touched @ &(at, cut) in &plan.touched {
            scan.selections[at].for_each_cell(region, |classes| {
                let own = cell;
                let rows = if settled(touched) { region.points() } else { self.rows[own] };
                cell += usize::from(!settled(touched));
                if rows == 0 {
                    return;
                }
                let group = self.group(scan, (at, classes));
                self.partials.rows[group] += rows;
                for ((measure, cells), all) in
                    scan.measures().iter().zip(&self.cells).zip(&mut self.partials.measures)
                {
                    all[group].merge(&match (
                        scan.source(measure, (cut, filtered), entry),
                        &measure.0,
                    ) {
                        (Source::RowCount, _) => Moments::counting(rows),
                        (Source::Summary(slot), _) => {
                            entry(slot).summary(scan.field(slot).step).moments
                        }
                        (_, &Formula::Field(slot)) if cells.floats.is_empty() => {
                            Moments::of_integers(
                                &cells.integers[own],
                                entry(slot).base,
                                scan.field(slot).step,
                            )
                        }
                        _ => Moments::of_floats(&cells.floats[own]),
                    });
                }
            });
        }
        Ok(())
    }

    fn group(&mut self, scan: &Scan, key: (usize, [u32; MAX_AXES])) -> usize {
        let Partials { regions, classes, rows, measures } = &mut self.partials;
        *self.groups.entry(key).or_insert_with(|| {
            classes.resize(scan.bounds.shape().len(), Vec::new());
            measures.resize(scan.measures().len(), Vec::new());
            regions.push(key.0 as u32);
            classes.iter_mut().zip(key.1).for_each(|(classes, class)| classes.push(class));
            measures.iter_mut().for_each(|moments| moments.push(Moments::default()));
            rows.push(0);
            rows.len() - 1
        })
    }

    /// Sizes the cells of each measure that some region needs decoded, and empties the others.
    fn reset(&mut self, inputs: Inputs<'_>, plan: &TilePlan, count: usize) {
        let (scan, filtered) = (inputs.scan, !plan.open.is_empty());
        let cut = if self.open.iter().all(|(_, cut)| *cut == Cut::Whole) {
            Cut::Whole
        } else {
            Cut::Irregular
        };
        self.rows.clear();
        self.rows.resize(count, 0);
        for (measure, cells) in scan.measures().iter().zip(&mut self.cells) {
            cells.integers.clear();
            cells.floats.clear();
            match measure.0 {
                _ if scan.source(measure, (cut, filtered), |slot| scan.entry(slot, plan.tile))
                    != Source::Decoded => {}
                Formula::Field(slot) if plan.stages[slot] != Some(Stage::Float) => {
                    cells.integers.resize(count, IntegerAccumulator::default())
                }
                _ => cells.floats.resize(count, FloatAccumulator::default()),
            }
        }
    }

    /// Reduces many boxes at once, where the measures allow it.
    fn reduce_boxes(&mut self, inputs: Inputs<'_>, plan: &TilePlan) -> Result<bool> {
        let Inputs { scan, region, .. } = inputs;
        let suits = |(formula, needs): &(Formula, Needs)| match *formula {
            Formula::Field(slot) => {
                let on_integers = plan.stages[slot].is_none_or(|stage| stage == Stage::Quantized);
                on_integers && !needs.extremes && scan.entry(slot, plan.tile).range <= MAX_RANGE
            }
            _ => false,
        };
        let all_boxes = self.open.len() >= MANY_BOXES
            && self.open.iter().all(|(_, cut)| *cut != Cut::Irregular);
        if !(all_boxes && plan.open.is_empty() && scan.measures().iter().all(suits)) {
            return Ok(false);
        }
        let part = |&(at, _): &(usize, Cut)| {
            let along = |(axis, start): (usize, &u64)| {
                let local = scan.selections[at].local(axis, region).next()?;
                Some(start + local.start as u64..start + local.end as u64)
            };
            let part = Region::from_ranges(region.start().iter().enumerate().map_while(along));
            if part.shape().len() < region.shape().len() {
                return Err(internal!("box {at} is listed for {region:?}, which it misses"));
            }
            Ok(part)
        };
        let parts: Vec<Region> = self.open.iter().map(part).collect::<Result<_>>()?;
        self.reset(inputs, plan, parts.len());
        self.rows.iter_mut().zip(&parts).for_each(|(rows, part)| *rows = part.points());
        for ((formula, _), cells) in scan.measures().iter().zip(&mut self.cells) {
            if !cells.integers.is_empty() {
                let tile = own_tile(inputs, formula)?;
                with_lane!(tile.width, |L| accumulate_boxes(
                    tile.integers::<L>()?,
                    tile.missing(),
                    region,
                    &parts,
                    &mut cells.integers
                ));
            }
        }
        Ok(true)
    }

    fn reduce(
        &mut self,
        inputs: Inputs<'_>,
        plan: &TilePlan,
        evaluator: &mut Evaluator,
    ) -> Result<()> {
        let Inputs { scan, region, .. } = inputs;
        let SegmentLists { lists, used } = &mut self.lists;
        *used = self.open.len();
        lists.resize_with(lists.len().max(*used), Segments::default);
        lists
            .iter_mut()
            .zip(&self.open)
            .for_each(|(segments, &(at, _))| segments.fill(&scan.selections[at], region));
        let count = lists[..*used].iter().map(|segments| segments.cells).sum();
        self.reset(inputs, plan, count);
        let is_whole = self.open.iter().all(|(_, cut)| *cut == Cut::Whole);
        let is_early = |formula: &Formula| match *formula {
            Formula::Field(slot) => plan.stages[slot] < Some(Stage::Quantized),
            _ => false,
        };
        for ((formula, needs), cells) in scan.measures().iter().zip(&mut self.cells) {
            if let Formula::Field(slot) = formula
                && is_early(formula)
                && !cells.integers.is_empty()
            {
                let tile = inputs.tile(*slot)?;
                let early = Early { tile, needs: *needs, lists: &self.lists, is_whole };
                with_lane!(tile.width, |L| early.accumulate::<L>(
                    plan.stages[*slot],
                    &mut cells.integers,
                    &mut self.spare
                ))?;
            }
        }
        let shape = Shape::of(region);
        let in_chunks =
            !plan.open.is_empty() || self.cells.iter().any(|cells| !cells.floats.is_empty());
        let (len, row) = (shape.len(), shape.dims().x);
        let are_stencils =
            scan.measures().iter().all(|(formula, _)| formula.as_stencil().is_some());
        let most = if are_stencils && self.lists.has_long_runs() { 2 * CHUNK } else { CHUNK };
        let chunk = if !in_chunks {
            len
        } else if row < most {
            most / row * row
        } else {
            most
        };
        for range in (0..len).step_by(chunk).map(|start| start..len.min(start + chunk)) {
            if !self.lists.lists[..self.lists.used].iter().any(|segments| segments.touches(&range))
            {
                continue;
            }
            self.dropped.clear();
            for (formula, test) in plan.open.iter().map(|&at| &scan.conditions[at]) {
                self.dropped.resize(range.len(), 0);
                drop_failures(inputs, (formula, *test), &range, evaluator, &mut self.dropped)?;
            }
            let (rows, dropped) = (&mut self.rows, &self.dropped);
            vectorized!(|_| self.lists.for_each(
                &range,
                #[inline(always)]
                |cell, part| {
                    rows[cell] += part.len() as u64 - dropped.get(part).map_or(0, marked);
                }
            ));
            for (at, (formula, needs)) in
                scan.measures().iter().enumerate().filter(|(_, m)| !is_early(&m.0))
            {
                self.measure(inputs, (at, formula, *needs), &range, evaluator)?;
            }
        }
        Ok(())
    }

    /// Adds one chunk to the cells of one measure, from integers or from floats.
    fn measure(
        &mut self,
        inputs: Inputs<'_>,
        (at, formula, needs): (usize, &Formula, Needs),
        range: &Range<usize>,
        evaluator: &mut Evaluator,
    ) -> Result<()> {
        let (Cells { integers, floats }, lists) = (&mut self.cells[at], &self.lists);
        if let Some((stencil, finish)) = formula.as_stencil().filter(|_| lists.has_long_runs()) {
            let sum = evaluator.stencil(inputs, stencil, range, &self.dropped)?;
            lists.for_each(range, |cell, part| {
                sum.accumulate(part, (finish, needs), &mut floats[cell])
            });
        } else if !floats.is_empty() {
            let values = self.spare.get_mut(range.len());
            evaluator.evaluate(inputs, formula, range, values)?;
            vectorized!(|simd| {
                blank(values, &self.dropped);
                lists.for_each(
                    range,
                    #[inline(always)]
                    |cell, part| floats[cell].add(simd, &values[part], needs),
                );
            });
        } else if !integers.is_empty() {
            let tile = own_tile(inputs, formula)?;
            let skip = match tile.missing().map(|missing| &missing[range.clone()]) {
                None => &self.dropped,
                Some(missing) if self.dropped.is_empty() => missing,
                Some(missing) => {
                    self.skipped.clone_from(&self.dropped);
                    union(&mut self.skipped, missing);
                    &self.skipped
                }
            };
            with_lane!(tile.width, |L| {
                let values = &tile.integers::<L>()?[range.clone()];
                vectorized!(|simd| lists.for_each(
                    range,
                    #[inline(always)]
                    |cell, part| match skip.get(part.clone()) {
                        Some(skip) => integers[cell].add_except(simd, &values[part], skip, needs),
                        None => integers[cell].add(simd, &values[part], needs),
                    }
                ));
            });
        }
        Ok(())
    }
}

/// The tile of a formula that is a plain field.
fn own_tile<'a>(inputs: Inputs<'a>, formula: &Formula) -> Result<&'a Tile> {
    match formula {
        Formula::Field(slot) => inputs.tile(*slot),
        _ => Err(internal!("{formula:?} is summed in integers")),
    }
}

/// Statistics from the stages before the integers.
struct Early<'a> {
    tile: &'a Tile,
    needs: Needs,
    lists: &'a SegmentLists,
    is_whole: bool,
}

impl Early<'_> {
    fn accumulate<L: Lane>(
        &self,
        stage: Option<Stage>,
        cells: &mut [IntegerAccumulator],
        spare: &mut Buffer,
    ) -> Result<()> {
        let Self { tile, needs, lists, is_whole } = *self;
        let closed = match tile.predictor {
            Predictor::BlockMean(blocks) if stage == Some(Stage::Metadata) => {
                Some(IntegerAccumulator {
                    count: tile.shape.len() as u64,
                    sum: blocks.sum_of_means(tile.means::<L>()),
                    ..IntegerAccumulator::default()
                })
            }
            predictor if is_whole => predictor.closed_sums::<L>(tile.decorrelated()?, needs, spare),
            _ => None,
        };
        match closed {
            Some(accumulator) => cells.fill(accumulator),
            None => {
                vectorized!(|simd| tile.stream_rows::<_, L>(
                    simd,
                    spare,
                    #[inline(always)]
                    |offset, row| {
                        lists.for_each(
                            &(offset..offset + row.len()),
                            #[inline(always)]
                            |cell, part| cells[cell].add(simd, &row[part], needs),
                        );
                    }
                ))?;
            }
        }
        Ok(())
    }
}
