//! The loops that reduce the points of some lines to one number for each group.
//!
//! All are one generic loop, [`Kernel::run`]. It takes a term of each point, such as a product, and
//! joins the terms of a group, by adding them or by keeping an extreme. Integers are joined in
//! integers for as long as those cannot overflow, and so exactly.

use super::layout::{Flow, Layout, Lines, Piece};
use super::numbers::{Add, Join, Number};
use super::operands::{Integers, PerRow};
use crate::expr::lookup::Lattice;
use crate::simd::buffer::Buffer;
use crate::simd::dispatch::vectorized;
use std::marker::PhantomData;
use std::ops::Range;

/// Runs kernels on one strip of a tile.
pub(super) struct Reducer<'a> {
    pub lines: Lines<'a>,
    pub scratch: &'a mut Buffer,
}

impl Reducer<'_> {
    /// The number of points in each group, less those that `skip` marks.
    pub(super) fn count(&mut self, skip: Option<&[u8]>, out: &mut Vec<f64>) {
        match skip {
            Some(skip) => {
                let term = |flag: u8, _| i16::from(flag ^ 1);
                self.run::<Add, _, _>(skip, skip, term, i16::MAX as usize, out);
            }
            None => self.sum_by_rows(|_| 1, out),
        }
    }

    /// Σ x. No integer is greater than `range`.
    pub(super) fn sum<T, Sum>(&mut self, x: Integers<'_, T>, range: u64, out: &mut Vec<f64>)
    where
        T: Copy + Into<Sum> + Into<i64>,
        Sum: Number,
    {
        match x {
            Integers::PerPoint(x) => {
                self.run::<Add, T, Sum>(x, x, |x, _| x.into(), terms_that_fit::<Sum>(range), out);
            }
            Integers::PerRow(x) => self.sum_by_rows(|row| x.at(row).into(), out),
        }
    }

    /// Σ xy. No product is greater than `range`.
    pub(super) fn product<T, Sum>(
        &mut self,
        factors: [Integers<'_, T>; 2],
        range: u64,
        out: &mut Vec<f64>,
    ) where
        T: Copy + Into<Sum> + Into<i64>,
        Sum: Number,
    {
        use Integers::{PerPoint, PerRow};
        let (term, most_terms) =
            (|x: T, y: T| Sum::times(x.into(), y.into()), terms_that_fit::<Sum>(range));
        match factors {
            [PerPoint(x), PerPoint(y)] => self.run::<Add, T, Sum>(x, y, term, most_terms, out),
            [PerPoint(x), PerRow(y)] | [PerRow(y), PerPoint(x)] => {
                self.run::<Add, T, Sum>(x, y, term, most_terms, out);
            }
            [PerRow(x), PerRow(y)] => {
                self.sum_by_rows(|row| i64::times(x.at(row).into(), y.at(row).into()), out);
            }
        }
    }

    /// Sums a term that is the same at all points of a row, without a look at any point.
    fn sum_by_rows(&self, term: impl Fn(usize) -> i64, out: &mut Vec<f64>) {
        out.resize(self.lines.group_count(), 0.0);
        let (lines, sizes) = (self.lines, &self.lines.layout.sizes);
        vectorized!(|_| for (rows, out) in lines.rows().zip(out.chunks_exact_mut(sizes.len())) {
            let of_column = rows.iter().map(|&row| term(row)).sum::<i64>() as f64;
            for (out, size) in out.iter_mut().zip(sizes) {
                *out = size * of_column;
            }
        });
    }

    /// The least or the greatest integer.
    pub(super) fn extreme<J: Join, T: Number>(&mut self, x: &[T], out: &mut Vec<f64>) {
        self.run::<J, T, T>(x, x, |x, _| x, usize::MAX, out);
    }

    /// Joins a term of two floats, except where it is NaN.
    pub(super) fn floats<J: Join>(
        &mut self,
        [x, y]: [&[f64]; 2],
        term: impl Fn(f64, f64) -> f64 + Copy,
        out: &mut Vec<f64>,
    ) {
        let present =
            move |x, y| Some(term(x, y)).filter(|term| !term.is_nan()).unwrap_or(J::neutral());
        self.run::<J, f64, f64>(x, y, present, usize::MAX, out);
    }

    fn run<J: Join, T: Copy, N: Number>(
        &mut self,
        x: &[T],
        y: impl Operand<T>,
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

/// Where a kernel finds the second number of each term.
trait Operand<T>: Copy {
    /// The numbers in `len` columns of a row from `first` on, by their place among those. Given a
    /// range instead, the compiler would not know the length, and so leave the bounds checks in.
    fn columns(self, row: usize, first: usize, len: usize) -> impl Fn(usize) -> T + Copy;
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

/// The independent sums of a long piece of floats. Their number fixes the order of the additions,
/// so that every instruction set rounds alike.
const FLOAT_LANES: usize = 16;
/// The columns whose sums stay in registers while a kernel goes down the rows.
const BAND: usize = 64;

struct Kernel<'a, T, Y, Term, J> {
    x: &'a [T],
    y: Y,
    term: Term,
    /// The most terms that may be joined before they are made a float.
    most_terms: usize,
    join: PhantomData<J>,
}

#[allow(clippy::needless_range_loop, reason = "one index runs along the sums and the terms")]
impl<T: Copy, Y: Operand<T>, N: Number, Term: Fn(T, T) -> N + Copy, J: Join>
    Kernel<'_, T, Y, Term, J>
{
    #[inline(always)]
    fn run(&self, lines: Lines<'_>, columns: &mut [N], out: &mut [f64]) {
        let layout = lines.layout;
        let has_long_pieces = layout.has_long_pieces();
        for (rows, out) in lines.rows().zip(out.chunks_exact_mut(layout.sizes.len())) {
            if has_long_pieces || rows.len() == 1 && layout.bins.pieces.is_empty() {
                for &row in rows {
                    self.add_pieces(layout, row, out);
                }
                continue;
            }
            for rows in rows.chunks(self.most_terms) {
                self.add_down(rows, layout.columns.start, columns);
                fold::<J, N>(layout, columns, out);
            }
        }
    }

    /// The terms in some columns of a row, by their place among those columns.
    #[inline(always)]
    fn terms(&self, row: usize, first: usize, len: usize) -> impl Fn(usize) -> N + Copy {
        let (x, y) = (self.x.columns(row, first, len), self.y.columns(row, first, len));
        let term = self.term;
        move |at| term(x(at), y(at))
    }

    /// Takes each piece of one row straight to its groups.
    #[inline(always)]
    fn add_pieces(&self, layout: &Layout, row: usize, out: &mut [f64]) {
        for Piece { columns, flow, group, .. } in &layout.pieces {
            if *flow == Flow::Apart {
                let len = columns.len();
                let (term, out) = (self.terms(row, columns.start, len), &mut out[*group..][..len]);
                for at in 0..len {
                    out[at] = J::join(out[at], term(at).to_f64());
                }
                continue;
            }
            let mut start = columns.start;
            while start < columns.end {
                let end = start + (columns.end - start).min(self.most_terms);
                out[*group] = J::join(out[*group], self.join_all(row, start..end).to_f64());
                start = end;
            }
        }
    }

    #[inline(always)]
    fn join_all(&self, row: usize, mut columns: Range<usize>) -> N {
        let mut total = J::neutral();
        if !N::IS_EXACT && columns.len() >= FLOAT_LANES {
            let mut lanes = [total; FLOAT_LANES];
            while columns.len() >= FLOAT_LANES {
                let term = self.terms(row, columns.start, FLOAT_LANES);
                for lane in 0..FLOAT_LANES {
                    lanes[lane] = J::join(lanes[lane], term(lane));
                }
                columns.start += FLOAT_LANES;
            }
            for lane in lanes {
                total = J::join(total, lane);
            }
        }
        let term = self.terms(row, columns.start, columns.len());
        for at in 0..columns.len() {
            total = J::join(total, term(at));
        }
        total
    }

    /// Joins some rows, column by column.
    #[inline(always)]
    fn add_down(&self, rows: &[usize], first_column: usize, columns: &mut [N]) {
        let len = columns.len();
        if len < BAND {
            columns.fill(J::neutral());
            for &row in rows {
                let term = self.terms(row, first_column, len);
                for at in 0..len {
                    columns[at] = J::join(columns[at], term(at));
                }
            }
            return;
        }
        // The last band may overlap the one before it, which only writes the same sums again.
        for start in (0..len).step_by(BAND).map(|start| start.min(len - BAND)) {
            let (mut band, first) = ([J::neutral(); BAND], first_column + start);
            for &row in rows {
                let term = self.terms(row, first, BAND);
                for at in 0..BAND {
                    band[at] = J::join(band[at], term(at));
                }
            }
            columns[start..][..BAND].copy_from_slice(&band);
        }
    }
}

/// Takes the columns of each piece to its groups.
#[inline(always)]
fn fold<J: Join, N: Number>(layout: &Layout, columns: &[N], out: &mut [f64]) {
    let (first, bins) = (layout.columns.start, layout.bins.pieces.clone());
    if !bins.is_empty() {
        let Piece { columns: own, group, .. } = &layout.pieces[bins.start];
        let out = &mut out[*group..][..bins.len()];
        fold_bins::<J, N>(&columns[own.start - first..], layout.bins.width, out);
    }
    for piece in layout.pieces[..bins.start].iter().chain(&layout.pieces[bins.end..]) {
        let own = &columns[piece.columns.start - first..piece.columns.end - first];
        if piece.flow == Flow::Apart {
            for (out, column) in out[piece.group..].iter_mut().zip(own) {
                *out = J::join(*out, column.to_f64());
            }
        } else {
            fold_evenly::<J, N>(own, own.len(), &mut out[piece.group..=piece.group]);
        }
    }
}

/// The compiler finds the shuffles for narrow bins, if it knows their width.
#[inline(never)]
fn fold_bins<J: Join, N: Number>(columns: &[N], width: usize, out: &mut [f64]) {
    vectorized!(|_| match width {
        2 => fold_evenly::<J, N>(columns, 2, out),
        3 => fold_evenly::<J, N>(columns, 3, out),
        4 => fold_evenly::<J, N>(columns, 4, out),
        5 => fold_evenly::<J, N>(columns, 5, out),
        _ => fold_evenly::<J, N>(columns, width, out),
    });
}

/// Takes `width` columns to each group in turn.
#[inline(always)]
fn fold_evenly<J: Join, N: Number>(columns: &[N], width: usize, out: &mut [f64]) {
    for (out, bin) in out.iter_mut().zip(columns.chunks_exact(width)) {
        let mut total = *out;
        for column in bin {
            total = J::join(total, column.to_f64());
        }
        *out = total;
    }
}

/// Adds the sums of a strip's integers to a column of the slab, as sums of values. No point of the
/// strip is skipped.
pub(super) fn add_as_values(lines: Lines<'_>, strip: &[f64], of: Lattice, slab: &mut [f64]) {
    let sizes = &lines.layout.sizes;
    let of_lines = lines.each().zip(lines.rows()).zip(strip.chunks_exact(sizes.len()));
    vectorized!(|_| for ((line, rows), sums) in of_lines {
        let (base, offset) = (rows.len() as f64 * of.base, rows.len() as f64 * of.offset);
        line.for_each_stretch(
            #[inline(always)]
            |groups, target| {
                let more = sums[groups.clone()].iter().zip(&sizes[groups]);
                for (total, (sum, size)) in slab[target..].iter_mut().zip(more) {
                    *total += (sum + size * base) * of.step + size * offset;
                }
            },
        );
    });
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
