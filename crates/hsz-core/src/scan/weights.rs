//! A weight laid out over one tile: a factor for each row, and one for each column.

use super::stencil::Weight;
use crate::Region;
use crate::kernel::shape::Shape;
use crate::kernel::vectorized;
use std::ops::Range;

/// Either list is empty where its factors would all be alike.
#[derive(Debug, Default)]
pub(super) struct Weights {
    scale: f64,
    rows: Vec<f64>,
    columns: Vec<f64>,
    row_len: usize,
}

impl Weights {
    pub(super) fn fill(&mut self, weight: &Weight, region: &Region) {
        let shape = Shape::of(region);
        (self.scale, self.row_len) = (weight.scale, shape.dims().x);
        self.rows.clear();
        self.columns.clear();
        for profile in &weight.profiles {
            let (along, range) = (shape.along(profile.axis), region.range(profile.axis));
            let factors = &profile.factors[range.start as usize..range.end as usize];
            if let [factor] = factors {
                self.scale *= factor;
            } else if along.inner == 1 {
                self.columns.resize(along.len, 1.0);
                self.columns.iter_mut().zip(factors).for_each(|(column, factor)| *column *= factor);
            } else {
                self.rows.resize(shape.len() / self.row_len, 1.0);
                for (rows, factor) in
                    self.rows.chunks_mut(along.inner / self.row_len).zip(factors.iter().cycle())
                {
                    rows.iter_mut().for_each(|row| *row *= factor);
                }
            }
        }
    }

    /// Sets each of `out` to `rule(itself, input, weight)` over a flat range of the tile.
    pub(super) fn apply<E: Copy>(
        &self,
        range: &Range<usize>,
        inputs: &[E],
        out: &mut [f64],
        rule: impl Fn(f64, E, f64) -> f64 + Copy,
    ) {
        vectorized!(|_| self.apply_by_row(range, inputs, out, rule));
    }

    #[inline(always)]
    fn apply_by_row<E: Copy>(
        &self,
        range: &Range<usize>,
        inputs: &[E],
        out: &mut [f64],
        rule: impl Fn(f64, E, f64) -> f64,
    ) {
        let uniform = self.rows.is_empty() && self.columns.is_empty();
        let (mut row, mut column, mut done) =
            (range.start / self.row_len, range.start % self.row_len, 0);
        while done < out.len() {
            let len =
                if uniform { out.len() } else { (self.row_len - column).min(out.len() - done) };
            let pairs = out[done..][..len].iter_mut().zip(&inputs[done..][..len]);
            let weight = self.scale * self.rows.get(row).unwrap_or(&1.0);
            if self.columns.is_empty() {
                for (out, &input) in pairs {
                    *out = rule(*out, input, weight);
                }
            } else {
                for ((out, &input), factor) in pairs.zip(&self.columns[column..]) {
                    *out = rule(*out, input, weight * factor);
                }
            }
            (row, column, done) = (row + 1, 0, done + len);
        }
    }
}
