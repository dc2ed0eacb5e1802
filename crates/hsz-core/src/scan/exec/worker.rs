//! Carrying out a sweep, a step at a time.

use super::aggregate::Aggregator;
use super::bins::Binner;
use super::cache::TileCache;
use super::dense::slab::Slab;
use super::rows::RowMaker;
use crate::error::{Result, internal};
use crate::expr::evaluate::Evaluator;
use crate::scan::output::{Counters, Output, Step};
use crate::scan::plan::sweep::{Job, Load, Sweep};
use crate::scan::plan::tile_plan::TilePlan;
use crate::scan::plan::{Goal, Scan};
use crate::tile::decoded::FieldTiles;
use bytes::Bytes;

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

    cache: TileCache,
    /// The plan of the current tile. It is made again at the visit, which is cheaper than keeping
    /// one for each tile of the sweep.
    plan: TilePlan,
    evaluator: Evaluator,
    rows: RowMaker,
    aggregator: Aggregator,
    bins: Binner,
    slab: Slab,
    counters: Counters,
    /// Whether the tile whose turn it is has yet to be counted.
    is_uncounted: bool,
}

impl Worker {
    /// Begins a sweep, and gives up any that is under way.
    pub fn start(&mut self, sweep: Sweep) {
        self.counters.tiles_pruned += sweep.pruned;
        (self.sweep, self.next_job, self.reads) = (Some(sweep), 0, 0);
        self.read.clear();
        self.cache.clear();
        self.rows.stop();
        self.is_uncounted = false;
        self.aggregator.take();
        self.bins.take();
        self.evaluator.end_sweep();
    }

    /// Hands over the next of the sweep's [reads](Sweep::reads), a buffer for each range.
    pub fn supply(&mut self, read: Vec<Bytes>) {
        self.counters.bytes_read += read.iter().map(|bytes| bytes.len() as u64).sum::<u64>();
        (self.read, self.reads) = (read, self.reads + 1);
    }

    /// The groups that the tiles of dense scans are added to. Such a scan has no other output.
    pub fn slab(&mut self) -> &mut Slab {
        &mut self.slab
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

    /// Gives the next batch of the current tile, or else runs jobs until there is something to say.
    fn advance(&mut self, sweep: &Sweep) -> Result<Step> {
        let scan = &*sweep.scan;
        if let Some(tile) = sweep.bad_tile {
            return Err(internal!("tile {tile} of a sweep is listed twice, or is not in the file"));
        }
        if let Some(rows) = self.rows.next(scan, &self.cache, &mut self.evaluator)? {
            // Every batch of a tile is built alike, and a LIMIT may never ask for the second.
            self.count_tile();
            return Ok(Step::Output(Output::Rows(rows)));
        }
        while let Some(job) = sweep.jobs.get(self.next_job).filter(|_| !self.is_full()) {
            self.cache.end_turn()?;
            match job {
                Job::Load(load) | Job::Peek(load) if load.reads > self.reads => {
                    // The caller may then use the memory of the last read again.
                    self.read.clear();
                    return Ok(Step::NeedsRead);
                }
                Job::Load(load) => {
                    self.cache.load(scan, load, bytes_of(sweep, load, &self.read)?)?
                }
                Job::Peek(load) => {
                    self.cache.peek(scan, load, bytes_of(sweep, load, &self.read)?)?
                }
                Job::Resume(load) => self.cache.resume(scan, load)?,
                Job::Visit(tile) => self.visit(scan, *tile)?,
            }
            self.next_job += 1;
            // Control goes back to the caller after each tile that was decoded, so it can cancel.
            if self.cache.current().iter().any(Option::is_some) || self.rows.is_busy() {
                return Ok(Step::Working);
            }
        }
        if let Some(partials) = self.aggregator.take().or_else(|| self.bins.take()) {
            return Ok(Step::Output(Output::Partials(partials)));
        }
        self.cache.end_turn()?;
        self.cache.check_empty()?;
        Ok(Step::Done)
    }

    /// Whether it holds enough groups to give them out.
    fn is_full(&self) -> bool {
        self.aggregator.is_full() || self.bins.is_full()
    }

    /// Counts the tile whose turn it is, once it has been computed.
    fn count_tile(&mut self) {
        if std::mem::take(&mut self.is_uncounted) {
            self.counters.count(self.cache.stage_reached());
        }
    }

    /// Begins the turn of a tile. Statistics are taken at once, and rows come in later steps.
    fn visit(&mut self, scan: &Scan, tile: u64) -> Result<()> {
        let region = scan.tiling().region(tile);
        if !scan.plan_tile(tile, &region, &mut self.plan) {
            return Err(internal!("tile {tile} is visited, though it is pruned"));
        }
        self.is_uncounted = true;
        self.cache.begin_turn(&self.plan, scan.program.slots.len());
        let tiles = FieldTiles { region: &region, by_slot: self.cache.current() };
        let inputs = scan.inputs(tiles, &self.cache);
        self.evaluator.prepare(&inputs, &self.cache)?;
        match scan.goal {
            Goal::Rows(_) => self.rows.start(scan, &region),
            Goal::Measures(_) => {
                self.aggregator.add(scan, &inputs, &self.plan, &mut self.evaluator)?;
                self.count_tile();
            }
            Goal::Bins { ref keys, .. } => {
                self.bins.add(scan, &inputs, &self.plan, keys, &mut self.evaluator)?;
                self.count_tile();
            }
            Goal::Dense(_) => {
                self.slab.add(scan, &inputs, &self.plan, &mut self.evaluator)?;
                self.count_tile();
            }
        }
        self.plan.faces.iter().try_for_each(|&face| self.cache.give_back(face))
    }
}

/// A tile's bytes, in the latest read.
fn bytes_of<'a>(sweep: &Sweep, load: &Load, read: &'a [Bytes]) -> Result<&'a [u8]> {
    if load.bytes.is_empty() {
        return Ok(&[]);
    }
    let found = || {
        let ranges = sweep.reads().get(load.reads.checked_sub(1)?)?;
        let at = ranges.partition_point(|range| range.end <= load.bytes.start);
        let start = ranges.get(at)?.start;
        read.get(at)?.get((load.bytes.start - start) as usize..(load.bytes.end - start) as usize)
    };
    found().ok_or_else(|| internal!("the supplied bytes are not those of the read"))
}

#[cfg(test)]
mod tests;
