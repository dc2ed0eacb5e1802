//! One array of a stencil's sum, and the arithmetic that adds 32 of its numbers.

use super::numbers::{Numbers, Rounds};
use super::weights::Weights;
use crate::grid::region::Region;
use crate::simd::buffer::Buffer;
use crate::simd::dispatch::InstructionSet;
use crate::simd::lane::Width;
use crate::stats::float::{LANES, ROUND, Round};
use crate::stencil::terms::{TermGroup, Weight};
use crate::tile::decode::Tile;
use fearless_simd::f64x8;
use fearless_simd::prelude::*;

/// Steps and weights within this factor of 1 leave room for any integer, a sum, and its square.
const ORDINARY: f64 = 1e50;

/// The steps by which (base + number) × step × weight is added to a sum.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Rule {
    /// The weight holds the step, and the sum is rounded once. Equal and opposite terms do not
    /// then cancel, so this is only for those of an uneven axis, and for exact products. The weight
    /// changes from row to row, or from column to column, but not both.
    Fused,
    /// There is no base.
    Stepped,
    #[default]
    Based,
}

/// One weight of a stencil on one tile, with the numbers that it applies to in one flat range.
#[derive(Debug, Default)]
pub(crate) struct Operand {
    /// Padded.
    pub numbers: Buffer,
    /// `None` for floats.
    pub width: Option<Width>,
    pub weights: Weights,
    base: f64,
    step: f64,
    rule: Rule,
    /// Whether it is made of differences, and its step and weight are ordinary.
    is_derivative: bool,
    /// Whether its products need no rounding, so that every rule gives the same.
    is_exact: bool,
}

impl Operand {
    pub(crate) fn prepare(
        &mut self,
        group: &TermGroup,
        weight: &Weight,
        tile: &Tile,
        region: &Region,
    ) {
        self.width = (!tile.is_float()).then_some(tile.width);
        let is_value = group.differences.is_empty() && !tile.is_float();
        self.base = if is_value { tile.scale.base as f64 } else { 0.0 };
        self.step = if tile.is_float() { 1.0 } else { tile.scale.step };
        let is_ordinary = |factor: f64| (1.0 / ORDINARY..ORDINARY).contains(&factor.abs());
        let may_join = !is_value && is_ordinary(self.step) && is_ordinary(weight.scale);
        self.is_derivative = may_join;
        let is_uneven = group.is_uneven;
        let joins = may_join && (is_uneven || weight.is_power_of_two());
        let joined = if joins { std::mem::replace(&mut self.step, 1.0) } else { 1.0 };
        self.weights.fill(weight, joined, region);
        // A 16-bit number times a weight with as many bits to spare, as the step of an f32 has.
        self.is_exact = joins
            && !is_uneven
            && self.width == Some(Width::I16)
            && self.weights.of_row(0).to_bits().trailing_zeros() >= i16::BITS;
        let is_simple = self.weights.columns().is_empty() || self.weights.rows().is_empty();
        let fuses = (joins && is_uneven && is_simple)
            || (self.is_exact && InstructionSet::current().has_fma());
        self.rule = match (fuses, is_value) {
            (true, _) => Rule::Fused,
            (false, false) => Rule::Stepped,
            (false, true) => Rule::Based,
        };
    }

    /// Whether it is sure to add only finite values.
    pub(crate) fn is_finite(&self) -> bool {
        self.width.is_some() && self.step < ORDINARY && self.weights.size() < ORDINARY
    }

    /// The step and the weight of a 16-bit derivative on an even grid, whose statistics can be taken
    /// in integers and scaled after.
    pub(crate) fn derivative_scale(&self) -> Option<(f64, f64)> {
        let weight = self.weights.of_row(0);
        let is_uniform = self.weights.row_len().is_none() && weight.abs() > 1.0 / ORDINARY;
        let suits = self.is_derivative && self.width == Some(Width::I16) && self.is_finite();
        (suits && is_uniform).then_some((self.step, weight))
    }

    /// The form that all of some operands have.
    pub(crate) fn form_of(operands: &[Self]) -> Form {
        let is_stepped = |operand: &Self| {
            operand.weights.columns().is_empty()
                && (operand.rule != Rule::Fused || operand.is_exact)
        };
        let are_fused = operands.iter().all(|operand| operand.rule == Rule::Fused);
        let by_columns = |leading: usize| {
            let has_columns = operands.iter().map(|operand| !operand.weights.columns().is_empty());
            has_columns.enumerate().all(|(at, has_columns)| has_columns == (at < leading))
        };
        match are_fused {
            true if by_columns(0) => FUSED,
            true if by_columns(COLUMN_OPERANDS) => FUSED_COLUMNS,
            false if operands.iter().all(is_stepped) => STEPPED,
            _ => MIXED,
        }
    }

    /// A row_operand over its first `len` numbers.
    pub(crate) fn row_operand<'a, N: Numbers<'a>, const FORM: Form>(
        &'a self,
        len: usize,
    ) -> RowOperand<'a, N, FORM> {
        let Self { ref weights, base, step, rule, .. } = *self;
        let columns =
            if N::IS_DEINTERLEAVED { weights.deinterleaved_columns() } else { weights.columns() };
        RowOperand {
            numbers: N::of(self, len),
            rows: weights.rows(),
            columns: Rounds::new(columns),
            has_columns: !columns.is_empty(),
            weight: weights.of_row(0),
            base,
            step,
            rule,
        }
    }
}

/// What the terms of a sum have in common. Where they round alike, its loop has few branches.
pub(crate) type Form = u8;
/// No weight changes along a row.
pub(crate) const FUSED: Form = 0;
/// Just the leading weights do: those of the two differences along an uneven last axis.
pub(crate) const FUSED_COLUMNS: Form = 1;
const COLUMN_OPERANDS: usize = 2;
/// Each product is rounded, and no weight changes along a row.
pub(crate) const STEPPED: Form = 2;
pub(crate) const MIXED: Form = 3;

/// An operand, in the row under way.
pub(crate) struct RowOperand<'a, N, const FORM: Form> {
    numbers: N,
    rows: &'a [f64],
    columns: Rounds<'a, f64>,
    has_columns: bool,
    weight: f64,
    base: f64,
    step: f64,
    rule: Rule,
}

impl<'a, N: Numbers<'a>, const FORM: Form> RowOperand<'a, N, FORM> {
    /// Whether its weight changes along a row, given its place in the sum.
    #[inline(always)]
    fn has_columns(&self, place: usize) -> bool {
        (FORM == FUSED_COLUMNS && place < COLUMN_OPERANDS) || (FORM == MIXED && self.has_columns)
    }

    /// Turns to some rounds of a row, which begin at `start` in its numbers.
    #[inline(always)]
    pub(crate) fn begin_row(
        &mut self,
        place: usize,
        [row, column]: [usize; 2],
        start: usize,
        rounds: usize,
    ) {
        self.numbers = self.numbers.cut(start, rounds);
        self.weight = *self.rows.get(row).unwrap_or(&self.weight);
        if self.has_columns(place) {
            self.columns = self.columns.cut(column, rounds);
        }
    }

    #[inline(always)]
    pub(crate) fn add<S: Simd>(
        &self,
        simd: S,
        place: usize,
        round: usize,
        mut sums: Round<S>,
    ) -> Round<S> {
        let Self { weight, base, step, .. } = *self;
        let mut numbers = self.numbers.to_floats(simd, round);
        let is_fused = if FORM == MIXED { self.rule == Rule::Fused } else { FORM != STEPPED };
        let mut weights = [f64x8::splat(simd, weight); ROUND / LANES];
        if self.has_columns(place) {
            for (weight, column) in weights.iter_mut().zip(self.columns.to_floats(simd, round)) {
                *weight = if is_fused { column } else { *weight * column };
            }
        }
        if is_fused {
            for ((sum, number), weight) in sums.iter_mut().zip(numbers).zip(weights) {
                *sum = number.mul_add_precise(weight, *sum);
            }
            return sums;
        }
        if self.rule == Rule::Based {
            for number in &mut numbers {
                *number += base;
            }
        }
        for ((sum, number), weight) in sums.iter_mut().zip(numbers).zip(weights) {
            *sum += number * step * weight;
        }
        sums
    }
}
