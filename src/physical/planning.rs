//! Planning a scan: which files, which points of each, and in how many pieces.

use datafusion::catalog::Session;
use datafusion::common::stats::Precision;
use datafusion::common::{DFSchema, internal_datafusion_err};
use datafusion::datasource::TableProvider;
use datafusion::error::Result;
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::utils::split_conjunction;

use super::indices::axis_expr::{AxisExpr, File, classify};
use super::source::{HszSource, PlannedScan};
use super::spec::{FilePart, FileSpec, PreparedFile, ScanSpec, Span, selection};
use crate::expr::filters::ScanFilter;
use crate::options::HszOptions;
use crate::schema::columns::Column;
use crate::storage::location::{Listing, footers};
use crate::table::{HszTable, ScanMode};

/// Work on fewer points than this is not worth a task of its own.
const POINTS_PER_PART: u64 = 1 << 16;

/// A collection is cut into about this many parts for each thread, so that they end together.
const PARTS_PER_THREAD: u64 = 4;

/// Plans the scan of a table. `filters` are ones that the table accepted.
pub(crate) async fn plan(
    table: &HszTable,
    state: &dyn Session,
    columns: Vec<Column>,
    filters: &[Expr],
    limit: Option<usize>,
) -> Result<PlannedScan> {
    let definition = table.spec();
    let mut spec = ScanSpec {
        options: HszOptions::of(state.config_options()),
        mode: definition.mode,
        columns,
        conditions: Vec::new(),
        filter_texts: Vec::new(),
        key_texts: Vec::new(),
    };
    let (predicates, keys) = compile(table, state, filters, &mut spec)?;

    let Listing { store, entries: listed } = definition.location.files(state.runtime_env()).await?;
    let mut entries = Vec::new();
    'files: for entry in listed {
        definition.check_partitions(&entry.label)?;
        for predicate in predicates.iter().filter(|predicate| predicate.axis.is_none()) {
            if !predicate.holds_for(&entry.label)? {
                continue 'files;
            }
        }
        entries.push(entry);
    }

    let footers = footers(&store, &entries).await?;
    let (mut files, mut tiles_pruned) = (Vec::new(), 0);
    for (entry, footer) in entries.into_iter().zip(footers) {
        definition.check_columns(&entry.label, &footer, spec.options.geometry)?;
        let file = File { label: &entry.label, footer: &footer };
        let mut ranges = file.whole();
        for predicate in predicates.iter().filter(|predicate| predicate.axis.is_some()) {
            predicate.narrow(file, &mut ranges)?;
        }
        let spans = ranges.iter().enumerate().map(|(axis, ranges)| {
            let keys: Vec<_> = keys.iter().filter(|key| key.axis == Some(axis)).collect();
            classify(file, ranges, &keys)
        });
        let spans = spans.collect::<Result<Vec<_>>>()?;
        // Even where nothing is selected, a request that cannot be met is refused.
        let scan = spec.scan(&entry.label.name, &footer, vec![selection(&spans)])?;
        if spans.iter().any(Vec::is_empty) {
            tiles_pruned += footer.metadata.schema().tiling().tile_count();
            continue;
        }
        files.push(FileSpec {
            path: entry.path,
            label: entry.label,
            size: footer.metadata.file_len(),
            checksum: footer.metadata.checksum(),
            spans,
            parts: 1,
            prepared: Some(PreparedFile { footer, scan }),
            region_rows: Vec::new(),
        });
    }

    let threads = state.config().target_partitions().max(1);
    let partitions = share_out(&spec, &mut files, threads, limit);
    let rows = row_count(&spec, &files, limit);
    let source = HszSource::new(spec, files, store.url, state.runtime_env());
    source.count_pruned(tiles_pruned);
    Ok(PlannedScan { source, partitions, limit, rows })
}

/// Sorts filters into the spec's conditions, predicates on coordinates, and group keys.
fn compile(
    table: &HszTable,
    state: &dyn Session,
    filters: &[Expr],
    spec: &mut ScanSpec,
) -> Result<(Vec<AxisExpr>, Vec<AxisExpr>)> {
    let (mut predicates, mut keys) = (Vec::new(), Vec::new());
    if filters.is_empty() {
        return Ok((predicates, keys));
    }
    let schema = DFSchema::try_from(table.schema())?;
    for filter in filters.iter().flat_map(split_conjunction) {
        let unfit = || internal_datafusion_err!("an HSZ scan cannot apply {filter}");
        let on_axis = |expr: &Expr| {
            let expr = state.create_physical_expr(expr.clone(), &schema)?;
            AxisExpr::new(&expr, &table.spec().columns).ok_or_else(unfit)
        };
        let text = |expr: &Expr| expr.human_display().to_string();
        match table.classify(filter).ok_or_else(unfit)? {
            ScanFilter::Coordinates(predicate) => predicates.push(on_axis(predicate)?),
            ScanFilter::Values(condition) => spec.conditions.push(condition),
            ScanFilter::GroupKey(key) => {
                keys.push(on_axis(key)?);
                spec.key_texts.push(text(key));
                continue;
            }
        }
        spec.filter_texts.push(text(filter));
    }
    Ok((predicates, keys))
}

/// Cuts files into parts, and deals the parts out to partitions.
fn share_out(
    spec: &ScanSpec,
    files: &mut [FileSpec],
    threads: usize,
    limit: Option<usize>,
) -> Vec<Vec<FilePart>> {
    let from_summaries = spec.mode == ScanMode::Totals
        && spec.options.stage.is_none()
        && spec.options.summaries
        && spec.filter_texts.is_empty()
        && spec.is_pointwise();
    let ends_early =
        spec.conditions.is_empty() && limit.is_some_and(|n| n as u64 <= POINTS_PER_PART);
    let threads = if from_summaries || ends_early { 1 } else { threads };

    let total: f64 = files.iter().map(|file| file.points() as f64).sum();
    let mut parts = Vec::new();
    for (at, file) in files.iter_mut().enumerate() {
        let share = file.points() as f64 / total * (PARTS_PER_THREAD * threads as u64) as f64;
        let worthwhile = file.points().div_ceil(POINTS_PER_PART).max(file.tiles_touched());
        file.parts = worthwhile.min(share.ceil() as u64).clamp(1, threads as u64) as usize;
        parts.extend((0..file.parts).map(|part| FilePart { file: at, part }));
    }
    let mut partitions = vec![Vec::new(); parts.len().clamp(1, threads)];
    let count = partitions.len();
    for (at, part) in parts.into_iter().enumerate() {
        partitions[at % count].push(part);
    }
    partitions
}

impl FileSpec {
    /// The number of tiles in the selection's bounding box: a thin slice has few points, but
    /// much to decode.
    fn tiles_touched(&self) -> u64 {
        let Some(PreparedFile { footer, .. }) = &self.prepared else { return 1 };
        let sides = footer.metadata.schema().tiling().tile_shape();
        let along = |(spans, side): (&Vec<Span>, &u64)| match (spans.first(), spans.last()) {
            (Some(first), Some(last)) => last.range.end.div_ceil(*side) - first.range.start / side,
            _ => 0,
        };
        self.spans.iter().zip(sides).map(along).product()
    }
}

/// Groups are estimated by their points, which is what they cost: a join then builds on its other
/// side, and hands its keys to this one.
fn row_count(spec: &ScanSpec, files: &[FileSpec], limit: Option<usize>) -> Precision<usize> {
    let points = files
        .iter()
        .try_fold(0usize, |sum, file| sum.checked_add(usize::try_from(file.points()).ok()?));
    match (spec.mode, points) {
        (ScanMode::Totals, _) => Precision::Exact(files.iter().map(|file| file.parts).sum()),
        (ScanMode::Points, Some(points)) if spec.conditions.is_empty() && limit.is_none() => {
            Precision::Exact(points)
        }
        (_, Some(points)) => Precision::Inexact(points.min(limit.unwrap_or(points))),
        (_, None) => Precision::Absent,
    }
}
