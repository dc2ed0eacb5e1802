//! The types that the terms of a group are joined in, and the ways to join them.

/// A type that terms are joined in.
pub(super) trait Number: bytemuck::Pod + PartialOrd + Default {
    const LEAST: Self;
    const GREATEST: Self;
    /// Whether a sum is the same in any order, which leaves the compiler free to choose one.
    const IS_EXACT: bool;
    fn plus(self, other: Self) -> Self;
    fn times(self, other: Self) -> Self;
    fn to_f64(self) -> f64;
}

macro_rules! integers {
    ($($int:ty),+) => {$(
        impl Number for $int {
            const LEAST: Self = Self::MIN;
            const GREATEST: Self = Self::MAX;
            const IS_EXACT: bool = true;
            #[inline(always)]
            fn plus(self, other: Self) -> Self {
                self.wrapping_add(other)
            }
            #[inline(always)]
            fn times(self, other: Self) -> Self {
                self.wrapping_mul(other)
            }
            #[inline(always)]
            fn to_f64(self) -> f64 {
                self as f64
            }
        }
    )+};
}
integers!(u8, i16, i32, i64);

impl Number for f64 {
    const LEAST: Self = Self::NEG_INFINITY;
    const GREATEST: Self = Self::INFINITY;
    const IS_EXACT: bool = false;
    #[inline(always)]
    fn plus(self, other: Self) -> Self {
        self + other
    }
    #[inline(always)]
    fn times(self, other: Self) -> Self {
        self * other
    }
    #[inline(always)]
    fn to_f64(self) -> f64 {
        self
    }
}

/// A way to make one number of two.
pub(super) trait Join: Copy {
    /// The number that changes nothing.
    fn neutral<N: Number>() -> N;
    fn join<N: Number>(a: N, b: N) -> N;
}

#[derive(Clone, Copy)]
pub(super) struct Add;
#[derive(Clone, Copy)]
pub(super) struct Least;
#[derive(Clone, Copy)]
pub(super) struct Greatest;

impl Join for Add {
    #[inline(always)]
    fn neutral<N: Number>() -> N {
        N::default()
    }
    #[inline(always)]
    fn join<N: Number>(a: N, b: N) -> N {
        a.plus(b)
    }
}

impl Join for Least {
    #[inline(always)]
    fn neutral<N: Number>() -> N {
        N::GREATEST
    }
    #[inline(always)]
    fn join<N: Number>(a: N, b: N) -> N {
        if b < a { b } else { a }
    }
}

impl Join for Greatest {
    #[inline(always)]
    fn neutral<N: Number>() -> N {
        N::LEAST
    }
    #[inline(always)]
    fn join<N: Number>(a: N, b: N) -> N {
        if b > a { b } else { a }
    }
}
