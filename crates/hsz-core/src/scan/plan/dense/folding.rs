//! Which tiles of a dense scan are summed along an axis before they are recorrelated.
//!
//! Sums are linear, and so is a predictor. The sum of a run of slices is therefore the
//! recorrelation of one weighted sum of residuals, and the integers of the tile are never built.

use super::CompiledAggregate;
use crate::expr::aggregate::Reduction;
use crate::expr::program::Formula;
use crate::grid::region::Region;
use crate::grid::shape::Shape;
use crate::scan::plan::tile_plan::TilePlan;
use crate::scan::plan::{Goal, Scan};
use crate::simd::lane::Width;
use crate::stage::Stage;

/// Each run takes a pass over the residuals, so more runs than this cost more than decoding.
const MOST_RUNS: usize = 3;
/// A folded slice is summed in wider integers, which pays only if it stands for this many.
const LEAST_SLICES: usize = 12;
/// The fewest points side by side that fill the vectors of the fold.
const LEAST_WIDTH: usize = 24;

impl Scan {
    /// Stops the fields of a tile at their residuals, if it is folded.
    pub(crate) fn plan_folding(&self, plan: &mut TilePlan) {
        if self.folded_axis(plan).is_some() {
            plan.stages.iter_mut().flatten().for_each(|stage| *stage = Stage::Decorrelated);
            plan.demands.iter_mut().for_each(|demand| demand.integers = false);
        }
    }

    /// The axis that a tile is folded along, if all aggregates allow it and it pays.
    pub(crate) fn folded_axis(&self, plan: &TilePlan) -> Option<usize> {
        let Goal::Dense(aggregates) = &self.goal else { return None };
        let is_wanted = matches!(self.options.stage, None | Some(Stage::Decorrelated));
        let has_other_uses = plan.demands.iter().any(|demand| demand.values || demand.stencil);
        if !is_wanted || has_other_uses || !plan.undecided_filters.is_empty() {
            return None;
        }
        // The imaginary tile of `Scan::stage` lies where the first one does.
        let tiling = self.tiling();
        let tile = match plan.tile {
            tile if tile < tiling.tile_count() => tile,
            _ => tiling.tile_of(tiling.positions_in(&self.selections.bounds)?.start()),
        };
        let region = tiling.region(tile);
        let shape = Shape::of(&region);
        let slices_in_run = |axis: usize| {
            let along = shape.along(axis);
            let runs = self.selections.list[0].within(axis, &region.range(axis)).len();
            let width = if along.inner == 1 { along.len } else { along.inner };
            let suits = (1..=MOST_RUNS).contains(&runs)
                && along.len >= LEAST_SLICES * runs
                && along.len <= i16::MAX as usize
                && width >= LEAST_WIDTH
                && aggregates.iter().all(|own| self.is_linear(own, tile, &region, axis));
            suits.then(|| (along.len / runs, axis))
        };
        (0..region.shape().len()).filter_map(slices_in_run).max().map(|(_, axis)| axis)
    }

    /// Whether all that an aggregate takes of a field is its sum, with weights along one axis.
    fn is_linear(&self, own: &CompiledAggregate, tile: u64, region: &Region, axis: usize) -> bool {
        let is_plain = |slot: usize| {
            let entry = self.entry(slot, tile);
            self.field(slot).codec.capabilities().folded_slices
                && (entry.missing, entry.exact.is_some()) == (0, false)
                && Width::holding(entry.range, 0) == Width::I16
        };
        // The weights of the residuals are sums of the lookup's integers, in 16 bits.
        let is_weight = |at: usize| {
            let (lookup, len) = (&self.program.lookups[at], region.shape()[axis]);
            lookup.axis == axis
                && lookup.lattice(region).is_some_and(|own| own.range <= i16::MAX as u64 / len)
        };
        own.filters.is_empty()
            && match (&own.reduction, &own.operands[..]) {
                (Reduction::Count, _) => true,
                (Reduction::Moments(measure), &[Formula::Field(slot)]) => {
                    !measure.needs.variance && !measure.needs.extremes && is_plain(slot)
                }
                (
                    Reduction::Pair { y_variance: false, .. },
                    &[Formula::Lookup(at), Formula::Field(slot)],
                )
                | (
                    Reduction::Pair { x_variance: false, .. },
                    &[Formula::Field(slot), Formula::Lookup(at)],
                ) => is_plain(slot) && is_weight(at),
                _ => false,
            }
    }
}
