//! The error that the columns of a `COPY` inherit from the HSZ files that its query reads.
//!
//! A stored value is within its field's bound of what the query gave, but the query read values
//! that were off already. [`sources`] measures by how much, and [`propagate`] follows that through
//! the query to each column. The result is kept in an attribute, which `hsz_error_bound` adds.
//!
//! May import: `functions`, `options`, `physical`, `schema`, `table`, `warnings`.

mod accuracy;
mod propagate;
mod sources;

use std::any::Any;
use std::sync::Arc;

use datafusion::common::tree_node::Transformed;
use datafusion::datasource::file_format::{file_type_to_format, format_as_file_type};
use datafusion::datasource::source_as_provider;
use datafusion::error::Result;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{LogicalPlan, TableScan};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};
use hsz_core::unstable::{INHERITED_BOUND_ATTRIBUTE, Quantity};

use self::propagate::Propagation;
use self::sources::{Sources, fields_of};
use super::WriteFormat;
use crate::schema::columns::ColumnKind;
use crate::table::HszTable;
use crate::warnings::Warnings;

/// How far each column of a query can lie from its value on the original data. It is infinite
/// where that is not known.
pub(super) async fn errors(query: &LogicalPlan, session: &SessionState) -> Result<Vec<f64>> {
    let sources = Sources::measure(query, session).await?;
    if sources.are_exact() {
        return Ok(vec![0.0; query.schema().fields().len()]);
    }
    let columns = Propagation::new(&sources, session).plan(query).columns;
    Ok(columns.iter().map(|column| column.error).collect())
}

/// Shows the writer of a `COPY` its query, of which DataFusion gives it only the physical plan.
/// Also warns of a `hsz_error_bound` that lacks an inherited error.
///
/// It must run after filters have moved into scans, and before aggregates do.
#[derive(Debug)]
pub(crate) struct TrackInheritedErrors;

impl OptimizerRule for TrackInheritedErrors {
    fn name(&self) -> &str {
        "hsz_track_inherited_errors"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::TopDown)
    }

    fn rewrite(
        &self,
        mut plan: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        match &mut plan {
            LogicalPlan::TableScan(scan) => warn_of_partial_bounds(scan, config),
            LogicalPlan::Copy(copy) => {
                if let Ok(format) = file_type_to_format(&copy.file_type)
                    && let Some(format) =
                        (format.as_ref() as &dyn Any).downcast_ref::<WriteFormat>()
                    && format.query.is_none()
                {
                    let query = Some(Arc::clone(&copy.input));
                    copy.file_type =
                        format_as_file_type(Arc::new(WriteFormat { query, ..format.clone() }));
                    return Ok(Transformed::yes(plan));
                }
            }
            _ => {}
        }
        Ok(Transformed::no(plan))
    }
}

fn warn_of_partial_bounds(scan: &TableScan, config: &dyn OptimizerConfig) {
    let Ok(provider) = source_as_provider(&scan.source) else { return };
    let Some(table) = provider.downcast_ref::<HszTable>() else { return };
    for column in &table.spec().columns {
        let ColumnKind::Quantity(Quantity::ErrorBound(quantity)) = &column.kind else { continue };
        for name in fields_of(quantity, table, scan) {
            let Some(field) = table.column(&name).map(|column| column.to_field()) else { continue };
            let inherited = field.metadata().get(INHERITED_BOUND_ATTRIBUTE);
            if inherited.is_some_and(|text| !text.parse().is_ok_and(f64::is_finite)) {
                Warnings::of_optimizer(config).warn(format!(
                    "{}: hsz_error_bound counts only the last compression of {name}. It was \
                     computed from compressed data, with an error that is not known: compute it \
                     from the original data for a true bound",
                    table.spec().location
                ));
            }
        }
    }
}
