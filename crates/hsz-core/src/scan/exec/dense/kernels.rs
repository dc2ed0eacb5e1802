//! The loops that reduce the points of some lines to one number for each group.
//!
//! All are one generic loop, [`Kernel::run`]. It takes a term of each point, such as a product, and
//! joins the terms of a group, by adding them or by keeping an extreme. Integers are joined in
//! integers for as long as those cannot overflow, and so exactly.

use super::layout::{Flow, Lines};
use crate::simd::buffer::Buffer;
use crate::simd::dispatch::vectorized;
use std::marker::PhantomData;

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
integers!(i16, i32, i64);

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
pub(super) trait Join {
    /// The number that changes nothing.
    fn neutral<N: Number>() -> N;
    fn join<N: Number>(a: N, b: N) -> N;
}

pub(super) struct Add;
pub(super) struct Least;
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

/// Runs kernels on one strip of a tile.
pub(super) struct Reducer<'a> {
    pub lines: Lines<'a>,
    pub scratch: &'a mut Buffer,
}

impl Reducer<'_> {
    /// The number of points in each group, less those that `skip` marks.
    pub(super) fn count(&mut self, skip: Option<&[u8]>, out: &mut Vec<f64>) {
        if let Some(skip) = skip {
            let term = |flag: u8, _| i16::from(flag ^ 1);
            return self.run::<Add, _, _>([skip, skip], term, i16::MAX as usize, out);
        }
        out.resize(self.lines.group_count(), 0.0);
        let (lines, sizes) = (self.lines, &self.lines.layout.sizes);
        vectorized!(|_| for (rows, out) in lines.rows().zip(out.chunks_exact_mut(sizes.len())) {
            let rows = rows.len() as f64;
            for (out, size) in out.iter_mut().zip(sizes) {
                *out = size * rows;
            }
        });
    }

    /// Σ x. No integer is greater than `range`.
    pub(super) fn sum<T, Sum>(&mut self, x: &[T], range: u64, out: &mut Vec<f64>)
    where
        T: Copy + Into<Sum>,
        Sum: Number,
    {
        self.run::<Add, T, Sum>([x, x], |x, _| x.into(), terms_that_fit::<Sum>(range), out);
    }

    /// Σ xy. No product is greater than `range`.
    pub(super) fn product<T, Sum>(&mut self, factors: [&[T]; 2], range: u64, out: &mut Vec<f64>)
    where
        T: Copy + Into<Sum>,
        Sum: Number,
    {
        let term = |x: T, y: T| x.into().times(y.into());
        self.run::<Add, T, Sum>(factors, term, terms_that_fit::<Sum>(range), out);
    }

    /// The least or the greatest integer.
    pub(super) fn extreme<J: Join, T: Number>(&mut self, x: &[T], out: &mut Vec<f64>) {
        self.run::<J, T, T>([x, x], |x, _| x, usize::MAX, out);
    }

    /// Joins a term of two floats, except where it is NaN.
    pub(super) fn floats<J: Join>(
        &mut self,
        operands: [&[f64]; 2],
        term: impl Fn(f64, f64) -> f64 + Copy,
        out: &mut Vec<f64>,
    ) {
        let present =
            move |x, y| Some(term(x, y)).filter(|term| !term.is_nan()).unwrap_or(J::neutral());
        self.run::<J, f64, f64>(operands, present, usize::MAX, out);
    }

    fn run<J: Join, T: Copy, N: Number>(
        &mut self,
        [x, y]: [&[T]; 2],
        term: impl Fn(T, T) -> N + Copy,
        most_terms: usize,
        out: &mut Vec<f64>,
    ) {
        out.clear();
        out.resize(self.lines.group_count(), J::neutral());
        let kernel = Kernel { x, y, term, most_terms, join: PhantomData::<J> };
        let (lines, columns) = (self.lines, self.scratch.get_mut(self.lines.layout.columns.len()));
        vectorized!(|_| kernel.run(lines, columns, out));
    }
}

/// How many terms of at most `range` can be added without overflow.
fn terms_that_fit<Sum: Number>(range: u64) -> usize {
    ((Sum::GREATEST.to_f64() / range.max(1) as f64) as usize).max(1)
}

/// The independent sums of a long piece of floats. Their number fixes the order of the additions,
/// so that every instruction set rounds alike.
const FLOAT_LANES: usize = 16;

struct Kernel<'a, T, Term, J> {
    x: &'a [T],
    y: &'a [T],
    term: Term,
    /// The most terms that may be joined before they are made a float.
    most_terms: usize,
    join: PhantomData<J>,
}

impl<T: Copy, N: Number, Term: Fn(T, T) -> N + Copy, J: Join> Kernel<'_, T, Term, J> {
    #[inline(always)]
    fn run(&self, lines: Lines<'_>, columns: &mut [N], out: &mut [f64]) {
        let has_long_pieces = lines.layout.has_long_pieces();
        for (rows, out) in lines.rows().zip(out.chunks_exact_mut(lines.layout.sizes.len())) {
            if has_long_pieces || rows.len() == 1 {
                for &row in rows {
                    self.add_pieces(lines, row, out);
                }
                continue;
            }
            for rows in rows.chunks(self.most_terms) {
                self.add_down(rows, lines.layout.columns.start, columns);
                Self::fold(lines, columns, out);
            }
        }
    }

    /// Takes each piece of one row straight to its groups.
    #[inline(always)]
    fn add_pieces(&self, lines: Lines<'_>, row: usize, out: &mut [f64]) {
        for piece in &lines.layout.pieces {
            let points = row + piece.columns.start..row + piece.columns.end;
            let (mut x, mut y) = (&self.x[points.clone()], &self.y[points]);
            if piece.flow == Flow::Apart {
                for (out, (&x, &y)) in out[piece.group..].iter_mut().zip(x.iter().zip(y)) {
                    *out = J::join(*out, (self.term)(x, y).to_f64());
                }
                continue;
            }
            while !x.is_empty() {
                let len = x.len().min(self.most_terms);
                out[piece.group] =
                    J::join(out[piece.group], self.join_all(&x[..len], &y[..len]).to_f64());
                (x, y) = (&x[len..], &y[len..]);
            }
        }
    }

    #[inline(always)]
    fn join_all(&self, mut x: &[T], mut y: &[T]) -> N {
        let mut total = J::neutral();
        if !N::IS_EXACT && x.len() >= FLOAT_LANES {
            let ((xs, x_tail), (ys, y_tail)) =
                (x.as_chunks::<FLOAT_LANES>(), y.as_chunks::<FLOAT_LANES>());
            let mut lanes = [total; FLOAT_LANES];
            for (x, y) in xs.iter().zip(ys) {
                for lane in 0..FLOAT_LANES {
                    lanes[lane] = J::join(lanes[lane], (self.term)(x[lane], y[lane]));
                }
            }
            for lane in lanes {
                total = J::join(total, lane);
            }
            (x, y) = (x_tail, y_tail);
        }
        for (&x, &y) in x.iter().zip(y) {
            total = J::join(total, (self.term)(x, y));
        }
        total
    }

    /// Joins some rows, column by column. Four rows at a time share one load and store of the sums.
    #[inline(always)]
    fn add_down(&self, rows: &[usize], first_column: usize, columns: &mut [N]) {
        let (len, term) = (columns.len(), self.term);
        let (x, y) = (&self.x[first_column..], &self.y[first_column..]);
        columns.fill(J::neutral());
        let (fours, rest) = rows.as_chunks::<4>();
        for &[a, b, c, d] in fours {
            let (xa, xb, xc, xd) = (&x[a..][..len], &x[b..][..len], &x[c..][..len], &x[d..][..len]);
            let (ya, yb, yc, yd) = (&y[a..][..len], &y[b..][..len], &y[c..][..len], &y[d..][..len]);
            for at in 0..len {
                let upper = J::join(term(xa[at], ya[at]), term(xb[at], yb[at]));
                let lower = J::join(term(xc[at], yc[at]), term(xd[at], yd[at]));
                columns[at] = J::join(columns[at], J::join(upper, lower));
            }
        }
        for &row in rest {
            for (column, (&x, &y)) in columns.iter_mut().zip(x[row..].iter().zip(&y[row..])) {
                *column = J::join(*column, term(x, y));
            }
        }
    }

    /// Takes the columns of each piece to its groups.
    #[inline(always)]
    fn fold(lines: Lines<'_>, columns: &[N], out: &mut [f64]) {
        let first = lines.layout.columns.start;
        for piece in &lines.layout.pieces {
            let own = &columns[piece.columns.start - first..piece.columns.end - first];
            if piece.flow == Flow::Apart {
                for (out, column) in out[piece.group..].iter_mut().zip(own) {
                    *out = J::join(*out, column.to_f64());
                }
            } else {
                let mut total = out[piece.group];
                for column in own {
                    total = J::join(total, column.to_f64());
                }
                out[piece.group] = total;
            }
        }
    }
}

/// Joins the numbers of a strip's groups into a column of the slab.
pub(super) fn join_into<J: Join>(lines: Lines<'_>, strip: &[f64], slab: &mut [f64]) {
    vectorized!(|_| lines.for_each_stretch(
        #[inline(always)]
        |groups, target| {
            for (total, &more) in slab[target..][..groups.len()].iter_mut().zip(&strip[groups]) {
                *total = J::join(*total, more);
            }
        }
    ));
}

/// Subtracts from each point a number that its group has.
pub(super) fn subtract(lines: Lines<'_>, of_groups: &[f64], values: &mut [f64]) {
    let of_lines = of_groups.chunks_exact(lines.layout.sizes.len());
    vectorized!(|_| for (rows, own) in lines.rows().zip(of_lines) {
        for row in rows {
            for piece in &lines.layout.pieces {
                let values = &mut values[row + piece.columns.start..row + piece.columns.end];
                if piece.flow == Flow::Apart {
                    for (value, amount) in values.iter_mut().zip(&own[piece.group..]) {
                        *value -= amount;
                    }
                } else {
                    let amount = own[piece.group];
                    for value in values {
                        *value -= amount;
                    }
                }
            }
        }
    });
}
