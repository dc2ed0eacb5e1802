//! The region join: statistics of a grid over the boxes that the rows of another table describe.
//!
//! Each row becomes a selection, and one pass over the tiles serves them all.

use std::fmt;
use std::sync::{Arc, OnceLock};

use arrow::array::{AsArray, RecordBatch, UInt64Array, new_null_array};
use arrow::compute::{concat_batches, take};
use arrow::datatypes::{Field, Int64Type, Schema, SchemaRef};
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{DFSchema, internal_datafusion_err};
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::{FileScanConfig, FileSource};
use datafusion::datasource::source::DataSource;
use datafusion::error::{DataFusionError, Result, SharedResult};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{Expr, LogicalPlan, TableType};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::metrics::MetricsSet;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, execute_stream,
};
use futures::future::{BoxFuture, Shared};
use futures::{FutureExt, StreamExt, TryStreamExt, stream};

use super::batches::assemble;
use super::boxes::Boxes;
use super::select::File;
use super::{FileSpec, HszSource, Prepared, restrict, selection};
use crate::table::{Column, HszTable, Kind};

/// What a box takes for each axis beside its runs: in its selection, and in the scan's index.
const BYTES_PER_AXIS: usize = 128;

/// A table of groups, joined to the rows of a plan. Its columns are those of the table, then
/// those of the plan.
#[derive(Debug)]
pub(crate) struct RegionTable {
    table: HszTable,
    filters: Vec<Expr>,
    regions: LogicalPlan,
    /// The join's conditions, on this table's columns. Each involves one axis at most.
    predicates: Vec<Expr>,
    /// Whether a region without points yields a row, as in an outer join.
    keep_empty: bool,
    schema: SchemaRef,
}

impl RegionTable {
    /// The name of the column that holds the n-th column of the regions.
    pub(crate) fn region_column(table: &HszTable, regions: &LogicalPlan, at: usize) -> String {
        table.spec().unused_name(format!("__hsz_region_{at}.{}", regions.schema().field(at).name()))
    }

    pub(crate) fn new(
        table: HszTable,
        filters: Vec<Expr>,
        regions: LogicalPlan,
        predicates: Vec<Expr>,
        keep_empty: bool,
    ) -> Self {
        let own = table.spec().columns.iter().map(|column| {
            let field = column.to_field();
            if keep_empty { field.with_nullable(true) } else { field }
        });
        let renamed = (regions.schema().fields().iter().enumerate()).map(|(at, field)| {
            Field::clone(field).with_name(Self::region_column(&table, &regions, at))
        });
        let schema = Arc::new(Schema::new(own.chain(renamed).collect::<Vec<_>>()));
        Self { table, filters, regions, predicates, keep_empty, schema }
    }
}

#[async_trait]
impl TableProvider for RegionTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&Vec<usize>>,
        _filters: &[Expr],
        _limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let own = &self.table.spec().columns;
        let all = || (0..self.schema.fields().len()).collect();
        let projection: Vec<usize> = projection.cloned().unwrap_or_else(all);
        let mut columns = vec![Column::derived(
            self.table.spec().unused_name("__hsz_region".into()),
            Kind::Region,
        )];
        let origin = |&at: &usize| match own.get(at) {
            Some(column) => {
                columns.push(column.clone());
                Origin::Scan(columns.len() - 1)
            }
            None => Origin::Regions(at - own.len()),
        };
        let origins = projection.iter().map(origin).collect();
        let planned = super::plan(&self.table, state, columns, &self.filters, None).await?;

        let schema = DFSchema::try_from(self.schema())?;
        let predicates =
            self.predicates.iter().map(|p| state.create_physical_expr(p.clone(), &schema));
        let region_columns: Vec<_> = (own.len()..self.schema.fields().len()).collect();
        let join = Join {
            source: planned.source.clone(),
            config: planned.into_config(),
            columns: own.clone(),
            predicates: predicates.collect::<Result<_>>()?,
            region_schema: Arc::new(self.schema.project(&region_columns)?),
            keep_empty: self.keep_empty,
            origins,
            schema: Arc::new(self.schema.project(&projection)?),
        };
        let properties = PlanProperties::new(
            EquivalenceProperties::new(Arc::clone(&join.schema)),
            join.config.output_partitioning(),
            EmissionType::Incremental,
            Boundedness::Bounded,
        );
        Ok(Arc::new(RegionJoinExec {
            regions: state.create_physical_plan(&self.regions).await?,
            join: Arc::new(join),
            properties: Arc::new(properties),
            built: OnceLock::new(),
        }))
    }
}

/// Where a column of the output comes from.
enum Origin {
    Scan(usize),
    Regions(usize),
}

/// All of the join that is known before the regions are.
struct Join {
    source: HszSource,
    config: FileScanConfig,
    /// The columns of the table, which predicates name.
    columns: Vec<Column>,
    predicates: Vec<Arc<dyn PhysicalExpr>>,
    region_schema: SchemaRef,
    keep_empty: bool,
    origins: Vec<Origin>,
    schema: SchemaRef,
}

/// The regions, and a scan of them.
struct Built {
    regions: RecordBatch,
    config: FileScanConfig,
    /// The regions that hold no point of any file.
    empty: UInt64Array,
    _memory: MemoryReservation,
}

impl Join {
    async fn build(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        context: Arc<TaskContext>,
    ) -> Result<Built> {
        let memory = MemoryConsumer::new("HszRegionJoin").register(context.memory_pool());
        let (schema, mut input, mut batches) =
            (plan.schema(), execute_stream(plan, context)?, vec![]);
        while let Some(batch) = input.try_next().await? {
            memory.try_grow(batch.get_array_memory_size())?;
            batches.push(batch);
        }
        let regions = concat_batches(&schema, &batches)?;
        let regions =
            assemble(&self.region_schema, regions.columns().to_vec(), regions.num_rows())?;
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
        let mut config = self.config.clone();
        for group in &mut config.file_groups {
            let is_needed = |entry: &&PartitionedFile| {
                !source
                    .locate(entry)
                    .is_ok_and(|(file, _)| source.files[file].region_rows.is_empty())
            };
            *group = group.iter().filter(is_needed).cloned().collect();
        }
        config.file_source = Arc::new(source);
        let empty = (0..).zip(has_points).filter(|(_, has)| self.keep_empty && !has);
        let empty = UInt64Array::from_iter_values(empty.map(|(row, _)| row));
        Ok(Built { regions, config, empty, _memory: memory })
    }

    /// A file, prepared to be scanned for the regions that hold some of its points.
    async fn scan_of_regions(
        &self,
        file: &FileSpec,
        boxes: &Boxes<'_>,
        memory: &MemoryReservation,
    ) -> Result<FileSpec> {
        let Prepared { footer, .. } = (file.prepared.clone())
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
        let scan = self.source.spec.scan(&file.label.name, &footer, selections)?;
        Ok(FileSpec { prepared: Some(Prepared { footer, scan }), region_rows, ..file.clone() })
    }

    /// Joins groups to their regions. Without groups, the table's columns are NULL.
    fn output(&self, built: &Built, groups: Option<&RecordBatch>) -> Result<RecordBatch> {
        let rows: &dyn arrow::array::Array = match groups {
            Some(groups) => groups.column(0).as_primitive::<Int64Type>(),
            None => &built.empty,
        };
        let column = |(origin, field): (&Origin, &Arc<Field>)| match (origin, groups) {
            (Origin::Scan(at), Some(groups)) => Ok(Arc::clone(groups.column(*at))),
            (Origin::Scan(_), None) => Ok(new_null_array(field.data_type(), rows.len())),
            (Origin::Regions(at), _) => take(built.regions.column(*at), rows, None),
        };
        let columns = self.origins.iter().zip(self.schema.fields()).map(column);
        assemble(&self.schema, columns.collect::<Result<_, _>>()?, rows.len())
    }
}

/// Collects its input once, and then scans for all the regions in each partition.
pub(super) struct RegionJoinExec {
    regions: Arc<dyn ExecutionPlan>,
    join: Arc<Join>,
    properties: Arc<PlanProperties>,
    built: OnceLock<Shared<BoxFuture<'static, SharedResult<Arc<Built>>>>>,
}

impl fmt::Debug for RegionJoinExec {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.fmt_as(DisplayFormatType::Verbose, f)
    }
}

impl DisplayAs for RegionJoinExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        if format != DisplayFormatType::TreeRender {
            let on: Vec<_> = self.join.predicates.iter().map(ToString::to_string).collect();
            write!(f, "{}: on=[{}], ", self.name(), on.join(", "))?;
        }
        DataSource::fmt_as(&self.join.config, format, f)
    }
}

impl ExecutionPlan for RegionJoinExec {
    fn name(&self) -> &str {
        "HszRegionJoinExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.regions]
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false]
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        datafusion::physical_plan::apply_expression_roots(self.join.predicates.iter(), visit)
    }

    fn with_new_children(
        self: Arc<Self>,
        mut children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Arc::new(Self {
            regions: children.pop().ok_or_else(|| internal_datafusion_err!("no regions"))?,
            join: Arc::clone(&self.join),
            properties: Arc::clone(&self.properties),
            built: OnceLock::new(),
        }))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let built = self.built.get_or_init(|| {
            let (join, plan) = (Arc::clone(&self.join), Arc::clone(&self.regions));
            let context = Arc::clone(&context);
            let build =
                async move { join.build(plan, context).await.map(Arc::new).map_err(Arc::new) };
            build.boxed().shared()
        });
        let (built, join) = (built.clone(), Arc::clone(&self.join));
        let batches = stream::once(async move {
            let built = built.await.map_err(DataFusionError::Shared)?;
            let has_empty = partition == 0 && !built.empty.is_empty();
            let empty = stream::iter(has_empty.then(|| join.output(&built, None)));
            let groups = built.config.open(partition, context)?;
            Ok::<_, DataFusionError>(
                empty.chain(groups.map(move |g| join.output(&built, Some(&g?)))),
            )
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches.try_flatten())))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.join.source.metrics().clone_inner())
    }
}
