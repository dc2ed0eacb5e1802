//! The block-mean predictor: each integer less the rounded mean of its block.

use super::lorenzo::difference;
use super::predictor::{Capabilities, Decorrelated, Predictor, TileParameters, Unpredicted, View};
use crate::error::Result;
use crate::grid::shape::{Axes, Dims, Shape, X, Y, Z};
use crate::grid::slices::copy_slice;
use crate::simd::buffer::{Buffer, padded};
use crate::simd::dispatch::vectorized;
use crate::simd::elementwise::update_each;
use crate::simd::lane::{Element, Integer, Lane};
use crate::stats::integer::{IntegerAccumulator, sum};
use crate::stats::needs::Needs;
use fearless_simd::prelude::*;
use std::marker::PhantomData;
use std::ops::Range;

/// The predictor of `hszx` and `hszx-nd`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct BlockMean<V> {
    blocks: Blocks,
    view: PhantomData<V>,
}

impl<V: View> Predictor for BlockMean<V> {
    const CAPABILITIES: Capabilities = Capabilities {
        block_means: true,
        closed_sum: true,
        closed_squares: true,
        streamed_rows: true,
        slopes: V::HAS_AXES,
        first_slices: V::HAS_AXES,
        folded_slices: false,
    };
    const DEFAULT_BLOCK_SIDE: u32 = V::BLOCK_SIDE;

    fn new(parameters: &TileParameters) -> Self {
        let blocks = Blocks { dims: V::dims(&parameters.shape), side: parameters.block_side };
        Self { blocks, view: PhantomData }
    }

    fn decorrelate<L: Lane>(
        &mut self,
        tile: Unpredicted<'_>,
        means: &mut Buffer,
        spare: &mut Buffer,
    ) {
        self.blocks.subtract_means::<L>(tile, means, spare);
    }

    fn recorrelate<L: Lane>(self, values: &mut [L], means: &[L], spare: &mut Buffer) {
        self.blocks.add(values, means, 0, spare);
    }

    fn mean_count(self) -> usize {
        self.blocks.counts().len()
    }

    fn sum_of_means<L: Lane>(self, means: &[L]) -> Result<i128> {
        Ok(self.blocks.sum_of_means(means))
    }

    fn closed_sums<L: Lane>(
        self,
        tile: Decorrelated<'_, L>,
        needs: Needs,
        spare: &mut Buffer,
    ) -> Result<IntegerAccumulator> {
        Ok(self.blocks.closed_sums(tile, needs, spare))
    }

    #[inline(always)]
    fn stream_rows<S: Simd, L: Lane>(
        self,
        simd: S,
        tile: Decorrelated<'_, L>,
        spare: &mut Buffer,
        visit: impl FnMut(usize, &[L]),
    ) -> Result<()> {
        self.blocks.stream_rows(simd, tile.residuals, tile.means, spare, visit);
        Ok(())
    }

    /// The slopes are the differences of the residuals, plus those of the means where a block
    /// begins.
    fn slopes<L: Lane>(
        self,
        Decorrelated { residuals, means }: Decorrelated<'_, L>,
        shape: &Shape,
        axis: usize,
        out: &mut [L],
        [spare, of_means]: &mut [Buffer; 2],
    ) -> Result<()> {
        let of_means = of_means.get_mut(means.len());
        difference(means, self.blocks.shape_of_means(shape).along(axis), of_means);
        difference(&residuals[..shape.len()], shape.along(axis), out);
        self.blocks.add(out, of_means, shape.role(axis), spare);
        Ok(())
    }

    /// The first slice is a tile with one axis fewer, whose means are the first slice of the means.
    fn recorrelate_first_slice<L: Lane>(
        self,
        values: &mut [L],
        means: &[L],
        shape: &Shape,
        axis: usize,
        [spare, of_slice]: &mut [Buffer; 2],
    ) -> Result<()> {
        let along = self.blocks.shape_of_means(shape).along(axis);
        let of_slice = of_slice.get_mut(means.len() / along.len);
        copy_slice(means, along, 0, of_slice);
        let dims = self.blocks.dims.without(shape.role(axis), shape.0[axis]);
        Blocks { dims, ..self.blocks }.add(values, of_slice, 0, spare);
        Ok(())
    }
}

/// The blocks of a tile: boxes of `side` points along x, y and z, cut short at its edges.
#[derive(Clone, Copy, Debug)]
struct Blocks {
    dims: Dims,
    side: usize,
}

/// A row of blocks: the planes and rows of the tile that it spans.
struct Band {
    planes: Range<usize>,
    rows: Range<usize>,
}

impl Blocks {
    /// The shape of the array of means.
    fn counts(self) -> Dims {
        let Dims { outer, z, y, x } = self.dims;
        let [z, y, x] = [z, y, x].map(|len| len.div_ceil(self.side));
        Dims { outer, z, y, x }
    }

    /// The same along the axes of the grid, for a tile that is seen as a box.
    fn shape_of_means(self, tile: &Shape) -> Shape {
        Shape(std::array::from_fn(|axis| match tile.role(axis) {
            0 => tile.0[axis],
            _ => tile.0[axis].div_ceil(self.side),
        }))
    }

    /// Writes the mean of each block, and subtracts it from the block's integers.
    fn subtract_means<L: Lane>(
        self,
        tile: Unpredicted<'_>,
        means: &mut Buffer,
        spare: &mut Buffer,
    ) {
        let integers = tile.integers.get_mut::<L>(padded(self.dims.len()));
        let count = self.counts().len();
        let means = &mut means.get_mut::<L>(padded(count))[..count];
        // The means are negated at first, so that the kernel that adds them serves to subtract.
        let mut block = 0;
        self.sums(
            integers,
            spare,
            #[inline(always)]
            |sum, points| {
                means[block] = L::wrap(-rounded_mean(sum.into(), points));
                block += 1;
            },
        );
        self.add(integers, means, 0, spare);
        means.iter_mut().for_each(|mean| *mean = L::default().minus(*mean));
        // Nothing is computed from an absent point, so it may stand at its block's mean.
        if let Some(absent) = tile.absent {
            update_each(integers, absent, |residual, flag| {
                *residual = if flag == 0 { *residual } else { L::default() };
            });
        }
    }

    /// With block means M, block sums P of the residuals p and block sizes S, the integers q have
    /// Σq = Σp + ΣMS, and Σq² = Σp² + ΣM(2P + MS).
    fn closed_sums<L: Lane>(
        self,
        Decorrelated { residuals, means }: Decorrelated<'_, L>,
        needs: Needs,
        spare: &mut Buffer,
    ) -> IntegerAccumulator {
        let (mut sums, own) = (IntegerAccumulator::default(), &residuals[..self.dims.len()]);
        vectorized!(|simd| sums.add(simd, own, needs));
        sums.sum = sums.sum.wrapping_add(self.sum_of_means(means));
        if needs.variance {
            let mut block = 0;
            self.sums(
                residuals,
                spare,
                #[inline(always)]
                |sum, points| {
                    let mean = i128::from(means[block].to_i64());
                    let inner = 2 * sum.into() + mean * points as i128;
                    sums.squares = sums.squares.wrapping_add(mean.wrapping_mul(inner));
                    block += 1;
                },
            );
        }
        sums
    }

    #[inline(always)]
    fn spans(self, len: usize) -> impl Iterator<Item = Range<usize>> {
        (0..len).step_by(self.side).map(move |start| start..len.min(start + self.side))
    }

    /// The rows of blocks, in the order of the means.
    fn bands(self) -> impl Iterator<Item = Band> {
        let Dims { outer, z, y, .. } = self.dims;
        let layers = (0..outer)
            .flat_map(move |o| self.spans(z).map(move |span| o * z + span.start..o * z + span.end));
        layers.flat_map(move |planes| {
            self.spans(y).map(move |rows| Band { planes: planes.clone(), rows })
        })
    }

    /// Calls `visit(sum, points)` for each block. `spare` is scratch.
    fn sums<L: Lane>(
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
    fn sum_of_means<L: Lane>(self, means: &[L]) -> i128 {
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
    fn add<L: Lane>(self, values: &mut [L], of_blocks: &[L], only_first: Axes, spare: &mut Buffer) {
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
    fn stream_rows<S: Simd, L: Lane>(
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
fn rounded_mean(sum: i128, count: usize) -> i64 {
    let raised = sum + (count / 2) as i128;
    match u64::try_from(raised) {
        Ok(raised) if count.is_power_of_two() => (raised >> count.trailing_zeros()) as i64,
        _ => (raised / count.max(1) as i128) as i64,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Moments;
    use crate::codec::predictor::AsBox;
    use crate::codec::quantize::nearest;

    /// The 2×4 example of the HSZ paper, with its first mean of 5.5 rounded, not truncated.
    #[test]
    fn the_worked_example() {
        let values = [1.2, 1.5, -2.3, -2.5, 2.5, -1.0, 2.0, 1.7];
        let codes = values.map(|value| nearest(value, 0.2) as i16);
        assert_eq!(codes, [6, 8, -11, -12, 13, -5, 10, 9]);

        let (base, dims) = (-12, Dims { outer: 1, z: 1, y: 2, x: 4 });
        let [mut integers, mut means, mut spare] = [(); 3].map(|()| Buffer::default());
        integers.get_mut(padded(8))[..8].copy_from_slice(&codes.map(|code| code - base));
        let mut predictor =
            BlockMean::<AsBox> { blocks: Blocks { dims, side: 2 }, view: PhantomData };
        let tile = Unpredicted { integers: &mut integers, absent: None, range: 25 };
        predictor.decorrelate::<i16>(tile, &mut means, &mut spare);
        let (residuals, means) = (integers.get::<i16>(padded(8)), means.get::<i16>(2));
        assert_eq!([means[0] + base, means[1] + base], [6, -1]);
        assert_eq!(residuals[..8], [0, 2, -10, -11, 7, -11, 11, 10]);

        let accumulator = predictor
            .closed_sums(Decorrelated { residuals, means }, Needs::ALL, &mut spare)
            .unwrap();
        let deviation =
            Moments::of_integers(&accumulator, base.into(), 0.2).variance().unwrap().sqrt();
        assert!((deviation - 1.99929).abs() < 5e-6, "{deviation}");
    }
}
