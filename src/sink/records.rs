//! The bytes that a row becomes while it waits in the spool.

use arrow::array::{Array, AsArray};
use arrow::datatypes::{Float64Type, Int64Type};
use datafusion::common::HashMap;
use datafusion::error::Result;

use super::axes::axis::CoordinateType;

/// The size of a coordinate's id in a record.
pub(crate) const ID_BYTES: usize = size_of::<u32>();

pub(crate) fn bytes_at<const N: usize>(record: &[u8], offset: usize) -> [u8; N] {
    std::array::from_fn(|at| record[offset + at])
}

/// In a record, a coordinate is a byte that is 1 unless it is NULL, and then the bits of its value.
pub(crate) const CELL_BYTES: usize = 1 + size_of::<u64>();

/// The distinct texts of a coordinate so far, numbered as they first came.
#[derive(Default)]
pub(crate) struct Texts {
    numbers: HashMap<String, u64>,
    bytes: usize,
}

impl Texts {
    fn number(&mut self, text: &str) -> u64 {
        let next = self.numbers.len() as u64;
        *self.numbers.entry_ref(text).or_insert_with(|| {
            self.bytes += text.len() + 2 * size_of::<(String, u64)>();
            next
        })
    }

    pub(crate) fn memory(&self) -> usize {
        self.bytes
    }

    pub(super) fn by_number(&self) -> Vec<&str> {
        let mut texts = vec![""; self.numbers.len()];
        self.numbers.iter().for_each(|(text, &number)| texts[number as usize] = text);
        texts
    }
}

/// The cell of each row of a column.
pub(crate) fn cells(
    kind: CoordinateType,
    column: &dyn Array,
    texts: &mut Texts,
) -> Result<Vec<[u8; CELL_BYTES]>> {
    let column = kind.cast(column)?;
    let cell = |bits: Option<u64>| {
        let mut cell = [u8::from(bits.is_some()); CELL_BYTES];
        cell[1..].copy_from_slice(&bits.unwrap_or_default().to_ne_bytes());
        cell
    };
    Ok(match kind {
        CoordinateType::Integer | CoordinateType::Time => {
            let integers = column.as_primitive::<Int64Type>().iter();
            integers.map(|value| cell(value.map(i64::cast_unsigned))).collect()
        }
        CoordinateType::Float { .. } => {
            let floats = column.as_primitive::<Float64Type>().iter();
            floats.map(|value| cell(value.filter(|v| !v.is_nan()).map(f64::to_bits))).collect()
        }
        CoordinateType::Text => {
            let strings = column.as_string::<i32>().iter();
            strings.map(|text| cell(text.map(|text| texts.number(text)))).collect()
        }
    })
}
