//! From the output of a worker to record batches.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray, Float64Array, Int64Array, RecordBatch};
use arrow::buffer::BooleanBuffer;
use arrow::compute::filter_record_batch;
use arrow::datatypes::SchemaRef;
use datafusion::common::{internal_datafusion_err, internal_err};
use datafusion::error::Result;
use hsz_core::unstable::{Lookup, Reduction};
use hsz_core::{ColumnValues, Moments, Output, Partials, Quantity, Rows, Test};

use super::arrays::{assemble, column_at, coordinate, label_column, spread, strides, values_array};
use super::spec::{FileSpec, ScanSpec};
use crate::functions::State;
use crate::schema::columns::{Column, ColumnKind};
use crate::storage::footer::Footer;
use crate::storage::location::FileLabel;
use crate::table::ScanMode;

/// Groups are held back until there are this many, since a tile may yield only one.
const GROUPS_PER_BATCH: usize = 4096;

/// Builds the batches of one part of a file.
pub(crate) struct Batches {
    spec: Arc<ScanSpec>,
    schema: SchemaRef,
    label: FileLabel,
    footer: Arc<Footer>,
    /// The position of each quantity among the columns of [`Rows`].
    positions: HashMap<Quantity, usize>,
    /// For each axis and class, an index in the class.
    members: Vec<Vec<u64>>,
    region_rows: Vec<usize>,
    groups: Groups,
}

/// Groups that wait for a batch.
#[derive(Default)]
struct Groups {
    /// The selection of the scan that each group belongs to.
    selections: Vec<u32>,
    /// For each axis, the index of a member of each group.
    indices: Vec<Vec<u64>>,
    /// For each value key, its value in each group.
    keys: Vec<Vec<f64>>,
    rows: Vec<i64>,
    measures: Vec<Vec<Moments>>,
}

impl Batches {
    pub(crate) fn new(
        spec: &Arc<ScanSpec>,
        schema: &SchemaRef,
        file: &FileSpec,
        footer: &Arc<Footer>,
    ) -> Self {
        let members = file.members();
        let groups = match spec.mode {
            ScanMode::Totals => Groups {
                selections: vec![0],
                indices: members.clone(),
                keys: Vec::new(),
                rows: vec![0],
                measures: vec![vec![Moments::default()]; spec.measures().len()],
            },
            _ => Groups::default(),
        };
        Self {
            spec: Arc::clone(spec),
            schema: Arc::clone(schema),
            label: file.label.clone(),
            footer: Arc::clone(footer),
            positions: spec.quantities().into_iter().zip(0..).collect(),
            members,
            region_rows: file.region_rows.clone(),
            groups,
        }
    }

    pub(crate) fn push(&mut self, output: Output) -> Result<Option<RecordBatch>> {
        match output {
            Output::Rows(rows) => self.points(rows),
            Output::Partials(partials) if self.spec.mode == ScanMode::Totals => {
                self.groups.rows[0] += partials.rows.iter().sum::<u64>() as i64;
                for (total, more) in self.groups.measures.iter_mut().zip(&partials.measures) {
                    more.iter().for_each(|moments| total[0].merge(moments));
                }
                Ok(None)
            }
            Output::Partials(partials) => {
                self.hold(partials);
                if self.groups.rows.len() < GROUPS_PER_BATCH { Ok(None) } else { self.finish() }
            }
        }
    }

    fn hold(&mut self, partials: Partials) {
        let groups = &mut self.groups;
        groups.selections.extend_from_slice(&partials.regions);
        groups.rows.extend(partials.rows.iter().map(|&rows| rows as i64));
        groups.indices.resize(self.members.len(), Vec::new());
        for ((held, members), classes) in
            groups.indices.iter_mut().zip(&self.members).zip(&partials.classes)
        {
            held.extend(classes.iter().map(|&class| members[class as usize]));
        }
        groups.keys.resize(partials.keys.len(), Vec::new());
        for (held, more) in groups.keys.iter_mut().zip(&partials.keys) {
            held.extend_from_slice(more);
        }
        groups.measures.resize(partials.measures.len(), Vec::new());
        for (held, more) in groups.measures.iter_mut().zip(&partials.measures) {
            held.extend_from_slice(more);
        }
    }

    /// The groups that are still held.
    pub(crate) fn finish(&mut self) -> Result<Option<RecordBatch>> {
        let Groups { selections, indices, keys, rows, measures } = std::mem::take(&mut self.groups);
        let len = rows.len();
        if len == 0 {
            return Ok(None);
        }
        let (mut keys, mut measures) = (keys.iter(), measures.iter());
        let column = |column: &Column| -> Result<ArrayRef> {
            Ok(match &column.kind {
                ColumnKind::Rows => Arc::new(Int64Array::from(rows.clone())),
                ColumnKind::Region => {
                    let row = |&region: &u32| self.region_rows[region as usize] as i64;
                    Arc::new(Int64Array::from_iter_values(selections.iter().map(row)))
                }
                ColumnKind::ValueKey(_) => {
                    let value = |&value: &f64| (!Lookup::is_null(value)).then_some(value);
                    Arc::new(keys.next().into_iter().flatten().map(value).collect::<Float64Array>())
                }
                ColumnKind::State(aggregate) if aggregate.reduction == Reduction::Count => {
                    let counts =
                        measures.next().into_iter().flatten().map(|own| own.count() as i64);
                    Arc::new(Int64Array::from_iter_values(counts))
                }
                ColumnKind::State(_) => {
                    Moments::array(measures.next().into_iter().flatten().copied())
                }
                _ => column_at(&self.label, &self.footer, column, &indices, len)?,
            })
        };
        let columns = self.spec.columns.iter().map(column).collect::<Result<_>>()?;
        assemble(&self.schema, columns, len).map(Some)
    }

    fn points(&self, rows: Rows) -> Result<Option<RecordBatch>> {
        let Rows { len, indices, columns, .. } = rows;
        let position = |quantity: &Quantity| {
            (self.positions.get(quantity).copied())
                .ok_or_else(|| internal_datafusion_err!("{quantity} was not scanned"))
        };
        let mut passing: Option<BooleanBuffer> = None;
        for condition in &self.spec.conditions {
            let mask = passes(&columns[position(&condition.quantity)?].values, condition.test);
            passing = Some(passing.map_or_else(|| mask.clone(), |so_far| &so_far & &mask));
        }
        let passed = passing.as_ref().map_or(len, BooleanBuffer::count_set_bits);
        if passed == 0 {
            return Ok(None);
        }
        let values: Vec<_> = columns.into_iter().map(|column| values_array(column, len)).collect();
        let column = |column: &Column| match &column.kind {
            ColumnKind::Partition(_) | ColumnKind::File => label_column(&self.label, column, len),
            ColumnKind::Axis(axis) | ColumnKind::Index(axis) => {
                let along = coordinate(&self.footer, &column.kind)?.at(&indices[*axis])?;
                let inner = indices[axis + 1..].iter().map(Vec::len).product();
                spread(&along, inner, len)
            }
            ColumnKind::Auxiliary(_, axes) => {
                let mut offsets = vec![0];
                for (along, stride) in indices.iter().zip(strides(&self.footer, axes)) {
                    let next = |&base: &u64| along.iter().map(move |index| base + index * stride);
                    offsets = offsets.iter().flat_map(next).collect();
                }
                coordinate(&self.footer, &column.kind)?.masked_at(&offsets)
            }
            ColumnKind::Quantity(quantity) => Ok(Arc::clone(&values[position(quantity)?])),
            other => internal_err!("a scan of points has no {other:?}"),
        };
        let columns = self.spec.columns.iter().map(column).collect::<Result<_>>()?;
        let batch = assemble(&self.schema, columns, len)?;
        Ok(Some(match passing {
            Some(mask) if passed < len => filter_record_batch(&batch, &BooleanArray::from(mask))?,
            _ => batch,
        }))
    }
}

/// The slot of a NULL holds NaN, which is within no range.
fn passes(values: &ColumnValues, test: Test) -> BooleanBuffer {
    fn each<T: Copy + Into<f64>>(values: &[T], test: Test) -> BooleanBuffer {
        let value = |at: usize| -> f64 { values[at].into() };
        match test {
            Test::Within { low, high } => BooleanBuffer::collect_bool(values.len(), |at| {
                (low <= value(at)) & (value(at) <= high)
            }),
            _ => BooleanBuffer::collect_bool(values.len(), |at| test.accepts(value(at))),
        }
    }
    match values {
        ColumnValues::F32(values) => each(values, test),
        ColumnValues::F64(values) => each(values, test),
    }
}
