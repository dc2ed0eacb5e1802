//! The codes of a tile in 16 bits, and a list of those for each group.
//!
//! In a map, each column of a tile belongs to another group. Reading a column point by point would
//! miss the cache at each, so squares of the tile are transposed in vectors first.

use crate::simd::dispatch::vectorized;
use crate::simd::lane::{Integer, Lane};
use std::ops::Range;

/// The side of a square that is transposed at once.
const SIDE: usize = 32;
/// Stands for a point that is skipped. Only a field that has no such code is read in 16 bits.
const SKIPPED: u16 = u16::MAX;

type Square = [[u16; SIDE]; SIDE];

/// The codes of one tile, counted from the least code of the field.
#[derive(Clone, Copy)]
pub(super) struct TileCodes<'a, L> {
    pub integers: &'a [L],
    pub shift: i64,
    pub last: usize,
}

impl<L: Lane> TileCodes<'_, L> {
    /// The integer of a missing point can be anything, so it is held to the field's range.
    #[inline(always)]
    pub(super) fn at(self, point: usize) -> usize {
        (self.integers[point].to_i64().wrapping_add(self.shift) as usize).min(self.last)
    }

    /// Writes the codes of some points in 32 bits, with the greatest number where `skip` marks one.
    #[inline(always)]
    pub(super) fn write_wide(self, start: usize, skip: Option<&[u8]>, out: &mut [u32]) {
        let (len, shift, last) = (out.len(), self.shift as u32, self.last as u32);
        for (out, integer) in out.iter_mut().zip(&self.integers[start..][..len]) {
            *out = (Integer::to_i64(*integer) as u32).wrapping_add(shift).min(last);
        }
        if let Some(skip) = skip {
            for (out, &flag) in out.iter_mut().zip(&skip[start..][..len]) {
                *out = if flag == 0 { *out } else { u32::MAX };
            }
        }
    }

    /// Calls `visit(at, codes)` for each column in a range, counted from its start, with the codes
    /// of a few rows at a time.
    fn for_each_column(
        self,
        rows: &[usize],
        columns: Range<usize>,
        skip: Option<&[u8]>,
        mut visit: impl FnMut(usize, &[u16]),
    ) {
        let [mut square, mut spare] = [[[0; SIDE]; SIDE]; 2];
        vectorized!(|_| for start in columns.clone().step_by(SIDE) {
            let width = SIDE.min(columns.end - start);
            for rows in rows.chunks(SIDE) {
                for (out, row) in square.iter_mut().zip(rows) {
                    // A length that the compiler knows needs no loop.
                    match width {
                        SIDE => *out = self.vector(row + start, skip),
                        _ => self.write(row + start, skip, &mut out[..width]),
                    }
                }
                let transposed = transpose(&mut square, &mut spare);
                for (at, column) in (start - columns.start..).zip(&transposed[..width]) {
                    visit(at, &column[..rows.len()]);
                }
            }
        });
    }

    /// As [`write`](Self::write), into an array that the compiler knows to overlap nothing.
    #[inline(always)]
    fn vector(self, start: usize, skip: Option<&[u8]>) -> [u16; SIDE] {
        let mut codes = [0; SIDE];
        self.write(start, skip, &mut codes);
        codes
    }

    /// Writes the codes of some points, with [`SKIPPED`] where `skip` marks one.
    #[inline(always)]
    fn write(self, start: usize, skip: Option<&[u8]>, out: &mut [u16]) {
        let (len, shift) = (out.len(), self.shift as u16);
        for (out, integer) in out.iter_mut().zip(&self.integers[start..][..len]) {
            *out = (Integer::to_i64(*integer) as u16).wrapping_add(shift);
        }
        if let Some(skip) = skip {
            for (out, &flag) in out.iter_mut().zip(&skip[start..][..len]) {
                *out = if flag == 0 { *out } else { SKIPPED };
            }
        }
    }
}

#[derive(Debug)]
pub(super) struct CodeLists {
    /// For each group, `stride` places, of which `lens` are filled.
    all: Vec<u16>,
    stride: usize,
    lens: Vec<usize>,
}

impl CodeLists {
    /// No group may have more than `room` points, skipped ones included.
    pub(super) fn new(groups: usize, room: usize) -> Self {
        Self { all: vec![0; groups * room], stride: room, lens: vec![0; groups] }
    }

    pub(super) fn get(&self, group: usize) -> &[u16] {
        &self.all[group * self.stride..][..self.lens[group]]
    }

    pub(super) fn get_mut(&mut self, group: usize) -> &mut [u16] {
        &mut self.all[group * self.stride..][..self.lens[group]]
    }

    /// Lets `write` fill the next `len` places of a list, and then drops those that are skipped.
    #[inline(always)]
    fn extend(&mut self, group: usize, len: usize, may_skip: bool, write: impl FnOnce(&mut [u16])) {
        let list = &mut self.all[group * self.stride..][..self.stride];
        let new = &mut list[self.lens[group]..][..len];
        write(new);
        self.lens[group] += if may_skip { drop_skipped(new) } else { len };
    }

    /// Adds some columns of some rows to one group.
    pub(super) fn add_box<L: Lane>(
        &mut self,
        group: usize,
        rows: &[usize],
        columns: Range<usize>,
        codes: TileCodes<'_, L>,
        skip: Option<&[u8]>,
    ) {
        vectorized!(|_| for row in rows {
            self.extend(
                group,
                columns.len(),
                skip.is_some(),
                #[inline(always)]
                |out| codes.write(row + columns.start, skip, out),
            );
        });
    }

    /// Adds each of some columns to a group of its own, from `first` on.
    pub(super) fn add_columns<L: Lane>(
        &mut self,
        first: usize,
        rows: &[usize],
        columns: Range<usize>,
        codes: TileCodes<'_, L>,
        skip: Option<&[u8]>,
    ) {
        codes.for_each_column(
            rows,
            columns,
            skip,
            #[inline(always)]
            |at, column| {
                self.extend(
                    first + at,
                    column.len(),
                    skip.is_some(),
                    #[inline(always)]
                    |out| match (out.first_chunk_mut::<SIDE>(), column.first_chunk()) {
                        (Some(whole), Some(column)) => *whole = *column,
                        _ => out.copy_from_slice(column),
                    },
                );
            },
        );
    }
}

/// Moves the codes that are not skipped to the front, and gives their number.
#[inline(always)]
fn drop_skipped(codes: &mut [u16]) -> usize {
    let mut skipped = 0u32;
    for &code in &*codes {
        skipped += u32::from(code == SKIPPED);
    }
    // A mask of land or sea mostly takes a whole column or none of it.
    if skipped != 0 && skipped as usize != codes.len() {
        let mut kept = 0;
        for at in 0..codes.len() {
            codes[kept] = codes[at];
            kept += usize::from(codes[at] != SKIPPED);
        }
    }
    codes.len() - skipped as usize
}

/// Interleaving the two halves of a square rotates the bits of each element's place by one. Five
/// such steps therefore swap the five bits of its row with those of its column.
#[inline(always)]
fn transpose<'a>(square: &mut Square, spare: &'a mut Square) -> &'a Square {
    for _ in 0..2 {
        interleave(square, spare);
        interleave(spare, square);
    }
    interleave(square, spare);
    spare
}

#[inline(always)]
fn interleave(from: &Square, to: &mut Square) {
    let (low, high) = from.as_flattened().split_at(SIDE * SIDE / 2);
    for (pair, (&low, &high)) in
        to.as_flattened_mut().as_chunks_mut().0.iter_mut().zip(low.iter().zip(high))
    {
        *pair = [low, high];
    }
}
