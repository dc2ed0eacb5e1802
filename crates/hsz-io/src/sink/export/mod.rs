//! From an HSZ file to other formats, in bounded memory.
//!
//! May import: `archive`, `batches`, `cf`, `element`, `error`, `monitor`, `names`, `options`,
//! `samples`, `sink::output`, `source`.

mod cf;
mod flat;
mod netcdf;
mod zarr;

use std::io::BufWriter;
use std::path::Path;

use hsz_core::{Field, FloatType, Grid, Region, Schema, Writer};

use crate::batches::{BOX_POINTS, Batches, Workers};
use crate::element::{Number, Scalar};
use crate::error::{InFile, data, list, usage};
use crate::monitor::Progress;
use crate::samples::{Samples, with_samples};
use crate::{Archive, Monitor, Options, OutputFile, Result};

impl Archive {
    /// Writes the fields to `output`, in the format that its extension names: `.f32`, `.f64`,
    /// `.npy`, `.nc`, `.zarr` or `.hsz`. Missing values become NaN.
    ///
    /// The `var` option picks and renames fields. With `salvage`, a damaged tile is written as
    /// missing, and `monitor` hears of it.
    pub fn export(&self, output: &Path, options: &Options, monitor: &dyn Monitor) -> Result<()> {
        let write: fn(&mut Export) -> Result<()> = match output
            .extension()
            .unwrap_or_default()
            .to_string_lossy()
            .to_lowercase()
            .as_str()
        {
            "f32" => |export| flat::raw(export, FloatType::F32),
            "f64" => |export| flat::raw(export, FloatType::F64),
            "npy" => flat::npy,
            "nc" | "nc4" | "cdf" => netcdf::write,
            "zarr" => zarr::write,
            "hsz" => hsz,
            _ => {
                let (path, known) =
                    (output.display(), ".f32, .f64, .npy, .nc, .zarr, .parquet or .hsz");
                return Err(usage!("{path}: the extension tells the format: use {known}"));
            }
        };
        let grid = self.reader.schema().grid();
        let fields = self.picked(options)?;
        let progress = Progress::new(monitor, grid.points().saturating_mul(fields.len() as u64));
        let workers = Workers::new(options)?;
        let mut export =
            Export { archive: self, grid, fields, output, options, workers, progress, lost: 0 };
        write(&mut export)?;
        if export.lost > 0 {
            monitor.warn(&format!(
                "{}: damaged tiles written as missing: {}",
                self.path.display(),
                export.lost
            ));
        }
        Ok(())
    }

    /// The fields that the `var` option picks, or all: the position of each in the file, and the
    /// field under the name that it is to have.
    ///
    /// Not covered by the compatibility promise.
    #[doc(hidden)]
    pub fn picked(&self, options: &Options) -> Result<Vec<(usize, Field)>> {
        let schema = self.reader.schema();
        if options.write.variables.is_empty() {
            return Ok(schema.fields().iter().cloned().enumerate().collect());
        }
        let mut fields = Vec::new();
        for pick in &options.write.variables {
            let index = schema.field_index(&pick.path).in_file(&self.path)?;
            let mut field = schema.fields()[index].clone();
            field.name = pick.name.clone().unwrap_or(field.name);
            fields.push((index, field));
        }
        let renamed = fields.iter().map(|field| field.1.clone()).collect();
        Schema::new(schema.grid().clone(), renamed).map_err(|error| usage!("--var: {error}"))?;
        Ok(fields)
    }

    /// As `read`, but a damaged tile is missing, and gets a message.
    fn salvage(&self, field: usize, region: &Region, spare: Samples) -> (Samples, Vec<String>) {
        let schema = self.reader.schema();
        let float_type = schema.fields()[field].float_type();
        let mut all = spare.reused(float_type, region.points() as usize);
        with_samples!(&mut all, values => values.fill(Number::cast(Scalar::Float(f64::NAN))));
        let mut damage = Vec::new();
        for tile in schema.tiling().tiles_in(region) {
            let part = schema.tiling().region(tile);
            match self.read(field, &part, Samples::default()) {
                Ok(values) => all.paste(region, &values, &part),
                Err(error) => damage.push(self.describe_damage(tile, &error)),
            }
        }
        (all, damage)
    }
}

/// One export under way.
struct Export<'a> {
    archive: &'a Archive,
    grid: &'a Grid,
    fields: Vec<(usize, Field)>,
    output: &'a Path,
    options: &'a Options,
    workers: Workers,
    progress: Progress<'a>,
    /// The tiles that could not be salvaged.
    lost: usize,
}

impl Export<'_> {
    fn create(&self) -> Result<OutputFile> {
        OutputFile::create(self.output, self.options, &[&self.archive.path])
    }

    fn warn(&self, message: &str) {
        self.progress.monitor.warn(&format!("{}: {message}", self.output.display()));
    }

    /// Boxes of whole tiles.
    fn batches(&self, points: u64) -> Batches {
        let tile = self.archive.reader.schema().tiling().tile_shape();
        Batches::new(&self.grid.shape(), tile, None, points, size_of::<f64>() as u64)
    }

    /// The one field that a format without names can hold.
    fn only_field(&self) -> Result<(usize, FloatType)> {
        match &self.fields[..] {
            [(index, field)] => Ok((*index, field.float_type())),
            fields => Err(usage!(
                "{} can hold one field: pick one of {} with --var, or write .nc, .zarr or .parquet",
                self.output.display(),
                list(fields.iter().map(|field| &field.1.name))
            )),
        }
    }

    /// Decodes a field box by box: `parallel` sees each on a worker, then `in_order` on this thread.
    fn decode(
        &mut self,
        field: usize,
        batches: &Batches,
        parallel: impl Fn(&Region, Samples) -> Result<Samples> + Sync,
        mut in_order: impl FnMut(&Region, &Samples) -> Result<()>,
    ) -> Result<()> {
        let (archive, salvage) = (self.archive, self.options.salvage);
        let failed = |error| match error {
            hsz_core::Error::Corrupt(cause) => Err(data!(
                "{}: {cause}. --salvage writes the intact tiles, and the rest as missing",
                archive.path.display()
            )),
            other => Err(other).in_file(&archive.path),
        };
        self.workers.run(
            batches,
            |region, (spare, _)| {
                let (samples, damage) = match salvage {
                    true => archive.salvage(field, region, spare),
                    false => (archive.read(field, region, spare).or_else(failed)?, Vec::new()),
                };
                Ok((parallel(region, samples)?, damage))
            },
            |region, (samples, damage): &mut (Samples, Vec<String>)| {
                damage.iter().for_each(|message| self.progress.monitor.warn(message));
                self.lost += damage.len();
                in_order(region, samples)?;
                self.progress.advance(region.points())
            },
        )
    }
}

/// A decoded value quantises to itself, so a copy with the same step adds no error.
fn hsz(export: &mut Export) -> Result<()> {
    let (path, fields) = (export.output, export.fields.clone());
    let tile = export.archive.reader.schema().tiling().tile_shape();
    let schema =
        Schema::new(export.grid.clone(), fields.iter().map(|field| field.1.clone()).collect());
    let schema = schema.and_then(|schema| schema.with_tile_shape(tile)).in_file(path)?;
    let output = export.create()?;
    let writer = Writer::new(BufWriter::new(output.file()), schema).in_file(path)?;
    let mut writer = writer.with_threads(export.options.threads());
    for (at, (index, _)) in fields.iter().enumerate() {
        export.decode(
            *index,
            &export.batches(BOX_POINTS),
            |_, samples| Ok(samples),
            |region, samples| {
                with_samples!(samples, values => writer.write(at, region, values)).in_file(path)
            },
        )?;
    }
    writer
        .finish()
        .in_file(path)?
        .into_inner()
        .map_err(|error| error.into_error())
        .in_file(path)?;
    output.commit()
}
