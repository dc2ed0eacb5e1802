//! Running sums across the lanes of vectors.

use super::lane::Lane;
use fearless_simd::prelude::*;
use fearless_simd::{i16x32, mask16x32, u64x8};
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
            let sums = self.scan_32(i16x32::from_slice(simd, bytemuck::cast_slice(v.as_slice())))
                + i16x32::from_slice(simd, bytemuck::cast_slice(carry.as_slice()));
            let last = sums.swizzle_dyn(const { last_of_first_block(32) });
            *carry = <L::Vector<S>>::from_slice(simd, bytemuck::cast_slice(last.as_slice()));
            return <L::Vector<S>>::from_slice(simd, bytemuck::cast_slice(sums.as_slice()));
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
    pub(super) fn scan_32(self, mut v: i16x32<S>) -> i16x32<S> {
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

/// The shuffle that gives each pair of blocks of `len` 16-bit lanes the last lane of its first.
const fn last_of_first_block(len: usize) -> [u8; 64] {
    let (mut bytes, mut at) = ([0; 64], 0);
    while at < 64 {
        bytes[at] = (at / (4 * len) * 4 * len + 2 * (len - 1) + at % 2) as u8;
        at += 1;
    }
    bytes
}
