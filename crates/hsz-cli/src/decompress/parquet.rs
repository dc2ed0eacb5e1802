//! Parquet export: the rows of `SELECT *`, streamed.

use std::path::Path;

use anyhow::{Context, Result};
use datafusion::prelude::{SessionConfig, SessionContext, ident};
use datafusion_hsz::HszContextExt;
use datafusion_hsz::hsz_core::Grid;
use futures::TryStreamExt;
use hsz_io::{Archive, Monitor, Options, OutputFile};
use parquet::arrow::ArrowWriter;
use parquet::basic::{Compression, ZstdLevel};
use parquet::file::properties::WriterProperties;

use super::Args;
use crate::job::Job;

pub(super) fn export(archive: &Archive, args: &Args, options: &Options, job: &Job) -> Result<()> {
    let grid = archive.metadata().schema().grid();
    let coordinates = grid.axes.iter().map(|axis| &axis.name);
    let coordinates = coordinates.chain(grid.auxiliary.iter().map(|variable| &variable.name));
    let mut columns: Vec<_> = coordinates.map(|name| (name.clone(), name.clone())).collect();
    for (index, field) in archive.picked(options)? {
        let stored = &archive.metadata().schema().fields()[index];
        columns.push((if args.salvage { &field.name } else { &stored.name }.clone(), field.name));
    }
    let output = OutputFile::create(&args.output, options, &[&args.file])?;
    if !grid.side.is_empty() {
        let names: Vec<_> = grid.side.iter().map(|variable| variable.name.as_str()).collect();
        job.warn(&format!(
            "a table has no place for {}: .nc and .zarr keep them",
            names.join(", ")
        ));
    }

    if args.salvage {
        // A table has no salvage of its own, so it reads a mended copy.
        let beside = std::path::absolute(&args.output)?.with_file_name("");
        let folder = tempfile::Builder::new().prefix(".hsz-").suffix(".tmp").tempdir_in(beside)?;
        let mended = folder.path().join("mended.hsz");
        archive.export(&mended, options, job)?;
        write(&mended, &columns, grid, &output, &args.output, job)?;
    } else {
        write(&args.file, &columns, grid, &output, &args.output, job)?;
    }
    Ok(output.commit()?)
}

/// `columns` has the name of each in the table, and in the output.
fn write(
    table: &Path,
    columns: &[(String, String)],
    grid: &Grid,
    output: &OutputFile,
    name: &Path,
    job: &Job,
) -> Result<()> {
    let name = || name.display().to_string();
    let location =
        table.to_str().with_context(|| format!("{}: the path is not UTF-8", table.display()))?;
    // One partition keeps the order of the rows, and decodes faster than Parquet encodes.
    let ctx = SessionContext::new_with_config(SessionConfig::new().with_target_partitions(1));
    datafusion_hsz::register_all(&ctx)?;
    let compression = Compression::ZSTD(ZstdLevel::default());
    let properties = WriterProperties::builder().set_compression(compression).build();
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        let select = columns.iter().map(|(stored, wanted)| ident(stored).alias(wanted));
        let frame = ctx.read_hsz(location).await?.select(select.collect::<Vec<_>>())?;
        let mut batches = frame.execute_stream().await?;
        let attributes = grid.attributes.iter().filter(|(name, _)| !name.starts_with("hsz."));
        let attributes = attributes.map(|(name, values)| (name.to_owned(), values.to_string()));
        let schema = batches.schema().as_ref().clone().with_metadata(attributes.collect());
        let mut writer = ArrowWriter::try_new(output.file(), schema.into(), Some(properties))
            .with_context(name)?;
        let mut done = 0;
        while let Some(batch) = batches.try_next().await? {
            writer.write(&batch).with_context(name)?;
            done += batch.num_rows() as u64;
            if job.progress(done, grid.points()).is_break() {
                return Err(hsz_io::Error::Interrupted.into());
            }
        }
        writer.close().with_context(name)?;
        Ok(())
    })
}
