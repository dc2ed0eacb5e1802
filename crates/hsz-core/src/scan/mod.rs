//! Queries on one file, without I/O: a scan plans, a sweep names byte ranges, a worker computes.
//!
//! ```text
//! Scan::rows, Scan::aggregate   resolve names, and check the stage       program, operators
//! Scan::sweeps                  order the tiles, and share them out      schedule
//! Scan::sweep                   prune, pick stages, list the reads       assess, sweep
//! Worker::step                  decode, evaluate, reduce                 evaluate, rows, aggregate
//! ```

mod addend;
mod aggregate;
mod assess;
mod border;
mod boxes;
mod combine;
mod evaluate;
mod filter;
mod noise;
mod numbers;
mod operators;
mod output;
mod part;
mod program;
mod request;
mod rows;
mod schedule;
mod selection;
mod shelf;
mod stencil;
mod sweep;
mod weights;
mod worker;

pub use output::{Column, ColumnValues, Counters, Output, Partials, Rows, Step};
pub use request::{Condition, Measure, Needs, Options, Quantity, Stage, Test};
pub use selection::{Run, Selection};
pub use sweep::Sweep;
pub use worker::Worker;

use crate::error::invalid;
use crate::{Field, Metadata, Region, Result};
use program::{Formula, Program};
use selection::Runs;
use std::sync::Arc;

#[derive(Debug)]
enum Goal {
    Rows(Vec<Formula>),
    Measures(Vec<(Formula, Needs)>),
}

/// A checked plan of a query on one file.
#[derive(Debug)]
pub struct Scan {
    metadata: Arc<Metadata>,
    options: Options,
    program: Program,
    regions: Vec<Runs>,
    /// The box that holds all regions.
    bounds: Region,
    conditions: Vec<(Formula, Test)>,
    goal: Goal,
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

    /// Plans to take `measures` over each group of each region, at the points that meet all
    /// conditions. Regions may overlap, and a tile is decoded once for all of them.
    pub fn aggregate(
        metadata: Arc<Metadata>,
        options: &Options,
        regions: Vec<Selection>,
        conditions: &[Condition],
        measures: &[Measure],
    ) -> Result<Arc<Self>> {
        Self::new(metadata, options, regions, conditions, |compile| {
            let measures =
                measures.iter().map(|measure| Ok((compile(&measure.quantity)?, measure.needs)));
            measures.collect::<Result<_>>().map(Goal::Measures)
        })
    }

    fn new(
        metadata: Arc<Metadata>,
        options: &Options,
        regions: Vec<Selection>,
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
        let regions: Vec<_> =
            regions.into_iter().map(|region| region.resolve(&shape)).collect::<Result<_>>()?;
        let span = |axis: usize| {
            let ranges =
                regions.iter().filter(|r| r.bounds.points() > 0).map(|r| r.bounds.range(axis));
            ranges.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end)).unwrap_or(0..0)
        };
        let bounds = Region::from_ranges((0..shape.len()).map(span));
        let scan =
            Self { metadata, options: options.clone(), program, regions, bounds, conditions, goal };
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

    fn field(&self, slot: usize) -> &Field {
        &self.metadata.schema().fields()[self.program.slots[slot].field]
    }

    fn measures(&self) -> &[(Formula, Needs)] {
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
