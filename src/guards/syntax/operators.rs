//! Checks of each binary operator, as SQL is planned.
//!
//! In DataFusion `^` is the exclusive or of bits, and like the other bitwise operators it drops
//! the fraction of an operand without a word: `2.5^2` is 0.

use datafusion::common::{DFSchema, plan_err};
use datafusion::error::Result;
use datafusion::logical_expr::planner::{ExprPlanner, PlannerResult, RawBinaryExpr};
use datafusion::logical_expr::{Expr, ExprSchemable};
use datafusion::sql::sqlparser::ast::BinaryOperator;

use super::depth::{MAX_DEPTH, too_many_operators};
use crate::guards::Scope;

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
        match op {
            BitwiseXor if is_misused() => plan_err!(
                "^ is the exclusive or of two integers, not a power: write power(x, 2) for x^2"
            ),
            BitwiseAnd | BitwiseOr | PGBitwiseXor | PGBitwiseShiftLeft | PGBitwiseShiftRight
                if is_misused() =>
            {
                plan_err!(
                    "{op} works on the bits of integers: write AND or OR between conditions, and \
                     CAST(round(x) AS BIGINT) for a field of flags"
                )
            }
            _ => Ok(PlannerResult::Original(expr)),
        }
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
