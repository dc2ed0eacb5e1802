//! Sums over a centred window along one axis, at a cost that does not grow with the window.
//!
//! The axis is cut into segments at fixed positions. A window is then the tail of one segment, some
//! whole segments, and the head of another:
//!
//! ```text
//! | . . . . . . | . . . . . . | . . . . . . | . . . . . . |
//!         [ tail|    whole    |    whole    |head ]
//! ```
//!
//! Tails and heads are running sums within their segments, as in van Herk's algorithm. Nothing is
//! ever subtracted. So a NULL, an infinity or a huge value touches only the windows that hold it,
//! and a sum does not depend on where a tile or a query begins.

use crate::simd::dispatch::vectorized;
use std::ops::Range;

/// The bounds of the length of a segment, unless the window is shorter. Each result adds up its
/// whole segments, which favours long ones, but a tile reads up to two beyond its windows' ends.
const SEGMENT_LENS: Range<u64> = 32..256;

/// A window along one axis.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Rolling {
    pub axis: usize,
    /// The number of its points, which is odd.
    pub len: u64,
    segment_len: u64,
}

/// Some positions along the window's axis, with the values of a box there.
#[derive(Clone, Copy)]
pub(crate) struct Slices<'a> {
    pub first: i64,
    pub count: usize,
    /// The number of values that follow each other in memory at one position.
    pub inner: usize,
    pub values: &'a [f64],
}

impl Rolling {
    pub(crate) fn new(axis: usize, len: u64, tile_side: u64) -> Self {
        let segment_len = tile_side.clamp(SEGMENT_LENS.start, SEGMENT_LENS.end).min(len);
        Self { axis, len, segment_len }
    }

    pub(crate) fn radius(self) -> u64 {
        self.len / 2
    }

    /// The most points on either side of its results that it reads in one box.
    pub(crate) fn margin(self) -> u64 {
        self.radius().min(SEGMENT_LENS.end + self.segment_len)
    }

    pub(crate) fn has_whole_segments(self) -> bool {
        self.len > self.segment_len
    }

    fn segment_at(self, position: i64) -> i64 {
        position.div_euclid(self.segment_len as i64)
    }

    pub(crate) fn segment(self, number: i64) -> Range<i64> {
        number * self.segment_len as i64..(number + 1) * self.segment_len as i64
    }

    /// The positions in the window of the result at a position.
    fn window(self, position: i64) -> Range<i64> {
        position - self.radius() as i64..position + self.radius() as i64 + 1
    }

    /// The positions that the tails of some results hold.
    pub(crate) fn tails(self, results: &Range<i64>) -> Range<i64> {
        let last = self.segment_at(self.window(results.end - 1).start);
        self.window(results.start).start..self.segment(last).end
    }

    /// The positions that their heads hold.
    pub(crate) fn heads(self, results: &Range<i64>) -> Range<i64> {
        let first = self.segment_at(self.window(results.start).end);
        self.segment(first).start..self.window(results.end - 1).end
    }

    /// The numbers of the segments that any of their windows holds whole, between tail and head.
    pub(crate) fn wholes(self, results: &Range<i64>) -> Range<i64> {
        let (first, last) = (self.window(results.start), self.window(results.end - 1));
        let end = if self.has_whole_segments() { self.segment_at(last.end) } else { i64::MIN };
        self.segment_at(first.start) + 1..end
    }

    /// Writes the tail of each result. `from` holds [`tails`](Self::tails).
    pub(crate) fn write_tails(self, from: Slices<'_>, results: &Range<i64>, out: &mut [f64]) {
        let tails = self.tails(results);
        let additions = tails.clone().rev().map(|position| Addition {
            from: (position - from.first) as usize,
            restarts: self.segment_at(position) != self.segment_at(position + 1),
            to: Some(position + self.radius() as i64)
                .filter(|result| results.contains(result))
                .map(|result| (result - results.start) as usize),
        });
        run(&additions.collect::<Vec<_>>(), from, results, out, |_, sum| sum);
    }

    /// Adds the head of each result. `from` holds [`heads`](Self::heads).
    pub(crate) fn add_heads(self, from: Slices<'_>, results: &Range<i64>, out: &mut [f64]) {
        let additions = self.heads(results).map(|position| Addition {
            from: (position - from.first) as usize,
            restarts: self.segment_at(position) != self.segment_at(position - 1),
            // A window that ends with a segment has that segment as its tail, or as a whole one.
            to: Some(position - self.radius() as i64)
                .filter(|_| self.segment_at(position) == self.segment_at(position + 1))
                .filter(|result| results.contains(result))
                .map(|result| (result - results.start) as usize),
        });
        run(&additions.collect::<Vec<_>>(), from, results, out, |tail, sum| tail + sum);
    }

    /// Adds the whole segments of each result. `totals` has the sum of each of
    /// [`wholes`](Self::wholes), in a box that is one position thick.
    pub(crate) fn add_wholes(
        self,
        totals: &[&[f64]],
        results: &Range<i64>,
        inner: usize,
        out: &mut [f64],
    ) {
        let Some(slice_len) = totals.first().map(|own| own.len()) else { return };
        let (first, count) = (self.wholes(results).start, (results.end - results.start) as usize);
        let (mut sums, mut summed) = (vec![0.0; slice_len], 0..0);
        vectorized!(|_| for (at, result) in results.clone().enumerate() {
            // Neighbouring results mostly hold the same segments.
            let own = self.wholes(&(result..result + 1));
            if own != summed {
                sums.fill(0.0);
                for segment in own.clone() {
                    add(&mut sums, totals[(segment - first) as usize]);
                }
                summed = own;
            }
            for (out, sums) in out.chunks_exact_mut(count * inner).zip(sums.chunks_exact(inner)) {
                add(&mut out[at * inner..][..inner], sums);
            }
        });
    }
}

/// The sums along the axis of all slices, as a box that is one position thick.
pub(crate) fn total(Slices { count, inner, values, .. }: Slices<'_>) -> Vec<f64> {
    let mut sums = vec![0.0; values.len() / count];
    vectorized!(|_| for (sums, own) in
        sums.chunks_exact_mut(inner).zip(values.chunks_exact(count * inner))
    {
        match sums {
            [only] => *only = own.iter().sum(),
            _ => {
                for slice in own.chunks_exact(inner) {
                    add(sums, slice);
                }
            }
        }
    });
    sums
}

#[inline(always)]
fn add(sums: &mut [f64], values: &[f64]) {
    for (sum, value) in sums.iter_mut().zip(values) {
        *sum += value;
    }
}

/// One position of a running sum.
#[derive(Clone, Copy)]
struct Addition {
    /// The slice that is added.
    from: usize,
    /// Whether the sum begins anew with it.
    restarts: bool,
    /// The slice of results that then takes the sum, if any.
    to: Option<usize>,
}

/// Takes a running sum along some additions, and sets each result to `join` of itself and that sum.
fn run(
    additions: &[Addition],
    Slices { count, inner, values, .. }: Slices<'_>,
    results: &Range<i64>,
    out: &mut [f64],
    join: impl Fn(f64, f64) -> f64 + Copy,
) {
    let result_count = (results.end - results.start) as usize;
    let boxes = values.chunks_exact(count * inner).zip(out.chunks_exact_mut(result_count * inner));
    if inner == 1 {
        for (values, out) in boxes {
            let mut sum = 0.0;
            for &Addition { from, restarts, to } in additions {
                sum = values[from] + if restarts { 0.0 } else { sum };
                if let Some(to) = to {
                    out[to] = join(out[to], sum);
                }
            }
        }
        return;
    }
    let mut sums = vec![0.0; inner];
    vectorized!(|_| for (values, out) in boxes {
        for &Addition { from, restarts, to } in additions {
            if restarts {
                sums.fill(0.0);
            }
            let values = &values[from * inner..][..inner];
            let Some(to) = to else {
                add(&mut sums, values);
                continue;
            };
            for ((sum, value), out) in sums.iter_mut().zip(values).zip(&mut out[to * inner..]) {
                *sum += value;
                *out = join(*out, *sum);
            }
        }
    });
}
