//! The plan for one list of tiles: what to read, decode and keep, in order.

use super::Scan;
use super::assess::Assessment;
use super::stencil::Term;
use crate::geometry::Taps;
use crate::kernel::lane::{Width, with_lane};
use crate::{Region, Stage};
use rustc_hash::FxHashMap;
use std::ops::Range;
use std::sync::Arc;

/// A read grows to about this many bytes.
const READ_BYTES: u64 = 4 << 20;
/// Scratch that a worker needs beside its tiles.
const SCRATCH_BYTES: usize = 1 << 20;

/// One slice of one tile of a field, at a grid index along an axis.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Face {
    pub slot: usize,
    pub tile: u64,
    pub axis: usize,
    pub index: u64,
}

/// Decoding one tile of one field.
#[derive(Debug)]
pub(super) struct Load {
    pub slot: usize,
    pub tile: u64,
    pub stage: Stage,
    /// Whether its integers are read beside its residuals.
    pub with_integers: bool,
    /// Whether its own turn is still to come. If not, it only lends its faces.
    pub keep: bool,
    /// The faces that other tiles need of it, and how many need each.
    pub lends: Vec<(Face, usize)>,
    pub bytes: Range<u64>,
    /// The number of reads that must have come.
    pub reads: usize,
}

#[derive(Debug)]
pub(super) enum Job {
    Load(Load),
    Visit(u64),
}

/// A plan for some tiles, for a [`Worker`](crate::Worker) to carry out.
#[derive(Debug)]
pub struct Sweep {
    pub(super) scan: Arc<Scan>,
    pub(super) jobs: Vec<Job>,
    pub(super) pruned: u64,
    reads: Vec<Vec<Range<u64>>>,
    memory: usize,
}

impl Sweep {
    /// Every read that the worker will ask for, in order. Each is a few megabytes, as ascending
    /// ranges that do not touch.
    pub fn reads(&self) -> &[Vec<Range<u64>>] {
        &self.reads
    }

    /// About the most bytes that the worker will hold, the reads left out.
    pub fn memory(&self) -> usize {
        self.memory
    }
}

/// One border of a tile under one term of a stencil.
pub(super) struct Border<'a> {
    pub term: &'a Term,
    pub axis: usize,
    /// Its index on the grid.
    pub index: u64,
    pub taps: Option<Taps>,
}

impl Scan {
    /// The borders of a tile where some point is selected.
    pub(super) fn borders<'a>(
        &'a self,
        stencil: usize,
        region: &'a Region,
    ) -> impl Iterator<Item = Border<'a>> {
        let terms = self.program.stencils[stencil].terms.iter();
        terms.filter_map(|term| Some((term, term.derivative?))).flat_map(
            move |(term, (order, axis))| {
                let range = region.range(axis);
                let ends =
                    [range.start, range.end - 1].into_iter().take(region.shape()[axis] as usize);
                let selected = move |&index: &u64| match &self.regions[..] {
                    [only] => !only.within(axis, &(index..index + 1)).is_empty(),
                    _ => self.bounds.range(axis).contains(&index),
                };
                let line = self.program.geometry.line(axis);
                ends.filter(selected).map(move |index| Border {
                    term,
                    axis,
                    index,
                    taps: line.taps(order, index, self.options.boundary),
                })
            },
        )
    }

    /// The face at a grid index along an axis, in line with a tile.
    pub(super) fn face(&self, slot: usize, region: &Region, axis: usize, index: u64) -> Face {
        let mut point = region.point_at(0);
        point[axis] = index;
        let tile = self.metadata.schema().tiling().tile_at(&point);
        Face { slot, tile, axis, index }
    }

    /// The faces of other tiles that a tile needs, each once.
    pub(super) fn borrowed_faces(&self, region: &Region, faces: &mut Vec<Face>) {
        faces.clear();
        for stencil in 0..self.program.stencils.len() {
            for Border { term, axis, taps, .. } in self.borders(stencil, region) {
                let points = taps.iter().flat_map(|taps| taps.points);
                let outside = points.filter(|index| !region.range(axis).contains(index));
                faces.extend(outside.map(|index| self.face(term.slot, region, axis, index)));
            }
        }
        faces.sort_unstable();
        faces.dedup();
    }

    /// Plans a list of distinct tiles: one from [`sweeps`](Self::sweeps), or a part of one.
    /// Numbers that are no tile are passed over.
    pub fn sweep(self: &Arc<Self>, tiles: &[u64]) -> Sweep {
        let tiling = self.metadata.schema().tiling();
        let mut planner = Planner::default();
        let (mut verdict, mut faces, mut visits) = (Assessment::default(), Vec::new(), Vec::new());
        let (mut needed, mut pruned) = (Vec::new(), 0);
        for &tile in tiles.iter().filter(|&&tile| tile < tiling.tile_count()) {
            let region = tiling.region(tile);
            if !self.assess(tile, &region, &mut verdict) {
                pruned += 1;
                continue;
            }
            for (slot, (stage, demand)) in verdict.stages.iter().zip(&verdict.demands).enumerate() {
                let Some(stage) = *stage else { continue };
                let load = planner.load(self, slot, tile);
                (load.stage, load.keep) = (stage, true);
                load.with_integers =
                    demand.values || demand.test || self.program.slots[slot].value_term;
                needed.push((slot, tile));
            }
            self.borrowed_faces(&region, &mut faces);
            for &face in &faces {
                let lends = &mut planner.load(self, face.slot, face.tile).lends;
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
            reads: Vec::new(),
            memory: 0,
        };
        let (mut start, mut held, mut in_read) = (0, 0, READ_BYTES);
        for (tile, end) in visits {
            let needed = &needed[std::mem::replace(&mut start, end)..end];
            for mut load in needed.iter().filter_map(|key| planner.0.remove(key)) {
                let entry = self.entry(load.slot, load.tile);
                load.bytes = entry.bytes(entry.part(load.stage));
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
                let size = self.footprint(load.slot, load.tile);
                sweep.memory = sweep.memory.max(held + size + SCRATCH_BYTES);
                held += if load.keep { size } else { 0 };
                sweep.jobs.push(Job::Load(load));
            }
            held -= needed
                .iter()
                .filter(|key| key.1 == tile)
                .map(|key| self.footprint(key.0, tile))
                .sum::<usize>();
            sweep.jobs.push(Job::Visit(tile));
        }
        sweep.reads.iter_mut().for_each(merge);
        sweep
    }

    /// About the bytes that a decoded tile takes, with its share of the faces that are held.
    fn footprint(&self, slot: usize, tile: u64) -> usize {
        let (entry, uses) = (self.entry(slot, tile), &self.program.slots[slot]);
        let lane = with_lane!(Width::holding(entry.range, uses.headroom), L => size_of::<L>());
        let per_point = match self.options.stage {
            _ if entry.exact.is_some() => lane + 17,
            Some(Stage::Float) => lane + 8,
            Some(Stage::Decorrelated) => lane * (2 + uses.axes.count_ones() as usize),
            _ => lane,
        };
        let tile_shape = self.metadata.schema().tiling().tile_shape();
        let points = tile_shape.iter().product::<u64>() as usize;
        let differenced =
            tile_shape.iter().enumerate().filter(|(axis, _)| uses.axes >> axis & 1 == 1);
        let faces: usize =
            differenced.map(|(_, &side)| 2 * size_of::<f64>() * points / side as usize).sum();
        points * (per_point + usize::from(entry.missing > 0)) + faces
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
            with_integers: false,
            keep: false,
            lends: Vec::new(),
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
