//! The arithmetic that `hsz_area_mean` takes: absolute values, squares and lengths.

use arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};
use hsz_core::Quantity;

use crate::expr::filters::members;
use crate::expr::{is_call, without_alias};
use crate::functions::{Builtin, Magnitude};

/// The quantity of an expression, given those of its columns and stencil calls by `leaf`. `None`
/// where `leaf` has none, or the scan lacks the arithmetic.
pub(crate) fn compose(
    expr: &Expr,
    leaf: &mut dyn FnMut(&Expr) -> Option<Quantity>,
) -> Option<Quantity> {
    let square = |root| Quantity::Square(Box::new(root));
    match unwrapped(expr) {
        call if is_call(call) => leaf(call),
        column @ (Expr::Column(_) | Expr::OuterReferenceColumn(..)) => leaf(column),
        Expr::BinaryExpr(BinaryExpr { left, op: Operator::Multiply, right }) if left == right => {
            compose(left, leaf).map(square)
        }
        sum @ Expr::BinaryExpr(BinaryExpr { op: Operator::Plus, .. }) => {
            roots(sum, leaf).map(Quantity::Magnitude).map(square)
        }
        call => match (Builtin::called_by(call), Magnitude::argument_of(call)) {
            (Some((Builtin::Power, [base, exponent])), _) if is_two(exponent) => {
                compose(base, leaf).map(square)
            }
            (Some((Builtin::Sqrt, [sum])), _) => roots(sum, leaf).map(Quantity::Magnitude),
            (Some((Builtin::Abs, [value])), _) | (_, Some(value)) => {
                match members(unwrapped(value)) {
                    Some(parts) => {
                        let parts = parts.into_iter().map(|part| compose(part, leaf));
                        parts.collect::<Option<_>>().map(Quantity::Magnitude)
                    }
                    None => Some(Quantity::Abs(Box::new(compose(value, leaf)?))),
                }
            }
            _ => None,
        },
    }
}

/// The quantities whose squares an expression adds up.
fn roots(sum: &Expr, leaf: &mut dyn FnMut(&Expr) -> Option<Quantity>) -> Option<Vec<Quantity>> {
    if let Expr::BinaryExpr(BinaryExpr { left, op: Operator::Plus, right }) = unwrapped(sum) {
        return Some([roots(left, leaf)?, roots(right, leaf)?].concat());
    }
    let Quantity::Square(root) = compose(sum, leaf)? else { return None };
    Some(vec![*root])
}

fn is_two(expr: &Expr) -> bool {
    let value = unwrapped(expr).as_literal().map(|value| value.cast_to(&DataType::Float64));
    matches!(value, Some(Ok(two)) if two == ScalarValue::from(2f64))
}

/// An expression without its aliases, and without the casts that only widen it.
fn unwrapped(expr: &Expr) -> &Expr {
    match without_alias(expr) {
        Expr::Cast(cast) if cast.field.data_type() == &DataType::Float64 => unwrapped(&cast.expr),
        other => other,
    }
}
