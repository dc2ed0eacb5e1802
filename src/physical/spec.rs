//! What a scan is to do, as plain data that can be shipped to another process.

use std::collections::HashSet;
use std::ops::Range;
use std::sync::Arc;

use datafusion::error::Result;
use hsz_core::{Condition, Measure, Needs, Options, Quantity, Run, Scan, Selection};
use object_store::path::Path;
use serde::{Deserialize, Serialize};

use crate::error::InFile;
use crate::schema::columns::{Column, ColumnKind};
use crate::storage::footer::Footer;
use crate::storage::location::FileLabel;
use crate::table::ScanMode;

/// What a scan computes, the same for all its files.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct ScanSpec {
    pub options: Options,
    pub mode: ScanMode,
    /// The output.
    pub columns: Vec<Column>,
    pub conditions: Vec<Condition>,
    /// The filters and the group keys that planning has evaluated, for `EXPLAIN`.
    pub filter_texts: Vec<String>,
    pub key_texts: Vec<String>,
}

/// Consecutive indices of an axis that are selected, and that fall in one group. It is the
/// scan's [`Run`], in a form that can be shipped.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Span {
    pub range: Range<u64>,
    /// Indices of one class agree on every group key along this axis.
    pub class: u32,
}

/// One piece of work: a share of the tiles of one file.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct FilePart {
    /// The position of the file in its scan.
    pub file: usize,
    pub part: usize,
}

/// What a scan takes from one file.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct FileSpec {
    #[serde(with = "path_as_text")]
    pub path: Path,
    pub label: FileLabel,
    pub size: u64,
    /// Of the footer that the spans were worked out on.
    pub checksum: u32,
    /// For each axis, in ascending order.
    pub spans: Vec<Vec<Span>>,
    /// How many pieces of work the file is cut into.
    pub parts: usize,
    /// Absent in a process that received the plan from another.
    #[serde(skip)]
    pub prepared: Option<PreparedFile>,
    /// In a region join, the row of the regions that each selection of the scan stands for.
    #[serde(skip)]
    pub region_rows: Vec<usize>,
}

#[derive(Clone, Debug)]
pub(crate) struct PreparedFile {
    pub footer: Arc<Footer>,
    pub scan: Arc<Scan>,
}

impl ScanSpec {
    /// What a scan of points decodes: the output's quantities, and those that conditions test.
    pub(crate) fn quantities(&self) -> Vec<Quantity> {
        let output = self.columns.iter().filter_map(|column| match &column.kind {
            ColumnKind::Quantity(quantity) if self.mode == ScanMode::Points => Some(quantity),
            ColumnKind::Moments { quantity, .. } => Some(quantity),
            _ => None,
        });
        let tested = self.conditions.iter().map(|condition| &condition.quantity);
        let mut seen = HashSet::new();
        output.chain(tested).filter(|quantity| seen.insert(*quantity)).cloned().collect()
    }

    /// What a scan of groups computes, in the order of the output.
    pub(crate) fn measures(&self) -> Vec<Measure> {
        let measure = |column: &Column| match column.kind {
            ColumnKind::Moments { ref quantity, sum, variance, extremes } => Some(Measure {
                quantity: quantity.clone(),
                needs: Needs { sum, variance, extremes },
            }),
            _ => None,
        };
        self.columns.iter().filter_map(measure).collect()
    }

    /// Whether the scan only reads fields, so that a tile needs none of its neighbours.
    pub(crate) fn is_pointwise(&self) -> bool {
        self.quantities().iter().all(|quantity| matches!(quantity, Quantity::Field(_)))
    }

    /// The scan of one file. Only a region join has more than one selection.
    pub(crate) fn scan(
        &self,
        name: &str,
        footer: &Footer,
        mut selections: Vec<Selection>,
    ) -> Result<Arc<Scan>> {
        let metadata = Arc::clone(&footer.metadata);
        let options = &self.options;
        let conditions = &self.conditions;
        match self.mode {
            ScanMode::Points => {
                let selection = selections.pop().unwrap_or_default();
                Scan::rows(metadata, options, selection, conditions, &self.quantities())
            }
            _ => Scan::aggregate(metadata, options, selections, conditions, &self.measures()),
        }
        .in_file(name)
    }
}

impl FileSpec {
    pub(crate) fn ranges(&self) -> Vec<Vec<Range<u64>>> {
        self.spans
            .iter()
            .map(|spans| spans.iter().map(|span| span.range.clone()).collect())
            .collect()
    }

    pub(crate) fn points(&self) -> u64 {
        self.spans
            .iter()
            .map(|spans| spans.iter().map(|s| s.range.end - s.range.start).sum::<u64>())
            .product()
    }
}

pub(crate) fn selection(spans: &[Vec<Span>]) -> Selection {
    spans.iter().enumerate().fold(Selection::all(), |selection, (axis, spans)| {
        let runs =
            spans.iter().map(|Span { range, class }| Run { range: range.clone(), class: *class });
        selection.with_runs(axis, runs.collect())
    })
}

/// The parts of the spans of each axis that lie in that axis's ascending, disjoint ranges.
pub(crate) fn restrict(spans: &[Vec<Span>], ranges: &[Vec<Range<u64>>]) -> Vec<Vec<Span>> {
    let restrict_axis = |(spans, ranges): (&Vec<Span>, &Vec<Range<u64>>)| {
        let mut kept = Vec::new();
        for range in ranges {
            let first = spans.partition_point(|span| span.range.end <= range.start);
            let overlapping = spans[first..].iter().take_while(|span| span.range.start < range.end);
            kept.extend(overlapping.map(|Span { range: span, class }| Span {
                range: span.start.max(range.start)..span.end.min(range.end),
                class: *class,
            }));
        }
        kept
    };
    spans.iter().zip(ranges).map(restrict_axis).collect()
}

/// An object's path as its text.
mod path_as_text {
    use object_store::path::Path;

    use serde::{Deserialize, Deserializer, Serializer};

    pub(crate) fn serialize<S: Serializer>(path: &Path, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(path.as_ref())
    }

    pub(crate) fn deserialize<'a, D: Deserializer<'a>>(from: D) -> Result<Path, D::Error> {
        Path::parse(String::deserialize(from)?).map_err(serde::de::Error::custom)
    }
}
