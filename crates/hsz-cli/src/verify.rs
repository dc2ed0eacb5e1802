//! `hsz verify`.

use std::ffi::OsString;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use anyhow::{Result, bail};
use hsz_io::{Archive, Comparison, Dataset};
use hsz_shell::safe;

use crate::info::{Table, number, ratio};
use crate::job::{Job, SourceFlags, set};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// The HSZ file
    file: PathBuf,
    /// Also compare each field with its original. The inputs are read as `hsz compress` read them,
    /// unless a flag here says otherwise
    #[arg(long, value_name = "INPUT", num_args = 1..)]
    against: Vec<OsString>,
    /// Threads to use [default: one for each core]
    #[arg(long, value_name = "N")]
    threads: Option<NonZeroUsize>,
    #[command(flatten)]
    source: SourceFlags,
}

pub(crate) fn run(args: Args) -> Result<()> {
    Job::run("verifying", |job| {
        let mut options = args.source.options()?;
        set(&mut options, "threads", args.threads)?;
        let archive = Archive::open(&args.file)?;
        archive.complete(&mut options);
        let inputs = Dataset::open_all(&args.against, &options)?;

        let schema = archive.metadata().schema();
        let tiles = schema.tiling().tile_count() * schema.fields().len() as u64;
        let path = args.file.to_string_lossy();
        let path = safe(&path);
        let damage = archive.damage(&options, job)?;
        damage.iter().for_each(|message| job.say("damaged", message));
        if !damage.is_empty() {
            bail!(
                "{path}: damaged tiles: {} of {tiles}. Queries that avoid them still run, and \
                 `hsz decompress --salvage` writes the rest",
                damage.len()
            );
        }
        let intact = format!("{path}: ok, every tile is intact ({tiles} checked)");
        if inputs.is_empty() {
            return job.print(&intact);
        }

        let comparisons = archive.compare(&inputs, &options, job)?;
        let broken: Vec<String> =
            comparisons.iter().filter_map(|found| violation(&archive, found)).collect();
        // A closed pipe must not turn a failure into a success.
        let printed = job.print(&table(&archive, &comparisons));
        if !broken.is_empty() {
            bail!("{path}: the bound is broken: {}", broken.join("; "));
        }
        printed?;
        job.print(&format!("{intact}, and every value compared is within its bound"))
    })
}

fn table(archive: &Archive, comparisons: &[Comparison]) -> String {
    let metadata = archive.metadata();
    let mut table =
        Table::new(&["field", "bound", "max error", "RMSE", "PSNR (dB)", "ratio", "result"]);
    for found in comparisons {
        let field = &metadata.schema().fields()[found.field];
        table.push([
            field.name.clone(),
            number(field.bound()),
            number(found.max_error),
            number(found.rmse()),
            format!("{:.2}", found.psnr()),
            ratio(metadata, found.field).map_or("-".into(), |ratio| format!("{ratio:.2}")),
            if found.violations == 0 { "ok" } else { "FAILED" }.to_owned(),
        ]);
    }
    table.to_string()
}

fn violation(archive: &Archive, found: &Comparison) -> Option<String> {
    let schema = archive.metadata().schema();
    let point = schema.grid().axes.iter().zip(found.first_violation.as_ref()?);
    let point: Vec<String> = point.map(|(axis, index)| format!("{} {index}", axis.name)).collect();
    let message = format!(
        "{} is too far off, or missing on one side only, at {} of its points, such as index ({})",
        schema.fields()[found.field].name,
        found.violations,
        point.join(", ")
    );
    Some(safe(&message).into_owned())
}
