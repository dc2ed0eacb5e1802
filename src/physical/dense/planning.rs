//! Planning a dense scan to give final results: its slabs, and which thread takes which.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::common::internal_datafusion_err;
use datafusion::common::stats::Precision;
use datafusion::error::Result;
use hsz_core::unstable::{SlabLimits, plan_slabs};

use super::families::Families;
use crate::error::InFile;
use crate::physical::finals::{FamilySlab, FinalGroups, FinalResult, ShippedBatch};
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
}

/// The scan that gives the query's output itself. `None` where the aggregate is better kept.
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
    if groups > 4.0 * points || !is_quicker_than_merging(&slabs, threads) {
        return Ok(None);
    }

    let parts = join_into_parts(slabs, threads);
    let partitions = deal(&parts, threads);
    let output = ShippedBatch(RecordBatch::new_empty(query.schema));
    let finals = Arc::new(FinalGroups { output, keys, results: query.results, parts });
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

/// A slab has one thread, so a few large ones leave the others idle. Threads that give states can
/// share a slab, but each file's states then have to be merged.
fn is_quicker_than_merging(slabs: &[FamilySlab], threads: usize) -> bool {
    let works = || slabs.iter().map(|slab| slab.plan.work as f64);
    let idle = works().fold(0.0, f64::max) * threads as f64 - works().sum::<f64>();
    let states = slabs.iter().map(|slab| slab.plan.groups() as f64 * slab.plan.files.len() as f64);
    idle <= POINTS_PER_MERGE * states.sum::<f64>()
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
