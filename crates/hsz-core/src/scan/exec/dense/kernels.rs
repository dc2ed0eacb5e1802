//! The loops that reduce the points of some lines to one number for each group.
//!
//! All are one generic loop, [`Kernel::run`]. It takes a term of each point, such as a product, and
//! joins the terms of a group, by adding them or by keeping an extreme. Integers are joined in
//! integers for as long as those cannot overflow, and so exactly.

use super::layout::{Flow, Layout, Lines, Piece, Stretch};
use super::numbers::{Add, Join, Number};
use super::operands::{Integers, PerRow};
use super::terms::{Mapped, PointTerms, ShortProducts, ShortSums};
use crate::expr::lookup::Lattice;
use crate::simd::buffer::Buffer;
use crate::simd::dispatch::vectorized;
use crate::simd::lane::Lane;
use fearless_simd::Simd;
use std::marker::PhantomData;

/// A lane that is summed in integers, with the terms that suit it.
pub(super) trait Summand: Lane + Number + Into<i64> {
    /// No integer is greater than `range`.
    fn sums(x: &[Self], range: u64) -> impl PointTerms<Add>;
    fn products(x: &[Self], y: &[Self]) -> impl PointTerms<Add>;
    fn products_by_row(x: &[Self], y: PerRow<'_, Self>) -> impl PointTerms<Add>;
}

impl Summand for i16 {
    fn sums(x: &[Self], range: u64) -> impl PointTerms<Add> {
        ShortSums::new(x, range)
    }

    fn products(x: &[Self], y: &[Self]) -> impl PointTerms<Add> {
        ShortProducts { x, y }
    }

    fn products_by_row(x: &[Self], y: PerRow<'_, Self>) -> impl PointTerms<Add> {
        ShortProducts { x, y }
    }
}

impl Summand for i32 {
    fn sums(x: &[Self], _: u64) -> impl PointTerms<Add> {
        Mapped { x, y: x, term: |x, _| i64::from(x) }
    }

    fn products(x: &[Self], y: &[Self]) -> impl PointTerms<Add> {
        Mapped { x, y, term: |x, y| i64::from(x) * i64::from(y) }
    }

    fn products_by_row(x: &[Self], y: PerRow<'_, Self>) -> impl PointTerms<Add> {
        Mapped { x, y, term: |x, y| i64::from(x) * i64::from(y) }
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
        match skip {
            // Down a few rows, the count fits the lanes of the mask itself.
            Some(x) if !self.lines.layout.has_long_pieces() => {
                self.add(Mapped { x, y: x, term: |flag: u8, _| flag ^ 1 }, 1, out);
            }
            Some(x) => self.add(Mapped { x, y: x, term: |flag, _| i16::from(flag ^ 1) }, 1, out),
            None => self.sum_by_rows(|_| 1, out),
        }
    }

    /// Σ x. No integer is greater than `range`.
    pub(super) fn sum<L: Summand>(&mut self, x: Integers<'_, L>, range: u64, out: &mut Vec<f64>) {
        match x {
            Integers::PerPoint(x) => self.add(L::sums(x, range), range, out),
            Integers::PerRow(x) => self.sum_by_rows(|row| x.at(row).into(), out),
        }
    }

    /// Adds the sum of each group's values straight to a column of the slab. No point is skipped.
    pub(super) fn add_values<L: Summand>(&mut self, x: &[L], lattice: Lattice, slab: &mut [f64]) {
        self.add_to(L::sums(x, lattice.range), lattice.range, SlabSums(lattice), slab);
    }

    /// Σ xy. No product is greater than `range`.
    pub(super) fn product<L: Summand>(
        &mut self,
        factors: [Integers<'_, L>; 2],
        range: u64,
        out: &mut Vec<f64>,
    ) {
        use Integers::{PerPoint, PerRow};
        match factors {
            [PerPoint(x), PerPoint(y)] => self.add(L::products(x, y), range, out),
            [PerPoint(x), PerRow(y)] | [PerRow(y), PerPoint(x)] => {
                self.add(L::products_by_row(x, y), range, out);
            }
            [PerRow(x), PerRow(y)] => {
                self.sum_by_rows(|row| i64::times(x.at(row).into(), y.at(row).into()), out);
            }
        }
    }

    /// Sums a term that is the same at all points of a row, without a look at any point.
    pub(super) fn sum_by_rows(&self, term: impl Fn(usize) -> i64, out: &mut Vec<f64>) {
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
        self.join::<J>(Mapped { x, y: x, term: |x, _| x }, out);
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
        self.join::<J>(Mapped { x, y, term: present }, out);
    }

    /// Joins terms that cannot overflow.
    fn join<J: Join>(&mut self, terms: impl PointTerms<J>, out: &mut Vec<f64>) {
        out.clear();
        out.resize(self.lines.group_count(), J::neutral());
        self.run(Kernel { terms, most_terms: usize::MAX, target: Strip(PhantomData::<J>) }, out);
    }

    /// Adds integers of at most `range`.
    fn add(&mut self, terms: impl PointTerms<Add>, range: u64, out: &mut Vec<f64>) {
        out.clear();
        out.resize(self.lines.group_count(), 0.0);
        self.add_to(terms, range, Strip(PhantomData), out);
    }

    fn add_to<T: PointTerms<Add>>(
        &mut self,
        terms: T,
        range: u64,
        target: impl Target<Join = Add>,
        out: &mut [f64],
    ) {
        let most_terms = ((T::Number::GREATEST.to_f64() / range.max(1) as f64) as usize).max(1);
        self.run(Kernel { terms, most_terms, target }, out);
    }

    fn run<T: PointTerms<G::Join>, G: Target>(&mut self, kernel: Kernel<T, G>, out: &mut [f64]) {
        let (lines, columns) = (self.lines, self.scratch.get_mut(self.lines.layout.columns.len()));
        vectorized!(|simd| kernel.run(simd, lines, columns, out));
    }
}

/// The column of groups that a kernel writes to.
trait Target: Copy {
    type Join: Join;
    /// Where the groups of the n-th line begin.
    fn of_line(lines: Lines<'_>, line: usize) -> usize;
    /// Where those of a piece begin, counted from there.
    fn of_piece(piece: &Piece) -> usize;
    /// Brings into a group what the terms of some points have been joined to.
    fn update(self, group: &mut f64, joined: f64, points: usize);
}

/// The groups of the lines alone, which take the terms as they are.
#[derive(Clone, Copy)]
struct Strip<J>(PhantomData<J>);

impl<J: Join> Target for Strip<J> {
    type Join = J;

    #[inline(always)]
    fn of_line(lines: Lines<'_>, line: usize) -> usize {
        line * lines.layout.sizes.len()
    }

    #[inline(always)]
    fn of_piece(piece: &Piece) -> usize {
        piece.group
    }

    #[inline(always)]
    fn update(self, group: &mut f64, joined: f64, _: usize) {
        *group = J::join(*group, joined);
    }
}

/// The groups of the slab, which take sums of integers as sums of values.
#[derive(Clone, Copy)]
struct SlabSums(Lattice);

impl Target for SlabSums {
    type Join = Add;

    #[inline(always)]
    fn of_line(lines: Lines<'_>, line: usize) -> usize {
        lines.target(line)
    }

    #[inline(always)]
    fn of_piece(piece: &Piece) -> usize {
        piece.target
    }

    #[inline(always)]
    fn update(self, group: &mut f64, sum: f64, points: usize) {
        let (Self(Lattice { offset, base, step, .. }), points) = (self, points as i64 as f64);
        *group += (sum + points * base) * step + points * offset;
    }
}

#[derive(Clone, Copy)]
struct Kernel<T, G> {
    terms: T,
    /// The most terms that may be joined before they are made a float.
    most_terms: usize,
    target: G,
}

impl<T: PointTerms<G::Join>, G: Target> Kernel<T, G> {
    #[inline(always)]
    fn run<S: Simd>(self, simd: S, lines: Lines<'_>, columns: &mut [T::Number], out: &mut [f64]) {
        let layout = lines.layout;
        let has_long_pieces = layout.has_long_pieces();
        for (line, mut rows) in lines.rows().enumerate() {
            let out = &mut out[G::of_line(lines, line)..];
            if has_long_pieces || rows.len() == 1 && layout.bins.pieces.is_empty() {
                for &row in rows {
                    self.add_pieces(simd, layout, row, out);
                }
                continue;
            }
            while !rows.is_empty() {
                let (now, later) = rows.split_at(rows.len().min(self.most_terms));
                self.terms.down(simd, now, layout.columns.start, columns);
                self.fold(layout, columns, now.len(), out);
                rows = later;
            }
        }
    }

    /// Takes each piece of one row straight to its groups.
    #[inline(always)]
    fn add_pieces<S: Simd>(self, simd: S, layout: &Layout, row: usize, out: &mut [f64]) {
        for piece @ Piece { columns, flow, .. } in &layout.pieces {
            let out = &mut out[G::of_piece(piece)..];
            if *flow == Flow::Apart {
                let term = self.terms.of_row(row, columns.start, columns.len());
                for (at, group) in out[..columns.len()].iter_mut().enumerate() {
                    self.target.update(group, term(at).to_f64(), 1);
                }
                continue;
            }
            let mut start = columns.start;
            while start < columns.end {
                let end = start + (columns.end - start).min(self.most_terms);
                let joined = self.terms.along(simd, row, start..end);
                self.target.update(&mut out[0], joined.to_f64(), end - start);
                start = end;
            }
        }
    }

    /// Takes the columns of each piece to its groups. Each column has joined so many rows.
    #[inline(always)]
    fn fold(self, layout: &Layout, columns: &[T::Number], rows: usize, out: &mut [f64]) {
        let (first, bins) = (layout.columns.start, layout.bins.pieces.clone());
        let folding = Folding { target: self.target, rows, most_terms: self.most_terms };
        if !bins.is_empty() {
            let piece = &layout.pieces[bins.start];
            let out = &mut out[G::of_piece(piece)..][..bins.len()];
            folding.bins(&columns[piece.columns.start - first..], layout.bins.width, out);
        }
        for piece in layout.pieces[..bins.start].iter().chain(&layout.pieces[bins.end..]) {
            let own = &columns[piece.columns.start - first..piece.columns.end - first];
            let out = &mut out[G::of_piece(piece)..];
            if piece.flow == Flow::Apart {
                for (group, column) in out.iter_mut().zip(own) {
                    self.target.update(group, column.to_f64(), rows);
                }
            } else {
                folding.evenly(own, own.len(), &mut out[..1]);
            }
        }
    }
}

/// Joins neighbouring columns, each of which has joined some rows.
#[derive(Clone, Copy)]
struct Folding<G> {
    target: G,
    rows: usize,
    most_terms: usize,
}

impl<G: Target> Folding<G> {
    /// The compiler finds the shuffles for narrow bins, if it knows their width.
    #[inline(never)]
    fn bins<N: Number>(self, columns: &[N], width: usize, out: &mut [f64]) {
        vectorized!(|_| match width {
            2 => self.evenly(columns, 2, out),
            3 => self.evenly(columns, 3, out),
            4 => self.evenly(columns, 4, out),
            5 => self.evenly(columns, 5, out),
            _ => self.evenly(columns, width, out),
        });
    }

    /// Takes `width` columns to each group in turn.
    #[inline(always)]
    fn evenly<N: Number>(self, columns: &[N], width: usize, out: &mut [f64]) {
        let (bins, points) = (out.iter_mut().zip(columns.chunks_exact(width)), self.rows * width);
        if points > self.most_terms {
            for (group, bin) in bins {
                bin.iter().for_each(|column| self.target.update(group, column.to_f64(), self.rows));
            }
            return;
        }
        for (group, bin) in bins {
            let mut joined = bin[0];
            for &column in &bin[1..] {
                joined = G::Join::join(joined, column);
            }
            self.target.update(group, joined.to_f64(), points);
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

/// Adds to a column of the slab a term of some numbers that each group of a strip has.
pub(super) fn add_into<const N: usize>(
    lines: Lines<'_>,
    strip: [&[f64]; N],
    term: impl Fn([f64; N]) -> f64 + Copy,
    slab: &mut [f64],
) {
    vectorized!(|_| lines.for_each_stretch(
        #[inline(always)]
        |groups, target| {
            let (len, term, mut columns) = (groups.len(), term, strip);
            for column in &mut columns {
                *column = &column[groups.start..][..len];
            }
            let totals = &mut slab[target..][..len];
            for at in 0..len {
                let mut numbers = [0.0; N];
                for (number, column) in numbers.iter_mut().zip(columns) {
                    *number = column[at];
                }
                totals[at] += term(numbers);
            }
        }
    ));
}

/// Adds an amount to a column of the slab, once for each point of the lines.
pub(super) fn add_for_each_point(lines: Lines<'_>, amount: f64, slab: &mut [f64]) {
    let sizes = &lines.layout.sizes;
    vectorized!(|_| for (line, rows) in lines.rows().enumerate() {
        let (amount, slab) = (amount * rows.len() as f64, &mut slab[lines.target(line)..]);
        for Stretch { groups, target } in &lines.layout.stretches {
            for (total, size) in slab[*target..].iter_mut().zip(&sizes[groups.clone()]) {
                *total += size * amount;
            }
        }
    });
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
