//! `hsz decompress`.
//!
//! May import: `job`.

mod parquet;

use std::num::NonZeroUsize;
use std::path::PathBuf;

use anyhow::Result;
use hsz_io::{Archive, Options};

use crate::job::{Job, set};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// The HSZ file
    file: PathBuf,
    /// The file to write. Its extension tells the format: .f32, .f64, .npy, .nc, .zarr, .parquet
    /// or .hsz
    #[arg(short, long, value_name = "OUT")]
    output: PathBuf,
    /// Write only this field: NAME, or NEW_NAME=NAME. Repeat it for several
    #[arg(long = "var", value_name = "NAME")]
    variables: Vec<String>,
    /// Write damaged tiles as missing, instead of failing
    #[arg(long)]
    salvage: bool,
    /// Threads to use [default: one for each core]
    #[arg(long, value_name = "N")]
    threads: Option<NonZeroUsize>,
    /// Replace the output if it exists
    #[arg(long)]
    force: bool,
}

pub(crate) fn run(args: Args) -> Result<()> {
    Job::run("decompressing", |job| {
        let mut options = Options::default();
        set(&mut options, "var", &args.variables)?;
        set(&mut options, "salvage", [args.salvage])?;
        set(&mut options, "threads", args.threads)?;
        set(&mut options, "force", [args.force])?;
        let archive = Archive::open(&args.file)?;
        job.catch_interrupts()?;
        if args
            .output
            .extension()
            .is_some_and(|extension| extension.eq_ignore_ascii_case("parquet"))
        {
            return parquet::export(&archive, &args, &options, job);
        }
        Ok(archive.export(&args.output, &options, job)?)
    })
}
