//! CSV, with a column for each member of a struct.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch, StringArray};
use arrow::compute::{is_null, nullif};
use arrow::csv::WriterBuilder;
use arrow::datatypes::SchemaRef;
use arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion::error::Result;

use super::Render;

pub(super) struct Csv {
    schema: SchemaRef,
    started: bool,
}

impl Csv {
    pub(super) fn new(schema: SchemaRef) -> Self {
        Self { schema, started: false }
    }
}

impl Render for Csv {
    fn batch(&mut self, batch: &RecordBatch, out: &mut Vec<u8>) -> Result<()> {
        let mut columns = Vec::new();
        for (field, column) in self.schema.fields().iter().zip(batch.columns()) {
            flatten(field.name().clone(), Arc::clone(column), &mut columns)?;
        }
        let header = !std::mem::replace(&mut self.started, true);
        let mut writer = WriterBuilder::new().with_header(header).build(out);
        Ok(writer.write(&RecordBatch::try_from_iter(columns)?)?)
    }

    fn finish(&mut self, out: &mut Vec<u8>) -> Result<()> {
        // A result without rows still has its header.
        self.batch(&RecordBatch::new_empty(Arc::clone(&self.schema)), out)
    }
}

fn flatten(name: String, column: ArrayRef, flat: &mut Vec<(String, ArrayRef)>) -> Result<()> {
    if let Some(members) = column.as_struct_opt() {
        let absent = is_null(members)?;
        for (field, member) in members.fields().iter().zip(members.columns()) {
            flatten(format!("{name}.{}", field.name()), nullif(member, &absent)?, flat)?;
        }
    } else if column.data_type().is_nested() {
        let formatter = ArrayFormatter::try_new(&column, &FormatOptions::new())?;
        let text = (0..column.len()).map(|row| formatter.value(row).to_string());
        flat.push((name, Arc::new(StringArray::from_iter_values(text))));
    } else {
        flat.push((name, column));
    }
    Ok(())
}
