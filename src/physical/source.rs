//! A planned scan: its files, and how their parts are dealt out to partitions.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::compute::SortOptions;
use datafusion::common::stats::Precision;
use datafusion::common::{Statistics, internal_datafusion_err};
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::{FileGroup, FileScanConfig, FileScanConfigBuilder};
use datafusion::datasource::source::DataSourceExec;
use datafusion::datasource::table_schema::TableSchema;
use datafusion::error::Result;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use hsz_core::{Counters, Quantity};
use object_store::path::Path;

use super::finals::{FinalGroups, Yields};
use super::metrics::Metrics;
use super::spec::{FilePart, FileSpec, ScanSpec};
use crate::schema::columns::{ColumnKind, schema_of};
use crate::table::ScanMode;

/// A source with its work dealt out to partitions.
pub(crate) struct PlannedScan {
    pub source: HszSource,
    /// For each partition, its parts.
    pub partitions: Vec<Vec<FilePart>>,
    pub limit: Option<usize>,
    pub rows: Precision<usize>,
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
    pub(crate) fn into_config(self) -> FileScanConfig {
        let Self { source, partitions, limit, rows } = self;
        let entry = |&FilePart { file, part }: &FilePart| {
            let file: &FileSpec = &source.files[file];
            let mut entry = PartitionedFile::new("", file.size);
            entry.object_meta.location = file.path.clone();
            if file.parts > 1 || source.finals.is_some() {
                entry.with_range(part as i64, part as i64 + 1)
            } else {
                entry
            }
        };
        let groups =
            partitions.iter().map(|group| FileGroup::new(group.iter().map(entry).collect()));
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
    pub spec: Arc<ScanSpec>,
    pub files: Arc<[FileSpec]>,
    pub store: ObjectStoreUrl,
    /// `create_file_opener` is given no task context to find the memory pool in.
    pub runtime: Arc<RuntimeEnv>,
    /// Filters of the operators above, dynamic ones among them. They only save work: those
    /// operators still apply them.
    pub hint: Option<Arc<dyn PhysicalExpr>>,
    /// The leading key of a sort above the scan.
    pub sort: Option<SortKey>,
    /// Present where the scan gives the query's own groups, under their keys.
    pub finals: Option<Arc<FinalGroups>>,
    /// The tiles that planning has ruled out.
    pub tiles_pruned: u64,
    pub(super) positions: Arc<HashMap<Path, usize>>,
    pub schema: TableSchema,
    pub metrics: ExecutionPlanMetricsSet,
}

impl HszSource {
    pub(crate) fn new(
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
            finals: None,
            tiles_pruned: 0,
            metrics: ExecutionPlanMetricsSet::new(),
        }
    }

    /// The same scan, giving final groups.
    pub(crate) fn with_finals(self, finals: Arc<FinalGroups>) -> Self {
        Self { schema: finals.schema().into(), finals: Some(finals), ..self }
    }

    /// Whether it gives each group once, with its results.
    pub(crate) fn gives_results(&self) -> bool {
        self.finals.as_ref().is_some_and(|finals| finals.yields == Yields::Results)
    }

    /// Counts the tiles of files that planning has dropped.
    pub(crate) fn count_pruned(&self, tiles: u64) {
        if tiles > 0 {
            let mut counters = Counters::default();
            counters.tiles_pruned = tiles;
            Metrics::new(&self.metrics, 0).add(counters);
        }
    }

    /// The file and the part that an entry of a file group stands for.
    pub(crate) fn locate(&self, entry: &PartitionedFile) -> Result<FilePart> {
        let file = (self.positions.get(entry.path()))
            .ok_or_else(|| internal_datafusion_err!("{} is not in this scan", entry.path()))?;
        let part = entry.range.as_ref().map_or(0, |range| range.start as usize);
        Ok(FilePart { file: *file, part })
    }

    pub(crate) fn kernels(&self) -> Vec<String> {
        let kernel = |kind: &ColumnKind| match kind {
            ColumnKind::Quantity(Quantity::Field(_)) => None,
            ColumnKind::Quantity(quantity) if self.spec.mode == ScanMode::Points => {
                Some(quantity.to_string())
            }
            ColumnKind::Rows => Some("count(*)".to_owned()),
            _ => None,
        };
        let aggregates = self.spec.aggregates().list.into_iter().map(|own| own.to_string());
        aggregates
            .chain(self.spec.columns.iter().filter_map(|column| kernel(&column.kind)))
            .collect()
    }
}

/// The leading key of a sort.
#[derive(Clone, Debug)]
pub(crate) struct SortKey {
    /// `None` for a column that has no summaries.
    pub field: Option<String>,
    pub options: SortOptions,
}
