//! Checks of each binary operator, as SQL is planned.
//!
//! A bitwise operator on a fraction is refused here already, since DataFusion would fail on some
//! of those in words of its own. `logical/bitwise.rs` explains the fault, and sees every case.

use datafusion::common::DFSchema;
use datafusion::error::Result;
use datafusion::logical_expr::planner::{ExprPlanner, PlannerResult, RawBinaryExpr};
use datafusion::logical_expr::{Expr, ExprSchemable, Operator};
use datafusion::sql::sqlparser::ast::BinaryOperator;

use super::depth::{MAX_DEPTH, too_many_operators};
use crate::guards::Scope;
use crate::guards::logical::bitwise::refusal;

/// Refuses bitwise operators on numbers with a fraction, and chains that are too long.
#[derive(Debug)]
pub(crate) struct CheckOperators(pub(crate) Scope);

impl ExprPlanner for CheckOperators {
    fn plan_binary_op(
        &self,
        expr: RawBinaryExpr,
        schema: &DFSchema,
    ) -> Result<PlannerResult<RawBinaryExpr>> {
        use BinaryOperator::{
            BitwiseAnd, BitwiseOr, BitwiseXor, PGBitwiseShiftLeft, PGBitwiseShiftRight,
            PGBitwiseXor,
        };
        let RawBinaryExpr { op, left, right } = &expr;
        if chain_length(left) >= MAX_DEPTH && self.0.covers_columns(schema) {
            return Err(too_many_operators());
        }
        let has_fraction = |operand: &Expr| {
            operand.get_type(schema).is_ok_and(|given| given.is_floating() || given.is_decimal())
        };
        let is_misused =
            || (has_fraction(left) || has_fraction(right)) && self.0.covers_columns(schema);
        let bitwise = match op {
            BitwiseXor | PGBitwiseXor => Some(Operator::BitwiseXor),
            BitwiseAnd => Some(Operator::BitwiseAnd),
            BitwiseOr => Some(Operator::BitwiseOr),
            PGBitwiseShiftLeft => Some(Operator::BitwiseShiftLeft),
            PGBitwiseShiftRight => Some(Operator::BitwiseShiftRight),
            _ => None,
        };
        let misused = bitwise.filter(|_| is_misused());
        misused.map_or(Ok(PlannerResult::Original(expr)), refusal)
    }
}

/// The number of operators down the left side of an expression, where a chain grows.
fn chain_length(expr: &Expr) -> usize {
    let left_sides = std::iter::successors(Some(expr), |expr| match expr {
        Expr::BinaryExpr(binary) => Some(&binary.left),
        _ => None,
    });
    left_sides.count() - 1
}
