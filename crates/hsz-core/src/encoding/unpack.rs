//! Reading what `pack.rs` writes: a whole stream, or only one slice of its tile.

use super::pack::{BYTE_WIDTHS, GROUP, NIBBLE_WIDTHS, split};
use super::wire::Cursor;
use crate::codec::lorenzo::integrate;
use crate::codec::predictor::ResidualStream;
use crate::error::{Result, corrupt};
use crate::grid::shape::{Along, Dims, X};
use crate::simd::buffer::{Buffer, padded};
use crate::simd::dispatch::{has_wide_shuffle, vectorized, zero_extended};
use crate::simd::elementwise::update_each;
use crate::simd::lane::Lane;
use crate::simd::prefix::{PairScan, Pairs};
use fearless_simd::prelude::*;
use fearless_simd::{i16x16, i16x32, u8x16, u8x32};
use std::convert::identity;

/// How to unpack the top bits of a group.
#[repr(align(64))]
struct Recipe {
    /// The two bytes that hold each value.
    bytes: [u8; 2 * GROUP],
    /// The power of two that moves each value to the top of its 16 bits.
    factors: [i16; GROUP],
    /// The shift that brings each back down.
    shifts: [i16; GROUP],
    /// `bytes` and `factors` for the values at even places, and then for those at odd ones. Bytes
    /// are counted within each half of the group.
    bytes_by_parity: [u8; 2 * GROUP],
    factors_by_parity: [i16; GROUP],
    /// One of `shifts`, for sets that shift all lanes alike.
    shift: u32,
}

static RECIPES: [Recipe; 9] = {
    const EMPTY: Recipe = Recipe {
        bytes: [0; 2 * GROUP],
        factors: [0; GROUP],
        shifts: [0; GROUP],
        bytes_by_parity: [0; 2 * GROUP],
        factors_by_parity: [0; GROUP],
        shift: 0,
    };
    let mut recipes = [EMPTY; 9];
    let mut case = GROUP;
    while case < 9 * GROUP {
        let (bits, value) = (case / GROUP, case % GROUP);
        let (first, last) = (value * bits / 8, (value * bits + bits - 1) / 8);
        let half = value / 16 * 2 * bits;
        let recipe = &mut recipes[bits];
        (recipe.bytes[2 * value], recipe.bytes[2 * value + 1]) = (first as u8, last as u8);
        recipe.factors[value] = (1u16 << (16 - bits - value * bits % 8)) as i16;
        recipe.shifts[value] = 16 - bits as i16;
        let place = value % 2 * GROUP / 2 + value / 2;
        recipe.bytes_by_parity[2 * place] = (first - half) as u8;
        recipe.bytes_by_parity[2 * place + 1] = (last - half) as u8;
        recipe.factors_by_parity[place] = recipe.factors[value];
        recipe.shift = 16 - bits as u32;
        case += 1;
    }
    recipes
};

/// 32 signed values of 0 to 8 bits.
#[inline(always)]
fn unpack_top<S: Simd>(simd: S, bytes: &[u8; GROUP], bits: usize) -> [i16; GROUP] {
    let bits = bits.min(8);
    let recipe = &RECIPES[bits];
    if has_wide_shuffle(simd) {
        let all = u8x32::load_array_ref(simd, bytes).combine(u8x32::splat(simd, 0));
        let pairs = all.swizzle_dyn(recipe.bytes).bitcast::<i16x32<S>>();
        let raised = pairs * i16x32::load_array_ref(simd, &recipe.factors);
        return (raised >> i16x32::load_array_ref(simd, &recipe.shifts)).to_array();
    }
    // The second half of a group begins with a byte too, so the recipe of the first serves both.
    let places = u8x32::from_slice(simd, &recipe.bytes[..GROUP]);
    let factors = i16x16::from_slice(simd, &recipe.factors[..GROUP / 2]);
    let low = u8x32::block_splat(u8x16::from_slice(simd, &bytes[..16]));
    let high = u8x32::block_splat(u8x16::from_slice(simd, &bytes[2 * bits..][..16]));
    let pairs = low.combine(high).swizzle_dyn_within_blocks(places.combine(places));
    ((pairs.bitcast::<i16x32<S>>() * factors.combine(factors)) >> recipe.shift).to_array()
}

/// The same as two vectors, of the values at even places and of those at odd ones. The shuffle puts
/// them in that order at no cost.
#[inline(always)]
fn unpack_by_parity<S: Simd>(simd: S, bytes: &[u8; GROUP], bits: usize) -> (i16x16<S>, i16x16<S>) {
    let recipe = &RECIPES[bits];
    let low = u8x16::from_slice(simd, &bytes[..16]);
    let halves = low.combine(u8x16::from_slice(simd, &bytes[2 * bits..][..16]));
    let pairs = halves.combine(halves).swizzle_dyn_within_blocks(recipe.bytes_by_parity);
    let factors = i16x32::load_array_ref(simd, &recipe.factors_by_parity);
    ((pairs.bitcast::<i16x32<S>>() * factors) >> recipe.shift).split()
}

/// Takes one group from the bytes.
#[inline(always)]
fn next_pairs<S: Simd>(simd: S, rest: &mut &[u8], width: u8) -> Pairs<S> {
    let bits = usize::from(width);
    if bits <= 8
        && let Some(bytes) = rest.first_chunk()
    {
        *rest = &rest[bits * GROUP / 8..];
        return Pairs::new(unpack_by_parity(simd, bytes, bits));
    }
    cold();
    let mut group = [0; GROUP];
    unpack_wide(simd, rest, width, &mut group);
    *rest = &rest[bits * GROUP / 8..];
    let (low, high) = i16x32::load_array(simd, group).split();
    Pairs::new(low.deinterleave(high))
}

/// Tells the compiler to keep the rare path from shaping the usual one.
#[cold]
fn cold() {}

/// A packed stream, whose bytes are known to match its widths.
#[derive(Clone, Copy)]
pub(crate) struct Packed<'a> {
    widths: &'a [u8],
    bytes: &'a [u8],
}

impl<'a> Packed<'a> {
    /// Takes a stream of `len` values of type `L` from a cursor. `widths` is scratch.
    pub(crate) fn open<'c: 'a, L: Lane>(
        cursor: &mut Cursor<'c>,
        len: usize,
        widths: &'a mut Vec<u8>,
    ) -> Result<Self> {
        let (widest, total) = read_widths(cursor, len.div_ceil(GROUP), widths)?;
        if usize::from(widest) > L::BITS {
            return Err(corrupt!("a width of {widest} bits is more than the tile's range allows"));
        }
        Ok(Self { widths, bytes: cursor.bytes(total * GROUP / 8)? })
    }

    /// Unpacks whole groups of `out`.
    pub(crate) fn unpack<L: Lane>(self, out: &mut [L]) {
        vectorized!(|simd| self.unpack_in(simd, out));
    }

    /// Unpacks only the first slice along an axis, as far as `out` goes. The buffers are scratch.
    pub(crate) fn unpack_first_slice<L: Lane>(
        self,
        along: Along,
        out: &mut [L],
        [ends, groups]: &mut [Buffer; 2],
    ) {
        // No group is looked for past the start of the slice's last run.
        let count = (out.len() / along.inner).saturating_sub(1) * along.period() / GROUP + 1;
        let ends = ends.get_mut::<i32>(padded(count));
        update_each(ends, &self.widths[..count], |end, width| {
            *end = i32::from(width) * (GROUP as i32 / 8)
        });
        integrate(ends, Dims::row(count), X, groups);
        let from = |group: usize| Self {
            widths: &self.widths[group..],
            bytes: &self.bytes
                [ends[group] as usize - usize::from(self.widths[group]) * GROUP / 8..],
        };
        let starts = (0..).step_by(along.period());
        if along.inner == 1 {
            return starts.zip(out).for_each(|(at, out)| *out = from(at / GROUP).get(at % GROUP));
        }
        let groups = groups.get_mut::<L>(padded(along.inner));
        vectorized!(|simd| for (at, out) in starts.zip(out.chunks_exact_mut(along.inner)) {
            let len = (at % GROUP + along.inner).next_multiple_of(GROUP);
            from(at / GROUP).unpack_in(simd, &mut groups[..len]);
            out.copy_from_slice(&groups[at % GROUP..][..along.inner]);
        });
    }

    /// Gives what is left of the stream.
    #[inline(always)]
    fn unpack_in<S: Simd, L: Lane>(self, simd: S, out: &mut [L]) -> Self {
        let mut rest = self.bytes;
        for (group, &width) in out.as_chunks_mut::<GROUP>().0.iter_mut().zip(self.widths) {
            if width <= 8 {
                let top = top_of(simd, rest, width.into());
                for (value, top) in group.iter_mut().zip(top) {
                    *value = L::wrap(top.into());
                }
            } else {
                unpack_wide(simd, rest, width, group);
            }
            rest = &rest[usize::from(width) * GROUP / 8..];
        }
        Self { widths: &self.widths[out.len() / GROUP..], bytes: rest }
    }

    /// Writes the running sums of whole groups, and gives what is left of the stream.
    ///
    /// The steps of one group form a chain that is too long for the processor to overlap with the
    /// next. So each turn of the loop takes a different step for each of three groups.
    #[inline(always)]
    fn sum_in<S: Simd>(self, simd: S, carry: i16, out: &mut [i16]) -> Self {
        let (groups, mut rest) = (out.as_chunks_mut::<GROUP>().0, self.bytes);
        let (widths, later) = self.widths.split_at(groups.len());
        let mut scan = PairScan::new(simd, carry);
        let mut unpacked = Pairs::zero(simd);
        let mut summed = unpacked;
        let mut step = identity(
            #[inline(always)]
            |next: Pairs<S>| {
                let sums = scan.finish(summed);
                (summed, unpacked) = (scan.begin(unpacked), next);
                sums
            },
        );
        let lag = widths.len().min(2);
        for &width in &widths[..lag] {
            step(next_pairs(simd, &mut rest, width));
        }
        for (group, &width) in groups.iter_mut().zip(&widths[lag..]) {
            *group = step(next_pairs(simd, &mut rest, width));
        }
        if lag == 1 {
            step(Pairs::zero(simd));
        }
        for group in &mut groups[widths.len() - lag..] {
            *group = step(Pairs::zero(simd));
        }
        Self { widths: later, bytes: rest }
    }

    /// One value of the first group.
    #[inline(always)]
    fn get<L: Lane>(self, place: usize) -> L {
        let (planes, bits) = split(self.widths[0]);
        let byte = |at: usize| i64::from(self.bytes.get(at).copied().unwrap_or(0));
        let (at, shift) = (planes * GROUP + place * bits / 8, place * bits % 8);
        let top = (byte(at) | byte(at + 1) << 8) >> shift & ((1 << bits) - 1);
        let signed = top - (top << 1 & 1 << bits);
        L::wrap((0..planes).rfold(signed, |value, plane| value << 8 | byte(plane * GROUP + place)))
    }
}

impl ResidualStream for Packed<'_> {
    fn read(&mut self, out: &mut [i16]) {
        *self = vectorized!(|simd| self.unpack_in(simd, out));
    }

    fn read_sums(&mut self, carry: i16, out: &mut [i16]) {
        *self = vectorized!(|simd| self.sum_in(simd, carry, out));
    }
}

#[inline(always)]
fn top_of<S: Simd>(simd: S, bytes: &[u8], bits: usize) -> [i16; GROUP] {
    match bytes.first_chunk() {
        Some(bytes) => unpack_top(simd, bytes, bits),
        None => unpack_top(simd, &zero_extended(bytes), bits),
    }
}

#[inline(always)]
fn unpack_wide<S: Simd, L: Lane>(simd: S, bytes: &[u8], width: u8, group: &mut [L; GROUP]) {
    let (planes, bits) = split(width);
    let (low, top) = bytes.split_at(planes * GROUP);
    let mut values = [L::default(); GROUP];
    for (value, top) in values.iter_mut().zip(top_of(simd, top, bits)) {
        *value = L::wrap(top.into());
    }
    for plane in low.as_chunks::<GROUP>().0.iter().rev() {
        for (value, &byte) in values.iter_mut().zip(plane) {
            *value = value.shift_left(8).or(L::wrap(byte.into()));
        }
    }
    *group = values;
}

/// Reads the widths, and gives the greatest and the sum.
fn read_widths(cursor: &mut Cursor<'_>, count: usize, widths: &mut Vec<u8>) -> Result<(u8, usize)> {
    widths.resize(count.next_multiple_of(2), 0);
    match cursor.byte()? {
        NIBBLE_WIDTHS => {
            let (pairs, bytes) = (widths.as_chunks_mut().0, cursor.bytes(count.div_ceil(2))?);
            vectorized!(|_| for (pair, &byte) in pairs.iter_mut().zip(bytes) {
                *pair = (u16::from(byte & 15) | u16::from(byte >> 4) << 8).to_le_bytes();
            });
        }
        BYTE_WIDTHS => widths[..count].copy_from_slice(cursor.bytes(count)?),
        other => return Err(corrupt!("widths cannot take {other} bits")),
    }
    widths.truncate(count);
    Ok(vectorized!(|_| {
        let (mut widest, mut total) = (0, 0u32);
        for &width in widths.iter() {
            widest = width.max(widest);
            total = total.wrapping_add(width.into());
        }
        (widest, total as usize)
    }))
}
