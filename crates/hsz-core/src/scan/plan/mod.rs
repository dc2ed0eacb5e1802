//! Planning a scan, from the index alone.
//!
//! A [`Scan`] is a checked query. `partition` shares its tiles out as lists, and `tile_plan` decides
//! what each tile needs. A list becomes a `sweep` in two passes: `loads` finds what has to be decoded,
//! and `jobs` puts that in order, with the help of `reads` and `memory`.
//!
//! May import: `error`, `limits`, `options`, `stage`, `simd`, `grid`, `stats`, `codec`, `encoding`,
//! `schema`, `format`, `tile`, `stencil`, `expr`.

pub(crate) mod partition;
pub(crate) mod sweep;
pub(crate) mod tile_plan;

use crate::error::{Result, invalid};
use crate::expr::program::{Formula, Program};
use crate::expr::quantity::{Condition, Measure, Quantity, Test};
use crate::format::metadata::Metadata;
use crate::grid::region::Region;
use crate::grid::selection::{GridSelection, Selection};
use crate::options::Options;
use crate::schema::field::Field;
use crate::stage::Stage;
use crate::stats::needs::Needs;
use std::sync::Arc;

#[derive(Debug)]
pub(crate) enum Goal {
    Rows(Vec<Formula>),
    Measures(Vec<(Formula, Needs)>),
}

/// A checked plan of a query on one file.
#[derive(Debug)]
pub struct Scan {
    pub(crate) metadata: Arc<Metadata>,
    pub(crate) options: Options,
    pub(crate) program: Program,
    pub(crate) selections: Vec<GridSelection>,
    /// The box that holds all selections.
    pub(crate) bounds: Region,
    pub(crate) conditions: Vec<(Formula, Test)>,
    pub(crate) goal: Goal,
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
        let mut pruning = conditions.to_vec();
        pruning.retain(|condition| matches!(condition.quantity, Quantity::Field(_)));
        Self::new(metadata, options, vec![selection], &pruning, |compile| {
            columns.iter().map(compile).collect::<Result<_>>().map(Goal::Rows)
        })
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
        Self::new(metadata, options, selections, conditions, |compile| {
            let measures =
                measures.iter().map(|measure| Ok((compile(&measure.quantity)?, measure.needs)));
            measures.collect::<Result<_>>().map(Goal::Measures)
        })
    }

    fn new(
        metadata: Arc<Metadata>,
        options: &Options,
        selections: Vec<Selection>,
        conditions: &[Condition],
        goal: impl FnOnce(&mut dyn FnMut(&Quantity) -> Result<Formula>) -> Result<Goal>,
    ) -> Result<Arc<Self>> {
        let schema = metadata.schema();
        let mut program = Program::new(schema, options)?;
        let mut compile = |quantity: &Quantity| program.compile(quantity, schema, options);
        let goal = goal(&mut compile)?;
        let conditions = conditions
            .iter()
            .map(|c| Ok((compile(&c.quantity)?, c.test)))
            .collect::<Result<_>>()?;
        let shape = schema.grid().shape();
        let selections: Vec<_> = selections
            .into_iter()
            .map(|selection| selection.resolve(&shape))
            .collect::<Result<_>>()?;
        let span = |axis: usize| {
            let ranges =
                selections.iter().filter(|r| r.bounds.points() > 0).map(|r| r.bounds.range(axis));
            ranges.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end)).unwrap_or(0..0)
        };
        let bounds = Region::from_ranges((0..shape.len()).map(span));
        let scan = Self {
            metadata,
            options: options.clone(),
            program,
            selections,
            bounds,
            conditions,
            goal,
        };
        scan.check_stage()?;
        Ok(Arc::new(scan))
    }

    /// Refuses a forced stage that a codec lacks for an operation.
    fn check_stage(&self) -> Result<()> {
        let Some(stage) = self.options.stage else { return Ok(()) };
        for (at, slot) in self.program.slots.iter().enumerate() {
            let (Field { name, codec, .. }, needs) = (self.field(at), self.needs(at));
            let (operation, first) = match (slot.axes != 0, codec.is_nd(), codec.has_means()) {
                (true, true, _) => ("stencils", Stage::Decorrelated),
                (true, false, _) => ("stencils", Stage::Quantized),
                _ if needs.variance => ("a standard deviation or variance", Stage::Decorrelated),
                (_, _, false) if needs.sum => ("a mean or sum", Stage::Decorrelated),
                _ => continue,
            };
            if stage < first {
                let stages: Vec<_> =
                    Stage::ALL.iter().filter(|&&s| s >= first).map(|s| s.name()).collect();
                return Err(invalid!(
                    "field {name:?}: {codec} has no {stage} stage for {operation}; it has {}",
                    stages.join(", ")
                ));
            }
        }
        Ok(())
    }

    pub(crate) fn field(&self, slot: usize) -> &Field {
        &self.metadata.schema().fields()[self.program.slots[slot].field]
    }

    pub(crate) fn measures(&self) -> &[(Formula, Needs)] {
        match &self.goal {
            Goal::Rows(_) => &[],
            Goal::Measures(measures) => measures,
        }
    }

    /// All that the measures need of a field's own values.
    fn needs(&self, slot: usize) -> Needs {
        let own = self
            .measures()
            .iter()
            .filter(|(formula, _)| matches!(formula, Formula::Field(s) if *s == slot));
        own.fold(Needs::default(), |all, (_, needs)| Needs {
            sum: all.sum || needs.sum,
            variance: all.variance || needs.variance,
            extremes: all.extremes || needs.extremes,
        })
    }
}
