//! Differences along an axis over a flat range of a tile.

use crate::grid::shape::Along;
use crate::simd::dispatch::vectorized;
use crate::simd::lane::Element;
use std::ops::Range;

/// A difference over three neighbouring points.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Difference {
    /// next − previous
    Central,
    /// (next − here) − (here − previous)
    Second,
}

fn map_three<E: Copy>(a: &[E], b: &[E], c: &[E], out: &mut [E], rule: impl Fn(E, E, E) -> E) {
    vectorized!(|_| {
        let inputs = a.iter().zip(b).zip(c);
        for (out, ((a, b), c)) in out.iter_mut().zip(inputs) {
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

/// Lends `work` the previous points, these, the next, and their range of `out`. Where the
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
        let inputs = [from - inner, from, from + inner].map(|at| &values[at..][..to - from]);
        work(inputs, &mut out[from - range.start..][..to - from]);
    }
}

/// Writes a difference of values. It is right everywhere but in the first and the last slice.
pub(crate) fn of_values<E: Element>(
    difference: Difference,
    values: &[E],
    along: Along,
    range: &Range<usize>,
    out: &mut [E],
) {
    with_neighbours(values, along.inner, range, out, |inputs, out| across(difference, inputs, out));
}

/// Writes the same from the slopes g along the axis. The central difference is g₊₁ + g, and the
/// second is g₊₁ − g.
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

/// Marks the points that have a marked neighbour, but for the first and the last slice.
pub(crate) fn dilate(mask: &[u8], along: Along, range: &Range<usize>, out: &mut [u8]) {
    with_neighbours(mask, along.inner, range, out, |[a, b, c], out| {
        map_three(a, b, c, out, |a, _, c| a | c)
    });
}
