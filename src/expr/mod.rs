//! What the scan can make of DataFusion's logical expressions.
//!
//! [`quantity`] finds the fields and stencils that have kernels of their own, and [`graph`]
//! translates any other arithmetic on them. [`filters`] builds on those for the conditions that the
//! scan applies, and [`affine`] for a change of units under an aggregate.
//! Expressions of coordinates need no translation, since DataFusion evaluates them: [`axes`] only
//! tells which those are.
//!
//! May import: `functions`, `schema`, `table`.

pub(crate) mod affine;
pub(crate) mod axes;
pub(crate) mod filters;
pub(crate) mod graph;
pub(crate) mod quantity;

use datafusion::common::ScalarValue;
use datafusion::logical_expr::Expr;

use crate::functions::{Builtin, Magnitude, Stencil};

pub(crate) fn without_alias(mut expr: &Expr) -> &Expr {
    while let Expr::Alias(alias) = expr {
        expr = &alias.expr;
    }
    expr
}

/// Whether an expression is a stencil call, or a component or the magnitude of one.
pub(crate) fn is_call(expr: &Expr) -> bool {
    match (Magnitude::argument_of(expr), Builtin::called_by(expr)) {
        (Some(inner), _) | (_, Some((Builtin::GetField, [inner, Expr::Literal(..)]))) => {
            is_call(inner)
        }
        _ => Stencil::called_by(expr).is_some(),
    }
}

pub(crate) fn float_literal(expr: &Expr) -> Option<f64> {
    match expr.as_literal()? {
        ScalarValue::Float32(value) => value.map(f64::from),
        ScalarValue::Float64(value) => *value,
        _ => None,
    }
}
