//! The client's planner, which decides what goes to the cluster.

use std::sync::Arc;

use async_trait::async_trait;
use ballista_core::extension::SessionConfigExt;
use ballista_core::planner::BallistaQueryPlanner;
use datafusion::catalog::{MemTable, Session};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{TableReference, plan_err};
use datafusion::datasource::listing::ListingTable;
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::error::Result;
use datafusion::execution::context::QueryPlanner;
use datafusion::logical_expr::{
    DmlStatement, Expr, LogicalPlan, LogicalPlanBuilder, TableScan, TableSource, WriteOp,
};
use datafusion::physical_plan::{ExecutionPlan, execute_stream};
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};
use datafusion_hsz::HszTable;
use datafusion_proto::protobuf::LogicalPlanNode;
use futures::TryStreamExt;

use crate::HszCodec;
use crate::remote::RemoteQuery;
use crate::scheduler::Scheduler;

/// The most that the client's own tables add to a plan. Ballista's messages hold 16 MiB.
const MAX_SENT_BYTES: usize = 8 << 20;

/// Sends queries that read files to the cluster, and runs the rest in this process.
#[derive(Debug)]
pub(crate) struct ClusterPlanner(pub(crate) Scheduler);

impl ClusterPlanner {
    async fn remote(&self, plan: &LogicalPlan, session: &dyn Session) -> Result<RemoteQuery> {
        let plan = with_portable_names(with_rows_inside(plan, session).await?)?;
        let (config, codec) = (session.config().ballista_config(), Arc::new(HszCodec::default()));
        let ballista =
            BallistaQueryPlanner::<LogicalPlanNode>::with_extension(self.0.url(), config, codec);
        Ok(RemoteQuery::new(ballista.create_physical_plan(&plan, session).await?, self.0.clone()))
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
        match (plan, plan.inputs().as_slice()) {
            // The cluster computes the rows and the client writes them, so that a target means
            // what it means without a cluster.
            (
                LogicalPlan::Copy(_)
                | LogicalPlan::Dml(DmlStatement { op: WriteOp::Insert(_), .. }),
                [input],
            ) => {
                let rows = self.remote(input, session).await?.into_table()?;
                let rows = LogicalPlanBuilder::scan("rows", provider_as_source(rows), None)?;
                let write = plan.with_new_exprs(plan.expressions(), vec![rows.build()?])?;
                here.create_physical_plan(&write, session).await
            }
            (LogicalPlan::Dml(_), _) => here.create_physical_plan(plan, session).await,
            _ => self.remote(plan, session).await?.into_plan(),
        }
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

/// Renames tables to what their columns will call them on arrival.
///
/// A column's table travels as plain text, so `run.hsz` arrives as the table `hsz` of a schema
/// `run`. Both print alike, so the names of computed columns hold. The plan is fit only for sending.
fn with_portable_names(plan: LogicalPlan) -> Result<LogicalPlan> {
    let rename = |name: &mut TableReference| {
        *name = TableReference::parse_str_normalized(&name.to_string(), true);
    };
    let in_alias = |mut expr: Expr| {
        if let Expr::Alias(alias) = &mut expr {
            alias.relation.iter_mut().for_each(rename);
        }
        Ok(Transformed::yes(expr))
    };
    let renamed = plan.transform_down_with_subqueries(|mut node| {
        match &mut node {
            LogicalPlan::TableScan(scan) => rename(&mut scan.table_name),
            LogicalPlan::SubqueryAlias(alias) => rename(&mut alias.alias),
            _ => {}
        }
        node.map_expressions(|expr| expr.transform_down(in_alias))
    });
    renamed.data()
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
