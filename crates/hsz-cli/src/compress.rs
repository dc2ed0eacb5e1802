//! `hsz compress`.

use std::ffi::OsString;
use std::num::{NonZeroU32, NonZeroUsize};
use std::path::PathBuf;

use anyhow::Result;
use hsz_io::{Archive, Dataset};

use crate::info;
use crate::job::{Job, SourceFlags, set};

const EXAMPLES: &str = "Examples:
  hsz compress era_u.nc era_v.nc --rel 1e-4 -o era.hsz
  hsz compress u=U.dat v=V.dat --shape 100x500x500 --abs 0.01 -o run.hsz
  hsz compress model.h5 --var rho=Grid1/Density --rel 1e-3 -o rho.hsz
  hsz compress wrf.nc --rel 1e-3 --abs T=0.01 -o wrf/";

#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// Raw, .npy, NetCDF, HDF5 or Zarr inputs, each PATH or NAME=PATH
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<OsString>,
    /// The file to write; or DIR/, for a file for each grid
    #[arg(short, long, value_name = "OUT")]
    output: PathBuf,
    /// The largest error, in the units of the data. NAME=E sets it for one field
    #[arg(long, value_name = "E", allow_hyphen_values = true)]
    abs: Vec<String>,
    /// The largest error, as a share of each field's range. NAME=R sets it for one field
    #[arg(long, value_name = "R", allow_hyphen_values = true)]
    rel: Vec<String>,
    /// hszp, hszx, hszp-nd or hszx-nd. NAME=C sets it for one field [default: hszp-nd]
    #[arg(long, value_name = "C")]
    codec: Vec<String>,
    /// `compact` makes smaller files that are slower to read [default: fast]
    #[arg(long, value_name = "fast|compact")]
    encoding: Vec<String>,
    /// The side of a block, the unit of prediction inside a tile: 1 to 4096
    #[arg(long, value_name = "N")]
    block: Option<NonZeroU32>,
    /// Names for the axes, slowest first
    #[arg(long, value_name = "z,y,x")]
    axes: Option<String>,
    /// The distance between points, for each axis or for all
    #[arg(long, value_name = "2,0.5,0.5", allow_hyphen_values = true)]
    spacing: Option<String>,
    /// The axes that wrap around. A global longitude does without this
    #[arg(long, value_name = "x,y")]
    periodic: Vec<String>,
    /// Threads to use [default: one for each core]
    #[arg(long, value_name = "N")]
    threads: Option<NonZeroUsize>,
    /// Replace the output if it exists
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    source: SourceFlags,
}

pub(crate) fn run(args: Args) -> Result<()> {
    Job::run("compressing", |job| {
        let mut options = args.source.options()?;
        set(&mut options, "abs", &args.abs)?;
        set(&mut options, "rel", &args.rel)?;
        set(&mut options, "codec", &args.codec)?;
        set(&mut options, "encoding", &args.encoding)?;
        set(&mut options, "block", args.block)?;
        set(&mut options, "axes", &args.axes)?;
        set(&mut options, "spacing", &args.spacing)?;
        set(&mut options, "periodic", &args.periodic)?;
        set(&mut options, "threads", args.threads)?;
        set(&mut options, "force", [args.force])?;
        options.require_bound()?;

        let inputs = Dataset::open_all(&args.inputs, &options)?;
        job.catch_interrupts()?;
        for path in hsz_io::compress(&inputs, &args.output, &options, job)? {
            let archive = Archive::open(&path)?;
            if let Some(remark) = info::bulk_remark(archive.metadata()) {
                job.say("warning", &format!("{}: {remark}", path.display()));
            }
            job.print(&info::headline(&path, archive.metadata()))?;
        }
        Ok(())
    })
}
