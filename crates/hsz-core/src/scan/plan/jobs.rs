//! The second pass over a sweep: putting its loads in order, each as late as it can be.

use super::Scan;
use super::loads::{Loads, PendingLoad};
use super::memory::{Footprint, MemoryEstimate, scratch_of_boxes};
use super::reads::ReadList;
use super::sweep::{Job, Load, Loan, Sweep, TileKey};
use crate::stage::Stage;
use rustc_hash::{FxHashMap, FxHashSet};
use std::sync::Arc;

impl Scan {
    /// Plans a list of distinct tiles: one from [`sweeps`](Self::sweeps), or a piece of one.
    /// Any other list makes the worker fail with an internal error.
    pub fn sweep(self: &Arc<Self>, tiles: &[u64]) -> Sweep {
        let bad_tile = find_bad_tile(tiles, self.tiling().tile_count());
        let loads = Loads::gather(self, if bad_tile.is_none() { tiles } else { &[] });
        let (pruned, mut list) = (loads.pruned, JobList::new(self, loads.job_count()));
        loads.for_each_visit(|tile, first_needed| {
            first_needed.for_each(|load| list.add_load(load, tile));
            list.add_visit(tile);
        });
        let JobList { jobs, reads, memory, .. } = list;
        Sweep {
            scan: Arc::clone(self),
            jobs,
            pruned,
            bad_tile,
            reads: reads.finish(),
            memory: memory.peak + scratch_of_boxes(self),
        }
    }
}

/// The first number that is no tile, or that comes a second time.
fn find_bad_tile(tiles: &[u64], tile_count: u64) -> Option<u64> {
    let mut seen = FxHashSet::with_capacity_and_hasher(tiles.len(), Default::default());
    tiles.iter().copied().find(|&tile| tile >= tile_count || !seen.insert(tile))
}

/// The jobs so far, with the reads and the memory that they take.
struct JobList<'a> {
    scan: &'a Scan,
    jobs: Vec<Job>,
    /// The loads that were peeked at, and that resume just before their own visit.
    suspended: FxHashMap<TileKey, Load>,
    reads: ReadList,
    memory: MemoryEstimate,
}

impl<'a> JobList<'a> {
    fn new(scan: &'a Scan, capacity: usize) -> Self {
        Self {
            scan,
            jobs: Vec::with_capacity(capacity),
            suspended: FxHashMap::default(),
            reads: ReadList::default(),
            memory: MemoryEstimate::default(),
        }
    }

    /// Adds a load that the visit to `visited` is the first to need.
    fn add_load(
        &mut self,
        PendingLoad { mut load, may_peek, last_user }: PendingLoad,
        visited: u64,
    ) {
        let (TileKey { slot, tile }, stage) = (load.key, load.target.stage);
        let entry = self.scan.entry(slot, tile);
        load.bytes = entry.bytes(entry.prefix_for(stage));
        load.reads = self.reads.add(load.bytes.clone());

        // A peek builds integers, so it is no use to a scan that is held to an earlier stage.
        let peeks = may_peek && tile != visited && stage >= Stage::Quantized;
        let Footprint { decoded, faces } = Footprint::of(self.scan, &load);
        self.memory.use_briefly(decoded + faces);
        if let Some(last_user) = last_user {
            let held = if peeks { entry.payload.len as usize } else { decoded };
            self.memory.hold_for(last_user, faces + held);
            if peeks {
                self.suspend(&mut load);
            }
        }
        self.jobs.push(if peeks { Job::Peek(load) } else { Job::Load(load) });
    }

    /// Leaves a load with only its first slices to lend, and puts the rest off until its own turn.
    /// No tile needs the other faces before then, or it could not be peeked at.
    fn suspend(&mut self, load: &mut Load) {
        let is_first = |loan: &Loan| loan.face.index_in_tile(self.scan.tiling()) == 0;
        let (first, rest) = load.loans.drain(..).partition(is_first);
        self.suspended.insert(load.key, Load { loans: rest, ..load.clone() });
        load.loans = first;
    }

    /// Resumes the fields of a tile that were only peeked at, and then visits it.
    fn add_visit(&mut self, tile: u64) {
        let mut resumed = 0;
        for slot in 0..self.scan.program.slots.len() {
            if let Some(load) = self.suspended.remove(&TileKey { slot, tile }) {
                resumed += Footprint::of(self.scan, &load).decoded;
                self.memory.use_briefly(resumed);
                self.jobs.push(Job::Resume(load));
            }
        }
        self.memory.release(tile);
        self.jobs.push(Job::Visit(tile));
    }
}
