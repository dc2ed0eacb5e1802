//! The scan as DataFusion's file machinery sees it: how it is opened, shown, and told of filters.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::{
    FileOpenFuture, FileOpener, FileScanConfig, FileSource,
};
use datafusion::datasource::table_schema::TableSchema;
use datafusion::error::Result;
use datafusion::physical_expr::{
    EquivalenceProperties, PhysicalExpr, PhysicalSortExpr, conjunction, expressions,
};
use datafusion::physical_plan::filter_pushdown::{FilterPushdownPropagation, PushedDown};
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use datafusion::physical_plan::{DisplayFormatType, SortOrderPushdownResult};
use futures::FutureExt;
use hsz_core::Stage;
use object_store::ObjectStore;

use super::dense::stream::SlabStream;
use super::metrics::Metrics;
use super::runner::{Batched, Partition};
use super::source::{HszSource, SortKey};
use super::stream::PartStream;
use crate::storage::footer::Store;
use crate::table::ScanMode;

impl FileSource for HszSource {
    fn create_file_opener(
        &self,
        objects: Arc<dyn ObjectStore>,
        _config: &FileScanConfig,
        partition: usize,
    ) -> Result<Arc<dyn FileOpener>> {
        let store = Store::with_objects(&self.runtime, self.store.clone(), objects);
        let metrics = Metrics::new(&self.metrics, partition);
        Ok(Arc::new(Opener(Arc::new(Partition::new(self.clone(), store, metrics)))))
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
        let lists = [
            ("kernels", &self.kernels()),
            ("where", &self.spec.filter_texts),
            ("by", &self.spec.key_texts),
            ("callbacks", &self.spec.callbacks.iter().map(|own| own.name.clone()).collect()),
        ];
        for (name, items) in lists.into_iter().filter(|(_, items)| !items.is_empty()) {
            show(name, format!("[{}]", items.join(", ")))?;
        }
        if self.spec.slab_memory.is_some() {
            show("groups", if self.gives_results() { "final" } else { "dense" }.to_owned())?;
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
        if all.len() == before || self.spec.mode == ScanMode::Totals || self.finals.is_some() {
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
        let sort = order.first().filter(|_| self.finals.is_none()).and_then(|sort| {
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

struct Opener(Arc<Partition>);

impl FileOpener for Opener {
    fn open(&self, entry: PartitionedFile) -> Result<FileOpenFuture> {
        let partition = Arc::clone(&self.0);
        let part = partition.source.locate(&entry)?;
        let open = async move {
            Ok(if partition.source.spec.slab_memory.is_some() {
                SlabStream::open(partition, part).await?.into_stream()
            } else {
                PartStream::open(partition, part).await?.into_stream()
            })
        };
        Ok(open.boxed())
    }
}
