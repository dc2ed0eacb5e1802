//! The columns that come from a file's name and footer, as Arrow arrays.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, Int64Array, RecordBatch, RecordBatchOptions, StringArray, new_null_array,
};
use arrow::compute::cast;
use arrow::datatypes::SchemaRef;
use datafusion::common::{internal_datafusion_err, internal_err};
use datafusion::error::Result;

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
