//! The attributes of a column that comes from several tables.
//!
//! Where the sides of a `UNION` differ in metadata, DataFusion's logical plan keeps what they
//! share and its physical plan keeps all, with one side's units on every row. It then fails on the
//! difference. A recursive query fails on any difference between its two terms. So each side is
//! given the same metadata first.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::Field;
use datafusion::common::DFSchema;
use datafusion::common::tree_node::Transformed;
use datafusion::error::Result;
use datafusion::logical_expr::{Cast, Expr, LogicalPlan, Projection, RecursiveQuery, Union};

use super::Rewritten;
use crate::schema::marks;

type Metadata = HashMap<String, String>;

pub(super) fn reconcile(node: LogicalPlan) -> Rewritten {
    match node {
        LogicalPlan::Union(union) => reconcile_union(union),
        LogicalPlan::RecursiveQuery(query) => reconcile_recursion(query),
        // A node keeps a copy of its input's metadata, which may just have changed.
        node if has_union_below(&node) => node.recompute_schema().map(Transformed::yes),
        node => Ok(Transformed::no(node)),
    }
}

fn has_union_below(node: &LogicalPlan) -> bool {
    node.inputs().into_iter().any(|i| matches!(i, LogicalPlan::Union(_)) || has_union_below(i))
}

fn reconcile_union(mut union: Union) -> Rewritten {
    // Type coercion has stamped the union's own schema on those sides that are projections.
    for input in &mut union.inputs {
        if matches!(**input, LogicalPlan::Projection(_)) {
            *input = Arc::new(LogicalPlan::clone(input).recompute_schema()?);
        }
    }
    // A side without metadata, such as a constant, takes that of the others in both plans.
    let described = |at: usize| {
        let sides = union.inputs.iter().map(move |input| input.schema().field(at).metadata());
        sides.filter(|metadata| !metadata.is_empty()).collect::<Vec<_>>()
    };
    let shared: Vec<_> =
        (0..union.schema.fields().len()).map(|at| shared(&described(at))).collect();
    let wanted = |at: usize, has: &Metadata| (!has.is_empty()).then_some(&shared[at]);
    let inputs = union.inputs.iter().map(|input| relabelled(input, wanted));
    let inputs = inputs.collect::<Result<Vec<_>>>()?;
    let fields = union.schema.iter().zip(shared.iter()).map(|((table, field), metadata)| {
        (table.cloned(), Arc::new(Field::clone(field).with_metadata(metadata.clone())))
    });
    let metadata = union.schema.metadata().clone();
    let schema = DFSchema::new_with_metadata(fields.collect(), metadata)?;
    Ok(Transformed::yes(LogicalPlan::Union(Union { inputs, schema: Arc::new(schema) })))
}

/// The attributes that no side contradicts. Axes of different lengths are still one axis, but an
/// axis and a field together are neither.
fn shared(sides: &[&Metadata]) -> Metadata {
    let is_axis = |side: &&Metadata| side.contains_key(marks::AXIS);
    let is_mixed = sides.iter().any(is_axis) && !sides.iter().all(is_axis);
    let mut shared = Metadata::new();
    for (key, value) in sides.iter().rev().copied().flatten() {
        let agrees = |side: &&Metadata| side.get(key).map_or(!is_mixed, |other| other == value);
        if key == marks::AXIS && !is_mixed || sides.iter().all(agrees) {
            shared.insert(key.clone(), value.clone());
        }
    }
    shared
}

/// The table that the recursive term reads has the metadata of the first term, so that wins.
fn reconcile_recursion(query: RecursiveQuery) -> Rewritten {
    let first = Arc::clone(query.static_term.schema());
    let wanted = |at: usize, _: &Metadata| Some(first.field(at).metadata());
    let recursive_term = relabelled(&query.recursive_term, wanted)?;
    let RecursiveQuery { name, static_term, is_distinct, .. } = query;
    let query = RecursiveQuery::try_new(name, static_term, recursive_term, is_distinct)?;
    Ok(Transformed::yes(LogicalPlan::RecursiveQuery(query)))
}

/// A plan whose columns have the metadata that is wanted of them, given their position and what
/// they have. It is the same plan if they do already.
fn relabelled<'a>(
    plan: &Arc<LogicalPlan>,
    wanted: impl Fn(usize, &Metadata) -> Option<&'a Metadata>,
) -> Result<Arc<LogicalPlan>> {
    let mut has_changed = false;
    let mut exprs = Vec::new();
    for (at, (table, field)) in plan.schema().iter().enumerate() {
        let column = Expr::Column((table, field).into());
        let Some(metadata) = wanted(at, field.metadata()).filter(|new| *new != field.metadata())
        else {
            exprs.push(column);
            continue;
        };
        // A cast to a field, unlike one to a type, sets the metadata.
        let target = Arc::new(Field::clone(field).with_metadata(metadata.clone()));
        let cast = Expr::Cast(Cast::new_from_field(Box::new(column), target));
        exprs.push(cast.alias_qualified(table.cloned(), field.name()));
        has_changed = true;
    }
    if !has_changed {
        return Ok(Arc::clone(plan));
    }
    Ok(Arc::new(LogicalPlan::Projection(Projection::try_new(exprs, Arc::clone(plan))?)))
}
