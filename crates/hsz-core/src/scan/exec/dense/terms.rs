//! The term of each point that a kernel joins, and the two ways to join many: along a row, and
//! down some rows.
//!
//! [`Mapped`] takes any function of two numbers, and leaves the vectors to the compiler. The sums
//! and products of 16-bit integers are by far the commonest terms, and have loops of their own.

use super::numbers::{Add, Join, Number};
use super::operands::PerRow;
use fearless_simd::prelude::*;
use fearless_simd::{i16x16, i16x32, i32x16, u16x32};
use std::ops::Range;

/// The independent sums of a long piece of floats. Their number fixes the order of the additions,
/// so that every instruction set rounds alike.
const FLOAT_LANES: usize = 16;
/// The columns whose sums stay in registers while a kernel goes down the rows.
const BAND: usize = 64;
/// The 16-bit integers of a row that are multiplied at once.
const LANES: usize = 16;

/// A number at each point of a tile, which `J` joins. A row goes by its flat offset.
#[allow(clippy::needless_range_loop, reason = "one index runs along the sums and the terms")]
pub(super) trait PointTerms<J: Join>: Copy {
    type Number: Number;

    /// The terms in `len` columns of a row from `first` on, by their place among those. Given a
    /// range instead, the compiler would not know the length, and so leave the bounds checks in.
    fn of_row(self, row: usize, first: usize, len: usize) -> impl Fn(usize) -> Self::Number + Copy;

    /// Joins some columns of one row.
    #[inline(always)]
    fn along<S: Simd>(self, _: S, row: usize, columns: Range<usize>) -> Self::Number {
        self.along_by_terms(row, columns)
    }

    #[inline(always)]
    fn along_by_terms(self, row: usize, mut columns: Range<usize>) -> Self::Number {
        let mut total = J::neutral();
        if !Self::Number::IS_EXACT && columns.len() >= FLOAT_LANES {
            let mut lanes = [total; FLOAT_LANES];
            while columns.len() >= FLOAT_LANES {
                let term = self.of_row(row, columns.start, FLOAT_LANES);
                for lane in 0..FLOAT_LANES {
                    lanes[lane] = J::join(lanes[lane], term(lane));
                }
                columns.start += FLOAT_LANES;
            }
            for lane in lanes {
                total = J::join(total, lane);
            }
        }
        let term = self.of_row(row, columns.start, columns.len());
        for at in 0..columns.len() {
            total = J::join(total, term(at));
        }
        total
    }

    /// Joins some rows, column by column from `first` on.
    #[inline(always)]
    fn down<S: Simd>(self, simd: S, rows: &[usize], first: usize, columns: &mut [Self::Number]) {
        let len = columns.len();
        if len < BAND {
            columns.fill(J::neutral());
            for &row in rows {
                let term = self.of_row(row, first, len);
                for at in 0..len {
                    columns[at] = J::join(columns[at], term(at));
                }
            }
            return;
        }
        // The last band may overlap the one before it, which only writes the same sums again.
        for band in 0..len.div_ceil(BAND) {
            let start = (band * BAND).min(len - BAND);
            columns[start..][..BAND].copy_from_slice(&self.down_band(simd, rows, first + start));
        }
    }

    #[inline(always)]
    fn down_band<S: Simd>(self, _: S, rows: &[usize], first: usize) -> [Self::Number; BAND] {
        let mut band = [J::neutral(); BAND];
        for &row in rows {
            let term = self.of_row(row, first, BAND);
            for at in 0..BAND {
                band[at] = J::join(band[at], term(at));
            }
        }
        band
    }
}

/// Where a kernel finds the second number of each term.
pub(super) trait Operand<T>: Copy {
    /// As [`PointTerms::of_row`].
    fn columns(self, row: usize, first: usize, len: usize) -> impl Fn(usize) -> T + Copy;
}

/// The same in vectors.
pub(super) trait ShortOperand: Operand<i16> {
    /// The numbers of a row from `first` on.
    fn vector<S: Simd, V: SimdBase<S, Element = i16>>(self, simd: S, row: usize, first: usize)
    -> V;
}

impl ShortOperand for &[i16] {
    #[inline(always)]
    fn vector<S: Simd, V: SimdBase<S, Element = i16>>(
        self,
        simd: S,
        row: usize,
        first: usize,
    ) -> V {
        V::from_slice(simd, &self[row + first..][..V::LEN])
    }
}

impl ShortOperand for PerRow<'_, i16> {
    #[inline(always)]
    fn vector<S: Simd, V: SimdBase<S, Element = i16>>(self, simd: S, row: usize, _: usize) -> V {
        V::splat(simd, self.at(row))
    }
}

impl<T: Copy> Operand<T> for &[T] {
    #[inline(always)]
    fn columns(self, row: usize, first: usize, len: usize) -> impl Fn(usize) -> T + Copy {
        let own = &self[row + first..][..len];
        move |at| own[at]
    }
}

impl<T: Copy> Operand<T> for PerRow<'_, T> {
    #[inline(always)]
    fn columns(self, row: usize, _: usize, _: usize) -> impl Fn(usize) -> T + Copy {
        let value = self.at(row);
        move |_| value
    }
}

/// Any function of two numbers.
#[derive(Clone, Copy)]
pub(super) struct Mapped<'a, T, Y, F> {
    pub x: &'a [T],
    pub y: Y,
    pub term: F,
}

impl<J: Join, T: Copy, Y: Operand<T>, N: Number, F: Fn(T, T) -> N + Copy> PointTerms<J>
    for Mapped<'_, T, Y, F>
{
    type Number = N;

    #[inline(always)]
    fn of_row(self, row: usize, first: usize, len: usize) -> impl Fn(usize) -> N + Copy {
        let (x, y) = (self.x.columns(row, first, len), self.y.columns(row, first, len));
        move |at| (self.term)(x(at), y(at))
    }
}

/// Integers of 16 bits, none negative. Down the rows they are added in their own lanes for as long
/// as those hold the sum, and widened only then.
#[derive(Clone, Copy)]
pub(super) struct ShortSums<'a> {
    x: &'a [i16],
    rows_that_fit: usize,
}

impl<'a> ShortSums<'a> {
    /// No integer is greater than `range`.
    pub(super) fn new(x: &'a [i16], range: u64) -> Self {
        Self { x, rows_that_fit: (u64::from(u16::MAX) / range.max(1)).max(1) as usize }
    }
}

impl PointTerms<Add> for ShortSums<'_> {
    type Number = i32;

    #[inline(always)]
    fn of_row(self, row: usize, first: usize, len: usize) -> impl Fn(usize) -> i32 + Copy {
        let x = self.x.columns(row, first, len);
        move |at| x(at).into()
    }

    #[inline(always)]
    fn along<S: Simd>(self, simd: S, row: usize, columns: Range<usize>) -> i32 {
        let x = &self.x[row + columns.start..row + columns.end];
        if x.len() < LANES {
            return self.along_by_terms(row, columns);
        }
        let ones = i16x16::splat(simd, 1);
        dot_product(simd, x, |_| ones)
    }

    #[inline(always)]
    fn down_band<S: Simd>(self, simd: S, mut rows: &[usize], first: usize) -> [i32; BAND] {
        let mut band = [0i32; BAND];
        while !rows.is_empty() {
            let (now, later) = rows.split_at(rows.len().min(self.rows_that_fit));
            let mut sums = [u16x32::splat(simd, 0); BAND / 32];
            for &row in now {
                let x = &self.x[row + first..][..BAND];
                for (sum, x) in sums.iter_mut().zip(x.as_chunks().0) {
                    *sum += i16x32::load_array_ref(simd, x).bitcast::<u16x32<S>>();
                }
            }
            for (out, sum) in band.as_chunks_mut::<32>().0.iter_mut().zip(sums) {
                let (low, high) = sum.widen();
                for (out, more) in out.as_chunks_mut().0.iter_mut().zip([low, high]) {
                    let so_far = i32x16::load_array_ref(simd, out);
                    *out = (so_far + more.bitcast::<i32x16<S>>()).to_array();
                }
            }
            rows = later;
        }
        band
    }
}

/// The products of two integers of 16 bits. One instruction multiplies a pair of them, and adds
/// the two products in 32 bits.
#[derive(Clone, Copy)]
pub(super) struct ShortProducts<'a, Y> {
    pub x: &'a [i16],
    pub y: Y,
}

impl<Y: ShortOperand> PointTerms<Add> for ShortProducts<'_, Y> {
    type Number = i32;

    #[inline(always)]
    fn of_row(self, row: usize, first: usize, len: usize) -> impl Fn(usize) -> i32 + Copy {
        let (x, y) = (self.x.columns(row, first, len), self.y.columns(row, first, len));
        move |at| i32::from(x(at)) * i32::from(y(at))
    }

    #[inline(always)]
    fn along<S: Simd>(self, simd: S, row: usize, columns: Range<usize>) -> i32 {
        let x = &self.x[row + columns.start..row + columns.end];
        if x.len() < LANES {
            return self.along_by_terms(row, columns);
        }
        dot_product(
            simd,
            x,
            #[inline(always)]
            |at| self.y.vector(simd, row, columns.start + at),
        )
    }

    /// A pair lies in two columns, so it is multiplied twice, with one half of it cleared each time.
    #[inline(always)]
    fn down_band<S: Simd>(self, simd: S, rows: &[usize], first: usize) -> [i32; BAND] {
        let firsts = i16x32::from_fn(simd, |lane| lane as i16 % 2 - 1);
        let mut sums = [[i32x16::splat(simd, 0); 2]; BAND / 32];
        for &row in rows {
            let x = &self.x[row + first..][..BAND];
            for (at, ([even, odd], x)) in sums.iter_mut().zip(x.as_chunks().0).enumerate() {
                let x = i16x32::load_array_ref(simd, x);
                let y: i16x32<S> = self.y.vector(simd, row, first + 32 * at);
                *even += x.pairwise_dot_product(y & firsts);
                *odd += x.pairwise_dot_product(y & !firsts);
            }
        }
        let mut band = [0; BAND];
        for (out, [even, odd]) in band.as_chunks_mut::<32>().0.iter_mut().zip(sums) {
            let (low, high) = even.interleave(odd);
            low.store_slice(&mut out[..16]);
            high.store_slice(&mut out[16..]);
        }
        band
    }
}

/// Σ xy over at least a vector of numbers. `y` gives the vector that begins at a place.
#[inline(always)]
fn dot_product<S: Simd>(simd: S, x: &[i16], y: impl Fn(usize) -> i16x16<S>) -> i32 {
    /// From place n on, it keeps just the last n lanes of a vector.
    const LAST_LANES: [[i16; LANES]; 2] = [[0; LANES], [-1; LANES]];
    let ((whole, tail), last) = (x.as_chunks::<LANES>(), x.len() - LANES);
    let kept = i16x16::from_slice(simd, &LAST_LANES.as_flattened()[tail.len()..][..LANES]);
    let mut sums = (i16x16::from_slice(simd, &x[last..]) & kept).pairwise_dot_product(y(last));
    for (at, x) in whole.iter().enumerate() {
        sums += i16x16::load_array_ref(simd, x).pairwise_dot_product(y(at * LANES));
    }
    sums.reduce_sum()
}
