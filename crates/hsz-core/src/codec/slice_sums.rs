//! The weighted sum of the slices of a tile along one axis, from 16 bits into 32.

use crate::grid::shape::{Along, Shape};
use crate::simd::buffer::{Buffer, MAX_LANES};
use crate::simd::dispatch::vectorized;
use fearless_simd::prelude::*;
use fearless_simd::{i16x32, i32x16};

/// The slices that are read side by side. They often share the sets of the first-level cache, which
/// has few ways.
const SLICES_AT_ONCE: usize = 4;

/// Sums as many leading slices as there are weights. `values` and `out` are padded, and the sums
/// wrap. `spare` is scratch.
pub(super) fn sum_slices(
    values: &[i16],
    shape: &Shape,
    axis: usize,
    weights: &[i16],
    out: &mut [i32],
    spare: &mut Buffer,
) {
    let along = shape.along(axis);
    let periods = shape.len() / along.period();
    if along.inner == 1 {
        let padded = spare.get_mut(weights.len().next_multiple_of(MAX_LANES));
        padded.fill(0);
        padded[..weights.len()].copy_from_slice(weights);
        return vectorized!(|simd| along_rows(
            simd,
            values,
            along.len,
            padded,
            &mut out[..periods]
        ));
    }
    vectorized!(|simd| for period in 0..periods {
        // The sums may spill into those of the next period, which then overwrites them.
        let out = &mut out[period * along.inner..][..along.inner.next_multiple_of(MAX_LANES)];
        across_rows(simd, &values[period * along.period()..], along, weights, out);
    });
}

/// Writes a dot product for each row. The weights fill whole vectors.
#[inline(always)]
fn along_rows<S: Simd>(simd: S, values: &[i16], row_len: usize, weights: &[i16], out: &mut [i32]) {
    for (row, out) in out.iter_mut().enumerate() {
        let row = values[row * row_len..][..weights.len()].as_chunks().0;
        let mut sums = i32x16::splat(simd, 0);
        for (values, weights) in row.iter().zip(weights.as_chunks().0) {
            sums += i16x32::load_array_ref(simd, values)
                .pairwise_dot_product(i16x32::load_array_ref(simd, weights));
        }
        *out = sums.reduce_sum();
    }
}

/// A dot product of pairs, with one weight of the pair zero, widens and multiplies at once. So each
/// vector of sums holds the even points and then the odd ones, until the last step mends the order.
#[inline(always)]
fn across_rows<S: Simd>(simd: S, values: &[i16], along: Along, weights: &[i16], out: &mut [i32]) {
    const HALF: usize = MAX_LANES / 2;
    out.fill(0);
    let (len, out) = (out.len(), out.as_chunks_mut::<HALF>().0.as_chunks_mut::<2>().0);
    let evens = i16x32::from_fn(simd, |lane| lane as i16 % 2 - 1);
    let first_used = weights.iter().take_while(|&&weight| weight == 0).count();
    for first in (first_used..weights.len()).step_by(SLICES_AT_ONCE) {
        let mut slices: [&[[i16; MAX_LANES]]; SLICES_AT_ONCE] = [&[]; _];
        let mut factors = [[evens; 2]; SLICES_AT_ONCE];
        for (at, (slice, factors)) in (first..).zip(slices.iter_mut().zip(&mut factors)) {
            // Past the last weight, the last slice is read again with a weight of zero.
            let start = at.min(weights.len() - 1) * along.inner;
            let weight = i16x32::splat(simd, weights.get(at).copied().unwrap_or(0));
            *slice = &values[start..][..len].as_chunks().0[..out.len()];
            *factors = [weight & evens, weight & !evens];
        }
        for (at, [even, odd]) in out.iter_mut().enumerate() {
            let mut sums = [i32x16::load_array_ref(simd, even), i32x16::load_array_ref(simd, odd)];
            for (slice, factors) in slices.iter().zip(&factors) {
                let values = i16x32::load_array_ref(simd, &slice[at]);
                sums[0] += values.pairwise_dot_product(factors[0]);
                sums[1] += values.pairwise_dot_product(factors[1]);
            }
            (*even, *odd) = (sums[0].to_array(), sums[1].to_array());
        }
    }
    for [even, odd] in out {
        let (low, high) =
            i32x16::load_array_ref(simd, even).interleave(i32x16::load_array_ref(simd, odd));
        (*even, *odd) = (low.to_array(), high.to_array());
    }
}
