//! Times before 1678 or after 2262.
//!
//! DataFusion compares a timestamp with a string or a date, and cuts it to its month, in
//! nanoseconds, where such times overflow. Model runs have them, so both are done in other ways.

use arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::ScalarValue;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::error::Result;
use datafusion::functions::datetime::expr_fn::{date_part, make_date};
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, cast, lit};

const NANOSECONDS: DataType = DataType::Timestamp(TimeUnit::Nanosecond, None);
const MICROSECONDS: DataType = DataType::Timestamp(TimeUnit::Microsecond, None);

/// Whether this is a comparison that would fail for one of its dates.
pub(super) fn overflows(expr: &Expr) -> bool {
    let is_comparison = match expr {
        Expr::BinaryExpr(binary) => binary.op.supports_propagation(),
        other => matches!(other, Expr::Between(_) | Expr::InList(_)),
    };
    let is_far = |operand: &Expr| {
        let date = before_cast(operand).and_then(constant);
        date.is_some_and(|d| d.cast_to(&NANOSECONDS).is_err() && d.cast_to(&MICROSECONDS).is_ok())
    };
    let mut found = false;
    let search = |operand: &Expr| {
        found |= is_far(operand);
        Ok(TreeNodeRecursion::Continue)
    };
    is_comparison && expr.apply_children(search).is_ok() && found
}

/// The same comparison in microseconds.
pub(super) fn in_microseconds(comparison: Expr) -> Result<Transformed<Expr>> {
    comparison.map_children(|operand| {
        let original = before_cast(&operand).cloned();
        Ok(Transformed::yes(cast(original.unwrap_or(operand), MICROSECONDS)))
    })
}

/// For a `date_trunc` of microseconds to the month, quarter or year, the same from their parts.
pub(super) fn truncated(expr: &Expr, inputs: &[&LogicalPlan]) -> Option<Expr> {
    let Expr::ScalarFunction(call) = expr else { return None };
    let ("date_trunc", [Expr::Literal(unit, _), time]) = (call.name(), &call.args[..]) else {
        return None;
    };
    let part = |name: &str| date_part(lit(name), time.clone());
    let month = match unit.try_as_str()??.to_lowercase().as_str() {
        "month" => part("month"),
        "quarter" => part("quarter") * lit(3) - lit(2),
        "year" => lit(1),
        _ => return None,
    };
    let mut types = inputs.iter().filter_map(|input| time.get_type(input.schema()).ok());
    (types.next()? == MICROSECONDS)
        .then(|| cast(make_date(part("year"), month, lit(1)), MICROSECONDS))
}

/// The operand of a cast to nanoseconds.
fn before_cast(expr: &Expr) -> Option<&Expr> {
    let Expr::Cast(cast) = expr else { return None };
    (*cast.field.data_type() == NANOSECONDS).then(|| before_cast(&cast.expr).unwrap_or(&cast.expr))
}

/// A literal, or one under a cast as in `DATE '1500-01-01'`.
fn constant(expr: &Expr) -> Option<ScalarValue> {
    match expr {
        Expr::Cast(cast) => cast.expr.as_literal()?.cast_to(cast.field.data_type()).ok(),
        other => other.as_literal().cloned(),
    }
}
