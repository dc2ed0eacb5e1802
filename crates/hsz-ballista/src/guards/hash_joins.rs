//! Keeping the operators above a hash join from relying on the order or the place of its rows.
//!
//! DataFusion knows that a hash join keeps the order and the partitions of its right side, and so
//! sorts that side for a window or an `ORDER BY` above. Ballista later swaps the sides, or shuffles
//! both, and leaves the rest of the plan as it is.

use std::fmt;
use std::sync::Arc;

use datafusion::common::Statistics;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::utils::take_function_args;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::EquivalenceProperties;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::ensure_requirements::EnsureRequirements;
use datafusion::physical_optimizer::optimizer::PhysicalOptimizer;
use datafusion::physical_plan::joins::{HashJoinExec, SortMergeJoinExec};
use datafusion::physical_plan::{
    ChildStats, DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, Partitioning,
    PhysicalExpr, PlanProperties, StatisticsArgs,
};

use super::loop_joins::gathered;

/// Puts an [`UnorderedExec`] above each hash join.
///
/// A sort-merge join with a filter gets one too, for another reason. DataFusion would push a
/// projection through it, and drop or renumber the columns that the filter reads.
#[derive(Debug)]
pub(crate) struct ForgetJoinOrder;

impl ForgetJoinOrder {
    /// DataFusion's rules, with this one ahead of the rule that places sorts and shuffles.
    pub(crate) fn among_the_defaults() -> Vec<Arc<dyn PhysicalOptimizerRule + Send + Sync>> {
        let (mut rules, placing) = (PhysicalOptimizer::new().rules, EnsureRequirements::new());
        let position = rules.iter().position(|rule| rule.name() == placing.name());
        rules.insert(position.unwrap_or(0), Arc::new(Self));
        rules
    }
}

impl PhysicalOptimizerRule for ForgetJoinOrder {
    fn name(&self) -> &str {
        "hsz_forget_join_order"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        _: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        plan.transform_up(|node| match needs_a_barrier(node.as_ref()) {
            true => Ok(Transformed::yes(UnorderedExec::above(node))),
            false => Ok(Transformed::no(node)),
        })
        .data()
    }
}

fn needs_a_barrier(node: &dyn ExecutionPlan) -> bool {
    node.is::<HashJoinExec>()
        || node.downcast_ref::<SortMergeJoinExec>().is_some_and(|join| join.filter().is_some())
}

/// Merges the partitions of a hash join that was planned with only one.
///
/// Ballista may shuffle such a join into many, below operators that would read only the first.
#[derive(Debug)]
pub(crate) struct GatherHashJoins;

impl PhysicalOptimizerRule for GatherHashJoins {
    fn name(&self) -> &str {
        "hsz_gather_hash_joins"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        config: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        plan.transform_up(|node| {
            let may_be_split = node.is::<UnorderedExec>()
                && node.output_partitioning().partition_count() == 1
                && config.execution.target_partitions > 1;
            Ok(if may_be_split { Transformed::yes(gathered(node)) } else { Transformed::no(node) })
        })
        .data()
    }
}

/// Passes rows on, and promises nothing about their order or their partitions.
#[derive(Debug)]
pub(crate) struct UnorderedExec {
    input: Arc<dyn ExecutionPlan>,
    properties: Arc<PlanProperties>,
}

impl UnorderedExec {
    pub(crate) fn above(input: Arc<dyn ExecutionPlan>) -> Arc<dyn ExecutionPlan> {
        let properties = Arc::new(PlanProperties::new(
            EquivalenceProperties::new(input.schema()),
            Partitioning::UnknownPartitioning(input.output_partitioning().partition_count()),
            input.pipeline_behavior(),
            input.boundedness(),
        ));
        Arc::new(Self { input, properties })
    }
}

impl DisplayAs for UnorderedExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl ExecutionPlan for UnorderedExec {
    fn name(&self) -> &str {
        "HszUnorderedExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.input]
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false]
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(
        self: Arc<Self>,
        children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let [input] = take_function_args(self.name(), children)?;
        Ok(Self::above(input))
    }

    fn child_stats_requests(&self, partition: Option<usize>) -> Vec<ChildStats> {
        vec![ChildStats::At(partition)]
    }

    fn statistics_from_inputs(
        &self,
        inputs: &[Arc<Statistics>],
        _: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        let [input] = take_function_args(self.name(), inputs)?;
        Ok(Arc::clone(input))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        self.input.execute(partition, context)
    }
}
