//! Sums of differences of integers in one pass, as if a tile had no borders.
//!
//! A point at a border first takes the wrong neighbour, the one beside it in memory. Integers
//! wrap, so that one can be taken out again exactly, and the true one put in.

use crate::grid::shape::{Along, End};
use crate::grid::slices::for_each_run;
use crate::simd::dispatch::vectorized;
use crate::simd::lane::Lane;
use crate::simd::prefetch::prefetch_ahead;
use fearless_simd::prelude::*;
use std::ops::Range;

/// The most second differences that are summed in one pass.
pub(crate) const MOST_AXES: usize = 3;
const RUN: usize = 32;

/// Where the flat neighbours of a point lie. Outside the tile, the point itself stands in.
#[inline(always)]
fn neighbours(at: usize, stride: usize, len: usize) -> [usize; 2] {
    [at.checked_sub(stride).unwrap_or(at), if at + stride < len { at + stride } else { at }]
}

/// The arrays that a pass writes. Each is `None` where that difference is not wanted.
pub(crate) struct Differences<'a, L> {
    pub central: Option<&'a mut [L]>,
    pub second: Option<&'a mut [L]>,
}

impl<L> Differences<'_, L> {
    /// The central and the second differences. One that is not wanted is an empty array, which
    /// spares the loops a branch.
    fn arrays(&mut self) -> [&mut [L]; 2] {
        [&mut self.central, &mut self.second].map(|array| array.as_deref_mut().unwrap_or_default())
    }
}

/// Writes the sums of the central and of the second differences along some axes, whose neighbours
/// lie `strides` apart. A central difference has just one axis.
pub(crate) fn sum_differences<L: Lane>(
    values: &[L],
    strides: &[usize],
    range: &Range<usize>,
    out: &mut Differences<'_, L>,
) {
    let (mut from, wanted) = (range.start, (out.central.is_some(), out.second.is_some()));
    let [central, second] = out.arrays();
    // The range is cut wherever a neighbour enters or leaves the tile, so that each pass reads
    // plain arrays.
    while from < range.end {
        let turns = strides.iter().flat_map(|&stride| [stride, values.len() - stride]);
        let to = turns.filter(|&turn| turn > from).fold(range.end, usize::min);
        let (here, piece) = (&values[from..to], from - range.start..to - range.start);
        let out =
            [&mut *central, &mut *second].map(|out| out.get_mut(piece.clone()).unwrap_or_default());
        let pair = |at: usize| neighbours(from, strides[at], values.len()).map(|at| &values[at..]);
        match (wanted, strides.len()) {
            ((true, false), _) => pass::<L, 1, true, false>(here, [0].map(pair), out),
            ((true, true), _) => pass::<L, 1, true, true>(here, [0].map(pair), out),
            (_, 1) => pass::<L, 1, false, true>(here, [0].map(pair), out),
            (_, 2) => pass::<L, 2, false, true>(here, [0, 1].map(pair), out),
            _ => pass::<L, MOST_AXES, false, true>(here, [0, 1, 2].map(pair), out),
        }
        from = to;
    }
}

fn pass<L: Lane, const AXES: usize, const CENTRAL: bool, const SECOND: bool>(
    here: &[L],
    pairs: [[&[L]; 2]; AXES],
    out: [&mut [L]; 2],
) {
    vectorized!(|simd| pass_in::<_, L, AXES, CENTRAL, SECOND>(simd, here, pairs, out));
}

#[inline(always)]
fn pass_in<S: Simd, L: Lane, const AXES: usize, const CENTRAL: bool, const SECOND: bool>(
    simd: S,
    here: &[L],
    pairs: [[&[L]; 2]; AXES],
    [central, second]: [&mut [L]; 2],
) {
    let (runs, lanes) = (here.as_chunks::<RUN>().0, <L::Vector<S>>::LEN);
    let mut pair_runs = [[runs; 2]; AXES];
    for (pair, [before, after]) in pair_runs.iter_mut().zip(pairs) {
        *pair = [&before.as_chunks().0[..runs.len()], &after.as_chunks().0[..runs.len()]];
    }
    let central_runs =
        &mut central.as_chunks_mut::<RUN>().0[..if CENTRAL { runs.len() } else { 0 }];
    let second_runs = &mut second.as_chunks_mut::<RUN>().0[..if SECOND { runs.len() } else { 0 }];
    for at in 0..runs.len() {
        prefetch_ahead(simd, &pair_runs[AXES - 1][1][at]);
        for first in (0..RUN / lanes).map(|vector| vector * lanes) {
            let here = <L::Vector<S>>::from_slice(simd, &runs[at][first..][..lanes]);
            let mut sum = <L::Vector<S>>::splat(simd, L::default());
            for [before, after] in pair_runs {
                let before = <L::Vector<S>>::from_slice(simd, &before[at][first..][..lanes]);
                let after = <L::Vector<S>>::from_slice(simd, &after[at][first..][..lanes]);
                sum += after + before - here - here;
                if CENTRAL {
                    (after - before).store_slice(&mut central_runs[at][first..][..lanes]);
                }
            }
            if SECOND {
                sum.store_slice(&mut second_runs[at][first..][..lanes]);
            }
        }
    }
    for at in runs.len() * RUN..here.len() {
        let mut sum = L::default();
        for [before, after] in pairs {
            sum = sum.plus(after[at].plus(before[at])).minus(here[at].plus(here[at]));
            if CENTRAL {
                central[at] = after[at].minus(before[at]);
            }
        }
        if SECOND {
            second[at] = sum;
        }
    }
}

/// Gives the slice at one end of an axis its true neighbours, `outside`, in the differences that
/// [`sum_differences`] has written.
pub(crate) fn correct_border<L: Lane>(
    values: &[L],
    outside: &[L],
    along: Along,
    end: End,
    range: &Range<usize>,
    out: &mut Differences<'_, L>,
) {
    let ([central, second], side) = (out.arrays(), end as usize);
    // Only the previous point of a central difference is subtracted.
    let (index, sign) = (end.index(along), L::wrap(2 * side as i64 - 1));
    if along.inner == 1 {
        let row = (range.start + along.len - 1 - index) / along.len;
        let places = (row * along.len + index..range.end).step_by(along.len);
        for (at, right) in places.zip(&outside[row..]) {
            let wrong = values.get((at + 2 * side).wrapping_sub(1)).unwrap_or(&values[at]);
            let error = right.minus(*wrong);
            if let Some(out) = central.get_mut(at - range.start) {
                *out = out.plus(error.times(sign));
            }
            if let Some(out) = second.get_mut(at - range.start) {
                *out = out.plus(error);
            }
        }
        return;
    }
    vectorized!(|_| for_each_run(
        along,
        index,
        range,
        #[inline(always)]
        |at, from, len| {
            let wrong = neighbours(range.start + at, along.inner, values.len())[side];
            for (out, sign) in [(&mut *central, sign), (&mut *second, L::wrap(1))] {
                let pairs = outside[from..][..len].iter().zip(&values[wrong..][..len]);
                for (out, (right, wrong)) in
                    out.get_mut(at..).unwrap_or_default().iter_mut().zip(pairs)
                {
                    *out = out.plus(right.minus(*wrong).times(sign));
                }
            }
        },
    ));
}
