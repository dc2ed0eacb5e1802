//! The loop of each operation, over the values of registers. None looks at NULLs.

use super::{Arithmetic, Comparison, Function, truth};
use crate::simd::dispatch::vectorized;
use crate::simd::elementwise::update_each;
use std::ops::{BitAnd, BitXor};

/// One side of an operation on two numbers.
#[derive(Clone, Copy)]
pub(super) enum Side<'a, T> {
    Array(&'a [T]),
    Scalar(T),
}

impl<T: Copy> Side<'_, T> {
    fn at(self, point: usize) -> T {
        match self {
            Self::Array(values) => values[point],
            Self::Scalar(value) => value,
        }
    }
}

/// Writes `join(a, b)` at each point, in vectors.
pub(super) fn join_each<T: Copy, Out>(
    sides: [Side<'_, T>; 2],
    out: &mut [Out],
    join: impl Fn(T, T) -> Out + Copy,
) {
    match sides {
        [Side::Array(a), Side::Array(b)] => {
            vectorized!(|_| for (out, (&a, &b)) in out.iter_mut().zip(a.iter().zip(b)) {
                *out = join(a, b);
            });
        }
        [Side::Array(a), Side::Scalar(b)] => update_each(out, a, move |out, a| *out = join(a, b)),
        [Side::Scalar(a), Side::Array(b)] => update_each(out, b, move |out, b| *out = join(a, b)),
        [Side::Scalar(a), Side::Scalar(b)] => out.fill_with(|| join(a, b)),
    }
}

/// Writes `a` where a truth value is true, and otherwise `b`. They are blended as bits, since the
/// compiler would turn a choice of values into a choice of addresses, and gather from those.
pub(super) fn select<Bits>(truths: &[u8], [a, b]: [&[Bits]; 2], out: &mut [Bits])
where
    Bits: Copy + From<i8> + BitAnd<Output = Bits> + BitXor<Output = Bits>,
{
    vectorized!(
        |_| for ((out, &own), (&a, &b)) in out.iter_mut().zip(truths).zip(a.iter().zip(b)) {
            // Of the truth values, only TRUE has its second bit set.
            let ones_if_true = Bits::from((own << 6) as i8 >> 7);
            *out = b ^ ((a ^ b) & ones_if_true);
        }
    );
}

/// A call of the mathematical library, which no instruction set makes quicker.
fn call_each<T: Copy>(values: &[T], out: &mut [T], function: fn(T) -> T) {
    out.iter_mut().zip(values).for_each(|(out, &value)| *out = function(value));
}

fn call_pairs<T: Copy>([a, b]: [Side<'_, T>; 2], out: &mut [T], function: fn(T, T) -> T) {
    out.iter_mut().enumerate().for_each(|(at, out)| *out = function(a.at(at), b.at(at)));
}

/// The operations on arrays of `f32` or `f64`.
pub(super) trait Kernels: Sized {
    fn function(function: Function, values: &[Self], out: &mut [Self]);
    fn arithmetic(operation: Arithmetic, operands: [Side<'_, Self>; 2], out: &mut [Self]);
    fn compare(comparison: Comparison, operands: [Side<'_, Self>; 2], out: &mut [u8]);
}

macro_rules! kernels {
    ($float:ty, $signed:ty) => {
        impl Kernels for $float {
            fn function(function: Function, values: &[Self], out: &mut [Self]) {
                let call = match function {
                    Function::Negate => return update_each(out, values, |out, x| *out = -x),
                    Function::Abs => return update_each(out, values, |out, x| *out = x.abs()),
                    Function::Sqrt => return update_each(out, values, |out, x| *out = x.sqrt()),
                    Function::Floor => return update_each(out, values, |out, x| *out = x.floor()),
                    Function::Ceil => return update_each(out, values, |out, x| *out = x.ceil()),
                    Function::ToDegrees => Self::to_degrees,
                    Function::ToRadians => Self::to_radians,
                    Function::Exp => Self::exp,
                    Function::Ln => Self::ln,
                    Function::Log10 => Self::log10,
                    Function::Cbrt => Self::cbrt,
                    Function::Sin => Self::sin,
                    Function::Cos => Self::cos,
                    Function::Tan => Self::tan,
                    Function::Atan => Self::atan,
                    Function::Tanh => Self::tanh,
                };
                call_each(values, out, call);
            }

            fn arithmetic(operation: Arithmetic, operands: [Side<'_, Self>; 2], out: &mut [Self]) {
                match operation {
                    Arithmetic::Add => join_each(operands, out, |a, b| a + b),
                    Arithmetic::Subtract => join_each(operands, out, |a, b| a - b),
                    Arithmetic::Multiply => join_each(operands, out, |a, b| a * b),
                    Arithmetic::Divide => join_each(operands, out, |a, b| a / b),
                    Arithmetic::Power => call_pairs(operands, out, Self::powf),
                    Arithmetic::Atan2 => call_pairs(operands, out, Self::atan2),
                }
            }

            fn compare(comparison: Comparison, operands: [Side<'_, Self>; 2], out: &mut [u8]) {
                /// The magnitude's bits, with the float's sign. Both zeros become 0.
                #[inline(always)]
                fn rank(value: $float) -> $signed {
                    let bits = value.to_bits() as $signed;
                    if bits < 0 { <$signed>::MIN.wrapping_sub(bits) } else { bits }
                }
                match comparison {
                    Comparison::Less => {
                        join_each(operands, out, |a, b| truth::of(rank(a) < rank(b)))
                    }
                    Comparison::AtMost => {
                        join_each(operands, out, |a, b| truth::of(rank(a) <= rank(b)))
                    }
                    Comparison::AtMostBySign => {
                        join_each(operands, out, |a, b| truth::of(a.total_cmp(&b).is_le()))
                    }
                    Comparison::Equal => {
                        join_each(operands, out, |a, b| truth::of(rank(a) == rank(b)))
                    }
                }
            }
        }
    };
}
kernels!(f32, i32);
kernels!(f64, i64);
