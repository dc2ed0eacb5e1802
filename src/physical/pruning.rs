//! Dropping tiles by the filters of the operators above: a join's keys, a top-k's threshold, and
//! predicates that the scan could not take over.
//!
//! Nothing here is needed for a right answer, so whatever cannot be evaluated keeps its tiles.

use std::collections::{HashSet, VecDeque};
use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray, Float64Array, UInt64Array};
use arrow::compute::cast;
use datafusion::common::ScalarValue;
use datafusion::common::pruning::PruningStatistics;
use datafusion::datasource::physical_plan::FileSource;
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_expr::{
    DynamicFilterTracking, PhysicalExpr, conjunction_opt, split_conjunction,
};
use datafusion::physical_expr_common::physical_expr::snapshot_physical_expr;
use datafusion::physical_optimizer::pruning::{PruningPredicate, PruningPredicateBuilder};
use hsz_core::Summary;

use super::indices::axis_expr::File;
use super::indices::box_search::{BoxSearch, IndexBox, hull};
use super::indices::ranges::Ranges;
use super::source::{HszSource, SortKey};
use super::spec::FileSpec;
use crate::schema::columns::Column;
use crate::schema::value_type::ValueType;
use crate::storage::footer::Footer;
use crate::storage::location::FileLabel;
use crate::table::ScanMode;

/// While a filter may still tighten, runs start at one tile and double up to this.
const MAX_WATCHED_RUN: usize = 64;

/// The runs of tiles that a part has yet to sweep.
pub(crate) struct Tiles {
    runs: VecDeque<Vec<u64>>,
    filter: Option<Filter>,
    /// Where runs are cut short to look at the filter again, the length of the next.
    run_limit: Option<usize>,
    pruned: u64,
}

impl Tiles {
    pub(crate) fn new(
        source: &HszSource,
        file: &FileSpec,
        footer: &Arc<Footer>,
        mut runs: Vec<Vec<u64>>,
    ) -> Self {
        let filter = trusted(source).map(|hint| Filter::new(source, &hint, file, footer));
        let is_watched = filter.as_ref().is_some_and(Filter::may_change);
        // A stencil would decode the neighbours of each short run anew.
        let run_limit = (is_watched && source.spec.is_pointwise()).then_some(1);
        if let (Some(_), Some(order)) = (run_limit, &source.sort) {
            runs = vec![order.best_first(footer, runs.concat())];
        }
        Self { runs: runs.into(), filter, run_limit, pruned: 0 }
    }

    /// The indices of each axis that the filter leaves.
    pub(crate) fn narrowed(&self) -> Option<IndexBox> {
        self.filter.as_ref().map(|filter| hull(&filter.boxes, filter.footer.shape.len()))
    }

    /// Whether runs may be planned early, since waiting would prune no more of them.
    pub(crate) fn is_settled(&self) -> bool {
        !self.filter.as_ref().is_some_and(Filter::may_change)
    }

    pub(crate) fn take_pruned(&mut self) -> u64 {
        std::mem::take(&mut self.pruned)
    }

    pub(crate) fn next_tiles(&mut self) -> Option<Vec<u64>> {
        loop {
            let mut run = self.runs.pop_front()?;
            if let Some(limit) = &mut self.run_limit {
                if run.len() > *limit {
                    self.runs.push_front(run.split_off(*limit));
                }
                run.sort_unstable();
                *limit = MAX_WATCHED_RUN.min(*limit * 2);
            }
            if let Some(filter) = &mut self.filter {
                let before = run.len();
                filter.prune(&mut run);
                self.pruned += (before - run.len()) as u64;
            }
            if !run.is_empty() {
                return Some(run);
            }
        }
    }
}

impl SortKey {
    fn best_first(&self, footer: &Footer, tiles: Vec<u64>) -> Vec<u64> {
        let field = self.field.as_ref().map(|name| footer.metadata.schema().field_index(name));
        let Some(Ok(field)) = field else { return tiles };
        let rank = |tile| {
            let Summary { missing, moments, .. } = footer.metadata.tile_summary(field, tile);
            let best =
                if self.options.descending { moments.max().map(|max| -max) } else { moments.min() };
            let leads = self.options.nulls_first && missing > 0;
            if leads { f64::NEG_INFINITY } else { best.unwrap_or(f64::INFINITY) }
        };
        let mut ranked: Vec<_> = tiles.into_iter().map(|tile| (rank(tile), tile)).collect();
        ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
        ranked.into_iter().map(|(_, tile)| tile).collect()
    }
}

/// The filters that can be relied on: all but the threshold of a `min` or a `max`, which
/// DataFusion works out as if `max(t + u)` did not stand beside `max(t)`. Such a filter never
/// completes, while that of a join has by now, and that of a top-k comes with a sort.
fn trusted(source: &HszSource) -> Option<Arc<dyn PhysicalExpr>> {
    let is_trusted = |filter: &&Arc<dyn PhysicalExpr>| {
        source.sort.is_some() || DynamicFilterTracking::classify(filter).watcher().is_none()
    };
    conjunction_opt(
        split_conjunction(source.hint.as_ref()?).into_iter().filter(is_trusted).cloned(),
    )
}

/// A filter as it last stood, in the terms of one file.
struct Filter {
    source: HszSource,
    expr: Arc<dyn PhysicalExpr>,
    tracking: DynamicFilterTracking,
    label: FileLabel,
    footer: Arc<Footer>,
    /// Every point that passes lies in one of these.
    boxes: Vec<IndexBox>,
    on_values: Option<Arc<PruningPredicate>>,
}

impl Filter {
    fn new(
        source: &HszSource,
        expr: &Arc<dyn PhysicalExpr>,
        file: &FileSpec,
        footer: &Arc<Footer>,
    ) -> Self {
        let mut filter = Self {
            source: source.clone(),
            expr: Arc::clone(expr),
            tracking: DynamicFilterTracking::classify(expr),
            label: file.label.clone(),
            footer: Arc::clone(footer),
            boxes: vec![hull(&[file.ranges()], footer.shape.len())],
            on_values: None,
        };
        filter.refresh();
        filter
    }

    fn may_change(&self) -> bool {
        matches!(self.tracking, DynamicFilterTracking::Watching(_))
    }

    /// A dynamic filter only ever tightens, so each set of boxes is sought inside the last.
    fn refresh(&mut self) {
        let Ok(expr) = snapshot_physical_expr(Arc::clone(&self.expr)) else { return };
        let spec = &self.source.spec;
        let file = File { label: &self.label, footer: &self.footer };
        let within = hull(&self.boxes, self.footer.shape.len());
        self.boxes = BoxSearch { file, columns: &spec.columns }.of(&expr, vec![within]);
        let is_field =
            |name: &str| spec.columns.iter().any(|c| c.name == name && c.kind.field().is_some());
        if spec.mode == ScanMode::Points
            && collect_columns(&expr).iter().any(|c| is_field(c.name()))
        {
            let schema = Arc::clone(self.source.table_schema().table_schema());
            self.on_values = PruningPredicateBuilder::new().with_file_schema(schema).build(expr);
        }
    }

    fn prune(&mut self, tiles: &mut Vec<u64>) {
        if self.tracking.watcher().is_some_and(|watcher| watcher.changed()) {
            self.refresh();
        }
        let tiling = self.footer.metadata.schema().tiling();
        tiles.retain(|&tile| {
            let region = tiling.region(tile);
            let overlaps = |(axis, ranges): (usize, &Ranges)| {
                let along = region.range(axis);
                let next = ranges.get(ranges.partition_point(|range| range.end <= along.start));
                next.is_some_and(|range| range.start < along.end)
            };
            self.boxes.iter().any(|ranges| ranges.iter().enumerate().all(overlaps))
        });
        let statistics =
            Summaries { footer: &self.footer, columns: &self.source.spec.columns, tiles };
        if let Some(Ok(keep)) =
            self.on_values.as_ref().map(|predicate| predicate.prune(&statistics))
        {
            let mut keep = keep.into_iter();
            tiles.retain(|_| keep.next().unwrap_or(true));
        }
    }
}

/// The summaries of some tiles, as the statistics of DataFusion's pruning.
struct Summaries<'a> {
    footer: &'a Footer,
    columns: &'a [Column],
    tiles: &'a [u64],
}

impl Summaries<'_> {
    fn of(&self, name: &str) -> Option<(impl Iterator<Item = Summary>, ValueType)> {
        let column = self.columns.iter().find(|column| column.name == name)?;
        let metadata = &self.footer.metadata;
        let field = metadata.schema().field_index(column.kind.field()?).ok()?;
        let summaries = self.tiles.iter().map(move |&tile| metadata.tile_summary(field, tile));
        Some((summaries, column.value_type))
    }

    fn extremes(&self, name: &str, pick: fn(Summary) -> Option<f64>) -> Option<ArrayRef> {
        let (summaries, value_type) = self.of(name)?;
        cast(&summaries.map(pick).collect::<Float64Array>(), &value_type.into()).ok()
    }
}

impl PruningStatistics for Summaries<'_> {
    fn min_values(&self, column: &datafusion::common::Column) -> Option<ArrayRef> {
        self.extremes(&column.name, |summary| summary.moments.min())
    }

    fn max_values(&self, column: &datafusion::common::Column) -> Option<ArrayRef> {
        self.extremes(&column.name, |summary| summary.moments.max())
    }

    fn num_containers(&self) -> usize {
        self.tiles.len()
    }

    fn null_counts(&self, column: &datafusion::common::Column) -> Option<ArrayRef> {
        let missing = self.of(&column.name)?.0.map(|summary| summary.missing);
        Some(Arc::new(UInt64Array::from_iter_values(missing)))
    }

    fn row_counts(&self) -> Option<ArrayRef> {
        let tiling = self.footer.metadata.schema().tiling();
        let points = self.tiles.iter().map(|&tile| tiling.region(tile).points());
        Some(Arc::new(UInt64Array::from_iter_values(points)))
    }

    fn contained(
        &self,
        _column: &datafusion::common::Column,
        _values: &HashSet<ScalarValue>,
    ) -> Option<BooleanArray> {
        None
    }
}
