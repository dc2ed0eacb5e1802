//! The `hsz-cluster` command: a Ballista scheduler, executor and client that know HSZ.

mod address;
mod executor;
mod logging;
mod scheduler;
mod sql;

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::Parser;

/// SQL on HSZ files, on many machines
#[derive(Debug, Parser)]
#[command(name = "hsz-cluster", version)]
enum Command {
    Scheduler(scheduler::Args),
    Executor(executor::Args),
    Sql(sql::Args),
}

fn run(command: Command) -> Result<()> {
    let mut runtime = tokio::runtime::Builder::new_multi_thread();
    let runtime = runtime.thread_stack_size(hsz_shell::stack_bytes()).enable_all().build();
    let runtime = runtime.context("cannot start threads")?;
    let outcome = runtime.block_on(async {
        match command {
            Command::Scheduler(args) => scheduler::run(args).await,
            Command::Executor(args) => executor::run(args).await,
            Command::Sql(args) => sql::run(args).await,
        }
    });
    runtime.shutdown_background();
    outcome
}

fn main() -> ExitCode {
    let Err(error) = run(Command::parse()) else { return ExitCode::SUCCESS };
    // The reader of our output has left, as `head` does.
    if error.downcast_ref::<io::Error>().is_some_and(|e| e.kind() == io::ErrorKind::BrokenPipe) {
        return ExitCode::SUCCESS;
    }
    let _ = writeln!(io::stderr(), "error: {}", hsz_shell::safe_lines(&format!("{error:#}")));
    ExitCode::FAILURE
}
