//! Bytes to block means, residuals, integers or floats.

use crate::codec::predictor::Predictor;
use crate::codec::quantize::Scale;
use crate::encoding::mask;
use crate::encoding::pack::GROUP;
use crate::encoding::rans::{self, Coder};
use crate::encoding::unpack::Packed;
use crate::encoding::wire::Cursor;
use crate::error::{Error, Result, corrupt, internal};
use crate::format::index::Entry;
use crate::format::is_intact;
use crate::format::metadata::Metadata;
use crate::grid::shape::Shape;
use crate::limits::MAX_AXES;
use crate::schema::field::Field;
use crate::simd::buffer::{Buffer, padded};
use crate::simd::dispatch::vectorized;
use crate::simd::elementwise::{blank, map_each};
use crate::simd::float::{Float, FloatType};
use crate::simd::lane::{Lane, Width, with_lane};
use crate::stage::Stage;
use fearless_simd::Simd;
use std::cell::Cell;
use std::ops::Range;

/// A tile as the file holds it.
#[derive(Clone, Copy)]
pub(crate) struct StoredTile<'a> {
    pub field: &'a Field,
    pub entry: &'a Entry,
    number: u64,
    shape: Shape,
    /// Whether its bytes passed their checksum in a peek, so that none is summed twice.
    pub is_checked: bool,
}

impl<'a> StoredTile<'a> {
    pub(crate) fn new(metadata: &'a Metadata, field: usize, number: u64) -> Self {
        let schema = metadata.schema();
        let shape = Shape::of(&schema.tiling().region(number));
        let (field, entry) = (&schema.fields()[field], metadata.entry(field, number));
        Self { field, entry, number, shape, is_checked: false }
    }

    /// Says which tile an error is about.
    pub(crate) fn blame(&self, error: Error) -> Error {
        if matches!(error, Error::Internal(_)) {
            return error;
        }
        corrupt!("field {:?}, tile {} is damaged: {error}", self.field.name, self.number)
    }
}

/// Which arrays of a [`Tile`] hold its numbers. The others hold what an earlier tile left there.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Contents {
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
    pub predictor: Predictor,
    contents: Contents,
    /// The deepest stage whose numbers have been built, in an array or in passing.
    reached: Cell<Option<Stage>>,
    means: Buffer,
    residuals: Buffer,
    integers: Buffer,
    floats: Buffer,
    slopes: [Buffer; MAX_AXES],
    /// The axes, as bits, whose `slopes` are filled.
    sloped: u8,
    /// Empty where no point is missing; `exact` likewise.
    missing: Vec<u8>,
    exact: Vec<u8>,
    exact_values: Vec<f64>,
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
        self.predictor = Predictor::new(field, &shape, entry.axes);
        (self.contents, self.sloped) = (Contents::Nothing, 0);
        self.reached.set(None);
    }

    /// The deepest stage whose numbers have been built since the tile was decoded. The counters of
    /// a scan come from here, so they report the work that was done and not the plan.
    pub(crate) fn stage_reached(&self) -> Option<Stage> {
        self.reached.get()
    }

    fn reach(&self, stage: Stage) {
        self.reached.set(self.reached.get().max(Some(stage)));
    }

    /// Buffers are used again, so an array that was not filled would give another tile's numbers.
    fn expect(&self, is_held: bool, array: &str) -> Result<()> {
        if is_held {
            return Ok(());
        }
        Err(internal!("the {array} of a tile are read, but it holds {:?}", self.contents))
    }

    /// Whether it holds its values as floats. They are then the only array to compute from.
    pub(crate) fn is_float(&self) -> bool {
        self.contents == Contents::IntegersAndFloats
    }

    pub(crate) fn means<L: Lane>(&self) -> &[L] {
        self.means.get(self.predictor.mean_count())
    }

    /// The padded residuals and the block means, at the decorrelated stage.
    pub(crate) fn decorrelated<L: Lane>(&self) -> Result<(&[L], &[L])> {
        let is_held = matches!(self.contents, Contents::Residuals | Contents::ResidualsAndIntegers);
        self.expect(is_held, "residuals")?;
        Ok((self.residuals.get(padded(self.len)), self.means()))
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
        self.predictor.stream_rows(simd, self.decorrelated()?, spare, visit);
        self.reach(Stage::Quantized);
        Ok(())
    }

    fn has_integers(&self) -> bool {
        use Contents::{Integers, IntegersAndFloats, ResidualsAndIntegers};
        matches!(self.contents, ResidualsAndIntegers | Integers | IntegersAndFloats)
    }

    pub(crate) fn integers<L: Lane>(&self) -> Result<&[L]> {
        self.expect(self.has_integers(), "integers")?;
        Ok(self.integers.get(self.len))
    }

    pub(crate) fn floats(&self) -> Result<&[f64]> {
        self.expect(self.is_float(), "floats")?;
        Ok(self.floats.get(self.len))
    }

    pub(crate) fn slopes<L: Lane>(&self, axis: usize) -> Option<&[L]> {
        (self.sloped >> axis & 1 == 1).then(|| self.slopes[axis].get(self.len))
    }

    /// Whether differences along an axis are taken of its integers, not of floats or slopes.
    pub(crate) fn has_integers_along(&self, axis: usize) -> bool {
        !self.is_float() && self.sloped >> axis & 1 == 0
    }

    pub(crate) fn missing(&self) -> Option<&[u8]> {
        (!self.missing.is_empty()).then_some(&self.missing[..])
    }

    pub(crate) fn exact(&self) -> Option<&[u8]> {
        (!self.exact.is_empty()).then_some(&self.exact[..])
    }

    /// Gives access to its values. Reading them takes the tile to the float stage.
    pub(crate) fn values(&self) -> Result<TileValues<'_>> {
        self.expect(self.has_integers(), "values")?;
        self.reach(Stage::Float);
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
        if tile.is_float() {
            for (out, &value) in out.iter_mut().zip(&tile.floats.get::<f64>(tile.len)[range]) {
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
}

/// Decodes tiles, and keeps its scratch from one to the next.
#[derive(Debug, Default)]
pub(crate) struct Decoder {
    pub(super) widths: Vec<u8>,
    coder: Coder,
    pub(super) spare: [Buffer; 2],
}

impl Decoder {
    /// Decodes to a stage. A tile with exact values goes on to floats from the quantized stage.
    ///
    /// `bytes` is the payload, or for the metadata stage just the block means. The integers get
    /// a width that holds numbers up to `reach` too.
    pub(crate) fn decode(
        &mut self,
        stored: StoredTile<'_>,
        bytes: &[u8],
        (stage, reach): (Stage, u64),
        tile: &mut Tile,
    ) -> Result<()> {
        let entry = stored.entry;
        tile.reset(stored, reach);
        with_lane!(tile.width, |L| self.parse::<L>(stored, bytes, stage, tile))
            .map_err(|error| stored.blame(error))?;
        tile.contents = match stage {
            Stage::Metadata => Contents::Means,
            Stage::Decorrelated => Contents::Residuals,
            Stage::Quantized | Stage::Float => Contents::Integers,
        };
        tile.reach(stage.min(Stage::Quantized));
        if stage >= Stage::Quantized {
            if entry.range > 0 {
                with_lane!(tile.width, |L| self.recorrelate::<L>(tile));
            }
            if stage == Stage::Float || entry.exact.is_some() {
                dequantize(tile)?;
            }
        }
        Ok(())
    }

    /// From the decorrelated stage, takes the backward differences along some axes, given as bits.
    pub(crate) fn take_slopes(&mut self, tile: &mut Tile, axes: u8) -> Result<()> {
        for axis in (0..MAX_AXES).filter(|axis| axes >> axis & 1 == 1) {
            let mut slopes = std::mem::take(&mut tile.slopes[axis]);
            with_lane!(tile.width, |L| {
                let out = slopes.get_mut::<L>(padded(tile.len));
                tile.predictor.slopes(
                    tile.decorrelated()?,
                    (&tile.shape, axis),
                    out,
                    &mut self.spare,
                );
            });
            tile.slopes[axis] = slopes;
        }
        tile.sloped = axes;
        Ok(())
    }

    /// From the decorrelated stage, takes the integers too, and keeps the residuals.
    pub(crate) fn take_integers(&mut self, tile: &mut Tile) -> Result<()> {
        tile.expect(tile.contents == Contents::Residuals, "residuals")?;
        let len = padded(tile.len);
        with_lane!(tile.width, |L| {
            tile.integers.get_mut::<L>(len).copy_from_slice(tile.residuals.get(len));
            self.recorrelate::<L>(tile);
        });
        tile.contents = Contents::ResidualsAndIntegers;
        tile.reach(Stage::Quantized);
        Ok(())
    }

    fn recorrelate<L: Lane>(&mut self, tile: &mut Tile) {
        let integers = tile.integers.get_mut::<L>(padded(tile.len));
        tile.predictor.recorrelate(
            integers,
            tile.means.get(tile.predictor.mean_count()),
            &mut self.spare[0],
        );
    }

    /// Reads all that comes before the residuals.
    pub(super) fn parse_head<'b, L: Lane>(
        &mut self,
        stored: StoredTile<'_>,
        bytes: &'b [u8],
        stage: Stage,
        tile: &mut Tile,
    ) -> Result<Cursor<'b>> {
        let (entry, len) = (stored.entry, tile.len);
        let prefix = entry.prefix_for(stage);
        if bytes.len() != prefix.len as usize
            || !(stored.is_checked || is_intact(bytes, prefix.checksum))
        {
            return Err(corrupt!("its checksum is wrong"));
        }
        let mut cursor = Cursor(bytes);
        let means = tile.means.get_mut::<L>(tile.predictor.mean_count().next_multiple_of(GROUP));
        if entry.range > 0 && !means.is_empty() {
            Packed::open::<L>(&mut cursor, means.len(), &mut self.widths)?.unpack(means);
            let middle = L::wrap((entry.range / 2) as i64);
            map_each(means, move |mean| mean.plus(middle));
        } else {
            means.fill(L::default());
        }
        tile.missing.clear();
        if stage == Stage::Metadata {
            return Ok(cursor);
        }
        if entry.missing > 0 {
            tile.missing.resize(len, 1);
            if (entry.missing as usize) < len {
                mask::read(&mut cursor, entry.missing.into(), &mut tile.missing)?;
            }
        }
        read_exact(&mut cursor, stored, tile)?;
        Ok(cursor)
    }

    fn parse<L: Lane>(
        &mut self,
        stored: StoredTile<'_>,
        bytes: &[u8],
        stage: Stage,
        tile: &mut Tile,
    ) -> Result<()> {
        let (entry, len) = (stored.entry, tile.len);
        let mut cursor = self.parse_head::<L>(stored, bytes, stage, tile)?;
        if stage == Stage::Metadata {
            return cursor.finish();
        }
        // The deeper stages turn the residuals into integers where they lie.
        let home = if stage >= Stage::Quantized { &mut tile.integers } else { &mut tile.residuals };
        let residuals = &mut home.get_mut::<L>(padded(len))[..len.next_multiple_of(GROUP)];
        if entry.range == 0 {
            residuals.fill(L::default());
        } else if cursor.0.first() == Some(&rans::MARKER) {
            self.coder.decode(&mut cursor, rans::lag(tile.shape.dims().x, len), residuals)?;
        } else {
            Packed::open::<L>(&mut cursor, len, &mut self.widths)?.unpack(residuals);
        }
        cursor.finish()
    }
}

fn read_exact(cursor: &mut Cursor<'_>, stored: StoredTile<'_>, tile: &mut Tile) -> Result<()> {
    tile.exact.clear();
    tile.exact_values.clear();
    let Some(moments) = &stored.entry.exact else { return Ok(()) };
    tile.exact.resize(tile.len, 1);
    if stored.entry.coded > 0 {
        mask::read(cursor, moments.count(), &mut tile.exact)?;
    } else {
        tile.exact.iter_mut().zip(&tile.missing).for_each(|(exact, missing)| *exact = missing ^ 1);
    }
    let (count, float_type) = (moments.count() as usize, stored.field.float_type);
    match moments.min() {
        Some(value) if moments.max() == Some(value) => tile.exact_values.resize(count, value),
        _ => {
            let bytes = cursor.bytes(count * float_type.size())?;
            match float_type {
                FloatType::F32 => tile
                    .exact_values
                    .extend(bytes.as_chunks().0.iter().map(|b| f64::from(f32::from_le_bytes(*b)))),
                FloatType::F64 => tile
                    .exact_values
                    .extend(bytes.as_chunks().0.iter().map(|b| f64::from_le_bytes(*b))),
            }
        }
    }
    Ok(())
}

fn dequantize(tile: &mut Tile) -> Result<()> {
    let len = tile.len;
    let mut buffer = std::mem::take(&mut tile.floats);
    let floats = buffer.get_mut::<f64>(len);
    if tile.exact_values.len() == len {
        floats.copy_from_slice(&tile.exact_values);
    } else {
        let values = tile.values()?;
        vectorized!(|_| values.write(0..len, floats));
        let slots = floats.iter_mut().zip(&tile.exact).filter(|(_, flag)| **flag != 0);
        slots.zip(&tile.exact_values).for_each(|((slot, _), value)| *slot = *value);
    }
    (tile.floats, tile.contents) = (buffer, Contents::IntegersAndFloats);
    tile.reach(Stage::Float);
    Ok(())
}
