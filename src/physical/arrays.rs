//! Arrow arrays, from a file's name and footer, and from the columns of a scan.

use std::iter::repeat_n;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, ArrowPrimitiveType, Float32Array, Float64Array, Int64Array, PrimitiveArray,
    RecordBatch, RecordBatchOptions, StringArray, UInt32Array, downcast_primitive_array,
    new_null_array,
};
use arrow::buffer::{BooleanBuffer, Buffer, NullBuffer};
use arrow::compute::{cast, take};
use arrow::datatypes::SchemaRef;
use datafusion::common::{internal_datafusion_err, internal_err};
use datafusion::error::Result;
use hsz_core::ColumnValues;

use crate::schema::columns::{Column, ColumnKind};
use crate::schema::coordinates::AxisValues;
use crate::schema::value_type::ValueType;
use crate::storage::footer::Footer;
use crate::storage::location::FileLabel;

/// A batch of these columns, widened where the table's type is wider than one file's.
pub(crate) fn assemble(
    schema: &SchemaRef,
    mut columns: Vec<ArrayRef>,
    len: usize,
) -> Result<RecordBatch> {
    for (column, field) in columns.iter_mut().zip(schema.fields()) {
        if column.data_type() != field.data_type() {
            *column = cast(column, field.data_type())?;
        }
    }
    let options = RecordBatchOptions::new().with_row_count(Some(len));
    Ok(RecordBatch::try_new_with_options(Arc::clone(schema), columns, &options)?)
}

/// The values behind an axis, an index or an auxiliary coordinate.
pub(crate) fn coordinate<'a>(footer: &'a Footer, kind: &ColumnKind) -> Result<&'a AxisValues> {
    match kind {
        ColumnKind::Axis(axis) => Ok(&footer.axes[*axis]),
        ColumnKind::Index(_) => Ok(&AxisValues::Index),
        ColumnKind::Auxiliary(name, _) => footer.auxiliary(name),
        other => internal_err!("{other:?} is not a coordinate"),
    }
}

/// A column that is the same throughout a file.
pub(crate) fn label_column(label: &FileLabel, column: &Column, len: usize) -> Result<ArrayRef> {
    let text = match column.kind {
        ColumnKind::Partition(at) => label.partitions[at].1.as_deref(),
        ColumnKind::File => Some(label.name.as_str()),
        _ => return internal_err!("{} varies within a file", column.name),
    };
    Ok(match (text, column.value_type) {
        (None, value_type) => new_null_array(&value_type.into(), len),
        (Some(text), ValueType::Int64) => {
            let value =
                text.parse().map_err(|_| internal_datafusion_err!("{text} is no integer"))?;
            Arc::new(Int64Array::from_value(value, len))
        }
        (Some(text), _) => Arc::new(StringArray::new_repeated(text, len)),
    })
}

/// A column at `len` points of a file, given their indices along each axis. A field is NULL.
pub(crate) fn column_at(
    label: &FileLabel,
    footer: &Footer,
    column: &Column,
    indices: &[Vec<u64>],
    len: usize,
) -> Result<ArrayRef> {
    match &column.kind {
        ColumnKind::Partition(_) | ColumnKind::File => label_column(label, column, len),
        ColumnKind::Axis(axis) | ColumnKind::Index(axis) => {
            coordinate(footer, &column.kind)?.at(&indices[*axis])
        }
        ColumnKind::Auxiliary(_, axes) => {
            let strides = strides(footer, axes);
            // Only its own axes need to have indices.
            let spanned = || indices.iter().zip(&strides).filter(|(_, stride)| **stride > 0);
            let offset = |at: usize| spanned().map(|(along, stride)| along[at] * stride).sum();
            coordinate(footer, &column.kind)?.masked_at(&(0..len).map(offset).collect::<Vec<u64>>())
        }
        ColumnKind::Quantity(_) => Ok(new_null_array(&column.value_type.into(), len)),
        other => internal_err!("a point has no {other:?}"),
    }
}

/// For each axis of the grid, its stride in a variable along `axes`.
pub(crate) fn strides(footer: &Footer, axes: &[usize]) -> Vec<u64> {
    let mut strides = vec![0; footer.shape.len()];
    let mut stride = 1;
    for &axis in axes.iter().rev() {
        strides[axis] += stride;
        stride *= footer.shape[axis];
    }
    strides
}

/// Repeats each value `inner` times, and all of that until there are `len`.
pub(crate) fn repeated<T: Copy>(
    values: impl Iterator<Item = T>,
    inner: usize,
    len: usize,
) -> Vec<T> {
    let mut out = Vec::with_capacity(len);
    values.for_each(|value| out.extend(repeat_n(value, inner)));
    while !out.is_empty() && out.len() < len {
        out.extend_from_within(..out.len().min(len - out.len()));
    }
    out
}

/// As [`repeated`], for an array.
pub(crate) fn spread(values: &dyn Array, inner: usize, len: usize) -> Result<ArrayRef> {
    fn numbers<T: ArrowPrimitiveType>(
        values: &PrimitiveArray<T>,
        inner: usize,
        len: usize,
    ) -> ArrayRef {
        let all = repeated(values.values().iter().copied(), inner, len);
        Arc::new(
            PrimitiveArray::<T>::new(all.into(), None).with_data_type(values.data_type().clone()),
        )
    }
    if values.null_count() == 0 {
        downcast_primitive_array!(
            values => return Ok(numbers(values, inner, len)),
            _ => {}
        );
    }
    Ok(take(values, &UInt32Array::from(repeated(0..values.len() as u32, inner, len)), None)?)
}

/// Hands a column's buffers to Arrow, without a copy.
pub(crate) fn values_array(column: hsz_core::Column, len: usize) -> ArrayRef {
    let bitmap =
        |bits: Vec<u8>| NullBuffer::new(BooleanBuffer::new(Buffer::from_vec(bits), 0, len));
    let nulls = column.validity.map(bitmap);
    match column.values {
        ColumnValues::F32(values) => Arc::new(Float32Array::new(values.into(), nulls)),
        ColumnValues::F64(values) => Arc::new(Float64Array::new(values.into(), nulls)),
    }
}
