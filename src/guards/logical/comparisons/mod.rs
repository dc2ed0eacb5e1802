//! Comparing coordinates in their own type, wherever SQL compares two values.
//!
//! DataFusion would cast both sides to a common type, and that spoils two kinds of coordinates.
//!
//! - An `f32` axis is shown through its shortest decimal, so that `lat = 40.1` matches. The same
//!   `f32` from a Parquet file is cast to 40.099998..., and matches nothing.
//! - Times are cast to nanoseconds, which overflow: see [`times`].
//!
//! So the other side is converted here, before type coercion. The coordinate stays a bare column,
//! which the scan can search.
//!
//! May import: `functions`, `guards::logical`, `schema`.

mod operand;
mod times;

use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::common::JoinConstraint;
use datafusion::common::tree_node::Transformed;
use datafusion::logical_expr::expr::{InList, InSubquery, SetComparison};
use datafusion::logical_expr::utils::disjunction;
use datafusion::logical_expr::{
    Between, BinaryExpr, Case, Expr, Join, LogicalPlan, Operator, Projection, Subquery, binary_expr,
};

use self::operand::Operand;
use super::Rewritten;
use super::expressions::{self, Inputs};
use crate::functions::{is_shortest_decimal, shortest_decimal};

/// What to put in place of each side of a comparison.
#[derive(Default)]
struct Aligned {
    left: Option<Expr>,
    right: Option<Expr>,
}

impl Aligned {
    fn of(left: &Operand, op: Operator, right: &Operand) -> Self {
        let swapped = op.swap().unwrap_or(op);
        Self { left: converted(right, swapped, left), right: converted(left, op, right) }
    }

    fn is_unchanged(&self) -> bool {
        self.left.is_none() && self.right.is_none()
    }
}

/// What `other` must become in `subject op other`, if anything.
fn converted(subject: &Operand, op: Operator, other: &Operand) -> Option<Expr> {
    let is_float = matches!(other.field.data_type(), DataType::Float32 | DataType::Float64);
    if subject.is_single_precision_coordinate() && is_float {
        let is_done = other.is_single_precision_coordinate() || is_shortest_decimal(&other.expr);
        return (!is_done).then(|| shortest_decimal(other.expr.clone()));
    }
    times::in_microseconds(subject, op, other)
}

/// Rewrites the comparisons of one node.
pub(super) fn align(node: LogicalPlan) -> Rewritten {
    let replacement = |expr: &Expr, inputs: &Inputs| {
        aligned(expr, inputs).or_else(|| times::truncated(expr, inputs))
    };
    expressions::replace(node, replacement)?.transform_data(align_join_keys)
}

fn aligned(expr: &Expr, inputs: &Inputs) -> Option<Expr> {
    use Operator::{Eq, Gt, GtEq, IsDistinctFrom, IsNotDistinctFrom, Lt, LtEq, NotEq};
    let negate = |negated: bool, test: Expr| if negated { !test } else { test };
    match expr {
        Expr::BinaryExpr(BinaryExpr {
            left,
            op: op @ (Eq | NotEq | Lt | LtEq | Gt | GtEq | IsDistinctFrom | IsNotDistinctFrom),
            right,
        }) => comparisons(left, [(*op, right.as_ref())], inputs)?.pop(),
        Expr::Between(Between { expr, negated, low, high }) => {
            let both = comparisons(expr, [(GtEq, low.as_ref()), (LtEq, high.as_ref())], inputs)?;
            Some(negate(*negated, both.into_iter().reduce(Expr::and)?))
        }
        Expr::InList(InList { expr, list, negated }) => {
            let subject = Operand::of(expr, inputs)?;
            let align = |item| Some(Aligned::of(&subject, Eq, &Operand::of(item, inputs)?));
            let items: Vec<_> = list.iter().map(align).collect::<Option<_>>()?;
            if items.iter().all(Aligned::is_unchanged) {
                return None;
            }
            // A list stays a list unless its items need the subject in different types.
            if items.iter().any(|item| item.left != items[0].left) {
                let each = comparisons(expr, list.iter().map(|item| (Eq, item)), inputs)?;
                return Some(negate(*negated, disjunction(each)?));
            }
            let subject = items[0].left.clone().unwrap_or(subject.expr);
            let items = items.into_iter().zip(list);
            let items = items.map(|(new, old)| new.right.unwrap_or_else(|| old.clone()));
            Some(subject.in_list(items.collect(), *negated))
        }
        Expr::Case(Case { expr: Some(subject), when_then_expr: branches, else_expr }) => {
            let tests = branches.iter().map(|(when, _)| (Eq, when.as_ref()));
            let tests = comparisons(subject, tests, inputs)?.into_iter().map(Box::new);
            let branches = tests.zip(branches.iter().map(|(_, then)| then.clone())).collect();
            Some(Expr::Case(Case::new(None, branches, else_expr.clone())))
        }
        Expr::InSubquery(test) => {
            let (expr, subquery) = against_subquery(&test.expr, Eq, &test.subquery, inputs)?;
            Some(Expr::InSubquery(InSubquery { expr, subquery, ..*test }))
        }
        Expr::SetComparison(test) => {
            let (expr, subquery) = against_subquery(&test.expr, test.op, &test.subquery, inputs)?;
            Some(Expr::SetComparison(SetComparison { expr, subquery, ..*test }))
        }
        _ => None,
    }
}

/// The comparison of a subject with each of some others; `None` if all are right as they are.
fn comparisons<'a>(
    subject: &Expr,
    others: impl IntoIterator<Item = (Operator, &'a Expr)>,
    inputs: &Inputs,
) -> Option<Vec<Expr>> {
    let subject = Operand::of(subject, inputs)?;
    let (mut all, mut is_unchanged) = (Vec::new(), true);
    for (op, other) in others {
        let other = Operand::of(other, inputs)?;
        let aligned = Aligned::of(&subject, op, &other);
        is_unchanged &= aligned.is_unchanged();
        let left = aligned.left.unwrap_or_else(|| subject.expr.clone());
        all.push(binary_expr(left, op, aligned.right.unwrap_or(other.expr)));
    }
    (!is_unchanged).then_some(all)
}

/// Both sides of `subject op (SELECT ...)`; `None` if they are right as they are.
fn against_subquery(
    subject: &Expr,
    op: Operator,
    subquery: &Subquery,
    inputs: &Inputs,
) -> Option<(Box<Expr>, Subquery)> {
    let aligned = Aligned::of(&Operand::of(subject, inputs)?, op, &Operand::of_subquery(subquery)?);
    if aligned.is_unchanged() || subquery.subquery.schema().fields().len() != 1 {
        return None;
    }
    let mut subquery = subquery.clone();
    if let Some(value) = aligned.right {
        // A cast has the name of its column, which a correlated subquery may have to give out too.
        let projection =
            Projection::try_new(vec![value.alias("__hsz_aligned")], subquery.subquery).ok()?;
        subquery.subquery = Arc::new(LogicalPlan::Projection(projection));
    }
    Some((Box::new(aligned.left.unwrap_or_else(|| subject.clone())), subquery))
}

/// `USING`, `INTERSECT` and the DataFrame API give a join pairs of keys, and no expression.
fn align_join_keys(node: LogicalPlan) -> Rewritten {
    let LogicalPlan::Join(mut join) = node else { return Ok(Transformed::no(node)) };
    let mut has_changed = false;
    let Join { left: left_side, right: right_side, on, .. } = &mut join;
    // The two sides of an `INTERSECT` may have columns of the same name.
    let operand = |key: &Expr, side: &LogicalPlan| Operand::in_schema(key, side.schema());
    for (left, right) in on {
        let Some((a, b)) = operand(left, left_side).zip(operand(right, right_side)) else {
            continue;
        };
        let aligned = Aligned::of(&a, Operator::Eq, &b);
        has_changed |= !aligned.is_unchanged();
        (*left, *right) = (aligned.left.unwrap_or(a.expr), aligned.right.unwrap_or(b.expr));
    }
    if has_changed {
        // DataFusion expects the keys of `USING` to be columns.
        join.join_constraint = JoinConstraint::On;
    }
    Ok(Transformed::new_transformed(LogicalPlan::Join(join), has_changed))
}
