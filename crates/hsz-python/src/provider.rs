//! An HSZ table for the sessions of the `datafusion` package, across DataFusion's FFI.

use std::mem::ManuallyDrop;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::{self, TableProvider};
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{DFSchema, ScalarValue, exec_datafusion_err, plan_datafusion_err};
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, SessionState, TaskContext};
use datafusion::logical_expr::execution_props::ExecutionProps;
use datafusion::logical_expr::expr_rewriter::unnormalize_col;
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_expr::create_physical_expr;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};
use datafusion_ffi::proto::logical_extension_codec::FFI_LogicalExtensionCodec;
use datafusion_ffi::table_provider::FFI_TableProvider;
use datafusion_hsz::HszTable;
use futures::{TryStreamExt, stream};
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use crate::runtime::{runtime, wait};
use crate::session::Session;

/// A table with its derived columns.
#[pyclass(frozen, module = "datafusion_hsz._native")]
pub(crate) struct Table(Arc<Guest>);

#[pymethods]
impl Table {
    #[new]
    fn new(
        py: Python<'_>,
        session: &Session,
        location: &str,
        columns: Vec<(String, String)>,
    ) -> PyResult<Self> {
        let state = session.ctx.state();
        wait(py, async move {
            let mut table = HszTable::open(state.runtime_env(), location).await?;
            let stored = DFSchema::try_from(table.schema())?;
            for (name, call) in columns {
                let call = state.create_logical_expr(&call, &stored);
                table = (call.and_then(|call| table.with_derived_column(&name, call))).map_err(
                    |e| plan_datafusion_err!("column {name}: {}", hsz_shell::describe(&e)),
                )?;
            }
            Ok(Self(Arc::new(Guest { table, state, is_remote: location.contains("://") })))
        })
    }

    /// The host's codec knows the host's functions, which filters may call.
    #[allow(unsafe_code, reason = "DataFusion's FFI passes a pointer")]
    fn export<'py>(&self, codec: &Bound<'py, PyCapsule>) -> PyResult<Bound<'py, PyCapsule>> {
        let pointer = codec.pointer_checked(Some(c"datafusion_logical_extension_codec"))?;
        // SAFETY: a capsule of this name holds that struct, and outlives the reference. The
        // caller has checked that the host is of our major version, which fixes the layout.
        let ffi_codec = unsafe { pointer.cast::<FFI_LogicalExtensionCodec>().as_ref() }.clone();
        // The host keeps a handle to the runtime for as long as it likes, so that must never end.
        let runtime = ManuallyDrop::new(runtime()?);
        let (table, threads) = (Arc::clone(&self.0), Some(runtime.handle().clone()));
        let provider = FFI_TableProvider::new_with_ffi_codec(table, true, threads, ffi_codec);
        PyCapsule::new_with_value(codec.py(), provider, c"datafusion_table_provider")
    }

    /// The major version of DataFusion that a host must have.
    #[staticmethod]
    fn host_version() -> u64 {
        datafusion_ffi::version()
    }
}

/// Plans in a session of its own, as the host's stores and options do not cross the FFI.
#[derive(Debug)]
struct Guest {
    table: HszTable,
    state: SessionState,
    is_remote: bool,
}

impl Guest {
    /// Whether this is a call that only the host can make.
    ///
    /// A filter calls the host's own functions, and the FFI hands them each constant as a column.
    /// Some refuse that, as `date_part` does for its unit. Nothing says which, so the call is tried.
    fn needs_the_host(&self, expr: &Expr) -> bool {
        let Expr::ScalarFunction(call) = expr else { return false };
        call.args.iter().any(|argument| matches!(argument, Expr::Literal(..)))
            && self.try_on_one_row(expr).is_err()
    }

    fn try_on_one_row(&self, expr: &Expr) -> Result<()> {
        let schema = self.table.schema();
        let fields = schema.fields().iter();
        let cells = fields.map(|field| ScalarValue::new_default(field.data_type())?.to_array());
        let row = RecordBatch::try_new(Arc::clone(&schema), cells.collect::<Result<_>>()?)?;
        let columns = DFSchema::try_from(schema)?;
        let expr = unnormalize_col(expr.clone());
        create_physical_expr(&expr, &columns, &ExecutionProps::new(), &Default::default())?
            .evaluate(&row)
            .map(drop)
    }
}

#[async_trait]
impl TableProvider for Guest {
    fn schema(&self) -> SchemaRef {
        self.table.schema()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> Result<Vec<TableProviderFilterPushDown>> {
        let mut support = self.table.supports_filters_pushdown(filters)?;
        for (filter, support) in filters.iter().zip(&mut support) {
            if *support != TableProviderFilterPushDown::Unsupported
                && filter.exists(|expr| Ok(self.needs_the_host(expr)))?
            {
                *support = TableProviderFilterPushDown::Unsupported;
            }
        }
        Ok(support)
    }

    async fn scan(
        &self,
        host: &dyn catalog::Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let mut state = self.state.clone();
        let partitions = host.config().target_partitions();
        state.config_mut().options_mut().execution.target_partitions = partitions;
        let task = state.task_ctx();
        let (table, projection, filters) =
            (self.table.clone(), projection.cloned(), filters.to_vec());
        // The host polls this future on its own threads, where our I/O has no runtime.
        let planning = runtime()?
            .spawn(async move { table.scan(&state, projection.as_ref(), &filters, limit).await });
        let plan =
            planning.await.map_err(|e| exec_datafusion_err!("cannot plan a scan: {e}"))??;
        let plan = repeatable(plan);
        if !self.is_remote {
            return Ok(plan);
        }
        let parts = (0..plan.output_partitioning().partition_count()).map(|partition| {
            let (plan, schema, task) = (Arc::clone(&plan), plan.schema(), Arc::clone(&task));
            Arc::new(ScanPartition { plan, schema, partition, task }) as Arc<dyn PartitionStream>
        });
        let parts = parts.collect();
        Ok(Arc::new(StreamingTableExec::try_new(plan.schema(), parts, None, [], false, None)?))
    }
}

/// The scan, with each partition held to its own files.
///
/// Partitions otherwise take files from one queue. A host that runs the scan again, as a recursive
/// query does, asks for a new queue, but that request does not cross the FFI.
fn repeatable(scan: Arc<dyn ExecutionPlan>) -> Arc<dyn ExecutionPlan> {
    scan.with_preserve_order(true).unwrap_or(scan)
}

/// One partition of a scan, run in the session that has its object store.
#[derive(Debug)]
struct ScanPartition {
    plan: Arc<dyn ExecutionPlan>,
    schema: SchemaRef,
    partition: usize,
    task: Arc<TaskContext>,
}

impl PartitionStream for ScanPartition {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let batches = stream::iter([self.plan.execute(self.partition, Arc::clone(&self.task))]);
        Box::pin(RecordBatchStreamAdapter::new(Arc::clone(&self.schema), batches.try_flatten()))
    }
}
