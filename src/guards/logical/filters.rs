//! Conditions that DataFusion would move too far, or simplify wrongly.
//!
//! - A condition without columns, such as one on a subquery, is moved below an aggregate of all
//!   rows. That aggregate then gives its row for no input, which the condition was to drop.
//! - Two `IN` lists of one value are joined as sets of their texts. `x IN (1) AND x IN (2)` becomes
//!   false where it is NULL, and `x IN (a) AND x IN (b)` even where it is true.

use datafusion::common::ScalarValue;
use datafusion::common::tree_node::Transformed;
use datafusion::functions::core::expr_fn::nullif;
use datafusion::logical_expr::utils::{split_binary, split_conjunction};
use datafusion::logical_expr::{BinaryExpr, Expr, LogicalPlan, Operator, binary_expr, lit};
use datafusion::optimizer::{OptimizerConfig, OptimizerRule};

use super::Rewritten;
use super::expressions::replace;

/// Runs `push_down_filter` on any node but such a filter.
pub(super) fn keep_above_totals(
    rule: &dyn OptimizerRule,
    node: LogicalPlan,
    config: &dyn OptimizerConfig,
) -> Rewritten {
    // The rule merges filters that lie on each other, and goes on with them at once.
    let (mut below, mut lacks_columns) = (&node, false);
    while let LogicalPlan::Filter(filter) = below {
        lacks_columns |=
            split_conjunction(&filter.predicate).iter().any(|own| !own.any_column_refs());
        below = &filter.input;
    }
    let is_set = |key: &Expr| matches!(key, Expr::GroupingSet(_));
    let has_total =
        matches!(below, LogicalPlan::Aggregate(own) if own.group_expr.iter().all(is_set));
    if lacks_columns && has_total { Ok(Transformed::no(node)) } else { rule.rewrite(node, config) }
}

/// A test of a value that is an `IN` list, or that DataFusion would make one.
struct List<'a> {
    subject: &'a Expr,
    is_negated: bool,
}

impl<'a> List<'a> {
    fn of(expr: &'a Expr) -> Option<Self> {
        match expr {
            Expr::InList(list) => Some(Self { subject: &list.expr, is_negated: list.negated }),
            Expr::Not(inner) => {
                Self::of(inner).map(|own| Self { is_negated: !own.is_negated, ..own })
            }
            Expr::BinaryExpr(BinaryExpr { op: Operator::Or, right, .. }) => match &**right {
                Expr::BinaryExpr(BinaryExpr { left, op: Operator::Eq, right }) => {
                    let subject = if left.as_literal().is_some() { right } else { left };
                    Some(Self { subject, is_negated: false })
                }
                last => Self::of(last),
            },
            _ => None,
        }
    }
}

/// Hides the later of two lists that would be intersected, or subtracted from each other.
pub(super) fn keep_lists_apart(node: LogicalPlan) -> Rewritten {
    replace(node, |expr, _| {
        let Expr::BinaryExpr(BinaryExpr { left, op: op @ (Operator::And | Operator::Or), right }) =
            expr
        else {
            return None;
        };
        let later = List::of(right).filter(|own| *op == Operator::And || own.is_negated)?;
        let clashes = |earlier: List| {
            let are_negated = earlier.is_negated && later.is_negated;
            earlier.subject == later.subject && are_negated == (*op == Operator::Or)
        };
        split_binary(left, *op).into_iter().filter_map(List::of).any(clashes).then(|| {
            // Nothing equals NULL, so this changes no value.
            let hidden = nullif(Expr::clone(right), lit(ScalarValue::Boolean(None)));
            binary_expr(Expr::clone(left), *op, hidden)
        })
    })
}
