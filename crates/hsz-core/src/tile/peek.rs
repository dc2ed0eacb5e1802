//! The first slices of a tile, without the rest of it.

use super::decode::{Decoder, Target};
use super::decoded::Tile;
use super::slice::Slice;
use super::stored::StoredTile;
use crate::codec::predictor::Predictor;
use crate::codec::with_predictor;
use crate::encoding::unpack::Packed;
use crate::encoding::{Encoding, rans};
use crate::error::Result;
use crate::format::index::Entry;
use crate::schema::field::Field;
use crate::simd::lane::{Lane, with_lane};
use crate::stage::Stage;

/// Whether the first slices of a tile cost much less than all of it. That takes a codec under which
/// they depend on no residual outside them, and packed residuals, which can be read from anywhere.
pub(crate) fn suits_peeking(field: &Field, entry: &Entry) -> bool {
    field.codec.capabilities().first_slices
        && field.encoding == Encoding::Fast
        && entry.exact.is_none()
}

/// The first slice of a tile along an axis.
pub(crate) struct FirstSlice {
    pub axis: usize,
    pub slice: Slice,
}

impl Decoder {
    /// Takes the first slice along each of some axes, of a tile that [`suits_peeking`]. `tile` is
    /// scratch.
    pub(crate) fn peek(
        &mut self,
        stored: StoredTile<'_>,
        bytes: &[u8],
        slices: &mut [FirstSlice],
        tile: &mut Tile,
    ) -> Result<()> {
        tile.reset(stored, 0);
        let is_done =
            with_lane!(tile.width, |L| self.peek_packed::<L>(stored, bytes, slices, tile));
        if !is_done.map_err(|error| stored.blame(error))? {
            self.decode(stored, bytes, Target::at(Stage::Quantized), tile)?;
            slices
                .iter_mut()
                .try_for_each(|FirstSlice { axis, slice }| slice.cut(tile, *axis, 0))?;
        }
        Ok(())
    }

    /// Unpacks only the slices. It gives `false` if the residuals are not packed after all.
    fn peek_packed<L: Lane>(
        &mut self,
        stored: StoredTile<'_>,
        bytes: &[u8],
        slices: &mut [FirstSlice],
        tile: &mut Tile,
    ) -> Result<bool> {
        let mut cursor = self.parse_head::<L>(stored, bytes, Stage::Quantized, tile)?;
        // The stream's own first byte says how it is encoded, whatever the field says.
        if stored.entry.range == 0 || cursor.0.first() == Some(&rans::MARKER) {
            return Ok(false);
        }
        let packed = Packed::open::<L>(&mut cursor, tile.len, &mut self.widths)?;
        cursor.finish()?;
        for FirstSlice { axis, slice } in slices {
            let (integers, len) = slice.prepare_first::<L>(tile, *axis);
            packed.unpack_first_slice(
                tile.shape.along(*axis),
                &mut integers[..len],
                &mut self.spare,
            );
            let (means, spare) = (tile.means(), &mut self.spare);
            with_predictor!(tile.predictor, |own| {
                own.recorrelate_first_slice(integers, means, &tile.shape, *axis, spare)
            })?;
        }
        Ok(true)
    }
}
