//! Differences along an axis over a flat range of a tile, and slices across an axis.

use super::lane::{Element, Lane};
use super::shape::Along;
use super::{update_each, vectorized};
use std::ops::Range;

/// A difference over three neighbouring points.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Difference {
    /// next − previous
    Central,
    /// (next − here) − (here − previous)
    Second,
}

/// Calls `visit(offset in the range, offset in the slice, length)` for each run of slice `index`
/// that lies in a flat range.
#[inline(always)]
pub(super) fn for_each_run(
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
                super::lorenzo::add(simd, sums, slopes);
            }
        }
    });
}

fn map_three<E: Copy>(a: &[E], b: &[E], c: &[E], out: &mut [E], rule: impl Fn(E, E, E) -> E) {
    vectorized!(|_| {
        let operands = a.iter().zip(b).zip(c);
        for (out, ((a, b), c)) in out.iter_mut().zip(operands) {
            *out = rule(*a, *b, *c);
        }
    });
}

/// A difference of three arrays: the previous points, these, and the next.
pub(crate) fn across<E: Element>(difference: Difference, [a, b, c]: [&[E]; 3], out: &mut [E]) {
    match difference {
        Difference::Central => map_three(a, b, c, out, |a, _, c| c.minus(a)),
        Difference::Second => map_three(a, b, c, out, |a, b, c| c.minus(b).minus(b.minus(a))),
    }
}

/// Lends `work` the previous points, these, the next, and their part of `out`. Where the
/// previous or the next lies outside the tile, `out` gets anything.
fn with_neighbours<E>(
    values: &[E],
    inner: usize,
    range: &Range<usize>,
    out: &mut [E],
    work: impl FnOnce([&[E]; 3], &mut [E]),
) {
    let (from, to) = (range.start.max(inner), range.end.min(values.len() - inner));
    if from < to {
        let operands = [from - inner, from, from + inner].map(|at| &values[at..][..to - from]);
        work(operands, &mut out[from - range.start..][..to - from]);
    }
}

/// A difference of values, right but for the first and last slice.
pub(crate) fn of_values<E: Element>(
    difference: Difference,
    values: &[E],
    along: Along,
    range: &Range<usize>,
    out: &mut [E],
) {
    with_neighbours(values, along.inner, range, out, |operands, out| {
        across(difference, operands, out)
    });
}

/// The same from backward differences g along that axis: g₊₁ + g and g₊₁ − g.
pub(crate) fn of_slopes<E: Element>(
    difference: Difference,
    slopes: &[E],
    along: Along,
    range: &Range<usize>,
    out: &mut [E],
) {
    with_neighbours(slopes, along.inner, range, out, |[a, b, c], out| match difference {
        Difference::Central => map_three(a, b, c, out, |_, b, c| c.plus(b)),
        Difference::Second => map_three(a, b, c, out, |_, b, c| c.minus(b)),
    });
}

/// The same for a mask: marks the points that have a marked neighbour.
pub(crate) fn dilate(mask: &[u8], along: Along, range: &Range<usize>, out: &mut [u8]) {
    with_neighbours(mask, along.inner, range, out, |[a, b, c], out| {
        map_three(a, b, c, out, |a, _, c| a | c)
    });
}

/// Makes NaN the values that a mask marks.
#[inline(always)]
pub(crate) fn blank<T: crate::Float>(values: &mut [T], mask: &[u8]) {
    let nan = T::narrow(f64::NAN);
    for (value, &flag) in values.iter_mut().zip(mask) {
        *value = if flag == 0 { *value } else { nan };
    }
}

/// Marks in `mask` what `other` marks.
pub(crate) fn union(mask: &mut [u8], other: &[u8]) {
    update_each(mask, other, |flag, other| *flag |= other);
}
