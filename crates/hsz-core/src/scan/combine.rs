//! The last step of a stencil: its differences turned into floats, weighted and summed.
//!
//! The values of 32 points at a time stay in registers, until they are stored or tallied.

use super::addend::{Addend, AnyNumbers, Numbers, Term};
use crate::Needs;
use crate::kernel::buffer::padded;
use crate::kernel::float_tally::{FloatLanes, FloatTally, LANES, ROUND, Round};
use crate::kernel::lane::Width;
use crate::kernel::tally::Tally;
use crate::kernel::vectorized;
use fearless_simd::prelude::*;
use fearless_simd::{f64x8, mask64x8, u8x32};
use std::ops::Range;

/// What is done to a stencil's values before they are tallied.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Finish {
    Nothing,
    Abs,
    Square,
}

/// A stencil over a flat range of a tile, ready to be summed.
#[derive(Clone, Copy)]
pub(super) struct Sum<'a> {
    addends: &'a [Addend],
    start: usize,
    len: usize,
    /// The points after which the weights change, or start again.
    row_len: usize,
    /// Padded, and marks the points that are NULL. It is empty where none is.
    nulls: &'a [u8],
}

/// Evaluates `$body` with the terms of a sum. A few terms of 16 bits, the usual case, come as an
/// array, so that their loop is unrolled.
macro_rules! with_terms {
    ($sum:expr, |$terms:ident| $body:expr) => {
        with_terms!($sum, |$terms| $body, 1, 2, 3, 4)
    };
    ($sum:expr, |$terms:ident| $body:expr, $($count:literal),+) => {{
        let (addends, len) = ($sum.addends, padded($sum.len));
        match addends.len() {
            $($count if addends.iter().all(|addend| addend.width == Some(Width::I16)) => {
                let $terms: [Term<'_, &[i16]>; $count] =
                    std::array::from_fn(|at| addends[at].term(len));
                $body
            })+
            _ => {
                let $terms: Vec<Term<'_, AnyNumbers<'_>>> =
                    addends.iter().map(|addend| addend.term(len)).collect();
                $body
            }
        }
    }};
}

impl<'a> Sum<'a> {
    pub(super) fn new(addends: &'a [Addend], range: &Range<usize>, nulls: &'a [u8]) -> Self {
        let row_len = addends.iter().find_map(|addend| addend.weights.row_len());
        let (start, len) = (range.start, range.len());
        Self { addends, start, len, row_len: row_len.unwrap_or(range.end), nulls }
    }

    /// Calls `visit(at, values, absent)` for each round of a part of the range. `absent` has a bit
    /// for each point that is NULL, or that is past the end of its row or of the part.
    #[inline(always)]
    fn for_each<S: Simd, N: Numbers<'a>>(
        self,
        simd: S,
        mut terms: impl AsMut<[Term<'a, N>]>,
        part: Range<usize>,
        mut visit: impl FnMut(usize, Round<S>, u32),
    ) {
        let (terms, first) = (terms.as_mut(), self.start + part.start);
        let (mut start, mut row, mut column) =
            (part.start, first / self.row_len, first % self.row_len);
        while start < part.end {
            let len = (part.end - start).min(self.row_len - column);
            let rounds = len.div_ceil(ROUND);
            for term in &mut *terms {
                term.begin_row(row, column, start, rounds);
            }
            let nulls = self.nulls.get(start..).unwrap_or_default().as_chunks::<ROUND>().0;
            let past_the_end = (u64::MAX << (len - (rounds - 1) * ROUND)) as u32;
            for round in 0..rounds {
                let mut absent = if round + 1 == rounds { past_the_end } else { 0 };
                if let Some(nulls) = nulls.get(round) {
                    absent |= u8x32::load_array_ref(simd, nulls).simd_ne(0).to_bitmask() as u32;
                }
                // Adding to −0 changes nothing, so the first term compiles to no addition.
                let mut values = terms[0].add(simd, round, [f64x8::splat(simd, -0.0); _]);
                for term in &terms[1..] {
                    values = term.add(simd, round, values);
                }
                visit(start + round * ROUND, values, absent);
            }
            (start, row, column) = (start + len, row + 1, 0);
        }
    }

    /// Writes the values, with NaN for NULL.
    pub(super) fn store(self, out: &mut [f64]) {
        with_terms!(self, |terms| vectorized!(|simd| self.for_each(
            simd,
            terms,
            0..out.len(),
            #[inline(always)]
            |at, values, absent| {
                let mut stored = [0.0; ROUND];
                let values = if absent == 0 { values } else { blank(simd, values, absent) };
                for (stored, vector) in stored.as_chunks_mut().0.iter_mut().zip(values) {
                    // Adding 0 keeps −0 out of the result.
                    *stored = (vector + 0.0).to_array();
                }
                // The next row overwrites what this one spills into it.
                match out[at..].first_chunk_mut() {
                    Some(out) => *out = stored,
                    None => write_last(stored, &mut out[at..]),
                }
            }
        )));
    }

    /// Adds the values of a part of the range to a tally.
    pub(super) fn tally(
        self,
        part: Range<usize>,
        (finish, needs): (Finish, Needs),
        tally: &mut FloatTally,
    ) {
        if let ([addend], Finish::Nothing | Finish::Abs) = (self.addends, finish)
            && let Some((step, weight)) = addend.derivative_scale()
        {
            let (mut integers, is_abs) = (Tally::default(), finish == Finish::Abs);
            let numbers = &addend.numbers.get(padded(self.len))[part.start..];
            let run = (numbers, self.nulls.get(part.start..).unwrap_or_default(), part.len());
            vectorized!(|simd| integers.add_signed(simd, run, is_abs, needs));
            return tally.add_scaled(&integers, step, if is_abs { weight.abs() } else { weight });
        }
        let is_tame = self.addends.iter().all(Addend::is_tame);
        with_terms!(self, |terms| vectorized!(|simd| {
            let (mut lanes, finish, is_tame) =
                (FloatLanes::new(simd, tally, needs), finish, is_tame);
            self.for_each(
                simd,
                terms,
                part,
                #[inline(always)]
                |_, mut values, absent| {
                    for vector in &mut values {
                        match finish {
                            Finish::Nothing => {}
                            Finish::Abs => *vector = vector.abs(),
                            Finish::Square => *vector *= *vector,
                        }
                    }
                    if absent == 0 && is_tame {
                        lanes.add_numbers(values);
                    } else {
                        lanes.add(blank(simd, values, absent));
                    }
                },
            );
            lanes.finish(tally);
        }));
    }
}

#[cold]
fn write_last(values: [f64; ROUND], out: &mut [f64]) {
    out.copy_from_slice(&values[..out.len()]);
}

/// Makes NaN the values that have a bit in `absent`.
#[inline(always)]
fn blank<S: Simd>(simd: S, mut values: Round<S>, absent: u32) -> Round<S> {
    for (k, vector) in values.iter_mut().enumerate() {
        let absent = mask64x8::from_bitmask(simd, u64::from(absent) >> (k * LANES));
        *vector = absent.select(f64x8::splat(simd, f64::NAN), *vector);
    }
    values
}
