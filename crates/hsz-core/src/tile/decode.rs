//! Bytes to block means, residuals, integers or floats.

use super::decoded::{Contents, Tile};
use super::stored::StoredTile;
use crate::codec::predictor::Predictor;
use crate::codec::with_predictor;
use crate::encoding::mask;
use crate::encoding::pack::GROUP;
use crate::encoding::rans::{self, Coder};
use crate::encoding::unpack::Packed;
use crate::encoding::wire::Cursor;
use crate::error::{Result, corrupt};
use crate::format::is_intact;
use crate::grid::shape::AxisSet;
use crate::simd::buffer::{Buffer, padded};
use crate::simd::dispatch::InstructionSet;
use crate::simd::elementwise::map_each;
use crate::simd::float::FloatType;
use crate::simd::lane::{Lane, Width, with_lane};
use crate::stage::Stage;
use bytemuck::cast_slice_mut;

/// How far a tile is to be decoded, and into what.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Target {
    pub stage: Stage,
    /// The greatest magnitude that the tile's lane must hold beside its residuals. Stencils sum
    /// their differences in that lane.
    pub reach: u64,
}

impl Target {
    /// A stage, in the narrowest lane that holds the tile.
    pub(crate) fn at(stage: Stage) -> Self {
        Self { stage, reach: 0 }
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
    /// `bytes` is the payload, or for the metadata stage just the block means.
    pub(crate) fn decode(
        &mut self,
        stored: StoredTile<'_>,
        bytes: &[u8],
        Target { stage, reach }: Target,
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
        tile.note_stage(stage.min(Stage::Quantized));
        if stage == Stage::Float || stage == Stage::Quantized && entry.exact.is_some() {
            tile.contents = Contents::IntegersAndFloats;
            // The integers do not hold the exact values, so a tile that has any needs its floats.
            if entry.exact.is_some() {
                tile.floats()?;
            }
        }
        Ok(())
    }

    /// From the decorrelated stage, takes the backward differences along some axes.
    pub(crate) fn take_slopes(&mut self, tile: &mut Tile, axes: AxisSet) -> Result<()> {
        for axis in axes.iter() {
            let mut slopes = std::mem::take(&mut tile.slopes[axis]);
            with_lane!(tile.width, |L| {
                let out = slopes.get_mut::<L>(padded(tile.len));
                let (decorrelated, spare) = (tile.decorrelated()?, &mut self.spare);
                with_predictor!(tile.predictor, |own| {
                    own.slopes(decorrelated, &tile.shape, axis, out, spare)
                })?;
            });
            tile.slopes[axis] = slopes;
        }
        tile.sloped = axes;
        Ok(())
    }

    /// From the decorrelated stage, takes the integers too, and keeps the residuals.
    pub(crate) fn take_integers(&mut self, tile: &mut Tile) -> Result<()> {
        tile.require(tile.contents == Contents::Residuals, "residuals")?;
        let len = padded(tile.len);
        with_lane!(tile.width, |L| {
            tile.integers.get_mut::<L>(len).copy_from_slice(tile.residuals.get(len));
            self.recorrelate::<L>(tile);
        });
        tile.contents = Contents::ResidualsAndIntegers;
        tile.note_stage(Stage::Quantized);
        Ok(())
    }

    fn recorrelate<L: Lane>(&mut self, tile: &mut Tile) {
        let integers = tile.integers.get_mut::<L>(padded(tile.len));
        let (means, [spare, _]) = (tile.means.get(tile.mean_count), &mut self.spare);
        with_predictor!(tile.predictor, |own| own.recorrelate(integers, means, spare));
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
        let means = tile.means.get_mut::<L>(tile.mean_count.next_multiple_of(GROUP));
        if entry.range > 0 && !means.is_empty() {
            Packed::open::<L>(&mut cursor, means.len(), &mut self.widths)?.unpack(means);
            let middle = L::wrap((entry.range / 2) as i64);
            map_each(means, move |mean| mean.plus(middle));
        } else {
            means.fill(L::default());
        }
        // The mask of the last tile is overwritten where it lies, which spares clearing it.
        let has_mask = entry.missing > 0 && stage != Stage::Metadata;
        tile.missing.resize(if has_mask { len } else { 0 }, 1);
        if stage == Stage::Metadata {
            return Ok(cursor);
        }
        if entry.missing as usize >= len {
            tile.missing.fill(1);
        } else if has_mask {
            mask::read(&mut cursor, entry.missing.into(), &mut tile.missing)?;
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
        let wants_integers = stage >= Stage::Quantized;
        let home = if wants_integers { &mut tile.integers } else { &mut tile.residuals };
        let values = home.get_mut::<L>(padded(len));
        let whole_groups = len.next_multiple_of(GROUP);
        if entry.range == 0 {
            values[..whole_groups].fill(L::default());
            return cursor.finish();
        }
        if cursor.0.first() == Some(&rans::MARKER) {
            let lag = rans::lag(tile.shape.dims().x, len);
            self.coder.decode(&mut cursor, lag, &mut values[..whole_groups])?;
        } else {
            let mut packed = Packed::open::<L>(&mut cursor, len, &mut self.widths)?;
            if wants_integers && suits_streaming(tile.width) {
                let (values, means) = (cast_slice_mut(values), tile.means.get(tile.mean_count));
                if with_predictor!(tile.predictor, |own| {
                    own.recorrelate_stream(&mut packed, values, means, &mut self.spare[0])
                }) {
                    return cursor.finish();
                }
            }
            packed.unpack(&mut values[..whole_groups]);
        }
        if wants_integers {
            self.recorrelate::<L>(tile);
        }
        cursor.finish()
    }
}

/// Whether a tile gains from being recorrelated as it is unpacked. The stream's running sums are
/// laid out for shuffles that reach 16 bytes. They are slow without those, and would leave half of
/// a wider vector idle.
fn suits_streaming(width: Width) -> bool {
    width == Width::I16 && InstructionSet::current().has_narrow_shuffle()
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
