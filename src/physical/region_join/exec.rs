//! The node that runs a region join.

use std::fmt;
use std::sync::{Arc, OnceLock};

use datafusion::common::internal_datafusion_err;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::datasource::physical_plan::FileSource;
use datafusion::datasource::source::DataSource;
use datafusion::error::{DataFusionError, Result, SharedResult};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::metrics::MetricsSet;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::future::{BoxFuture, Shared};
use futures::{FutureExt, StreamExt, TryStreamExt, stream};

use super::join::{PreparedJoin, RegionJoin};

/// Collects its input once, and then scans for all the regions in each partition.
pub(crate) struct RegionJoinExec {
    pub regions: Arc<dyn ExecutionPlan>,
    pub join: Arc<RegionJoin>,
    pub properties: Arc<PlanProperties>,
    pub prepared: OnceLock<Shared<BoxFuture<'static, SharedResult<Arc<PreparedJoin>>>>>,
}

impl fmt::Debug for RegionJoinExec {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.fmt_as(DisplayFormatType::Verbose, f)
    }
}

impl DisplayAs for RegionJoinExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        if format != DisplayFormatType::TreeRender {
            let on: Vec<_> = self.join.predicates.iter().map(ToString::to_string).collect();
            write!(f, "{}: on=[{}], ", self.name(), on.join(", "))?;
        }
        DataSource::fmt_as(&self.join.config, format, f)
    }
}

impl ExecutionPlan for RegionJoinExec {
    fn name(&self) -> &str {
        "HszRegionJoinExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.regions]
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false]
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        datafusion::physical_plan::apply_expression_roots(self.join.predicates.iter(), visit)
    }

    fn with_new_children(
        self: Arc<Self>,
        mut children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Arc::new(Self {
            regions: children.pop().ok_or_else(|| internal_datafusion_err!("no regions"))?,
            join: Arc::clone(&self.join),
            properties: Arc::clone(&self.properties),
            prepared: OnceLock::new(),
        }))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        // The first partition to start prepares the join, and all of them wait for that.
        let prepared = self.prepared.get_or_init(|| {
            let (join, plan) = (Arc::clone(&self.join), Arc::clone(&self.regions));
            let context = Arc::clone(&context);
            let prepare =
                async move { join.prepare(plan, context).await.map(Arc::new).map_err(Arc::new) };
            prepare.boxed().shared()
        });
        let (prepared, join) = (prepared.clone(), Arc::clone(&self.join));
        let batches = stream::once(async move {
            let prepared = prepared.await.map_err(DataFusionError::Shared)?;
            // Only one partition gives the rows of the empty regions, so that each comes once.
            let has_empty = partition == 0 && !prepared.empty.is_empty();
            let empty = stream::iter(has_empty.then(|| join.rows_of_empty_regions(&prepared)));
            let groups = prepared.config.open(partition, context)?;
            Ok::<_, DataFusionError>(
                empty.chain(groups.map(move |g| join.rows_of_groups(&prepared, &g?))),
            )
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches.try_flatten())))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.join.source.metrics().clone_inner())
    }
}
