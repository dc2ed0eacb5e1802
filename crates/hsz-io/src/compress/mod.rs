//! Compression: which grids go to which files, and whether the options fit them.
//!
//! May import: `batches`, `cf`, `combine`, `error`, `monitor`, `names`, `options`, `samples`,
//! `sink`, `source`.

mod job;

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use hsz_core::{Schema, shape_text};

use self::job::Job;
use crate::combine::layout::Plan;
use crate::combine::source_grid::SourceGrid;
use crate::combine::{self, UnmatchedPick};
use crate::error::{InFile, data, list, usage};
use crate::names::free_name;
use crate::sink::output::destination;
use crate::{Dataset, Monitor, Options, Result};

const OTHER_FORMATS: [&str; 10] =
    ["nc", "nc4", "cdf", "h5", "hdf5", "zarr", "npy", "parquet", "f32", "f64"];

/// Compresses `inputs`, and gives the paths that it wrote.
///
/// Where `output` is a folder or ends in `/`, each grid becomes a file in it. Otherwise the grid
/// with the most values becomes the file `output`, and `monitor` hears what is left. The bytes do
/// not depend on the number of threads, and each file is written whole or not at all.
pub fn compress(
    inputs: &[Dataset],
    output: &Path,
    options: &Options,
    monitor: &dyn Monitor,
) -> Result<Vec<PathBuf>> {
    options.require_bound()?;
    let names_folder = output.to_string_lossy().ends_with(std::path::is_separator);
    if !names_folder {
        check_extension(output)?;
    }
    let is_folder = names_folder || output.is_dir();
    let mut parts = combine::grids(inputs, options, UnmatchedPick::Refused)?;
    if parts.is_empty() {
        return Err(nothing_to_compress(inputs));
    }
    let sources: Vec<&Path> = inputs.iter().filter_map(|input| input.path.as_deref()).collect();
    let paths = if is_folder { file_names(&parts, output) } else { vec![output.to_owned()] };
    let destinations = paths.iter().map(|path| destination(path, options, &sources));
    let destinations: Vec<_> = destinations.collect::<Result<_>>()?;
    if !is_folder {
        // Fails now, not after the range pass, where the folder cannot be written.
        drop(destination(output, options, &sources)?.create()?);
    }

    if !is_folder {
        parts = vec![largest(parts, options, monitor)?];
    } else if let [first, others @ ..] = &mut parts[..] {
        // Coefficients and weights stay exact beside their fields, as they do in a single file.
        for other in
            others.iter().filter(|other| other.inputs.is_subset(&first.inputs)).collect::<Vec<_>>()
        {
            first.keep_beside(other);
        }
    }
    report_unused(&parts, inputs, options, monitor);
    let total = parts.iter().fold(0, |sum: u64, part| sum.saturating_add(part.values()));
    let mut plans = Vec::new();
    for (at, part) in parts.into_iter().enumerate() {
        part.check_repeats()?;
        let fitted = if at == 0 { options.clone() } else { fitted_options(options, &part) };
        plans.push(part.into_plan(&fitted, monitor)?);
    }
    check_settings(&plans, options)?;

    let mut job = Job::new(options, monitor, total)?;
    let schemas: Vec<Schema> = plans.iter().map(|plan| job.schema(plan)).collect::<Result<_>>()?;
    let is_new = is_folder && !output.exists();
    if is_new {
        std::fs::create_dir_all(output).in_file(output)?;
    }
    let written = job.write_all(&plans, schemas, destinations);
    if written.is_err() && is_new {
        let _ = std::fs::remove_dir(output);
    }
    written.map(|()| paths)
}

/// Refuses a name under which other programs would take an HSZ file for something else. It may be
/// the very file that an array in memory is being read from.
fn check_extension(output: &Path) -> Result<()> {
    let extension = output.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    if !OTHER_FORMATS.contains(&extension.as_str()) {
        return Ok(());
    }
    Err(usage!(
        "{}: compress writes HSZ, not .{extension}: use -o {}. `hsz decompress` writes \
         other formats",
        output.display(),
        output.with_extension("hsz").display()
    ))
}

fn nothing_to_compress(inputs: &[Dataset]) -> crate::Error {
    let labels = list(inputs.iter().map(|input| &input.label));
    if let Some((path, why)) = inputs.iter().flat_map(|input| &input.unreadable).next() {
        return data!("{labels}: variable {path} cannot be read: {why}");
    }
    data!("{labels}: there is no array to compress, only coordinates, text or single numbers")
}

/// Names from the source never steer the path: only their letters and digits are used.
fn file_names(parts: &[SourceGrid], folder: &Path) -> Vec<PathBuf> {
    const MAX_CHARACTERS: usize = 100;
    let mut taken = HashSet::new();
    let name = |part: &SourceGrid| {
        let axes = if part.named { part.axis_names().join("_") } else { shape_text(&part.shape()) };
        let words = if part.group.is_empty() { axes } else { format!("{}_{axes}", part.group) };
        let plain = words.chars().map(|c| if c.is_ascii_alphanumeric() { c } else { '_' });
        let plain: String = plain.skip_while(|&c| c == '_').take(MAX_CHARACTERS).collect();
        let wanted = if plain.is_empty() { "grid" } else { &plain };
        let stem = free_name(wanted, |name| taken.contains(&name.to_lowercase()));
        taken.insert(stem.to_lowercase());
        folder.join(format!("{stem}.hsz"))
    };
    parts.iter().map(name).collect()
}

/// The first of the parts, where leaving the others ignores nothing that was asked for.
fn largest(
    mut parts: Vec<SourceGrid>,
    options: &Options,
    monitor: &dyn Monitor,
) -> Result<SourceGrid> {
    const MAX_LINES: usize = 24;
    let mut chosen = parts.remove(0);
    let is_ignored = |part: &&SourceGrid| {
        !options.write.variables.is_empty() || !part.inputs.is_subset(&chosen.inputs)
    };
    if let Some(other) = parts.iter().find(is_ignored) {
        let differing = chosen
            .axes
            .iter()
            .zip(&other.axes)
            .filter(|(a, b)| a.name == b.name && a.coordinates != b.coordinates);
        let differing: Vec<_> = differing.map(|(axis, _)| &axis.name).collect();
        let is_series = chosen.fields.iter().any(|a| other.fields.iter().any(|b| a.name == b.name));
        let detail = match list(&differing) {
            _ if differing.is_empty() => String::new(),
            axes if is_series => format!(
                ", which differ in {axes}. Inputs join only with the same variables, along one \
                 axis, where they do not overlap"
            ),
            axes => format!(", with other coordinates of {axes}"),
        };
        return Err(data!(
            "a file holds one grid, but {} has {} and {} has {}{detail}. \
             -o DIR/ writes a file for each grid",
            chosen.origin(),
            chosen.describe(),
            other.origin(),
            other.describe()
        ));
    }
    let (mut kept, mut left) = (Vec::new(), Vec::new());
    for part in &parts {
        if chosen.keep_beside(part) { &mut kept } else { &mut left }.push(part.describe());
    }
    let warn = |message: String| monitor.warn(&format!("{}: {message}", chosen.origin()));
    for grid in left.iter().take(MAX_LINES) {
        warn(format!("left out, on another grid: {grid}"));
    }
    if left.len() > MAX_LINES {
        warn(format!(
            "left out too: {} more grids, which `hsz info` lists",
            left.len() - MAX_LINES
        ));
    }
    if !kept.is_empty() {
        warn(format!("on other grids, and kept for export only: {}", list(kept)));
    }
    if !parts.is_empty() {
        warn("pick other variables with --var NAME, or write every grid with -o DIR/".to_owned());
    }
    Ok(chosen)
}

fn report_unused(
    parts: &[SourceGrid],
    inputs: &[Dataset],
    options: &Options,
    monitor: &dyn Monitor,
) {
    combine::report_inputs(inputs, options, monitor);
    for (_, input) in inputs
        .iter()
        .enumerate()
        .filter(|(at, _)| !parts.iter().any(|part| part.inputs.contains(at)))
    {
        monitor.warn(&format!("{} is left out: it has no field to compress", input.label));
    }
    let is_flat = |input: &Dataset| input.format == "raw";
    if (options.write.shape.is_some() || options.dtype.is_some() || options.big_endian.is_some())
        && !inputs.iter().any(is_flat)
    {
        monitor.warn("--shape, --dtype and --byte-order are ignored: no input is a raw file");
    }
}

/// The options about axes must fit the largest grid. The others take those that fit them too.
fn fitted_options(options: &Options, part: &SourceGrid) -> Options {
    let rank = part.axes.len();
    let mut fitted = options.clone();
    fitted.write.axes.take_if(|names| names.len() != rank);
    fitted.write.spacing.take_if(|steps| steps.len() != rank && steps.len() != 1);
    let names = fitted
        .write
        .axes
        .clone()
        .unwrap_or_else(|| part.axes.iter().map(|a| a.name.clone()).collect());
    fitted.write.periodic.retain(|name| names.contains(name));
    fitted
}

/// Every field has a bound, and every setting by name has a field.
fn check_settings(plans: &[Plan], options: &Options) -> Result<()> {
    let fields = || plans.iter().flat_map(|plan| &plan.fields);
    let names: HashSet<&str> = fields().flat_map(|field| field.names()).collect();
    if let Some(name) = options.write.named_fields().find(|name| !names.contains(name)) {
        let known = list(fields().map(|field| &field.name));
        return Err(usage!(
            "a setting is given for {name}, which is not a field: choose from {known}"
        ));
    }
    let unbounded: Vec<_> = fields()
        .filter(|f| options.write.bound.get(&f.names()).is_none())
        .map(|f| &f.name)
        .collect();
    if !unbounded.is_empty() {
        return Err(usage!(
            "no error bound for {}: add --abs E or --rel R for the other fields",
            list(unbounded)
        ));
    }
    Ok(())
}
