//! Slices across one axis of the flat array of a tile.

use super::shape::Along;
use crate::simd::dispatch::vectorized;
use crate::simd::elementwise::add_arrays;
use crate::simd::lane::Lane;
use std::ops::Range;

/// Calls `visit(offset in the range, offset in the slice, length)` for each run of slice `index`
/// that lies in a flat range.
#[inline(always)]
pub(crate) fn for_each_run(
    along: Along,
    index: usize,
    range: &Range<usize>,
    mut visit: impl FnMut(usize, usize, usize),
) {
    let (period, inner, Range { start: first, end }) = (along.period(), along.inner, range.clone());
    let mut outer = first / period;
    let mut start = outer * period + index * inner;
    if inner == 1 {
        if start < first {
            (start, outer) = (start + period, outer + 1);
        }
        while start < end {
            visit(start - first, outer, 1);
            (start, outer) = (start + period, outer + 1);
        }
    }
    while start < end {
        let (from, to) = (start.max(first), end.min(start + inner));
        if from < to {
            visit(from - first, outer * inner + from - start, to - from);
        }
        (start, outer) = (start + period, outer + 1);
    }
}

/// Copies slice `index` out of an array.
pub(crate) fn copy_slice<T: Copy>(values: &[T], along: Along, index: usize, slice: &mut [T]) {
    let periods = values.chunks_exact(along.period());
    if along.inner == 1 {
        return slice.iter_mut().zip(periods).for_each(|(out, row)| *out = row[index]);
    }
    for (out, period) in slice.chunks_exact_mut(along.inner).zip(periods) {
        out.copy_from_slice(&period[index * along.inner..][..along.inner]);
    }
}

/// Writes the part of slice `index` that lies in a flat range.
pub(crate) fn paste_slice<T: Copy>(
    slice: &[T],
    along: Along,
    index: usize,
    range: &Range<usize>,
    out: &mut [T],
) {
    for_each_run(
        along,
        index,
        range,
        #[inline(always)]
        |at, from, len| out[at..][..len].copy_from_slice(&slice[from..][..len]),
    );
}

/// Marks the part of slice `index` that lies in a flat range. An empty mask stays so if none does.
pub(crate) fn mark_slice(along: Along, index: usize, range: &Range<usize>, mask: &mut Vec<u8>) {
    for_each_run(
        along,
        index,
        range,
        #[inline(always)]
        |at, _, len| {
            if mask.is_empty() {
                mask.resize(range.len(), 0);
            }
            mask[at..][..len].fill(1);
        },
    );
}

/// Slice `index` of the integers, as the sum of their backward differences up to it.
pub(crate) fn slice_of_slopes<L: Lane>(slopes: &[L], along: Along, index: usize, slice: &mut [L]) {
    let periods = slice.chunks_exact_mut(along.inner).zip(slopes.chunks_exact(along.period()));
    vectorized!(|simd| for (sums, slopes) in periods {
        if let [point] = sums {
            *point = slopes[..=index].iter().fold(L::default(), |sum, slope| sum.plus(*slope));
        } else {
            sums.fill(L::default());
            for slopes in slopes.chunks_exact(along.inner).take(index + 1) {
                add_arrays(simd, sums, slopes);
            }
        }
    });
}
