//! A query on the cluster, as its client reads it.

use std::sync::Arc;

use ballista_core::execution_plans::DistributedQueryExec;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::streaming::StreamingTable;
use datafusion::common::DFSchemaRef;
use datafusion::datasource::provider_as_source;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{LogicalPlan, TableScan};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use datafusion::physical_plan::{ExecutionPlan, execute_stream};
use datafusion_proto::protobuf::LogicalPlanNode;
use futures::{StreamExt, TryStreamExt, stream};
use tokio::runtime::Handle;

use crate::failure::explain;
use crate::scheduler::Scheduler;

/// Ballista's plan, with errors that a person can read, and a job that ends with its stream.
#[derive(Clone, Debug)]
pub(crate) struct RemoteQuery {
    plan: Arc<dyn ExecutionPlan>,
    schema: SchemaRef,
    scheduler: Scheduler,
}

impl RemoteQuery {
    pub(crate) fn new(plan: Arc<dyn ExecutionPlan>, scheduler: Scheduler) -> Self {
        Self { schema: plan.schema(), plan, scheduler }
    }

    /// A scan of the results, to stand in for the plan that has these columns.
    pub(crate) fn into_scan(self, columns: &DFSchemaRef) -> Result<LogicalPlan> {
        let table = StreamingTable::try_new(Arc::clone(&self.schema), vec![Arc::new(self)])?;
        Ok(LogicalPlan::TableScan(TableScan {
            table_name: "cluster".into(),
            source: provider_as_source(Arc::new(table)),
            projection: None,
            // The nodes above call the columns by the tables that they came from.
            projected_schema: Arc::clone(columns),
            filters: Vec::new(),
            fetch: None,
            statistics_requests: Default::default(),
        }))
    }

    pub(crate) fn into_plan(self) -> Result<Arc<dyn ExecutionPlan>> {
        let schema = Arc::clone(&self.schema);
        let plan = StreamingTableExec::try_new(schema, vec![Arc::new(self)], None, [], false, None);
        Ok(Arc::new(plan?))
    }
}

impl PartitionStream for RemoteQuery {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, ctx: Arc<TaskContext>) -> SendableRecordBatchStream {
        let query = self.clone();
        let batches = stream::once(async move {
            query.scheduler.wait_for_executors().await?;
            let mut batches = execute_stream(Arc::clone(&query.plan), ctx)?;
            // Ballista sends the first batch only when the whole job is done.
            let mut job = Job(Some(query));
            let first = batches.next().await;
            job.0 = None;
            Ok::<_, DataFusionError>(stream::iter(first).chain(batches))
        });
        let batches = batches.try_flatten().map_err(explain);
        Box::pin(RecordBatchStreamAdapter::new(Arc::clone(&self.schema), batches))
    }
}

/// Cancels the job of a query that is dropped while it runs.
struct Job(Option<RemoteQuery>);

impl Drop for Job {
    fn drop(&mut self) {
        if let Some(query) = self.0.take()
            && let Some(plan) = query.plan.downcast_ref::<DistributedQueryExec<LogicalPlanNode>>()
            && let (Some(job), Ok(runtime)) = (plan.job_id(), Handle::try_current())
        {
            runtime.spawn(query.scheduler.cancel(job.to_string()));
        }
    }
}
