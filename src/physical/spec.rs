//! What a scan is to do, as plain data that can be shipped to another process.

use std::collections::HashSet;
use std::ops::Range;
use std::sync::Arc;

use datafusion::error::Result;
use hsz_core::unstable::{Aggregate, Bindings, Definition, Lookup, Reduction};
use hsz_core::{Condition, Measure, Options, Quantity, Run, Scan, Selection};
use object_store::path::Path;
use serde::{Deserialize, Serialize};

use super::callback::CallbackSpec;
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
    /// If the scan is dense, the most bytes of one slab of groups.
    pub slab_memory: Option<u64>,
    /// The output.
    pub columns: Vec<Column>,
    pub conditions: Vec<Condition>,
    /// What the names in its quantities stand for, lookups apart.
    pub definitions: Vec<Definition>,
    pub callbacks: Vec<CallbackSpec>,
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

/// The scan's [`Lookup`], in a form that can be shipped.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct LookupValues {
    pub name: String,
    pub axis: usize,
    /// Of the float at each index, since JSON has no NaN.
    pub bits: Vec<u64>,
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
    pub lookups: Vec<LookupValues>,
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

/// The aggregates of a dense scan.
pub(crate) struct Aggregates {
    pub list: Vec<Aggregate>,
    /// For each column of the scan, the position of the aggregate that it comes from, if any.
    pub of_columns: Vec<Option<usize>>,
}

impl ScanSpec {
    /// What the scan decodes: the output's quantities, and those that conditions test.
    pub(crate) fn quantities(&self) -> Vec<Quantity> {
        let output = self.columns.iter().filter_map(|column| match &column.kind {
            ColumnKind::Quantity(quantity) if self.mode == ScanMode::Points => Some(quantity),
            ColumnKind::ValueKey(quantity) => Some(quantity),
            _ => None,
        });
        let aggregates = self.aggregates().list;
        let reduced = aggregates.iter().flat_map(|aggregate| aggregate.reduction.operands());
        let conditions =
            self.conditions.iter().chain(aggregates.iter().flat_map(|own| &own.filter));
        let tested = conditions.map(|condition| &condition.quantity);
        let mut seen = HashSet::new();
        output
            .chain(reduced)
            .chain(tested)
            .filter(|quantity| seen.insert(*quantity))
            .cloned()
            .collect()
    }

    /// What a scan of groups computes if it is not dense, in the order of the output.
    pub(crate) fn measures(&self) -> Vec<Measure> {
        self.columns.iter().filter_map(|column| column.kind.measure()).cloned().collect()
    }

    /// The quantities whose values it groups by, in the order of the output.
    pub(crate) fn value_keys(&self) -> Vec<Quantity> {
        let key = |column: &Column| match &column.kind {
            ColumnKind::ValueKey(quantity) => Some(quantity.clone()),
            _ => None,
        };
        self.columns.iter().filter_map(key).collect()
    }

    /// What a scan with such keys computes, in the order of the output.
    pub(crate) fn states(&self) -> Vec<Aggregate> {
        let state = |column: &Column| match &column.kind {
            ColumnKind::State(aggregate) => Some(Aggregate::clone(aggregate)),
            _ => None,
        };
        self.columns.iter().filter_map(state).collect()
    }

    /// What a dense scan computes.
    pub(crate) fn aggregates(&self) -> Aggregates {
        let mut list = Vec::new();
        let position = |column: &Column| match &column.kind {
            ColumnKind::State(aggregate) => Some(Aggregate::clone(aggregate).add_to(&mut list)),
            ColumnKind::AtFirst(first) => {
                let payloads = match &first.of {
                    Some(ColumnKind::Quantity(quantity)) => vec![quantity.clone()],
                    _ => Vec::new(),
                };
                let reduction = Reduction::First { ranking: first.ranking.clone(), payloads };
                Some(Aggregate { reduction, filter: first.filter.clone() }.add_to(&mut list))
            }
            _ => None,
        };
        Aggregates { of_columns: self.columns.iter().map(position).collect(), list }
    }

    /// Whether a tile needs none of its neighbours.
    pub(crate) fn is_pointwise(&self) -> bool {
        self.quantities().iter().all(|quantity| match quantity {
            Quantity::Computed(own) | Quantity::NanSigns(own) => own.inputs.iter().all(is_stored),
            quantity => is_stored(quantity),
        })
    }

    /// Whether the scan reads values just as they are, so that summaries may stand in for them.
    pub(crate) fn computes_nothing(&self) -> bool {
        self.quantities().iter().all(is_stored)
    }

    /// The scan of one file. Only a region join has more than one selection.
    pub(crate) fn scan(
        &self,
        file: &FileSpec,
        footer: &Arc<Footer>,
        mut selections: Vec<Selection>,
    ) -> Result<Arc<Scan>> {
        let metadata = Arc::clone(&footer.metadata);
        let options = &self.options;
        let conditions = &self.conditions;
        let lookups = file.lookups.iter().map(|LookupValues { name, axis, bits }| Lookup {
            name: name.clone(),
            axis: *axis,
            values: bits.iter().copied().map(f64::from_bits).collect(),
        });
        let callbacks = self.callbacks.iter().map(|own| own.in_file(&file.label, footer));
        let bindings = &Bindings {
            lookups: lookups.collect(),
            definitions: self.definitions.clone(),
            callbacks: callbacks.collect::<Result<_>>()?,
        };
        let (keys, mut only) = (self.value_keys(), || selections.pop().unwrap_or_default());
        if self.mode == ScanMode::Points {
            Scan::rows_with(metadata, options, only(), conditions, &self.quantities(), bindings)
        } else if !keys.is_empty() {
            Scan::bins(metadata, options, only(), conditions, &keys, &self.states(), bindings)
        } else if self.slab_memory.is_some() {
            Scan::dense(metadata, options, only(), conditions, &self.aggregates().list, bindings)
        } else {
            Scan::aggregate_with(
                metadata,
                options,
                selections,
                conditions,
                &self.measures(),
                bindings,
            )
        }
        .in_file(&file.label.name)
    }
}

fn is_stored(quantity: &Quantity) -> bool {
    matches!(quantity, Quantity::Field(_) | Quantity::Lookup(_))
}

impl FileSpec {
    /// Makes its scan, given its footer.
    pub(crate) fn prepare(&self, spec: &ScanSpec, footer: Arc<Footer>) -> Result<PreparedFile> {
        Ok(PreparedFile { scan: spec.scan(self, &footer, vec![selection(&self.spans)])?, footer })
    }

    /// For each axis and class, an index in the class. It needs classes that are numbered in the
    /// order in which they first appear.
    pub(crate) fn members(&self) -> Vec<Vec<u64>> {
        let along = |spans: &Vec<Span>| {
            let mut members = Vec::new();
            for Span { range, class } in spans {
                if *class as usize == members.len() {
                    members.push(range.start);
                }
            }
            members
        };
        self.spans.iter().map(along).collect()
    }

    pub(crate) fn ranges(&self) -> Vec<Vec<Range<u64>>> {
        self.spans
            .iter()
            .map(|spans| spans.iter().map(|span| span.range.clone()).collect())
            .collect()
    }

    /// The number of tiles in the selection's bounding box.
    pub(crate) fn tiles_touched(&self, footer: &Footer) -> u64 {
        let sides = footer.metadata.schema().tiling().tile_shape();
        let along = |(spans, side): (&Vec<Span>, &u64)| match (spans.first(), spans.last()) {
            (Some(first), Some(last)) => last.range.end.div_ceil(*side) - first.range.start / side,
            _ => 0,
        };
        self.spans.iter().zip(sides).map(along).product()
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
