//! `COPY ... TO 'x.hsz'`.
//!
//! Rows come in any order, and neither the grid nor a relative bound is known before the last of
//! them. So they are spooled ([`gather`]), sorted into tiles and compressed ([`assemble`]), and the
//! file then takes its name in one step ([`target`]).

mod assemble;
mod axis;
mod gather;
mod geometry;
mod guard;
mod layout;
mod negation;
mod options;
mod spool;
mod target;
mod time;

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
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::LexRequirement;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan};
use futures::TryStreamExt;
use object_store::{ObjectMeta, ObjectStore};

use gather::Gathered;
pub(crate) use guard::GuardHszFiles;
use layout::Layout;
use options::CopyOptions;
use target::Target;

const EXTENSION: &str = "hsz";

/// HSZ as a format to write. Reading has a table provider of its own, which the plan rules know.
#[derive(Debug)]
pub(crate) struct WriteFormat(CopyOptions);

impl WriteFormat {
    pub(crate) fn new() -> Self {
        Self(CopyOptions::default())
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
        Ok(Arc::new(Self(CopyOptions::parse(options)?)))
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
        _: &dyn Session,
        config: FileSinkConfig,
        _: Option<LexRequirement>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        if !config.table_partition_cols.is_empty() {
            return plan_err!(
                "PARTITIONED BY does not work with HSZ: make the column an axis, or run one COPY \
                 for each value, to a path such as 'runs/run=3/out.hsz'"
            );
        }
        let target = Target::new(&config.original_url, self.0.force)?;
        let columns = negation::without_outdated(&config.output_schema, input.as_ref());
        let layout = Arc::new(Layout::new(&target.name, &columns, &self.0)?);
        let sink = Sink { schema: input.schema(), layout, target };
        Ok(Arc::new(DataSinkExec::new(input, Arc::new(sink), None)))
    }
}

#[derive(Debug)]
struct Sink {
    schema: SchemaRef,
    layout: Arc<Layout>,
    target: Target,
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

        let rows = gathered.rows;
        // A blocking task cannot be aborted, so it watches for this future to be dropped.
        let alive = Arc::new(());
        let watch = Arc::downgrade(&alive);
        let compress = move || {
            let is_cancelled = || watch.strong_count() == 0;
            draft.fill(|out| assemble::write(gathered, out, &is_cancelled)).map(|()| draft)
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
