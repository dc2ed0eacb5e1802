//! The plan for one list of tiles: what to read, decode and keep, in order.

use super::Scan;
use crate::stencil::domain::Face;
use crate::tile::decode::Target;
use std::ops::Range;
use std::sync::Arc;

/// One tile of one field.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct TileKey {
    pub slot: usize,
    pub tile: u64,
}

/// A face that a tile lends.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Loan {
    pub face: Face,
    /// The number of tiles that need it. It is dropped after the last of them.
    pub borrowers: usize,
}

/// Why a tile is decoded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// The sweep visits it, so it is kept until its turn. It may lend faces too.
    Visit,
    /// It lies outside the sweep or is pruned, and is dropped once its neighbours have what they need.
    Lend,
}

/// Decoding one tile of one field.
#[derive(Clone, Debug)]
pub(crate) struct Load {
    pub key: TileKey,
    pub purpose: Purpose,
    pub target: Target,
    /// Whether its integers are needed beside its residuals, if it stops at the decorrelated stage.
    pub with_integers: bool,
    pub loans: Vec<Loan>,
    /// The number of visits that gather boxes from it. It is kept whole until the last of them.
    pub gatherers: usize,
    /// Where it lies in the file.
    pub bytes: Range<u64>,
    /// The number of reads that must have come before it. Its bytes are in the last of them.
    pub reads: usize,
}

/// One step of a sweep. A tile of a field passes through them in one of three ways:
///
/// ```text
/// Load ----------> Visit    decoded at once, and held until its turn
/// Peek -> Resume -> Visit   needed early only for first slices, so held as bytes until its turn
/// Load or Peek              only lends faces
/// ```
#[derive(Debug)]
pub(crate) enum Job {
    /// Decodes a tile, and cuts the faces that it lends.
    Load(Load),
    /// Takes only first slices, and keeps the bytes if the tile's turn is to come.
    Peek(Load),
    /// Decodes the bytes that a peek has kept. It comes just before the visit, so that the decoded
    /// tile is still in the processor's cache then.
    Resume(Load),
    /// Computes the scan's result at a tile, whose fields and halos are all at hand.
    Visit(u64),
}

/// A plan for some tiles, for a [`Worker`](crate::Worker) to carry out.
#[derive(Debug)]
pub struct Sweep {
    pub(crate) scan: Arc<Scan>,
    pub(crate) jobs: Vec<Job>,
    pub(crate) pruned: u64,
    /// A number that is no tile or is listed twice, which the worker reports as an error.
    pub(crate) bad_tile: Option<u64>,
    pub(super) reads: Vec<Vec<Range<u64>>>,
    pub(super) memory: usize,
}

impl Sweep {
    /// Every read that the worker will ask for, in order. Each is about a megabyte, as ascending
    /// ranges that do not touch.
    pub fn reads(&self) -> &[Vec<Range<u64>>] {
        &self.reads
    }

    /// About the most bytes that the worker will hold, the reads left out.
    pub fn memory(&self) -> usize {
        self.memory
    }
}
