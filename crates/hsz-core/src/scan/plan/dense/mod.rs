//! Planning a dense scan: one that numbers its groups by position, and so needs no hash table.
//!
//! The classes along each axis span a grid of groups. `slabs` cuts that grid into boxes, each of
//! which one worker finishes before it begins the next. `classes` tells it which tiles reach a
//! class, and `storage` how much memory a slab takes. `folding` finds the tiles that can be summed
//! from their residuals.
//!
//! May import: `error`, `stage`, `options`, `simd`, `grid`, `stats`, `schema`, `format`, `expr`, `scan::plan`.

mod classes;
mod folding;
pub(crate) mod slabs;
pub(crate) mod storage;

use super::{Goal, Scan};
use crate::error::{Result, internal};
use crate::expr::aggregate::{Aggregate, Reduction};
use crate::expr::bindings::Bindings;
use crate::expr::filter::Filter;
use crate::expr::program::Formula;
use crate::expr::quantity::{Condition, Quantity};
use crate::format::metadata::Metadata;
use crate::grid::selection::Selection;
use crate::options::Options;
use classes::AxisClasses;
use std::sync::Arc;
use storage::Census;

/// An [`Aggregate`] with its names resolved.
#[derive(Debug)]
pub(crate) struct CompiledAggregate {
    pub reduction: Reduction,
    /// The formula of each of the reduction's operands.
    pub operands: Vec<Formula>,
    pub filters: Vec<Filter>,
}

impl CompiledAggregate {
    pub(super) fn all_of(
        aggregates: &[Aggregate],
        compile: &mut dyn FnMut(&Quantity) -> Result<Formula>,
    ) -> Result<Vec<Self>> {
        let compiled = aggregates.iter().map(|Aggregate { reduction, filter }| {
            let operands = reduction.operands().into_iter().map(&mut *compile);
            let operands = operands.collect::<Result<_>>()?;
            let filters = filter.iter().map(|Condition { quantity, test }| {
                Ok(Filter { formula: compile(quantity)?, test: *test })
            });
            let filters = filters.collect::<Result<_>>()?;
            Ok(Self { reduction: reduction.clone(), operands, filters })
        });
        compiled.collect()
    }

    /// The slot of the field whose values it only counts, if that is all it does.
    pub(crate) fn counted_field(&self) -> Option<usize> {
        match (&self.reduction, &self.operands[..]) {
            (Reduction::Moments(measure), &[Formula::Field(slot)]) => {
                (measure.needs == Default::default()).then_some(slot)
            }
            _ => None,
        }
    }
}

/// What the index says of a dense scan's file.
#[derive(Debug, Default)]
pub(crate) struct Survey {
    axes: Vec<AxisClasses>,
    /// One for each slot.
    fields: Vec<Census>,
}

impl Scan {
    /// Plans to take `aggregates` over each group of a selection, at the points that meet all
    /// conditions. The results come by slabs: see [`plan_slabs`](crate::unstable::plan_slabs).
    pub fn dense(
        metadata: Arc<Metadata>,
        options: &Options,
        selection: Selection,
        conditions: &[Condition],
        aggregates: &[Aggregate],
        bindings: &Bindings,
    ) -> Result<Arc<Self>> {
        let mut scan =
            Self::new(metadata, options, vec![selection], conditions, bindings, |compile| {
                CompiledAggregate::all_of(aggregates, compile).map(Goal::Dense)
            })?;
        let (selection, tiling) = (&scan.selections.list[0], scan.tiling());
        let axes =
            (0..tiling.tile_shape().len()).map(|axis| AxisClasses::of(selection, tiling, axis));
        let fields = scan.program.slots.iter().map(|slot| Census::of(&scan.metadata, slot.field));
        scan.survey = Survey { axes: axes.collect(), fields: fields.collect() };
        Ok(Arc::new(scan))
    }

    /// The number of tiles that hold no selected point of a dense scan. No slab lists them.
    pub fn tiles_outside(&self) -> u64 {
        let inside: u64 = self.survey.axes.iter().map(|axis| axis.layers.len() as u64).product();
        self.tiling().tile_count().saturating_sub(inside)
    }

    pub(crate) fn aggregates(&self) -> &[CompiledAggregate] {
        match &self.goal {
            Goal::Dense(aggregates) | Goal::Bins { aggregates, .. } => aggregates,
            _ => &[],
        }
    }

    fn require_dense(&self) -> Result<()> {
        match self.goal {
            Goal::Dense(_) => Ok(()),
            _ => Err(internal!("a slab is made of a scan that is not dense")),
        }
    }
}
