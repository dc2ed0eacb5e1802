//! Conditions of joins that DataFusion's rules would lose or change.
//!
//! `eliminate_cross_join` takes a tree of inner joins apart, and joins its tables again in an
//! order of its own. It drops a key that fits no step of that order, as `b.x = a.x + c.r` may not.
//! It also gives all keys the treatment of NULL that the topmost join had, so `=` and
//! `IS NOT DISTINCT FROM` turn into each other. `extract_equijoin_predicate` has that second fault
//! too.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{JoinType, NullEquality};
use datafusion::logical_expr::{Expr, Join, LogicalPlan, Projection};
use datafusion::optimizer::{OptimizerConfig, OptimizerRule};

use super::{Rewritten, Supervisor};

/// The guard of the rule with this name, if it needs one.
pub(super) fn supervisor_of(rule: &str) -> Option<Supervisor> {
    match rule {
        "eliminate_cross_join" => Some(reorder_safely),
        "extract_equijoin_predicate" => Some(extract_keys_safely),
        _ => None,
    }
}

/// A join whose keys take NULL as equal to NULL gains no key that does not.
fn extract_keys_safely(
    rule: &dyn OptimizerRule,
    node: LogicalPlan,
    config: &dyn OptimizerConfig,
) -> Rewritten {
    match &node {
        LogicalPlan::Join(join) if matches_nulls(join) => Ok(Transformed::no(node)),
        _ => rule.rewrite(node, config),
    }
}

/// The rule takes apart only joins that lie directly on each other, so projections fence off
/// those that must stay whole. A later rule removes the projections.
fn reorder_safely(
    rule: &dyn OptimizerRule,
    plan: LogicalPlan,
    config: &dyn OptimizerConfig,
) -> Rewritten {
    let fence_if_fragile = |node: LogicalPlan| {
        if !as_inner_join(&node).is_some_and(is_fragile) {
            return Ok(Transformed::no(node));
        }
        let node = node.map_children(|input| Ok(Transformed::yes(fenced(input))))?.data;
        Ok(Transformed::yes(fenced(node)))
    };
    plan.transform_up_with_subqueries(fence_if_fragile)?
        .transform_data(|plan| rule.rewrite(plan, config))
}

fn fenced(node: LogicalPlan) -> LogicalPlan {
    if as_inner_join(&node).is_none() {
        return node;
    }
    let schema = Arc::clone(node.schema());
    LogicalPlan::Projection(Projection::new_from_schema(Arc::new(node), schema))
}

fn as_inner_join(node: &LogicalPlan) -> Option<&Join> {
    match node {
        LogicalPlan::Join(join) if join.join_type == JoinType::Inner => Some(join),
        _ => None,
    }
}

fn matches_nulls(join: &Join) -> bool {
    join.null_equality == NullEquality::NullEqualsNull
}

/// Whether a join has keys that would not survive another order of the tables.
fn is_fragile(join: &Join) -> bool {
    let spans = |(left, right): &(Expr, Expr)| {
        spans_tables(left, &join.left) || spans_tables(right, &join.right)
    };
    matches_nulls(join) || join.on.iter().any(spans)
}

/// Whether a key needs more than one of the tables that some inner joins bring together.
fn spans_tables(key: &Expr, side: &LogicalPlan) -> bool {
    let Some(join) = as_inner_join(side) else { return false };
    let columns = key.column_refs();
    let has_all = |input: &&Arc<LogicalPlan>| columns.iter().all(|c| input.schema().has_column(c));
    [&join.left, &join.right].into_iter().find(has_all).is_none_or(|input| spans_tables(key, input))
}
