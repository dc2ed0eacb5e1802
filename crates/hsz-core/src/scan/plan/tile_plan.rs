//! What a scan has to do with a tile, judged from the index alone: prune it, take its summary,
//! or decode it, and how far.

use super::{Goal, Scan};
use crate::expr::program::Formula;
use crate::expr::quantity::Test;
use crate::format::index::Entry;
use crate::grid::region::Region;
use crate::grid::selection::Cut;
use crate::stage::Stage;
use crate::stats::needs::Needs;
use crate::stencil::halo::Face;

/// What a tile of one field is decoded for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Demand {
    /// Its values, as floats.
    pub values: bool,
    /// A condition on its values.
    pub test: bool,
    /// Statistics of its values.
    pub statistics: bool,
    pub stencil: bool,
}

/// Where a measure of a region's part of a tile comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Source {
    /// The summary of this slot.
    Summary(usize),
    /// It is a count, and no value is missing.
    RowCount,
    Decoded,
}

/// The plan on one tile.
#[derive(Debug, Default)]
pub(crate) struct TilePlan {
    pub tile: u64,
    /// The regions that reach into it. There are none where it is pruned.
    pub touched: Vec<(usize, Cut)>,
    /// The conditions that some of its points may fail.
    pub open: Vec<usize>,
    /// By slot; `None` where that field is not decoded.
    pub stages: Vec<Option<Stage>>,
    pub demands: Vec<Demand>,
    /// The faces that it needs of its neighbours.
    pub faces: Vec<Face>,
}

impl TilePlan {
    /// The stage that a plan shows. Columns that are merely read decide it only when alone.
    fn shown_stage(&self) -> Option<Stage> {
        let slots = || self.demands.iter().zip(&self.stages);
        let computed = slots()
            .filter(|(demand, _)| demand.statistics || demand.stencil)
            .map(|(_, stage)| *stage);
        let read = || {
            slots().map(|(demand, stage)| if demand.values { Some(Stage::Float) } else { *stage })
        };
        computed.max().or_else(|| read().max()).flatten()
    }
}

impl Scan {
    /// The stage that is planned for tiles that have to be decoded.
    pub fn stage(&self) -> Stage {
        let mut plain = TilePlan { touched: vec![(0, Cut::Whole)], ..TilePlan::default() };
        if matches!(self.goal, Goal::Measures(_)) {
            plain.open = (0..self.conditions.len()).collect();
        }
        if self.uses_summaries() {
            plain.touched[0].1 = Cut::Box;
        }
        let entry = Entry::default();
        self.choose_stages(&mut plain, |_| &entry);
        plain.shown_stage().or(self.options.stage).unwrap_or(Stage::Quantized)
    }

    fn uses_summaries(&self) -> bool {
        self.options.summaries && self.options.stage.is_none()
    }

    pub(crate) fn entry(&self, slot: usize, tile: u64) -> &Entry {
        self.metadata.entry(self.program.slots[slot].field, tile)
    }

    /// Judges a tile, and says whether it has any point to give.
    pub(crate) fn plan_tile(&self, tile: u64, region: &Region, plan: &mut TilePlan) -> bool {
        plan.tile = tile;
        plan.touched.clear();
        plan.open.clear();
        for (at, (formula, test)) in self.conditions.iter().enumerate() {
            let passes = match formula {
                Formula::Field(slot) => {
                    passes(*test, self.entry(*slot, tile), self.field(*slot).step)
                }
                _ => None,
            };
            match passes {
                Some(false) => return false,
                Some(true) if self.uses_summaries() => {}
                _ if matches!(self.goal, Goal::Rows(_)) => {}
                _ => plan.open.push(at),
            }
        }
        let cuts = self
            .selections
            .iter()
            .enumerate()
            .filter_map(|(at, runs)| Some((at, runs.cut(region)?)));
        plan.touched.extend(cuts);
        if plan.touched.is_empty() {
            return false;
        }
        self.choose_stages(plan, |slot| self.entry(slot, tile));
        self.borrowed_faces(region, &mut plan.faces);
        // Exact values have no integers to lend.
        for face in
            plan.faces.iter().filter(|face| self.entry(face.slot, face.tile).exact.is_some())
        {
            plan.stages[face.slot] = Some(Stage::Float);
        }
        true
    }

    /// The greatest sum of differences of a field's codes, in a tile and across its borders.
    pub(crate) fn reach(&self, slot: usize, plan: &TilePlan) -> u64 {
        let lenders = plan.faces.iter().filter(|face| face.slot == slot).map(|face| face.tile);
        let entries = lenders
            .chain([plan.tile])
            .map(|tile| self.entry(slot, tile))
            .filter(|entry| entry.coded > 0);
        let spans = entries.map(|entry| (entry.base, entry.base + entry.range as i64));
        let (least, greatest) =
            spans.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or_default();
        greatest.abs_diff(least) * self.program.slots[slot].headroom
    }

    pub(crate) fn source<'a>(
        &self,
        (formula, needs): &(Formula, Needs),
        (cut, filtered): (Cut, bool),
        entry: impl Fn(usize) -> &'a Entry,
    ) -> Source {
        let Formula::Field(slot) = *formula else { return Source::Decoded };
        let only_count = *needs == Needs::default();
        if only_count && entry(slot).missing == 0 {
            Source::RowCount
        } else if cut == Cut::Whole && !filtered && (only_count || self.uses_summaries()) {
            Source::Summary(slot)
        } else {
            Source::Decoded
        }
    }

    fn choose_stages<'a>(&self, plan: &mut TilePlan, entry: impl Fn(usize) -> &'a Entry) {
        let TilePlan { touched, open, demands, stages, .. } = plan;
        demands.clear();
        demands.extend(
            self.program
                .slots
                .iter()
                .map(|slot| Demand { stencil: slot.axes != 0, ..Demand::default() }),
        );
        let cut = if touched.iter().all(|(_, cut)| *cut == Cut::Whole) {
            Cut::Whole
        } else {
            Cut::Irregular
        };
        for (formula, _) in open.iter().map(|&at| &self.conditions[at]) {
            match formula {
                Formula::Field(slot) => demands[*slot].test = true,
                _ => formula.for_each_field(&mut |slot| demands[slot].values = true),
            }
        }
        for measure in self.measures() {
            match (&measure.0, self.source(measure, (cut, !open.is_empty()), &entry)) {
                (Formula::Field(slot), source) => {
                    demands[*slot].statistics |= source == Source::Decoded
                }
                (formula, _) => formula.for_each_field(&mut |slot| demands[slot].values = true),
            }
        }
        if let Goal::Rows(columns) = &self.goal {
            columns
                .iter()
                .for_each(|column| column.for_each_field(&mut |slot| demands[slot].values = true));
        }
        stages.clear();
        stages.extend(demands.iter().enumerate().map(|(slot, &demand)| {
            (demand != Demand::default())
                .then(|| self.stage_of(slot, demand, (cut, !open.is_empty()), entry(slot)))
        }));
    }

    /// The stage of a tile that only lends its faces to its neighbours.
    pub(crate) fn halo_stage(&self, slot: usize, tile: u64) -> Stage {
        let demand = Demand { stencil: true, ..Demand::default() };
        self.stage_of(slot, demand, (Cut::Whole, false), self.entry(slot, tile))
    }

    /// The stage that is asked for, or the first deeper one that can serve this tile.
    fn stage_of(
        &self,
        slot: usize,
        demand: Demand,
        (cut, filtered): (Cut, bool),
        entry: &Entry,
    ) -> Stage {
        let needs = if demand.statistics { self.needs(slot) } else { Needs::default() };
        let wanted = self.options.stage.unwrap_or_else(|| cheapest(demand, cut, needs));
        let reads_values = demand.values || demand.test;
        let first = if entry.exact.is_some() {
            Stage::Float
        } else if (demand.statistics && (filtered || needs.extremes || entry.missing > 0))
            || (reads_values && !demand.stencil)
        {
            Stage::Quantized
        } else if cut != Cut::Whole {
            // A block's mean says nothing of a part of the block.
            Stage::Decorrelated
        } else {
            Stage::Metadata
        };
        wanted.max(first)
    }
}

/// The fastest exact stage, by the benchmarks in `docs/benchmarks.md`. For every codec, rank and
/// width, only the closed form of a whole tile's sum beats recorrelating the tile.
fn cheapest(demand: Demand, cut: Cut, needs: Needs) -> Stage {
    let only_sum = !demand.stencil && cut == Cut::Whole && !needs.variance;
    if only_sum { Stage::Decorrelated } else { Stage::Quantized }
}

/// Whether all points of a tile pass a test, or none; `None` where the summary cannot tell.
fn passes(test: Test, entry: &Entry, step: f64) -> Option<bool> {
    let moments = entry.summary(step).moments;
    let (none, all) = match (test, moments.min().zip(moments.max())) {
        (Test::IsNull, extremes) => (entry.missing == 0, extremes.is_none()),
        (Test::Within { .. }, None) => (true, false),
        (Test::Within { low, high }, Some((min, max))) => (
            !(low <= max && min <= high && low <= high),
            low <= min && max <= high && entry.missing == 0,
        ),
    };
    (none || all).then_some(all)
}
