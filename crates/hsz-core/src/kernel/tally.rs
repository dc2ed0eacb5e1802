//! Sums, sums of squares and extremes of flat arrays.

use super::lane::{Element, Lane};
use crate::Needs;
use fearless_simd::prelude::*;
use fearless_simd::{f64x8, i16x32, i32x16};

/// Exact statistics of integers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Tally {
    pub count: u64,
    pub sum: i128,
    pub squares: i128,
    pub min: i64,
    pub max: i64,
}

impl Default for Tally {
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

/// The number of points that a mask of zeros and ones marks.
#[inline(always)]
pub(crate) fn marked(mask: &[u8]) -> u64 {
    let mut total = 0;
    for run in mask.chunks(1 << 15) {
        let mut count = 0u16;
        for &flag in run {
            count = count.wrapping_add(flag.into());
        }
        total += u64::from(count);
    }
    total
}

impl Tally {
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

/// Statistics of floats, NaN left out.
///
/// Squares are taken about the first value, which keeps their digits under a large mean. Sums
/// run in a fixed number of lanes, so that every instruction set rounds alike.
#[derive(Clone, Copy, Debug)]
pub(crate) struct FloatTally {
    pub count: u64,
    pub sum: f64,
    pub origin: f64,
    /// Σ (value − origin), and the same of the squares.
    pub shifted: f64,
    pub squares: f64,
    pub min: f64,
    pub max: f64,
}

impl Default for FloatTally {
    fn default() -> Self {
        let (min, max) = (f64::INFINITY, f64::NEG_INFINITY);
        Self { count: 0, sum: 0.0, origin: 0.0, shifted: 0.0, squares: 0.0, min, max }
    }
}

const LANES: usize = 8;
/// Independent sums, to hide the latency of an addition.
const CHAINS: usize = 4;

#[inline(always)]
fn total<S: Simd>([a, b, c, d]: [f64x8<S>; CHAINS]) -> f64 {
    let v = ((a + b) + (c + d)).to_array();
    ((v[0] + v[4]) + (v[2] + v[6])) + ((v[1] + v[5]) + (v[3] + v[7]))
}

impl FloatTally {
    #[inline(always)]
    pub(crate) fn add<S: Simd>(&mut self, simd: S, values: &[f64], needs: Needs) {
        if self.count == 0 && needs.variance {
            self.origin = values.iter().copied().find(|value| !value.is_nan()).unwrap_or(0.0);
        }
        let (rounds, tail) = values.as_chunks::<{ CHAINS * LANES }>();
        if !rounds.is_empty() {
            match (needs.variance, needs.extremes) {
                (false, false) => self.add_vectors::<S, false, false>(simd, rounds),
                (false, true) => self.add_vectors::<S, false, true>(simd, rounds),
                (true, false) => self.add_vectors::<S, true, false>(simd, rounds),
                (true, true) => self.add_vectors::<S, true, true>(simd, rounds),
            }
        }
        for &value in tail.iter().filter(|value| !value.is_nan()) {
            let shifted = value - self.origin;
            self.count += 1;
            self.sum += value;
            self.shifted += shifted;
            self.squares += shifted * shifted;
            (self.min, self.max) = (self.min.min(value), self.max.max(value));
        }
    }

    #[inline(always)]
    fn add_vectors<S: Simd, const VARIANCE: bool, const EXTREMES: bool>(
        &mut self,
        simd: S,
        rounds: &[[f64; CHAINS * LANES]],
    ) {
        let [zero, one, origin] =
            [f64x8::splat(simd, 0.0), f64x8::splat(simd, 1.0), f64x8::splat(simd, self.origin)];
        let [mut count, mut sum, mut shifted, mut squares] = [[zero; CHAINS]; 4];
        let (mut min, mut max) = ([zero + self.min; CHAINS], [zero + self.max; CHAINS]);
        for round in rounds {
            for chain in 0..CHAINS {
                let v = f64x8::from_slice(simd, &round[chain * LANES..][..LANES]);
                let absent = v.is_nan();
                count[chain] += absent.select(zero, one);
                sum[chain] += absent.select(zero, v);
                if VARIANCE {
                    let distance = absent.select(zero, v - origin);
                    shifted[chain] += distance;
                    squares[chain] += distance * distance;
                }
                if EXTREMES {
                    min[chain] = v.simd_lt(min[chain]).select(v, min[chain]);
                    max[chain] = v.simd_gt(max[chain]).select(v, max[chain]);
                }
            }
        }
        self.count += total(count) as u64;
        self.sum += total(sum);
        if VARIANCE {
            self.shifted += total(shifted);
            self.squares += total(squares);
        }
        if EXTREMES {
            self.min = min[0].min(min[1]).min(min[2].min(min[3])).reduce_min();
            self.max = max[0].max(max[1]).max(max[2].max(max[3])).reduce_max();
        }
    }
}
