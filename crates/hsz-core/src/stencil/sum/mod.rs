//! The last step of a stencil: its differences are turned into floats, weighted and summed.
//!
//! The values of 32 points at a time, which is called a round, stay in registers until they are stored
//! or accumulated. `operand` is one array of differences with its arithmetic, `weights` lays out its
//! weight over a tile, and `numbers` converts its integers.
//!
//! May import: `simd`, `grid`, `stats`, `tile`, `stencil::terms`.

pub(crate) mod numbers;
pub(crate) mod operand;
pub(crate) mod weights;

use crate::simd::buffer::padded;
use crate::simd::dispatch::vectorized;
use crate::simd::lane::Width;
use crate::stats::float::{FloatLanes, FloatTally, LANES, ROUND, Round};
use crate::stats::integer::Tally;
use crate::stats::needs::Needs;
use fearless_simd::prelude::*;
use fearless_simd::{f64x8, u8x32, u64x8};
use numbers::{AnyNumbers, Numbers, Rounds, Woven, woven};
use operand::{Addend, FUSED, FUSED_COLUMNS, Form, MIXED, STEPPED, Term};
use std::ops::Range;

/// What is done to a stencil's values before they are tallied.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Finish {
    Nothing,
    Abs,
    Square,
}

/// A stencil over a flat range of a tile, ready to be summed.
#[derive(Clone, Copy)]
pub(crate) struct Sum<'a> {
    addends: &'a [Addend],
    start: usize,
    len: usize,
    /// The points after which the weights change, or start again.
    row_len: usize,
    /// Padded, and marks the points that are NULL. It is empty where none is.
    nulls: &'a [u8],
}

/// Evaluates `$body` with the terms of a sum. Those of 16 bits hold `$short` numbers, where that
/// `$suits`. A few of one form, the usual case, come as an array, so that their loop is unrolled.
macro_rules! with_terms {
    ($sum:expr, $short:ty, $suits:expr, |$terms:ident| $body:expr) => {
        with_terms!(
            $sum, $short, $suits, |$terms| $body,
            FUSED 1, FUSED 2, FUSED 3, FUSED_COLUMNS 4, STEPPED 1, STEPPED 2, STEPPED 3
        )
    };
    (
        $sum:expr, $short:ty, $suits:expr, |$terms:ident| $body:expr,
        $($form:ident $count:literal),+
    ) => {{
        let (addends, len) = ($sum.addends, padded($sum.len));
        let is_short = $suits && addends.iter().all(|addend| addend.width == Some(Width::I16));
        match (is_short, Addend::form_of(addends), addends.len()) {
            $((true, $form, $count) => {
                let $terms: [Term<'_, $short, $form>; $count] =
                    std::array::from_fn(|at| addends[at].term(len));
                $body
            })+
            (true, ..) => {
                let $terms: Vec<Term<'_, $short, MIXED>> =
                    addends.iter().map(|addend| addend.term(len)).collect();
                $body
            }
            _ => {
                let $terms: Vec<Term<'_, AnyNumbers<'_>, MIXED>> =
                    addends.iter().map(|addend| addend.term(len)).collect();
                $body
            }
        }
    }};
}

impl<'a> Sum<'a> {
    pub(crate) fn new(addends: &'a [Addend], range: &Range<usize>, nulls: &'a [u8]) -> Self {
        let row_len = addends.iter().find_map(|addend| addend.weights.row_len());
        let (start, len) = (range.start, range.len());
        Self { addends, start, len, row_len: row_len.unwrap_or(range.end), nulls }
    }

    /// Calls `visit(at, values, any_absent)` for each round of a part of the range. A point that is
    /// NULL, or past the end of its row or of the part, is absent, and has NaN.
    #[inline(always)]
    fn for_each<S: Simd, N: Numbers<'a>, const FORM: Form>(
        self,
        simd: S,
        mut terms: impl AsMut<[Term<'a, N, FORM>]>,
        part: Range<usize>,
        mut visit: impl FnMut(usize, Round<S>, bool),
    ) {
        let (terms, first) = (terms.as_mut(), self.start + part.start);
        let (mut start, mut row, mut column) =
            (part.start, first / self.row_len, first % self.row_len);
        while start < part.end {
            let len = (part.end - start).min(self.row_len - column);
            let rounds = len.div_ceil(ROUND);
            for (place, term) in terms.iter_mut().enumerate() {
                term.begin_row(place, [row, column], start, rounds);
            }
            let nulls = self.nulls.get(start..).unwrap_or_default().as_chunks::<ROUND>().0;
            let past_the_end = (u64::MAX << (len - (rounds - 1) * ROUND)) as u32;
            // The rounds before this one lack no point.
            let first_lacking = if nulls.is_empty() { len / ROUND } else { 0 };
            for round in 0..rounds {
                let mut absent = 0;
                if round >= first_lacking {
                    absent = if round + 1 == rounds { past_the_end } else { 0 };
                    if let Some(nulls) = nulls.get(round) {
                        absent |= u8x32::load_array_ref(simd, nulls).simd_ne(0).to_bitmask() as u32;
                    }
                }
                // Adding to −0 changes nothing, so the first term compiles to no addition.
                let mut values = terms[0].add(simd, 0, round, [f64x8::splat(simd, -0.0); _]);
                for (place, term) in (1..).zip(&terms[1..]) {
                    values = term.add(simd, place, round, values);
                }
                if absent == 0 {
                    visit(start + round * ROUND, values, false);
                } else {
                    visit(start + round * ROUND, blank::<_, N>(simd, values, absent), true);
                }
            }
            (start, row, column) = (start + len, row + 1, 0);
        }
    }

    /// Writes the values, with NaN for NULL.
    pub(crate) fn store(self, out: &mut [f64]) {
        with_terms!(self, Rounds<'_, i16>, true, |terms| vectorized!(|simd| self.for_each(
            simd,
            terms,
            0..out.len(),
            #[inline(always)]
            |at, values, _| {
                let mut stored = [0.0; ROUND];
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
    pub(crate) fn tally(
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
        // The weights of columns are woven in rounds that begin with their row.
        let may_weave = ((self.start + part.start) % self.row_len).is_multiple_of(ROUND)
            || self.addends.iter().all(|addend| addend.weights.columns().is_empty());
        with_terms!(self, Woven<'_>, may_weave, |terms| vectorized!(|simd| {
            let (mut lanes, finish, is_tame) =
                (FloatLanes::new(simd, tally, needs), finish, is_tame);
            self.for_each(
                simd,
                terms,
                part,
                #[inline(always)]
                |_, mut values, any_absent| {
                    for vector in &mut values {
                        match finish {
                            Finish::Nothing => {}
                            Finish::Abs => *vector = vector.abs(),
                            Finish::Square => *vector *= *vector,
                        }
                    }
                    if !any_absent && is_tame {
                        lanes.add_numbers(values);
                    } else {
                        lanes.add(values);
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
fn blank<'a, S: Simd, N: Numbers<'a>>(simd: S, mut values: Round<S>, absent: u32) -> Round<S> {
    for (k, vector) in values.iter_mut().enumerate() {
        let bits = u64x8::from_fn(
            simd,
            #[inline(always)]
            |lane| 1 << if N::IS_WOVEN { woven(k, lane) } else { k * LANES + lane },
        );
        let is_present = (bits & u64::from(absent)).simd_eq(0);
        *vector = is_present.select(*vector, f64x8::splat(simd, f64::NAN));
    }
    values
}
