//! `hsz-cluster sql`.

use std::io::{self, IsTerminal, Write};
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use datafusion::error::DataFusionError;
use datafusion_hsz::{SessionBuilder, Warning};
use hsz_shell::{Format, OnStuck, Outcome, Printer};

use crate::address::{Address, DEFAULT_SCHEDULER};

/// A dropped query tells the scheduler from a task of its own, which exiting would cut short.
const TIME_TO_CANCEL: Duration = Duration::from_millis(300);

/// Run SQL on a cluster
#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// Statements, split by `;`
    #[arg(conflicts_with = "file", required_unless_present = "file")]
    sql: Option<String>,
    /// Read the statements from a file
    #[arg(short, long)]
    file: Option<PathBuf>,
    /// The scheduler to ask
    #[arg(long, value_name = "HOST:PORT", default_value = DEFAULT_SCHEDULER)]
    scheduler: Address,
    /// How to print rows: table, csv, json, or none to drop them
    #[arg(long, default_value = "table")]
    format: Format,
    /// Pieces to cut each query into; best the number of threads in the cluster
    #[arg(long, value_name = "N", default_value = "16")]
    partitions: NonZeroUsize,
    /// Print each statement's wall time on standard error
    #[arg(long)]
    timing: bool,
}

pub(crate) async fn run(args: Args) -> Result<()> {
    let script = match &args.file {
        Some(path) => std::fs::read(path)
            .and_then(|bytes| hsz_shell::decode(&bytes))
            .with_context(|| format!("cannot read {}", path.display()))?,
        None => args.sql.unwrap_or_default(),
    };
    let session = SessionBuilder::new().with_threads(args.partitions.get());
    let ctx = session.with_warning_hook(warn).build().map_err(explain)?;
    hsz_ballista::connect(&ctx, &args.scheduler.to_string()).await.map_err(explain)?;

    let mut out = io::stdout();
    let printer = Printer { format: args.format, terminal: out.is_terminal(), max_rows: None };
    let statements = hsz_shell::statements(&script)?;
    for statement in &statements {
        let start = Instant::now();
        let work = printer.run(&ctx, statement.sql, &mut out);
        let Some(outcome) = hsz_shell::until_ctrl_c(work, OnStuck::Leave(leave)).await else {
            tokio::time::sleep(TIME_TO_CANCEL).await;
            bail!("cancelled");
        };
        let outcome = outcome.map_err(explain);
        let outcome = match statements.len() {
            1 => outcome?,
            _ => outcome.with_context(|| format!("statement at line {}", statement.line))?,
        };
        if let (Outcome::Written(rows), Format::Table) = (outcome, args.format) {
            writeln!(out, "{}", hsz_shell::rows_written(rows))?;
        }
        if args.timing {
            writeln!(io::stderr(), "time: {:.6} s", start.elapsed().as_secs_f64())?;
        }
    }
    Ok(())
}

/// Ends the process, where planning is too busy to notice a Ctrl-C.
fn leave() {
    let _ = writeln!(io::stderr(), "error: cancelled");
    std::process::exit(1);
}

fn warn(warning: &Warning) {
    // Nothing is left to do where standard error is closed.
    let _ = writeln!(io::stderr(), "warning: {}", hsz_shell::safe(warning.message()));
}

fn explain(error: DataFusionError) -> anyhow::Error {
    match error {
        DataFusionError::IoError(error) => error.into(),
        other => anyhow!(hsz_shell::describe(&other)),
    }
}
