//! Comparing times with dates before 1678 or after 2262.
//!
//! DataFusion compares a timestamp with a string or a date in nanoseconds, where such dates
//! overflow. Model runs have them, so those comparisons are made in the axis's microseconds.

use arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::ScalarValue;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, cast};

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
