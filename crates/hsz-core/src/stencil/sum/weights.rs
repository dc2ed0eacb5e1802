//! A weight laid out over one tile: a factor for each row, and one for each column.

use super::numbers::deinterleaved;
use crate::grid::region::Region;
use crate::grid::shape::Shape;
use crate::simd::buffer::padded;
use crate::simd::dispatch::vectorized;
use crate::stats::float::{LANES, ROUND};
use crate::stencil::terms::Weight;
use std::ops::Range;

/// Where in a tile a weight changes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Variation {
    #[default]
    Uniform,
    ByRow,
    ByColumn,
    ByRowAndColumn,
}

/// The weight of a point is the factor of its row times that of its column.
#[derive(Debug, Default)]
pub(crate) struct Weights {
    pub variation: Variation,
    /// The factor of every row, unless the weight varies by row.
    scale: f64,
    /// The factor of each row, where the weight varies by row.
    rows: Vec<f64>,
    /// The padded factors of the columns, where the weight varies by column.
    columns: Vec<f64>,
    /// The same, with each round in the order of [`deinterleaved`].
    deinterleaved_columns: Vec<f64>,
    row_len: usize,
    /// No weight has a greater magnitude. It is NaN if any weight is.
    size: f64,
}

impl Weights {
    /// Lays out `weight` times `scale`.
    pub(crate) fn fill(&mut self, weight: &Weight, scale: f64, region: &Region) {
        let shape = Shape::of(region);
        (self.scale, self.row_len) = (weight.scale * scale, shape.dims().x);
        self.size = self.scale.abs();
        self.rows.clear();
        self.columns.clear();
        for profile in &weight.profiles {
            let (along, range) = (shape.along(profile.axis), region.range(profile.axis));
            let factors = &profile.factors[range.start as usize..range.end as usize];
            // Magnitudes are in the order of their bits, with NaN above them all.
            let greatest = vectorized!(|_| factors.iter().fold(0, |a, f| f.abs().to_bits().max(a)));
            self.size *= f64::from_bits(greatest);
            if let [factor] = factors {
                self.scale *= factor;
            } else if along.inner == 1 {
                self.columns.resize(padded(along.len), 1.0);
                self.columns.iter_mut().zip(factors).for_each(|(column, factor)| *column *= factor);
            } else {
                self.rows.resize(shape.len() / self.row_len, 1.0);
                let run = along.inner / self.row_len;
                for rows in self.rows.chunks_mut(run * along.len) {
                    if run == 1 {
                        rows.iter_mut().zip(factors).for_each(|(row, factor)| *row *= factor);
                        continue;
                    }
                    for (rows, factor) in rows.chunks_mut(run).zip(factors) {
                        rows.iter_mut().for_each(|row| *row *= factor);
                    }
                }
            }
        }
        self.variation = match (self.rows.len(), self.columns.len()) {
            (0, 0) => Variation::Uniform,
            (_, 0) => Variation::ByRow,
            (0, _) => Variation::ByColumn,
            _ => Variation::ByRowAndColumn,
        };
        // The scale goes into just one of the two lists, so that a point needs no third factor.
        if self.has_columns() {
            let scale = std::mem::replace(&mut self.scale, 1.0);
            self.columns.iter_mut().for_each(|column| *column *= scale);
        }
        self.rows.iter_mut().for_each(|row| *row *= self.scale);
        self.deinterleaved_columns.resize(self.columns.len(), 0.0);
        let rounds = self.columns.as_chunks::<ROUND>().0;
        for (out, round) in
            self.deinterleaved_columns.as_chunks_mut::<ROUND>().0.iter_mut().zip(rounds)
        {
            *out = std::array::from_fn(|at| round[deinterleaved(at / LANES, at % LANES)]);
        }
    }

    /// The length of a row, unless the weight is the same everywhere.
    pub(crate) fn row_len(&self) -> Option<usize> {
        (self.variation != Variation::Uniform).then_some(self.row_len)
    }

    /// Whether the weight changes along a row.
    pub(crate) fn has_columns(&self) -> bool {
        matches!(self.variation, Variation::ByColumn | Variation::ByRowAndColumn)
    }

    #[inline(always)]
    pub(crate) fn of_row(&self, row: usize) -> f64 {
        *self.rows.get(row).unwrap_or(&self.scale)
    }

    #[inline(always)]
    pub(crate) fn columns(&self) -> &[f64] {
        &self.columns
    }

    #[inline(always)]
    pub(crate) fn deinterleaved_columns(&self) -> &[f64] {
        &self.deinterleaved_columns
    }

    pub(crate) fn rows(&self) -> &[f64] {
        &self.rows
    }

    pub(crate) fn size(&self) -> f64 {
        self.size
    }

    /// The pieces of a flat range that lie in one row, or all of it where the weight is uniform:
    /// each with its row's factor and its columns', if those differ.
    #[inline(always)]
    fn pieces(&self, range: &Range<usize>) -> impl Iterator<Item = (Range<usize>, f64, &[f64])> {
        let (uniform, total) = (self.row_len().is_none(), range.len());
        let (mut row, mut column, mut done) =
            (range.start / self.row_len, range.start % self.row_len, 0);
        std::iter::from_fn(
            #[inline(always)]
            move || {
                let end = if uniform { total } else { total.min(done + self.row_len - column) };
                let weight = self.of_row(row);
                let piece = (done..end, weight, self.columns.get(column..).unwrap_or_default());
                (row, column, done) = (row + 1, 0, end);
                (!piece.0.is_empty()).then_some(piece)
            },
        )
    }

    /// Sets each of `out` to `rule(itself, input, weight)` over a flat range of the tile.
    pub(crate) fn apply<E: Copy>(
        &self,
        range: &Range<usize>,
        inputs: &[E],
        out: &mut [f64],
        rule: impl Fn(f64, E, f64) -> f64 + Copy,
    ) {
        vectorized!(|_| {
            let own = rule;
            for (piece, weight, columns) in self.pieces(range) {
                let pairs = out[piece.clone()].iter_mut().zip(&inputs[piece]);
                if columns.is_empty() {
                    for (out, &input) in pairs {
                        *out = own(*out, input, weight);
                    }
                } else {
                    for ((out, &input), factor) in pairs.zip(columns) {
                        *out = own(*out, input, weight * factor);
                    }
                }
            }
        });
    }
}
