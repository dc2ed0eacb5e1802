//! An HSZ table for the sessions of the `datafusion` package, across DataFusion's FFI.

use std::mem::ManuallyDrop;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::{self, TableProvider};
use datafusion::common::{DFSchema, exec_datafusion_err, plan_datafusion_err};
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, SessionState, TaskContext};
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};
use datafusion_ffi::proto::logical_extension_codec::FFI_LogicalExtensionCodec;
use datafusion_ffi::table_provider::FFI_TableProvider;
use datafusion_hsz::{HszTable, shell};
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
                table = (call.and_then(|call| table.with_derived_column(&name, call)))
                    .map_err(|e| plan_datafusion_err!("column {name}: {}", shell::describe(&e)))?;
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
        self.table.supports_filters_pushdown(filters)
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
        if !self.is_remote {
            return Ok(plan);
        }
        let parts = (0..plan.output_partitioning().partition_count()).map(|partition| {
            let (plan, schema, task) = (Arc::clone(&plan), plan.schema(), Arc::clone(&task));
            Arc::new(Part { plan, schema, partition, task }) as Arc<dyn PartitionStream>
        });
        let parts = parts.collect();
        Ok(Arc::new(StreamingTableExec::try_new(plan.schema(), parts, None, [], false, None)?))
    }
}

/// One partition of a scan, run in the session that has its object store.
#[derive(Debug)]
struct Part {
    plan: Arc<dyn ExecutionPlan>,
    schema: SchemaRef,
    partition: usize,
    task: Arc<TaskContext>,
}

impl PartitionStream for Part {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let batches = stream::iter([self.plan.execute(self.partition, Arc::clone(&self.task))]);
        Box::pin(RecordBatchStreamAdapter::new(Arc::clone(&self.schema), batches.try_flatten()))
    }
}
