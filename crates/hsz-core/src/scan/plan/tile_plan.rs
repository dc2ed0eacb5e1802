//! What a scan has to do with a tile, judged from the index alone: prune it, take its summary,
//! or decode it, and how far.

use super::algebra::Algebra;
use super::sweep::TileKey;
use super::{CompiledMeasure, Goal, Scan};
use crate::expr::filter::Filter;
use crate::expr::graph::bounds::Bounds;
use crate::expr::lookup::Lookup;
use crate::expr::program::{Formula, Program, Slot};
use crate::expr::quantity::Test;
use crate::format::index::Entry;
use crate::grid::region::Region;
use crate::grid::selection::Cut;
use crate::stage::Stage;
use crate::stats::needs::Needs;
use crate::stencil::domain::Face;

/// A number that no tile has.
const NO_TILE: u64 = u64::MAX;

/// What a tile of one field is decoded for. Any of these can hold at once.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Demand {
    /// Its values are read as floats.
    pub values: bool,
    /// Its integers are read one by one, by a filter or into the groups of a dense scan.
    pub integers: bool,
    /// Statistics are taken of its values.
    pub statistics: bool,
    /// A stencil takes its differences.
    pub stencil: bool,
}

/// Where the statistics of a measure come from, for some points of a tile.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Source {
    /// The index has them, in the summary of the field in this slot.
    Summary(usize),
    /// They follow from the summaries of the fields that it is a polynomial of.
    Summaries,
    /// It is NULL at every point.
    Nothing,
    /// Only a count is wanted and no value is missing, so it is the number of points.
    RowCount,
    /// The tile has to be decoded.
    Decoded,
}

/// Which points of a tile a computation takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Points {
    /// All of them, as one group.
    All,
    /// Some of them, or all in several groups. They are known from their indices alone.
    Selected,
    /// Those that pass a filter, which is not known until they are decoded.
    Filtered,
}

/// A selection that reaches into a tile.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Overlap {
    /// Its place among the scan's selections.
    pub selection: usize,
    pub cut: Cut,
}

impl Demand {
    /// Notes what the fields of a formula are decoded for, if it is read at every point.
    fn note_read(demands: &mut [Self], program: &Program, formula: &Formula) {
        match formula {
            Formula::Field(slot) => demands[*slot].integers = true,
            formula => formula.for_each_field(program, &mut |slot| demands[slot].values = true),
        }
    }
}

/// What is to be done with one tile.
#[derive(Debug, Default)]
pub(crate) struct TilePlan {
    pub tile: u64,
    pub overlaps: Vec<Overlap>,
    /// The places of the filters that the index could not decide for all points at once.
    pub undecided_filters: Vec<usize>,
    /// The stage of each slot. It is `None` where that field is not decoded.
    pub stages: Vec<Option<Stage>>,
    /// What each slot is decoded for.
    pub demands: Vec<Demand>,
    /// The faces that it needs of its neighbours.
    pub faces: Vec<Face>,
    /// The tiles that its boxes are gathered from, its own among them. Each comes once.
    pub gathered: Vec<TileKey>,
}

impl TilePlan {
    /// The points that some of its overlaps take together.
    pub(crate) fn points_of(&self, overlaps: &[Overlap]) -> Points {
        if !self.undecided_filters.is_empty() {
            Points::Filtered
        } else if overlaps.iter().all(|overlap| overlap.cut == Cut::Whole) {
            Points::All
        } else {
            Points::Selected
        }
    }

    /// The stage that a plan shows. Columns that are merely read decide it only when alone.
    fn shown_stage(&self) -> Option<Stage> {
        let slots = || self.demands.iter().zip(&self.stages);
        let computed = slots().filter(|(demand, _)| demand.statistics || demand.stencil);
        let read = || {
            slots().map(|(demand, stage)| if demand.values { Some(Stage::Float) } else { *stage })
        };
        computed.map(|(_, stage)| *stage).max().or_else(|| read().max()).flatten()
    }
}

impl Scan {
    /// The stage that is planned for tiles that have to be decoded.
    pub fn stage(&self) -> Stage {
        // This plans an imaginary tile without masks or exact values. With summaries on, a tile is
        // decoded only if it is cut, so this one is too.
        let cut = if self.uses_summaries() { Cut::Box } else { Cut::Whole };
        let mut plan = TilePlan {
            tile: NO_TILE,
            overlaps: vec![Overlap { selection: 0, cut }],
            ..TilePlan::default()
        };
        if !matches!(self.goal, Goal::Rows(_)) {
            plan.undecided_filters = (0..self.filters.len()).collect();
        }
        let entry = Entry::default();
        self.choose_stages(&mut plan, |_| &entry);
        plan.shown_stage().or(self.options.stage).unwrap_or(Stage::Quantized)
    }

    fn uses_summaries(&self) -> bool {
        self.options.summaries && self.options.stage.is_none()
    }

    /// Fills `plan` for a tile that lies at `region`. It gives `false` if the tile is pruned, and
    /// the plan then means nothing.
    pub(crate) fn plan_tile(&self, tile: u64, region: &Region, plan: &mut TilePlan) -> bool {
        plan.tile = tile;
        if !self.apply_filters(plan) {
            return false;
        }
        let selections = self.selections.list.iter().enumerate();
        plan.overlaps.clear();
        plan.overlaps.extend(
            selections
                .filter_map(|(at, own)| Some(Overlap { selection: at, cut: own.cut(region)? })),
        );
        if plan.overlaps.is_empty() {
            return false;
        }
        self.choose_stages(plan, |slot| self.entry(slot, tile));
        self.domain().borrowed_faces(&self.program.stencils, region, &mut plan.faces);
        // A neighbour with exact values has no integers to lend, so the borrower takes floats too.
        for face in &plan.faces {
            if self.entry(face.slot, face.tile).exact.is_some() {
                plan.stages[face.slot] = Some(Stage::Float);
            }
        }
        self.list_gathered(region, plan);
        true
    }

    fn list_gathered(&self, region: &Region, plan: &mut TilePlan) {
        let Program { slots, reach, geometry, .. } = &self.program;
        let own = (0..slots.len()).filter(|&slot| slots[slot].is_gathered);
        plan.gathered.clear();
        plan.gathered.extend(own.map(|slot| TileKey { slot, tile: plan.tile }));
        reach.for_each_tile(region, geometry, self.tiling(), |slot, tile| {
            plan.gathered.push(TileKey { slot, tile });
        });
        plan.gathered.sort_unstable();
        plan.gathered.dedup();
    }

    /// Tries each filter on the tile's summaries, and says whether any point may pass them all.
    fn apply_filters(&self, plan: &mut TilePlan) -> bool {
        plan.undecided_filters.clear();
        for (at, filter) in self.filters.iter().enumerate() {
            match self.all_pass(filter, plan.tile) {
                Some(false) => return false,
                Some(true) if self.uses_summaries() => {}
                // The caller filters rows itself.
                _ if matches!(self.goal, Goal::Rows(_)) => {}
                _ => plan.undecided_filters.push(at),
            }
        }
        true
    }

    /// The filters that have to be tried on each point of a tile; `None` if no point can pass all.
    pub(crate) fn undecided<'a>(
        &self,
        filters: &'a [Filter],
        tile: u64,
    ) -> Option<Vec<&'a Filter>> {
        let mut undecided = Vec::new();
        for filter in filters {
            match self.all_pass(filter, tile) {
                Some(false) => return None,
                Some(true) if self.uses_summaries() => {}
                _ => undecided.push(filter),
            }
        }
        Some(undecided)
    }

    /// Whether all points of a tile pass a filter, or none; `None` where only decoding can tell.
    fn all_pass(&self, Filter { formula, test }: &Filter, tile: u64) -> Option<bool> {
        match *formula {
            // The imaginary tile of `stage` has no entry.
            _ if tile == NO_TILE => None,
            Formula::Field(_) | Formula::Computed(_) => {
                // Outside a graph, NaN stands for NULL.
                let own = self.bounds(formula, tile);
                let may_be_null = own.may_be_null || own.may_be_nan;
                passes(*test, Bounds { may_be_null, may_be_nan: false, ..own })
            }
            Formula::Lookup(at) => {
                let values = self.program.lookups[at].within(&self.tiling().region(tile));
                let passing = values.iter().filter(|&&value| test.accepts(value)).count();
                (passing == 0 || passing == values.len()).then_some(passing > 0)
            }
            _ => None,
        }
    }

    /// All values that a formula can have in a tile, as a graph sees them.
    fn bounds(&self, formula: &Formula, tile: u64) -> Bounds {
        match *formula {
            Formula::Field(slot) => self.field_bounds(slot, self.entry(slot, tile)),
            Formula::Lookup(at) => {
                let values = self.program.graph_lookups[at].within(&self.tiling().region(tile));
                Bounds::of(values.iter().map(|&own| (!Lookup::is_null(own)).then_some(own)))
            }
            Formula::Computed(at) => {
                let own = &self.program.computations[at];
                let inputs: Vec<_> = own.inputs.iter().map(|own| self.bounds(own, tile)).collect();
                own.source.graph.bounds(&inputs)
            }
            Formula::Called(_) => Bounds::ANYTHING,
            _ => Bounds::ANY_NUMBER_OR_NULL,
        }
    }

    pub(super) fn field_bounds(&self, slot: usize, entry: &Entry) -> Bounds {
        let moments = entry.summary(self.field(slot).step).moments;
        let extremes = moments.min().into_iter().chain(moments.max());
        Bounds { may_be_null: entry.missing > 0, ..Bounds::of(extremes.map(Some)) }
    }

    /// The greatest sum of differences of a field's codes, in a tile and across its borders.
    pub(crate) fn reach(&self, slot: usize, plan: &TilePlan) -> u64 {
        let lenders = plan.faces.iter().filter(|face| face.slot == slot).map(|face| face.tile);
        let entries = lenders.chain([plan.tile]).map(|tile| self.entry(slot, tile));
        let spans = entries
            .filter(|entry| entry.coded > 0)
            .map(|entry| entry.base..entry.base + entry.range as i64);
        let all = spans.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end));
        all.map_or(0, |all| all.end.abs_diff(all.start)) * self.program.slots[slot].headroom
    }

    /// Where a measure of some points of a tile comes from. `entry` gives the tile's entry in a
    /// slot.
    pub(crate) fn source<'a>(
        &self,
        measure: &CompiledMeasure,
        points: Points,
        entry: impl Fn(usize) -> &'a Entry,
    ) -> Source {
        let slot = match measure.formula {
            Formula::Field(slot) => slot,
            Formula::NanSigns(at) if self.is_free_of_nan(at, &entry) => return Source::Nothing,
            _ if points == Points::All && self.uses_summaries() => {
                // A summary knows nothing of another field, nor of where that one is missing.
                let is_alone = |own: &Algebra| {
                    own.slots.len() == 1 || own.slots.iter().all(|&slot| entry(slot).missing == 0)
                };
                let own = self.algebra(measure, &entry).filter(|own| own.pairs.is_empty());
                return if own.is_some_and(is_alone) { Source::Summaries } else { Source::Decoded };
            }
            _ => return Source::Decoded,
        };
        let only_count = measure.needs == Needs::default();
        if only_count && entry(slot).missing == 0 {
            Source::RowCount
        } else if points == Points::All && (only_count || self.uses_summaries()) {
            Source::Summary(slot)
        } else {
            Source::Decoded
        }
    }

    /// Finds what each field is decoded for, and from that its stage.
    fn choose_stages<'a>(&self, plan: &mut TilePlan, entry: impl Fn(usize) -> &'a Entry) {
        let (program, points) = (&self.program, plan.points_of(&plan.overlaps));
        let TilePlan { tile, undecided_filters, demands, stages, .. } = plan;
        let differenced = |slot: &Slot| Demand {
            stencil: !slot.axes.is_empty(),
            values: slot.is_gathered,
            ..Demand::default()
        };
        demands.clear();
        demands.extend(self.program.slots.iter().map(differenced));
        for &at in &*undecided_filters {
            Demand::note_read(demands, program, &self.filters[at].formula);
        }
        for aggregate in self.aggregates() {
            let Some(undecided) = self.undecided(&aggregate.filters, *tile) else { continue };
            undecided
                .iter()
                .for_each(|filter| Demand::note_read(demands, program, &filter.formula));
            if aggregate.counted_field().is_none_or(|slot| entry(slot).missing > 0) {
                aggregate
                    .operands
                    .iter()
                    .for_each(|operand| Demand::note_read(demands, program, operand));
            }
        }
        for measure in self.measures() {
            match &measure.formula {
                Formula::Field(slot) => {
                    demands[*slot].statistics |=
                        self.source(measure, points, &entry) == Source::Decoded;
                }
                _ if self.source(measure, points, &entry) != Source::Decoded => {}
                formula => {
                    let is_polynomial = self.algebra(measure, &entry).is_some();
                    formula.for_each_field(program, &mut |slot| {
                        let Demand { integers, values, .. } = &mut demands[slot];
                        *if is_polynomial { integers } else { values } = true;
                    });
                }
            }
        }
        if let Goal::Rows(columns) | Goal::Bins { keys: columns, .. } = &self.goal {
            for column in columns {
                column.for_each_field(program, &mut |slot| demands[slot].values = true);
            }
        }
        stages.clear();
        stages.extend(demands.iter().enumerate().map(|(slot, &demand)| {
            (demand != Demand::default()).then(|| self.stage_of(slot, demand, points, entry(slot)))
        }));
        self.plan_folding(plan);
    }

    /// The stage of a tile that only lends its faces to its neighbours.
    pub(crate) fn halo_stage(&self, slot: usize, tile: u64) -> Stage {
        let demand = Demand { stencil: true, ..Demand::default() };
        self.stage_of(slot, demand, Points::All, self.entry(slot, tile))
    }

    /// The stage that is asked for, or the first deeper one that can serve this tile.
    fn stage_of(&self, slot: usize, demand: Demand, points: Points, entry: &Entry) -> Stage {
        let needs = if demand.statistics { self.needs(slot) } else { Needs::default() };
        let capabilities = self.field(slot).codec.capabilities();
        // By the benchmarks in `docs/benchmarks.md`, only the closed form of a whole tile's sum is
        // faster than rebuilding the integers, whatever the codec, rank and width.
        let is_closed_sum =
            capabilities.closed_sum && points == Points::All && !demand.stencil && !needs.variance;
        let fastest = if is_closed_sum { Stage::Decorrelated } else { Stage::Quantized };

        let looks_at_each_point = demand.statistics
            && (points == Points::Filtered || needs.extremes || entry.missing > 0);
        // Beside a stencil, values may come from a tile at the decorrelated stage, which then gets its integers
        // too.
        let only_reads_values = (demand.values || demand.integers) && !demand.stencil;
        let first = if entry.exact.is_some() {
            Stage::Float
        } else if looks_at_each_point || only_reads_values {
            Stage::Quantized
        } else if points == Points::All {
            Stage::Metadata
        } else if demand.statistics && !capabilities.streamed_rows {
            Stage::Quantized
        } else {
            // A block's mean says nothing of some of the block's points.
            Stage::Decorrelated
        };
        self.options.stage.unwrap_or(fastest).max(first)
    }
}

/// Whether all values within some bounds pass a test, or none; `None` where the bounds cannot tell.
fn passes(test: Test, bounds: Bounds) -> Option<bool> {
    let Bounds { low: min, high: max, may_be_null, .. } = bounds;
    let (none, all) = match test {
        Test::IsNull => (!may_be_null, !bounds.has_values()),
        Test::Within { .. } if !bounds.has_values() => (true, false),
        Test::Within { low, high } => {
            (!(low <= max && min <= high && low <= high), low <= min && max <= high && !may_be_null)
        }
    };
    (none || all).then_some(all)
}
