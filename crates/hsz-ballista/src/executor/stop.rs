//! A flag that ends a running plan.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::exec_err;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::utils::take_function_args;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{ColumnarValue, Volatility, create_udf};
use datafusion::physical_expr::ScalarFunctionExpr;
use datafusion::physical_plan::joins::utils::JoinFilter;
use datafusion::physical_plan::joins::{HashJoinExec, NestedLoopJoinExec, SortMergeJoinExec};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, PhysicalExpr, PlanProperties,
};
use futures::StreamExt;

/// Once raised, it makes the plans that watch it fail at their next batch.
#[derive(Clone, Debug, Default)]
pub(super) struct StopFlag(Arc<AtomicBool>);

/// See [`StopFlag::raise_on_drop`].
pub(super) struct RaiseOnDrop(StopFlag);

impl Drop for RaiseOnDrop {
    fn drop(&mut self) {
        self.0.0.store(true, Ordering::Relaxed);
    }
}

impl StopFlag {
    pub(super) fn raise_on_drop(&self) -> RaiseOnDrop {
        RaiseOnDrop(self.clone())
    }

    fn check(&self) -> Result<()> {
        if self.0.load(Ordering::Relaxed) { exec_err!("the task was cancelled") } else { Ok(()) }
    }

    /// The plan, with a check on the output of every node but its root, the shuffle writer.
    pub(super) fn watched_below(
        &self,
        root: Arc<dyn ExecutionPlan>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let watch = |node| {
            let input = self.with_watched_filter(node)?;
            Ok(Transformed::yes(Arc::new(StopExec { input, flag: self.clone() }) as _))
        };
        root.map_children(|input| input.transform_up(watch)).data()
    }

    /// A join whose filter rejects every pair may work for hours between two batches, so the
    /// filter checks the flag too.
    fn with_watched_filter(&self, node: Arc<dyn ExecutionPlan>) -> Result<Arc<dyn ExecutionPlan>> {
        if let Some(join) = node.downcast_ref::<NestedLoopJoinExec>() {
            return Ok(Arc::new(NestedLoopJoinExec::try_new(
                Arc::clone(join.left()),
                Arc::clone(join.right()),
                join.filter().map(|filter| self.watched(filter)),
                join.join_type(),
                join.projection().as_ref().map(|columns| columns.to_vec()),
            )?));
        }
        if let Some(join) = node.downcast_ref::<SortMergeJoinExec>() {
            return Ok(Arc::new(SortMergeJoinExec::try_new(
                Arc::clone(join.left()),
                Arc::clone(join.right()),
                join.on().to_vec(),
                join.filter().as_ref().map(|filter| self.watched(filter)),
                join.join_type(),
                join.sort_options().to_vec(),
                join.null_equality(),
            )?));
        }
        if let Some(join) = node.downcast_ref::<HashJoinExec>() {
            let filter = join.filter().map(|filter| self.watched(filter));
            return join.builder().with_filter(filter).build_exec();
        }
        Ok(node)
    }

    fn watched(&self, filter: &JoinFilter) -> JoinFilter {
        const NAME: &str = "unless_cancelled";
        let flag = self.clone();
        let pass_on = Arc::new(move |arguments: &[ColumnarValue]| {
            let [matches] = take_function_args(NAME, arguments)?;
            flag.check().map(|()| matches.clone())
        });
        let boolean = || DataType::Boolean;
        let call = ScalarFunctionExpr::new(
            NAME,
            Arc::new(create_udf(NAME, vec![boolean()], boolean(), Volatility::Volatile, pass_on)),
            vec![Arc::clone(filter.expression())],
            Arc::new(Field::new(NAME, boolean(), true)),
            Arc::default(),
        );
        let columns = filter.column_indices().to_vec();
        JoinFilter::new(Arc::new(call), columns, Arc::clone(filter.schema()))
    }
}

/// Passes batches on until the flag is raised. It has no metrics, since the scheduler matches a
/// task's metrics by position with the nodes of its own plan.
#[derive(Debug)]
struct StopExec {
    input: Arc<dyn ExecutionPlan>,
    flag: StopFlag,
}

impl DisplayAs for StopExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl ExecutionPlan for StopExec {
    fn name(&self) -> &str {
        "HszStopExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.input.properties()
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.input]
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
        Ok(Arc::new(Self { input, flag: self.flag.clone() }))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let (batches, flag) = (self.input.execute(partition, context)?, self.flag.clone());
        let schema = batches.schema();
        let batches = batches.map(move |batch| flag.check().and(batch));
        Ok(Box::pin(RecordBatchStreamAdapter::new(schema, batches)))
    }
}
