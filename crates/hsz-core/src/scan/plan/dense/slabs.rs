//! Cutting the grid of groups into slabs.
//!
//! A slab is a box of groups. A worker reads all tiles that reach it, in every file, and can then
//! give its final results. So memory is needed for one slab at a time.
//!
//! Planning begins with all groups in one slab, and cuts it in two for as long as that pays. A cut
//! between two layers of tiles that share no class is free. Any other cut has some tiles decoded
//! twice, and is made only if the threads or the memory call for it.

use super::classes::Layer;
use super::storage::{SlabContents, SlabMemory};
use crate::error::{Result, internal};
use crate::grid::region::Region;
use crate::scan::plan::Scan;
use serde::{Deserialize, Serialize};
use std::ops::Range;
use std::sync::Arc;

/// A slab of this many bytes stays in the second-level cache.
const CACHED_BYTES: u64 = 1 << 19;
/// A slab of more than this many bytes falls out of a thread's share of the last-level cache.
const UNCACHED_BYTES: u64 = 1 << 23;
/// Free cuts go on until each thread has about this many slabs, so that the threads end together.
const SLABS_PER_THREAD: f64 = 4.0;
/// Work on fewer points than this is not cut for the sake of threads.
const LEAST_WORK: f64 = (1 << 17) as f64;
/// The number of borders between layers that are tried on each axis, from its middle outwards.
const BORDERS_TRIED: usize = 4;

/// What the slabs of some scans have to fit.
#[derive(Clone, Copy, Debug)]
pub struct SlabLimits {
    /// The number of threads that work on these scans. It is a fraction if they have other work.
    pub threads: f64,
    /// The most bytes of one slab. Only a slab of one group is larger.
    pub memory: u64,
}

/// The tiles of one file that reach a slab.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SlabFile {
    /// The place of its scan in the list that the slabs were planned for.
    pub scan: usize,
    /// For each axis, the positions of the tiles, ascending.
    positions: Vec<Vec<u64>>,
}

/// A box of groups, and the tiles that reach it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SlabPlan {
    /// Its classes along each axis.
    pub classes: Vec<Range<u32>>,
    /// The files that have points in it.
    pub files: Vec<SlabFile>,
    /// About the number of points that are decoded for it.
    pub work: u64,
    /// About the most bytes that it holds.
    pub memory: u64,
    /// How many of those bytes are values that it gathers as its tiles come.
    gathered: u64,
    /// The part of that work that is to be done. If it is not all, the results are partial.
    portion: Range<u64>,
}

impl SlabPlan {
    /// The number of its groups, empty ones included.
    pub fn groups(&self) -> u64 {
        SlabContents { classes: &self.classes, scans: &[] }.groups()
    }

    /// One of `parts` equal shares of the work of some slabs. A slab that two shares meet in is
    /// in both, with some of its tiles in each.
    pub fn share(slabs: Vec<Self>, part: usize, parts: usize) -> Vec<Self> {
        let total = slabs.iter().map(|slab| slab.work).sum();
        let [from, to] = [part, part + 1].map(|edge| scaled(total, edge as u64, parts as u64));
        let mut start = 0;
        let cut = |slab: Self| {
            let [from, to] = [from, to].map(|edge| edge.saturating_sub(start).min(slab.work));
            start += slab.work;
            let gathered = scaled(slab.gathered, to - from, slab.work);
            let memory = slab.memory - slab.gathered + gathered;
            (from < to).then_some(Self { portion: from..to, memory, gathered, ..slab })
        };
        slabs.into_iter().filter_map(cut).collect()
    }

    /// The same groups in at most `pieces` slabs, each of which has some of its files.
    pub fn divide_files(self, pieces: usize) -> Vec<Self> {
        let piece = |files: &[SlabFile]| {
            let work = scaled(self.work, files.len() as u64, self.files.len() as u64).max(1);
            let (classes, files) = (self.classes.clone(), files.to_vec());
            Self {
                classes,
                files,
                work,
                memory: self.memory,
                gathered: self.gathered,
                portion: 0..work,
            }
        };
        self.files.chunks(self.files.len().div_ceil(pieces.max(1)).max(1)).map(piece).collect()
    }

    /// The tiles of one of its files, as lists for [`Scan::sweep`].
    pub fn sweeps(&self, file: &SlabFile, scan: &Scan) -> Vec<Vec<u64>> {
        let span =
            |along: &Vec<u64>| along.first().zip(along.last()).map_or(0..0, |(a, b)| *a..b + 1);
        let hull = Region::from_ranges(file.positions.iter().map(span));
        let points = scan.points_in(&hull);
        let share =
            [self.portion.start, self.portion.end].map(|edge| scaled(points, edge, self.work));
        scan.sweeps_in(&hull, share, |position| {
            file.positions.iter().zip(position).all(|(along, at)| along.binary_search(at).is_ok())
        })
    }
}

fn scaled(value: u64, numerator: u64, denominator: u64) -> u64 {
    (u128::from(value) * u128::from(numerator) / u128::from(denominator.max(1))) as u64
}

/// Cuts the groups of some dense scans into slabs, each group in just one.
///
/// The scans have the same aggregates. Points of different scans lie in one group if their classes
/// agree along every axis.
pub fn plan_slabs(scans: &[Arc<Scan>], limits: SlabLimits) -> Result<Vec<SlabPlan>> {
    scans.iter().try_for_each(|scan| scan.require_dense())?;
    let rank = scans.first().map_or(0, |scan| scan.survey.axes.len());
    if scans.iter().any(|scan| scan.survey.axes.len() != rank) {
        return Err(internal!("the scans of some slabs differ in their axes"));
    }
    let members = scans.iter().enumerate().map(|(at, scan)| {
        let layers = scan.survey.axes.iter().map(|axis| axis.layers.iter().collect());
        Member { at, scan, layers: layers.collect() }
    });
    let whole = Candidate::within(vec![0..u32::MAX; rank], &members.collect::<Vec<_>>());
    let fair_share = whole.work() / limits.threads;
    let (mut pending, mut slabs) = (vec![whole], Vec::new());
    while let Some(slab) = pending.pop() {
        if slab.members.is_empty() {
            continue;
        }
        let (work, footprint) = (slab.work(), slab.memory()?);
        let memory = footprint.total();
        let is_large_share = |of_fair: f64| work > LEAST_WORK && work > of_fair * fair_share;
        let affordable_growth = match memory {
            _ if memory > limits.memory => f64::INFINITY,
            _ if is_large_share(1.2) => 1.35,
            UNCACHED_BYTES.. => 1.1,
            CACHED_BYTES.. => 1.02,
            _ if limits.threads > 1.0 && is_large_share(1.0 / SLABS_PER_THREAD) => 1.02,
            _ => 0.0,
        };
        match slab.best_cut(affordable_growth * work) {
            Some(Cut { axis, at }) => pending.extend(slab.halves(axis, at).into_iter().rev()),
            None => slabs.push(slab.into_plan(work, footprint)),
        }
    }
    Ok(slabs)
}

/// A scan, with those layers of each axis that reach a slab.
struct Member<'a> {
    at: usize,
    scan: &'a Scan,
    layers: Vec<Vec<&'a Layer>>,
}

impl Member<'_> {
    /// The indices along an axis that are decoded for some of its classes. A stencil decodes about
    /// one more layer for each stretch of them.
    fn depth(&self, axis: usize, classes: &Range<u32>) -> f64 {
        let (mut depth, mut next) = (0, None);
        for layer in self.layers[axis].iter().filter(|layer| layer.within(classes).is_some()) {
            let has_halo = next != Some(layer.position) && self.scan.is_differenced(axis);
            depth += layer.thickness << u8::from(has_halo);
            next = Some(layer.position + 1);
        }
        depth as f64
    }
}

/// A slab that may yet be cut.
struct Candidate<'a> {
    classes: Vec<Range<u32>>,
    members: Vec<Member<'a>>,
}

/// A cut of an axis, just before a class.
#[derive(Clone, Copy)]
struct Cut {
    axis: usize,
    at: u32,
}

impl<'a> Candidate<'a> {
    /// The smallest slab that holds all points that some scans have in a box of classes.
    fn within(classes: Vec<Range<u32>>, members: &[Member<'a>]) -> Self {
        let narrowed = |member: &Member<'a>| {
            let along = |(layers, range): (&Vec<&'a Layer>, &Range<u32>)| -> Vec<&'a Layer> {
                layers.iter().copied().filter(|layer| layer.within(range).is_some()).collect()
            };
            let layers: Vec<_> = member.layers.iter().zip(&classes).map(along).collect();
            (!layers.iter().any(Vec::is_empty)).then_some(Member { layers, ..*member })
        };
        let members: Vec<_> = members.iter().filter_map(narrowed).collect();
        let span = |(axis, range): (usize, &Range<u32>)| {
            let layers = members.iter().flat_map(|member| &member.layers[axis]);
            let spans = layers.filter_map(|layer| layer.within(range));
            spans.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end)).unwrap_or(0..0)
        };
        Self { classes: classes.iter().enumerate().map(span).collect(), members }
    }

    /// The classes on each side of a cut.
    fn sides(&self, axis: usize, at: u32) -> [Vec<Range<u32>>; 2] {
        [self.classes[axis].start..at, at..self.classes[axis].end].map(|side| {
            let mut classes = self.classes.clone();
            classes[axis] = side;
            classes
        })
    }

    fn halves(&self, axis: usize, at: u32) -> [Self; 2] {
        self.sides(axis, at).map(|classes| Self::within(classes, &self.members))
    }

    fn work(&self) -> f64 {
        self.work_within(&self.classes)
    }

    fn work_within(&self, classes: &[Range<u32>]) -> f64 {
        let of_member = |member: &Member<'_>| -> f64 {
            classes.iter().enumerate().map(|(axis, range)| member.depth(axis, range)).product()
        };
        self.members.iter().map(of_member).sum()
    }

    fn memory(&self) -> Result<SlabMemory> {
        let scans: Vec<_> = self.members.iter().map(|member| member.scan).collect();
        SlabContents { classes: &self.classes, scans: &scans }.memory()
    }

    /// Of the cuts that leave at most so much work, the one that adds least and halves it best.
    fn best_cut(&self, most_work: f64) -> Option<Cut> {
        let axes = (0..self.classes.len()).filter(|_| most_work > 0.0);
        let cuts =
            axes.flat_map(|axis| self.places(axis).into_iter().map(move |at| Cut { axis, at }));
        let rated = cuts.filter_map(|cut| {
            let [low, high] = self.sides(cut.axis, cut.at).map(|side| self.work_within(&side));
            (low + high <= most_work).then_some((low + high + (low - high).abs() / 8.0, cut))
        });
        rated.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, cut)| cut)
    }

    /// The classes of an axis before which a cut is worth trying.
    fn places(&self, axis: usize) -> Vec<u32> {
        let Range { start, end } = self.classes[axis];
        let (middle, margin) = (start.midpoint(end), (end - start) / 8);
        let layers = self.members.iter().flat_map(|member| &member.layers[axis]);
        let mut places: Vec<u32> =
            layers.map(|layer| layer.classes[0].start).chain([middle]).collect();
        places.retain(|&at| start + margin < at && at < end - margin);
        places.sort_unstable_by_key(|&at| (at.abs_diff(middle), at));
        places.dedup();
        places.truncate(BORDERS_TRIED + 1);
        places
    }

    fn into_plan(self, work: f64, memory: SlabMemory) -> SlabPlan {
        let file = |member: &Member<'_>| {
            let along = |layers: &Vec<&Layer>| layers.iter().map(|layer| layer.position).collect();
            SlabFile { scan: member.at, positions: member.layers.iter().map(along).collect() }
        };
        let (files, work) = (self.members.iter().map(file).collect(), work as u64);
        SlabPlan {
            classes: self.classes,
            files,
            work,
            memory: memory.total(),
            gathered: memory.gathered,
            portion: 0..work,
        }
    }
}
