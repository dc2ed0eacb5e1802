//! The block-mean predictor: each integer less the rounded mean of its block.

use crate::grid::shape::{Axes, Dims, X, Y, Z};
use crate::simd::buffer::{Buffer, padded};
use crate::simd::dispatch::vectorized;
use crate::simd::lane::{Element, Integer, Lane};
use crate::stats::integer::sum;
use fearless_simd::prelude::*;
use std::ops::Range;

/// The blocks of a tile: boxes of `side` points along x, y and z, cut short at its edges.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Blocks {
    pub dims: Dims,
    pub side: usize,
}

/// A row of blocks: the planes and rows of the tile that it spans.
struct Band {
    planes: Range<usize>,
    rows: Range<usize>,
}

impl Blocks {
    /// The shape of the array of means.
    pub(crate) fn counts(self) -> Dims {
        let Dims { outer, z, y, x } = self.dims;
        let [z, y, x] = [z, y, x].map(|len| len.div_ceil(self.side));
        Dims { outer, z, y, x }
    }

    #[inline(always)]
    fn spans(self, len: usize) -> impl Iterator<Item = Range<usize>> {
        (0..len).step_by(self.side).map(move |start| start..len.min(start + self.side))
    }

    /// In the order of the means.
    fn bands(self) -> impl Iterator<Item = Band> {
        let Dims { outer, z, y, .. } = self.dims;
        let layers = (0..outer)
            .flat_map(move |o| self.spans(z).map(move |span| o * z + span.start..o * z + span.end));
        layers.flat_map(move |planes| {
            self.spans(y).map(move |rows| Band { planes: planes.clone(), rows })
        })
    }

    /// Calls `visit(sum, points)` for each block. `spare` is scratch.
    pub(crate) fn sums<L: Lane>(
        self,
        values: &[L],
        spare: &mut Buffer,
        mut visit: impl FnMut(L::Wide, usize),
    ) {
        let Dims { x, y, .. } = self.dims;
        let columns = spare.get_mut::<L::Wide>(x);
        vectorized!(|_| for Band { planes, rows } in self.bands() {
            columns.fill(L::Wide::default());
            for plane in planes.clone() {
                for row in rows.clone() {
                    for (sum, value) in columns.iter_mut().zip(&values[(plane * y + row) * x..]) {
                        *sum = sum.plus(value.into_wide());
                    }
                }
            }
            for block in columns.chunks(self.side) {
                let mut sum = L::Wide::default();
                for column in block {
                    sum = sum.plus(*column);
                }
                visit(sum, block.len() * planes.len() * rows.len());
            }
        });
    }

    /// Σ mean × points over the blocks.
    pub(crate) fn sum_of_means<L: Lane>(self, means: &[L]) -> i128 {
        let (counts, Dims { x, y, z, .. }) = (self.counts(), self.dims);
        let wide = |count: usize| L::Wide::wrap(count as i64);
        let even = |len: usize| len <= self.side || len.is_multiple_of(self.side);
        let mut total = L::Wide::default();
        vectorized!(|_| if even(x) && even(y) && even(z) {
            total = sum(&means[..counts.len()]).times(wide(self.dims.len() / counts.len()));
        } else {
            let lacking = wide(counts.x * self.side - x);
            for (band, means) in self.bands().zip(means.chunks_exact(counts.x)) {
                let whole = sum(means).times(wide(self.side));
                let row = whole.minus(means[counts.x - 1].into_wide().times(lacking));
                total = total.plus(row.times(wide(band.planes.len() * band.rows.len())));
            }
        });
        total.into()
    }

    /// Spreads one value a block over a padded row: over every point, or only each block's first.
    #[inline(always)]
    fn spread<S: Simd, L: Lane>(self, simd: S, values: &[L], only_first: bool, row: &mut [L]) {
        let lanes = <L::Vector<S>>::LEN;
        if only_first {
            row.fill(L::default());
        }
        for (block, &value) in values.iter().enumerate() {
            let start = block * self.side;
            if only_first {
                row[start] = value;
            } else if self.side <= lanes {
                <L::Vector<S>>::splat(simd, value).store_slice(&mut row[start..][..lanes]);
            } else {
                for at in (start..self.dims.x.min(start + self.side)).step_by(lanes) {
                    <L::Vector<S>>::splat(simd, value).store_slice(&mut row[at..][..lanes]);
                }
            }
        }
        <L::Vector<S>>::splat(simd, L::default()).store_slice(&mut row[self.dims.x..][..lanes]);
    }

    /// Adds each block's value to its points in the padded `values`; along the axes of
    /// `only_first`, just to the points that begin the block.
    pub(crate) fn add<L: Lane>(
        self,
        values: &mut [L],
        of_blocks: &[L],
        only_first: Axes,
        spare: &mut Buffer,
    ) {
        vectorized!(|simd| self.add_in(simd, values, of_blocks, only_first, spare));
    }

    #[inline(always)]
    fn add_in<S: Simd, L: Lane>(
        self,
        simd: S,
        values: &mut [L],
        of_blocks: &[L],
        only_first: Axes,
        spare: &mut Buffer,
    ) {
        let (Dims { x, y, .. }, lanes) = (self.dims, <L::Vector<S>>::LEN);
        let spread = spare.get_mut::<L>(padded(x));
        let most = |axis: Axes| if only_first & axis != 0 { 1 } else { self.side };
        for (band, of_blocks) in self.bands().zip(of_blocks.chunks_exact(self.counts().x)) {
            self.spread(simd, of_blocks, only_first & X != 0, spread);
            for plane in band.planes.take(most(Z)) {
                for row in band.rows.clone().take(most(Y)) {
                    let row = &mut values[(plane * y + row) * x..][..x.next_multiple_of(lanes)];
                    for (slot, spread) in
                        row.chunks_exact_mut(lanes).zip(spread.chunks_exact(lanes))
                    {
                        let sum = <L::Vector<S>>::from_slice(simd, slot)
                            + <L::Vector<S>>::from_slice(simd, spread);
                        sum.store_slice(slot);
                    }
                }
            }
        }
    }

    /// Calls `visit(offset, integers)` for each row, block by block, holding one row at a time.
    #[inline(always)]
    pub(crate) fn stream_rows<S: Simd, L: Lane>(
        self,
        simd: S,
        residuals: &[L],
        means: &[L],
        spare: &mut Buffer,
        mut visit: impl FnMut(usize, &[L]),
    ) {
        let Dims { x, y, .. } = self.dims;
        let (spread, sums) = spare.get_mut::<L>(2 * padded(x)).split_at_mut(padded(x));
        for (band, means) in self.bands().zip(means.chunks_exact(self.counts().x)) {
            self.spread(simd, means, false, spread);
            for plane in band.planes {
                for row in band.rows.clone() {
                    let offset = (plane * y + row) * x;
                    for ((sum, residual), mean) in
                        sums.iter_mut().zip(&residuals[offset..][..x]).zip(&*spread)
                    {
                        *sum = residual.plus(*mean);
                    }
                    visit(offset, &sums[..x]);
                }
            }
        }
    }
}

/// The nearest integer to `sum / count`, halves going up. Neither is negative.
#[inline(always)]
pub(crate) fn rounded_mean(sum: i128, count: usize) -> i64 {
    let raised = sum + (count / 2) as i128;
    match u64::try_from(raised) {
        Ok(raised) if count.is_power_of_two() => (raised >> count.trailing_zeros()) as i64,
        _ => (raised / count.max(1) as i128) as i64,
    }
}
