//! The least and the greatest of some floats.

use crate::simd::dispatch::vectorized;
use crate::simd::float::Float;
use fearless_simd::prelude::*;

/// The least and greatest of the values that are not NaN; `min > max` where there are none.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Extremes {
    pub min: f64,
    pub max: f64,
    pub any_nan: bool,
}

pub(crate) fn extremes<T: Float>(values: &[T]) -> Extremes {
    vectorized!(|simd| extremes_in::<_, T, T::Vector<_>>(simd, values))
}

#[inline(always)]
fn extremes_in<S: Simd, T: Float, V: SimdFloat<S, Element = T>>(simd: S, values: &[T]) -> Extremes {
    /// Independent chains, to hide the latency of a comparison.
    const CHAINS: usize = 4;
    let mut low = [V::splat(simd, T::narrow(f64::INFINITY)); CHAINS];
    let mut high = [V::splat(simd, T::narrow(f64::NEG_INFINITY)); CHAINS];
    let mut nan = low[0].is_nan();
    let mut chunks = values.chunks_exact(CHAINS * V::LEN);
    for chunk in &mut chunks {
        for chain in 0..CHAINS {
            let v = V::from_slice(simd, &chunk[chain * V::LEN..][..V::LEN]);
            low[chain] = v.simd_lt(low[chain]).select(v, low[chain]);
            high[chain] = v.simd_gt(high[chain]).select(v, high[chain]);
            nan |= v.is_nan();
        }
    }
    let mut found =
        Extremes { min: f64::INFINITY, max: f64::NEG_INFINITY, any_nan: nan.any_true() };
    for chain in 0..CHAINS {
        found.min = found.min.min(low[chain].reduce_min().widen());
        found.max = found.max.max(high[chain].reduce_max().widen());
    }
    for value in chunks.remainder() {
        found.min = found.min.min(value.widen());
        found.max = found.max.max(value.widen());
        found.any_nan |= value.is_missing();
    }
    found
}
