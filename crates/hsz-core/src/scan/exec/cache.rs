//! Tiles and faces that wait for their turn, and spent ones to be used again.

use crate::error::{Result, internal};
use crate::scan::plan::Scan;
use crate::scan::plan::sweep::Load;
use crate::stage::Stage;
use crate::stencil::halo::Face;
use crate::tile::decode::{Decoder, StoredTile, Tile};
use crate::tile::slice::Slice;
use rustc_hash::FxHashMap;

#[derive(Debug, Default)]
#[allow(clippy::vec_box, reason = "tiles move between these lists, and are large")]
pub(crate) struct TileCache {
    /// By slot and tile.
    tiles: FxHashMap<(usize, u64), Box<Tile>>,
    /// The checked bytes of tiles of which only first slices have been taken.
    undecoded: FxHashMap<(usize, u64), Vec<u8>>,
    /// With the number of tiles that have yet to use each.
    faces: FxHashMap<Face, (Slice, usize)>,
    /// Of the tile whose turn it is, by slot.
    pub own: Vec<Option<Box<Tile>>>,
    spent_tiles: Vec<Box<Tile>>,
    spent_faces: Vec<Slice>,
}

impl TileCache {
    pub(crate) fn clear(&mut self) {
        self.tiles.clear();
        self.undecoded.clear();
        self.faces.clear();
    }

    /// Decodes a tile from bytes that have passed their checksum already, or not.
    pub(crate) fn load(
        &mut self,
        scan: &Scan,
        load: &Load,
        (bytes, is_checked): (&[u8], bool),
        decoder: &mut Decoder,
    ) -> Result<()> {
        let mut tile = self.spent_tiles.pop().unwrap_or_default();
        let slot = &scan.program.slots[load.slot];
        let mut stored = StoredTile::new(&scan.metadata, slot.field, load.tile);
        stored.is_checked = is_checked;
        decoder.decode(stored, bytes, (load.stage, load.reach), &mut tile)?;
        if load.stage == Stage::Decorrelated {
            let lent = load.lends.iter().fold(0, |axes, (face, _)| axes | 1 << face.axis);
            decoder.take_slopes(&mut tile, if load.keep { slot.axes } else { lent })?;
            if load.with_integers {
                decoder.take_integers(&mut tile)?;
            }
        }
        for &(face, borrowers) in &load.lends {
            let mut slice = self.spent_faces.pop().unwrap_or_default();
            let side = scan.metadata.schema().tiling().tile_shape()[face.axis];
            slice.cut(&tile, face.axis, (face.index % side) as usize)?;
            self.faces.insert(face, (slice, borrowers));
        }
        if load.keep {
            self.tiles.insert((load.slot, load.tile), tile);
        } else {
            self.spent_tiles.push(tile);
        }
        Ok(())
    }

    /// Takes the faces of a tile, which are all first slices, and keeps it undecoded.
    pub(crate) fn peek(
        &mut self,
        scan: &Scan,
        load: &Load,
        bytes: &[u8],
        decoder: &mut Decoder,
    ) -> Result<()> {
        let mut tile = self.spent_tiles.pop().unwrap_or_default();
        let stored =
            StoredTile::new(&scan.metadata, scan.program.slots[load.slot].field, load.tile);
        let spent = |(face, _): &(Face, _)| (face.axis, self.spent_faces.pop().unwrap_or_default());
        let mut slices: Vec<_> = load.lends.iter().map(spent).collect();
        decoder.peek(stored, bytes, &mut slices, &mut tile)?;
        self.spent_tiles.push(tile);
        for (&(face, borrowers), (_, slice)) in load.lends.iter().zip(slices) {
            self.faces.insert(face, (slice, borrowers));
        }
        if load.keep {
            self.undecoded.insert((load.slot, load.tile), bytes.to_vec());
        }
        Ok(())
    }

    /// Decodes a tile that [`peek`](Self::peek) has kept.
    pub(crate) fn resume(&mut self, scan: &Scan, load: &Load, decoder: &mut Decoder) -> Result<()> {
        let bytes = self.undecoded.remove(&(load.slot, load.tile)).ok_or_else(|| {
            internal!("the bytes of tile {} were not kept for its turn", load.tile)
        })?;
        self.load(scan, load, (&bytes, true), decoder)
    }

    pub(crate) fn begin_turn(&mut self, tile: u64, slots: usize) {
        self.own.extend((0..slots).map(|slot| self.tiles.remove(&(slot, tile))));
    }

    /// The last tile's buffers are the likeliest to be in the cache, so they are used next.
    pub(crate) fn end_turn(&mut self) {
        self.spent_tiles.extend(self.own.drain(..).flatten());
    }

    /// The deepest stage that any field of the tile whose turn it is has reached.
    pub(crate) fn stage_reached(&self) -> Option<Stage> {
        self.own.iter().flatten().filter_map(|tile| tile.stage_reached()).max()
    }

    pub(crate) fn face(&self, face: Face) -> Result<&Slice> {
        let slice = self.faces.get(&face).map(|(slice, _)| slice);
        slice.ok_or_else(|| internal!("a halo is missing: {face:?}"))
    }

    /// Notes that one more tile is done with a face.
    pub(crate) fn give_back(&mut self, face: &Face) -> Result<()> {
        match self.faces.get_mut(face) {
            Some((_, borrowers @ 2..)) => *borrowers -= 1,
            Some(_) => self.spent_faces.extend(self.faces.remove(face).map(|(slice, _)| slice)),
            None => return Err(internal!("a halo is missing: {face:?}")),
        }
        Ok(())
    }

    /// Checks that a sweep has used all that it decoded. Anything left belongs to a tile that
    /// never had its turn, and whose points the result would lack.
    pub(crate) fn check_empty(&self) -> Result<()> {
        match (self.tiles.len() + self.undecoded.len(), self.faces.len()) {
            (0, 0) => Ok(()),
            (tiles, faces) => {
                Err(internal!("a sweep ends with {tiles} tiles and {faces} halos unused"))
            }
        }
    }
}
