//! The `hsz` command.

mod exit;
mod terminal;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

pub(crate) use exit::Usage;

/// Compress scientific arrays within an error bound, and run SQL on them as they are.
#[derive(Debug, Parser)]
#[command(name = "hsz", version, after_help = "Start with `hsz demo`.")]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {}

fn run(command: Command) -> anyhow::Result<()> {
    match command {}
}

fn main() -> ExitCode {
    match Cli::try_parse() {
        Ok(cli) => exit::finish(run(cli.command)),
        Err(error) => error.exit(),
    }
}
