//! Days of the year in a model's own calendar.
//!
//! A timestamp shows the date that the source's calendar gives, but DataFusion counts its days as
//! Gregorian: 1 March 2000 would be day 61 of a `noleap` year, which has no 29 February.

use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::common::Column;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::logical_expr::{Expr, LogicalPlan, cast};

use super::Rewritten;
use super::expressions::{self, Inputs};
use crate::functions::{Builtin, Calendar, day_of_year};
use crate::schema::marks;
use crate::table::HszTable;

/// Makes `date_part('doy', time)` count in the calendar of its time.
pub(super) fn follow(node: LogicalPlan) -> Rewritten {
    let rewritten = expressions::replace(node, |expr, inputs| {
        let DatePart { time, .. } = date_part(expr).filter(|part| part.name == "doy")?;
        Some(day_of_year(cast(time.clone(), DataType::Date32), calendar_of(time, inputs)?))
    })?;
    if !rewritten.transformed {
        return Ok(rewritten);
    }
    rewritten.transform_data(|node| node.transform_down(require_one_calendar))
}

/// A call of `date_part`, or an `EXTRACT`.
pub(super) struct DatePart<'a> {
    /// The name of the part, in lower case.
    pub name: String,
    pub time: &'a Expr,
}

pub(super) fn date_part(expr: &Expr) -> Option<DatePart<'_>> {
    let (Builtin::DatePart, [Expr::Literal(name, _), time]) = Builtin::called_by(expr)? else {
        return None;
    };
    Some(DatePart { name: name.try_as_str()??.trim_matches(['\'', '"']).to_lowercase(), time })
}

/// The calendar of the HSZ times that an expression is computed from, if it is.
pub(super) fn calendar_of(time: &Expr, inputs: &Inputs) -> Option<Calendar> {
    among_columns(time, &inputs.node.inputs())
}

fn among_columns(expr: &Expr, inputs: &[&LogicalPlan]) -> Option<Calendar> {
    let mut columns: Vec<_> = expr.column_refs().into_iter().collect();
    columns.sort();
    columns.into_iter().find_map(|column| of_column(column, inputs))
}

fn of_column(column: &Column, inputs: &[&LogicalPlan]) -> Option<Calendar> {
    inputs.iter().find_map(|input| of_output(input, input.schema().maybe_index_of_column(column)?))
}

/// The calendar of a plan's n-th column. A function's result has no metadata, so its arguments
/// are asked.
fn of_output(plan: &LogicalPlan, at: usize) -> Option<Calendar> {
    let field = plan.schema().fields().get(at)?;
    if !matches!(field.data_type(), DataType::Timestamp(..) | DataType::Date32 | DataType::Date64) {
        return None;
    }
    if field.metadata().contains_key(marks::TIME) {
        return Some(Calendar::named(field.metadata().get("calendar").map(String::as_str)));
    }
    let inputs = plan.inputs();
    match plan {
        LogicalPlan::Projection(projection) => among_columns(&projection.expr[at], &inputs),
        LogicalPlan::Aggregate(aggregate) => {
            let keys = aggregate.group_expr.iter().flat_map(|key| match key {
                Expr::GroupingSet(set) => set.distinct_expr(),
                key => vec![key],
            });
            let is_it = |expr: &&Expr| expr.qualified_name().1 == *field.name();
            among_columns(keys.chain(&aggregate.aggr_expr).find(is_it)?, &inputs)
        }
        LogicalPlan::Window(window) => match at.checked_sub(window.input.schema().fields().len()) {
            Some(call) => among_columns(&window.window_expr[call], &inputs),
            None => of_output(&window.input, at),
        },
        LogicalPlan::SubqueryAlias(_) | LogicalPlan::Union(_) => {
            inputs.iter().find_map(|input| of_output(input, at))
        }
        _ => of_column(&plan.schema().qualified_field(at).into(), &inputs),
    }
}

/// The calendar was taken from a table's first file, so its scan must refuse any other.
fn require_one_calendar(node: LogicalPlan) -> Rewritten {
    let LogicalPlan::TableScan(mut scan) = node else { return Ok(Transformed::no(node)) };
    if let Ok(provider) = source_as_provider(&scan.source)
        && let Some(table) = provider.downcast_ref::<HszTable>()
    {
        scan.source = provider_as_source(Arc::new(table.with_one_calendar()));
    }
    Ok(Transformed::yes(LogicalPlan::TableScan(scan)))
}
