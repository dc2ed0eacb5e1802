//! The plan node that carries a guard.

use std::fmt;
use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::stats::Precision;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{Statistics, internal_datafusion_err};
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::execution_plan::CardinalityEffect;
use datafusion::physical_plan::filter_pushdown::{
    ChildFilterDescription, ChildPushdownResult, FilterDescription, FilterPushdownPhase,
    FilterPushdownPropagation,
};
use datafusion::physical_plan::statistics::{ChildStats, StatisticsArgs};
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};

use super::loop_joins::SingleRun;
use super::repartition::Turns;
use super::{Guard, Plan, constants, names, pacing, percentiles};

/// Passes on the rows of its input.
#[derive(Debug)]
pub(crate) struct GuardExec {
    input: Plan,
    guard: Guard,
    properties: Arc<PlanProperties>,
    single_run: SingleRun,
    turns: Turns,
}

impl GuardExec {
    pub(crate) fn above(input: Plan, guard: Guard) -> Plan {
        let properties = match guard {
            Guard::NoConstants => Arc::new(constants::without_equivalences(input.properties())),
            Guard::NoOrder => Arc::new(constants::without_order(input.properties())),
            _ => Arc::clone(input.properties()),
        };
        let (single_run, turns) = Default::default();
        Arc::new(Self { input, guard, properties, single_run, turns })
    }

    pub(crate) fn guard(&self) -> Guard {
        self.guard
    }

    /// A plan without some of its guards.
    pub(super) fn remove(plan: Plan, is_unwanted: impl Fn(Guard) -> bool) -> Result<Plan> {
        plan.transform_up(|node| match node.downcast_ref::<Self>() {
            Some(found) if is_unwanted(found.guard) => {
                Ok(Transformed::yes(Arc::clone(&found.input)))
            }
            _ => Ok(Transformed::no(node)),
        })
        .data()
    }
}

impl DisplayAs for GuardExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        match format {
            DisplayFormatType::TreeRender => write!(f, "guard={:?}", self.guard),
            _ => write!(f, "{}: {:?}", self.name(), self.guard),
        }
    }
}

impl ExecutionPlan for GuardExec {
    fn name(&self) -> &str {
        "HszGuardExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        vec![&self.input]
    }

    /// A sort must stay above a guard that hides constants: below it, one on a constant would be
    /// left out, and the order would not be known above.
    fn maintains_input_order(&self) -> Vec<bool> {
        vec![!self.guard.hides_properties()]
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false]
    }

    fn supports_limit_pushdown(&self) -> bool {
        true
    }

    fn cardinality_effect(&self) -> CardinalityEffect {
        CardinalityEffect::Equal
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, mut children: Vec<Plan>) -> Result<Plan> {
        let input = children.pop().ok_or_else(|| internal_datafusion_err!("a guard of nothing"))?;
        Ok(Self::above(input, self.guard))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let input = || self.input.execute(partition, Arc::clone(&context));
        match self.guard {
            Guard::NoConstants
            | Guard::NoOrder
            | Guard::Estimated(_)
            | Guard::UnambiguousFilters => input(),
            Guard::KeepsGrouping => {
                self.input.execute(partition, percentiles::keep_grouping(&context))
            }
            Guard::SingleRun => self.single_run.begin(partition).and_then(|()| input()),
            Guard::Paced => input().map(pacing::paced),
            Guard::InTurns => Ok(self.turns.take(input()?, &context)),
        }
    }

    fn child_stats_requests(&self, partition: Option<usize>) -> Vec<ChildStats> {
        vec![ChildStats::At(partition)]
    }

    fn statistics_from_inputs(
        &self,
        inputs: &[Arc<Statistics>],
        _: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        let input = Statistics::clone(&inputs[0]);
        Ok(Arc::new(match self.guard {
            Guard::NoConstants | Guard::NoOrder => input.to_inexact(),
            Guard::Estimated(rows) => with_rows(input, rows),
            _ => input,
        }))
    }

    fn gather_filters_for_pushdown(
        &self,
        _: FilterPushdownPhase,
        filters: Vec<Arc<dyn PhysicalExpr>>,
        _: &ConfigOptions,
    ) -> Result<FilterDescription> {
        if self.guard != Guard::UnambiguousFilters {
            return FilterDescription::from_children(filters, &self.children());
        }
        let allowed = names::unambiguous_columns(&self.input);
        let passed = ChildFilterDescription::from_child_with_allowed_indices(
            &filters,
            allowed,
            &self.input,
        )?;
        Ok(FilterDescription::new().with_child(passed))
    }

    fn handle_child_pushdown_result(
        &self,
        _: FilterPushdownPhase,
        result: ChildPushdownResult,
        _: &ConfigOptions,
    ) -> Result<FilterPushdownPropagation<Plan>> {
        Ok(FilterPushdownPropagation::if_all(result))
    }
}

fn with_rows(statistics: Statistics, rows: usize) -> Statistics {
    let unsized_statistics = statistics.to_inexact().with_total_byte_size(Precision::Absent);
    unsized_statistics.with_num_rows(Precision::Inexact(rows))
}
