//! Bit packing: two's complement, with one width for each group of 32 values.
//!
//! A group of width w is stored as ⌊(w − 1) / 8⌋ planes of low bytes, then the top 1 to 8 bits
//! of each value side by side. The top bits of a value so lie within two bytes, and one shuffle,
//! one multiplication and one arithmetic shift unpack a group of any small width without a
//! branch. Bit planes cost a loop whose length changes from group to group.

use super::lane::Lane;
use super::vectorized;
use fearless_simd::prelude::*;
use fearless_simd::{i16x32, u32x16, u64x4, u64x8};

/// Values that share a width.
pub(crate) const GROUP: usize = 32;
/// The first byte of a stream: the bits that each width takes.
pub(super) const NIBBLE_WIDTHS: u8 = 4;
pub(super) const BYTE_WIDTHS: u8 = 8;

/// The planes of low bytes of a width, and the top bits that are left.
#[inline(always)]
pub(super) fn split(width: u8) -> (usize, usize) {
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
