//! The plan for one list of tiles: what to read, decode and keep, in order.

use super::Scan;
use super::tile_plan::TilePlan;
use crate::simd::lane::{Width, with_lane};
use crate::stage::Stage;
use crate::stencil::halo::Face;
use crate::tile::peek::suits_peeking;
use rustc_hash::{FxHashMap, FxHashSet};
use std::ops::Range;
use std::sync::Arc;

/// A read grows to about this many bytes, which are then still in the cache when they are decoded.
const READ_BYTES: u64 = 1 << 20;
/// Scratch that a worker needs beside its tiles.
const SCRATCH_BYTES: usize = 1 << 20;

/// Decoding one tile of one field.
#[derive(Clone, Debug)]
pub(crate) struct Load {
    pub slot: usize,
    pub tile: u64,
    pub stage: Stage,
    /// The greatest number that its integers' type must hold.
    pub reach: u64,
    /// Whether its integers are read beside its residuals.
    pub with_integers: bool,
    /// Whether its own turn is still to come. If not, it only lends its faces.
    pub keep: bool,
    /// The faces that other tiles need of it, and how many need each.
    pub lends: Vec<(Face, usize)>,
    /// Whether all that is needed of it before its own turn can be had by a [`Job::Peek`].
    may_peek: bool,
    pub bytes: Range<u64>,
    /// The number of reads that must have come.
    pub reads: usize,
}

#[derive(Debug)]
pub(crate) enum Job {
    Load(Load),
    /// Takes only first slices. Where the tile is kept, it waits as bytes for a [`Job::Resume`],
    /// and is then decoded just before it is used, while it can stay in the cache.
    Peek(Load),
    Resume(Load),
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
    reads: Vec<Vec<Range<u64>>>,
    memory: usize,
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

impl Scan {
    /// Plans a list of distinct tiles: one from [`sweeps`](Self::sweeps), or a part of one.
    /// Any other list makes the worker fail with an internal error.
    pub fn sweep(self: &Arc<Self>, tiles: &[u64]) -> Sweep {
        let tiling = self.metadata.schema().tiling();
        let mut planner = Planner::default();
        let (mut plan, mut visits) = (TilePlan::default(), Vec::new());
        let (mut needed, mut pruned) = (Vec::new(), 0);
        let mut seen = FxHashSet::with_capacity_and_hasher(tiles.len(), Default::default());
        let bad_tile =
            tiles.iter().copied().find(|&tile| tile >= tiling.tile_count() || !seen.insert(tile));
        for &tile in if bad_tile.is_none() { tiles } else { &[] } {
            let region = tiling.region(tile);
            if !self.plan_tile(tile, &region, &mut plan) {
                pruned += 1;
                continue;
            }
            for (slot, (stage, demand)) in plan.stages.iter().zip(&plan.demands).enumerate() {
                let Some(stage) = *stage else { continue };
                let load = planner.load(self, slot, tile);
                (load.stage, load.reach, load.keep) = (stage, self.reach(slot, &plan), true);
                load.with_integers =
                    demand.values || demand.test || self.program.slots[slot].value_term;
                needed.push((slot, tile));
            }
            for &face in &plan.faces {
                let Load { lends, keep, may_peek, .. } = planner.load(self, face.slot, face.tile);
                *may_peek &= *keep || self.is_first(face);
                match lends.iter_mut().find(|(lent, _)| *lent == face) {
                    Some((_, borrowers)) => *borrowers += 1,
                    None => lends.push((face, 1)),
                }
                needed.push((face.slot, face.tile));
            }
            visits.push((tile, needed.len()));
        }
        let mut sweep = Sweep {
            scan: Arc::clone(self),
            jobs: Vec::with_capacity(planner.0.len() + visits.len()),
            pruned,
            bad_tile,
            reads: Vec::new(),
            memory: 0,
        };
        let (mut start, mut held, mut in_read) = (0, 0, READ_BYTES);
        let mut kept = FxHashMap::<u64, usize>::default();
        let mut waiting = FxHashMap::<(usize, u64), Load>::default();
        for (tile, end) in visits {
            let needed = &needed[std::mem::replace(&mut start, end)..end];
            for mut load in needed.iter().filter_map(|key| planner.0.remove(key)) {
                let entry = self.entry(load.slot, load.tile);
                load.bytes = entry.bytes(entry.prefix_for(load.stage));
                if !load.bytes.is_empty() {
                    if in_read >= READ_BYTES {
                        sweep.reads.push(Vec::new());
                        in_read = 0;
                    }
                    in_read += load.bytes.end - load.bytes.start;
                    sweep
                        .reads
                        .iter_mut()
                        .rev()
                        .take(1)
                        .for_each(|read| read.push(load.bytes.clone()));
                }
                load.reads = sweep.reads.len();
                let peeks = load.may_peek && load.tile != tile && load.stage >= Stage::Quantized;
                let (decoded, faces) = self.footprint(&load);
                sweep.memory = sweep.memory.max(held + decoded + faces + SCRATCH_BYTES);
                if load.keep {
                    let size = faces + if peeks { entry.payload.len as usize } else { decoded };
                    held += size;
                    *kept.entry(load.tile).or_default() += size;
                }
                if peeks && load.keep {
                    let (first, rest) = load.lends.drain(..).partition(|(f, _)| self.is_first(*f));
                    waiting.insert((load.slot, load.tile), Load { lends: rest, ..load.clone() });
                    load.lends = first;
                }
                sweep.jobs.push(if peeks { Job::Peek(load) } else { Job::Load(load) });
            }
            let mut resumed = 0;
            for load in (0..self.program.slots.len()).filter_map(|s| waiting.remove(&(s, tile))) {
                resumed += self.footprint(&load).0;
                sweep.memory = sweep.memory.max(held + resumed + SCRATCH_BYTES);
                sweep.jobs.push(Job::Resume(load));
            }
            held -= kept.remove(&tile).unwrap_or(0);
            sweep.jobs.push(Job::Visit(tile));
        }
        sweep.reads.iter_mut().for_each(merge);
        sweep
    }

    /// Whether a face is the first slice of its tile.
    fn is_first(&self, face: Face) -> bool {
        face.index.is_multiple_of(self.metadata.schema().tiling().tile_shape()[face.axis])
    }

    /// About the bytes that a decoded tile takes, and those of the faces that it lends.
    fn footprint(&self, load: &Load) -> (usize, usize) {
        let (entry, axes) = (self.entry(load.slot, load.tile), self.program.slots[load.slot].axes);
        let lane = with_lane!(Width::holding(entry.range, load.reach), |L| size_of::<L>());
        let per_point = usize::from(entry.missing > 0)
            + match load.stage {
                Stage::Float if entry.exact.is_some() => lane + 2 * size_of::<f64>() + 1,
                Stage::Float => lane + size_of::<f64>(),
                Stage::Decorrelated => lane * (2 + axes.count_ones() as usize),
                _ => lane,
            };
        let sides = self.metadata.schema().tiling().tile_shape();
        let points = sides.iter().product::<u64>();
        let faces: u64 = load.lends.iter().map(|(face, _)| points / sides[face.axis]).sum();
        (points as usize * per_point, faces as usize * per_point)
    }
}

/// The loads of a sweep, by slot and tile.
#[derive(Default)]
struct Planner(FxHashMap<(usize, u64), Load>);

impl Planner {
    fn load(&mut self, scan: &Scan, slot: usize, tile: u64) -> &mut Load {
        self.0.entry((slot, tile)).or_insert_with(|| Load {
            slot,
            tile,
            stage: scan.halo_stage(slot, tile),
            reach: 0,
            with_integers: false,
            keep: false,
            lends: Vec::new(),
            may_peek: suits_peeking(scan.field(slot), scan.entry(slot, tile)),
            bytes: 0..0,
            reads: 0,
        })
    }
}

/// Sorts ranges, and joins those that touch.
fn merge(ranges: &mut Vec<Range<u64>>) {
    ranges.sort_unstable_by_key(|range| range.start);
    ranges.dedup_by(|next, last| {
        let touches = next.start <= last.end;
        if touches {
            last.end = last.end.max(next.end);
        }
        touches
    });
}
