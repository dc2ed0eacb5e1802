//! Planning a scan, from the index alone.
//!
//! A [`Scan`] is a checked query. `partition` shares its tiles out as lists, and `tile_plan`
//! decides what each tile needs, and `algebra` which measures need no floats. A list becomes a `sweep` in two passes: `loads` finds what has to
//! be decoded, and `jobs` puts that in order, with the help of `reads` and `memory`. For a
//! `dense` scan, the lists follow from its slabs.
//!
//! May import: `error`, `limits`, `options`, `stage`, `simd`, `grid`, `stats`, `codec`, `encoding`,
//! `schema`, `format`, `tile`, `stencil`, `expr`.

pub(crate) mod algebra;
pub(crate) mod dense;
mod jobs;
mod loads;
mod memory;
mod partition;
mod reads;
pub(crate) mod sweep;
pub(crate) mod tile_plan;

use crate::codec::stages::Operation;
use crate::error::{Result, invalid};
use crate::expr::aggregate::Aggregate;
use crate::expr::bindings::Bindings;
use crate::expr::compile::Compiler;
use crate::expr::evaluate::{Inputs, Neighbours, Site};
use crate::expr::filter::Filter;
use crate::expr::program::{Formula, Program};
use crate::expr::quantity::{Condition, Measure, Quantity};
use crate::format::index::Entry;
use crate::format::metadata::Metadata;
use crate::grid::selection::{Selection, Selections};
use crate::grid::tiling::Tiling;
use crate::options::Options;
use crate::schema::field::Field;
use crate::stage::Stage;
use crate::stats::needs::Needs;
use crate::stencil::domain::Domain;
use crate::tile::decoded::FieldTiles;
use algebra::Algebra;
use dense::{CompiledAggregate, Survey};
use std::sync::Arc;

/// The most keys of a scan for [bins](Scan::bins).
pub const MAX_VALUE_KEYS: usize = 6;

/// A [`Measure`] with its names resolved.
#[derive(Debug)]
pub(crate) struct CompiledMeasure {
    pub formula: Formula,
    pub needs: Needs,
    /// Present where the formula is a polynomial of fields.
    pub algebra: Option<Algebra>,
}

/// What a scan gives.
#[derive(Debug)]
pub(crate) enum Goal {
    /// A column for each formula, with a row for each point.
    Rows(Vec<Formula>),
    /// The statistics of each group.
    Measures(Vec<CompiledMeasure>),
    /// The aggregates of each group, a slab at a time.
    Dense(Vec<CompiledAggregate>),
    /// The aggregates of each group and each bin: of the points that agree on all keys.
    Bins { keys: Vec<Formula>, aggregates: Vec<CompiledAggregate> },
}

/// A checked plan of a query on one file.
#[derive(Debug)]
pub struct Scan {
    pub(crate) metadata: Arc<Metadata>,
    options: Options,
    pub(crate) program: Program,
    pub(crate) selections: Selections,
    pub(crate) filters: Vec<Filter>,
    pub(crate) goal: Goal,
    /// Empty unless the scan is dense.
    survey: Survey,
}

impl Scan {
    /// Plans to give `columns` at the selected points.
    ///
    /// The conditions only rule out whole tiles: the caller still has to filter the rows.
    pub fn rows(
        metadata: Arc<Metadata>,
        options: &Options,
        selection: Selection,
        conditions: &[Condition],
        columns: &[Quantity],
    ) -> Result<Arc<Self>> {
        Self::rows_with(metadata, options, selection, conditions, columns, &Bindings::default())
    }

    /// As [`rows`](Self::rows), for quantities that need bindings.
    pub fn rows_with(
        metadata: Arc<Metadata>,
        options: &Options,
        selection: Selection,
        conditions: &[Condition],
        columns: &[Quantity],
        bindings: &Bindings,
    ) -> Result<Arc<Self>> {
        let mut pruning = conditions.to_vec();
        // A stencil rules out no tile by itself, and would have its neighbours decoded.
        let is_field = |quantity: &Quantity| matches!(quantity, Quantity::Field(_));
        pruning.retain(|condition| match &condition.quantity {
            Quantity::Computed(computed) => computed.inputs.iter().all(is_field),
            quantity => is_field(quantity),
        });
        Self::new(metadata, options, vec![selection], &pruning, bindings, |compile| {
            columns.iter().map(compile).collect::<Result<_>>().map(Goal::Rows)
        })
        .map(Arc::new)
    }

    /// Plans to take `measures` over each group of each selection, at the points that meet all
    /// conditions. Selections may overlap, and a tile is decoded once for all of them.
    pub fn aggregate(
        metadata: Arc<Metadata>,
        options: &Options,
        selections: Vec<Selection>,
        conditions: &[Condition],
        measures: &[Measure],
    ) -> Result<Arc<Self>> {
        let bindings = Bindings::default();
        Self::aggregate_with(metadata, options, selections, conditions, measures, &bindings)
    }

    /// As [`aggregate`](Self::aggregate), for quantities that need bindings.
    pub fn aggregate_with(
        metadata: Arc<Metadata>,
        options: &Options,
        selections: Vec<Selection>,
        conditions: &[Condition],
        measures: &[Measure],
        bindings: &Bindings,
    ) -> Result<Arc<Self>> {
        Self::new(metadata, options, selections, conditions, bindings, |compile| {
            let measures = measures.iter().map(|measure| {
                let (formula, needs) = (compile(&measure.quantity)?, measure.needs);
                Ok(CompiledMeasure { formula, needs, algebra: None })
            });
            measures.collect::<Result<_>>().map(Goal::Measures)
        })
        .map(Arc::new)
    }

    /// Plans to take `aggregates` over the points of each group that agree on the values of some
    /// keys, and that meet all conditions. Each aggregate is a count or takes moments.
    pub fn bins(
        metadata: Arc<Metadata>,
        options: &Options,
        selection: Selection,
        conditions: &[Condition],
        keys: &[Quantity],
        aggregates: &[Aggregate],
        bindings: &Bindings,
    ) -> Result<Arc<Self>> {
        if !(1..=MAX_VALUE_KEYS).contains(&keys.len()) {
            return Err(invalid!("bins have 1 to {MAX_VALUE_KEYS} keys, not {}", keys.len()));
        }
        if let Some(other) = aggregates.iter().find(|own| !own.reduction.suits_bins()) {
            return Err(invalid!("{other} cannot be taken by bins"));
        }
        Self::new(metadata, options, vec![selection], conditions, bindings, |compile| {
            let keys = keys.iter().map(&mut *compile).collect::<Result<_>>()?;
            Ok(Goal::Bins { keys, aggregates: CompiledAggregate::all_of(aggregates, compile)? })
        })
        .map(Arc::new)
    }

    fn new(
        metadata: Arc<Metadata>,
        options: &Options,
        selections: Vec<Selection>,
        conditions: &[Condition],
        bindings: &Bindings,
        goal: impl FnOnce(&mut dyn FnMut(&Quantity) -> Result<Formula>) -> Result<Goal>,
    ) -> Result<Self> {
        let schema = metadata.schema();
        let mut compiler = Compiler::new(schema, options, bindings)?;
        let mut compile = |quantity: &Quantity| compiler.compile(quantity);
        let mut goal = goal(&mut compile)?;
        let filter = |Condition { quantity, test }: &Condition| {
            Ok(Filter { formula: compile(quantity)?, test: *test })
        };
        let filters = conditions.iter().map(filter).collect::<Result<_>>()?;
        let selections = Selections::new(selections, &schema.grid().shape())?;
        let program = compiler.finish();
        if let Goal::Measures(measures) = &mut goal {
            for measure in measures {
                measure.algebra = Algebra::of(&measure.formula, measure.needs, &program);
            }
        }
        let scan = Self {
            metadata,
            options: options.clone(),
            program,
            selections,
            filters,
            goal,
            survey: Survey::default(),
        };
        scan.check_stage()?;
        Ok(scan)
    }

    /// Refuses a forced stage that a codec lacks for an operation.
    fn check_stage(&self) -> Result<()> {
        let Some(stage) = self.options.stage else { return Ok(()) };
        for (at, slot) in self.program.slots.iter().enumerate() {
            let (Field { name, codec, .. }, needs) = (self.field(at), self.needs(at));
            let operations = [
                (!slot.axes.is_empty()).then_some(Operation::Stencil),
                needs.variance.then_some(Operation::Variance),
                needs.sum.then_some(Operation::Sum),
            ];
            for operation in operations.into_iter().flatten() {
                let first = operation.first_accepted_stage(*codec);
                if stage < first {
                    let stages: Vec<_> =
                        Stage::ALL.iter().filter(|&&s| s >= first).map(|s| s.name()).collect();
                    return Err(invalid!(
                        "field {name:?}: {codec} has no {stage} stage for {operation}; it has {}",
                        stages.join(", ")
                    ));
                }
            }
        }
        Ok(())
    }

    pub(crate) fn field(&self, slot: usize) -> &Field {
        &self.metadata.schema().fields()[self.program.slots[slot].field]
    }

    pub(crate) fn entry(&self, slot: usize, tile: u64) -> &Entry {
        self.metadata.entry(self.program.slots[slot].field, tile)
    }

    pub(crate) fn tiling(&self) -> &Tiling {
        self.metadata.schema().tiling()
    }

    fn domain(&self) -> Domain<'_> {
        Domain {
            geometry: &self.program.geometry,
            boundary: self.options.boundary,
            tiling: self.tiling(),
            selections: &self.selections,
        }
    }

    /// What its formulas read at some decoded tiles.
    pub(crate) fn inputs<'a>(
        &'a self,
        tiles: FieldTiles<'a>,
        neighbours: &'a dyn Neighbours,
    ) -> Inputs<'a> {
        Inputs {
            program: &self.program,
            metadata: &self.metadata,
            domain: self.domain(),
            tiles,
            neighbours,
            site: Site::Tile { dropped: None },
        }
    }

    pub(crate) fn measures(&self) -> &[CompiledMeasure] {
        match &self.goal {
            Goal::Rows(_) | Goal::Dense(_) | Goal::Bins { .. } => &[],
            Goal::Measures(measures) => measures,
        }
    }

    /// All that the measures need of a field's own values.
    fn needs(&self, slot: usize) -> Needs {
        let is_own =
            |measure: &&CompiledMeasure| matches!(measure.formula, Formula::Field(s) if s == slot);
        self.measures()
            .iter()
            .filter(is_own)
            .fold(Needs::default(), |all, own| all.union(own.needs))
    }
}
