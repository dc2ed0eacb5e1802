//! What the scan can make of DataFusion's logical expressions.

pub(crate) mod affine;
pub(crate) mod filters;

use datafusion::common::tree_node::{TransformedResult, TreeNode};
use datafusion::logical_expr::{Expr, ExprSchemable};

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
