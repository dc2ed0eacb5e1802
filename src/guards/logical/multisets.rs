//! `INTERSECT ALL` and `EXCEPT ALL`.
//!
//! DataFusion plans them as a semi join and an anti join, which ask only whether a row is on the
//! other side, not how often. Numbering the copies of each row on both sides makes the same joins
//! right: the third copy finds a partner only if the other side has three.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, JoinType, NullEquality};
use datafusion::error::Result;
use datafusion::functions_window::row_number::row_number;
use datafusion::logical_expr::{
    Expr, ExprFunctionExt, Join, LogicalPlan, LogicalPlanBuilder, Projection,
};

use super::Rewritten;

/// The names of the number of a copy, on each side.
const LEFT_COPY: &str = "__hsz_left_copy";
const RIGHT_COPY: &str = "__hsz_right_copy";

pub(super) fn count_copies(node: LogicalPlan) -> Rewritten {
    let join = match node {
        LogicalPlan::Join(join) if is_multiset_operation(&join)? => join,
        other => return Ok(Transformed::no(other)),
    };
    let columns = join.schema.columns().into_iter().map(Expr::Column).collect();
    let mut on = join.on;
    let [left_copy, right_copy] = [LEFT_COPY, RIGHT_COPY].map(Column::new_unqualified);
    on.push((Expr::Column(left_copy), Expr::Column(right_copy)));
    let (left, right) = (numbered(join.left, LEFT_COPY)?, numbered(join.right, RIGHT_COPY)?);
    let join = LogicalPlan::Join(Join { left, right, on, ..join }).recompute_schema()?;
    // The new join is no longer the node that the next guards will see.
    let join = super::comparisons::align(join)?.data;
    Ok(Transformed::yes(LogicalPlan::Projection(Projection::try_new(columns, Arc::new(join))?)))
}

fn numbered(rows: Arc<LogicalPlan>, name: &str) -> Result<Arc<LogicalPlan>> {
    let columns = rows.schema().columns().into_iter().map(Expr::Column).collect();
    let number = row_number().partition_by(columns).build()?.alias(name);
    Ok(Arc::new(LogicalPlanBuilder::from(rows).window([number])?.build()?))
}

fn is_multiset_operation(join: &Join) -> Result<bool> {
    let looks_like_one = matches!(join.join_type, JoinType::LeftSemi | JoinType::LeftAnti)
        && join.null_equality == NullEquality::NullEqualsNull
        && join.filter.is_none()
        && join.on.len() == join.left.schema().fields().len()
        && !join.left.schema().has_column_with_unqualified_name(LEFT_COPY)
        && !matches!(*join.left, LogicalPlan::Distinct(_));
    // The optimizer makes such joins of other SQL too, and its plans are analyzed once more when
    // they are prepared or shipped. It leaves its marks: projected scans, and named subqueries.
    let is_optimized = |node: &LogicalPlan| match node {
        LogicalPlan::TableScan(scan) => Ok(scan.projection.is_some()),
        LogicalPlan::SubqueryAlias(alias) => Ok(alias.alias.table().starts_with("__correlated_sq")),
        _ => Ok(false),
    };
    Ok(looks_like_one && !join.left.exists(is_optimized)? && !join.right.exists(is_optimized)?)
}
