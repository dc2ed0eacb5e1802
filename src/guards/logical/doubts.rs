//! Warnings about queries that are legal, but surely not what was meant.

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{JoinConstraint, JoinType, ScalarValue};
use datafusion::error::Result;
use datafusion::logical_expr::{BinaryExpr, Expr, LogicalPlan, Operator};

use super::calendars::{calendar_of, date_part};
use super::expressions::Inputs;
use crate::functions::{Builtin, Calendar};
use crate::warnings::Warnings;

const POWER_OF_AN_INTEGER: &str =
    "^ is the exclusive or of two integers, not a power: write power(x, 2) for x^2";

const LEAP_DAYS_COUNTED: &str = "these times have no 29 February, but differences of times, \
    intervals in days, weeks and date_bin count one in every leap year: count steps with \
    hsz_index(time), or days with 365 * date_part('year', time) + date_part('doy', time)";

const UNMERGED_USING_COLUMN: &str = "after a right or full join with USING, SessionContext::sql \
    takes the key from the left table, where it is NULL in unmatched rows: plan the statement \
    with hsz_sql, or write coalesce(a.k, b.k)";

/// Gives a warning for each doubt about a plan.
pub(super) fn report(plan: &LogicalPlan, warnings: &Warnings) -> Result<()> {
    plan.apply_with_subqueries(|node| {
        if let LogicalPlan::Join(join) = node
            && join.join_constraint == JoinConstraint::Using
            && matches!(join.join_type, JoinType::Right | JoinType::Full)
        {
            warnings.warn(UNMERGED_USING_COLUMN);
        }
        let inputs = Inputs::of(node);
        node.apply_expressions(|expr| {
            expr.apply(|part| {
                if is_power_of_an_integer(part) {
                    warnings.warn(POWER_OF_AN_INTEGER);
                }
                let calendar = days_counted_in(part, &inputs).and_then(|t| calendar_of(t, &inputs));
                if calendar == Some(Calendar::NoLeap) {
                    warnings.warn(LEAP_DAYS_COUNTED);
                }
                Ok(TreeNodeRecursion::Continue)
            })
        })
    })?;
    Ok(())
}

fn is_power_of_an_integer(expr: &Expr) -> bool {
    let Expr::BinaryExpr(BinaryExpr { op: Operator::BitwiseXor, right, .. }) = expr else {
        return false;
    };
    matches!(right.as_literal(), Some(ScalarValue::Int64(Some(2..=4))))
}

/// The time of an expression whose value depends on how many days lie between two dates.
fn days_counted_in<'a>(expr: &'a Expr, inputs: &Inputs) -> Option<&'a Expr> {
    if let Some(part) = date_part(expr) {
        let names = ["week", "weeks", "dow", "isodow", "isoyear", "epoch"];
        return names.contains(&part.name.as_str()).then_some(part.time);
    }
    match (expr, Builtin::called_by(expr)) {
        (_, Some((Builtin::DateBin, [stride, time, ..]))) if has_days(stride) => Some(time),
        (_, Some((Builtin::DateTrunc, [Expr::Literal(unit, _), time]))) => {
            unit.try_as_str()??.eq_ignore_ascii_case("week").then_some(time)
        }
        (Expr::BinaryExpr(BinaryExpr { left, op: Operator::Plus | Operator::Minus, right }), _) => {
            // Only the right side is asked for its type, since a long sum is deep on its left.
            let is_temporal = inputs.data_type(right)?.is_temporal();
            (is_temporal && has_days(right)).then_some(expr).filter(|_| has_days(left))
        }
        _ => None,
    }
}

/// False for an interval of whole months, which is the same in every calendar.
fn has_days(operand: &Expr) -> bool {
    match operand.as_literal() {
        Some(ScalarValue::IntervalMonthDayNano(Some(span))) => {
            span.days != 0 || span.nanoseconds != 0
        }
        _ => true,
    }
}
