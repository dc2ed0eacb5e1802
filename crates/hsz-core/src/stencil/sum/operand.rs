//! One array of a stencil's sum, and the arithmetic that adds 32 of its numbers.

use super::numbers::{Numbers, Rounds};
use super::weights::{Variation, Weights};
use crate::grid::region::Region;
use crate::simd::buffer::Buffer;
use crate::simd::dispatch::InstructionSet;
use crate::simd::lane::Width;
use crate::stats::float::{LANES, ROUND, Round};
use crate::stencil::terms::{TermGroup, Weight};
use crate::tile::decoded::{NumberType, Tile};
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
    /// The number is multiplied by the step and then by the weight. A difference has no base.
    Stepped,
    /// The base is added first, because the number stands for a value and not a difference.
    #[default]
    Based,
}

/// One weight of a stencil on one tile, with the numbers that it applies to in one flat range.
#[derive(Debug, Default)]
pub(crate) struct Operand {
    /// The padded differences, or the values of a term without a derivative.
    pub numbers: Buffer,
    number_type: NumberType,
    pub weights: Weights,
    base: f64,
    step: f64,
    rule: Rule,
    /// Whether it is made of differences, and its step and weight are ordinary.
    is_derivative: bool,
    /// Whether its products need no rounding, so that every rule gives the same.
    is_exact: bool,
}

/// The two factors that turn a difference of integers into a derivative.
#[derive(Clone, Copy)]
pub(crate) struct DerivativeScale {
    pub step: f64,
    pub weight: f64,
}

impl Operand {
    pub(crate) fn prepare(
        &mut self,
        group: &TermGroup,
        weight: &Weight,
        tile: &Tile,
        region: &Region,
    ) {
        self.number_type = tile.number_type();
        let is_value = group.differences.is_empty() && !tile.is_float();
        self.base = if is_value { tile.scale.base as f64 } else { 0.0 };
        self.step = if tile.is_float() { 1.0 } else { tile.scale.step };
        let is_ordinary = |factor: f64| (1.0 / ORDINARY..ORDINARY).contains(&factor.abs());
        let may_join = !is_value && is_ordinary(self.step) && is_ordinary(weight.scale);
        self.is_derivative = may_join;
        let is_uneven = group.is_uneven;
        // Folding the step into the weight saves a multiplication. A power of two loses nothing by
        // it, and the weights of an uneven axis are rounded in any case.
        let joins = may_join && (is_uneven || weight.is_power_of_two());
        let joined = if joins { std::mem::replace(&mut self.step, 1.0) } else { 1.0 };
        self.weights.fill(weight, joined, region);
        // A product with a 16-bit number is exact if the weight has 16 bits to spare, as the step
        // of an f32 field has.
        self.is_exact = joins
            && !is_uneven
            && self.is_short()
            && self.weights.of_row(0).to_bits().trailing_zeros() >= i16::BITS;
        let is_simple = self.weights.variation != Variation::ByRowAndColumn;
        let fuses = (joins && is_uneven && is_simple)
            || (self.is_exact && InstructionSet::current().has_fma());
        self.rule = match (fuses, is_value) {
            (true, _) => Rule::Fused,
            (false, false) => Rule::Stepped,
            (false, true) => Rule::Based,
        };
    }

    /// Whether its numbers are 16-bit integers, which the fastest loops are written for.
    pub(crate) fn is_short(&self) -> bool {
        self.number_type == NumberType::Integers(Width::I16)
    }

    /// Whether it is sure to add only finite values.
    pub(crate) fn is_finite(&self) -> bool {
        self.number_type != NumberType::Floats
            && self.step < ORDINARY
            && self.weights.size() < ORDINARY
    }

    /// The step and the weight of a 16-bit derivative on an even grid, whose statistics can be
    /// taken in integers and scaled after.
    pub(crate) fn derivative_scale(&self) -> Option<DerivativeScale> {
        let weight = self.weights.of_row(0);
        let is_uniform = self.weights.row_len().is_none() && weight.abs() > 1.0 / ORDINARY;
        let suits = self.is_derivative && self.is_short() && self.is_finite();
        (suits && is_uniform).then_some(DerivativeScale { step: self.step, weight })
    }

    /// The form that all of some operands have.
    pub(crate) fn form_of(operands: &[Self]) -> Form {
        let is_stepped = |operand: &Self| {
            !operand.weights.has_columns() && (operand.rule != Rule::Fused || operand.is_exact)
        };
        let are_fused = operands.iter().all(|operand| operand.rule == Rule::Fused);
        let by_columns = |leading: usize| {
            let has_columns = operands.iter().map(|operand| operand.weights.has_columns());
            has_columns.enumerate().all(|(at, has_columns)| has_columns == (at < leading))
        };
        match are_fused {
            true if by_columns(0) => FUSED,
            true if by_columns(COLUMN_OPERANDS) => FUSED_COLUMNS,
            false if operands.iter().all(is_stepped) => STEPPED,
            _ => MIXED,
        }
    }

    /// Its first `len` numbers, ready to be walked row by row.
    pub(crate) fn row_operand<'a, N: Numbers<'a>, const FORM: Form>(
        &'a self,
        len: usize,
    ) -> RowOperand<'a, N, FORM> {
        let Self { ref weights, base, step, rule, .. } = *self;
        let columns =
            if N::IS_DEINTERLEAVED { weights.deinterleaved_columns() } else { weights.columns() };
        RowOperand {
            numbers: N::of(&self.numbers, self.number_type, len),
            rows: weights.rows(),
            columns: Rounds::new(columns),
            has_columns: weights.has_columns(),
            weight: weights.of_row(0),
            base,
            step,
            rule,
        }
    }
}

/// What the operands of a sum have in common. Where they round alike, its loop has few branches.
/// It is a number and not an enum, because it is a parameter of generic code.
pub(crate) type Form = u8;
/// Every operand is fused, and no weight changes along a row.
pub(crate) const FUSED: Form = 0;
/// Every operand is fused, and just the two leading weights change along a row. They are those of
/// the two differences along an uneven last axis.
pub(crate) const FUSED_COLUMNS: Form = 1;
const COLUMN_OPERANDS: usize = 2;
/// Each product is rounded, and no weight changes along a row.
pub(crate) const STEPPED: Form = 2;
/// Each operand follows its own rule.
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
        row: usize,
        column: usize,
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
