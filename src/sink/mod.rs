//! `COPY ... TO 'x.hsz'`.
//!
//! Rows come in any order, and neither the grid nor a relative bound is known before the last of
//! them. So they are spooled ([`gather`]), sorted into tiles ([`sort`]) and compressed
//! ([`assemble`]), and the file then takes its name in one step ([`target`]). The options, the
//! choice of each field's step, and the output on disk are those of `hsz compress`, from `hsz-write`.
//!
//! May import: `error`, `functions`, `options`, `physical`, `schema`, `storage`, `table`,
//! `warnings`.

mod assemble;
mod auxiliary;
mod axes;
mod columns;
mod gather;
mod guard;
mod inherit;
mod layout;
mod negation;
mod options;
mod records;
mod sort;
mod spool;
mod target;

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::runtime::SpawnedTask;
use datafusion::common::{GetExt, Statistics, plan_datafusion_err, plan_err};
use datafusion::datasource::file_format::file_compression_type::FileCompressionType;
use datafusion::datasource::file_format::{FileFormat, FileFormatFactory};
use datafusion::datasource::physical_plan::{
    FileScanConfig, FileSinkConfig, FileSource, JsonSource,
};
use datafusion::datasource::sink::{DataSink, DataSinkExec};
use datafusion::datasource::table_schema::TableSchema;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::{SendableRecordBatchStream, SessionState, TaskContext};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_expr::LexRequirement;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan};
use futures::TryStreamExt;
use gather::Gathered;
use hsz_write::WriteOptions;
use layout::Layout;
use object_store::{ObjectMeta, ObjectStore};
use target::Target;

use crate::warnings::Warnings;

pub(crate) use guard::GuardHszFiles;
pub(crate) use inherit::TrackInheritedErrors;

const EXTENSION: &str = "hsz";

/// HSZ as a format to write. Reading has a table provider of its own, which the plan rules know.
#[derive(Clone, Debug)]
pub(crate) struct WriteFormat {
    options: WriteOptions,
    /// The query of the `COPY`, which [`TrackInheritedErrors`] adds.
    query: Option<Arc<LogicalPlan>>,
}

impl WriteFormat {
    pub(crate) fn new() -> Self {
        Self { options: WriteOptions::default(), query: None }
    }
}

impl GetExt for WriteFormat {
    fn get_ext(&self) -> String {
        EXTENSION.to_owned()
    }
}

impl FileFormatFactory for WriteFormat {
    fn create(
        &self,
        _: &dyn Session,
        options: &HashMap<String, String>,
    ) -> Result<Arc<dyn FileFormat>> {
        Ok(Arc::new(Self { options: options::parse(options)?, query: self.query.clone() }))
    }

    fn default(&self) -> Arc<dyn FileFormat> {
        Arc::new(Self::new())
    }
}

fn not_a_listing_table() -> DataFusionError {
    plan_datafusion_err!(
        "HSZ files cannot be read as a listing table: use register_hsz, STORED AS HSZ, or \
         enable_hsz_url_table in place of enable_url_table"
    )
}

#[async_trait]
impl FileFormat for WriteFormat {
    fn get_ext(&self) -> String {
        EXTENSION.to_owned()
    }

    fn get_ext_with_compression(&self, _: &FileCompressionType) -> Result<String> {
        Ok(EXTENSION.to_owned())
    }

    fn compression_type(&self) -> Option<FileCompressionType> {
        None
    }

    async fn infer_schema(
        &self,
        _: &dyn Session,
        _: &Arc<dyn ObjectStore>,
        _: &[ObjectMeta],
    ) -> Result<SchemaRef> {
        Err(not_a_listing_table())
    }

    async fn infer_stats(
        &self,
        _: &dyn Session,
        _: &Arc<dyn ObjectStore>,
        _: SchemaRef,
        _: &ObjectMeta,
    ) -> Result<Statistics> {
        Err(not_a_listing_table())
    }

    async fn create_physical_plan(
        &self,
        _: &dyn Session,
        _: FileScanConfig,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Err(not_a_listing_table())
    }

    /// The trait demands a source; `create_physical_plan` refuses before any is used.
    fn file_source(&self, schema: TableSchema) -> Arc<dyn FileSource> {
        Arc::new(JsonSource::new(schema))
    }

    async fn create_writer_physical_plan(
        &self,
        input: Arc<dyn ExecutionPlan>,
        session: &dyn Session,
        config: FileSinkConfig,
        _: Option<LexRequirement>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        if !config.table_partition_cols.is_empty() {
            return plan_err!(
                "PARTITIONED BY does not work with HSZ: make the column an axis, or run one COPY \
                 for each value, to a path such as 'runs/run=3/out.hsz'"
            );
        }
        let target = Target::new(&config.original_url, self.options.existing)?;
        let columns = negation::without_outdated(&config.output_schema, input.as_ref());
        let layout =
            Arc::new(Layout::new(&target.name, &columns, &self.options, Warnings::of(session))?);
        let threads =
            self.options.threads.map_or(session.config().target_partitions(), usize::from);
        let session = session.as_any().downcast_ref::<SessionState>().cloned();
        let query = self.query.clone().zip(session);
        let sink = Sink { schema: input.schema(), layout, target, threads, query };
        Ok(Arc::new(DataSinkExec::new(input, Arc::new(sink), None)))
    }
}

struct Sink {
    schema: SchemaRef,
    layout: Arc<Layout>,
    target: Target,
    threads: usize,
    /// The query that gives the rows, and a session in which to measure its inputs.
    query: Option<(Arc<LogicalPlan>, SessionState)>,
}

impl fmt::Debug for Sink {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.fmt_as(DisplayFormatType::Default, f)
    }
}

impl DisplayAs for Sink {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "HszSink(file={})", self.target.name)
    }
}

#[async_trait]
impl DataSink for Sink {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    async fn write_all(
        &self,
        mut batches: SendableRecordBatchStream,
        context: &Arc<TaskContext>,
    ) -> Result<u64> {
        let runtime = context.runtime_env();
        let mut draft = self.target.open(&runtime).await?;
        let mut gathered = Gathered::new(Arc::clone(&self.layout), &runtime);
        while let Some(batch) = batches.try_next().await? {
            gathered = off_runtime(move || gathered.push(&batch).map(|()| gathered)).await?;
        }
        drop(batches);

        let inherited = match &self.query {
            Some((query, session)) => inherit::errors(query, session).await?,
            None => vec![0.0; self.schema.fields().len()],
        };
        let (rows, threads) = (gathered.rows, self.threads);
        // A blocking task cannot be aborted, so it watches for this future to be dropped.
        let alive = Arc::new(());
        let watch = Arc::downgrade(&alive);
        let compress = move || {
            let is_cancelled = || watch.strong_count() == 0;
            let write = |out: &mut dyn std::io::Write| {
                assemble::write(gathered, &inherited, threads, out, &is_cancelled)
            };
            draft.fill(write).map(|()| draft)
        };
        off_runtime(compress).await?.commit().await?;
        Ok(rows)
    }
}

/// Runs work that computes for long or waits for the disk, without holding up other tasks.
async fn off_runtime<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    let joined = SpawnedTask::spawn_blocking(work).await;
    joined.map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))?
}
