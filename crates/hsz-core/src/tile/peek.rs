//! The first slices of a tile, without the rest of it.

use super::{Decoder, Slice, Stored, Tile};
use crate::kernel::entropy;
use crate::kernel::lane::{Lane, with_lane};
use crate::kernel::unpack::Packed;
use crate::{Result, Stage};

impl Decoder {
    /// Takes the first slice along each of some axes. `tile` is scratch.
    ///
    /// Under the `-nd` codecs such a slice depends on no residual outside it, so the rest of a
    /// packed tile is left as it is.
    pub(crate) fn peek(
        &mut self,
        stored: Stored<'_>,
        bytes: &[u8],
        slices: &mut [(usize, Slice)],
        tile: &mut Tile,
    ) -> Result<()> {
        tile.reset(stored, 0);
        let is_done =
            with_lane!(tile.width, |L| self.peek_packed::<L>(stored, bytes, slices, tile));
        if !is_done.map_err(|error| stored.blame(error))? {
            self.decode(stored, bytes, (Stage::Quantized, 0), tile)?;
            slices.iter_mut().for_each(|(axis, slice)| slice.cut(tile, *axis, 0));
        }
        Ok(())
    }

    fn peek_packed<L: Lane>(
        &mut self,
        stored: Stored<'_>,
        bytes: &[u8],
        slices: &mut [(usize, Slice)],
        tile: &mut Tile,
    ) -> Result<bool> {
        let mut cursor = self.parse_head::<L>(stored, bytes, Stage::Quantized, tile)?;
        let is_packed = stored.entry.range > 0 && cursor.0.first() != Some(&entropy::MARKER);
        if !(is_packed && stored.field.codec.is_nd() && stored.entry.exact.is_none()) {
            return Ok(false);
        }
        let packed = Packed::open::<L>(&mut cursor, tile.len, &mut self.widths)?;
        cursor.finish()?;
        for (axis, slice) in slices {
            let (integers, len) = slice.prepare::<L>(tile, *axis, 0);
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
