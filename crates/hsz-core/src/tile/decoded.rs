//! A tile in memory, and the checked ways to read it.

use super::stored::StoredTile;
use crate::codec::predictor::{Decorrelated, Predictor};
use crate::codec::quantize::Scale;
use crate::codec::{AnyPredictor, with_predictor};
use crate::error::{Result, internal};
use crate::grid::region::{Region, Runs};
use crate::grid::shape::{AxisSet, Shape};
use crate::limits::MAX_AXES;
use crate::simd::buffer::{Buffer, padded};
use crate::simd::dispatch::vectorized;
use crate::simd::elementwise::blank;
use crate::simd::float::Float;
use crate::simd::lane::{Lane, Width, with_lane};
use crate::stage::Stage;
use crate::stats::integer::IntegerAccumulator;
use crate::stats::needs::Needs;
use fearless_simd::Simd;
use std::cell::{Cell, OnceCell, RefCell};
use std::ops::Range;

/// Which arrays of a [`Tile`] hold its numbers. The others hold what an earlier tile left there.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Contents {
    #[default]
    Nothing,
    Means,
    Residuals,
    ResidualsAndIntegers,
    Integers,
    IntegersAndFloats,
}

/// A tile, decoded as far as some stage. Its integers are the codes less the least of them.
#[derive(Debug, Default)]
pub(crate) struct Tile {
    pub shape: Shape,
    /// The number of points.
    pub len: usize,
    pub width: Width,
    pub scale: Scale,
    pub(super) predictor: AnyPredictor,
    pub(super) mean_count: usize,
    pub(super) contents: Contents,
    /// The deepest stage whose numbers have been built, in an array or in passing.
    reached: Cell<Option<Stage>>,
    pub(super) means: Buffer,
    pub(super) residuals: Buffer,
    pub(super) integers: Buffer,
    /// At the float stage, it is filled when all values are first wanted at once. A reader of a few
    /// thousand at a time is quicker with the integers.
    floats: OnceCell<Buffer>,
    /// The memory of an earlier tile's floats.
    spent_floats: RefCell<Buffer>,
    pub(super) slopes: [Buffer; MAX_AXES],
    /// The axes whose `slopes` are filled.
    pub(super) sloped: AxisSet,
    /// Masks of the points that are missing, and of those that are stored exactly. A tile that has
    /// no such points has an empty mask.
    pub(super) missing: Vec<u8>,
    pub(super) exact: Vec<u8>,
    pub(super) exact_values: Vec<f64>,
}

impl Tile {
    /// Turns to another tile, with a width that holds numbers up to `reach` too.
    pub(super) fn reset(
        &mut self,
        StoredTile { field, entry, shape, .. }: StoredTile<'_>,
        reach: u64,
    ) {
        (self.shape, self.len) = (shape, shape.len());
        self.width = Width::holding(entry.range, reach);
        self.scale = Scale { base: entry.base, step: field.step };
        self.predictor = field.predictor(shape, entry.axes);
        self.mean_count = with_predictor!(self.predictor, |own| own.mean_count());
        (self.contents, self.sloped) = (Contents::Nothing, AxisSet::default());
        self.reached.set(None);
        if let Some(floats) = self.floats.take() {
            *self.spent_floats.get_mut() = floats;
        }
    }

    /// The deepest stage whose numbers have been built since the tile was decoded. The counters of
    /// a scan come from here, so they report the work that was done and not the plan.
    pub(crate) fn stage_reached(&self) -> Option<Stage> {
        self.reached.get()
    }

    pub(super) fn note_stage(&self, stage: Stage) {
        self.reached.set(self.reached.get().max(Some(stage)));
    }

    /// Buffers are used again, so an array that was not filled would give another tile's numbers.
    pub(super) fn require(&self, is_held: bool, array: &str) -> Result<()> {
        if is_held {
            return Ok(());
        }
        Err(internal!("the {array} of a tile are read, but it holds {:?}", self.contents))
    }

    /// Whether it is at the float stage. Its values are then the only numbers to compute from.
    pub(crate) fn is_float(&self) -> bool {
        self.contents == Contents::IntegersAndFloats
    }

    pub(crate) fn number_type(&self) -> NumberType {
        if self.is_float() { NumberType::Floats } else { NumberType::Integers(self.width) }
    }

    pub(crate) fn means<L: Lane>(&self) -> &[L] {
        self.means.get(self.mean_count)
    }

    /// The padded residuals and the block means, at the decorrelated stage.
    pub(crate) fn decorrelated<L: Lane>(&self) -> Result<Decorrelated<'_, L>> {
        let is_held = matches!(self.contents, Contents::Residuals | Contents::ResidualsAndIntegers);
        self.require(is_held, "residuals")?;
        Ok(Decorrelated { residuals: self.residuals.get(padded(self.len)), means: self.means() })
    }

    /// The count and the sum of its integers, if each were the mean of its block.
    pub(crate) fn sums_of_means<L: Lane>(&self) -> Result<IntegerAccumulator> {
        self.require(self.contents != Contents::Nothing, "block means")?;
        let sum = with_predictor!(self.predictor, |own| own.sum_of_means(self.means::<L>()))?;
        Ok(IntegerAccumulator { count: self.len as u64, sum, ..Default::default() })
    }

    /// The count and the sums of its integers, from the residuals alone. It gives `None` if the
    /// codec has no closed form for what is needed.
    pub(crate) fn closed_sums<L: Lane>(
        &self,
        needs: Needs,
        spare: &mut Buffer,
    ) -> Result<Option<IntegerAccumulator>> {
        if !self.predictor.codec().capabilities().has_closed_sums(needs) {
            return Ok(None);
        }
        let tile = self.decorrelated::<L>()?;
        with_predictor!(self.predictor, |own| own.closed_sums(tile, needs, spare)).map(Some)
    }

    /// The sum of the leading slices along an axis, each times its weight, from the residuals alone.
    /// See [`Predictor::fold`].
    pub(crate) fn fold<'a, L: Lane>(
        &self,
        axis: usize,
        weights: &mut [i16],
        buffer: &'a mut Buffer,
        spare: &mut [Buffer; 2],
    ) -> Result<&'a [L]> {
        self.require(self.width == Width::I16, "16-bit residuals")?;
        let (tile, len) = (self.decorrelated()?, self.len / self.shape.0[axis]);
        let out = buffer.get_mut(padded(len));
        with_predictor!(self.predictor, |own| {
            own.fold(tile, &self.shape, axis, weights, out, spare)
        })?;
        Ok(&out[..len])
    }

    /// Calls `visit(offset, integers)` for each row, from the decorrelated stage. The integers are
    /// not kept, but each of them is built, so the tile reaches the quantized stage.
    #[inline(always)]
    pub(crate) fn stream_rows<S: Simd, L: Lane>(
        &self,
        simd: S,
        spare: &mut Buffer,
        visit: impl FnMut(usize, &[L]),
    ) -> Result<()> {
        let tile = self.decorrelated()?;
        with_predictor!(self.predictor, |own| own.stream_rows(simd, tile, spare, visit))?;
        self.note_stage(Stage::Quantized);
        Ok(())
    }

    fn has_integers(&self) -> bool {
        use Contents::{Integers, IntegersAndFloats, ResidualsAndIntegers};
        matches!(self.contents, ResidualsAndIntegers | Integers | IntegersAndFloats)
    }

    pub(crate) fn integers<L: Lane>(&self) -> Result<&[L]> {
        self.require(self.has_integers(), "integers")?;
        Ok(self.integers.get(self.len))
    }

    pub(crate) fn floats(&self) -> Result<&[f64]> {
        self.require(self.is_float(), "floats")?;
        self.note_stage(Stage::Float);
        Ok(self.floats.get_or_init(|| self.dequantized()).get(self.len))
    }

    fn dequantized(&self) -> Buffer {
        let mut buffer = self.spent_floats.take();
        let floats = buffer.get_mut::<f64>(self.len);
        if self.exact_values.len() == self.len {
            floats.copy_from_slice(&self.exact_values);
        } else {
            vectorized!(|_| TileValues(self).write(0..self.len, floats));
            let slots = floats.iter_mut().zip(&self.exact).filter(|(_, flag)| **flag != 0);
            slots.zip(&self.exact_values).for_each(|((slot, _), value)| *slot = *value);
        }
        buffer
    }

    /// The backward differences of its integers along an axis, if they have been taken.
    pub(crate) fn slopes<L: Lane>(&self, axis: usize) -> Option<&[L]> {
        self.sloped.contains(axis).then(|| self.slopes[axis].get(self.len))
    }

    /// Whether differences along an axis are taken of its integers, not of floats or slopes.
    pub(crate) fn has_integers_along(&self, axis: usize) -> bool {
        !self.is_float() && !self.sloped.contains(axis)
    }

    pub(crate) fn missing(&self) -> Option<&[u8]> {
        (!self.missing.is_empty()).then_some(&self.missing[..])
    }

    pub(crate) fn exact(&self) -> Option<&[u8]> {
        (!self.exact.is_empty()).then_some(&self.exact[..])
    }

    /// Gives access to its values. Reading them takes the tile to the float stage.
    pub(crate) fn values(&self) -> Result<TileValues<'_>> {
        self.require(self.has_integers(), "values")?;
        self.note_stage(Stage::Float);
        Ok(TileValues(self))
    }
}

/// The values of a tile that is known to hold its integers or its floats.
#[derive(Clone, Copy)]
pub(crate) struct TileValues<'a>(&'a Tile);

impl TileValues<'_> {
    /// Writes the values of a flat range, from the floats or else the integers.
    #[inline(always)]
    pub(crate) fn write<T: Float>(self, range: Range<usize>, out: &mut [T]) {
        let Self(tile) = self;
        if let Some(floats) = tile.floats.get() {
            for (out, &value) in out.iter_mut().zip(&floats.get::<f64>(tile.len)[range]) {
                *out = T::narrow(value);
            }
            return;
        }
        with_lane!(tile.width, |L| {
            tile.scale.dequantize(&tile.integers.get::<L>(tile.len)[range.clone()], out);
        });
        if let Some(missing) = tile.missing() {
            blank(out, &missing[range]);
        }
    }

    /// Writes the values of some runs, whose source is the tile.
    pub(crate) fn write_runs(self, runs: &Runs, out: &mut [f64]) {
        let Self(tile) = self;
        if let Some(floats) = tile.floats.get() {
            return runs.copy(floats.get(tile.len), out);
        }
        with_lane!(tile.width, |L| {
            let (scale, integers) = (tile.scale, tile.integers.get::<L>(tile.len));
            vectorized!(|_| runs.for_each(
                #[inline(always)]
                |from, to, len| match len {
                    // A neighbour along the fastest axis mostly lends one point of each row.
                    1 => scale.dequantize(&integers[from..][..1], &mut out[to..][..1]),
                    _ => scale.dequantize(&integers[from..][..len], &mut out[to..][..len]),
                }
            ));
        });
        if let Some(missing) = tile.missing() {
            vectorized!(|_| runs.for_each(
                #[inline(always)]
                |from, to, len| blank(&mut out[to..][..len], &missing[from..][..len])
            ));
        }
    }
}

/// The type that the numbers of a tile are computed in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum NumberType {
    Integers(Width),
    #[default]
    Floats,
}

/// The tiles of several fields that lie at one place of the grid.
#[derive(Clone, Copy)]
pub(crate) struct FieldTiles<'a> {
    pub region: &'a Region,
    /// One for each slot, which is a field's place among those that a scan reads. It is `None`
    /// where the field is not decoded.
    pub by_slot: &'a [Option<Box<Tile>>],
}

impl<'a> FieldTiles<'a> {
    /// The tile of a field. A plan decodes every field that its formulas read.
    pub(crate) fn get(&self, slot: usize) -> Result<&'a Tile> {
        let tile = self.by_slot.get(slot).and_then(Option::as_deref);
        tile.ok_or_else(|| internal!("slot {slot} is read in {:?}, but not decoded", self.region))
    }
}
