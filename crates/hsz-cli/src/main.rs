//! The `hsz` command.

mod compress;
mod decompress;
mod demo;
mod engine;
mod exit;
mod info;
mod job;
mod plot;
mod quoting;
mod sql;
mod verify;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

pub(crate) use exit::Usage;

/// The system's allocator hands tile buffers back to the kernel after each query, and faulting
/// them in again takes a fifth of a stencil's time.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Compress scientific arrays within an error bound, and run SQL on them as they are.
#[derive(Debug, Parser)]
#[command(name = "hsz", version, after_help = "Start with `hsz demo`.")]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    Demo(demo::Args),
    Sql(sql::Args),
    Plot(plot::Args),
    /// Compress raw, npy, NetCDF, HDF5 or Zarr arrays within an error bound
    Compress(Box<compress::Args>),
    /// Write an HSZ file as raw, npy, NetCDF, Zarr or Parquet
    Decompress(decompress::Args),
    /// Describe an HSZ file, or list the grids and variables of a source
    Info(info::Args),
    /// Check an HSZ file for damage, and against its original
    Verify(verify::Args),
}

fn run(command: Command) -> anyhow::Result<()> {
    match command {
        Command::Demo(args) => demo::run(args),
        Command::Sql(args) => sql::run(args),
        Command::Plot(args) => plot::run(args),
        Command::Compress(args) => compress::run(*args),
        Command::Decompress(args) => decompress::run(args),
        Command::Info(args) => info::run(args),
        Command::Verify(args) => verify::run(args),
    }
}

fn main() -> ExitCode {
    let command = Cli::parse().command;
    // Statements are planned on this thread, whose own stack may be too small for a deep one.
    exit::finish(stacker::grow(hsz_shell::stack_bytes(), || run(command)))
}
