//! What each codec does between integers and residuals, and what it can compute on residuals.

use super::block_mean::{Blocks, rounded_mean};
use super::lorenzo;
use crate::grid::shape::{Axes, Dims, Shape, X};
use crate::grid::slices::copy_slice;
use crate::schema::field::Field;
use crate::simd::buffer::{Buffer, padded};
use crate::simd::dispatch::vectorized;
use crate::simd::lane::Lane;
use crate::stats::integer::IntegerAccumulator;
use crate::stats::needs::Needs;
use fearless_simd::Simd;

/// The predictor of one tile.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Predictor {
    Lorenzo(Dims, Axes),
    BlockMean(Blocks),
}

impl Default for Predictor {
    fn default() -> Self {
        Self::Lorenzo(Dims::default(), X)
    }
}

impl Predictor {
    pub(crate) fn new(field: &Field, shape: &Shape, axes: Axes) -> Self {
        let dims = if field.codec.is_nd() { shape.dims() } else { Dims::row(shape.len()) };
        match field.codec.has_means() {
            true => Self::BlockMean(Blocks { dims, side: field.block_side() as usize }),
            false => Self::Lorenzo(dims, axes),
        }
    }

    /// Turns the integers in `values` into residuals, and writes the block means. Points that
    /// are `absent` take whatever costs least.
    pub(crate) fn decorrelate<L: Lane>(
        &mut self,
        values: &mut Buffer,
        (absent, range): (Option<&[u8]>, i64),
        means: &mut Buffer,
        spare: &mut Buffer,
    ) {
        match self {
            Self::Lorenzo(dims, axes) => {
                let integers = values.get_mut::<L>(dims.len());
                *axes = lorenzo::choose_axes(integers, *dims);
                if let Some(absent) = absent {
                    lorenzo::fill_absent(integers, absent, *dims, *axes, range);
                }
                lorenzo::decorrelate::<L>(values, *dims, *axes, spare);
            }
            Self::BlockMean(blocks) => {
                let integers = values.get_mut::<L>(padded(blocks.dims.len()));
                let count = blocks.counts().len();
                let means = &mut means.get_mut::<L>(padded(count))[..count];
                let mut slots = means.iter_mut();
                blocks.sums(
                    integers,
                    spare,
                    #[inline(always)]
                    |sum, points| {
                        if let Some(slot) = slots.next() {
                            *slot = L::wrap(-rounded_mean(sum.into(), points));
                        }
                    },
                );
                blocks.add(integers, means, 0, spare);
                means.iter_mut().for_each(|mean| *mean = L::default().minus(*mean));
            }
        }
    }

    /// Turns padded residuals into integers.
    pub(crate) fn recorrelate<L: Lane>(self, values: &mut [L], means: &[L], spare: &mut Buffer) {
        match self {
            Self::Lorenzo(dims, axes) => lorenzo::integrate(values, dims, axes, spare),
            Self::BlockMean(blocks) => blocks.add(values, means, 0, spare),
        }
    }

    /// Turns the padded residuals of the first slice along an axis into its integers, for an `-nd`
    /// codec. The slice is predicted as a tile with one axis fewer would be.
    pub(crate) fn recorrelate_first_slice<L: Lane>(
        self,
        values: &mut [L],
        means: &[L],
        (shape, axis): (&Shape, usize),
        [spare, of_slice]: &mut [Buffer; 2],
    ) {
        let (role, len) = (shape.role(axis), shape.0[axis]);
        match self {
            Self::Lorenzo(dims, axes) => {
                let faster = role.wrapping_sub(1);
                let axes = axes & faster | axes >> 1 & !faster;
                lorenzo::integrate(values, dims.without(role, len), axes, spare);
            }
            Self::BlockMean(blocks) => {
                let along = count_blocks(blocks, shape).along(axis);
                let of_slice = of_slice.get_mut(means.len() / along.len);
                copy_slice(means, along, 0, of_slice);
                let blocks = Blocks { dims: blocks.dims.without(role, len), ..blocks };
                blocks.add(values, of_slice, 0, spare);
            }
        }
    }

    /// The backward differences of the integers along an axis, without the integers. The first
    /// slice, which has nothing before it, holds its integers.
    ///
    /// Under Lorenzo they are the running sums along the other axes alone. Under block means they
    /// are the differences of the residuals, plus those of the means where a block begins.
    pub(crate) fn slopes<L: Lane>(
        self,
        (residuals, means): (&[L], &[L]),
        (shape, axis): (&Shape, usize),
        out: &mut [L],
        [spare, of_means]: &mut [Buffer; 2],
    ) {
        let (role, residuals) = (shape.role(axis), &residuals[..shape.len()]);
        match self {
            Self::Lorenzo(dims, axes) => {
                if axes & role != 0 {
                    out[..residuals.len()].copy_from_slice(residuals);
                } else {
                    lorenzo::difference(residuals, shape.along(axis), out);
                }
                lorenzo::integrate(out, dims, axes & !role, spare);
            }
            Self::BlockMean(blocks) => {
                let counts = count_blocks(blocks, shape);
                let of_means = of_means.get_mut(means.len());
                lorenzo::difference(means, counts.along(axis), of_means);
                lorenzo::difference(residuals, shape.along(axis), out);
                blocks.add(out, of_means, role, spare);
            }
        }
    }

    /// The sums of a whole tile in closed form, where the codec has one for what is needed.
    ///
    /// With block means M, block sums P of the residuals p and block sizes S:
    /// Σq = Σp + ΣMS, and Σq² = Σp² + ΣM(2P + MS).
    pub(crate) fn closed_sums<L: Lane>(
        self,
        (residuals, means): (&[L], &[L]),
        needs: Needs,
        spare: &mut Buffer,
    ) -> Option<IntegerAccumulator> {
        let mut accumulator = IntegerAccumulator::default();
        match self {
            Self::Lorenzo(..) if needs.variance => return None,
            Self::Lorenzo(dims, axes) => {
                accumulator.count = dims.len() as u64;
                accumulator.sum = lorenzo::weighted_sum(residuals, dims, axes);
            }
            Self::BlockMean(blocks) => {
                let own = &residuals[..blocks.dims.len()];
                vectorized!(|simd| accumulator.add(simd, own, needs));
                accumulator.sum = accumulator.sum.wrapping_add(blocks.sum_of_means(means));
                if needs.variance {
                    let mut means = means.iter();
                    blocks.sums(
                        residuals,
                        spare,
                        #[inline(always)]
                        |sum, points| {
                            let mean = i128::from(means.next().map_or(0, |mean| mean.to_i64()));
                            let inner = 2 * sum.into() + mean * points as i128;
                            accumulator.squares =
                                accumulator.squares.wrapping_add(mean.wrapping_mul(inner));
                        },
                    );
                }
            }
        }
        Some(accumulator)
    }

    /// Calls `visit(offset, integers)` for each row, holding no more than a plane of integers.
    #[inline(always)]
    pub(crate) fn stream_rows<S: Simd, L: Lane>(
        self,
        simd: S,
        (residuals, means): (&[L], &[L]),
        spare: &mut Buffer,
        visit: impl FnMut(usize, &[L]),
    ) {
        match self {
            Self::Lorenzo(dims, axes) => {
                lorenzo::stream_rows(simd, residuals, (dims, axes), spare, visit)
            }
            Self::BlockMean(blocks) => blocks.stream_rows(simd, residuals, means, spare, visit),
        }
    }

    /// The number of block means.
    pub(crate) fn mean_count(self) -> usize {
        match self {
            Self::Lorenzo(..) => 0,
            Self::BlockMean(blocks) => blocks.counts().len(),
        }
    }
}

/// The shape of a tile's block means, under `hszx-nd`.
fn count_blocks(blocks: Blocks, shape: &Shape) -> Shape {
    Shape(std::array::from_fn(|axis| match shape.role(axis) {
        0 => shape.0[axis],
        _ => shape.0[axis].div_ceil(blocks.side),
    }))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Moments;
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
        let mut predictor = Predictor::BlockMean(Blocks { dims, side: 2 });
        predictor.decorrelate::<i16>(&mut integers, (None, 25), &mut means, &mut spare);
        let (residuals, means) = (integers.get::<i16>(padded(8)), means.get::<i16>(2));
        assert_eq!([means[0] + base, means[1] + base], [6, -1]);
        assert_eq!(residuals[..8], [0, 2, -10, -11, 7, -11, 11, 10]);

        let accumulator =
            predictor.closed_sums((residuals, means), Needs::ALL, &mut spare).unwrap();
        let deviation =
            Moments::of_integers(&accumulator, base.into(), 0.2).variance().unwrap().sqrt();
        assert!((deviation - 1.99929).abs() < 5e-6, "{deviation}");
    }
}
