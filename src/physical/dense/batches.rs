//! From the groups of a slab to record batches, of states or of final results.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray, Float64Array, Int64Array, RecordBatch};
use arrow::buffer::{BooleanBuffer, Buffer};
use arrow::compute::filter_record_batch;
use datafusion::common::{internal_datafusion_err, internal_err};
use datafusion::error::Result;
use hsz_core::unstable::{Distribution, GroupBatch, PowerSums, Reduction};
use hsz_core::{Moments, Region};

use super::firsts::FirstColumn;
use crate::error::InFile;
use crate::functions::{Finish, State, Statistic};
use crate::physical::arrays::{assemble, column_at, repeated, spread, values_array};
use crate::physical::finals::{FinalGroups, FinalResult};
use crate::physical::source::HszSource;
use crate::physical::spec::{Aggregates, PreparedFile};
use crate::schema::columns::ColumnKind;

/// Batches take turns among this many arrays of a key at most, before those are dropped.
const KEY_ARRAYS_KEPT: usize = 8;

/// Where the points of a slab come from.
pub(crate) struct SlabFiles {
    pub family: usize,
    /// The position of each file in the scan, with its footer.
    pub files: Vec<(usize, PreparedFile)>,
}

/// All that decides the array of a key.
#[derive(PartialEq)]
struct KeyPattern {
    rows: Range<usize>,
    inner: usize,
    len: usize,
}

pub(crate) struct SlabBatches {
    source: HszSource,
    aggregates: Aggregates,
    /// For states, an index in each class of each axis of the part's one file.
    members: Vec<Vec<u64>>,
    /// For final results, the latest arrays of each key. The latitudes and longitudes of a map are
    /// the same in batch after batch.
    key_arrays: Vec<Vec<(KeyPattern, ArrayRef)>>,
}

impl SlabBatches {
    pub(crate) fn new(source: &HszSource, file: usize) -> Self {
        let members =
            if source.finals.is_none() { source.files[file].members() } else { Vec::new() };
        Self {
            source: source.clone(),
            aggregates: source.spec.aggregates(),
            members,
            key_arrays: Vec::new(),
        }
    }

    /// `None` if none of the groups has a point.
    pub(crate) fn build(
        &mut self,
        mut groups: GroupBatch<'_>,
        files: &SlabFiles,
    ) -> Result<Option<RecordBatch>> {
        let len = groups.rows().len();
        let existing =
            groups.existing().map(|bits| BooleanBuffer::new(Buffer::from_vec(bits), 0, len));
        if existing.as_ref().is_some_and(|bits| bits.count_set_bits() == 0) {
            return Ok(None);
        }
        let columns = match self.source.finals.clone() {
            Some(finals) => self.results(&finals, &mut groups, files)?,
            None => self.states(&mut groups, files)?,
        };
        let batch = assemble(self.source.schema.table_schema(), columns, len)?;
        Ok(Some(match existing {
            Some(bits) => filter_record_batch(&batch, &BooleanArray::from(bits))?,
            None => batch,
        }))
    }

    fn states(&self, groups: &mut GroupBatch<'_>, files: &SlabFiles) -> Result<Vec<ArrayRef>> {
        let (len, (file, prepared)) = (groups.rows().len(), &files.files[0]);
        let along = |(axis, members): (usize, &Vec<u64>)| {
            let own = groups.classes.range(axis).map(|class| members[class as usize]);
            repeated(own, inner_len(&groups.classes, axis), len)
        };
        let indices: Vec<_> = self.members.iter().enumerate().map(along).collect();
        let columns = self.source.spec.columns.iter().enumerate().map(|(at, column)| match column
            .kind
        {
            ColumnKind::Rows | ColumnKind::State(_) | ColumnKind::AtFirst(_) => {
                self.reduced(FinalResult { column: at, finish: None }, groups, files)
            }
            _ => {
                column_at(&self.source.files[*file].label, &prepared.footer, column, &indices, len)
            }
        });
        columns.collect()
    }

    fn results(
        &mut self,
        finals: &FinalGroups,
        groups: &mut GroupBatch<'_>,
        files: &SlabFiles,
    ) -> Result<Vec<ArrayRef>> {
        let (len, mut columns) = (groups.rows().len(), Vec::new());
        self.key_arrays.resize_with(finals.keys.len(), Vec::new);
        for (key, known) in finals.keys.iter().zip(&mut self.key_arrays) {
            let classes = key.axis.map_or(0..1, |axis| groups.classes.range(axis));
            let start = key.starts[files.family];
            let rows = start + classes.start as usize..start + classes.end as usize;
            let inner = key.axis.map_or(len, |axis| inner_len(&groups.classes, axis));
            let pattern = KeyPattern { rows, inner, len };
            if let Some((_, array)) = known.iter().find(|(own, _)| *own == pattern) {
                columns.push(Arc::clone(array));
                continue;
            }
            let array = spread(
                &key.values.0.column(0).slice(pattern.rows.start, pattern.rows.len()),
                inner,
                len,
            )?;
            columns.push(Arc::clone(&array));
            known.truncate(KEY_ARRAYS_KEPT - 1);
            known.insert(0, (pattern, array));
        }
        for &result in &finals.results {
            columns.push(self.reduced(result, groups, files)?);
        }
        Ok(columns)
    }

    /// A column that comes from the points of each group, finished or not.
    fn reduced(
        &self,
        FinalResult { column, finish }: FinalResult,
        groups: &mut GroupBatch<'_>,
        files: &SlabFiles,
    ) -> Result<ArrayRef> {
        let kind = &self.source.spec.columns[column].kind;
        if *kind == ColumnKind::Rows {
            return Ok(integers(groups.rows()));
        }
        let at = self.aggregates.of_columns[column]
            .ok_or_else(|| internal_datafusion_err!("{kind:?} is no aggregate"))?;
        let reduction = &self.aggregates.list[at].reduction;
        let name = &self.source.files[files.files[0].0].label.name;
        match (kind, finish) {
            (ColumnKind::AtFirst(first), None) => {
                let files = files
                    .files
                    .iter()
                    .map(|(at, own)| (&self.source.files[*at].label, &*own.footer));
                FirstColumn { first, aggregate: at, reduction, name }
                    .build(groups, &files.collect::<Vec<_>>())
            }
            (ColumnKind::State(_), None) => state(groups, at, reduction).in_file(name),
            (ColumnKind::State(_), Some(finish)) => finished(groups, at, finish).in_file(name),
            _ => internal_err!("{kind:?} cannot be finished"),
        }
    }
}

/// The number of groups in a box that follow each other with one class of an axis.
fn inner_len(classes: &Region, axis: usize) -> usize {
    classes.shape()[axis + 1..].iter().product::<u64>() as usize
}

fn integers(counts: &[f64]) -> ArrayRef {
    Arc::new(Int64Array::from_iter_values(counts.iter().map(|&count| count as i64)))
}

fn state(
    groups: &mut GroupBatch<'_>,
    at: usize,
    reduction: &Reduction,
) -> hsz_core::Result<ArrayRef> {
    Ok(match reduction {
        Reduction::Moments(_) => Moments::array(groups.moments(at)?.into_iter()),
        Reduction::Shape(_) | Reduction::Pair { .. } => {
            PowerSums::array(groups.power_sums(at)?.into_iter())
        }
        Reduction::Distribution(_) => Distribution::array(groups.distributions(at)?),
        Reduction::Count | Reduction::First { .. } => integers(groups.counts(at)?),
    })
}

fn finished(groups: &mut GroupBatch<'_>, at: usize, finish: Finish) -> hsz_core::Result<ArrayRef> {
    let len = groups.rows().len();
    Ok(match finish {
        Finish::Moments(Statistic::Count) => integers(groups.counts(at)?),
        Finish::Moments(Statistic::Sum) => values_array(groups.sums(at)?, len),
        Finish::Moments(Statistic::Mean) => values_array(groups.means(at)?, len),
        Finish::Moments(Statistic::Min) => values_array(groups.minima(at)?, len),
        Finish::Moments(Statistic::Max) => values_array(groups.maxima(at)?, len),
        Finish::Moments(statistic) => statistic.results(&groups.moments(at)?),
        Finish::Powers(statistic) => statistic.results(&groups.power_sums(at)?),
        Finish::Quantile(fraction) => Arc::new(Float64Array::from(groups.quantiles(at, fraction)?)),
    })
}
