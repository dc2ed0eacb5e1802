//! The tiles and the faces that wait for their turn.
//!
//! Nothing is evicted or looked up by chance. The sweep says when each tile comes and goes, so one
//! that is absent when it is needed is an internal error.

use crate::error::{Error, Result, internal};
use crate::expr::evaluate::Neighbours;
use crate::scan::plan::Scan;
use crate::scan::plan::sweep::{Load, Loan, Purpose, TileKey};
use crate::scan::plan::tile_plan::TilePlan;
use crate::stage::Stage;
use crate::stencil::domain::Face;
use crate::stencil::halo::Faces;
use crate::tile::decode::Decoder;
use crate::tile::decoded::Tile;
use crate::tile::peek::FirstSlice;
use crate::tile::slice::Slice;
use crate::tile::stored::StoredTile;
use rustc_hash::FxHashMap;

/// A face that has been cut, and waits for its borrowers.
#[derive(Debug)]
struct LentFace {
    slice: Slice,
    /// The number of tiles that have yet to use it.
    borrowers: usize,
}

/// Decodes tiles as the jobs of a sweep say, and holds them until they are used.
#[derive(Debug, Default)]
#[allow(clippy::vec_box, reason = "tiles move between these lists, and are large")]
pub(crate) struct TileCache {
    decoder: Decoder,
    /// Decoded tiles whose turn has not come.
    waiting: FxHashMap<TileKey, Box<Tile>>,
    /// The bytes of tiles that have only been peeked at. Their checksums have been verified.
    suspended: FxHashMap<TileKey, Vec<u8>>,
    faces: FxHashMap<Face, LentFace>,
    /// The fields of the tile whose turn it is, by slot.
    current: Vec<Option<Box<Tile>>>,
    current_tile: u64,
    /// For each tile that boxes are gathered from, the number of turns that have yet to do so. It
    /// waits until then, even after its own turn.
    gatherers: FxHashMap<TileKey, usize>,
    /// Those that the current turn gathers from.
    gathered: Vec<TileKey>,
    /// Buffers that are free to be used again.
    spent_tiles: Vec<Box<Tile>>,
    spent_faces: Vec<Slice>,
}

impl TileCache {
    pub(crate) fn clear(&mut self) {
        self.waiting.clear();
        self.suspended.clear();
        self.faces.clear();
        self.gatherers.clear();
        self.gathered.clear();
    }

    /// Carries out a [`Job::Load`](crate::scan::plan::sweep::Job::Load).
    pub(crate) fn load(&mut self, scan: &Scan, load: &Load, bytes: &[u8]) -> Result<()> {
        self.decode(scan, load, stored_tile(scan, load.key), bytes)
    }

    /// Takes the faces that a tile lends, which are all first slices, and keeps it undecoded.
    pub(crate) fn peek(&mut self, scan: &Scan, load: &Load, bytes: &[u8]) -> Result<()> {
        let mut scratch = self.spent_tiles.pop().unwrap_or_default();
        let room = |loan: &Loan| FirstSlice {
            axis: loan.face.axis,
            slice: self.spent_faces.pop().unwrap_or_default(),
        };
        let mut slices: Vec<_> = load.loans.iter().map(room).collect();
        self.decoder.peek(stored_tile(scan, load.key), bytes, &mut slices, &mut scratch)?;
        self.spent_tiles.push(scratch);
        for (&Loan { face, borrowers }, FirstSlice { slice, .. }) in load.loans.iter().zip(slices) {
            self.faces.insert(face, LentFace { slice, borrowers });
        }
        if load.purpose == Purpose::Visit {
            self.suspended.insert(load.key, bytes.to_vec());
        }
        Ok(())
    }

    /// Decodes a tile that [`peek`](Self::peek) has kept.
    pub(crate) fn resume(&mut self, scan: &Scan, load: &Load) -> Result<()> {
        let bytes = self.suspended.remove(&load.key);
        let bytes = bytes.ok_or_else(|| internal!("the bytes of {:?} were not kept", load.key))?;
        let mut stored = stored_tile(scan, load.key);
        stored.is_checked = true;
        self.decode(scan, load, stored, &bytes)
    }

    fn decode(
        &mut self,
        scan: &Scan,
        load: &Load,
        stored: StoredTile<'_>,
        bytes: &[u8],
    ) -> Result<()> {
        let mut tile = self.spent_tiles.pop().unwrap_or_default();
        self.decoder.decode(stored, bytes, load.target, &mut tile)?;
        if load.target.stage == Stage::Decorrelated {
            // Stencils at this stage read slopes. A mere lender needs only those across its faces.
            let axes = match load.purpose {
                Purpose::Visit => scan.program.slots[load.key.slot].axes,
                Purpose::Lend => load.loans.iter().map(|loan| loan.face.axis).collect(),
            };
            self.decoder.take_slopes(&mut tile, axes)?;
            if load.with_integers {
                self.decoder.take_integers(&mut tile)?;
            }
        }
        for &Loan { face, borrowers } in &load.loans {
            let mut slice = self.spent_faces.pop().unwrap_or_default();
            slice.cut(&tile, face.axis, face.index_in_tile(scan.tiling()))?;
            self.faces.insert(face, LentFace { slice, borrowers });
        }
        if load.gatherers > 0 {
            self.gatherers.insert(load.key, load.gatherers);
        }
        if load.purpose == Purpose::Visit || load.gatherers > 0 {
            self.waiting.insert(load.key, tile);
        } else {
            self.spent_tiles.push(tile);
        }
        Ok(())
    }

    /// Makes a tile the current one, in each of `slots` fields that is decoded.
    pub(crate) fn begin_turn(&mut self, plan: &TilePlan, slots: usize) {
        let tile = plan.tile;
        self.current_tile = tile;
        self.gathered.clone_from(&plan.gathered);
        self.current.extend((0..slots).map(|slot| self.waiting.remove(&TileKey { slot, tile })));
    }

    /// The current tile's buffers are the likeliest to be in the processor's cache, so they are the
    /// next to be used again.
    pub(crate) fn end_turn(&mut self) -> Result<()> {
        for key in self.gathered.drain(..) {
            let left = self.gatherers.get_mut(&key).ok_or_else(|| missing_tile(key))?;
            *left -= 1;
            if *left == 0 {
                self.gatherers.remove(&key);
                self.spent_tiles.extend(self.waiting.remove(&key));
            }
        }
        for (slot, tile) in self.current.drain(..).enumerate() {
            let key = TileKey { slot, tile: self.current_tile };
            match tile {
                Some(tile) if self.gatherers.contains_key(&key) => {
                    drop(self.waiting.insert(key, tile))
                }
                tile => self.spent_tiles.extend(tile),
            }
        }
        Ok(())
    }

    /// The fields of the current tile, by slot.
    pub(crate) fn current(&self) -> &[Option<Box<Tile>>] {
        &self.current
    }

    /// The deepest stage that any field of the current tile has reached.
    pub(crate) fn stage_reached(&self) -> Option<Stage> {
        self.current.iter().flatten().filter_map(|tile| tile.stage_reached()).max()
    }

    /// Notes that one more tile is done with a face, and frees it after the last.
    pub(crate) fn give_back(&mut self, face: Face) -> Result<()> {
        let lent = self.faces.get_mut(&face).ok_or_else(|| missing_face(face))?;
        lent.borrowers -= 1;
        if lent.borrowers == 0 {
            self.spent_faces.extend(self.faces.remove(&face).map(|lent| lent.slice));
        }
        Ok(())
    }

    /// Checks that a sweep has used all that it decoded. Anything left belongs to a tile that
    /// never had its turn, and whose points the result would lack.
    pub(crate) fn check_empty(&self) -> Result<()> {
        match (self.waiting.len() + self.suspended.len(), self.faces.len()) {
            (0, 0) => Ok(()),
            (tiles, faces) => {
                Err(internal!("a sweep ends with {tiles} tiles and {faces} faces unused"))
            }
        }
    }
}

impl Faces for TileCache {
    fn face(&self, face: Face) -> Result<&Slice> {
        self.faces.get(&face).map(|lent| &lent.slice).ok_or_else(|| missing_face(face))
    }
}

impl Neighbours for TileCache {
    fn tile(&self, slot: usize, tile: u64) -> Result<&Tile> {
        let key = TileKey { slot, tile };
        let own = self.current.get(slot).and_then(Option::as_ref);
        let found = if tile == self.current_tile { own } else { self.waiting.get(&key) };
        found.map(Box::as_ref).ok_or_else(|| missing_tile(key))
    }
}

fn missing_tile(key: TileKey) -> Error {
    internal!("a box is gathered from {key:?}, which has not been kept")
}

fn stored_tile(scan: &Scan, key: TileKey) -> StoredTile<'_> {
    StoredTile::new(&scan.metadata, scan.program.slots[key.slot].field, key.tile)
}

fn missing_face(face: Face) -> Error {
    internal!("a halo needs {face:?}, which no tile has lent")
}
