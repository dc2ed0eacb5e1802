//! One array of a stencil's sum, and the arithmetic that adds 32 of its numbers.

use super::stencil::{Group, Weight};
use super::weights::Weights;
use crate::Region;
use crate::kernel::buffer::Buffer;
use crate::kernel::float_tally::{LANES, ROUND, Round};
use crate::kernel::lane::{Element, Width};
use crate::tile::Tile;
use fearless_simd::f64x8;
use fearless_simd::prelude::*;

/// Steps and weights within this factor of 1 leave room for any integer, a sum, and its square.
const ORDINARY: f64 = 1e50;

/// The steps by which (base + number) × step × weight is added to a sum.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Rule {
    /// The weight holds the step, which rounds nothing.
    Joined,
    /// There is no base, and the weight is the same along a row.
    Stepped,
    /// The weight holds the step, and the sum is rounded once. Equal and opposite terms do not
    /// then cancel, so this is only for those of an uneven axis.
    Fused,
    /// The same, with a weight for each column and none for the rows.
    FusedColumns,
    #[default]
    Full,
}

/// One weight of a stencil on one tile, with the numbers that it applies to in one flat range.
#[derive(Debug, Default)]
pub(super) struct Addend {
    /// Padded.
    pub numbers: Buffer,
    /// `None` for floats.
    pub width: Option<Width>,
    pub weights: Weights,
    base: f64,
    step: f64,
    rule: Rule,
    /// Whether it is one difference, and its step and weight are ordinary.
    is_derivative: bool,
}

impl Addend {
    pub(super) fn prepare(&mut self, group: &Group, weight: &Weight, tile: &Tile, region: &Region) {
        self.width = (!tile.is_float).then_some(tile.width);
        let is_value = group.changes.is_empty() && !tile.is_float;
        self.base = if is_value { tile.scale.base as f64 } else { 0.0 };
        self.step = if tile.is_float { 1.0 } else { tile.scale.step };
        let is_ordinary = |factor: f64| (1.0 / ORDINARY..ORDINARY).contains(&factor.abs());
        let may_join = !is_value && is_ordinary(self.step) && is_ordinary(weight.scale);
        self.is_derivative = may_join && group.changes.len() == 1;
        let is_uneven = group.second_weight.is_some();
        let joins = may_join && (is_uneven || weight.is_power_of_two());
        let joined = if joins { std::mem::replace(&mut self.step, 1.0) } else { 1.0 };
        self.weights.fill(weight, joined, region);
        self.rule = match (joins, is_uneven, self.weights.columns().is_empty()) {
            (true, false, true) => Rule::Joined,
            (true, true, true) => Rule::Fused,
            (true, true, false) if !self.weights.has_rows() => Rule::FusedColumns,
            (false, _, true) if !is_value => Rule::Stepped,
            _ => Rule::Full,
        };
    }

    /// Whether it is sure to add only finite values.
    pub(super) fn is_tame(&self) -> bool {
        self.width.is_some() && self.step < ORDINARY && self.weights.size() < ORDINARY
    }

    /// The step and the weight of a 16-bit derivative on an even grid, whose statistics can be taken
    /// in integers and scaled after.
    pub(super) fn derivative_scale(&self) -> Option<(f64, f64)> {
        let weight = self.weights.of_row(0);
        let is_uniform = self.weights.row_len().is_none() && weight.abs() > 1.0 / ORDINARY;
        let suits = self.is_derivative && self.width == Some(Width::I16) && self.is_tame();
        (suits && is_uniform).then_some((self.step, weight))
    }

    /// A term over its first `len` numbers.
    pub(super) fn term<'a, N: Numbers<'a>>(&'a self, len: usize) -> Term<'a, N> {
        let (all, step, rule) = (N::of(self, len), self.step, self.rule);
        Term { addend: self, all, numbers: all, columns: &[], weight: 0.0, step, rule }
    }
}

/// The numbers of an addend.
pub(super) trait Numbers<'a>: Copy {
    fn of(addend: &'a Addend, len: usize) -> Self;
    fn cut(self, start: usize, rounds: usize) -> Self;
    fn to_floats<S: Simd>(self, simd: S, round: usize) -> Round<S>;
}

impl<'a, E: Element> Numbers<'a> for &'a [E] {
    fn of(addend: &'a Addend, len: usize) -> Self {
        addend.numbers.get(len)
    }

    #[inline(always)]
    fn cut(self, start: usize, rounds: usize) -> Self {
        self[start..].as_chunks::<ROUND>().0[..rounds].as_flattened()
    }

    #[inline(always)]
    fn to_floats<S: Simd>(self, simd: S, round: usize) -> Round<S> {
        let numbers = self.as_chunks::<ROUND>().0[round].as_chunks::<LANES>().0;
        let mut floats = [f64x8::splat(simd, 0.0); _];
        for (vector, numbers) in floats.iter_mut().zip(numbers) {
            *vector = f64x8::from_fn(
                simd,
                #[inline(always)]
                |lane| numbers[lane].to_f64(),
            );
        }
        floats
    }
}

#[derive(Clone, Copy)]
pub(super) enum AnyNumbers<'a> {
    I16(&'a [i16]),
    I32(&'a [i32]),
    I64(&'a [i64]),
    F64(&'a [f64]),
}

impl<'a> Numbers<'a> for AnyNumbers<'a> {
    fn of(addend: &'a Addend, len: usize) -> Self {
        match addend.width {
            Some(Width::I16) => Self::I16(addend.numbers.get(len)),
            Some(Width::I32) => Self::I32(addend.numbers.get(len)),
            Some(Width::I64) => Self::I64(addend.numbers.get(len)),
            None => Self::F64(addend.numbers.get(len)),
        }
    }

    #[inline(always)]
    fn cut(self, start: usize, rounds: usize) -> Self {
        match self {
            Self::I16(numbers) => Self::I16(numbers.cut(start, rounds)),
            Self::I32(numbers) => Self::I32(numbers.cut(start, rounds)),
            Self::I64(numbers) => Self::I64(numbers.cut(start, rounds)),
            Self::F64(numbers) => Self::F64(numbers.cut(start, rounds)),
        }
    }

    #[inline(always)]
    fn to_floats<S: Simd>(self, simd: S, round: usize) -> Round<S> {
        match self {
            Self::I16(numbers) => numbers.to_floats(simd, round),
            Self::I32(numbers) => numbers.to_floats(simd, round),
            Self::I64(numbers) => numbers.to_floats(simd, round),
            Self::F64(numbers) => numbers.to_floats(simd, round),
        }
    }
}

/// An addend, in the row under way.
pub(super) struct Term<'a, N> {
    addend: &'a Addend,
    all: N,
    numbers: N,
    columns: &'a [f64],
    weight: f64,
    step: f64,
    rule: Rule,
}

impl<'a, N: Numbers<'a>> Term<'a, N> {
    /// Turns to some rounds of a row, which begin at `start` in its numbers.
    #[inline(always)]
    pub(super) fn begin_row(&mut self, row: usize, column: usize, start: usize, rounds: usize) {
        let weights = &self.addend.weights;
        (self.numbers, self.weight) = (self.all.cut(start, rounds), weights.of_row(row));
        self.columns = weights.columns().get(column..).unwrap_or_default();
    }

    #[inline(always)]
    pub(super) fn add<S: Simd>(&self, simd: S, round: usize, mut sums: Round<S>) -> Round<S> {
        let Self { weight, step, .. } = *self;
        let pairs = sums.iter_mut().zip(self.numbers.to_floats(simd, round));
        if self.rule == Rule::Joined {
            for (sum, number) in pairs {
                *sum += number * weight;
            }
        } else if self.rule == Rule::Stepped {
            for (sum, number) in pairs {
                *sum += number * step * weight;
            }
        } else if self.rule == Rule::Fused {
            for (sum, number) in pairs {
                *sum = number.mul_add_precise(weight, *sum);
            }
        } else if self.rule == Rule::FusedColumns {
            for ((sum, number), weight) in pairs.zip(self.columns.to_floats(simd, round)) {
                *sum = number.mul_add_precise(weight, *sum);
            }
        } else {
            let mut weights = [f64x8::splat(simd, weight); ROUND / LANES];
            if !self.columns.is_empty() {
                for (weight, column) in weights.iter_mut().zip(self.columns.to_floats(simd, round))
                {
                    *weight *= column;
                }
            }
            for ((sum, number), weight) in pairs.zip(weights) {
                *sum += (number + self.addend.base) * step * weight;
            }
        }
        sums
    }
}
