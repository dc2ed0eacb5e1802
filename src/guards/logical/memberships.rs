//! `x IN (SELECT ...)`.
//!
//! It is NULL where no row matches but a NULL might. DataFusion heeds that only for an uncorrelated
//! `NOT IN` of a column, as a whole condition of a `WHERE`. Elsewhere it has only true and false, and under
//! a negation keeps rows that SQL drops. A correlated `IN` also fails if its column needs a cast and
//! is the correlated one too. `EXISTS` has only two values, so both are mended by asking it instead.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Column, DFSchema, ExprSchema, ScalarValue, plan_err};
use datafusion::error::Result;
use datafusion::logical_expr::expr::InSubquery;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{
    BinaryExpr, Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder, Operator, exists, lit,
};

use super::Rewritten;
use super::expressions::any;
use super::subqueries::has_exactly_one_row;

/// The name that the one column of an `IN` subquery is given.
const CANDIDATE: &str = "__hsz_candidate";

/// Where a test stands in a condition.
#[derive(Clone, Copy, PartialEq)]
enum Position {
    /// The condition is false unless the test is true.
    Conjunct,
    /// Only `AND` and `OR` lie above it, so NULL does what false does.
    Branch,
    /// All three truth values count.
    Operand,
}

/// Asks `EXISTS` in place of each `IN` subquery that DataFusion would get wrong.
pub(super) fn heed_nulls(node: LogicalPlan) -> Rewritten {
    let is_test = |expr: &Expr| matches!(expr, Expr::InSubquery(_) | Expr::Exists(_));
    if !matches!(node, LogicalPlan::Filter(_) | LogicalPlan::Join(_)) || !any(&node, is_test)? {
        return Ok(Transformed::no(node));
    }
    let schema = merge_schema(&node.inputs());
    node.map_expressions(|condition| rewrite(condition, Position::Conjunct, &schema))
}

fn rewrite(expr: Expr, position: Position, schema: &DFSchema) -> Result<Transformed<Expr>> {
    let below = match &expr {
        Expr::InSubquery(test) => {
            let rewritten = Membership::new(test, schema)?.as_exists(position)?;
            return Ok(rewritten.map_or(Transformed::no(expr), Transformed::yes));
        }
        Expr::Exists(test) if has_exactly_one_row(&test.subquery.subquery) => {
            return Ok(Transformed::yes(lit(!test.negated)));
        }
        Expr::BinaryExpr(BinaryExpr { op: Operator::And, .. }) => position,
        Expr::BinaryExpr(BinaryExpr { op: Operator::Or, .. }) if position != Position::Operand => {
            Position::Branch
        }
        _ => Position::Operand,
    };
    expr.map_children(|child| rewrite(child, below, schema))
}

/// A test of whether a value is among the rows of a subquery.
struct Membership<'a> {
    test: &'a InSubquery,
    schema: &'a DFSchema,
    value_may_be_null: bool,
    candidate_may_be_null: bool,
}

impl<'a> Membership<'a> {
    fn new(test: &'a InSubquery, schema: &'a DFSchema) -> Result<Self> {
        let candidates = test.subquery.subquery.schema().fields();
        Ok(Self {
            test,
            schema,
            value_may_be_null: test.expr.nullable(schema)?,
            candidate_may_be_null: candidates.iter().any(|field| field.is_nullable()),
        })
    }

    fn is_correlated(&self) -> bool {
        !self.test.subquery.outer_ref_columns.is_empty()
    }

    /// The same test by `EXISTS`; `None` where DataFusion is right as it is.
    fn as_exists(&self, position: Position) -> Result<Option<Expr>> {
        let nulls_count = (self.value_may_be_null || self.candidate_may_be_null)
            && (self.test.negated || position == Position::Operand);
        let is_heeded = position == Position::Conjunct && self.test.expr.any_column_refs();
        let is_right = !self.is_correlated() && (!nulls_count || is_heeded);
        if is_right || self.test.subquery.subquery.schema().fields().len() != 1 {
            return Ok(None);
        }
        if has_exactly_one_row(&self.test.subquery.subquery) {
            let only = Expr::ScalarSubquery(self.test.subquery.clone());
            let is_member = Expr::clone(&self.test.expr).eq(only);
            return Ok(Some(if self.test.negated { !is_member } else { is_member }));
        }
        if self.is_correlated() && !self.survives_as_exists()? {
            if !nulls_count {
                return Ok(None);
            }
            return plan_err!(
                "this correlated NOT IN cannot be answered rightly: give the subquery's tables \
                 aliases of their own and leave out its LIMIT, or write NOT EXISTS"
            );
        }
        let candidate = Expr::Column(Column::new_unqualified(CANDIDATE));
        let matches = self.any_candidate(Some(candidate.clone().eq(self.value_from_inside()?)))?;
        // Each doubt makes the result NULL where nothing matches.
        let mut doubts = Vec::new();
        if nulls_count && self.candidate_may_be_null {
            doubts.push(self.any_candidate(Some(candidate.is_null()))?);
        }
        if nulls_count && self.value_may_be_null {
            doubts.push(self.test.expr.clone().is_null().and(self.any_candidate(None)?));
        }
        if self.test.negated && position != Position::Operand {
            return Ok(Some(doubts.into_iter().fold(!matches, |all, doubt| all.and(!doubt))));
        }
        let unknown = |doubt: Expr| doubt.and(lit(ScalarValue::Boolean(None)));
        let is_member = doubts.into_iter().map(unknown).fold(matches, Expr::or);
        Ok(Some(if self.test.negated { !is_member } else { is_member }))
    }

    /// In a correlated `EXISTS`, DataFusion drops every `LIMIT`, and takes an outer column for an
    /// inner one of the same table and name.
    fn survives_as_exists(&self) -> Result<bool> {
        let outer = self.test.expr.column_refs();
        let is_obstacle = |node: &LogicalPlan| match node {
            LogicalPlan::Limit(_) => Ok(!node.all_out_ref_exprs().is_empty()),
            LogicalPlan::Filter(filter) if filter.predicate.contains_outer() => {
                Ok(!filter.predicate.column_refs().is_disjoint(&outer))
            }
            _ => Ok(false),
        };
        Ok(!self.test.subquery.subquery.exists(is_obstacle)?)
    }

    /// The tested value, as a subquery names it.
    fn value_from_inside(&self) -> Result<Expr> {
        let from_inside = |part: Expr| {
            let Expr::Column(column) = &part else { return Ok(Transformed::no(part)) };
            let field = Arc::clone(self.schema.field_from_column(column)?);
            Ok(Transformed::yes(Expr::OuterReferenceColumn(field, column.clone())))
        };
        Expr::clone(&self.test.expr).transform_up(from_inside).data()
    }

    /// Whether the subquery has a row, of those that pass a condition.
    fn any_candidate(&self, condition: Option<Expr>) -> Result<Expr> {
        let plan = &self.test.subquery.subquery;
        let column = Expr::Column(plan.schema().qualified_field(0).into());
        // The new name keeps it apart from the same column of the same table outside.
        let mut rows =
            LogicalPlanBuilder::from(Arc::clone(plan)).project([column.alias(CANDIDATE)])?;
        if let Some(condition) = condition {
            rows = rows.filter(condition)?;
        }
        if rows.plan().all_out_ref_exprs().is_empty() {
            // Without a key to join on, every outer row would meet every row of the subquery.
            rows = rows.limit(0, Some(1))?;
        }
        Ok(exists(Arc::new(rows.build()?)))
    }
}
