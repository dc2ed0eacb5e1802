//! Bit packing: two's complement, with one width for each group of 32 values.
//!
//! A group of width w is stored as ⌊(w − 1) / 8⌋ planes of low bytes, then the top 1 to 8 bits
//! of each value side by side. The top bits of a value so lie within two bytes, and one shuffle,
//! one multiplication and one arithmetic shift unpack a group of any small width without a
//! branch. Bit planes cost a loop whose length changes from group to group.

use crate::simd::dispatch::{has_wide_shuffle, vectorized};
use crate::simd::lane::Lane;
use fearless_simd::prelude::*;
use fearless_simd::{i16x32, u8x64, u64x4, u64x8};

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
            if width <= 8 {
                pack_top(simd, top_of(group, 0), width.into(), &mut rest[..GROUP]);
            } else {
                let (planes, bits) = split(width);
                for plane in 0..planes {
                    for (byte, value) in rest[plane * GROUP..][..GROUP].iter_mut().zip(group) {
                        *byte = value.shift_right(8 * plane as u32).to_i64() as u8;
                    }
                }
                pack_top(simd, top_of(group, planes), bits, &mut rest[planes * GROUP..][..GROUP]);
            }
            rest = &mut rest[usize::from(width) * GROUP / 8..];
        }
    });
    out.truncate(end);
}

/// What is left of a group above its planes of low bytes.
#[inline(always)]
fn top_of<L: Lane>(group: &[L; GROUP], planes: usize) -> [i16; GROUP] {
    let mut top = [0; GROUP];
    for (top, value) in top.iter_mut().zip(group) {
        *top = value.shift_right(8 * planes as u32).to_i64() as i16;
    }
    top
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

/// For each number of bits, the shuffle that closes up four runs of that many bytes, 16 apart.
static JOINS: [[u8; 64]; 9] = {
    let (mut joins, mut case) = ([[0; 64]; 9], GROUP);
    while case < 9 * GROUP {
        let (bits, byte) = (case / GROUP, case % GROUP);
        joins[bits][byte] = ((byte / bits * 16 + byte % bits) % 64) as u8;
        case += 1;
    }
    joins
};

/// For each number of bits, its mask, and the factors that join two values. Then the shifts that
/// join two pairs, and two fours. As words in memory, they cost no shuffle to broadcast.
static STEPS: [[u64; 4]; 9] = {
    let (mut steps, mut bits) = ([[0; 4]; 9], 0);
    while bits < 9 {
        let (mask, factors) = ((1 << bits) - 1, 1 | 1 << (16 + bits));
        steps[bits as usize] =
            [mask * 0x0001_0001_0001_0001, factors << 32 | factors, 32 - 2 * bits, 4 * bits];
        bits += 1;
    }
    steps
};

/// Writes the low 0 to 8 bits of 32 values, and anything after them up to 32 bytes.
#[inline(always)]
fn pack_top<S: Simd>(simd: S, values: [i16; GROUP], bits: usize, out: &mut [u8]) {
    let bits = bits.min(8) as u32;
    let [mask, factors, down, up] = STEPS[bits as usize];
    // Neighbours close up in three rounds: pairs, fours, eights.
    let ones = i16x32::load_array(simd, values) & u64x8::splat(simd, mask).bitcast::<i16x32<S>>();
    let factors = u64x8::splat(simd, factors).bitcast::<i16x32<S>>();
    let pairs = ones.pairwise_dot_product(factors).bitcast::<u64x8<S>>();
    if has_wide_shuffle(simd) {
        let fours = pairs & u64::from(u32::MAX) | pairs >> u64x8::splat(simd, down);
        let eights = fours | fours.slide_within_blocks::<1>(fours) << u64x8::splat(simd, up);
        let joined = eights.bitcast::<u8x64<S>>().swizzle_dyn(JOINS[bits as usize]);
        return joined.split().0.store_slice(out);
    }
    let (low, high) = (pairs | pairs >> down as u32).split();
    let fours = low.narrow(high).bitcast::<u64x4<S>>();
    let eights = fours & u64::from(u32::MAX) | fours >> 32 << (4 * bits);
    for (at, word) in eights.to_array().into_iter().enumerate() {
        out[at * bits as usize..][..8].copy_from_slice(&word.to_le_bytes());
    }
}
