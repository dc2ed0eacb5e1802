//! The types that a decoded tile is held in.

use fearless_simd::{Simd, SimdInt, SimdIntElement};

/// A number that stencils can take differences of.
pub trait Element: bytemuck::Pod + PartialOrd + Default {
    fn plus(self, other: Self) -> Self;
    fn minus(self, other: Self) -> Self;
    fn to_f64(self) -> f64;
}

impl Element for f64 {
    #[inline(always)]
    fn plus(self, other: Self) -> Self {
        self + other
    }
    #[inline(always)]
    fn minus(self, other: Self) -> Self {
        self - other
    }
    #[inline(always)]
    fn to_f64(self) -> f64 {
        self
    }
}

/// A signed integer with wrapping arithmetic.
pub trait Integer: Element + Ord + Into<i128> {
    /// The low bits of `value`.
    fn wrap(value: i64) -> Self;
    fn to_i64(self) -> i64;
    fn times(self, other: Self) -> Self;
}

/// An integer that the codes of a tile are held in.
pub(crate) trait Lane: Integer + SimdIntElement {
    type Vector<S: Simd>: SimdInt<S, Element = Self>;
    /// Holds the sum of a whole tile.
    type Wide: Integer;

    /// 0, −1, 1, −2, … as 0, 1, 2, 3, …, which take as many bits as two's complement needs.
    fn zigzag(self) -> Self;
    fn or(self, other: Self) -> Self;
    fn into_wide(self) -> Self::Wide;
    fn shift_left(self, bits: u32) -> Self;
    fn shift_right(self, bits: u32) -> Self;
}

macro_rules! integer {
    ($($int:ty),+) => {$(
        impl Element for $int {
            #[inline(always)]
            fn plus(self, other: Self) -> Self {
                self.wrapping_add(other)
            }
            #[inline(always)]
            fn minus(self, other: Self) -> Self {
                self.wrapping_sub(other)
            }
            #[inline(always)]
            fn to_f64(self) -> f64 {
                self as f64
            }
        }

        #[allow(clippy::unnecessary_cast, reason = "one body serves every width")]
        impl Integer for $int {
            #[inline(always)]
            fn wrap(value: i64) -> Self {
                value as $int
            }
            #[inline(always)]
            fn to_i64(self) -> i64 {
                self as i64
            }
            #[inline(always)]
            fn times(self, other: Self) -> Self {
                self.wrapping_mul(other)
            }
        }
    )+};
}
integer!(i16, i32, i64, i128);

macro_rules! lane {
    ($int:ty, $wide:ty, $vector:ident) => {
        impl Lane for $int {
            type Vector<S: Simd> = S::$vector;
            type Wide = $wide;

            #[inline(always)]
            fn zigzag(self) -> Self {
                (self << 1) ^ (self >> (Self::BITS - 1))
            }
            #[inline(always)]
            fn into_wide(self) -> $wide {
                self.into()
            }
            #[inline(always)]
            fn or(self, other: Self) -> Self {
                self | other
            }
            #[inline(always)]
            fn shift_left(self, bits: u32) -> Self {
                self.wrapping_shl(bits)
            }
            #[inline(always)]
            fn shift_right(self, bits: u32) -> Self {
                self.wrapping_shr(bits)
            }
        }
    };
}
lane!(i16, i32, i16s);
lane!(i32, i64, i32s);
lane!(i64, i128, i64s);

/// The greatest multiple of a tile's range that a 3-D Lorenzo residual can reach.
pub(crate) const RESIDUAL_HEADROOM: u64 = 4;

/// The width of a tile's integers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Width {
    #[default]
    I16,
    I32,
    I64,
}

impl Width {
    /// The narrowest that holds the residuals of a tile of that range, and ±`reach`.
    pub(crate) fn holding(range: u64, reach: u64) -> Self {
        match range.saturating_mul(RESIDUAL_HEADROOM).max(reach) {
            reach if reach < 1 << 15 => Self::I16,
            // A bit is left spare, so that 128 squares sum in 64 bits.
            reach if reach < 1 << 30 => Self::I32,
            _ => Self::I64,
        }
    }
}

/// Evaluates `$body` with `$lane` standing for the integer type of a [`Width`].
macro_rules! with_lane {
    ($width:expr, |$lane:ident| $body:expr) => {
        match $width {
            $crate::simd::lane::Width::I16 => {
                type $lane = i16;
                $body
            }
            $crate::simd::lane::Width::I32 => {
                type $lane = i32;
                $body
            }
            $crate::simd::lane::Width::I64 => {
                type $lane = i64;
                $body
            }
        }
    };
}
pub(crate) use with_lane;
