//! The errors of the columns that a query's scans give.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use arrow::array::{Array, AsArray};
use arrow::datatypes::Float64Type;
use datafusion::common::Column;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::error::Result;
use datafusion::execution::SessionState;
use datafusion::functions_aggregate::expr_fn::{max, min};
use datafusion::logical_expr::expr_rewriter::unnormalize_cols;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, TableScan};
use datafusion::prelude::DataFrame;
use hsz_core::unstable::Quantity;

use super::accuracy::Accuracy;
use crate::functions::NamedExpr;
use crate::schema::columns::ColumnKind;
use crate::schema::marks;
use crate::table::{HszTable, ScanMode};

/// The accuracy of the columns of one table, by name. Those that are left out are exact.
type Columns = HashMap<String, Accuracy>;

/// The columns of each scan of one plan. A scan is known by its address, since the scans of one
/// table differ in their filters.
pub(super) struct Sources(HashMap<usize, Columns>);

fn address(scan: &TableScan) -> usize {
    std::ptr::from_ref(scan).addr()
}

impl Sources {
    pub(super) async fn measure(query: &LogicalPlan, session: &SessionState) -> Result<Self> {
        let mut scans = Vec::new();
        query.apply_with_subqueries(|node| {
            if let LogicalPlan::TableScan(scan) = node {
                scans.push((address(scan), scan.clone()));
            }
            Ok(TreeNodeRecursion::Continue)
        })?;
        let mut sources = HashMap::new();
        for (address, scan) in scans {
            let provider = source_as_provider(&scan.source).ok();
            let columns = match provider.as_ref().and_then(|table| table.downcast_ref()) {
                Some(table) => of_hsz_table(table, &scan, session).await?,
                None => of_other_table(&scan),
            };
            sources.insert(address, columns);
        }
        Ok(Self(sources))
    }

    pub(super) fn are_exact(&self) -> bool {
        self.0.values().flat_map(HashMap::values).all(Accuracy::is_exact)
    }

    pub(super) fn column(&self, scan: &TableScan, name: &str) -> Accuracy {
        let columns = self.0.get(&address(scan));
        columns.map_or(Accuracy::UNKNOWN, |all| all.get(name).copied().unwrap_or(Accuracy::EXACT))
    }
}

/// Another table is original data, but for the columns that were copied there from an HSZ field.
fn of_other_table(scan: &TableScan) -> Columns {
    let schema = scan.source.schema();
    let copied = schema.fields().iter().filter(|field| field.metadata().contains_key(marks::FIELD));
    copied.map(|field| (field.name().clone(), Accuracy::UNKNOWN)).collect()
}

async fn of_hsz_table(
    table: &HszTable,
    scan: &TableScan,
    session: &SessionState,
) -> Result<Columns> {
    let fields = of_fields(table, scan, session).await?;
    let mut columns = Columns::new();
    for (at, column) in table.spec().columns.iter().enumerate() {
        let is_selected = || scan.projection.as_ref().is_none_or(|selected| selected.contains(&at));
        let accuracy = match &column.kind {
            ColumnKind::Quantity(
                Quantity::Field(_)
                | Quantity::ErrorBound(_)
                | Quantity::Area(_)
                | Quantity::CellWidth(_),
            ) => {
                continue;
            }
            ColumnKind::Quantity(quantity) if is_selected() => {
                let is_known = |name: &String| fields.get(name).is_none_or(Accuracy::is_known);
                match linear_parts(quantity)
                    .filter(|_| fields_of(quantity, table, scan).iter().all(is_known))
                {
                    Some(parts) => of_vector(&parts, table, scan, session).await?,
                    None => Accuracy::UNKNOWN,
                }
            }
            // Of a stencil that only a filter tests, it matters just whether it can be off.
            ColumnKind::Quantity(_) => Accuracy::INEXACT,
            ColumnKind::State(_) | ColumnKind::AtFirst(_) | ColumnKind::Rows => Accuracy::UNKNOWN,
            _ => continue,
        };
        columns.insert(column.name.clone(), accuracy);
    }
    columns.extend(fields);
    Ok(columns)
}

/// The worst of each field over the files that the scan reads, from their footers.
async fn of_fields(table: &HszTable, scan: &TableScan, session: &SessionState) -> Result<Columns> {
    let filters = unnormalize_cols(scan.filters.iter().cloned());
    let planned =
        crate::physical::planning::plan(table, session, Vec::new(), &filters, None).await?;
    let mut fields = Columns::new();
    for metadata in planned.metadata() {
        for (at, field) in metadata.schema().fields().iter().enumerate() {
            let moments = metadata.field_summary(at).moments;
            let own = Accuracy {
                error: field.bound() + field.inherited_bound().unwrap_or(f64::INFINITY),
                magnitude: magnitude(moments.min(), moments.max()),
            };
            fields.entry(field.name.clone()).and_modify(|all| *all = all.or(own)).or_insert(own);
        }
    }
    Ok(fields)
}

fn magnitude(min: Option<f64>, max: Option<f64>) -> f64 {
    min.into_iter().chain(max).map(f64::abs).fold(0.0, f64::max)
}

/// The fields and stencils of which a quantity is the length. One alone may keep its sign.
fn linear_parts(quantity: &Quantity) -> Option<Vec<&Quantity>> {
    match quantity {
        Quantity::Abs(inner) => linear_parts(inner),
        Quantity::Magnitude(parts) => {
            Some(parts.iter().map(linear_parts).collect::<Option<Vec<_>>>()?.concat())
        }
        Quantity::Field(_) => Some(vec![quantity]),
        _ => {
            let operands = quantity.as_applied()?.operands;
            operands.iter().all(|own| linear_parts(own).is_some()).then(|| vec![quantity])
        }
    }
}

/// The fields that a quantity of a scan reads.
pub(super) fn fields_of(
    quantity: &Quantity,
    table: &HszTable,
    scan: &TableScan,
) -> BTreeSet<String> {
    let named: Vec<_> = scan.filters.iter().filter_map(NamedExpr::of_filter).collect();
    let (mut pending, mut seen, mut fields) =
        (vec![quantity.clone()], HashSet::new(), BTreeSet::new());
    while let Some(quantity) = pending.pop() {
        match &quantity {
            _ if !seen.insert(quantity.clone()) => {}
            Quantity::Field(name) => drop(fields.insert(name.clone())),
            Quantity::Defined(name) => {
                let exprs = named.iter().filter(|own| own.name == *name);
                for column in exprs.flat_map(|own| own.expr.column_refs()) {
                    if let Some(ColumnKind::Quantity(own)) =
                        table.column(&column.name).map(|c| &c.kind)
                    {
                        pending.push(own.clone());
                    }
                }
            }
            _ => pending.extend(quantity.parts()),
        }
    }
    fields
}

/// The length of a vector is off by no more than the length of the errors of its parts.
async fn of_vector(
    parts: &[&Quantity],
    table: &HszTable,
    scan: &TableScan,
    session: &SessionState,
) -> Result<Accuracy> {
    let mut length = Accuracy { error: 0.0, magnitude: 0.0 };
    for part in parts {
        let part = of_stencil(part, table, scan, session).await?;
        length.error = length.error.hypot(part.error);
        length.magnitude = length.magnitude.hypot(part.magnitude);
    }
    Ok(length)
}

/// The bound of a stencil varies with the spacing, so its greatest over the selected points takes
/// a query of its own.
async fn of_stencil(
    stencil: &Quantity,
    table: &HszTable,
    scan: &TableScan,
    session: &SessionState,
) -> Result<Accuracy> {
    let kinds = [stencil.clone(), Quantity::ErrorBound(Box::new(stencil.clone()))]
        .map(ColumnKind::Quantity);
    let (table, positions) = table.with_kinds(&kinds, ScanMode::Points);
    let [value, bound] = [0, 1].map(|kind| {
        let name = &table.spec().columns[positions[kind]].name;
        Expr::Column(Column::new(Some(scan.table_name.clone()), name))
    });
    let source = provider_as_source(Arc::new(table));
    let filters = scan.filters.clone();
    let selected =
        LogicalPlanBuilder::scan_with_filters(scan.table_name.clone(), source, None, filters)?;
    let extremes =
        selected.aggregate(Vec::<Expr>::new(), [max(bound), min(value.clone()), max(value)])?;
    let batches = DataFrame::new(session.clone(), extremes.build()?).collect().await?;
    let [error, min, max] = [0, 1, 2].map(|column| {
        let mut columns =
            batches.iter().map(|batch| batch.column(column)).filter(|c| !c.is_empty());
        columns.next()?.as_primitive_opt::<Float64Type>()?.iter().next()?
    });
    Ok(Accuracy { error: error.unwrap_or_default(), magnitude: magnitude(min, max) })
}
