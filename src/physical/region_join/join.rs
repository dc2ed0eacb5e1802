//! The two states of a region join: before its regions are known, and after.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, RecordBatch, UInt64Array, new_null_array};
use arrow::compute::{concat_batches, take};
use arrow::datatypes::{Field, SchemaRef};
use datafusion::common::internal_datafusion_err;
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::FileScanConfig;
use datafusion::error::Result;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::{ExecutionPlan, execute_stream};
use futures::TryStreamExt;

use super::boxes::Boxes;
use crate::physical::arrays::assemble;
use crate::physical::indices::axis_expr::File;
use crate::physical::source::HszSource;
use crate::physical::spec::{FileSpec, PreparedFile, restrict, selection};
use crate::schema::columns::Column;

/// What a box takes for each axis beside its runs: in its selection, and in the scan's index.
const BYTES_PER_AXIS: usize = 128;

/// What becomes of a region that holds no point.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum EmptyRegions {
    /// It yields one row, padded with NULLs, as in an outer join.
    Kept,
    Dropped,
}

/// Where a column of the output comes from.
pub(crate) enum OutputColumn {
    Scan(usize),
    Regions(usize),
}

/// All of the join that is known before the regions are.
pub(crate) struct RegionJoin {
    pub source: HszSource,
    pub config: FileScanConfig,
    /// The columns of the table, which predicates name.
    pub columns: Vec<Column>,
    pub predicates: Vec<Arc<dyn PhysicalExpr>>,
    pub region_schema: SchemaRef,
    pub empty: EmptyRegions,
    pub outputs: Vec<OutputColumn>,
    pub schema: SchemaRef,
}

/// The regions, and a scan of them.
pub(crate) struct PreparedJoin {
    pub regions: RecordBatch,
    pub config: FileScanConfig,
    /// The regions that hold no point of any file.
    pub empty: UInt64Array,
    _memory: MemoryReservation,
}

impl RegionJoin {
    /// Runs the plan of the regions to its end, and prepares each file to be scanned for them.
    pub(crate) async fn prepare(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        context: Arc<TaskContext>,
    ) -> Result<PreparedJoin> {
        let memory = MemoryConsumer::new("HszRegionJoin").register(context.memory_pool());
        let regions = self.collect_regions(execute_stream(plan, context)?, &memory).await?;
        let boxes = Boxes::new(&self.columns, &regions, &self.predicates);
        let mut has_points = vec![false; regions.num_rows()];
        let mut files = Vec::new();
        for file in self.source.files.iter() {
            let file = self.scan_of_regions(file, &boxes, &memory).await?;
            file.region_rows.iter().for_each(|&row| has_points[row] = true);
            files.push(file);
        }

        let mut source = self.source.clone();
        source.files = files.into();
        // A file that no region touches is not even opened.
        let mut config = self.config.clone();
        for group in &mut config.file_groups {
            let is_needed = |entry: &&PartitionedFile| {
                !source.locate(entry).is_ok_and(|at| source.files[at.file].region_rows.is_empty())
            };
            *group = group.iter().filter(is_needed).cloned().collect();
        }
        config.file_source = Arc::new(source);
        let empty =
            (0..).zip(has_points).filter(|(_, has)| self.empty == EmptyRegions::Kept && !has);
        let empty = UInt64Array::from_iter_values(empty.map(|(row, _)| row));
        Ok(PreparedJoin { regions, config, empty, _memory: memory })
    }

    /// All the regions as one batch, under the names that the conditions know them by.
    async fn collect_regions(
        &self,
        mut input: SendableRecordBatchStream,
        memory: &MemoryReservation,
    ) -> Result<RecordBatch> {
        let mut batches = Vec::new();
        while let Some(batch) = input.try_next().await? {
            memory.try_grow(batch.get_array_memory_size())?;
            batches.push(batch);
        }
        let regions = concat_batches(&input.schema(), &batches)?;
        assemble(&self.region_schema, regions.columns().to_vec(), regions.num_rows())
    }

    /// A file, prepared to be scanned for the regions that hold some of its points.
    async fn scan_of_regions(
        &self,
        file: &FileSpec,
        boxes: &Boxes<'_>,
        memory: &MemoryReservation,
    ) -> Result<FileSpec> {
        let PreparedFile { footer, .. } = (file.prepared.clone())
            .ok_or_else(|| internal_datafusion_err!("a region join without its footers"))?;
        let view = File { label: &file.label, footer: &footer };
        let (mut selections, mut region_rows) = (Vec::new(), Vec::new());
        tokio::task::consume_budget().await;
        for row in boxes.candidates(view)? {
            let spans = restrict(&file.spans, &boxes.ranges(view, row)?);
            if !spans.iter().any(Vec::is_empty) {
                let runs: usize = spans.iter().map(Vec::len).sum();
                memory
                    .try_grow(BYTES_PER_AXIS * spans.len() + runs * size_of::<hsz_core::Run>())?;
                selections.push(selection(&spans));
                region_rows.push(row);
            }
            tokio::task::consume_budget().await;
        }
        if selections.is_empty() {
            self.source.count_pruned(footer.metadata.schema().tiling().tile_count());
            return Ok(file.clone());
        }
        let scan = self.source.spec.scan(file, &footer, selections)?;
        Ok(FileSpec { prepared: Some(PreparedFile { footer, scan }), region_rows, ..file.clone() })
    }

    /// Puts beside each group the columns of its region.
    pub(crate) fn rows_of_groups(
        &self,
        prepared: &PreparedJoin,
        groups: &RecordBatch,
    ) -> Result<RecordBatch> {
        self.rows(prepared, groups.column(0), |at, _| Arc::clone(groups.column(at)))
    }

    /// A row for each region without points, in which the table's columns are NULL.
    pub(crate) fn rows_of_empty_regions(&self, prepared: &PreparedJoin) -> Result<RecordBatch> {
        self.rows(prepared, &prepared.empty, |_, field| {
            new_null_array(field.data_type(), prepared.empty.len())
        })
    }

    /// A row for each of these regions. `scanned` gives the n-th column of the scan.
    fn rows(
        &self,
        prepared: &PreparedJoin,
        regions: &dyn Array,
        scanned: impl Fn(usize, &Field) -> ArrayRef,
    ) -> Result<RecordBatch> {
        let column = |(output, field): (&OutputColumn, &Arc<Field>)| match *output {
            OutputColumn::Scan(at) => Ok(scanned(at, field)),
            OutputColumn::Regions(at) => take(prepared.regions.column(at), regions, None),
        };
        let columns = self.outputs.iter().zip(self.schema.fields()).map(column);
        assemble(&self.schema, columns.collect::<Result<_, _>>()?, regions.len())
    }
}
