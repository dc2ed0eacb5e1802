//! The compression job: choose the grids, find each field's range, then stream its tiles.

use std::collections::HashSet;
use std::io::BufWriter;
use std::path::{Path, PathBuf};

use hsz_core::{ErrorBound, Field, FloatType, Schema, ValueRange, Values, Writer};

use crate::batches::{BOX_POINTS, Batches, Workers};
use crate::element::{Samples, with_samples};
use crate::error::{InFile, data, list, shape_text, usage};
use crate::monitor::Progress;
use crate::output::Destination;
use crate::plan::{self, FieldInput, Part, Plan, free_name};
use crate::{Dataset, Element, Monitor, Options, Result};

/// The global attribute that holds the options by which the inputs were read, so that a later
/// comparison reads them in the same way.
pub(crate) const READ_OPTIONS: &str = "hsz.read_options";

/// The global attribute that names the group of the source, where several groups look alike.
pub(crate) const GROUP: &str = "hsz.source_group";

/// A box of the range pass stays in a core's cache between its read and its scan.
const RANGE_POINTS: u64 = 1 << 17;

/// A box of a source without chunks gives each thread this many points, a few tiles.
const POINTS_PER_THREAD: u64 = 1 << 19;

/// Minima that are more often a fill value than a measurement.
const USUAL_FILLS: [f64; 3] = [-999.0, -9999.0, -32767.0];

/// From here on, a double does not hold every integer.
const EXACT_INTEGERS: f64 = (1u64 << 53) as f64;

const WRITE_BUFFER_BYTES: usize = 1 << 20;

/// Compresses `inputs`, and gives the paths that it wrote.
///
/// Where `output` is a folder or ends in `/`, each grid becomes a file in it. Otherwise the grid
/// with the most values becomes the file `output`, and `monitor` hears what is left. The bytes do
/// not depend on the number of threads, and nothing is written unless all of it is.
pub fn compress(
    inputs: &[Dataset],
    output: &Path,
    options: &Options,
    monitor: &dyn Monitor,
) -> Result<Vec<PathBuf>> {
    options.require_bound()?;
    let parts = plan::grids(inputs, options, true)?;
    if parts.is_empty() {
        return Err(nothing_to_compress(inputs));
    }
    let is_folder = output.is_dir() || output.to_string_lossy().ends_with(std::path::is_separator);
    let sources: Vec<&Path> = inputs.iter().filter_map(|input| input.path.as_deref()).collect();
    let paths = if is_folder { file_names(&parts, output) } else { vec![output.to_owned()] };
    let destinations = paths.iter().map(|path| Destination::file(path, options, &sources));
    let destinations: Vec<_> = destinations.collect::<Result<_>>()?;
    if !is_folder {
        // Fails now, not after the range pass, where the folder cannot be written.
        drop(Destination::file(output, options, &sources)?.create()?);
    }

    let parts = if is_folder { parts } else { vec![largest(parts, options, monitor)?] };
    report_unused(&parts, inputs, options, monitor);
    let total = parts.iter().fold(0, |sum: u64, part| sum.saturating_add(part.values()));
    let mut plans = Vec::new();
    for (at, part) in parts.into_iter().enumerate() {
        part.check_repeats()?;
        let fitted = if at == 0 { options.clone() } else { fitted_options(options, &part) };
        plans.push(part.into_plan(&fitted, monitor)?);
    }
    check_settings(&plans, options)?;

    let progress = Progress::new(monitor, total.saturating_mul(2));
    let mut job = Job { options, workers: Workers::new(options)?, progress };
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

fn nothing_to_compress(inputs: &[Dataset]) -> crate::Error {
    let labels = list(inputs.iter().map(|input| &input.label));
    if let Some((path, why)) = inputs.iter().flat_map(|input| &input.unreadable).next() {
        return data!("{labels}: variable {path} cannot be read: {why}");
    }
    data!("{labels}: there is no array to compress, only coordinates, text or single numbers")
}

/// Names from the source never steer the path: only their letters and digits are used.
fn file_names(parts: &[Part], folder: &Path) -> Vec<PathBuf> {
    const MAX_CHARACTERS: usize = 100;
    let mut taken = HashSet::new();
    let name = |part: &Part| {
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
fn largest(mut parts: Vec<Part>, options: &Options, monitor: &dyn Monitor) -> Result<Part> {
    const MAX_LINES: usize = 24;
    let mut chosen = parts.remove(0);
    let is_ignored =
        |part: &&Part| !options.variables.is_empty() || !part.inputs.is_subset(&chosen.inputs);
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

fn report_unused(parts: &[Part], inputs: &[Dataset], options: &Options, monitor: &dyn Monitor) {
    plan::report_inputs(inputs, options, monitor);
    for (_, input) in inputs
        .iter()
        .enumerate()
        .filter(|(at, _)| !parts.iter().any(|part| part.inputs.contains(at)))
    {
        monitor.warn(&format!("{} is left out: it has no field to compress", input.label));
    }
    let is_flat = |input: &Dataset| input.format == "raw";
    if (options.shape.is_some() || options.dtype.is_some() || options.big_endian.is_some())
        && !inputs.iter().any(is_flat)
    {
        monitor.warn("--shape, --dtype and --byte-order are ignored: no input is a raw file");
    }
}

/// The options about axes must fit the largest grid. The others take those that fit them too.
fn fitted_options(options: &Options, part: &Part) -> Options {
    let rank = part.axes.len();
    let mut fitted = options.clone();
    fitted.axes.take_if(|names| names.len() != rank);
    fitted.spacing.take_if(|steps| steps.len() != rank && steps.len() != 1);
    let names =
        fitted.axes.clone().unwrap_or_else(|| part.axes.iter().map(|a| a.name.clone()).collect());
    fitted.periodic.retain(|name| names.contains(name));
    fitted
}

/// Every field has a bound, and every setting by name has a field.
fn check_settings(plans: &[Plan], options: &Options) -> Result<()> {
    let fields = || plans.iter().flat_map(|plan| &plan.fields);
    let mut names =
        options.bound.names().chain(options.codec.names()).chain(options.encoding.names());
    if let Some(name) = names.find(|name| !fields().any(|field| field.names().contains(name))) {
        let known = list(fields().map(|field| &field.name));
        return Err(usage!(
            "a setting is given for {name}, which is not a field: choose from {known}"
        ));
    }
    let unbounded: Vec<_> =
        fields().filter(|f| options.bound.get(&f.names()).is_none()).map(|f| &f.name).collect();
    if !unbounded.is_empty() {
        return Err(usage!(
            "no error bound for {}: add --abs E or --rel R for the other fields",
            list(unbounded)
        ));
    }
    Ok(())
}

struct Job<'a> {
    options: &'a Options,
    workers: Workers,
    progress: Progress<'a>,
}

impl Job<'_> {
    fn schema(&mut self, plan: &Plan) -> Result<Schema> {
        let mut grid = plan.grid.clone();
        let reading = self.options.reading();
        grid.attributes.remove(READ_OPTIONS);
        if !reading.is_empty() {
            grid.attributes.insert(READ_OPTIONS, Values::Text(reading));
        }
        let origin = &plan.fields[0].first().origin;
        let schema =
            |fields| Schema::new(grid.clone(), fields).map_err(|error| data!("{origin}: {error}"));

        // A grid beyond the limits is refused before any of it is read.
        let unseen = ValueRange::new(0.0, 1.0);
        schema(
            plan.fields
                .iter()
                .map(|input| field(input, &unseen, self.options))
                .collect::<Result<_>>()?,
        )?;
        let mut fields = Vec::new();
        for input in &plan.fields {
            fields.push(field(input, &self.range(input, &grid.shape())?, self.options)?);
        }
        schema(fields)
    }

    /// An absolute bound needs no range, but one saves up to a bit a value.
    fn range(&mut self, input: &FieldInput, shape: &[u64]) -> Result<ValueRange> {
        let (chunk, size) = (input.chunk_shape(), input.float_type().size() as u64);
        let batches =
            Batches::new(shape, &vec![1; shape.len()], chunk.as_deref(), RANGE_POINTS, size);
        let (mut range, mut outside) = (ValueRange::default(), 0);
        self.workers.run(
            &batches,
            |region, (spare, _, _): (Samples, ValueRange, u64)| {
                let (samples, outside) = input.read(region, spare)?;
                let mut range = ValueRange::default();
                with_samples!(&samples, values => range.observe(values));
                Ok((samples, range, outside))
            },
            |region, (_, part, count)| {
                range.merge(part);
                outside += *count;
                self.progress.advance(region.points())
            },
        )?;
        self.judge(input, &range, outside)?;
        Ok(range)
    }

    /// Refuses or warns of what the range gives away.
    fn judge(&self, input: &FieldInput, range: &ValueRange, outside: u64) -> Result<()> {
        let subject = input.first().subject();
        let warn = |message: String| self.progress.monitor.warn(&format!("{subject}: {message}"));
        if outside > 0 {
            warn(format!("values outside its valid range become missing: {outside} of them"));
        }
        let mut extremes = range.min().into_iter().chain(range.max());
        if matches!(input.first().element, Element::I64 | Element::U64)
            && extremes.any(|x| x.abs() > EXACT_INTEGERS)
        {
            warn("its integers beyond 2^53 are rounded to f64 before the bound applies".to_owned());
        }
        let declared = self.options.missing.as_ref();
        if declared.is_some_and(Vec::is_empty) {
            return Ok(());
        }
        if let Some(fill) = range.suspected_fill() {
            let fill = if input.float_type() == FloatType::F32 {
                format!("{:e}", fill as f32)
            } else {
                format!("{fill:e}")
            };
            let advice = format!(
                "Pass --missing {fill} if it marks missing values, or --missing none if it is real"
            );
            if matches!(self.options.bound.get(&input.names()), Some(ErrorBound::Relative(_))) {
                return Err(data!(
                    "{subject}: {fill} looks like an undeclared fill value, and would make --rel meaningless. {advice}"
                ));
            }
            warn(format!(
                "{fill} looks like an undeclared fill value, and is stored as it is. {advice}"
            ));
        } else if let Some(min) = range.min().filter(|min| USUAL_FILLS.contains(min)) {
            warn(format!(
                "its minimum is {min}, a usual fill value. Pass --missing {min} if it marks missing values"
            ));
        }
        Ok(())
    }

    /// The files take their names together at the end, except that so many are not held open.
    fn write_all(
        &mut self,
        plans: &[Plan],
        schemas: Vec<Schema>,
        destinations: Vec<Destination>,
    ) -> Result<()> {
        const MAX_OPEN: usize = 128;
        let mut drafts = Vec::new();
        for ((plan, schema), destination) in plans.iter().zip(schemas).zip(destinations) {
            let path = destination.path.clone();
            let draft = destination.create()?;
            let out = BufWriter::with_capacity(WRITE_BUFFER_BYTES, draft.file());
            let mut writer =
                Writer::new(out, schema).in_file(&path)?.with_threads(self.options.threads());
            for (index, input) in plan.fields.iter().enumerate() {
                self.write(&mut writer, index, input, &path)?;
            }
            writer
                .finish()
                .in_file(&path)?
                .into_inner()
                .map_err(|error| error.into_error())
                .in_file(&path)?;
            drafts.push(draft);
            if drafts.len() == MAX_OPEN {
                drafts.drain(..).try_for_each(crate::OutputFile::commit)?;
            }
        }
        self.progress.advance(0)?;
        drafts.into_iter().try_for_each(crate::OutputFile::commit)
    }

    fn write(
        &mut self,
        writer: &mut Writer<impl std::io::Write>,
        index: usize,
        input: &FieldInput,
        path: &Path,
    ) -> Result<()> {
        let (schema, chunk) = (writer.schema(), input.chunk_shape());
        let threads = self.options.threads().clamp(4, 32) as u64;
        let points = if chunk.is_some() { BOX_POINTS } else { threads * POINTS_PER_THREAD };
        let (tile, size) = (schema.tiling().tile_shape(), input.float_type().size() as u64);
        let batches = Batches::new(&schema.grid().shape(), tile, chunk.as_deref(), points, size);
        self.workers.run(
            &batches,
            |region, spare| Ok(input.read(region, spare)?.0),
            |region, samples| {
                with_samples!(samples, values => writer.write(index, region, values))
                    .in_file(path)?;
                self.progress.advance(region.points())
            },
        )
    }
}

fn field(input: &FieldInput, range: &ValueRange, options: &Options) -> Result<Field> {
    let (names, subject) = (input.names(), input.first().subject());
    let bound = options.bound.get(&names).ok_or_else(|| usage!("{subject}: no error bound"))?;
    let field = Field::new(&input.name, input.float_type(), bound, Some(range));
    let mut field = field.map_err(|error| data!("{subject}: {error}"))?;
    field.codec = options.codec.get(&names).unwrap_or_default();
    field.encoding = options.encoding.get(&names).unwrap_or_default();
    field.block = options.block;
    field.attributes = input.attributes();
    Ok(field)
}
