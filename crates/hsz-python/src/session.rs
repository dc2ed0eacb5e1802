//! A DataFusion session that knows HSZ.

use std::sync::Arc;

use arrow::ffi_stream::{ArrowArrayStreamReader, FFI_ArrowArrayStream};
use arrow::record_batch::RecordBatchReader;
use datafusion::catalog::{MemTable, TableProvider};
use datafusion::common::{TableReference, plan_err};
use datafusion::error::Result;
use datafusion::logical_expr::LogicalPlan;
use datafusion::prelude::{DataFrame, ParquetReadOptions, SessionContext};
use datafusion_hsz::{HszContextExt, HszTable, SessionBuilder};
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use crate::error::from_query;
use crate::query::{Query, STREAM_CAPSULE};
use crate::runtime::{planned_apart, wait};
use crate::warnings::PendingWarnings;

/// Tables and settings.
#[pyclass(frozen, module = "datafusion_hsz._native")]
pub(crate) struct Session {
    pub(crate) ctx: SessionContext,
    warnings: PendingWarnings,
}

impl Session {
    fn replace(&self, name: &str, table: Arc<dyn TableProvider>) -> Result<()> {
        self.ctx.deregister_table(TableReference::bare(name))?;
        self.ctx.register_table(TableReference::bare(name), table).map(drop)
    }
}

/// Runs a script, but leaves its last statement for later where that is a query.
async fn run(ctx: &SessionContext, script: &str) -> Result<DataFrame> {
    let statements = hsz_shell::split(script);
    let Some((last, earlier)) = statements.split_last() else {
        return plan_err!("there is no SQL statement to run");
    };
    let silent =
        hsz_shell::Printer { format: hsz_shell::Format::None, ..hsz_shell::Printer::default() };
    for statement in earlier {
        silent.run(ctx, statement.sql, &mut std::io::sink()).await?;
    }
    let frame = ctx.hsz_sql(last.sql).await?;
    match frame.logical_plan() {
        LogicalPlan::Copy(_) | LogicalPlan::Dml(_) => frame.cache().await,
        _ => Ok(frame),
    }
}

#[pymethods]
impl Session {
    #[new]
    fn new(
        threads: Option<usize>,
        memory_limit: Option<usize>,
        options: Vec<(String, String)>,
    ) -> PyResult<Self> {
        let warnings = PendingWarnings::default();
        let pending = warnings.clone();
        let mut builder = SessionBuilder::new()
            .with_threads(threads.unwrap_or(0))
            .with_warning_hook(move |warning| pending.push(warning));
        if let Some(bytes) = memory_limit {
            builder = builder.with_memory_limit(bytes);
        }
        let session = Self { ctx: builder.build().map_err(from_query)?, warnings };
        // `SET` also renews the functions whose type depends on an option.
        for (name, value) in options {
            let quoted = value.replace('\'', "''");
            Python::attach(|py| {
                wait(py, session.ctx.sql(&format!("SET hsz.{name} = '{quoted}'")))
            })?;
        }
        Ok(session)
    }

    fn sql(&self, py: Python<'_>, script: String) -> PyResult<Query> {
        let (ctx, warnings) = (self.ctx.clone(), self.warnings.clone());
        let query = async move { Query::new(run(&ctx, &script).await?, warnings).await };
        self.warnings.before(py, wait(py, planned_apart(query)))
    }

    fn register_hsz(&self, py: Python<'_>, name: &str, location: &str) -> PyResult<()> {
        wait(py, async {
            self.replace(name, Arc::new(HszTable::open(&self.ctx.runtime_env(), location).await?))
        })
    }

    fn register_parquet(&self, py: Python<'_>, name: &str, location: &str) -> PyResult<()> {
        wait(py, async {
            let frame = self.ctx.read_parquet(location, ParquetReadOptions::default()).await?;
            if frame.schema().fields().is_empty() {
                return plan_err!("no Parquet file is at {location}");
            }
            self.replace(name, frame.into_view())
        })
    }

    #[allow(unsafe_code, reason = "the Arrow C stream interface is a pointer")]
    fn register_arrow(&self, name: &str, capsule: &Bound<'_, PyCapsule>) -> PyResult<()> {
        let pointer = capsule.pointer_checked(Some(STREAM_CAPSULE))?;
        // SAFETY: a capsule of this name holds an ArrowArrayStream. The protocol lets its consumer
        // move the stream out and leave a released one, as `from_raw` does.
        let stream = unsafe { FFI_ArrowArrayStream::from_raw(pointer.cast().as_ptr()) };
        let registered = capsule.py().detach(|| {
            let reader = ArrowArrayStreamReader::try_new(stream)?;
            let schema = reader.schema();
            let table = MemTable::try_new(schema, vec![reader.collect::<Result<_, _>>()?])?;
            self.replace(name, Arc::new(table))
        });
        registered.map_err(from_query)
    }
}
