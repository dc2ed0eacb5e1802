//! Planning a scan: which files, which points of each, and in how many pieces.
//!
//! [`definitions`] translates the expressions that its quantities know by name.
//!
//! May import: `expr`, `functions`, `options`, `physical::callback`, `physical::dense`,
//! `physical::indices`, `physical::source`, `physical::spec`, `schema`, `storage`, `table`.

mod definitions;

use std::collections::BTreeMap;

use datafusion::catalog::Session;
use datafusion::common::stats::Precision;
use datafusion::common::{DFSchema, internal_datafusion_err};
use datafusion::datasource::TableProvider;
use datafusion::error::Result;
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::utils::split_conjunction;
use hsz_core::Quantity;

use self::definitions::define;
use super::dense::choice;
use super::indices::axis_expr::{AxisExpr, File, classify};
use super::source::{HszSource, PlannedScan};
use super::spec::{FilePart, FileSpec, ScanSpec};
use crate::expr::filters::ScanFilter;
use crate::functions::{Binding, NamedExpr};
use crate::options::HszOptions;
use crate::schema::columns::Column;
use crate::storage::location::{Listing, footers};
use crate::table::{HszTable, ScanMode};

/// Work on fewer points than this is not worth a task of its own.
const POINTS_PER_PART: u64 = 1 << 16;

/// A collection is cut into about this many parts for each thread, so that they end together.
const PARTS_PER_THREAD: u64 = 4;

/// Plans the scan of a table. `filters` are ones that the table accepted. A scan of points leaves
/// to its caller any that it can no longer classify.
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
        slab_memory: None,
        columns,
        conditions: definition.conditions.clone(),
        definitions: Vec::new(),
        callbacks: Vec::new(),
        filter_texts: Vec::new(),
        key_texts: Vec::new(),
    };
    let Compiled { predicates, keys, lookups, defined } =
        compile(table, state, filters, &mut spec)?;
    let whole_lookups = define(&mut spec, table, state, defined)?;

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
    let mut surveyed = Vec::new();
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
        if ranges.iter().any(Vec::is_empty) {
            ranges.iter_mut().for_each(Vec::clear);
        }
        let lookups = lookups.iter().map(|(name, expr)| expr.lookup_values(name, file, &ranges));
        let whole =
            whole_lookups.iter().map(|(name, expr)| expr.lookup_values(name, file, &file.whole()));
        let lookups = lookups.chain(whole).collect::<Result<_>>()?;
        let file = FileSpec {
            path: entry.path,
            label: entry.label,
            size: footer.metadata.file_len(),
            checksum: footer.metadata.checksum(),
            spans,
            lookups,
            parts: 1,
            prepared: None,
            region_rows: Vec::new(),
        };
        surveyed.push((file, footer));
    }

    spec.key_texts.extend(spec.value_keys().iter().map(Quantity::to_string).collect::<Vec<_>>());
    let threads = state.config().target_partitions().max(1);
    if choice::is_dense(&spec, &surveyed) {
        spec.slab_memory = Some(choice::slab_memory(state.runtime_env(), threads));
    }
    let (mut files, mut tiles_pruned) = (Vec::new(), 0);
    for (file, footer) in surveyed {
        let tiles = footer.metadata.schema().tiling().tile_count();
        // Even where nothing is selected, a request that cannot be met is refused.
        let prepared = file.prepare(&spec, footer)?;
        if file.spans.iter().any(Vec::is_empty) {
            tiles_pruned += tiles;
            continue;
        }
        if spec.slab_memory.is_some() {
            tiles_pruned += prepared.scan.tiles_outside();
        }
        files.push(FileSpec { prepared: Some(prepared), ..file });
    }
    let partitions = share_out(&spec, &mut files, threads, limit);
    let rows = row_count(&spec, &files, limit);
    let source =
        HszSource { tiles_pruned, ..HszSource::new(spec, files, store.url, state.runtime_env()) };
    source.count_pruned(tiles_pruned);
    Ok(PlannedScan { source, partitions, limit, rows })
}

/// What the filters of a scan hold beside its conditions.
#[derive(Default)]
struct Compiled {
    /// These three have one axis at most, and planning evaluates them for each file.
    predicates: Vec<AxisExpr>,
    keys: Vec<AxisExpr>,
    lookups: BTreeMap<String, AxisExpr>,
    defined: BTreeMap<String, Expr>,
}

/// Sorts filters into the spec's conditions, and expressions of one axis.
fn compile(
    table: &HszTable,
    state: &dyn Session,
    filters: &[Expr],
    spec: &mut ScanSpec,
) -> Result<Compiled> {
    let mut exprs = Compiled::default();
    if filters.is_empty() {
        return Ok(exprs);
    }
    let schema = DFSchema::try_from(table.schema())?;
    for filter in filters.iter().flat_map(split_conjunction) {
        let unfit = || internal_datafusion_err!("an HSZ scan cannot apply {filter}");
        let on_axis = |expr: &Expr| {
            let expr = state.create_physical_expr(expr.clone(), &schema)?;
            AxisExpr::new(&expr, &table.spec().columns).ok_or_else(unfit)
        };
        let text = |expr: &Expr| expr.human_display().to_string();
        let Some(classified) = table.classify(filter) else {
            spec.filter_texts.push(text(filter));
            continue;
        };
        match classified {
            ScanFilter::Coordinates(predicate) => exprs.predicates.push(on_axis(predicate)?),
            ScanFilter::Values(_) if table.is_grouped() => {}
            ScanFilter::Values(condition) => spec.conditions.push(condition),
            ScanFilter::Named(NamedExpr { binding: Binding::Lookup, name, expr }) => {
                exprs.lookups.insert(name, on_axis(&expr)?);
                continue;
            }
            ScanFilter::Named(NamedExpr { binding: Binding::Definition, name, expr }) => {
                let quantity = Quantity::Defined(name.clone());
                if spec.conditions.iter().any(|condition| condition.quantity == quantity) {
                    spec.filter_texts.push(name.clone());
                }
                exprs.defined.insert(name, expr);
                continue;
            }
            ScanFilter::GroupKey(key) => {
                exprs.keys.push(on_axis(key)?);
                spec.key_texts.push(text(key));
                continue;
            }
        }
        spec.filter_texts.push(text(filter));
    }
    Ok(exprs)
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
        && spec.conditions.is_empty()
        && spec.computes_nothing();
    let ends_early =
        spec.conditions.is_empty() && limit.is_some_and(|n| n as u64 <= POINTS_PER_PART);
    let threads = if from_summaries || ends_early { 1 } else { threads };

    let total: f64 = files.iter().map(|file| file.points() as f64).sum();
    let mut parts = Vec::new();
    for (at, file) in files.iter_mut().enumerate() {
        let share = file.points() as f64 / total * (PARTS_PER_THREAD * threads as u64) as f64;
        // A thin slice has few points, but much to decode.
        let tiles = file.prepared.as_ref().map_or(1, |own| file.tiles_touched(&own.footer));
        let worthwhile = file.points().div_ceil(POINTS_PER_PART).max(tiles);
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
