//! The results of queries, as Arrow streams.

use std::ffi::CStr;
use std::sync::{Arc, Mutex, PoisonError};

use arrow::array::{RecordBatch, RecordBatchIterator, RecordBatchOptions, RecordBatchReader};
use arrow::datatypes::SchemaRef;
use arrow::error::ArrowError;
use arrow::ffi_stream::FFI_ArrowArrayStream;
use datafusion::error::Result;
use datafusion::physical_plan::{ExecutionPlan, execute_stream};
use datafusion::prelude::DataFrame;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, stream};
use pyo3::prelude::*;
use pyo3::types::PyCapsule;
use tokio::runtime::Runtime;

use crate::runtime::{planned_apart, runtime, wait};
use crate::warnings::PendingWarnings;

/// The name that the Arrow PyCapsule interface gives to a stream.
pub(crate) const STREAM_CAPSULE: &CStr = c"arrow_array_stream";

fn export(
    py: Python<'_>,
    reader: impl RecordBatchReader + Send + 'static,
) -> PyResult<Bound<'_, PyCapsule>> {
    PyCapsule::new_with_value(py, FFI_ArrowArrayStream::new(Box::new(reader)), STREAM_CAPSULE)
}

/// A query that has been checked, and runs each time that it is read.
#[pyclass(frozen, module = "datafusion_hsz._native")]
pub(crate) struct Query {
    frame: Arc<DataFrame>,
    warnings: PendingWarnings,
    schema: SchemaRef,
    /// The plan that checked the query, for its first run. A plan can run only once.
    unused: Arc<Mutex<Option<Arc<dyn ExecutionPlan>>>>,
}

impl Query {
    pub(crate) async fn new(frame: DataFrame, warnings: PendingWarnings) -> Result<Self> {
        let plan = frame.clone().create_physical_plan().await?;
        let schema = hsz_shell::renamed(&plan.schema(), hsz_shell::column_names(frame.schema()));
        Ok(Self {
            frame: Arc::new(frame),
            warnings,
            schema,
            unused: Arc::new(Mutex::new(Some(plan))),
        })
    }

    /// Nothing runs before the first batch is asked for: some readers want only the schema.
    fn batches(&self) -> BoxStream<'static, Result<RecordBatch>> {
        let (frame, schema) = (Arc::clone(&self.frame), Arc::clone(&self.schema));
        let unused = Arc::clone(&self.unused);
        let started = async move {
            let plan = unused.lock().unwrap_or_else(PoisonError::into_inner).take();
            match plan {
                Some(plan) => execute_stream(plan, Arc::new(frame.task_ctx())),
                None => {
                    planned_apart(async move { DataFrame::clone(&frame).execute_stream().await })
                        .await
                }
            }
        };
        let rename = move |batch: Result<RecordBatch>| {
            let (_, columns, rows) = batch?.into_parts();
            let options = RecordBatchOptions::new().with_row_count(Some(rows));
            Ok(RecordBatch::try_new_with_options(Arc::clone(&schema), columns, &options)?)
        };
        stream::once(started).try_flatten().map(rename).boxed()
    }
}

#[pymethods]
impl Query {
    /// The columns, as a stream of no rows.
    fn schema(&self) -> Batches {
        Batches { schema: Arc::clone(&self.schema), batches: Vec::new() }
    }

    fn collect(&self, py: Python<'_>) -> PyResult<Batches> {
        let batches = self.warnings.before(py, wait(py, self.batches().try_collect()))?;
        Ok(Batches { batches, ..self.schema() })
    }

    fn cursor(&self) -> PyResult<Cursor> {
        Ok(Cursor {
            schema: Arc::clone(&self.schema),
            batches: Mutex::new(self.batches().fuse().boxed()),
            warnings: self.warnings.clone(),
            _threads: runtime()?,
        })
    }

    fn stream<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyCapsule>> {
        export(py, self.cursor()?)
    }
}

/// Rows in memory.
#[pyclass(frozen, module = "datafusion_hsz._native")]
pub(crate) struct Batches {
    schema: SchemaRef,
    batches: Vec<RecordBatch>,
}

#[pymethods]
impl Batches {
    #[pyo3(signature = (requested_schema = None))]
    fn __arrow_c_stream__<'py>(
        &self,
        py: Python<'py>,
        requested_schema: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, PyCapsule>> {
        // The protocol leaves the cast to the reader.
        drop(requested_schema);
        let batches = self.batches.clone().into_iter().map(Ok);
        export(py, RecordBatchIterator::new(batches, Arc::clone(&self.schema)))
    }
}

/// One run of a query.
#[pyclass(module = "datafusion_hsz._native")]
pub(crate) struct Cursor {
    schema: SchemaRef,
    /// Never locked: the mutex only makes the class `Sync`.
    batches: Mutex<BoxStream<'static, Result<RecordBatch>>>,
    warnings: PendingWarnings,
    /// The query's tasks run on between two batches.
    _threads: Arc<Runtime>,
}

impl Cursor {
    fn advance(&mut self, py: Python<'_>) -> PyResult<Option<RecordBatch>> {
        let batches = self.batches.get_mut().unwrap_or_else(PoisonError::into_inner);
        let next = self.warnings.before(py, wait(py, batches.try_next()));
        if next.is_err() {
            // Dropping the query stops it. Reading on must not look like a complete result.
            let failed = || datafusion::common::exec_err!("the query has failed: run it again");
            *batches = stream::repeat_with(failed).boxed();
        }
        next
    }
}

#[pymethods]
impl Cursor {
    fn __iter__(this: PyRef<'_, Self>) -> PyRef<'_, Self> {
        this
    }

    fn __next__(&mut self, py: Python<'_>) -> PyResult<Option<Batches>> {
        let batch = self.advance(py)?;
        Ok(batch.map(|batch| Batches { schema: batch.schema(), batches: vec![batch] }))
    }
}

impl Iterator for Cursor {
    type Item = Result<RecordBatch, ArrowError>;

    /// The reader may or may not hold the GIL. Taking it lets `wait` release it in both cases.
    fn next(&mut self) -> Option<Self::Item> {
        let next = Python::try_attach(|py| self.advance(py).map_err(|error| error.to_string()));
        let next = next.unwrap_or_else(|| Err("Python is shutting down".to_owned()));
        // The C interface takes no NUL in a message.
        next.map_err(|text| ArrowError::ExternalError(text.replace('\0', "").into())).transpose()
    }
}

impl RecordBatchReader for Cursor {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }
}
