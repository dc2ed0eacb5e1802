//! Keeping joins without keys right across tasks.

use std::sync::Arc;

use datafusion::common::JoinType;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::error::Result;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::execution_plan::replace_children_if_necessary;
use datafusion::physical_plan::joins::NestedLoopJoinExec;
use datafusion::physical_plan::limit::GlobalLimitExec;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};

/// Runs a nested-loop join in one task, where it must know which of its left rows have a match.
///
/// Its partitions share that knowledge in memory. Tasks do not, so each would give the left rows
/// that its own share of the right side leaves matched, or unmatched.
#[derive(Debug)]
pub(crate) struct GatherLoopJoins;

impl PhysicalOptimizerRule for GatherLoopJoins {
    fn name(&self) -> &str {
        "hsz_gather_loop_joins"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        _: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        plan.transform_up(|node| {
            let Some(join) =
                node.downcast_ref::<NestedLoopJoinExec>().filter(|join| is_split(join))
            else {
                return Ok(Transformed::no(node));
            };
            let inputs = vec![Arc::clone(join.left()), gathered(Arc::clone(join.right()))];
            replace_children_if_necessary(node, inputs).map(Transformed::yes)
        })
        .data()
    }
}

/// The rows of all partitions of a plan, in one.
pub(super) fn gathered(plan: Arc<dyn ExecutionPlan>) -> Arc<dyn ExecutionPlan> {
    // Ballista takes out a merge that nothing requires, and an endless limit requires it.
    Arc::new(GlobalLimitExec::new(Arc::new(CoalescePartitionsExec::new(plan)), 0, None))
}

fn is_split(join: &NestedLoopJoinExec) -> bool {
    use JoinType::{Full, Left, LeftAnti, LeftMark, LeftSemi};
    matches!(join.join_type(), Left | LeftSemi | LeftAnti | LeftMark | Full)
        && join.right().output_partitioning().partition_count() > 1
}
