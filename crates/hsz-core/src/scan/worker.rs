//! Carrying out a sweep, a step at a time.

use super::aggregate::Aggregator;
use super::assess::Assessment;
use super::border::Face;
use super::evaluate::{Evaluator, Inputs};
use super::rows::RowMaker;
use super::sweep::{Job, Load};
use super::{Goal, Scan, Sweep};
use crate::error::invalid;

use crate::tile::{Decoder, Slice, Stored, Tile};
use crate::{Counters, Output, Result, Stage, Step};
use bytes::Bytes;
use rustc_hash::FxHashMap;

/// Decoded tiles and faces that wait for their turn, and spent ones to be used again.
#[derive(Debug, Default)]
#[allow(clippy::vec_box, reason = "tiles move between these lists, and are large")]
struct Shelf {
    tiles: FxHashMap<(usize, u64), Box<Tile>>,
    /// With the number of tiles that have yet to use each.
    faces: FxHashMap<Face, (Slice, usize)>,
    /// Of the tile whose turn it is, by slot.
    own: Vec<Option<Box<Tile>>>,
    spent_tiles: Vec<Box<Tile>>,
    spent_faces: Vec<Slice>,
}

/// Carries out sweeps, one after another, and keeps its buffers between them.
///
/// It does no I/O and never blocks: [`step`](Self::step) says when it needs bytes.
#[derive(Debug, Default)]
pub struct Worker {
    sweep: Option<Sweep>,
    next_job: usize,
    /// The latest read, and the number that have come.
    read: Vec<Bytes>,
    reads: usize,
    decoder: Decoder,

    shelf: Shelf,

    verdict: Assessment,
    evaluator: Evaluator,
    rows: RowMaker,
    aggregator: Aggregator,
    counters: Counters,
}

impl Worker {
    /// Begins a sweep, and gives up any that is under way.
    pub fn start(&mut self, sweep: Sweep) {
        self.counters.tiles_pruned += sweep.pruned;
        (self.sweep, self.next_job, self.reads) = (Some(sweep), 0, 0);
        self.read.clear();
        self.shelf.tiles.clear();
        self.shelf.faces.clear();
        self.rows.stop();
        self.aggregator.take();
    }

    /// Hands over the next of the sweep's [reads](Sweep::reads), a buffer for each range.
    pub fn supply(&mut self, read: Vec<Bytes>) {
        self.counters.bytes_read += read.iter().map(|bytes| bytes.len() as u64).sum::<u64>();
        (self.read, self.reads) = (read, self.reads + 1);
    }

    /// What has been done since the last call.
    pub fn take_counters(&mut self) -> Counters {
        std::mem::take(&mut self.counters)
    }

    /// Does about one tile's work. An error ends the sweep.
    pub fn step(&mut self) -> Result<Step> {
        let Some(sweep) = self.sweep.take() else { return Ok(Step::Done) };
        let step = self.advance(&sweep)?;
        if matches!(step, Step::Done) {
            self.read.clear();
        } else {
            self.sweep = Some(sweep);
        }
        Ok(step)
    }

    fn advance(&mut self, sweep: &Sweep) -> Result<Step> {
        let scan = &*sweep.scan;
        if let Some(rows) = self.rows.next(scan, &self.shelf.own, &mut self.evaluator) {
            return Ok(Step::Output(Output::Rows(rows)));
        }
        while let Some(job) = sweep.jobs.get(self.next_job).filter(|_| !self.aggregator.is_full()) {
            // The last tile's buffers are the likeliest to be in the cache.
            self.shelf.spent_tiles.extend(self.shelf.own.drain(..).flatten());
            match job {
                Job::Load(load) if load.reads > self.reads => return Ok(Step::NeedsRead),
                Job::Load(load) => self.load(sweep, load)?,
                Job::Visit(tile) => self.visit(scan, *tile),
            }
            self.next_job += 1;
            if self.shelf.own.iter().any(Option::is_some) || self.rows.is_busy() {
                return Ok(Step::Working);
            }
        }
        Ok(self
            .aggregator
            .take()
            .map_or(Step::Done, |partials| Step::Output(Output::Partials(partials))))
    }

    fn load(&mut self, sweep: &Sweep, load: &Load) -> Result<()> {
        let (scan, mut tile) = (&*sweep.scan, self.shelf.spent_tiles.pop().unwrap_or_default());
        let slot = &scan.program.slots[load.slot];
        let bytes = match load.bytes.is_empty() {
            true => &[][..],
            false => find(sweep, load, &self.read)
                .ok_or_else(|| invalid!("the supplied bytes are not those of the read"))?,
        };
        let stored = Stored::new(&scan.metadata, slot.field, load.tile);
        self.decoder.decode(stored, bytes, (load.stage, load.reach), &mut tile)?;
        if load.stage == Stage::Decorrelated {
            let lent = load.lends.iter().fold(0, |axes, (face, _)| axes | 1 << face.axis);
            self.decoder.take_slopes(&mut tile, if load.keep { slot.axes } else { lent });
            if load.with_integers {
                self.decoder.take_integers(&mut tile);
            }
        }
        for &(face, borrowers) in &load.lends {
            let mut slice = self.shelf.spent_faces.pop().unwrap_or_default();
            let side = scan.metadata.schema().tiling().tile_shape()[face.axis];
            slice.cut(&tile, face.axis, (face.index % side) as usize);
            self.shelf.faces.insert(face, (slice, borrowers));
        }
        if load.keep {
            self.shelf.tiles.insert((load.slot, load.tile), tile);
        } else {
            self.shelf.spent_tiles.push(tile);
        }
        Ok(())
    }

    fn visit(&mut self, scan: &Scan, tile: u64) {
        let region = scan.metadata.schema().tiling().region(tile);
        scan.assess(tile, &region, &mut self.verdict);
        self.counters.count(self.verdict.counted_stage());
        let Shelf { tiles, own, faces, spent_faces, .. } = &mut self.shelf;
        own.extend((0..scan.program.slots.len()).map(|slot| tiles.remove(&(slot, tile))));
        let inputs = Inputs { scan, region: &region, tiles: own };
        self.evaluator.prepare(inputs, |face| faces.get(&face).map(|(slice, _)| slice));
        match scan.goal {
            Goal::Rows(_) => self.rows.start(scan, &region),
            Goal::Measures(_) => self.aggregator.add(inputs, &self.verdict, &mut self.evaluator),
        }
        for face in &self.verdict.faces {
            match faces.get_mut(face) {
                Some((_, borrowers @ 2..)) => *borrowers -= 1,
                _ => spent_faces.extend(faces.remove(face).map(|(slice, _)| slice)),
            }
        }
    }
}

/// A tile's bytes, in the latest read.
fn find<'a>(sweep: &Sweep, load: &Load, read: &'a [Bytes]) -> Option<&'a [u8]> {
    let ranges = sweep.reads().get(load.reads.checked_sub(1)?)?;
    let at = ranges.partition_point(|range| range.end <= load.bytes.start);
    let start = ranges.get(at)?.start;
    read.get(at)?.get((load.bytes.start - start) as usize..(load.bytes.end - start) as usize)
}
