//! The numbers of an operand, turned into floats 32 at a time.

use crate::simd::buffer::Buffer;
use crate::simd::lane::{Element, Width};
use crate::stats::float::{LANES, ROUND, Round};
use crate::tile::decoded::NumberType;
use fearless_simd::prelude::*;
use fearless_simd::{f64x8, i16x32, u64x8};

/// The numbers of an operand.
pub(crate) trait Numbers<'a>: Copy {
    /// Whether the floats of a round come in the order of [`deinterleaved`].
    const IS_DEINTERLEAVED: bool = false;

    fn of(buffer: &'a Buffer, number_type: NumberType, len: usize) -> Self;
    /// Turns to some rounds that begin at `start`.
    fn cut(self, start: usize, rounds: usize) -> Self;
    fn to_floats<S: Simd>(self, simd: S, round: usize) -> Round<S>;
}

/// An array, and the rounds of it that are in use.
#[derive(Clone, Copy)]
pub(crate) struct Rounds<'a, E> {
    all: &'a [E],
    rounds: &'a [[E; ROUND]],
}

impl<'a, E> Rounds<'a, E> {
    pub(crate) fn new(all: &'a [E]) -> Self {
        Self { all, rounds: &[] }
    }
}

impl<'a, E: Element> Numbers<'a> for Rounds<'a, E> {
    fn of(buffer: &'a Buffer, _: NumberType, len: usize) -> Self {
        Self::new(buffer.get(len))
    }

    #[inline(always)]
    fn cut(self, start: usize, rounds: usize) -> Self {
        Self {
            rounds: self.all[start..start + rounds * ROUND].as_chunks().0.split_at(rounds).0,
            ..self
        }
    }

    #[inline(always)]
    fn to_floats<S: Simd>(self, simd: S, round: usize) -> Round<S> {
        let numbers = self.rounds[round].as_chunks::<LANES>().0;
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

/// The point of a round that a lane of one of its vectors holds, where they are deinterleaved.
pub(crate) const fn deinterleaved(vector: usize, lane: usize) -> usize {
    lane * (ROUND / LANES) + vector
}

/// 16-bit numbers that become floats where they lie, four in each 64-bit lane. No shuffle is
/// needed, but the floats are out of order, which suits statistics alone.
#[derive(Clone, Copy)]
pub(crate) struct Deinterleaved<'a>(Rounds<'a, i16>);

impl<'a> Numbers<'a> for Deinterleaved<'a> {
    const IS_DEINTERLEAVED: bool = true;

    fn of(buffer: &'a Buffer, number_type: NumberType, len: usize) -> Self {
        Self(Numbers::of(buffer, number_type, len))
    }

    #[inline(always)]
    fn cut(self, start: usize, rounds: usize) -> Self {
        Self(self.0.cut(start, rounds))
    }

    /// With its sign flipped, a number is put in the fraction of a float whose exponent gives its
    /// lowest bit the value 1. Subtracting what 0 would have become leaves the number.
    #[inline(always)]
    fn to_floats<S: Simd>(self, simd: S, round: usize) -> Round<S> {
        let numbers = i16x32::load_array_ref(simd, &self.0.rounds[round]);
        let fours = numbers.bitcast::<u64x8<S>>();
        let mut floats = [f64x8::splat(simd, 0.0); _];
        let places = [(fours, 0), (fours, 16), (fours, 32), (fours >> 48, 0)];
        for (vector, (fours, shift)) in floats.iter_mut().zip(places) {
            let zero = ((1u64 << (f64::MANTISSA_DIGITS - 1 - shift)) + (1 << 15)) as f64;
            *vector = (fours & 0xffff << shift ^ zero.to_bits()).bitcast::<f64x8<S>>() - zero;
        }
        floats
    }
}

/// Numbers of any type, for sums that have no loop of their own.
#[derive(Clone, Copy)]
pub(crate) enum AnyNumbers<'a> {
    I16(Rounds<'a, i16>),
    I32(Rounds<'a, i32>),
    I64(Rounds<'a, i64>),
    F64(Rounds<'a, f64>),
}

impl<'a> Numbers<'a> for AnyNumbers<'a> {
    fn of(buffer: &'a Buffer, number_type: NumberType, len: usize) -> Self {
        match number_type {
            NumberType::Integers(Width::I16) => Self::I16(Numbers::of(buffer, number_type, len)),
            NumberType::Integers(Width::I32) => Self::I32(Numbers::of(buffer, number_type, len)),
            NumberType::Integers(Width::I64) => Self::I64(Numbers::of(buffer, number_type, len)),
            NumberType::Floats => Self::F64(Numbers::of(buffer, number_type, len)),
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
