//! The two types that a field can have.

use crate::named::named_enum;

named_enum! {
    /// The type of a field's values.
    FloatType, "type" {
        /// Single precision.
        F32 = "f32",
        /// Double precision.
        F64 = "f64",
    }
}

impl FloatType {
    /// The bytes of one value.
    pub fn size(self) -> usize {
        match self {
            Self::F32 => 4,
            Self::F64 => 8,
        }
    }

    /// The bits of the significand.
    pub(crate) fn digits(self) -> u32 {
        match self {
            Self::F32 => f32::MANTISSA_DIGITS,
            Self::F64 => f64::MANTISSA_DIGITS,
        }
    }

    /// The smallest positive value, and the largest finite one.
    pub(crate) fn extremes(self) -> (f64, f64) {
        match self {
            Self::F32 => (f32::from_bits(1).into(), f32::MAX.into()),
            Self::F64 => (f64::from_bits(1), f64::MAX),
        }
    }
}

/// `f32` or `f64`. NaN stands for a missing value, in and out.
pub trait Float: sealed::Arithmetic + std::fmt::Debug + Send + Sync {
    /// This type, as a value.
    const TYPE: FloatType;
}

impl Float for f32 {
    const TYPE: FloatType = FloatType::F32;
}

impl Float for f64 {
    const TYPE: FloatType = FloatType::F64;
}

/// An array of either type. The generic API hands its kernels these, so that they are compiled
/// once, here, and not in each crate that calls them, at that crate's level of optimisation.
#[derive(Clone, Copy)]
pub(crate) enum Floats<Single, Double> {
    F32(Single),
    F64(Double),
}

pub(crate) type FloatSlice<'a> = Floats<&'a [f32], &'a [f64]>;
pub(crate) type FloatSliceMut<'a> = Floats<&'a mut [f32], &'a mut [f64]>;

pub(crate) fn erase<T: Float>(values: &[T]) -> FloatSlice<'_> {
    match T::TYPE {
        FloatType::F32 => Floats::F32(bytemuck::cast_slice(values)),
        FloatType::F64 => Floats::F64(bytemuck::cast_slice(values)),
    }
}

pub(crate) fn erase_mut<T: Float>(values: &mut [T]) -> FloatSliceMut<'_> {
    match T::TYPE {
        FloatType::F32 => Floats::F32(bytemuck::cast_slice_mut(values)),
        FloatType::F64 => Floats::F64(bytemuck::cast_slice_mut(values)),
    }
}

/// Evaluates `$body` with `$values` standing for the array inside some [`Floats`].
macro_rules! with_floats {
    ($floats:expr, |$values:ident| $body:expr) => {
        match $floats {
            $crate::simd::float::Floats::F32($values) => $body,
            $crate::simd::float::Floats::F64($values) => $body,
        }
    };
}
pub(crate) use with_floats;

pub(crate) mod sealed {
    use fearless_simd::{Simd, SimdBase, SimdFloat, SimdFloatElement, SimdMask};

    /// What the kernels need of a float.
    pub trait Arithmetic: bytemuck::Pod + SimdFloatElement {
        type Vector<S: Simd>: SimdFloat<S, Element = Self>;

        type Pattern: crate::simd::lane::Integer;

        fn narrow(value: f64) -> Self;
        fn from_i32(value: i32) -> Self;
        fn widen(self) -> f64;
        fn is_missing(self) -> bool;
        /// A bit for each NaN, the lowest first.
        fn nan_bits<S: Simd>(simd: S, values: &[Self; 8]) -> u8;
        /// The bit pattern, as a signed integer.
        fn pattern(self) -> Self::Pattern;
        fn put_le(self, out: &mut Vec<u8>);
    }

    macro_rules! arithmetic {
        ($float:ty, $signed:ty, $vector:ident, $eight:ident) => {
            #[allow(clippy::unnecessary_cast, reason = "one body serves both types")]
            impl Arithmetic for $float {
                type Vector<S: Simd> = S::$vector;
                type Pattern = $signed;

                #[inline(always)]
                fn narrow(value: f64) -> Self {
                    value as $float
                }
                #[inline(always)]
                fn from_i32(value: i32) -> Self {
                    value as $float
                }
                #[inline(always)]
                fn widen(self) -> f64 {
                    self as f64
                }
                #[inline(always)]
                fn is_missing(self) -> bool {
                    self.is_nan()
                }
                #[inline(always)]
                fn pattern(self) -> $signed {
                    self.to_bits() as $signed
                }
                #[inline(always)]
                fn nan_bits<S: Simd>(simd: S, values: &[Self; 8]) -> u8 {
                    fearless_simd::$eight::load_array_ref(simd, values).is_nan().to_bitmask() as u8
                }
                fn put_le(self, out: &mut Vec<u8>) {
                    out.extend_from_slice(&self.to_le_bytes());
                }
            }
        };
    }

    arithmetic!(f32, i32, f32s, f32x8);
    arithmetic!(f64, i64, f64s, f64x8);
}
