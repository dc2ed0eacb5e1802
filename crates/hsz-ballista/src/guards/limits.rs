//! Keeping a `LIMIT` on the side of a join that is sent to every task.

use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::error::Result;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::limit::GlobalLimitExec;

/// Moves the limit of a merge of partitions into a node of its own.
///
/// Ballista takes out the merge below a broadcast join, and its limit would go with it.
#[derive(Debug)]
pub(crate) struct SeparateLimits;

impl PhysicalOptimizerRule for SeparateLimits {
    fn name(&self) -> &str {
        "hsz_separate_limits"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        _: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        plan.transform_up(|node| match node.downcast_ref::<CoalescePartitionsExec>() {
            Some(merge) if merge.fetch().is_some() => {
                let unlimited = Arc::new(CoalescePartitionsExec::new(Arc::clone(merge.input())));
                let limit = GlobalLimitExec::new(unlimited, 0, merge.fetch());
                Ok(Transformed::yes(Arc::new(limit) as _))
            }
            _ => Ok(Transformed::no(node)),
        })
        .data()
    }
}
