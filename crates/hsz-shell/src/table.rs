//! Aligned columns, printed as the rows arrive.

use std::io::Write;

use arrow::array::RecordBatch;
use arrow::datatypes::Schema;
use arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion::error::Result;
use unicode_width::UnicodeWidthStr;

use super::{Render, safe, safe_lines};

/// Rows held back to learn the widths. A wider cell after them widens its column from there on.
const ROWS_MEASURED: usize = 1000;

pub(super) struct Table {
    /// The names, until they are printed.
    header: Option<Vec<String>>,
    widths: Vec<usize>,
    numeric: Vec<bool>,
    held: Vec<Vec<String>>,
}

impl Table {
    pub(super) fn new(schema: &Schema) -> Self {
        let header: Vec<String> = schema.fields().iter().map(|f| safe(f.name()).into()).collect();
        Self {
            widths: header.iter().map(|name| name.width()).collect(),
            numeric: schema.fields().iter().map(|f| f.data_type().is_numeric()).collect(),
            header: Some(header),
            held: Vec::new(),
        }
    }

    fn release(&mut self, out: &mut Vec<u8>) -> Result<()> {
        if let Some(header) = self.header.take() {
            self.rule(out)?;
            self.row(&header, out)?;
            self.rule(out)?;
        }
        std::mem::take(&mut self.held).iter().try_for_each(|row| self.row(row, out))
    }

    fn rule(&self, out: &mut Vec<u8>) -> Result<()> {
        for width in &self.widths {
            write!(out, "+{}", "-".repeat(width + 2))?;
        }
        Ok(writeln!(out, "+")?)
    }

    fn row(&self, cells: &[String], out: &mut Vec<u8>) -> Result<()> {
        for ((cell, width), numeric) in cells.iter().zip(&self.widths).zip(&self.numeric) {
            let padding = " ".repeat(width - cell.width());
            let (left, right) = if *numeric { (&padding, cell) } else { (cell, &padding) };
            write!(out, "| {left}{right} ")?;
        }
        Ok(writeln!(out, "|")?)
    }
}

impl Render for Table {
    fn batch(&mut self, batch: &RecordBatch, out: &mut Vec<u8>) -> Result<()> {
        for row in cells(batch)? {
            let row: Vec<String> = row.iter().map(|cell| safe(cell).into()).collect();
            for (width, cell) in self.widths.iter_mut().zip(&row) {
                *width = cell.width().max(*width);
            }
            self.held.push(row);
        }
        if self.header.is_none() || self.held.len() >= ROWS_MEASURED {
            self.release(out)?;
        }
        Ok(())
    }

    fn finish(&mut self, out: &mut Vec<u8>) -> Result<()> {
        let is_empty = self.header.is_some() && self.held.is_empty();
        self.release(out)?;
        if is_empty { Ok(()) } else { self.rule(out) }
    }
}

/// The result of `EXPLAIN`, whose long lines a frame would only make harder to read.
pub(super) struct Plan;

impl Render for Plan {
    fn batch(&mut self, batch: &RecordBatch, out: &mut Vec<u8>) -> Result<()> {
        for row in cells(batch)? {
            writeln!(out, "{}", safe_lines(row.join(":\n").trim_end()).replace('\n', "\n  "))?;
        }
        Ok(())
    }

    fn finish(&mut self, _: &mut Vec<u8>) -> Result<()> {
        Ok(())
    }
}

fn cells(batch: &RecordBatch) -> Result<Vec<Vec<String>>> {
    let options = FormatOptions::new().with_null("NULL");
    let mut rows = vec![Vec::with_capacity(batch.num_columns()); batch.num_rows()];
    for column in batch.columns() {
        let formatter = ArrayFormatter::try_new(column, &options)?;
        for (at, row) in rows.iter_mut().enumerate() {
            row.push(formatter.value(at).try_to_string()?);
        }
    }
    Ok(rows)
}
