//! Exact sums, sums of squares and extremes of integers.

use super::needs::Needs;
use crate::simd::elementwise::marked;
use crate::simd::lane::{Element, Lane};
use fearless_simd::prelude::*;
use fearless_simd::{i16x32, i32x16, mask16x32, u8x32};
use std::convert::identity;

/// Exact statistics of integers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct IntegerAccumulator {
    pub count: u64,
    pub sum: i128,
    pub squares: i128,
    pub min: i64,
    pub max: i64,
}

impl Default for IntegerAccumulator {
    fn default() -> Self {
        Self { count: 0, sum: 0, squares: 0, min: i64::MAX, max: i64::MIN }
    }
}

#[inline(always)]
pub(crate) fn sum<L: Lane>(values: &[L]) -> L::Wide {
    let mut sum = L::Wide::default();
    for value in values {
        sum = sum.plus(value.into_wide());
    }
    sum
}

/// Whether integers are added as they are, or as their magnitudes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Signs {
    Kept,
    Dropped,
}

impl IntegerAccumulator {
    /// Adds every value. Their magnitudes are under a quarter of the lane's.
    #[inline(always)]
    pub(crate) fn add<S: Simd, L: Lane>(&mut self, simd: S, values: &[L], needs: Needs) {
        self.count += values.len() as u64;
        // Where groups change from point to point, setting up the loops would be most of the work.
        if let (&[value], ..=32) = (values, L::BITS) {
            let value = value.to_i64();
            self.sum += i128::from(value);
            self.squares += i128::from(value * value);
            (self.min, self.max) = (self.min.min(value), self.max.max(value));
            return;
        }
        if needs.sum || needs.variance {
            self.add_powers(simd, values, needs.variance);
        }
        if needs.extremes && !values.is_empty() {
            let (mut min, mut max) = (values[0], values[0]);
            for &value in values {
                (min, max) = (min.min(value), max.max(value));
            }
            (self.min, self.max) = (self.min.min(min.to_i64()), self.max.max(max.to_i64()));
        }
    }

    /// Adds the values, none negative, that `skip` does not mark.
    #[inline(always)]
    pub(crate) fn add_except<S: Simd, L: Lane>(
        &mut self,
        simd: S,
        values: &[L],
        skip: &[u8],
        needs: Needs,
    ) {
        const RUN: usize = 1024;
        self.count += values.len() as u64 - marked(skip);
        if needs.sum || needs.variance {
            let mut kept = [L::default(); RUN];
            for (values, skip) in values.chunks(RUN).zip(skip.chunks(RUN)) {
                for ((kept, &value), &skip) in kept.iter_mut().zip(values).zip(skip) {
                    *kept = if skip == 0 { value } else { L::default() };
                }
                self.add_powers(simd, &kept[..values.len()], needs.variance);
            }
        }
        if needs.extremes {
            let (top, bottom) = (L::wrap(i64::MAX >> (64 - L::BITS)), L::wrap(-1));
            let (mut min, mut max) = (top, bottom);
            for (&value, &skip) in values.iter().zip(skip) {
                min = min.min(if skip == 0 { value } else { top });
                max = max.max(if skip == 0 { value } else { bottom });
            }
            (self.min, self.max) = (self.min.min(min.to_i64()), self.max.max(max.to_i64()));
        }
    }

    /// Adds the first `len` values, which may have any sign, except those that `skip` marks. `len`
    /// is at most 2¹⁵. `values` is padded, and `skip` is padded too or empty.
    #[inline(always)]
    pub(crate) fn add_signed<S: Simd>(
        &mut self,
        simd: S,
        values: &[i16],
        skip: &[u8],
        len: usize,
        signs: Signs,
        needs: Needs,
    ) {
        // A plain sum is so cheap that the branches for the other statistics would double its time.
        const SUM: Needs = Needs { sum: true, variance: false, extremes: false };
        match (signs, needs) {
            (Signs::Kept, SUM) => self.add_signed_in(simd, values, skip, len, Signs::Kept, SUM),
            _ => self.add_signed_in(simd, values, skip, len, signs, needs),
        }
    }

    #[inline(always)]
    fn add_signed_in<S: Simd>(
        &mut self,
        simd: S,
        values: &[i16],
        skip: &[u8],
        len: usize,
        signs: Signs,
        needs: Needs,
    ) {
        let (zero, one) = (i16x32::splat(simd, 0), i16x32::splat(simd, 1));
        let [mut sums, mut low, mut high] = [i32x16::splat(simd, 0); 3];
        let (top, bottom) = (zero + i16::MAX, zero + i16::MIN);
        let (mut min, mut max, mut count) = (top, bottom, 0);
        let (vectors, skip) = (&values.as_chunks::<32>().0[..len.div_ceil(32)], skip.as_chunks().0);
        // A closure takes an attribute only where it is an argument.
        let mut add = identity(
            #[inline(always)]
            |vector: &[i16; 32], present: u64| {
                count += u64::from(present.count_ones());
                let present = mask16x32::from_bitmask(simd, present);
                let v = present.select(i16x32::load_array_ref(simd, vector), zero);
                let v = if signs == Signs::Dropped { v.abs() } else { v };
                sums += v.pairwise_dot_product(one);
                if needs.variance {
                    let squares = v.pairwise_dot_product(v);
                    (low, high) = (low + (squares & 0xffff), high + (squares >> 16));
                }
                if needs.extremes {
                    (min, max) =
                        (min.min(present.select(v, top)), max.max(present.select(v, bottom)));
                }
            },
        );
        let unmarked = identity(
            #[inline(always)]
            |skip| u8x32::load_array_ref(simd, skip).simd_eq(0).to_bitmask(),
        );
        let (whole, last) = vectors.split_at(len / 32);
        if skip.is_empty() {
            for vector in whole {
                add(vector, u32::MAX.into());
            }
        } else {
            for (vector, skip) in whole.iter().zip(skip) {
                add(vector, unmarked(skip));
            }
        }
        if let [vector] = last {
            add(
                vector,
                skip.get(whole.len()).map_or(u64::MAX, unmarked) & !(u64::MAX << (len % 32)),
            );
        }
        self.count += count;
        self.sum += i128::from(sums.reduce_sum());
        self.squares += i128::from(low.reduce_sum()) + (i128::from(high.reduce_sum()) << 16);
        self.min = self.min.min(min.reduce_min().into());
        self.max = self.max.max(max.reduce_max().into());
    }

    #[inline(always)]
    fn add_powers<S: Simd, L: Lane>(&mut self, simd: S, values: &[L], squares: bool) {
        if !squares || L::BITS > 16 {
            self.sum = self.sum.wrapping_add(sum(values).into());
        }
        match L::BITS {
            _ if !squares => {}
            16 => self.add_short_powers(simd, bytemuck::cast_slice(values)),
            32 => {
                for run in values.chunks(128) {
                    let mut squares = 0u64;
                    for value in run {
                        squares = squares.wrapping_add((value.to_i64() * value.to_i64()) as u64);
                    }
                    self.squares += i128::from(squares);
                }
            }
            _ => {
                for &value in values {
                    let value: i128 = value.into();
                    self.squares = self.squares.wrapping_add(value * value);
                }
            }
        }
    }

    /// A pair of squares is under 2²⁷, so 16 vectors sum in 32 bits. Their two halves then go to
    /// separate sums, which a whole tile cannot fill.
    #[inline(always)]
    fn add_short_powers<S: Simd>(&mut self, simd: S, values: &[i16]) {
        let (vectors, tail) = values.as_chunks::<32>();
        let (zero, one) = (i32x16::splat(simd, 0), i16x32::splat(simd, 1));
        let (mut sums, mut low, mut high) = (zero, zero, zero);
        for run in vectors.chunks(16) {
            let mut squares = zero;
            for vector in run {
                let v = i16x32::load_array_ref(simd, vector);
                sums += v.pairwise_dot_product(one);
                squares += v.pairwise_dot_product(v);
            }
            low += squares & 0xffff;
            high += squares >> 16;
        }
        let (mut sum, mut squares) = (0i64, 0i64);
        if !vectors.is_empty() {
            sum = sums.reduce_sum().into();
            squares = i64::from(low.reduce_sum()) + (i64::from(high.reduce_sum()) << 16);
        }
        let (mut tail_sum, mut tail_squares) = (0i32, 0u32);
        for &value in tail {
            tail_sum = tail_sum.wrapping_add(value.into());
            tail_squares =
                tail_squares.wrapping_add(i32::from(value).wrapping_mul(value.into()) as u32);
        }
        self.sum += i128::from(sum + i64::from(tail_sum));
        self.squares += i128::from(squares + i64::from(tail_squares));
    }
}
