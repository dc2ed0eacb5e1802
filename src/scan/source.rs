//! The scan as DataFusion's file machinery sees it.

use std::collections::{BTreeSet, HashMap};
use std::fmt;
use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::stats::Precision;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Statistics, internal_datafusion_err};
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::{
    FileGroup, FileOpener, FileScanConfig, FileScanConfigBuilder, FileSource,
};
use datafusion::datasource::source::DataSourceExec;
use datafusion::datasource::table_schema::TableSchema;
use datafusion::error::Result;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::physical_expr::{
    EquivalenceProperties, PhysicalExpr, PhysicalSortExpr, conjunction, expressions,
};
use datafusion::physical_plan::filter_pushdown::{FilterPushdownPropagation, PushedDown};
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use datafusion::physical_plan::{DisplayFormatType, ExecutionPlan, SortOrderPushdownResult};
use hsz_core::{Counters, Quantity, Stage};
use object_store::ObjectStore;
use object_store::path::Path;

use super::pruning::SortKey;
use super::stream::{Metrics, Opener};
use super::{FileSpec, ScanSpec};
use crate::table::{Grain, Kind, Store, schema_of};

/// A source with its work dealt out to partitions.
pub(crate) struct PlannedScan {
    pub(super) source: HszSource,
    /// For each partition, its `(file, part)` pairs.
    pub(super) groups: Vec<Vec<(usize, usize)>>,
    pub(super) limit: Option<usize>,
    pub(super) rows: Precision<usize>,
}

impl PlannedScan {
    /// The footers of the files that it reads.
    pub(crate) fn metadata(&self) -> impl Iterator<Item = &hsz_core::Metadata> {
        self.source.files.iter().filter_map(|file| Some(&*file.prepared.as_ref()?.footer.metadata))
    }

    pub(crate) fn into_plan(self) -> Arc<dyn ExecutionPlan> {
        DataSourceExec::from_data_source(self.into_config())
    }

    /// The range of a `PartitionedFile` holds the number of its part, not bytes.
    pub(super) fn into_config(self) -> FileScanConfig {
        let Self { source, groups, limit, rows } = self;
        let entry = |&(file, part): &(usize, usize)| {
            let file: &FileSpec = &source.files[file];
            let mut entry = PartitionedFile::new("", file.size);
            entry.object_meta.location = file.path.clone();
            if file.parts > 1 { entry.with_range(part as i64, part as i64 + 1) } else { entry }
        };
        let groups = groups.iter().map(|group| FileGroup::new(group.iter().map(entry).collect()));
        let groups = groups.collect();
        let statistics = Statistics::new_unknown(source.schema.table_schema()).with_num_rows(rows);
        FileScanConfigBuilder::new(source.store.clone(), Arc::new(source))
            .with_file_groups(groups)
            .with_statistics(statistics)
            .with_limit(limit)
            .build()
    }
}

/// Reads HSZ files. Its schema is already that of the output.
#[derive(Clone)]
pub(crate) struct HszSource {
    pub(super) spec: Arc<ScanSpec>,
    pub(super) files: Arc<[FileSpec]>,
    pub(super) store: ObjectStoreUrl,
    /// `create_file_opener` is given no task context to find the memory pool in.
    pub(super) runtime: Arc<RuntimeEnv>,
    /// Filters of the operators above, dynamic ones among them. They only save work: those
    /// operators still apply them.
    pub(super) hint: Option<Arc<dyn PhysicalExpr>>,
    /// The leading key of a sort above the scan.
    pub(super) sort: Option<SortKey>,
    positions: Arc<HashMap<Path, usize>>,
    schema: TableSchema,
    metrics: ExecutionPlanMetricsSet,
}

impl HszSource {
    pub(super) fn new(
        spec: ScanSpec,
        files: Vec<FileSpec>,
        store: ObjectStoreUrl,
        runtime: &Arc<RuntimeEnv>,
    ) -> Self {
        let positions = files.iter().enumerate().map(|(at, file)| (file.path.clone(), at));
        Self {
            positions: Arc::new(positions.collect()),
            schema: schema_of(&spec.columns).into(),
            spec: Arc::new(spec),
            files: files.into(),
            store,
            runtime: Arc::clone(runtime),
            hint: None,
            sort: None,
            metrics: ExecutionPlanMetricsSet::new(),
        }
    }

    /// Counts the tiles of files that planning has dropped.
    pub(super) fn count_pruned(&self, tiles: u64) {
        if tiles > 0 {
            let mut counters = Counters::default();
            counters.tiles_pruned = tiles;
            Metrics::new(&self.metrics, 0).add(counters);
        }
    }

    /// The file and the part that an entry of a file group stands for.
    pub(super) fn locate(&self, entry: &PartitionedFile) -> Result<(usize, usize)> {
        let file = (self.positions.get(entry.path()))
            .ok_or_else(|| internal_datafusion_err!("{} is not in this scan", entry.path()))?;
        Ok((*file, entry.range.as_ref().map_or(0, |range| range.start as usize)))
    }

    fn kernels(&self) -> Vec<String> {
        let kernel = |kind: &Kind| match kind {
            Kind::Quantity(Quantity::Field(_)) => None,
            Kind::Quantity(quantity) if self.spec.grain == Grain::Points => {
                Some(quantity.to_string())
            }
            Kind::Rows => Some("count(*)".to_owned()),
            Kind::Moments { quantity, sum, variance, extremes } => {
                let parts = [(sum, "mean"), (variance, "stddev"), (extremes, "min+max")];
                let names: Vec<_> =
                    parts.iter().filter(|part| *part.0).map(|part| part.1).collect();
                let name = if names.is_empty() { "count".to_owned() } else { names.join("+") };
                Some(format!("{name}({quantity})"))
            }
            _ => None,
        };
        self.spec.columns.iter().filter_map(|column| kernel(&column.kind)).collect()
    }
}

impl FileSource for HszSource {
    fn create_file_opener(
        &self,
        objects: Arc<dyn ObjectStore>,
        _config: &FileScanConfig,
        partition: usize,
    ) -> Result<Arc<dyn FileOpener>> {
        let store = Store::with_objects(&self.runtime, self.store.clone(), objects);
        Ok(Arc::new(Opener::new(self.clone(), store, Metrics::new(&self.metrics, partition))))
    }

    fn table_schema(&self) -> &TableSchema {
        &self.schema
    }

    fn with_batch_size(&self, _batch_size: usize) -> Arc<dyn FileSource> {
        Arc::new(self.clone())
    }

    fn metrics(&self) -> &ExecutionPlanMetricsSet {
        &self.metrics
    }

    fn file_type(&self) -> &str {
        "hsz"
    }

    fn fmt_extra(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let mut show = |name: &str, value: String| match format {
            DisplayFormatType::TreeRender => writeln!(f, "{name}={value}"),
            _ => write!(f, ", {name}={value}"),
        };
        let lists =
            [("kernels", &self.kernels()), ("where", &self.spec.filters), ("by", &self.spec.keys)];
        for (name, items) in lists.into_iter().filter(|(_, items)| !items.is_empty()) {
            show(name, format!("[{}]", items.join(", ")))?;
        }
        let prepared = self.files.iter().filter_map(|file| file.prepared.as_ref());
        let mut stages: BTreeSet<_> = prepared.map(|prepared| prepared.scan.stage()).collect();
        if stages.is_empty() {
            stages.extend(self.spec.options.stage);
        }
        if !stages.is_empty() {
            show("stage", stages.into_iter().map(Stage::name).collect::<Vec<_>>().join("|"))?;
        }
        self.hint.iter().try_for_each(|hint| show("prune", hint.to_string()))
    }

    /// Planning has cut the files by tiles; DataFusion would cut them by bytes.
    fn supports_repartitioning(&self) -> bool {
        false
    }

    fn try_pushdown_filters(
        &self,
        filters: Vec<Arc<dyn PhysicalExpr>>,
        _config: &ConfigOptions,
    ) -> Result<FilterPushdownPropagation<Arc<dyn FileSource>>> {
        let kept = vec![PushedDown::No; filters.len()];
        let result = FilterPushdownPropagation::with_parent_pushdown_result(kept);
        let known = self.hint.iter().flat_map(datafusion::physical_expr::split_conjunction);
        let mut all: Vec<_> = known.cloned().collect();
        let before = all.len();
        for filter in filters {
            if !all.contains(&filter) {
                all.push(filter);
            }
        }
        if all.len() == before || self.spec.grain == Grain::Totals {
            return Ok(result);
        }
        Ok(result
            .with_updated_node(Arc::new(Self { hint: Some(conjunction(all)), ..self.clone() })))
    }

    /// No order is promised, but a top-k ends sooner when it sees the most promising tiles first.
    fn try_pushdown_sort(
        &self,
        order: &[PhysicalSortExpr],
        _properties: &EquivalenceProperties,
    ) -> Result<SortOrderPushdownResult<Arc<dyn FileSource>>> {
        let sort = order.first().and_then(|sort| {
            let name = sort.expr.downcast_ref::<expressions::Column>()?.name();
            let column = self.spec.columns.iter().find(|column| column.name == name)?;
            Some(SortKey { field: column.kind.field().map(str::to_owned), options: sort.options })
        });
        Ok(match sort {
            None => SortOrderPushdownResult::Unsupported,
            sort => {
                SortOrderPushdownResult::Inexact { inner: Arc::new(Self { sort, ..self.clone() }) }
            }
        })
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        datafusion::physical_plan::apply_expression_roots(self.hint.iter(), visit)
    }
}
