//! Bytes to block means, residuals, integers or floats.

use super::{Predictor, mask};
use crate::error::corrupt;
use crate::format::index::Entry;
use crate::format::is_intact;
use crate::format::wire::Cursor;
use crate::kernel::buffer::{Buffer, padded};
use crate::kernel::entropy::{self, Coder};
use crate::kernel::lane::{Lane, Width, with_lane};
use crate::kernel::pack::GROUP;
use crate::kernel::quantize::Scale;
use crate::kernel::shape::Shape;
use crate::kernel::stencil::blank;
use crate::kernel::unpack::Packed;
use crate::kernel::{map_each, vectorized};
use crate::limits::MAX_AXES;
use crate::{Field, Float, FloatType, Metadata, Result, Stage};
use std::ops::Range;

/// A tile as the file holds it.
#[derive(Clone, Copy)]
pub(crate) struct Stored<'a> {
    pub field: &'a Field,
    pub entry: &'a Entry,
    number: u64,
    shape: Shape,
    /// Whether its bytes passed their checksum in a peek, so that none is summed twice.
    pub is_checked: bool,
}

impl<'a> Stored<'a> {
    pub(crate) fn new(metadata: &'a Metadata, field: usize, number: u64) -> Self {
        let schema = metadata.schema();
        let shape = Shape::of(&schema.tiling().region(number));
        let (field, entry) = (&schema.fields()[field], metadata.entry(field, number));
        Self { field, entry, number, shape, is_checked: false }
    }

    /// Says which tile an error is about.
    pub(crate) fn blame(&self, error: crate::Error) -> crate::Error {
        corrupt!("field {:?}, tile {} is damaged: {error}", self.field.name, self.number)
    }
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
    /// Whether `floats` holds the values. It is then the only array to read.
    pub is_float: bool,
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
    pub(super) fn reset(&mut self, Stored { field, entry, shape, .. }: Stored<'_>, reach: u64) {
        (self.shape, self.len) = (shape, shape.len());
        self.width = Width::holding(entry.range, reach);
        self.scale = Scale { base: entry.base, step: field.step };
        self.predictor = Predictor::new(field, &shape, entry.axes);
        (self.is_float, self.sloped) = (false, 0);
    }

    pub(crate) fn means<L: Lane>(&self) -> &[L] {
        self.means.get(self.predictor.mean_count())
    }

    /// The padded residuals and the block means, at the decorrelated stage.
    pub(crate) fn decorrelated<L: Lane>(&self) -> (&[L], &[L]) {
        (self.residuals.get(padded(self.len)), self.means())
    }

    pub(crate) fn integers<L: Lane>(&self) -> &[L] {
        self.integers.get(self.len)
    }

    pub(crate) fn floats(&self) -> &[f64] {
        self.floats.get(self.len)
    }

    pub(crate) fn slopes<L: Lane>(&self, axis: usize) -> Option<&[L]> {
        (self.sloped >> axis & 1 == 1).then(|| self.slopes[axis].get(self.len))
    }

    /// Whether differences along an axis are taken of its integers, not of floats or slopes.
    pub(crate) fn has_integers_along(&self, axis: usize) -> bool {
        !self.is_float && self.sloped >> axis & 1 == 0
    }

    pub(crate) fn missing(&self) -> Option<&[u8]> {
        (!self.missing.is_empty()).then_some(&self.missing[..])
    }

    pub(crate) fn exact(&self) -> Option<&[u8]> {
        (!self.exact.is_empty()).then_some(&self.exact[..])
    }

    /// Writes the values of a flat range, from the floats or else the integers.
    #[inline(always)]
    pub(crate) fn values<T: Float>(&self, range: Range<usize>, out: &mut [T]) {
        if self.is_float {
            for (out, &value) in out.iter_mut().zip(&self.floats()[range]) {
                *out = T::narrow(value);
            }
            return;
        }
        with_lane!(self.width, |L| self
            .scale
            .dequantize(&self.integers::<L>()[range.clone()], out));
        if let Some(missing) = self.missing() {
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
        stored: Stored<'_>,
        bytes: &[u8],
        (stage, reach): (Stage, u64),
        tile: &mut Tile,
    ) -> Result<()> {
        let entry = stored.entry;
        tile.reset(stored, reach);
        with_lane!(tile.width, |L| self.parse::<L>(stored, bytes, stage, tile))
            .map_err(|error| stored.blame(error))?;
        if stage >= Stage::Quantized {
            if entry.range > 0 {
                with_lane!(tile.width, |L| self.recorrelate::<L>(tile));
            }
            if stage == Stage::Float || entry.exact.is_some() {
                dequantize(tile);
            }
        }
        Ok(())
    }

    /// From the decorrelated stage, takes the backward differences along some axes, given as bits.
    pub(crate) fn take_slopes(&mut self, tile: &mut Tile, axes: u8) {
        for axis in (0..MAX_AXES).filter(|axis| axes >> axis & 1 == 1) {
            let mut slopes = std::mem::take(&mut tile.slopes[axis]);
            with_lane!(tile.width, |L| {
                let out = slopes.get_mut::<L>(padded(tile.len));
                tile.predictor.slopes(
                    tile.decorrelated(),
                    (&tile.shape, axis),
                    out,
                    &mut self.spare,
                );
            });
            tile.slopes[axis] = slopes;
        }
        tile.sloped = axes;
    }

    /// From the decorrelated stage, takes the integers too, and keeps the residuals.
    pub(crate) fn take_integers(&mut self, tile: &mut Tile) {
        let len = padded(tile.len);
        with_lane!(tile.width, |L| {
            tile.integers.get_mut::<L>(len).copy_from_slice(tile.residuals.get(len));
            self.recorrelate::<L>(tile);
        });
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
        stored: Stored<'_>,
        bytes: &'b [u8],
        stage: Stage,
        tile: &mut Tile,
    ) -> Result<Cursor<'b>> {
        let (entry, len) = (stored.entry, tile.len);
        let part = entry.part(stage);
        if bytes.len() != part.len as usize
            || !(stored.is_checked || is_intact(bytes, part.checksum))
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
        stored: Stored<'_>,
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
        } else if cursor.0.first() == Some(&entropy::MARKER) {
            self.coder.decode(&mut cursor, entropy::lag(tile.shape.dims().x, len), residuals)?;
        } else {
            Packed::open::<L>(&mut cursor, len, &mut self.widths)?.unpack(residuals);
        }
        cursor.finish()
    }
}

fn read_exact(cursor: &mut Cursor<'_>, stored: Stored<'_>, tile: &mut Tile) -> Result<()> {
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

fn dequantize(tile: &mut Tile) {
    let len = tile.len;
    let mut buffer = std::mem::take(&mut tile.floats);
    let floats = buffer.get_mut::<f64>(len);
    if tile.exact_values.len() == len {
        floats.copy_from_slice(&tile.exact_values);
    } else {
        vectorized!(|_| tile.values(0..len, floats));
        let slots = floats.iter_mut().zip(&tile.exact).filter(|(_, flag)| **flag != 0);
        slots.zip(&tile.exact_values).for_each(|((slot, _), value)| *slot = *value);
    }
    (tile.floats, tile.is_float) = (buffer, true);
}
