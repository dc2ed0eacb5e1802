//! Running sums across the lanes of vectors.

use super::lane::Lane;
use bytemuck::Pod;
use fearless_simd::prelude::*;
use fearless_simd::{i16x16, i16x32, mask16x32, u8x32, u64x4, u64x8};
use std::hint::black_box;

/// Takes running sums. It is made once, outside the loops that use it.
#[derive(Clone, Copy)]
pub(crate) struct Prefix<S: Simd> {
    simd: S,
    /// The lanes of every other block of 4, 8 and 16.
    odd_blocks: [mask16x32<S>; 3],
}

impl<S: Simd> Prefix<S> {
    #[inline(always)]
    pub(crate) fn new(simd: S) -> Self {
        // A mask that the compiler knows costs an instruction of its own at each use.
        let [a, b, c] = black_box([0xf0f0_f0f0, 0xff00_ff00, 0xffff_0000]);
        let odd_blocks = [
            mask16x32::from_bitmask(simd, a),
            mask16x32::from_bitmask(simd, b),
            mask16x32::from_bitmask(simd, c),
        ];
        Self { simd, odd_blocks }
    }

    /// The running sum of a vector's lanes, from `carry`, which moves on to their total.
    #[inline(always)]
    pub(crate) fn scan<L: Lane>(
        self,
        mut v: L::Vector<S>,
        carry: &mut L::Vector<S>,
    ) -> L::Vector<S> {
        let (simd, zero, lanes) = (self.simd, L::default(), <L::Vector<S>>::LEN);
        if lanes == 32 {
            let sums = self.scan_32(recast(simd, v)) + recast::<_, i16x32<S>>(simd, *carry);
            *carry = recast(simd, sums.swizzle_dyn(const { last_of_first_block(32) }));
            return recast(simd, sums);
        }
        if lanes == 16 && L::BITS == 16 {
            let (sums, total) = scan_16(recast(simd, v));
            let sums = *carry + recast::<_, L::Vector<S>>(simd, sums);
            *carry += recast::<_, L::Vector<S>>(simd, total);
            return sums;
        }
        v += v.shift_elements_right::<1>(zero);
        if lanes > 2 {
            v += v.shift_elements_right::<2>(zero);
        }
        if lanes > 4 {
            v += v.shift_elements_right::<4>(zero);
        }
        if lanes > 8 {
            v += v.shift_elements_right::<8>(zero);
        }
        let sums = v + *carry;
        *carry += <L::Vector<S>>::splat(simd, v[lanes - 1]);
        sums
    }

    /// The running sum of 32 lanes. Shifts within 64 bits take the first two steps, since shuffles
    /// have only one port. Then every other block gets the total of the one before it.
    #[inline(always)]
    pub(crate) fn scan_32(self, mut v: i16x32<S>) -> i16x32<S> {
        const TOTALS: [[u8; 64]; 3] =
            [last_of_first_block(4), last_of_first_block(8), last_of_first_block(16)];
        v += (v.bitcast::<u64x8<S>>() << 16u32).bitcast::<i16x32<S>>();
        v += (v.bitcast::<u64x8<S>>() << 32u32).bitcast::<i16x32<S>>();
        for (totals, odd_blocks) in TOTALS.into_iter().zip(self.odd_blocks) {
            v = odd_blocks.select(v + v.swizzle_dyn(totals), v);
        }
        v
    }
}

/// A vector under another type of the same size, which generic code cannot prove to be the same.
#[inline(always)]
fn recast<S: Simd, To: SimdBase<S, Element: Pod>>(
    simd: S,
    v: impl SimdBase<S, Element: Pod>,
) -> To {
    To::from_slice(simd, bytemuck::cast_slice(v.as_slice()))
}

/// The running sum of 16 lanes, and their total in every lane. A shuffle across the halves of such
/// a vector is slow, so each half is summed alone, and one swap of their totals serves both
/// results.
#[inline(always)]
fn scan_16<S: Simd>(v: i16x16<S>) -> (i16x16<S>, i16x16<S>) {
    let (simd, v) = (v.simd, scan_halves(v));
    let own = v.swizzle_dyn_within_blocks(lane_of_each_half(simd, 7));
    let other = own.slide::<8>(own);
    (v + (other & odd_blocks(simd, 8)), own + other)
}

/// The running sums of the first 8 lanes, and those of the last 8.
#[inline(always)]
fn scan_halves<S: Simd>(mut v: i16x16<S>) -> i16x16<S> {
    v += (v.bitcast::<u64x4<S>>() << 16u32).bitcast::<i16x16<S>>();
    v += (v.bitcast::<u64x4<S>>() << 32u32).bitcast::<i16x16<S>>();
    v + (v.swizzle_dyn_within_blocks(lane_of_each_half(v.simd, 3)) & odd_blocks(v.simd, 4))
}

/// All bits of the lanes in every other block of `len`.
#[inline(always)]
fn odd_blocks<S: Simd>(simd: S, len: usize) -> i16x16<S> {
    i16x16::from_fn(simd, |lane| -((lane / len % 2) as i16))
}

/// The shuffle that spreads one lane of each half over that half.
#[inline(always)]
fn lane_of_each_half<S: Simd>(simd: S, lane: u8) -> u8x32<S> {
    u8x32::from_fn(simd, |byte| 2 * lane + byte as u8 % 2)
}

/// The shuffle that gives each pair of blocks of `len` 16-bit lanes the last lane of its first.
const fn last_of_first_block(len: usize) -> [u8; 64] {
    let (mut bytes, mut at) = ([0; 64], 0);
    while at < 64 {
        bytes[at] = (at / (4 * len) * 4 * len + 2 * (len - 1) + at % 2) as u8;
        at += 1;
    }
    bytes
}

/// 32 numbers of 16 bits, as 16 pairs of neighbours.
#[derive(Clone, Copy)]
pub(crate) struct Pairs<S: Simd> {
    sums: i16x16<S>,
    seconds: i16x16<S>,
}

impl<S: Simd> Pairs<S> {
    #[inline(always)]
    pub(crate) fn new((firsts, seconds): (i16x16<S>, i16x16<S>)) -> Self {
        Self { sums: firsts + seconds, seconds }
    }

    #[inline(always)]
    pub(crate) fn zero(simd: S) -> Self {
        Self { sums: i16x16::splat(simd, 0), seconds: i16x16::splat(simd, 0) }
    }
}

/// Takes running sums of [`Pairs`], in two steps. Only the sums of the pairs go across lanes, which
/// halves the shuffles.
pub(crate) struct PairScan<S: Simd> {
    carry: i16x16<S>,
    /// The shuffle that spreads the last lane of each half.
    last_lane: u8x32<S>,
    high_half: i16x16<S>,
}

impl<S: Simd> PairScan<S> {
    #[inline(always)]
    pub(crate) fn new(simd: S, carry: i16) -> Self {
        // The compiler would make two shuffles of each one that it knows.
        let last_lane = black_box(lane_of_each_half(simd, 7));
        let high_half = black_box(odd_blocks(simd, 8));
        Self { carry: i16x16::splat(simd, carry), last_lane, high_half }
    }

    /// Sums within each half.
    #[inline(always)]
    pub(crate) fn begin(&self, pairs: Pairs<S>) -> Pairs<S> {
        Pairs { sums: scan_halves(pairs.sums), ..pairs }
    }

    /// The running sums of all 32 numbers, in their order. Each call goes on from the one before.
    #[inline(always)]
    pub(crate) fn finish(&mut self, Pairs { sums, seconds }: Pairs<S>) -> [i16; 32] {
        let own = sums.swizzle_dyn_within_blocks(self.last_lane);
        let other = own.slide::<8>(own);
        let sums = sums + self.carry + (other & self.high_half);
        self.carry += own + other;
        let (low, high) = (sums - seconds).interleave(sums);
        low.combine(high).to_array()
    }
}
