//! What a codec must do, and what it may do besides.

use crate::error::{Result, internal};
use crate::grid::shape::{Axes, Dims, Shape};
use crate::simd::buffer::Buffer;
use crate::simd::lane::Lane;
use crate::stats::integer::IntegerAccumulator;
use crate::stats::needs::Needs;
use fearless_simd::Simd;
use std::fmt::Debug;

/// The side of a block that runs along one axis.
pub(crate) const LINEAR_BLOCK: u32 = 32;
/// The side of a block that spans two or three axes.
const BOX_BLOCK: u32 = 8;

/// What a predictor offers beyond decoding to integers. The planner reads these to choose a stage.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Capabilities {
    /// It stores block means ahead of the residuals, and has [`Predictor::sum_of_means`].
    pub block_means: bool,
    /// [`Predictor::closed_sums`] gives the sum of a whole tile.
    pub closed_sum: bool,
    /// [`Predictor::closed_sums`] gives the sum of the squares too.
    pub closed_squares: bool,
    /// It has [`Predictor::stream_rows`].
    pub streamed_rows: bool,
    /// It has [`Predictor::slopes`].
    pub slopes: bool,
    /// It has [`Predictor::recorrelate_first_slice`].
    pub first_slices: bool,
    /// It has [`Predictor::fold`].
    pub folded_slices: bool,
}

impl Capabilities {
    /// Those of a predictor that only decodes. Every operation still works, on the integers.
    pub(crate) const NONE: Self = Self {
        block_means: false,
        closed_sum: false,
        closed_squares: false,
        streamed_rows: false,
        slopes: false,
        first_slices: false,
        folded_slices: false,
    };

    pub(crate) fn has_closed_sums(self, needs: Needs) -> bool {
        self.closed_sum && (self.closed_squares || !needs.variance)
    }
}

/// All that a file says of how one tile is predicted.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct TileParameters {
    pub shape: Shape,
    /// The field's setting, for predictors that have blocks.
    pub block_side: usize,
    /// What [`Predictor::axes`] gave when the tile was written.
    pub axes: Axes,
}

/// The integers of a tile that is being encoded.
pub(crate) struct Unpredicted<'a> {
    /// The padded integers, which become the residuals.
    pub integers: &'a mut Buffer,
    /// Marks the points that have no integer. They may take whatever value costs least.
    pub absent: Option<&'a [u8]>,
    /// The greatest integer. The least is zero.
    pub range: i64,
}

/// A tile at the decorrelated stage.
#[derive(Clone, Copy)]
pub(crate) struct Decorrelated<'a, L> {
    /// One for each point, and then padding.
    pub residuals: &'a [L],
    /// One for each block. There are none unless the predictor stores them.
    pub means: &'a [L],
}

/// The 16-bit residuals of a tile, which are unpacked as they are asked for. Each call takes the
/// next whole groups of 32.
pub(crate) trait ResidualStream {
    fn read(&mut self, out: &mut [i16]);

    /// Writes their running sums instead, which go on from `carry`.
    fn read_sums(&mut self, carry: i16, out: &mut [i16]);
}

/// The map between the integers of one tile and its residuals.
///
/// Only `new`, `decorrelate` and `recorrelate` are required. The other methods are short cuts,
/// which the planner takes only where [`CAPABILITIES`](Self::CAPABILITIES) declares them. One that
/// is declared and not written gives an internal error, so it can never give another codec's
/// numbers. Every `spare` is scratch.
pub(crate) trait Predictor: Copy + Debug {
    const CAPABILITIES: Capabilities = Capabilities::NONE;
    /// The block side of a field that sets none. The file stores one for every field.
    const DEFAULT_BLOCK_SIDE: u32 = LINEAR_BLOCK;

    fn new(parameters: &TileParameters) -> Self;

    /// Turns integers into residuals, and writes any block means.
    fn decorrelate<L: Lane>(
        &mut self,
        tile: Unpredicted<'_>,
        means: &mut Buffer,
        spare: &mut Buffer,
    );

    /// Turns padded residuals into integers, in place.
    fn recorrelate<L: Lane>(self, values: &mut [L], means: &[L], spare: &mut Buffer);

    /// Writes the padded integers straight from a stream of residuals, if that is quicker than
    /// unpacking them all first. Otherwise it reads nothing, and gives `false`.
    fn recorrelate_stream(
        self,
        _stream: &mut impl ResidualStream,
        _values: &mut [i16],
        _means: &[i16],
        _spare: &mut Buffer,
    ) -> bool {
        false
    }

    /// The axes that `decorrelate` chose to predict along. The index keeps them, unless the
    /// predictor stores block means.
    fn axes(self) -> Axes {
        0
    }

    /// The number of block means.
    fn mean_count(self) -> usize {
        0
    }

    /// The sum of a tile's integers, if each were the mean of its block.
    fn sum_of_means<L: Lane>(self, _means: &[L]) -> Result<i128> {
        Err(internal!("{self:?} has no block means"))
    }

    /// The count and the sums of a whole tile, without its integers.
    fn closed_sums<L: Lane>(
        self,
        _tile: Decorrelated<'_, L>,
        _needs: Needs,
        _spare: &mut Buffer,
    ) -> Result<IntegerAccumulator> {
        Err(internal!("{self:?} has no closed form for sums"))
    }

    /// Calls `visit(offset, integers)` for each row, holding no more than a plane of integers.
    fn stream_rows<S: Simd, L: Lane>(
        self,
        _simd: S,
        _tile: Decorrelated<'_, L>,
        _spare: &mut Buffer,
        _visit: impl FnMut(usize, &[L]),
    ) -> Result<()> {
        Err(internal!("{self:?} cannot decode row by row"))
    }

    /// Writes the backward differences of the integers along an axis, without the integers. The
    /// first slice has nothing before it, and so holds its integers.
    fn slopes<L: Lane>(
        self,
        _tile: Decorrelated<'_, L>,
        _shape: &Shape,
        _axis: usize,
        _out: &mut [L],
        _spare: &mut [Buffer; 2],
    ) -> Result<()> {
        Err(internal!("{self:?} has no slopes"))
    }

    /// Turns the padded residuals of the first slice along an axis into its integers, in place.
    /// `means` are those of the whole tile.
    fn recorrelate_first_slice<L: Lane>(
        self,
        _values: &mut [L],
        _means: &[L],
        _shape: &Shape,
        _axis: usize,
        _spare: &mut [Buffer; 2],
    ) -> Result<()> {
        Err(internal!("{self:?} cannot decode one slice alone"))
    }

    /// Writes the padded sum of the leading slices along an axis, each times its weight, without
    /// the integers. The weights may be changed. None is negative, and their sum fits their type.
    /// The lane of `out` has 16 or 32 bits, and holds the result.
    fn fold<L: Lane>(
        self,
        _tile: Decorrelated<'_, i16>,
        _shape: &Shape,
        _axis: usize,
        _weights: &mut [i16],
        _out: &mut [L],
        _spare: &mut [Buffer; 2],
    ) -> Result<()> {
        Err(internal!("{self:?} cannot sum slices from its residuals"))
    }
}

/// How a predictor sees a tile. The paper has each of its two predictors in both views.
pub(crate) trait View: Copy + Debug {
    /// Whether neighbours along every axis of the grid are neighbours to the predictor too.
    const HAS_AXES: bool;
    const BLOCK_SIDE: u32;

    fn dims(shape: &Shape) -> Dims;
}

/// The tile is one long row, in the order of memory.
#[derive(Clone, Copy, Debug)]
pub(crate) struct AsRow;

impl View for AsRow {
    const HAS_AXES: bool = false;
    const BLOCK_SIDE: u32 = LINEAR_BLOCK;

    fn dims(shape: &Shape) -> Dims {
        Dims::row(shape.len())
    }
}

/// The tile is a box, whose last three axes are x, y and z.
#[derive(Clone, Copy, Debug)]
pub(crate) struct AsBox;

impl View for AsBox {
    const HAS_AXES: bool = true;
    const BLOCK_SIDE: u32 = BOX_BLOCK;

    fn dims(shape: &Shape) -> Dims {
        shape.dims()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Error;

    /// The least that a new codec has to write.
    #[derive(Clone, Copy, Debug)]
    struct Identity;

    impl Predictor for Identity {
        fn new(_: &TileParameters) -> Self {
            Self
        }

        fn decorrelate<L: Lane>(&mut self, _: Unpredicted<'_>, _: &mut Buffer, _: &mut Buffer) {}

        fn recorrelate<L: Lane>(self, _: &mut [L], _: &[L], _: &mut Buffer) {}
    }

    #[test]
    fn a_short_cut_that_is_not_written_fails_and_gives_no_numbers() {
        let tile = Decorrelated::<i16> { residuals: &[1, 2], means: &[] };
        let (shape, mut spare) = (Shape::default(), <[Buffer; 2]>::default());
        for outcome in [
            Identity.sum_of_means(tile.means).map(drop),
            Identity.closed_sums(tile, Needs::ALL, &mut spare[0]).map(drop),
            Identity.slopes(tile, &shape, 0, &mut [0; 2], &mut spare),
            Identity.recorrelate_first_slice(&mut [0; 2], tile.means, &shape, 0, &mut spare),
        ] {
            assert!(matches!(outcome, Err(Error::Internal(_))), "{outcome:?}");
        }
    }
}
