//! The last step of a stencil: its differences are turned into floats, weighted and summed.
//!
//! The values of 32 points at a time, which is called a round, stay in registers until they are
//! stored or accumulated. `operand` is one array of differences with its arithmetic, `weights` lays
//! out its weight over a tile, and `numbers` converts its integers.
//!
//! May import: `simd`, `grid`, `stats`, `tile`, `stencil::terms`.

pub(crate) mod numbers;
pub(crate) mod operand;
pub(crate) mod weights;

use crate::simd::buffer::padded;
use crate::simd::dispatch::vectorized;
use crate::stats::float::{FloatAccumulator, FloatLanes, LANES, ROUND, Round};
use crate::stats::integer::{IntegerAccumulator, Signs};
use crate::stats::needs::Needs;
use fearless_simd::prelude::*;
use fearless_simd::{f64x8, u8x32, u64x8};
use numbers::{AnyNumbers, Deinterleaved, Numbers, Rounds, deinterleaved};
use operand::{DerivativeScale, FUSED, FUSED_COLUMNS, Form, MIXED, Operand, RowOperand, STEPPED};
use std::ops::Range;

/// What is done to a stencil's values before they are accumulated.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Transform {
    Nothing,
    Abs,
    Square,
}

/// A stencil over a flat range of a tile, ready to be summed.
#[derive(Clone, Copy)]
pub(crate) struct Sum<'a> {
    operands: &'a [Operand],
    start: usize,
    len: usize,
    /// The points after which the weights change, or start again.
    row_len: usize,
    /// The padded mask of the points that are NULL. It is empty if there are none.
    nulls: &'a [u8],
}

/// Evaluates `$body` with the operands of a sum, as [`RowOperand`]s.
///
/// If all are 16-bit and `$suits` holds, their numbers are read as `$short`. The usual case is a
/// few such operands of one form. Those come as an array, so that the loop over them is unrolled.
macro_rules! with_row_operands {
    ($sum:expr, $short:ty, $suits:expr, |$row_operands:ident| $body:expr) => {
        with_row_operands!(
            $sum, $short, $suits, |$row_operands| $body,
            FUSED 1, FUSED 2, FUSED 3, FUSED_COLUMNS 4, STEPPED 1, STEPPED 2, STEPPED 3
        )
    };
    (
        $sum:expr, $short:ty, $suits:expr, |$row_operands:ident| $body:expr,
        $($form:ident $count:literal),+
    ) => {{
        let (operands, len) = ($sum.operands, padded($sum.len));
        let is_short = $suits && operands.iter().all(Operand::is_short);
        match (is_short, Operand::form_of(operands), operands.len()) {
            $((true, $form, $count) => {
                let $row_operands: [RowOperand<'_, $short, $form>; $count] =
                    std::array::from_fn(|at| operands[at].row_operand(len));
                $body
            })+
            (true, ..) => {
                let $row_operands: Vec<RowOperand<'_, $short, MIXED>> =
                    operands.iter().map(|operand| operand.row_operand(len)).collect();
                $body
            }
            _ => {
                let $row_operands: Vec<RowOperand<'_, AnyNumbers<'_>, MIXED>> =
                    operands.iter().map(|operand| operand.row_operand(len)).collect();
                $body
            }
        }
    }};
}

impl<'a> Sum<'a> {
    pub(crate) fn new(operands: &'a [Operand], range: &Range<usize>, nulls: &'a [u8]) -> Self {
        let row_len = operands.iter().find_map(|operand| operand.weights.row_len());
        let (start, len) = (range.start, range.len());
        Self { operands, start, len, row_len: row_len.unwrap_or(range.end), nulls }
    }

    /// Calls `visit(at, values, any_absent)` for each round of a segment of the range. A point that
    /// is NULL, or past the end of its row or of the segment, is absent, and has NaN.
    #[inline(always)]
    fn for_each<S: Simd, N: Numbers<'a>, const FORM: Form>(
        self,
        simd: S,
        mut row_operands: impl AsMut<[RowOperand<'a, N, FORM>]>,
        segment: Range<usize>,
        mut visit: impl FnMut(usize, Round<S>, bool),
    ) {
        let (row_operands, first) = (row_operands.as_mut(), self.start + segment.start);
        let (mut start, mut row, mut column) =
            (segment.start, first / self.row_len, first % self.row_len);
        while start < segment.end {
            let len = (segment.end - start).min(self.row_len - column);
            let rounds = len.div_ceil(ROUND);
            for (place, row_operand) in row_operands.iter_mut().enumerate() {
                row_operand.begin_row(place, row, column, start, rounds);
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
                // Adding to −0 changes nothing, so the first operand compiles to no addition.
                let mut values = row_operands[0].add(simd, 0, round, [f64x8::splat(simd, -0.0); _]);
                for (place, row_operand) in (1..).zip(&row_operands[1..]) {
                    values = row_operand.add(simd, place, round, values);
                }
                if absent == 0 {
                    visit(start + round * ROUND, values, false);
                } else {
                    visit(start + round * ROUND, blank_absent::<_, N>(simd, values, absent), true);
                }
            }
            (start, row, column) = (start + len, row + 1, 0);
        }
    }

    /// Writes the values, with NaN for NULL.
    pub(crate) fn store(self, out: &mut [f64]) {
        with_row_operands!(self, Rounds<'_, i16>, true, |row_operands| vectorized!(|simd| self
            .for_each(
                simd,
                row_operands,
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

    /// Adds the values of a segment of the range to an accumulator.
    pub(crate) fn accumulate(
        self,
        segment: Range<usize>,
        transform: Transform,
        needs: Needs,
        accumulator: &mut FloatAccumulator,
    ) {
        if self.accumulate_integers(&segment, transform, needs, accumulator) {
            return;
        }
        let is_finite = self.operands.iter().all(Operand::is_finite);
        // The weights of columns are deinterleaved in rounds that begin with their row.
        let may_deinterleave = ((self.start + segment.start) % self.row_len).is_multiple_of(ROUND)
            || self.operands.iter().all(|operand| operand.weights.columns().is_empty());
        with_row_operands!(self, Deinterleaved<'_>, may_deinterleave, |row_operands| vectorized!(
            |simd| {
                let (mut lanes, transform, is_finite) =
                    (FloatLanes::new(simd, accumulator, needs), transform, is_finite);
                self.for_each(
                    simd,
                    row_operands,
                    segment,
                    #[inline(always)]
                    |_, mut values, any_absent| {
                        for vector in &mut values {
                            match transform {
                                Transform::Nothing => {}
                                Transform::Abs => *vector = vector.abs(),
                                Transform::Square => *vector *= *vector,
                            }
                        }
                        if !any_absent && is_finite {
                            lanes.add_numbers(values);
                        } else {
                            lanes.add(values);
                        }
                    },
                );
                lanes.finish(accumulator);
            }
        ));
    }

    /// Takes the statistics of plain derivatives in integers, and scales only those. That serves
    /// for any statistic of one derivative, and for the sum of several, which is linear. It gives
    /// `false` in all other cases.
    fn accumulate_integers(
        self,
        segment: &Range<usize>,
        transform: Transform,
        needs: Needs,
        accumulator: &mut FloatAccumulator,
    ) -> bool {
        let suits = match (self.operands, transform) {
            ([_], Transform::Nothing | Transform::Abs) => true,
            (_, Transform::Nothing) => !needs.variance && !needs.extremes,
            _ => false,
        };
        let scales = || self.operands.iter().map(Operand::derivative_scale);
        if !suits || scales().any(|scale| scale.is_none()) {
            return false;
        }
        let (count, is_abs) = (accumulator.count, transform == Transform::Abs);
        let signs = if is_abs { Signs::Dropped } else { Signs::Kept };
        let nulls = self.nulls.get(segment.start..).unwrap_or_default();
        for (operand, DerivativeScale { step, weight }) in
            self.operands.iter().zip(scales().flatten())
        {
            let numbers = &operand.numbers.get(padded(self.len))[segment.start..];
            let (mut integers, len) = (IntegerAccumulator::default(), segment.len());
            vectorized!(|simd| integers.add_signed(simd, numbers, nulls, len, signs, needs));
            if let [_] = self.operands {
                accumulator.add_scaled(&integers, step, if is_abs { weight.abs() } else { weight });
            } else {
                // All operands lie at the same points, which count once.
                accumulator.count = count + integers.count;
                accumulator.sum += integers.sum as f64 * step * weight;
            }
        }
        true
    }
}

#[cold]
fn write_last(values: [f64; ROUND], out: &mut [f64]) {
    out.copy_from_slice(&values[..out.len()]);
}

/// Makes NaN the values that have a bit in `absent`.
#[inline(always)]
fn blank_absent<'a, S: Simd, N: Numbers<'a>>(
    simd: S,
    mut values: Round<S>,
    absent: u32,
) -> Round<S> {
    for (k, vector) in values.iter_mut().enumerate() {
        let bits = u64x8::from_fn(
            simd,
            #[inline(always)]
            |lane| 1 << if N::IS_DEINTERLEAVED { deinterleaved(k, lane) } else { k * LANES + lane },
        );
        let is_present = (bits & u64::from(absent)).simd_eq(0);
        *vector = is_present.select(*vector, f64x8::splat(simd, f64::NAN));
    }
    values
}
