//! The first slices of a tile, without the rest of it.

use super::decode::{Decoder, StoredTile, Tile};
use super::slice::Slice;
use crate::encoding::Encoding;
use crate::encoding::rans;
use crate::encoding::unpack::Packed;
use crate::error::Result;
use crate::format::index::Entry;
use crate::schema::field::Field;
use crate::simd::lane::{Lane, with_lane};
use crate::stage::Stage;

/// Whether the first slices of a tile cost much less than all of it. Under the `-nd` codecs they
/// depend on no residual outside them, and packed residuals can be read from anywhere.
pub(crate) fn suits_peeking(field: &Field, entry: &Entry) -> bool {
    field.codec.is_nd() && field.encoding == Encoding::Fast && entry.exact.is_none()
}

impl Decoder {
    /// Takes the first slice along each of some axes, of a tile that [`suits_peeking`]. `tile` is
    /// scratch.
    pub(crate) fn peek(
        &mut self,
        stored: StoredTile<'_>,
        bytes: &[u8],
        slices: &mut [(usize, Slice)],
        tile: &mut Tile,
    ) -> Result<()> {
        tile.reset(stored, 0);
        let is_done =
            with_lane!(tile.width, |L| self.peek_packed::<L>(stored, bytes, slices, tile));
        if !is_done.map_err(|error| stored.blame(error))? {
            self.decode(stored, bytes, (Stage::Quantized, 0), tile)?;
            slices.iter_mut().try_for_each(|(axis, slice)| slice.cut(tile, *axis, 0))?;
        }
        Ok(())
    }

    fn peek_packed<L: Lane>(
        &mut self,
        stored: StoredTile<'_>,
        bytes: &[u8],
        slices: &mut [(usize, Slice)],
        tile: &mut Tile,
    ) -> Result<bool> {
        let mut cursor = self.parse_head::<L>(stored, bytes, Stage::Quantized, tile)?;
        // The stream's own first byte says how it is encoded, whatever the field says.
        if stored.entry.range == 0 || cursor.0.first() == Some(&rans::MARKER) {
            return Ok(false);
        }
        let packed = Packed::open::<L>(&mut cursor, tile.len, &mut self.widths)?;
        cursor.finish()?;
        for (axis, slice) in slices {
            let (integers, len) = slice.prepare_first::<L>(tile, *axis);
            packed.unpack_first_slice(
                tile.shape.along(*axis),
                &mut integers[..len],
                &mut self.spare,
            );
            let place = (&tile.shape, *axis);
            tile.predictor.recorrelate_first_slice(integers, tile.means(), place, &mut self.spare);
        }
        Ok(true)
    }
}
