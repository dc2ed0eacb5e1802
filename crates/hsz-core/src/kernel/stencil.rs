//! Differences inside a tile, and the slices at its borders.
//!
//! Each function works on a flat range of the tile. The two outermost slices along the axis get
//! zero here: their neighbours lie in other tiles, and their part is added from faces.

use super::lane::{Element, Lane};
use super::shape::Along;
use std::ops::Range;

/// A difference over three neighbouring points.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Difference {
    /// next − previous
    Central,
    /// (next − here) − (here − previous)
    Second,
}

/// Calls `visit(offset in the range, offset in the face, length)` for each run of slice `index`
/// that lies in a flat range.
#[inline(always)]
pub(crate) fn for_each_run_of_slice(
    along: Along,
    index: usize,
    range: &Range<usize>,
    mut visit: impl FnMut(usize, usize, usize),
) {
    let (period, inner) = (along.period(), along.inner);
    let mut outer = range.start / period;
    let mut start = outer * period + index * inner;
    if inner == 1 {
        if start < range.start {
            (start, outer) = (start + period, outer + 1);
        }
        while start < range.end {
            visit(start - range.start, outer, 1);
            (start, outer) = (start + period, outer + 1);
        }
    }
    while start < range.end {
        let (from, to) = (start.max(range.start), range.end.min(start + inner));
        if from < to {
            visit(from - range.start, outer * inner + from - start, to - from);
        }
        (start, outer) = (start + period, outer + 1);
    }
}

/// Writes `rule(previous, here, next)` at the inner points of a range, and zero at the others.
#[inline(always)]
fn inside<E: Copy + Default>(
    values: &[E],
    along: Along,
    range: &Range<usize>,
    out: &mut [E],
    rule: impl Fn(E, E, E) -> E,
) {
    let inner = along.inner;
    let (from, to) = (range.start.max(inner), range.end.min(values.len() - inner));
    if from < to {
        let len = to - from;
        let [previous, here, next] =
            [from - inner, from, from + inner].map(|at| &values[at..][..len]);
        let out = &mut out[from - range.start..][..len];
        for at in 0..len {
            out[at] = rule(previous[at], here[at], next[at]);
        }
    }
    for index in [0, along.len - 1] {
        for_each_run_of_slice(
            along,
            index,
            range,
            #[inline(always)]
            |at, _, len| out[at..][..len].fill(E::default()),
        );
    }
}

/// A difference of values.
#[inline(always)]
pub(crate) fn of_values<E: Element>(
    difference: Difference,
    values: &[E],
    along: Along,
    range: &Range<usize>,
    out: &mut [E],
) {
    match difference {
        Difference::Central => inside(values, along, range, out, |a, _, c| c.minus(a)),
        Difference::Second => {
            inside(values, along, range, out, |a, b, c| c.minus(b).minus(b.minus(a)))
        }
    }
}

/// The same from backward differences g along that axis: g₊₁ + g and g₊₁ − g.
#[inline(always)]
pub(crate) fn of_slopes<E: Element>(
    difference: Difference,
    slopes: &[E],
    along: Along,
    range: &Range<usize>,
    out: &mut [E],
) {
    match difference {
        Difference::Central => inside(slopes, along, range, out, |_, b, c| c.plus(b)),
        Difference::Second => inside(slopes, along, range, out, |_, b, c| c.minus(b)),
    }
}

/// Marks the inner points that are marked, or have a marked neighbour.
#[inline(always)]
pub(crate) fn dilate(mask: &[u8], along: Along, range: &Range<usize>, out: &mut [u8]) {
    inside(mask, along, range, out, |a, b, c| a | b | c);
}

/// Writes `value(element)` for slice `index` of an array.
#[inline(always)]
pub(crate) fn slice_into<E: Copy, T>(
    values: &[E],
    along: Along,
    index: usize,
    face: &mut [T],
    write: impl Fn(&mut T, E),
) {
    for_each_run_of_slice(
        along,
        index,
        &(0..values.len()),
        #[inline(always)]
        |at, to, len| {
            for (out, &value) in face[to..][..len].iter_mut().zip(&values[at..][..len]) {
                write(out, value);
            }
        },
    );
}

/// Slice `index` of the integers, as the sum of their backward differences up to it.
#[inline(always)]
pub(crate) fn slice_of_slopes<L: Lane>(slopes: &[L], along: Along, index: usize, face: &mut [L]) {
    for (face, slopes) in
        face.chunks_exact_mut(along.inner).zip(slopes.chunks_exact(along.period()))
    {
        if let [point] = face {
            let mut sum = L::default();
            for slope in &slopes[..=index] {
                sum = sum.plus(*slope);
            }
            *point = sum;
        } else {
            face.fill(L::default());
            for slice in slopes.chunks_exact(along.inner).take(index + 1) {
                super::lorenzo::add(face, slice);
            }
        }
    }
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
#[inline(always)]
pub(crate) fn union(mask: &mut [u8], other: &[u8]) {
    for (flag, other) in mask.iter_mut().zip(other) {
        *flag |= other;
    }
}
