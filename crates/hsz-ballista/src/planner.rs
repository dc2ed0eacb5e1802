//! The client's planner, which decides what goes to the cluster.

use std::sync::Arc;

use async_trait::async_trait;
use ballista_core::extension::SessionConfigExt;
use ballista_core::planner::BallistaQueryPlanner;
use datafusion::catalog::{MemTable, Session};
use datafusion::common::plan_err;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::datasource::listing::ListingTable;
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::error::Result;
use datafusion::execution::context::QueryPlanner;
use datafusion::logical_expr::{DmlStatement, LogicalPlan, TableScan, TableSource, WriteOp};
use datafusion::physical_plan::{ExecutionPlan, execute_stream};
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};
use datafusion_hsz::HszTable;
use datafusion_proto::protobuf::LogicalPlanNode;
use futures::TryStreamExt;

use crate::HszCodec;
use crate::guards::{made_portable, survives};
use crate::remote::RemoteQuery;
use crate::scheduler::Scheduler;

/// The most that the client's own tables add to a plan. Ballista's messages hold 16 MiB.
const MAX_SENT_BYTES: usize = 8 << 20;

/// Sends queries that read files to the cluster, and runs the rest in this process.
#[derive(Debug)]
pub(crate) struct ClusterPlanner(pub(crate) Scheduler);

impl ClusterPlanner {
    /// A query that the cluster runs whole; `None` where it would not arrive intact.
    async fn remote(
        &self,
        plan: &LogicalPlan,
        session: &dyn Session,
    ) -> Result<Option<RemoteQuery>> {
        let plan = made_portable(with_rows_inside(plan, session).await?)?;
        let (config, codec) = (session.config().ballista_config(), Arc::new(HszCodec::default()));
        if !survives(&plan, codec.as_ref(), &session.task_ctx())? {
            return Ok(None);
        }
        let ballista =
            BallistaQueryPlanner::<LogicalPlanNode>::with_extension(self.0.url(), config, codec);
        let plan = ballista.create_physical_plan(&plan, session).await?;
        Ok(Some(RemoteQuery::new(plan, self.0.clone())))
    }

    /// A plan for this process, in which each largest part that the cluster can run is a scan of
    /// its results.
    ///
    /// Such a scan has one partition, and Ballista's settings keep DataFusion from dealing it out to
    /// several. The rows of a sorted part so stay in their order.
    async fn with_remote_parts(
        &self,
        plan: &LogicalPlan,
        session: &dyn Session,
    ) -> Result<LogicalPlan> {
        let mut inputs = Vec::new();
        for input in plan.inputs() {
            inputs.push(if !is_for_the_cluster(input)? {
                input.clone()
            } else if let Some(query) = self.remote(input, session).await? {
                query.into_scan(input.schema())?
            } else {
                Box::pin(self.with_remote_parts(input, session)).await?
            });
        }
        let mut inputs = inputs.into_iter();
        let replace = |own| Ok(Transformed::yes(inputs.next().unwrap_or(own)));
        plan.clone().map_children(replace).data()
    }
}

#[async_trait]
impl QueryPlanner for ClusterPlanner {
    async fn create_physical_plan(
        &self,
        plan: &LogicalPlan,
        session: &dyn Session,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let here = DefaultPhysicalPlanner::default();
        if !is_for_the_cluster(plan)? {
            return here.create_physical_plan(plan, session).await;
        }
        match plan {
            // The cluster computes the rows and the client writes them, so that a target means
            // what it means without a cluster.
            LogicalPlan::Copy(_)
            | LogicalPlan::Dml(DmlStatement { op: WriteOp::Insert(_), .. }) => {}
            LogicalPlan::Dml(_) => return here.create_physical_plan(plan, session).await,
            _ => {
                if let Some(query) = self.remote(plan, session).await? {
                    return query.into_plan();
                }
            }
        }
        here.create_physical_plan(&self.with_remote_parts(plan, session).await?, session).await
    }
}

/// Whether every node can read this table for itself.
fn is_shared(source: &Arc<dyn TableSource>) -> bool {
    source_as_provider(source).is_ok_and(|t| t.is::<HszTable>() || t.is::<ListingTable>())
}

/// Whether a plan reads files, and has no recursion, which Ballista cannot run.
fn is_for_the_cluster(plan: &LogicalPlan) -> Result<bool> {
    let (mut reads_files, mut recurs) = (false, false);
    plan.apply_with_subqueries(|node| {
        reads_files |= matches!(node, LogicalPlan::TableScan(scan) if is_shared(&scan.source));
        recurs |= matches!(node, LogicalPlan::RecursiveQuery(_));
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(reads_files && !recurs)
}

/// Reads the tables that only this process has, and puts their rows in the plan.
async fn with_rows_inside(plan: &LogicalPlan, session: &dyn Session) -> Result<LogicalPlan> {
    let mut scans: Vec<TableScan> = Vec::new();
    plan.apply_with_subqueries(|node| {
        match node {
            LogicalPlan::TableScan(scan) if !is_shared(&scan.source) => scans.push(scan.clone()),
            _ => {}
        }
        Ok(TreeNodeRecursion::Continue)
    })?;

    let (mut copies, mut bytes) = (Vec::new(), 0);
    for TableScan { source, table_name, .. } in scans {
        let table = source_as_provider(&source)?;
        let scan = table.scan(session, None, &[], None).await?;
        let (mut stream, mut batches) = (execute_stream(scan, session.task_ctx())?, Vec::new());
        while let Some(batch) = stream.try_next().await? {
            for column in batch.columns() {
                bytes += column.to_data().get_slice_memory_size()?;
            }
            if bytes > MAX_SENT_BYTES {
                return plan_err!(
                    "the table {table_name} exists only in this process, and is too large to \
                     send to the cluster (over {} MiB): COPY it to a Parquet file on shared \
                     storage, and query that",
                    MAX_SENT_BYTES >> 20
                );
            }
            batches.push(batch);
        }
        let copy = MemTable::try_new(table.schema(), vec![batches])?;
        copies.push((source, provider_as_source(Arc::new(copy))));
    }

    let swapped = plan.clone().transform_down_with_subqueries(|node| {
        let LogicalPlan::TableScan(mut scan) = node else { return Ok(Transformed::no(node)) };
        if let Some((_, copy)) = copies.iter().find(|(own, _)| Arc::ptr_eq(own, &scan.source)) {
            scan.source = Arc::clone(copy);
        }
        Ok(Transformed::yes(LogicalPlan::TableScan(scan)))
    })?;
    Ok(swapped.data)
}
