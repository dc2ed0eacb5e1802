//! Floats to integers and back, without rounding on the way back.
//!
//! The step is k·2ᵉ with k odd, and a code q is kept only while |q|·k fits the significand, so
//! q × step is exact in the field's type. Where k = 1 any code is exact: rounding a float to a
//! multiple of a power of two only drops digits.

use crate::grid::strided::Strided;
use crate::simd::dispatch::vectorized;
use crate::simd::float::{Float, FloatType};
use crate::simd::lane::{Element, Integer, Lane};
use crate::stats::extremes::Extremes;

/// The greatest magnitude of a code, so that codes and their differences are exact in `f64`.
pub(crate) const MAX_CODE: i64 = 1 << 52;

/// The greatest power of two at or under a positive number.
fn floor_power_of_two(value: f64) -> f64 {
    const FRACTION_BITS: u32 = f64::MANTISSA_DIGITS - 1;
    let bits = value.to_bits();
    let exponent = bits >> FRACTION_BITS << FRACTION_BITS;
    f64::from_bits(if exponent == 0 { 1 << bits.ilog2() } else { exponent })
}

/// floor(value / step + 1/2), the quantiser of the HSZ paper.
pub(crate) fn nearest(value: f64, step: f64) -> f64 {
    let quotient = value / step;
    let floor = quotient.floor();
    if quotient - floor >= 0.5 { floor + 1.0 } else { floor }
}

/// The quantiser of one field.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Quantizer {
    step: f64,
    /// The greatest code whose value is exact and finite.
    limit: f64,
    /// The greatest code that the vector loop gets right; negative where it gets none.
    vector_limit: f64,
}

impl Quantizer {
    /// The greatest step, at most twice the bound, that is exact up to `magnitude`.
    pub(crate) fn choose_step(float_type: FloatType, bound: f64, magnitude: Option<f64>) -> f64 {
        let (tiniest, largest) = float_type.extremes();
        // The tiniest step loses nothing, so it keeps any smaller bound too.
        let most = (2.0 * bound).clamp(tiniest, largest / 4.0);
        let spacing = |magnitude: f64| {
            let top = floor_power_of_two((magnitude + most).min(largest));
            (top / (1u64 << (float_type.digits() - 1)) as f64).max(tiniest)
        };
        match magnitude.map(spacing) {
            Some(spacing) if spacing <= most => (most / spacing).floor() * spacing,
            _ => floor_power_of_two(most),
        }
    }

    pub(crate) fn new(float_type: FloatType, step: f64) -> Self {
        const FRACTION: u64 = (1 << (f64::MANTISSA_DIGITS - 1)) - 1;
        let hidden = if step.is_normal() { FRACTION + 1 } else { 0 };
        let significand = step.to_bits() & FRACTION | hidden;
        let exact = match significand >> significand.trailing_zeros() {
            1 => MAX_CODE as u64,
            odd => (1 << float_type.digits()) / odd,
        };
        let largest = float_type.extremes().1;
        let mut limit = (exact as f64).min((largest / step).floor());
        if limit * step > largest {
            limit -= 1.0;
        }
        // The vector loop rounds by adding 1.5 × 2^(digits − 1), guesses within one of the code,
        // and needs the step, its half and its inverse to be normal numbers.
        let ordinary = step.max(1.0 / step) < largest / 256.0;
        let rounded = (1u64 << (float_type.digits() - 3)) as f64;
        Self { step, limit, vector_limit: if ordinary { limit.min(rounded) - 1.0 } else { -1.0 } }
    }

    /// The code of a value; `None` where it has to be stored exactly. This is the reference.
    pub(crate) fn code(&self, value: f64) -> Option<i64> {
        let twice_error = |code: f64| 2.0 * (value - code * self.step);
        let mut code = nearest(value, self.step);
        match twice_error(code) {
            error if error >= self.step => code += 1.0,
            error if error < -self.step => code -= 1.0,
            _ => {}
        }
        (code.abs() <= self.limit && twice_error(code).abs() <= self.step).then_some(code as i64)
    }

    /// The codes of the extremes, where [`quantize`](Self::quantize) is right between them.
    pub(crate) fn vector_codes(&self, found: &Extremes) -> Option<(i64, i64)> {
        let code = |value| self.code(value).filter(|code| code.abs() as f64 <= self.vector_limit);
        code(found.min).zip(code(found.max))
    }

    /// The vector form of [`code`](Self::code). Past its limit, and for NaN, the result is far
    /// from any code within the limit.
    #[inline(always)]
    fn vector_code<T: Float>(&self) -> impl Fn(T) -> T::Pattern + Copy + use<T> {
        let magic = T::narrow(1.5 * (1u64 << (T::TYPE.digits() - 1)) as f64);
        let [step, inverse, half, minus_half] =
            [self.step, 1.0 / self.step, self.step / 2.0, -self.step / 2.0].map(T::narrow);
        #[inline(always)]
        move |value| {
            let shifted = value * inverse + magic;
            let error = value - (shifted - magic) * step;
            let fix = i64::from(error >= half) - i64::from(error < minus_half);
            shifted.pattern().minus(magic.pattern()).plus(T::Pattern::wrap(fix))
        }
    }

    /// Writes each value's code less `base`. The slot of a NaN gets anything.
    pub(crate) fn quantize<T: Float, L: Lane>(&self, values: &[T], base: i64, out: &mut [L]) {
        vectorized!(|_| {
            let (code, base) = (self.vector_code::<T>(), L::wrap(base));
            for (out, &value) in out.iter_mut().zip(values) {
                *out = L::wrap(code(value).to_i64()).minus(base);
            }
        });
    }

    /// Writes the low 16 bits of the codes of a tile straight from the array that it lies in, so
    /// that the wait for memory overlaps the arithmetic. Gives the least and the greatest code,
    /// unless some value is missing or has none that vectors can find.
    pub(crate) fn quantize_runs<T: Float>(
        &self,
        runs: &Strided,
        array: &[T],
        out: &mut [i16],
    ) -> Option<(i64, i64)> {
        let (min, max) = vectorized!(|simd| {
            let code = self.vector_code::<T>();
            let mut ends = [code(*array.get(runs.first()?)?); 2];
            runs.for_each(
                simd,
                array.as_ptr(),
                #[inline(always)]
                |to, from, len| {
                    let [mut min, mut max] = ends;
                    for (out, &value) in out[to..][..len].iter_mut().zip(&array[from..][..len]) {
                        let code = code(value);
                        (*out, min, max) = (code.to_i64() as i16, min.min(code), max.max(code));
                    }
                    ends = [min, max];
                },
            );
            Some((ends[0].to_i64(), ends[1].to_i64()))
        })?;
        (-self.vector_limit <= min as f64 && max as f64 <= self.vector_limit).then_some((min, max))
    }
}

/// The map from the integers `r` of a tile to its values, `(base + r) * step`.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Scale {
    pub base: i64,
    pub step: f64,
}

impl Scale {
    /// Writes the values of some integers.
    #[inline(always)]
    pub(crate) fn dequantize<L: Lane, T: Float>(self, codes: &[L], out: &mut [T]) {
        let pairs = out.iter_mut().zip(codes);
        if L::BITS < 64 && self.base.abs() < 1 << 30 {
            let (base, step) = (self.base as i32, T::narrow(self.step));
            for (out, code) in pairs {
                *out = T::from_i32(base.wrapping_add(code.to_i64() as i32)) * step;
            }
        } else {
            for (out, code) in pairs {
                *out = T::narrow((code.to_f64() + self.base as f64) * self.step);
            }
        }
    }
}
