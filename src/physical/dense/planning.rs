//! Planning a dense scan to give final results: its slabs, and which thread takes which.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::common::internal_datafusion_err;
use datafusion::common::stats::Precision;
use datafusion::error::Result;
use hsz_core::unstable::{SlabLimits, SlabPlan, plan_slabs};

use super::families::Families;
use crate::error::InFile;
use crate::physical::finals::{FamilySlab, FinalGroups, FinalResult, ShippedBatch, Yields};
use crate::physical::indices::axis_expr::AxisExpr;
use crate::physical::source::{HszSource, PlannedScan};
use crate::physical::spec::{FilePart, FileSpec};
use crate::table::LONG_AXIS;

/// DataFusion takes about as long to merge the state of a group as the scan takes for this many
/// points.
const POINTS_PER_MERGE: f64 = 200.0;
/// Small slabs are joined into about this many parts for each thread.
const PARTS_PER_THREAD: u64 = 8;

/// What an aggregate above a scan of groups computes.
pub(crate) struct Query {
    pub keys: Vec<AxisExpr>,
    pub results: Vec<FinalResult>,
    pub schema: SchemaRef,
    /// The output of its lower half, if that has one state for each result, as the scan does.
    pub states: Option<SchemaRef>,
}

/// The scan that gives the query's groups itself. `None` where the aggregate is better kept whole.
pub(crate) fn plan_finals(
    source: &HszSource,
    query: Query,
    threads: usize,
) -> Result<Option<PlannedScan>> {
    let is_long = |file: &FileSpec, axis: usize| {
        file.spans[axis].last().is_some_and(|last| last.range.end > LONG_AXIS)
    };
    let mut axes = query.keys.iter().filter_map(|key| key.axis);
    let has_long_key = axes.any(|axis| source.files.iter().any(|file| is_long(file, axis)));
    let Some(memory) =
        source.spec.slab_memory.filter(|_| !source.files.is_empty() && !has_long_key)
    else {
        return Ok(None);
    };
    // A key that fails at some index is left to the aggregate, which may never see that index.
    let Ok(Families { members, spans, keys }) = Families::of(&source.files, &query.keys) else {
        return Ok(None);
    };

    let mut files = Vec::new();
    for (file, spans) in source.files.iter().zip(spans) {
        let known = file.prepared.clone().ok_or_else(|| internal_datafusion_err!("no footer"))?;
        let is_same = spans == file.spans;
        let mut file = FileSpec { spans, ..file.clone() };
        file.prepared =
            Some(if is_same { known } else { file.prepare(&source.spec, known.footer)? });
        files.push(file);
    }
    let points_in =
        |family: &[usize]| family.iter().map(|&at| files[at].points() as f64).sum::<f64>();
    let (points, mut slabs) =
        (members.iter().map(|family| points_in(family)).sum::<f64>(), Vec::new());
    for (family, members) in members.iter().enumerate() {
        let scans: Vec<_> = members
            .iter()
            .flat_map(|&at| &files[at].prepared)
            .map(|own| Arc::clone(&own.scan))
            .collect();
        let limits = SlabLimits { threads: threads as f64 * points_in(members) / points, memory };
        for mut plan in plan_slabs(&scans, limits).in_file(&files[members[0]].label.name)? {
            plan.files.iter_mut().for_each(|file| file.scan = members[file.scan]);
            slabs.push(FamilySlab { family, plan });
        }
    }
    let groups: f64 = slabs.iter().map(|slab| slab.plan.groups() as f64).sum();
    // Files on different grids can span a box of classes that is nearly empty.
    if groups > 4.0 * points {
        return Ok(None);
    }
    // A slab has one thread, so a few large ones leave the others idle. Threads can share a slab,
    // but their states then have to be merged.
    let (mut yields, mut schema, mut results) = (Yields::Results, query.schema, query.results);
    let mut cost = idle_work(&slabs, threads);
    let cost_of_kept_aggregate = merging_work(&slabs, |slab| slab.files.len());
    if let Some(states) = query.states.filter(|_| cost > 0.0) {
        let shared = divide_by_files(&slabs, threads);
        let cost_of_shared = idle_work(&shared, threads) + merging_work(&shared, |_| 1);
        if cost_of_shared < cost {
            results.iter_mut().for_each(|result| result.finish = None);
            (yields, schema, slabs, cost) = (Yields::States, states, shared, cost_of_shared);
        }
    }
    if cost > cost_of_kept_aggregate {
        return Ok(None);
    }

    let parts = join_into_parts(slabs, threads);
    let partitions = deal(&parts, threads);
    let output = ShippedBatch(RecordBatch::new_empty(schema));
    let finals = Arc::new(FinalGroups { output, yields, keys, results, parts });
    let spec = source.spec.as_ref().clone();
    let new =
        HszSource::new(spec, files, source.store.clone(), &source.runtime).with_finals(finals);
    new.count_pruned(source.tiles_pruned);
    Ok(Some(PlannedScan {
        source: new,
        partitions,
        limit: None,
        rows: Precision::Inexact(groups as usize),
    }))
}

/// The points that the other threads could scan while one finishes the largest slab.
fn idle_work(slabs: &[FamilySlab], threads: usize) -> f64 {
    let largest = slabs.iter().map(|slab| slab.plan.work).max().unwrap_or(0);
    (largest as f64 * threads as f64 - work_of(slabs) as f64).max(0.0)
}

/// The points that could be scanned while DataFusion merges some states for each group.
fn merging_work(slabs: &[FamilySlab], states: impl Fn(&SlabPlan) -> usize) -> f64 {
    let states = slabs.iter().map(|slab| slab.plan.groups() as f64 * states(&slab.plan) as f64);
    POINTS_PER_MERGE * states.sum::<f64>()
}

/// Divides each slab that is more than a thread's fair share, as far as its files allow.
fn divide_by_files(slabs: &[FamilySlab], threads: usize) -> Vec<FamilySlab> {
    let fair_share = work_of(slabs).div_ceil(threads as u64).max(1);
    let divide = |&FamilySlab { family, ref plan }: &FamilySlab| {
        let pieces = plan.clone().divide_files(plan.work.div_ceil(fair_share) as usize);
        pieces.into_iter().map(move |plan| FamilySlab { family, plan })
    };
    slabs.iter().flat_map(divide).collect()
}

fn work_of(slabs: &[FamilySlab]) -> u64 {
    slabs.iter().map(|slab| slab.plan.work).sum()
}

fn join_into_parts(slabs: Vec<FamilySlab>, threads: usize) -> Vec<Vec<FamilySlab>> {
    let most = work_of(&slabs) / (threads as u64 * PARTS_PER_THREAD);
    let (mut parts, mut work) = (Vec::<Vec<FamilySlab>>::new(), 0);
    for slab in slabs {
        work += slab.plan.work;
        match parts.last_mut() {
            Some(last) if work <= most => last.push(slab),
            _ => {
                work = slab.plan.work;
                parts.push(vec![slab]);
            }
        }
    }
    parts
}

/// Gives each part, the largest first, to the partition that has the least work so far.
fn deal(parts: &[Vec<FamilySlab>], threads: usize) -> Vec<Vec<FilePart>> {
    let mut order: Vec<usize> = (0..parts.len()).collect();
    order.sort_by_cached_key(|&part| std::cmp::Reverse(work_of(&parts[part])));
    let mut partitions = vec![Vec::new(); parts.len().clamp(1, threads)];
    let mut loads = vec![0; partitions.len()];
    for part in order {
        let least = (0..loads.len()).min_by_key(|&at| loads[at]).unwrap_or(0);
        loads[least] += work_of(&parts[part]);
        // DataFusion wants a file for each part, and shows it in plans. It gets the first.
        partitions[least].push(FilePart { file: parts[part][0].plan.files[0].scan, part });
    }
    partitions
}
