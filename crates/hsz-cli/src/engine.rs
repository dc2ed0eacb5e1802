//! The session and the threads behind the commands that run SQL.

use std::io::{self, Write};

use anyhow::{Context, Result, anyhow};
use datafusion::error::DataFusionError;
use datafusion::prelude::SessionContext;
use datafusion_hsz::SessionBuilder;
use hsz_shell::OnStuck;
use tokio::runtime::{Builder, Runtime};

/// More threads than this are a slip, and starting them would stall the machine.
const MAX_THREADS: i64 = 1024;

const CANCELLED: &str = "cancelled";

/// The resources that a query may use.
#[derive(Debug, Default, clap::Args)]
pub(crate) struct Resources {
    /// Threads to use [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=MAX_THREADS))]
    threads: Option<u16>,
    /// Working memory for queries, such as 512M or 4G [default: no limit]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    memory_limit: Option<usize>,
}

fn parse_size(text: &str) -> Result<usize, String> {
    let upper = text.to_ascii_uppercase();
    let number = upper.trim_end_matches('B').trim_end_matches('I');
    let mut units = ['K', 'M', 'G', 'T'].into_iter().zip(1..);
    let (number, power) = units
        .find_map(|(unit, power)| Some((number.strip_suffix(unit)?, power)))
        .unwrap_or((number, 0));
    match number.trim().parse::<f64>().map(|number| number * 1024f64.powi(power)) {
        Ok(bytes) if bytes >= 1.0 && bytes.is_finite() => Ok(bytes as usize),
        _ => Err("expected a size such as 512M or 4G".to_owned()),
    }
}

/// A session, and the runtime that drives it.
pub(crate) struct Engine {
    pub(crate) ctx: SessionContext,
    runtime: Runtime,
    on_stuck: OnStuck,
}

impl Engine {
    pub(crate) fn new(resources: &Resources) -> Result<Self> {
        let mut session = SessionBuilder::new().with_warning_hook(|warning| {
            // A closed standard error must not fail the query.
            let _ = writeln!(io::stderr(), "warning: {}", hsz_shell::safe(warning.message()));
        });
        let mut runtime = Builder::new_multi_thread();
        runtime.thread_stack_size(hsz_shell::stack_bytes());
        if let Some(threads) = resources.threads {
            session = session.with_threads(threads.into());
            runtime.worker_threads(threads.into());
        }
        if let Some(bytes) = resources.memory_limit {
            session = session.with_memory_limit(bytes);
        }
        let runtime = runtime.enable_all().build().context("cannot start threads")?;
        Ok(Self {
            ctx: session.build().map_err(explain)?,
            runtime,
            on_stuck: OnStuck::Leave(leave),
        })
    }

    /// Keeps the session alive through a first Ctrl-C, however long a statement takes to stop.
    pub(crate) fn serve_a_prompt(&mut self) {
        self.on_stuck = OnStuck::LeaveIfAskedAgain(leave);
    }

    /// Runs `work` to its end. Ctrl-C drops it, which stops its query and removes partial output.
    pub(crate) fn run<T>(
        &self,
        work: impl Future<Output = Result<T, DataFusionError>>,
    ) -> Result<T> {
        match self.runtime.block_on(hsz_shell::until_ctrl_c(work, self.on_stuck)) {
            Some(outcome) => outcome.map_err(explain),
            None => Err(anyhow!(CANCELLED)),
        }
    }
}

fn leave() {
    crate::exit::now(&anyhow!(CANCELLED));
}

/// Keeps an I/O error as it is, so that a closed pipe can be told from a failure.
fn explain(error: DataFusionError) -> anyhow::Error {
    match error {
        DataFusionError::IoError(error) => error.into(),
        other if hsz_shell::is_out_of_memory(&other) => anyhow!(
            "the query needs more memory than --memory-limit allows: raise that, or lower \
             --threads. {}",
            hsz_shell::describe(&other)
        ),
        other => anyhow!(hsz_shell::describe(&other)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_take_binary_units() {
        assert_eq!(parse_size("512M"), Ok(512 << 20));
        assert_eq!(parse_size("1.5 GiB"), Ok(3 << 29));
        assert_eq!(parse_size("4096"), Ok(4096));
        assert!(["", "M", "-1G", "0", "lots"].iter().all(|text| parse_size(text).is_err()));
    }
}
