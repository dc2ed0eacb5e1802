//! Comparing an HSZ file with the data that it was made from.

use std::collections::{BTreeSet, HashSet};

use hsz_core::{Coordinates, Field, Region, ValueRange, Values, shape_text};

use crate::batches::{BOX_POINTS, Batches, Workers};
use crate::cf::attributes::READ_OPTIONS;
use crate::combine::field::FieldInput;
use crate::combine::source_grid::SourceGrid;
use crate::combine::{self, UnmatchedPick};
use crate::element::{Number, same};
use crate::error::{InFile, data, list};
use crate::monitor::Progress;
use crate::names::positions;
use crate::samples::{Samples, with_samples};
use crate::{Archive, Array, Dataset, Monitor, Options, Result};

/// How one field of an HSZ file differs from its original.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Comparison {
    /// The field's position in the file.
    pub field: usize,
    /// The largest difference between finite values.
    pub max_error: f64,
    /// The points that differ by more than the bound, or are missing or infinite on one side only.
    pub violations: u64,
    /// The first of those points that was met.
    pub first_violation: Option<Vec<u64>>,
    range: ValueRange,
    finite: u64,
    /// In units of `scale`, so that neither tiny nor huge errors leave the range of a double.
    squares: f64,
    scale: f64,
}

impl Comparison {
    /// The root of the mean squared difference between finite values.
    pub fn rmse(&self) -> f64 {
        (self.squares / self.finite.max(1) as f64).sqrt() * self.scale
    }

    /// The peak signal-to-noise ratio in decibels: 20 log10 of the original's range over the RMSE.
    /// It is infinite for an exact copy.
    pub fn psnr(&self) -> f64 {
        match (self.range.min(), self.range.max(), self.rmse()) {
            (Some(min), Some(max), rmse) if rmse > 0.0 => {
                20.0 * ((max / 2.0 - min / 2.0) / rmse * 2.0).log10()
            }
            _ => f64::INFINITY,
        }
    }

    fn of<A: Number, B: Number>(
        original: &[A],
        decoded: &[B],
        bound: f64,
        region: &Region,
    ) -> Self {
        let mut found = Self { scale: if bound > 0.0 { bound } else { 1.0 }, ..Self::default() };
        for (at, (a, b)) in original.iter().zip(decoded).enumerate() {
            let (a, b) = (a.widen(), b.widen());
            let error = (a - b).abs();
            if a.is_finite() && b.is_finite() {
                found.finite += 1;
                found.max_error = found.max_error.max(error);
                found.squares += (error / found.scale).powi(2);
            }
            if !(error <= bound || a == b || (a.is_nan() && b.is_nan())) {
                found.violations += 1;
                let point = || region.point_at(at as u64)[..region.shape().len()].to_vec();
                found.first_violation.get_or_insert_with(point);
            }
        }
        found
    }

    fn merge(&mut self, other: &mut Self) {
        self.max_error = self.max_error.max(other.max_error);
        self.violations += other.violations;
        self.first_violation = self.first_violation.take().or(other.first_violation.take());
        self.range.merge(&other.range);
        self.finite += other.finite;
        self.squares += other.squares;
        self.scale = other.scale;
    }
}

impl Archive {
    /// Completes `options` so that they read this file's inputs as its compression did: the shape
    /// of raw files, their type and byte order, the missing values, and the choice of variables.
    pub fn complete(&self, options: &mut Options) {
        let grid = self.reader.schema().grid();
        let mut recorded = Options::default();
        if let Some(Values::Text(settings)) = grid.attributes.get(READ_OPTIONS) {
            for (name, value) in settings.iter().filter_map(|setting| setting.split_once('=')) {
                // A setting from a later release is passed over.
                let _ = recorded.set(name, value);
            }
        }
        options.write.shape.get_or_insert_with(|| grid.shape());
        options.dtype = options.dtype.or(recorded.dtype);
        options.big_endian = options.big_endian.or(recorded.big_endian);
        options.write.missing = options.write.missing.take().or(recorded.write.missing);
        if options.write.variables.is_empty() {
            options.write.variables = recorded.write.variables;
        }
    }

    /// Compares each field with the variable of its name in `inputs`. Where there is one field and
    /// one variable, their names may differ. `monitor` hears of fields that have no original,
    /// and of variables of the inputs that the file lacks.
    pub fn compare(
        &self,
        inputs: &[Dataset],
        options: &Options,
        monitor: &dyn Monitor,
    ) -> Result<Vec<Comparison>> {
        let schema = self.reader.schema();
        let (fields, shape) = (schema.fields(), schema.grid().shape());
        let originals = self.originals(inputs, options)?;
        let original_at = positions(originals.iter().map(|input| &input.name));
        let original = |field: &Field| {
            let renamed = || original_at.get(field.name.strip_suffix("_value")?);
            let alone = originals.first().filter(|_| fields.len() == 1 && originals.len() == 1);
            original_at.get(&field.name).or_else(renamed).map(|&at| &originals[at]).or(alone)
        };
        let pairs: Vec<_> =
            fields.iter().enumerate().filter_map(|(at, f)| Some((at, original(f)?))).collect();
        let unmatched = || list(fields.iter().filter(|f| original(f).is_none()).map(|f| &f.name));
        let path = self.path.display();
        if pairs.is_empty() {
            let found = list(originals.iter().map(|input| &input.name));
            return Err(data!(
                "{path} has {}, but the inputs have {found}: name them as in NAME=PATH",
                unmatched()
            ));
        } else if pairs.len() < fields.len() {
            monitor.warn(&format!("{path}: not compared, as no input holds them: {}", unmatched()));
        }
        let lacking = self.lacking(inputs, pairs.iter().map(|pair| pair.1));
        if !lacking.is_empty() {
            monitor
                .warn(&format!("{path} is no full copy: the inputs also hold {}", list(lacking)));
        }

        let workers = Workers::new(options)?;
        let mut progress =
            Progress::new(monitor, schema.grid().points().saturating_mul(pairs.len() as u64));
        let compare = |&(field, input): &(usize, &FieldInput)| {
            let (tile, size) = (schema.tiling().tile_shape(), 2 * input.float_type().size() as u64);
            let batches =
                Batches::new(&shape, tile, input.chunk_shape().as_deref(), BOX_POINTS, size);
            let mut all = Comparison { field, ..Comparison::default() };
            workers.run(
                &batches,
                |region, (original, decoded, _): (Samples, Samples, Comparison)| {
                    let original = input.read(region, original)?.samples;
                    let decoded = self.read(field, region, decoded).in_file(&self.path)?;
                    let bound = fields[field].bound();
                    let mut found = with_samples!(&original, a => {
                        with_samples!(&decoded, b => Comparison::of(a, b, bound, region))
                    });
                    with_samples!(&original, values => found.range.observe(values));
                    Ok((original, decoded, found))
                },
                |region, (_, _, found)| {
                    all.merge(found);
                    progress.advance(region.points())
                },
            )?;
            Ok(all)
        };
        pairs.iter().map(compare).collect()
    }

    /// The variables of `inputs` that are neither among the `compared` nor kept beside them.
    fn lacking<'a>(
        &self,
        inputs: &'a [Dataset],
        compared: impl Iterator<Item = &'a FieldInput>,
    ) -> BTreeSet<&'a str> {
        let grid = self.reader.schema().grid();
        let mut kept: HashSet<&str> = grid.axes.iter().map(|axis| axis.name.as_str()).collect();
        kept.extend(grid.auxiliary.iter().chain(&grid.side).map(|variable| variable.name.as_str()));
        let mut paths = HashSet::new();
        for array in compared.map(FieldInput::first) {
            paths.insert(array.path());
            paths.extend(
                array.dimensions.iter().filter_map(|d| d.scale.as_deref().or(d.name.as_deref())),
            );
        }
        let is_lacking = |array: &&Array| {
            let as_kept = [array.name().to_owned(), array.path().replace('/', "_")];
            !paths.contains(array.path())
                && !as_kept.iter().any(|name| kept.contains(name.as_str()))
        };
        let readable =
            inputs.iter().flat_map(|input| &input.arrays).filter(is_lacking).map(Array::path);
        readable
            .chain(inputs.iter().flat_map(|input| &input.unreadable).map(|(path, _)| path.as_str()))
            .collect()
    }

    /// The variables of `inputs` that lie on this file's grid, those of the likeliest group first.
    fn originals(&self, inputs: &[Dataset], options: &Options) -> Result<Vec<FieldInput>> {
        let grid = self.reader.schema().grid();
        let mut parts = combine::grids(inputs, options, UnmatchedPick::Ignored)?;
        let found = list(parts.iter().map(SourceGrid::describe));
        let path = self.path.display();
        parts.retain(|part| part.shape() == grid.shape());
        if parts.is_empty() {
            let found = if found.is_empty() { "none of its fields" } else { &found };
            return Err(data!(
                "{path} has the shape {}, but the inputs have {found}",
                shape_text(&grid.shape())
            ));
        }
        let agree =
            |(a, b): (&hsz_core::Axis, &hsz_core::Axis)| match (&a.coordinates, &b.coordinates) {
                (Coordinates::Values(a), Coordinates::Values(b)) => same(a, b),
                _ => true,
            };
        parts.retain(|part| part.axes.iter().zip(&grid.axes).all(agree));
        if parts.is_empty() {
            return Err(data!(
                "{path} has other coordinates than the inputs: it was not made from them"
            ));
        }
        let group = grid.attributes.text(crate::cf::attributes::GROUP).unwrap_or_default();
        parts.sort_by_key(|part| part.group != group);
        Ok(parts.into_iter().flat_map(|part| part.fields).collect())
    }
}
