//! What the SQL shells share: splitting a script, running a statement, printing its rows.
//!
//! Not covered by the compatibility promise.

mod csv;
mod ctrl_c;
mod errors;
mod headers;
mod json;
mod script;
mod source;
mod stack;
mod table;
mod text;

use std::io::Write;
use std::sync::Arc;

use arrow::array::{AsArray, RecordBatch};
use arrow::datatypes::UInt64Type;
use datafusion::common::runtime::SpawnedTask;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::logical_expr::LogicalPlan;
use datafusion::prelude::{DataFrame, SessionContext};
use datafusion_hsz::HszContextExt;
use futures::future::try_join_all;
use futures::{TryFutureExt, TryStreamExt};

pub use ctrl_c::{OnStuck, until_ctrl_c};
pub use errors::{describe, is_out_of_memory};
pub use headers::{column_names, renamed};
pub use script::{Statement, is_complete, split};
pub use source::{decode, statements};
pub use stack::stack_bytes;
pub use text::{safe, safe_lines};

/// How rows are printed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Format {
    /// Aligned columns, for people.
    #[default]
    Table,
    /// A header line, then a line for each row.
    Csv,
    /// An array of objects.
    Json,
    /// Rows are computed and dropped.
    None,
}

impl Format {
    /// The names that users write.
    pub const NAMES: [&str; 4] = ["table", "csv", "json", "none"];
}

impl std::str::FromStr for Format {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let formats = Self::NAMES.iter().zip([Self::Table, Self::Csv, Self::Json, Self::None]);
        let mut formats = formats.filter(|(known, _)| known.eq_ignore_ascii_case(name));
        formats.next().map(|(_, format)| format).ok_or_else(|| {
            format!("unknown format {name:?}: choose from {}", Self::NAMES.join(", "))
        })
    }
}

/// What a statement did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// A query gave this many rows.
    Rows(u64),
    /// A query had more rows than this, and was stopped.
    Cut(u64),
    /// `COPY` or `INSERT` wrote this many rows.
    Written(u64),
    /// The statement has no result.
    Done,
}

/// What a shell says of the rows that a statement wrote.
pub fn rows_written(rows: u64) -> String {
    format!("{rows} {} written", if rows == 1 { "row" } else { "rows" })
}

/// Runs statements and prints their rows as they arrive.
#[derive(Clone, Copy, Debug, Default)]
pub struct Printer {
    /// How rows are printed.
    pub format: Format,
    /// Whether the output is a terminal, which text in CSV or JSON must not steer.
    pub terminal: bool,
    /// A query stops after this many rows.
    pub max_rows: Option<u64>,
}

/// Turns batches into text, a piece at a time.
trait Render: Send {
    fn batch(&mut self, batch: &RecordBatch, out: &mut Vec<u8>) -> Result<()>;
    fn finish(&mut self, out: &mut Vec<u8>) -> Result<()>;
}

impl Printer {
    /// Runs one statement. Only the rows of a query go to `out`, and a failure to write them is a
    /// [`DataFusionError::IoError`]. Dropping the future cancels the statement.
    pub async fn run(
        &self,
        ctx: &SessionContext,
        sql: &str,
        out: &mut impl Write,
    ) -> Result<Outcome> {
        let frame = ctx.hsz_sql(sql).await?;
        let is_plan = match frame.logical_plan() {
            LogicalPlan::Copy(_) | LogicalPlan::Dml(_) => return written(frame).await,
            LogicalPlan::Explain(_) | LogicalPlan::Analyze(_) => true,
            _ => false,
        };
        let names = column_names(frame.schema());
        if names.is_empty() {
            frame.collect().await?;
            return Ok(Outcome::Done);
        }
        let names = match self.format {
            Format::None => return dropped(frame).await,
            Format::Table => headers::without_paths(names, frame.logical_plan()),
            Format::Csv | Format::Json => names,
        };
        // The frame has the types from before coercion, and only the stream has the true ones.
        let mut stream = frame.execute_stream().await?;
        let schema = renamed(&stream.schema(), names);
        let mut render: Box<dyn Render> = match self.format {
            Format::Table if is_plan => Box::new(table::Plan),
            Format::Table | Format::None => Box::new(table::Table::new(&schema)),
            Format::Csv => Box::new(csv::Csv::new(Arc::clone(&schema))),
            Format::Json => Box::new(json::Json::default()),
        };

        let (mut rows, mut cut, mut text) = (0, false, Vec::new());
        while !cut && let Some(batch) = stream.try_next().await? {
            let room = self.max_rows.map_or(u64::MAX, |max| max - rows);
            cut = batch.num_rows() as u64 > room;
            let batch = if cut { batch.slice(0, room as usize) } else { batch };
            rows += batch.num_rows() as u64;
            let batch = RecordBatch::try_new(Arc::clone(&schema), batch.columns().to_vec())?;
            render.batch(&batch, &mut text)?;
            self.write(&mut text, out)?;
            // Printing is slow and the stream always ready: let the caller see a Ctrl-C.
            tokio::task::yield_now().await;
        }
        render.finish(&mut text)?;
        self.write(&mut text, out)?;
        Ok(if cut { Outcome::Cut(rows) } else { Outcome::Rows(rows) })
    }

    fn write(&self, text: &mut Vec<u8>, out: &mut impl Write) -> Result<()> {
        if self.terminal {
            *text = safe_lines(&String::from_utf8_lossy(text)).into_bytes();
        }
        out.write_all(text).and_then(|()| out.flush()).map_err(DataFusionError::IoError)?;
        text.clear();
        Ok(())
    }
}

/// Drops each batch on the thread that made it. Nothing needs them in one place.
async fn dropped(frame: DataFrame) -> Result<Outcome> {
    let count = |stream: SendableRecordBatchStream| {
        let rows = stream.try_fold(0, async |rows, batch| Ok(rows + batch.num_rows() as u64));
        SpawnedTask::spawn(rows).map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))
    };
    let counts = frame.execute_stream_partitioned().await?.into_iter().map(count);
    try_join_all(counts).await?.into_iter().sum::<Result<u64>>().map(Outcome::Rows)
}

async fn written(frame: DataFrame) -> Result<Outcome> {
    let batches = frame.collect().await?;
    let columns = batches.iter().filter_map(|batch| batch.columns().first());
    let counts = columns.filter_map(|column| column.as_primitive_opt::<UInt64Type>());
    Ok(Outcome::Written(counts.flat_map(|counts| counts.iter().flatten()).sum()))
}
