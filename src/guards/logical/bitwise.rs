//! Bitwise operators on numbers with a fraction.
//!
//! In DataFusion `^` is the exclusive or of bits, and like the other bitwise operators it drops
//! the fraction of an operand without a word: `2.5^2` is 0.

use datafusion::common::plan_err;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::error::Result;
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{BinaryExpr, Expr, LogicalPlan, Operator};
use datafusion::optimizer::simplify_expressions::ExprSimplifier;

use super::Rewritten;
use super::expressions::Inputs;

pub(super) fn refuse_fractions(node: LogicalPlan) -> Rewritten {
    let inputs = Inputs::of(&node);
    node.apply_expressions(|expr| {
        expr.apply(|part| check(part, &inputs).map(|()| TreeNodeRecursion::Continue))
    })?;
    Ok(Transformed::no(node))
}

fn as_bitwise(expr: &Expr) -> Option<&BinaryExpr> {
    use Operator::{BitwiseAnd, BitwiseOr, BitwiseShiftLeft, BitwiseShiftRight, BitwiseXor};
    let Expr::BinaryExpr(binary) = expr else { return None };
    matches!(binary.op, BitwiseAnd | BitwiseOr | BitwiseXor | BitwiseShiftLeft | BitwiseShiftRight)
        .then_some(binary)
}

fn check(expr: &Expr, inputs: &Inputs) -> Result<()> {
    let Some(BinaryExpr { left, op, right }) = as_bitwise(expr) else { return Ok(()) };
    // Before its casts are in, a `CASE` claims the type of its first result.
    let has_fraction = |operand: &Expr| {
        let simplifier = ExprSimplifier::new(SimplifyContext::default());
        let coerced = || simplifier.coerce(operand.clone(), inputs.schema()).ok();
        as_bitwise(operand).is_none()
            && (coerced().and_then(|own| inputs.data_type(&own)))
                .is_some_and(|own| own.is_floating() || own.is_decimal())
    };
    if has_fraction(left) || has_fraction(right) { refusal(*op) } else { Ok(()) }
}

/// The error for a bitwise operator that is given a fraction.
pub(crate) fn refusal<T>(op: Operator) -> Result<T> {
    match op {
        Operator::BitwiseXor => plan_err!(
            "^ is the exclusive or of two integers, not a power: write power(x, 2) for x^2"
        ),
        _ => plan_err!(
            "{op} works on the bits of integers: write AND or OR between conditions, and \
             CAST(round(x) AS BIGINT) for a field of flags"
        ),
    }
}
