//! The first pass: takes rows as they come, and learns the axes and the ranges of the values.

use std::sync::Arc;

use arrow::array::{Array, AsArray, RecordBatch};
use arrow::compute::cast;
use arrow::datatypes::{ArrowPrimitiveType, Float32Type, Float64Type, ToByteSlice};
use datafusion::error::Result;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::runtime_env::RuntimeEnv;
use hsz_core::{Float, FloatType, ValueRange};

use super::axes::axis::Distinct;
use super::layout::Layout;
use super::records::{ID_BYTES, Texts, cells};
use super::spool::Spool;

/// Rows are filed in groups of about this many bytes, each freed once the next pass has read it.
const GROUP_BYTES: u64 = 1 << 19;

/// The rows so far, as the records that their [`Layout`] describes.
pub(super) struct Gathered {
    pub layout: Arc<Layout>,
    pub runtime: Arc<RuntimeEnv>,
    pub coordinates: Vec<Distinct>,
    pub ranges: Vec<ValueRange>,
    /// For each auxiliary coordinate.
    pub texts: Vec<Texts>,
    pub records: Spool,
    pub rows: u64,
    /// For what cannot spill.
    pub memory: MemoryReservation,
}

impl Gathered {
    pub(super) fn new(layout: Arc<Layout>, runtime: &Arc<RuntimeEnv>) -> Self {
        Self {
            coordinates: layout.axes.iter().map(|_| Distinct::new()).collect(),
            ranges: layout.fields.iter().map(|_| ValueRange::default()).collect(),
            texts: layout.auxiliary.iter().map(|_| Texts::default()).collect(),
            records: Spool::new(runtime, layout.record_bytes),
            rows: 0,
            memory: MemoryConsumer::new("HszSink").register(&runtime.memory_pool),
            runtime: Arc::clone(runtime),
            layout,
        }
    }

    pub(super) fn push(&mut self, batch: &RecordBatch) -> Result<()> {
        let layout = &self.layout;
        let size = layout.record_bytes;
        let mut records = Records { bytes: vec![0; batch.num_rows() * size], size };
        for (at, (axis, known)) in layout.axes.iter().zip(&mut self.coordinates).enumerate() {
            records.set(at * ID_BYTES, &known.ids(axis, batch.column(axis.column))?);
        }
        let missing = layout.options.missing.as_deref().unwrap_or_default();
        for (field, range) in layout.fields.iter().zip(&mut self.ranges) {
            let (column, at) = (batch.column(field.column), field.offset);
            match field.float_type {
                FloatType::F32 => {
                    records.set(at, &floats::<Float32Type>(column, missing, range, |v| v as f32)?)
                }
                _ => records.set(at, &floats::<Float64Type>(column, missing, range, |v| v)?),
            }
        }
        for (coordinate, texts) in layout.auxiliary.iter().zip(&mut self.texts) {
            let cells = cells(coordinate.kind, batch.column(coordinate.column), texts)?;
            records.set_bytes(coordinate.offset, cells.iter().map(|cell| cell.as_slice()));
        }

        let axes = self.coordinates.iter().map(Distinct::memory);
        let needed: usize = axes.chain(self.texts.iter().map(Texts::memory)).sum();
        self.records.reserve(&self.memory, needed - self.memory.size())?;
        self.records.push(self.rows * size as u64 / GROUP_BYTES, &records.bytes)?;
        self.rows += batch.num_rows() as u64;
        Ok(())
    }
}

struct Records {
    bytes: Vec<u8>,
    size: usize,
}

impl Records {
    /// Puts a value in each record, `offset` bytes from its start.
    fn set<T: ToByteSlice>(&mut self, offset: usize, values: &[T]) {
        self.set_bytes(offset, values.iter().map(T::to_byte_slice));
    }

    fn set_bytes<'a>(&mut self, offset: usize, values: impl Iterator<Item = &'a [u8]>) {
        for (record, value) in self.bytes.chunks_exact_mut(self.size).zip(values) {
            record[offset..][..value.len()].copy_from_slice(value);
        }
    }
}

/// A column as floats, with NaN for what is NULL or `missing`. They are added to `range`.
fn floats<T: ArrowPrimitiveType<Native: Float>>(
    column: &dyn Array,
    missing: &[f64],
    range: &mut ValueRange,
    narrow: impl Fn(f64) -> T::Native,
) -> Result<Vec<T::Native>> {
    let missing: Vec<_> = missing.iter().map(|&value| narrow(value)).collect();
    let column = cast(column, &T::DATA_TYPE)?;
    let values = column.as_primitive::<T>().iter();
    let values = values.map(|v| v.filter(|v| !missing.contains(v)).unwrap_or(narrow(f64::NAN)));
    let values: Vec<_> = values.collect();
    range.observe(&values);
    Ok(values)
}
