//! Loops that treat every element of an array alike.

use super::dispatch::vectorized;
use super::float::Float;
use super::lane::Lane;
use fearless_simd::f64x8;
use fearless_simd::prelude::*;
use std::ops::Range;

/// Calls `update(slot, input)` along two arrays, in vectors.
pub(crate) fn update_each<T, U: Copy>(
    slots: &mut [T],
    inputs: &[U],
    update: impl Fn(&mut T, U) + Copy,
) {
    vectorized!(|_| {
        // The loop cannot change a copy of its own, so what that holds stays in registers.
        let own = update;
        for (slot, &input) in slots.iter_mut().zip(inputs) {
            own(slot, input);
        }
    });
}

/// Replaces each element by `map` of it, in vectors.
pub(crate) fn map_each<T: Copy>(values: &mut [T], map: impl Fn(T) -> T + Copy) {
    vectorized!(|_| {
        let own = map;
        for value in values {
            *value = own(*value);
        }
    });
}

/// Adds an array of the same length. The vectors are spelt out, because the compiler's own check
/// for overlap fails on neighbouring planes.
#[inline(always)]
pub(crate) fn add_arrays<S: Simd, L: Lane>(simd: S, sums: &mut [L], values: &[L]) {
    let lanes = <L::Vector<S>>::LEN;
    let (mut sums, mut values) = (sums.chunks_exact_mut(lanes), values.chunks_exact(lanes));
    for (sum, value) in sums.by_ref().zip(values.by_ref()) {
        (<L::Vector<S>>::from_slice(simd, sum) + <L::Vector<S>>::from_slice(simd, value))
            .store_slice(sum);
    }
    for (sum, value) in sums.into_remainder().iter_mut().zip(values.remainder()) {
        *sum = sum.plus(*value);
    }
}

/// Makes NaN the values that a mask marks.
#[inline(always)]
pub(crate) fn blank<T: Float>(values: &mut [T], mask: &[u8]) {
    let nan = T::narrow(f64::NAN);
    for (value, &flag) in values.iter_mut().zip(mask) {
        *value = if flag == 0 { *value } else { nan };
    }
}

/// Marks in `mask` what `other` marks.
pub(crate) fn union(mask: &mut [u8], other: &[u8]) {
    update_each(mask, other, |flag, other| *flag |= other);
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

/// Calls `visit` with short ranges of some values, which together hold every NaN among them. NaNs
/// are rare, and one sum finds a round free of them far sooner than a test of each value would.
#[inline(always)]
pub(crate) fn around_nans<S: Simd>(simd: S, values: &[f64], mut visit: impl FnMut(Range<usize>)) {
    const ROUND: usize = 32;
    let (rounds, tail) = values.as_chunks::<ROUND>();
    for (start, round) in (0..).step_by(ROUND).zip(rounds) {
        let vectors = round.as_chunks().0;
        let sum = (f64x8::load_array_ref(simd, &vectors[0])
            + f64x8::load_array_ref(simd, &vectors[1]))
            + (f64x8::load_array_ref(simd, &vectors[2]) + f64x8::load_array_ref(simd, &vectors[3]));
        let (low, high) = sum.split();
        if (low + high).is_nan().any_true() {
            visit(start..start + ROUND);
        }
    }
    if tail.iter().any(|value| value.is_nan()) {
        visit(values.len() - tail.len()..values.len());
    }
}
