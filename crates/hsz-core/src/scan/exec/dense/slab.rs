//! A box of groups, with all that has been found of them so far.

use super::firsts::Firsts;
use super::folding::{FoldedRun, Folder, slice_of};
use super::layout::Layouts;
use super::operands::{DenseTile, Skipped};
use super::sums::Summer;
use super::table::SumTable;
use super::values::Values;
use crate::error::{Result, internal};
use crate::expr::aggregate::Reduction;
use crate::expr::evaluate::{Evaluator, Inputs};
use crate::scan::plan::Scan;
use crate::scan::plan::dense::CompiledAggregate;
use crate::scan::plan::dense::storage::{SlabContents, Storage, Terms};
use crate::scan::plan::tile_plan::TilePlan;
use crate::simd::buffer::Buffer;
use std::ops::Range;
use std::sync::Arc;

/// The most groups of a batch: DataFusion's default, so that it has none to cut.
const BATCH_GROUPS: u64 = 8192;
/// About the most values in a batch of distributions.
const BATCH_VALUES: u64 = 1 << 18;

/// Which of the tiles that reach a slab its worker is given.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Coverage {
    /// All of them, so that the results are final.
    Whole,
    /// Perhaps not all.
    Partial,
}

/// What is kept for one aggregate.
#[derive(Debug)]
pub(super) enum Table {
    Sums(Terms, Box<SumTable>),
    Firsts(Firsts),
    Values(Values),
}

/// The sizes of the groups of a batch, which the next batch mostly has too.
#[derive(Debug, Default)]
pub(super) struct BatchSizes {
    of_classes: Vec<Vec<f64>>,
    of_groups: Vec<f64>,
}

impl BatchSizes {
    /// The products of one size from each axis, with the last axis fastest.
    pub(super) fn products_of(&mut self, of_classes: Vec<Vec<f64>>) -> &[f64] {
        if of_classes != self.of_classes {
            self.of_groups = vec![1.0];
            for sizes in of_classes.iter().rev() {
                let inner = std::mem::take(&mut self.of_groups);
                self.of_groups.reserve_exact(sizes.len() * inner.len());
                for &size in sizes {
                    self.of_groups.extend(inner.iter().map(|product| product * size));
                }
            }
            self.of_classes = of_classes;
        }
        &self.of_groups
    }
}

/// The groups that a [`Worker`](crate::Worker) adds the tiles of dense scans to.
///
/// Open it, sweep the tiles of each of its files, and then take its batches.
#[derive(Debug, Default)]
pub struct Slab {
    pub(super) classes: Vec<Range<u32>>,
    scans: Vec<Arc<Scan>>,
    /// The place among those of the scan whose tiles are coming.
    current: usize,
    /// The number of points in each group that meet the scan's conditions. It is empty if
    /// `class_sizes` gives that number.
    pub(super) rows: SumTable,
    /// The number of indices in each class of each axis. A group's size is a product of those, if
    /// one file gives all points and none is filtered out.
    pub(super) class_sizes: Option<Vec<Vec<f64>>>,
    pub(super) tables: Vec<Table>,
    /// The number of groups that have been given out, and the most in one batch.
    pub(super) given: u64,
    pub(super) batch_groups: u64,
    pub(super) batch_sizes: BatchSizes,

    layouts: Layouts,
    summer: Summer,
    folder: Folder,
    dropped: Skipped,
    skipped: Skipped,
    floats: Buffer,
}

impl Slab {
    /// Begins a box of empty groups. `scans` are those of the files that have points in it.
    pub fn open(
        &mut self,
        classes: &[Range<u32>],
        scans: Vec<Arc<Scan>>,
        coverage: Coverage,
    ) -> Result<()> {
        let borrowed: Vec<&Scan> = scans.iter().map(Arc::as_ref).collect();
        let contents = SlabContents { classes, scans: &borrowed };
        let groups = contents.groups() as usize;
        self.class_sizes = match borrowed[..] {
            [only] if coverage == Coverage::Whole && only.filters.is_empty() => {
                Some(contents.class_sizes(only))
            }
            _ => None,
        };
        self.rows.reset(Terms::default(), self.class_sizes.is_none(), contents);

        // Tables of sums keep their memory. The others are dropped before their successors come.
        let reusable = |table| if let Table::Sums(_, sums) = table { Some(sums) } else { None };
        let mut spare = self.tables.drain(..).filter_map(reusable).collect::<Vec<_>>().into_iter();
        self.batch_groups = BATCH_GROUPS;
        for (at, aggregate) in contents.aggregates()?.iter().enumerate() {
            self.tables.push(match contents.storage(aggregate) {
                Storage::Sums(terms) => {
                    let mut sums = spare.next().unwrap_or_default();
                    sums.reset(terms, contents.is_counted(at), contents);
                    Table::Sums(terms, sums)
                }
                Storage::First { payloads } => Table::Firsts(Firsts::new(groups, payloads)),
                storage => {
                    if coverage == Coverage::Partial {
                        let most = BATCH_VALUES / contents.largest_group().max(1);
                        self.batch_groups = most.clamp(1, BATCH_GROUPS);
                    }
                    Table::Values(Values::new(storage, groups))
                }
            });
        }
        (self.classes, self.scans, self.current, self.given) = (classes.to_vec(), scans, 0, 0);
        Ok(())
    }

    /// Adds one tile to the groups.
    pub(crate) fn add(
        &mut self,
        scan: &Scan,
        inputs: &Inputs<'_>,
        plan: &TilePlan,
        evaluator: &mut Evaluator,
    ) -> Result<()> {
        // Files come in their order, so the search mostly ends where it begins.
        let mut order = (self.current..self.scans.len()).chain(0..self.current);
        self.current =
            (order.find(|&at| std::ptr::eq(&*self.scans[at], scan))).ok_or_else(|| {
                internal!("a tile is added to a slab that was not opened for its scan")
            })?;
        if let Some(axis) = scan.folded_axis(plan) {
            return self.add_folded(scan, inputs, plan.tile, axis);
        }
        let lines =
            self.layouts.place(&scan.selections.list[0], inputs.tiles.region, &self.classes)?;
        let tile = &mut DenseTile { scan, inputs, evaluator, number: plan.tile, lines };

        self.dropped.reset(None);
        for &at in &plan.undecided_filters {
            tile.apply(&scan.filters[at], &mut self.dropped)?;
        }
        self.summer.count(tile, &self.dropped, &mut self.rows);

        for (aggregate, table) in scan.aggregates().iter().zip(&mut self.tables) {
            let CompiledAggregate { reduction, operands, filters } = aggregate;
            let Some(undecided) = scan.undecided(filters, plan.tile) else { continue };
            if let (Reduction::Moments(_), [only]) = (reduction, &operands[..])
                && tile.evaluator.is_all_null(only, &tile.points())
            {
                continue;
            }
            let skipped = &mut self.skipped;
            skipped.reset(self.dropped.get());
            undecided.into_iter().try_for_each(|filter| tile.apply(filter, skipped))?;
            match (table, reduction, aggregate.counted_field()) {
                (Table::Sums(_, sums), Reduction::Count, _) => {
                    self.summer.count(tile, skipped, sums)
                }
                (Table::Sums(_, sums), _, Some(slot)) => {
                    if scan.entry(slot, plan.tile).missing > 0 {
                        skipped.add(inputs.tiles.get(slot)?.missing());
                    }
                    self.summer.count(tile, skipped, sums);
                }
                (Table::Sums(terms, sums), ..) => {
                    self.summer.add(tile, operands, *terms, skipped, sums)?
                }
                (Table::Firsts(firsts), Reduction::First { ranking, .. }, _) => {
                    firsts.add(
                        tile,
                        self.current,
                        ranking,
                        operands,
                        skipped.get(),
                        &mut self.floats,
                    )?;
                }
                (Table::Values(values), Reduction::Distribution(_), _) => {
                    values.add(tile, &operands[0], skipped, &mut self.floats)?;
                }
                _ => return Err(internal!("a slab has the wrong table for {reduction:?}")),
            }
        }
        Ok(())
    }

    /// Adds a tile that holds only its residuals, one run of an axis at a time.
    fn add_folded(
        &mut self,
        scan: &Scan,
        inputs: &Inputs<'_>,
        tile: u64,
        axis: usize,
    ) -> Result<()> {
        let (selection, region) = (&scan.selections.list[0], inputs.tiles.region);
        let runs = selection.within(axis, &region.range(axis));
        for (run, indices) in runs.iter().zip(selection.local(axis, region)) {
            if !self.classes[axis].contains(&run.class) {
                continue;
            }
            let slice = slice_of(region, axis, indices.start);
            let lines = self.layouts.place(selection, &slice, &self.classes)?;
            let run = &FoldedRun { scan, inputs, tile, axis, indices, lines };
            run.count(&mut self.rows);
            for (aggregate, table) in scan.aggregates().iter().zip(&mut self.tables) {
                let Table::Sums(terms, sums) = table else {
                    return Err(internal!("{:?} is folded", aggregate.reduction));
                };
                self.folder.add(run, &aggregate.operands, *terms, sums)?;
            }
        }
        Ok(())
    }
}
