//! DataFusion gives `-u` the metadata of `u`, though what that says of `u` is untrue of it.

use std::collections::HashSet;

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
    let fields = schema.fields().iter().zip(negated(plan)).map(|(field, is_negated)| {
        let mut metadata = field.metadata().clone();
        if is_negated {
            metadata.retain(|key, _| !SIGNED.contains(&key.as_str()));
        }
        field.as_ref().clone().with_metadata(metadata)
    });
    Schema::new(fields.collect::<Vec<_>>())
}

/// Whether a minus sign went into each column of a plan.
fn negated(plan: &dyn ExecutionPlan) -> Vec<bool> {
    if let Some(projection) = plan.downcast_ref::<ProjectionExec>() {
        let input = negated(projection.input().as_ref());
        return projection.expr().iter().map(|own| negates(own.expr.as_ref(), &input)).collect();
    }
    let mut names = HashSet::new();
    for child in plan.children() {
        let schema = child.schema();
        let columns = schema.fields().iter().zip(negated(child.as_ref()));
        names.extend(columns.filter(|column| column.1).map(|column| column.0.name().clone()));
    }
    plan.schema().fields().iter().map(|field| names.contains(field.name())).collect()
}

fn negates(expr: &dyn PhysicalExpr, input: &[bool]) -> bool {
    match expr.downcast_ref::<Column>() {
        Some(column) => input.get(column.index()) == Some(&true),
        None => {
            expr.downcast_ref::<NegativeExpr>().is_some()
                || expr.children().into_iter().any(|child| negates(child.as_ref(), input))
        }
    }
}
