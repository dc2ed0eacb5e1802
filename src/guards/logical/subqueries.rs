//! What passes between a subquery and its outer query.
//!
//! - A column of the outer query keeps the type that it had before type coercion.
//! - An aggregate can be correlated only through a bare column of its own, not an expression.
//! - A scalar subquery is taken never to be NULL if its column is not, though it may have no row.

use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, DFSchema, ExprSchema, ScalarValue};
use datafusion::functions::core::expr_fn::nullif;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::{merge_schema, split_conjunction};
use datafusion::logical_expr::{
    BinaryExpr, Expr, LogicalPlan, LogicalPlanBuilder, Operator, Subquery, lit,
};
use datafusion::optimizer::AnalyzerRule;
use datafusion::optimizer::analyzer::type_coercion::TypeCoercion;

use super::Rewritten;
use super::expressions::{any, replace};

fn subquery_of(expr: &mut Expr) -> Option<&mut Subquery> {
    match expr {
        Expr::Exists(test) => Some(&mut test.subquery),
        Expr::InSubquery(test) => Some(&mut test.subquery),
        Expr::SetComparison(test) => Some(&mut test.subquery),
        Expr::ScalarSubquery(subquery) => Some(subquery),
        _ => None,
    }
}

/// Coerces the inputs of a node with subqueries, and tells those the types of its columns.
pub(super) fn settle_outer_types(node: LogicalPlan) -> Rewritten {
    let is_subquery = |expr: &Expr| {
        use Expr::{Exists, InSubquery, ScalarSubquery, SetComparison};
        matches!(expr, Exists(_) | InSubquery(_) | ScalarSubquery(_) | SetComparison(_))
    };
    if !any(&node, is_subquery)? {
        return Ok(Transformed::no(node));
    }
    let coerce = |input| TypeCoercion::new().analyze(input, &ConfigOptions::default());
    // What cannot be coerced yet, as with a parameter of no type, is left for the analyzer.
    let Ok(coerced) = node.clone().map_children(|input| coerce(input).map(Transformed::yes)) else {
        return Ok(Transformed::no(node));
    };
    let outer = merge_schema(&coerced.data.inputs());
    let retype = |mut part: Expr| {
        if let Some(subquery) = subquery_of(&mut part) {
            let plan =
                LogicalPlan::clone(&subquery.subquery).transform_up_with_subqueries(|node| {
                    node.map_expressions(|expr| expr.transform_up(|part| Ok(retyped(part, &outer))))
                })?;
            subquery.subquery = Arc::new(plan.data);
            subquery.outer_ref_columns = subquery.subquery.all_out_ref_exprs();
        }
        Ok(Transformed::yes(part))
    };
    let names = NamePreserver::new(&coerced.data);
    let rewritten = coerced.data.map_expressions(|expr| {
        let name = names.save(&expr);
        Ok(expr.transform_up(retype)?.update_data(|expr| name.restore(expr)))
    })?;
    rewritten.data.recompute_schema().map(Transformed::yes)
}

fn retyped(expr: Expr, outer: &DFSchema) -> Transformed<Expr> {
    if let Expr::OuterReferenceColumn(known, column) = &expr
        && let Ok(field) = outer.field_from_column(column)
        && field.data_type() != known.data_type()
    {
        return Transformed::yes(Expr::OuterReferenceColumn(Arc::clone(field), column.clone()));
    }
    Transformed::no(expr)
}

/// Computes the inner side of each condition `f(inner) = outer` below its filter, as a column.
pub(super) fn correlate_by_columns(node: LogicalPlan) -> Rewritten {
    let LogicalPlan::Filter(filter) = &node else { return Ok(Transformed::no(node)) };
    if !filter.predicate.contains_outer() {
        return Ok(Transformed::no(node));
    }
    let is_computed_inside = |side: &Expr| {
        side.try_as_col().is_none() && side.any_column_refs() && !side.contains_outer()
    };
    let is_from_outside = |side: &Expr| side.contains_outer() && !side.any_column_refs();
    let own: Vec<_> = filter.input.schema().columns().into_iter().map(Expr::Column).collect();
    let (mut columns, mut conditions) = (own.clone(), Vec::new());
    for condition in split_conjunction(&filter.predicate) {
        let sides = match condition {
            Expr::BinaryExpr(BinaryExpr { left, op: Operator::Eq, right }) => {
                vec![[left, right], [right, left]]
            }
            _ => Vec::new(),
        };
        let found = sides.into_iter().find(|[a, b]| is_computed_inside(a) && is_from_outside(b));
        let Some([inner, outer]) = found else {
            conditions.push(condition.clone());
            continue;
        };
        // DataFusion tells correlated columns apart by name alone, so the name spells the value.
        let name = format!("__hsz_key({inner})");
        let key = Expr::clone(inner).alias(&name);
        if !columns.contains(&key) {
            columns.push(key);
        }
        conditions.push(Expr::Column(Column::new_unqualified(name)).eq(Expr::clone(outer)));
    }
    if columns.len() == own.len() {
        return Ok(Transformed::no(node));
    }
    let rows = LogicalPlanBuilder::from(Arc::clone(&filter.input)).project(columns)?;
    let condition = conditions.into_iter().reduce(Expr::and).unwrap_or(lit(true));
    rows.filter(condition)?.project(own)?.build().map(Transformed::yes)
}

/// Lets each scalar subquery that may have no row be NULL.
pub(super) fn allow_no_row(node: LogicalPlan) -> Rewritten {
    replace(node, |expr, _| {
        let Expr::ScalarSubquery(Subquery { subquery, .. }) = expr else { return None };
        let field = subquery.schema().fields().first()?;
        let is_right = field.is_nullable() || has_exactly_one_row(subquery);
        // Nothing equals NULL, so this changes no value.
        (!is_right && !field.data_type().is_nested())
            .then(|| nullif(expr.clone(), lit(ScalarValue::Null)))
    })
}

/// Whether a plan is an aggregate of all its rows, which has one row even where there are none.
/// As a join, a correlated one loses that row.
pub(super) fn has_exactly_one_row(plan: &LogicalPlan) -> bool {
    match plan {
        LogicalPlan::Projection(projection) => has_exactly_one_row(&projection.input),
        LogicalPlan::Aggregate(aggregate) => aggregate.group_expr.is_empty(),
        _ => false,
    }
}
