//! Bit packing: two's complement, with one width for each group of 32 values.
//!
//! A group of width w is stored as ⌊(w − 1) / 8⌋ planes of low bytes, then the top 1 to 8 bits
//! of each value side by side. The top bits of a value so lie within two bytes, and one shuffle,
//! one multiplication and one arithmetic shift unpack a group of any small width without a
//! branch. Bit planes cost a loop whose length changes from group to group.

use super::lane::Lane;
use super::vectorized;
use crate::Result;
use crate::error::corrupt;
use crate::format::wire::Cursor;
use fearless_simd::prelude::*;
use fearless_simd::{i16x32, u8x16, u8x32, u8x64, u32x16, u64x4, u64x8};

/// Values that share a width.
pub(crate) const GROUP: usize = 32;
/// The first byte of a stream: the bits that each width takes.
const NIBBLE_WIDTHS: u8 = 4;
const BYTE_WIDTHS: u8 = 8;

/// The planes of low bytes of a width, and the top bits that are left.
#[inline(always)]
fn split(width: u8) -> (usize, usize) {
    let planes = usize::from(width.saturating_sub(1) / 8);
    (planes, usize::from(width) - 8 * planes)
}

/// Appends whole groups of values. `widths` is scratch.
pub(crate) fn pack<L: Lane>(values: &[L], widths: &mut Vec<u8>, out: &mut Vec<u8>) {
    let groups = values.as_chunks::<GROUP>().0;
    widths.resize(groups.len(), 0);
    vectorized!(|simd| for (width, group) in widths.iter_mut().zip(groups) {
        *width = width_of(simd, group);
    });
    if widths.iter().fold(0, |any, width| any | width) < 1 << NIBBLE_WIDTHS {
        out.push(NIBBLE_WIDTHS);
        out.extend(widths.chunks(2).map(|pair| pair[0] | pair.get(1).unwrap_or(&0) << 4));
    } else {
        out.push(BYTE_WIDTHS);
        out.extend_from_slice(widths);
    }
    let start = out.len();
    let end = start + widths.iter().map(|&width| usize::from(width) * GROUP / 8).sum::<usize>();
    out.resize(end + GROUP, 0);
    let bytes = &mut out[start..];
    vectorized!(|simd| {
        let mut rest = bytes;
        for (&width, group) in widths.iter().zip(groups) {
            let (planes, bits) = split(width);
            for plane in 0..planes {
                for (byte, value) in rest[plane * GROUP..][..GROUP].iter_mut().zip(group) {
                    *byte = value.shift_right(8 * plane as u32).to_i64() as u8;
                }
            }
            let mut top = [0; GROUP];
            for (top, value) in top.iter_mut().zip(group) {
                *top = value.shift_right(8 * planes as u32).to_i64() as i16;
            }
            pack_top(simd, top, bits, &mut rest[planes * GROUP..][..GROUP]);
            rest = &mut rest[usize::from(width) * GROUP / 8..];
        }
    });
    out.truncate(end);
}

/// The bits that the values of a group need in two's complement.
#[inline(always)]
fn width_of<S: Simd, L: Lane>(simd: S, group: &[L; GROUP]) -> u8 {
    let mut any = <L::Vector<S>>::splat(simd, L::default());
    for values in group.chunks_exact(<L::Vector<S>>::LEN) {
        let v = <L::Vector<S>>::from_slice(simd, values);
        any |= (v + v) ^ (v >> (L::BITS as u32 - 1));
    }
    // With the top bit flipped, the signed maximum is the unsigned one.
    let top = L::wrap(1).shift_left(L::BITS as u32 - 1);
    let greatest = (any ^ top).reduce_max().plus(top).to_i64();
    (u64::BITS - greatest.leading_zeros()).min(L::BITS as u32) as u8
}

/// Writes the low 0 to 8 bits of 32 values, and anything after them up to 32 bytes.
#[inline(always)]
fn pack_top<S: Simd>(simd: S, values: [i16; GROUP], bits: usize, out: &mut [u8]) {
    let bits = bits.min(8) as u32;
    // Neighbours close up in three rounds: pairs, fours, eights.
    let ones = i16x32::load_array(simd, values) & ((1 << bits) - 1);
    let factors = u32x16::splat(simd, 1 | 1 << (16 + bits)).bitcast::<i16x32<S>>();
    let pairs = ones.pairwise_dot_product(factors).bitcast::<u64x8<S>>();
    let (low, high) =
        (pairs | pairs >> (32 - 2 * bits) & u64::from(u32::MAX) << (2 * bits)).split();
    let fours = low.narrow(high).bitcast::<u64x4<S>>();
    let eights = fours & u64::from(u32::MAX) | fours >> 32 << (4 * bits);
    for (at, word) in eights.to_array().into_iter().enumerate() {
        out[at * bits as usize..][..8].copy_from_slice(&word.to_le_bytes());
    }
}

/// How to unpack the top bits of a group.
#[repr(align(64))]
struct Recipe {
    /// The two bytes that hold each value.
    bytes: [u8; 2 * GROUP],
    /// The same within each half of the group, for shuffles that reach 16 bytes.
    bytes_in_half: [u8; 2 * GROUP],
    /// The power of two that moves each value to the top of its 16 bits.
    factors: [i16; GROUP],
}

static RECIPES: [Recipe; 9] = {
    const EMPTY: Recipe =
        Recipe { bytes: [0; 2 * GROUP], bytes_in_half: [0; 2 * GROUP], factors: [0; GROUP] };
    let mut recipes = [EMPTY; 9];
    let mut case = GROUP;
    while case < 9 * GROUP {
        let (bits, value) = (case / GROUP, case % GROUP);
        let (first, last) = (value * bits / 8, (value * bits + bits - 1) / 8);
        let half = value / 16 * 2 * bits;
        let recipe = &mut recipes[bits];
        (recipe.bytes[2 * value], recipe.bytes[2 * value + 1]) = (first as u8, last as u8);
        recipe.bytes_in_half[2 * value] = (first - half) as u8;
        recipe.bytes_in_half[2 * value + 1] = (last - half) as u8;
        recipe.factors[value] = (1u16 << (16 - bits - value * bits % 8)) as i16;
        case += 1;
    }
    recipes
};

/// 32 signed values of 0 to 8 bits.
#[inline(always)]
fn unpack_top<S: Simd>(simd: S, bytes: &[u8; GROUP], bits: usize) -> [i16; GROUP] {
    let bits = bits.min(8);
    let recipe = &RECIPES[bits];
    let pairs = if S::u8s::LEN == 64 {
        let all = u8x32::load_array_ref(simd, bytes);
        all.combine(u8x32::splat(simd, 0)).swizzle_dyn(recipe.bytes)
    } else {
        let low = u8x32::block_splat(u8x16::from_slice(simd, &bytes[..16]));
        let high = u8x32::block_splat(u8x16::from_slice(simd, &bytes[2 * bits..][..16]));
        let halves: u8x64<S> = low.combine(high);
        halves.swizzle_dyn_within_blocks(recipe.bytes_in_half)
    };
    let raised = pairs.bitcast::<i16x32<S>>() * i16x32::load_array_ref(simd, &recipe.factors);
    (raised >> ((16 - bits as u32) & 15)).to_array()
}

/// Reads a stream into whole groups of `out`. `widths` is scratch.
pub(crate) fn unpack<L: Lane>(
    cursor: &mut Cursor<'_>,
    widths: &mut Vec<u8>,
    out: &mut [L],
) -> Result<()> {
    let groups = out.as_chunks_mut::<GROUP>().0;
    let (widest, total) = read_widths(cursor, groups.len(), widths)?;
    if usize::from(widest) > L::BITS {
        return Err(corrupt!("a width of {widest} bits is more than the tile's range allows"));
    }
    let bytes = cursor.bytes(total * GROUP / 8)?;
    let widths = &widths[..];
    vectorized!(|simd| {
        let mut rest = bytes;
        for (group, &width) in groups.iter_mut().zip(widths) {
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
    });
    Ok(())
}

#[inline(always)]
fn top_of<S: Simd>(simd: S, bytes: &[u8], bits: usize) -> [i16; GROUP] {
    match bytes.first_chunk() {
        Some(bytes) => unpack_top(simd, bytes, bits),
        None => unpack_top(simd, &pad(bytes), bits),
    }
}

#[cold]
fn pad(end: &[u8]) -> [u8; GROUP] {
    let mut bytes = [0; GROUP];
    bytes[..end.len()].copy_from_slice(end);
    bytes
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
