//! `SELECT *` without a projection.
//!
//! DataFusion spells `*` out, and then compares each column with every other many times over. That
//! takes half a minute for a file of 30,000 fields. But a `*` over one table changes nothing, so it
//! need not be planned: a constant takes its place, and the constant's projection is removed.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::error::Result;
use datafusion::logical_expr::LogicalPlan;
use datafusion::sql::parser::{CopyToSource, Statement};
use datafusion::sql::sqlparser::ast::{
    self, Expr, GroupByExpr, Ident, OrderByKind, Query, Select, SelectItem, SetExpr, Value,
    WildcardAdditionalOptions,
};

/// The name of the constant.
const STAND_IN: &str = "__hsz_all_columns";

/// Replaces the `*` of a statement's outermost query, and returns whether it had such a one.
pub(super) fn replace(statement: &mut Statement) -> bool {
    let Some(query) = outermost_query(statement).filter(|query| adds_no_column(query)) else {
        return false;
    };
    match query.body.as_mut() {
        SetExpr::Select(select) if passes_one_table_on(select) => {
            let (expr, alias) = (Expr::value(Value::Null), Ident::new(STAND_IN));
            select.projection = vec![SelectItem::ExprWithAlias { expr, alias }];
            true
        }
        _ => false,
    }
}

fn outermost_query(statement: &mut Statement) -> Option<&mut Query> {
    match statement {
        Statement::Explain(explain) => outermost_query(&mut explain.statement),
        Statement::CopyTo(copy) if copy.partitioned_by.is_empty() => match &mut copy.source {
            CopyToSource::Query(query) => Some(query),
            CopyToSource::Relation(_) => None,
        },
        Statement::Statement(statement) => match statement.as_mut() {
            ast::Statement::Query(query) => Some(query),
            _ => None,
        },
        _ => None,
    }
}

/// Whether the query sorts by names alone. A position or a window needs the projection.
fn adds_no_column(query: &Query) -> bool {
    let is_name = |key: &Expr| matches!(key, Expr::Identifier(_) | Expr::CompoundIdentifier(_));
    query.pipe_operators.is_empty()
        && query.order_by.as_ref().is_none_or(|order| match &order.kind {
            OrderByKind::Expressions(keys) => keys.iter().all(|key| is_name(&key.expr)),
            OrderByKind::All(_) => false,
        })
}

fn passes_one_table_on(select: &Select) -> bool {
    let is_plain = |options: &WildcardAdditionalOptions| options.to_string().is_empty();
    let is_one_table = |from: &ast::TableWithJoins| {
        from.joins.is_empty() && !matches!(from.relation, ast::TableFactor::NestedJoin { .. })
    };
    matches!(&select.projection[..], [SelectItem::Wildcard(options)] if is_plain(options))
        && matches!(&select.from[..], [from] if is_one_table(from))
        && matches!(&select.group_by, GroupByExpr::Expressions(keys, _) if keys.is_empty())
        && select.distinct.is_none()
        && select.having.is_none()
        && select.qualify.is_none()
        && select.into.is_none()
}

/// Removes the projections of the constant, so that all the table's columns come through.
pub(super) fn restore(plan: LogicalPlan) -> Result<LogicalPlan> {
    plan.transform_up(|node| match node {
        LogicalPlan::Projection(node) if node.schema.has_column_with_unqualified_name(STAND_IN) => {
            Ok(Transformed::yes(Arc::unwrap_or_clone(node.input)))
        }
        other => Ok(Transformed::no(other)),
    })
    .data()
}
