//! DataFusion gives `-u` the metadata of `u`, though what that says of `u` is untrue of it.

use arrow::datatypes::Schema;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::{Column, NegativeExpr};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::projection::ProjectionExec;

/// The attributes that depend on the sign of the values.
const SIGNED: [&str; 6] =
    ["long_name", "positive", "standard_name", "valid_max", "valid_min", "valid_range"];

/// The columns of `plan`, as `schema` has them, less the attributes that a minus sign outdates.
pub(super) fn without_outdated(schema: &Schema, plan: &dyn ExecutionPlan) -> Schema {
    let fields = schema.fields().iter().enumerate().map(|(at, field)| {
        let mut metadata = field.metadata().clone();
        if is_negated(plan, at) {
            metadata.retain(|key, _| !SIGNED.contains(&key.as_str()));
        }
        field.as_ref().clone().with_metadata(metadata)
    });
    Schema::new(fields.collect::<Vec<_>>())
}

fn is_negated(plan: &dyn ExecutionPlan, column: usize) -> bool {
    if let Some(projection) = plan.downcast_ref::<ProjectionExec>() {
        let input = projection.input().as_ref();
        return projection.expr().get(column).is_some_and(|e| negates(e.expr.as_ref(), input));
    }
    let schema = plan.schema();
    let Some(field) = schema.fields().get(column) else { return false };
    plan.children().into_iter().any(|child| {
        child.schema().index_of(field.name()).is_ok_and(|at| is_negated(child.as_ref(), at))
    })
}

fn negates(expr: &dyn PhysicalExpr, input: &dyn ExecutionPlan) -> bool {
    match expr.downcast_ref::<Column>() {
        Some(column) => is_negated(input, column.index()),
        None => {
            expr.downcast_ref::<NegativeExpr>().is_some()
                || expr.children().into_iter().any(|child| negates(child.as_ref(), input))
        }
    }
}
