//! `hsz sql`: statements from an argument, a file, a pipe or a prompt.
//!
//! May import: `engine`, `exit`, `quoting`.

mod repl;

use std::io::{self, IsTerminal, Read, Write};
use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Context, Result, anyhow};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use hsz_shell::{Format, Outcome, Printer};

use crate::engine::{Engine, Resources};
use crate::quoting;

/// Run SQL on HSZ, Parquet and CSV files
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  hsz sql \"SELECT hsz_mean(t), hsz_stddev(t) FROM 'flow.hsz'\"")]
pub(crate) struct Args {
    /// Statements, split by `;` [default: standard input if piped, or else a prompt]
    #[arg(conflicts_with = "file")]
    sql: Option<String>,
    /// Read the statements from a file; `-` is standard input
    #[arg(short, long)]
    file: Option<PathBuf>,
    /// How to print rows; `none` computes and drops them
    #[arg(long, default_value = "table", ignore_case = true)]
    #[arg(value_parser = PossibleValuesParser::new(Format::NAMES).try_map(|n| n.parse::<Format>()))]
    format: Format,
    /// Print each statement's wall time, planning included, on standard error
    #[arg(long)]
    timing: bool,
    #[command(flatten)]
    resources: Resources,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let mut shell = Shell::new(Engine::new(&args.resources)?, args.format);
    shell.timing = args.timing;
    match (args.sql, args.file) {
        (Some(sql), _) => shell.script(&sql, None).map_err(|error| quoting::advise(error, &sql)),
        (None, Some(path)) if path.as_os_str() != "-" => shell.file(&path),
        (None, None) if io::stdin().is_terminal() => repl::run(shell),
        (None, _) => {
            let mut bytes = Vec::new();
            io::stdin().read_to_end(&mut bytes).context("cannot read standard input")?;
            shell.script(&hsz_shell::decode(&bytes).context("standard input")?, None)
        }
    }
}

/// A session, and how it shows what it does.
pub(crate) struct Shell {
    pub(crate) engine: Engine,
    printer: Printer,
    timing: bool,
}

impl Shell {
    pub(crate) fn new(engine: Engine, format: Format) -> Self {
        let printer = Printer { format, terminal: io::stdout().is_terminal(), max_rows: None };
        Self { engine, printer, timing: false }
    }

    fn file(&self, path: &std::path::Path) -> Result<()> {
        let name = path.display().to_string();
        let bytes = std::fs::read(path).with_context(|| format!("cannot read {name}"))?;
        self.script(&hsz_shell::decode(&bytes).context(name.clone())?, Some(&name))
    }

    /// Runs statements in order, and stops at the first that fails.
    fn script(&self, text: &str, file: Option<&str>) -> Result<()> {
        let file = file.map(|name| format!("{name}, ")).unwrap_or_default();
        let statements = hsz_shell::statements(text).map_err(|error| anyhow!("{file}{error}"))?;
        for statement in &statements {
            let outcome = self.statement(statement.sql);
            if statements.len() == 1 && file.is_empty() {
                return outcome;
            }
            outcome.with_context(|| format!("{file}statement at line {}", statement.line))?;
        }
        Ok(())
    }

    pub(crate) fn statement(&self, sql: &str) -> Result<()> {
        let start = Instant::now();
        let outcome =
            self.engine.run(self.printer.run(&self.engine.ctx, sql, &mut io::stdout()))?;
        let seconds = start.elapsed().as_secs_f64();
        match outcome {
            Outcome::Written(rows) if self.printer.format == Format::Table => {
                writeln!(io::stdout(), "{}", hsz_shell::rows_written(rows))?;
            }
            Outcome::Cut(rows) => {
                writeln!(io::stderr(), "Only the first {rows} rows; `.rows all` shows them all.")?;
            }
            _ => {}
        }
        if self.timing {
            writeln!(io::stderr(), "time: {seconds:.6} s")?;
        }
        Ok(())
    }
}
