//! `percentile_cont` of rows, in very many groups.
//!
//! The lower half of an aggregate stops grouping once nearly every row has had a group of its own, and
//! hands each later row on as a state. `percentile_cont` panics when it is asked for such states. So an
//! aggregate that has one runs with a setting of its own, under which it never stops.

use std::sync::Arc;

use datafusion::execution::TaskContext;
use datafusion::functions_aggregate::percentile_cont::percentile_cont_udaf;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode};

use super::Guard;

pub(super) fn guard_of(node: &dyn ExecutionPlan, input: usize) -> Option<Guard> {
    let below = node.children()[input].downcast_ref::<AggregateExec>()?;
    let has_percentile =
        below.aggr_expr().iter().any(|call| *call.fun() == *percentile_cont_udaf());
    let may_stop = *below.mode() == AggregateMode::Partial && !below.group_expr().is_empty();
    (has_percentile && may_stop).then_some(Guard::KeepsGrouping)
}

pub(super) fn keep_grouping(context: &TaskContext) -> Arc<TaskContext> {
    let mut config = context.session_config().clone();
    config.options_mut().execution.skip_partial_aggregation_probe_rows_threshold = usize::MAX;
    Arc::new(TaskContext::new(
        context.task_id(),
        context.session_id(),
        config,
        context.scalar_functions().clone(),
        context.higher_order_functions().clone(),
        context.aggregate_functions().clone(),
        context.window_functions().clone(),
        context.runtime_env(),
    ))
}
