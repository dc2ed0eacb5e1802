//! `hsz info`.
//!
//! May import: `job`.

mod coordinates;
mod folder;
mod json;
mod names;
mod table;
mod text;

use std::path::PathBuf;

use anyhow::Result;
pub(crate) use coordinates::bulk_remark;
use hsz_core::{Axis, Coordinates, Geometry, Grid, Metadata, Spacing};
use hsz_io::{Archive, Dataset};
pub(crate) use table::{Table, number};
pub(crate) use text::headline;

use crate::job::{Job, SourceFlags};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// An HSZ file; or a source, to list its grids and variables
    file: PathBuf,
    /// Print JSON, with every attribute
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    source: SourceFlags,
}

pub(crate) fn run(args: Args) -> Result<()> {
    Job::run("reading", |job| {
        let (path, options) = (&args.file, args.source.options()?);
        folder::refuse_collection(path)?;
        let is_named_hsz = path.extension().is_some_and(|extension| extension == "hsz");
        let text = if hsz_core::is_hsz_file(path) || is_named_hsz {
            let archive = Archive::open(path)?;
            let describe = if args.json { json::archive } else { text::archive };
            describe(path, archive.metadata())
        } else {
            let inputs = Dataset::open_all(&[path], &options)?;
            let describe = if args.json { json::source } else { text::source };
            describe(path, inputs[0].format(), &hsz_io::survey(&inputs, &options, job)?)
        };
        job.print(&text)
    })
}

/// The bytes of a field as plain floats.
fn plain_bytes(metadata: &Metadata, field: usize) -> u64 {
    let schema = metadata.schema();
    schema.grid().points() * schema.fields()[field].float_type().size() as u64
}

/// How many times smaller the tiles of a field are than its floats; `None` where they take nothing.
pub(crate) fn ratio(metadata: &Metadata, field: usize) -> Option<f64> {
    let bytes = metadata.field_bytes(field);
    (bytes > 0).then(|| plain_bytes(metadata, field) as f64 / bytes as f64)
}

/// The bytes of all fields as plain floats, and how many times smaller the whole file is.
fn totals(metadata: &Metadata) -> (u64, f64) {
    let plain: u64 =
        (0..metadata.schema().fields().len()).map(|field| plain_bytes(metadata, field)).sum();
    (plain, plain as f64 / metadata.file_len() as f64)
}

fn geometry(grid: &Grid) -> Geometry {
    Geometry::new(grid, &hsz_core::Options::default())
}

/// `x`, `y`, `z` or `time`.
fn role(geometry: &Geometry, axis: usize) -> Option<&'static str> {
    let axis = geometry.axis(axis);
    if axis.is_time { Some("time") } else { axis.direction.map(|direction| direction.name()) }
}

/// How the points of an axis are spaced, and the step where they are even.
fn spacing(geometry: &Geometry, axis: usize) -> (&'static str, Option<f64>) {
    match geometry.axis(axis).spacing {
        Spacing::Even(step) => ("even", Some(step)),
        Spacing::Uneven => ("uneven", None),
        Spacing::Unordered => ("unordered", None),
        _ => ("index", None),
    }
}

/// `sphere`, `cartesian`, or `index` where no spatial axis has coordinates.
fn geometry_name(grid: &Grid, geometry: &Geometry) -> &'static str {
    let is_measured = |at: usize| geometry.axis(at).spatial && spacing(geometry, at).0 != "index";
    match (0..grid.axes.len()).any(is_measured) {
        _ if geometry.is_sphere() => "sphere",
        true => "cartesian",
        false => "index",
    }
}

/// The first and the last value of an axis's column.
fn ends(axis: &Axis) -> Option<[serde_json::Value; 2]> {
    let last = axis.len.checked_sub(1)?;
    let times = axis.timestamps();
    let value = |at: u64| -> Option<serde_json::Value> {
        if let Some(times) = &times {
            let time = chrono::DateTime::from_timestamp_micros(times[at as usize])?;
            return Some(time.format("%Y-%m-%dT%H:%M:%S%.f").to_string().into());
        }
        Some(match &axis.coordinates {
            Coordinates::Even { start, step } => (start + at as f64 * step).into(),
            Coordinates::Values(hsz_core::Values::Text(text)) => text[at as usize].as_str().into(),
            Coordinates::Values(values) => match values.to_i64() {
                Some(integers) => integers[at as usize].into(),
                None => values.to_decimal_f64()?[at as usize].into(),
            },
            _ => at.into(),
        })
    };
    Some([value(0)?, value(last)?])
}
