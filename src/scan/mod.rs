//! The leaf of a physical plan: a file source that drives `hsz-core` scans.
//!
//! Planning evaluates every expression on coordinates, so that what is left to execute is plain
//! data: a [`ScanSpec`], and a [`FileSpec`] for each file.

mod batches;
mod bounds;
mod boxes;
mod cover;
mod planning;
mod pruning;
mod reads;
mod regions;
mod select;
mod shipping;
mod source;
mod stream;

use std::collections::HashSet;
use std::ops::Range;
use std::sync::Arc;

use datafusion::datasource::source::DataSourceExec;
use datafusion::datasource::source_as_provider;
use datafusion::error::Result;
use datafusion::logical_expr::TableScan;
use datafusion::physical_plan::ExecutionPlan;
use hsz_core::{Measure, Needs, Options, Quantity, Run, Scan, Selection};
use object_store::path::Path;
use serde::{Deserialize, Serialize};

pub(crate) use self::planning::plan;
pub(crate) use self::regions::RegionTable;
pub(crate) use self::shipping::ShippedScan;
pub(crate) use self::source::HszSource;
use crate::error::InFile;
use crate::table::{Column, Footer, Grain, HszTable, Kind, Label, ValueFilter};

/// Whether a node of a logical plan reads HSZ files.
pub(crate) fn is_hsz_scan(scan: &TableScan) -> bool {
    source_as_provider(&scan.source).is_ok_and(|t| t.is::<HszTable>() || t.is::<RegionTable>())
}

/// Whether a node of a physical plan reads HSZ files.
pub(crate) fn is_hsz_node(node: &Arc<dyn ExecutionPlan>) -> bool {
    let scan = node.downcast_ref::<DataSourceExec>();
    node.is::<regions::RegionJoinExec>()
        || scan.is_some_and(|scan| scan.downcast_to_file_source::<HszSource>().is_some())
}

/// What a scan computes, the same for all its files.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct ScanSpec {
    options: Options,
    grain: Grain,
    /// The output.
    columns: Vec<Column>,
    conditions: Vec<ValueFilter>,
    /// The filters and the group keys that planning has evaluated, for `EXPLAIN`.
    filters: Vec<String>,
    keys: Vec<String>,
}

/// Consecutive indices of an axis that are selected, and that fall in one group.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Span(Range<u64>, u32);

/// What a scan takes from one file.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct FileSpec {
    #[serde(with = "shipping::path")]
    path: Path,
    label: Label,
    size: u64,
    /// Of the footer that the spans were worked out on.
    checksum: u32,
    /// For each axis, in ascending order.
    spans: Vec<Vec<Span>>,
    /// How many pieces of work the file is cut into.
    parts: usize,
    /// Absent in a process that received the plan from another.
    #[serde(skip)]
    prepared: Option<Prepared>,
    /// In a region join, the row of the regions that each selection of the scan stands for.
    #[serde(skip)]
    region_rows: Vec<usize>,
}

#[derive(Clone, Debug)]
struct Prepared {
    footer: Arc<Footer>,
    scan: Arc<Scan>,
}

impl ScanSpec {
    /// What a scan of points decodes: the output's quantities, and those that conditions test.
    fn quantities(&self) -> Vec<Quantity> {
        let output = self.columns.iter().filter_map(|column| match &column.kind {
            Kind::Quantity(quantity) if self.grain == Grain::Points => Some(quantity),
            Kind::Moments { quantity, .. } => Some(quantity),
            _ => None,
        });
        let tested = self.conditions.iter().map(|condition| &condition.quantity);
        let mut seen = HashSet::new();
        output.chain(tested).filter(|quantity| seen.insert(*quantity)).cloned().collect()
    }

    /// What a scan of groups computes, in the order of the output.
    fn measures(&self) -> Vec<Measure> {
        let measure = |column: &Column| match column.kind {
            Kind::Moments { ref quantity, sum, variance, extremes } => Some(Measure {
                quantity: quantity.clone(),
                needs: Needs { sum, variance, extremes },
            }),
            _ => None,
        };
        self.columns.iter().filter_map(measure).collect()
    }

    /// Whether the scan only reads fields, so that a tile needs none of its neighbours.
    fn is_pointwise(&self) -> bool {
        self.quantities().iter().all(|quantity| matches!(quantity, Quantity::Field(_)))
    }

    /// The scan of one file. Only a region join has more than one selection.
    fn scan(&self, name: &str, footer: &Footer, mut regions: Vec<Selection>) -> Result<Arc<Scan>> {
        let metadata = Arc::clone(&footer.metadata);
        let options = &self.options;
        let conditions = &self.conditions.iter().map(ValueFilter::condition).collect::<Vec<_>>();
        match self.grain {
            Grain::Points => {
                let selection = regions.pop().unwrap_or_default();
                Scan::rows(metadata, options, selection, conditions, &self.quantities())
            }
            _ => Scan::aggregate(metadata, options, regions, conditions, &self.measures()),
        }
        .in_file(name)
    }
}

impl FileSpec {
    fn ranges(&self) -> Vec<Vec<Range<u64>>> {
        self.spans.iter().map(|spans| spans.iter().map(|span| span.0.clone()).collect()).collect()
    }

    fn points(&self) -> u64 {
        self.spans
            .iter()
            .map(|spans| spans.iter().map(|s| s.0.end - s.0.start).sum::<u64>())
            .product()
    }
}

fn selection(spans: &[Vec<Span>]) -> Selection {
    spans.iter().enumerate().fold(Selection::all(), |selection, (axis, spans)| {
        let runs =
            spans.iter().map(|Span(range, class)| Run { range: range.clone(), class: *class });
        selection.with_runs(axis, runs.collect())
    })
}

/// The parts of the spans of each axis that lie in that axis's ascending, disjoint ranges.
fn restrict(spans: &[Vec<Span>], ranges: &[Vec<Range<u64>>]) -> Vec<Vec<Span>> {
    let restrict_axis = |(spans, ranges): (&Vec<Span>, &Vec<Range<u64>>)| {
        let mut kept = Vec::new();
        for range in ranges {
            let first = spans.partition_point(|span| span.0.end <= range.start);
            let overlapping = spans[first..].iter().take_while(|span| span.0.start < range.end);
            kept.extend(overlapping.map(|Span(span, class)| {
                Span(span.start.max(range.start)..span.end.min(range.end), *class)
            }));
        }
        kept
    };
    spans.iter().zip(ranges).map(restrict_axis).collect()
}
