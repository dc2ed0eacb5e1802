//! The two passes over each field: one finds its range, and one streams its tiles.

use std::io::BufWriter;
use std::path::Path;

use hsz_core::{Field, Schema, ValueRange, Values, Writer};
use hsz_write::{Destination, OutputFile, Syntax};

use crate::batches::{BOX_POINTS, Batches, Workers};
use crate::cf::attributes::READ_OPTIONS;
use crate::cf::packing::Decoded;
use crate::combine::field::FieldInput;
use crate::combine::layout::Plan;
use crate::error::{InFile, data};
use crate::monitor::Progress;
use crate::samples::{Samples, with_samples};
use crate::{Monitor, Options, Result};

/// A box of the range pass stays in a core's cache between its read and its scan.
const RANGE_POINTS: u64 = 1 << 17;

/// A box of a source without chunks gives each thread this many points, a few tiles.
const POINTS_PER_THREAD: u64 = 1 << 19;

const WRITE_BUFFER_BYTES: usize = 1 << 20;

pub(super) struct Job<'a> {
    options: &'a Options,
    workers: Workers,
    progress: Progress<'a>,
}

impl<'a> Job<'a> {
    /// A job on this many values, each of which is read twice.
    pub(super) fn new(options: &'a Options, monitor: &'a dyn Monitor, values: u64) -> Result<Self> {
        let progress = Progress::new(monitor, values.saturating_mul(2));
        Ok(Self { options, workers: Workers::new(options)?, progress })
    }

    pub(super) fn schema(&mut self, plan: &Plan) -> Result<Schema> {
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
                let Decoded { samples, outside } = input.read(region, spare)?;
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
        let review = input.source().review(&self.options.write, range, Syntax::CommandLine);
        review.map_err(|cause| data!("{subject}: {cause}"))?.into_iter().for_each(warn);
        Ok(())
    }

    /// The files take their names together at the end, except that so many are not held open.
    pub(super) fn write_all(
        &mut self,
        plans: &[Plan],
        schemas: Vec<Schema>,
        destinations: Vec<Destination>,
    ) -> Result<()> {
        const MAX_OPEN: usize = 128;
        let mut drafts = Vec::new();
        for ((plan, schema), destination) in plans.iter().zip(schemas).zip(destinations) {
            let path = destination.path().to_owned();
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
                drafts.drain(..).try_for_each(OutputFile::commit)?;
            }
        }
        self.progress.advance(0)?;
        Ok(drafts.into_iter().try_for_each(OutputFile::commit)?)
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
            |region, spare| Ok(input.read(region, spare)?.samples),
            |region, samples| {
                with_samples!(samples, values => writer.write(index, region, values))
                    .in_file(path)?;
                self.progress.advance(region.points())
            },
        )
    }
}

fn field(input: &FieldInput, range: &ValueRange, options: &Options) -> Result<Field> {
    let field = input.source().field(&options.write, range);
    let mut field = field.map_err(|cause| data!("{}: {cause}", input.first().subject()))?;
    field.attributes = input.attributes();
    Ok(field)
}
