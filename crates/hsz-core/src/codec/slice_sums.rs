//! The weighted sum of the slices of a tile along one axis, from 16 bits into 16 or 32.

use crate::grid::shape::{Along, Shape};
use crate::simd::buffer::{Buffer, MAX_LANES};
use crate::simd::dispatch::vectorized;
use crate::simd::lane::Lane;
use bytemuck::cast_slice_mut;
use fearless_simd::prelude::*;
use fearless_simd::{i16x32, i32x16};

/// The slices that are read side by side. They often share the sets of the first-level cache, which
/// has few ways.
const SLICES_AT_ONCE: usize = 4;

/// Sums as many leading slices as there are weights. `values` and `out` are padded, and the sums
/// wrap in their lane, which has 16 or 32 bits. `spare` is scratch.
pub(super) fn sum_slices<L: Lane>(
    values: &[i16],
    shape: &Shape,
    axis: usize,
    weights: &[i16],
    out: &mut [L],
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
        out.fill(L::default());
        let slices = Slices { values: &values[period * along.period()..], along, weights };
        match L::BITS {
            16 => slices.add_short(simd, cast_slice_mut(out)),
            _ => slices.add_widened(simd, cast_slice_mut(out)),
        }
    });
}

/// Writes a dot product for each row. The weights fill whole vectors.
#[inline(always)]
fn along_rows<S: Simd, L: Lane>(
    simd: S,
    values: &[i16],
    row_len: usize,
    weights: &[i16],
    out: &mut [L],
) {
    for (row, out) in out.iter_mut().enumerate() {
        let row = values[row * row_len..][..weights.len()].as_chunks().0;
        let mut sums = i32x16::splat(simd, 0);
        for (values, weights) in row.iter().zip(weights.as_chunks().0) {
            sums += i16x32::load_array_ref(simd, values)
                .pairwise_dot_product(i16x32::load_array_ref(simd, weights));
        }
        *out = L::wrap(sums.reduce_sum().into());
    }
}

/// Slices that each lie side by side in memory.
#[derive(Clone, Copy)]
struct Slices<'a> {
    values: &'a [i16],
    along: Along,
    weights: &'a [i16],
}

/// The vectors of one slice, and its weight in every lane.
type Weighted<'a, S> = (&'a [[i16; MAX_LANES]], i16x32<S>);

impl<'a> Slices<'a> {
    /// Where each set of slices that are read at once begins.
    #[inline(always)]
    fn sets(self) -> impl Iterator<Item = usize> {
        let unused = self.weights.iter().take_while(|&&weight| weight == 0).count();
        (unused..self.weights.len()).step_by(SLICES_AT_ONCE)
    }

    /// So many vectors of each slice of a set. Past the last weight, the last slice comes again with
    /// a weight of zero.
    #[inline(always)]
    fn set<S: Simd>(
        self,
        simd: S,
        first: usize,
        vectors: usize,
    ) -> [Weighted<'a, S>; SLICES_AT_ONCE] {
        let mut set: [Weighted<'a, S>; _] = [(&[], i16x32::splat(simd, 0)); _];
        for (at, (slice, weight)) in (first..).zip(&mut set) {
            let start = at.min(self.weights.len() - 1) * self.along.inner;
            *slice = &self.values[start..].as_chunks().0[..vectors];
            *weight = i16x32::splat(simd, self.weights.get(at).copied().unwrap_or(0));
        }
        set
    }

    #[inline(always)]
    fn add_short<S: Simd>(self, simd: S, out: &mut [i16]) {
        let out = out.as_chunks_mut().0;
        for first in self.sets() {
            let set = self.set(simd, first, out.len());
            for (at, out) in out.iter_mut().enumerate() {
                let mut sums = i16x32::load_array_ref(simd, out);
                for (slice, weight) in &set {
                    sums += i16x32::load_array_ref(simd, &slice[at]) * *weight;
                }
                *out = sums.to_array();
            }
        }
    }

    /// A dot product of pairs, with one weight of the pair zero, widens and multiplies at once. So
    /// the sums of the even points come before those of the odd ones, until the last step.
    #[inline(always)]
    fn add_widened<S: Simd>(self, simd: S, out: &mut [i32]) {
        const HALF: usize = MAX_LANES / 2;
        let out = out.as_chunks_mut::<HALF>().0.as_chunks_mut::<2>().0;
        let evens = i16x32::from_fn(simd, |lane| lane as i16 % 2 - 1);
        for first in self.sets() {
            let set = self.set(simd, first, out.len());
            for (at, [even, odd]) in out.iter_mut().enumerate() {
                let mut sums =
                    [i32x16::load_array_ref(simd, even), i32x16::load_array_ref(simd, odd)];
                for (slice, weight) in &set {
                    let values = i16x32::load_array_ref(simd, &slice[at]);
                    sums[0] += values.pairwise_dot_product(*weight & evens);
                    sums[1] += values.pairwise_dot_product(*weight & !evens);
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
}
