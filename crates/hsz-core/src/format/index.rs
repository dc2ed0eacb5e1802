//! The index: where each tile lies, its checksum, and its summary.

use super::HEADER_LEN;
use crate::codec::quantize::MAX_CODE;
use crate::encoding::wire::{Cursor, Put};
use crate::error::{Result, corrupt};
use crate::grid::shape::{Axes, X, Y, Z};
use crate::grid::tiling::Tiling;
use crate::schema::field::Field;
use crate::stage::Stage;
use crate::stats::integer::IntegerAccumulator;
use crate::stats::moments::Moments;
use std::ops::Range;

/// What the index knows of the decoded values of a tile, or of a whole field.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Summary {
    /// The number of missing values.
    pub missing: u64,
    /// The number of values that are stored exactly, not as codes.
    pub exact: u64,
    /// The statistics of all values that are not missing.
    pub moments: Moments,
}

/// The length and the checksum of a prefix of a tile's bytes.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Checksummed {
    pub len: u32,
    pub checksum: u32,
}

impl Checksummed {
    pub(crate) fn of(bytes: &[u8]) -> Self {
        Self { len: bytes.len() as u32, checksum: super::checksum(bytes) }
    }

    fn write(self, out: &mut Vec<u8>) {
        out.put_varint(self.len);
        if self.len > 0 {
            out.extend(self.checksum.to_le_bytes());
        }
    }

    fn read(cursor: &mut Cursor<'_>) -> Result<Self> {
        let len = cursor.varint()?.try_into().map_err(|_| corrupt!("its length is too large"))?;
        Ok(Self { len, checksum: if len > 0 { cursor.u32()? } else { 0 } })
    }
}

/// One tile of one field.
#[derive(Clone, Debug, Default)]
pub(crate) struct Entry {
    pub offset: u64,
    pub payload: Checksummed,
    /// The block means, which lead the payload so that they can be read alone.
    pub means: Checksummed,
    /// The axes of the Lorenzo predictor.
    pub axes: Axes,
    pub missing: u32,
    /// The number of values that are held as codes.
    pub coded: u32,
    /// The least code, and the distance to the greatest.
    pub base: i64,
    pub range: u64,
    /// Σ (code − base), and the same of the squares.
    pub sum: u128,
    pub squares: u128,
    /// The values that are stored exactly.
    pub exact: Option<Box<Moments>>,
}

impl Entry {
    pub(crate) fn bytes(&self, prefix: Checksummed) -> Range<u64> {
        self.offset..self.offset + u64::from(prefix.len)
    }

    /// The bytes that a stage needs.
    pub(crate) fn prefix_for(&self, stage: Stage) -> Checksummed {
        if stage == Stage::Metadata { self.means } else { self.payload }
    }

    pub(crate) fn exact_count(&self) -> u64 {
        self.exact.as_ref().map_or(0, |exact| exact.count())
    }

    /// The statistics of the codes, less the base.
    pub(crate) fn accumulator(&self) -> IntegerAccumulator {
        let (sum, squares) = (self.sum as i128, self.squares as i128);
        IntegerAccumulator {
            count: self.coded.into(),
            sum,
            squares,
            min: 0,
            max: self.range as i64,
        }
    }

    pub(crate) fn summary(&self, step: f64) -> Summary {
        let mut moments = Moments::of_integers(&self.accumulator(), self.base, step);
        if let Some(exact) = &self.exact {
            moments.merge(exact);
        }
        Summary { missing: self.missing.into(), exact: self.exact_count(), moments }
    }

    fn write(&self, field: &Field, previous_end: u64, out: &mut Vec<u8>) {
        self.payload.write(out);
        if self.payload.len > 0 {
            out.put_signed(self.offset as i64 - previous_end as i64);
        }
        out.put_varint(self.missing);
        out.put_varint(self.exact_count());
        if self.coded > 0 {
            out.put_signed(self.base);
            out.put_varint(self.range);
        }
        if self.range > 0 {
            out.put_varint(self.sum);
            out.put_varint(self.squares);
            if field.codec.capabilities().block_means {
                self.means.write(out)
            } else {
                out.push(self.axes)
            }
        }
        if let Some(exact) = &self.exact {
            exact.to_parts()[1..].iter().for_each(|&part| out.put_f64(part));
        }
    }

    fn read(
        cursor: &mut Cursor<'_>,
        field: &Field,
        points: u64,
        previous_end: u64,
    ) -> Result<Self> {
        let mut entry =
            Self { payload: Checksummed::read(cursor)?, offset: previous_end, ..Self::default() };
        if entry.payload.len > 0 {
            entry.offset = previous_end.saturating_add_signed(cursor.signed()?);
        }
        let (missing, exact) = (cursor.varint()?, cursor.varint()?);
        let coded = points.checked_sub(missing.saturating_add(exact));
        let coded = coded.ok_or_else(|| corrupt!("it counts more values than it has points"))?;
        (entry.missing, entry.coded) = (missing as u32, coded as u32);
        if coded > 0 {
            (entry.base, entry.range) = (cursor.signed()?, cursor.varint()?);
        }
        if entry.range > 0 {
            (entry.sum, entry.squares) = (cursor.wide_varint()?, cursor.wide_varint()?);
            if field.codec.capabilities().block_means {
                entry.means = Checksummed::read(cursor)?;
            } else {
                entry.axes = cursor.byte()?;
            }
        }
        if exact > 0 {
            let mut parts = [exact as f64; Moments::PARTS];
            for part in &mut parts[1..] {
                *part = cursor.f64()?;
            }
            entry.exact = Some(Box::new(Moments::from_parts(parts)));
        }
        let range = u128::from(entry.range);
        let possible = entry.base >= -MAX_CODE
            && entry.base.saturating_add_unsigned(entry.range) <= MAX_CODE
            && entry.sum <= range * u128::from(coded)
            && entry.squares <= range * entry.sum
            && entry.means.len <= entry.payload.len
            && entry.axes <= X | Y | Z;
        if possible { Ok(entry) } else { Err(corrupt!("its summary is impossible")) }
    }
}

pub(super) fn write(field: &Field, entries: &[Entry], out: &mut Vec<u8>) {
    let mut end = HEADER_LEN;
    for entry in entries {
        entry.write(field, end, out);
        if entry.payload.len > 0 {
            end = entry.bytes(entry.payload).end;
        }
    }
}

/// Reads a field's entries, whose tiles must end by `data_end`.
pub(super) fn read(
    mut cursor: Cursor<'_>,
    field: &Field,
    tiling: &Tiling,
    data_end: u64,
) -> Result<Vec<Entry>> {
    let (mut entries, mut end) = (Vec::new(), HEADER_LEN);
    for tile in 0..tiling.tile_count() {
        let place = |error| corrupt!("field {:?}, tile {tile}: {error}", field.name);
        let entry =
            Entry::read(&mut cursor, field, tiling.region(tile).points(), end).map_err(place)?;
        end = entry.offset.saturating_add(entry.payload.len.into());
        if entry.offset < HEADER_LEN || end > data_end {
            return Err(place(corrupt!("it lies outside the file")));
        }
        entries.push(entry);
    }
    cursor.finish()?;
    Ok(entries)
}
