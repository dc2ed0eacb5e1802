//! What an expression on a table's columns varies with, and where it can be evaluated.

use std::collections::BTreeSet;

use arrow::datatypes::{DataType, Schema};
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::logical_expr::expr::ScalarFunction;
use datafusion::logical_expr::expr_rewriter::unnormalize_col;
use datafusion::logical_expr::{BinaryExpr, Expr, ExprSchemable, Operator, Volatility};

use crate::schema::columns::Varies;
use crate::schema::value_type::ValueType;
use crate::table::{HszTable, LONG_AXIS};

/// Whether a node's value may depend on more than its children, or cannot be had at planning.
pub(crate) fn is_opaque(expr: &Expr) -> bool {
    match expr {
        Expr::ScalarFunction(ScalarFunction { func, .. }) => {
            func.signature().volatility == Volatility::Volatile || func.as_async().is_some()
        }
        Expr::Exists(_)
        | Expr::InSubquery(_)
        | Expr::SetComparison(_)
        | Expr::ScalarSubquery(_)
        | Expr::OuterReferenceColumn(..)
        | Expr::HigherOrderFunction(_) => true,
        _ => false,
    }
}

impl HszTable {
    /// Whether an expression may give an error at some value, as a division of integers does.
    pub(crate) fn may_fail(&self, expr: &Expr) -> bool {
        const TOTAL_FUNCTIONS: [&str; 18] = [
            "abs",
            "atan",
            "greatest",
            "least",
            "signum",
            "tanh",
            "trunc",
            "ceil",
            "cos",
            "date_part",
            "date_trunc",
            "exp",
            "floor",
            "ln",
            "radians",
            "round",
            "sin",
            "tan",
        ];
        let reads_text = |expr: &Expr| {
            let mut columns =
                expr.column_refs().into_iter().filter_map(|own| self.column(&own.name));
            columns.any(|own| own.value_type == ValueType::Utf8)
        };
        let is_partial = |node: &Expr| match node {
            Expr::BinaryExpr(BinaryExpr {
                op: Operator::Divide | Operator::Modulo, right, ..
            }) => {
                let divisor =
                    right.as_literal().and_then(|own| own.cast_to(&DataType::Float64).ok());
                !matches!(divisor, Some(ScalarValue::Float64(Some(divisor))) if divisor > 0.0)
            }
            Expr::Cast(cast) => !cast.field.data_type().is_floating() || reads_text(&cast.expr),
            Expr::ScalarFunction(call) => !TOTAL_FUNCTIONS.contains(&call.name()),
            _ => false,
        };
        expr.exists(|node| Ok(is_partial(node))).unwrap_or(true)
    }

    /// The type of an expression on this table's columns.
    pub(crate) fn type_of(&self, expr: &Expr) -> Option<DataType> {
        let read = expr.column_refs().into_iter().map(|own| &own.name).collect::<BTreeSet<_>>();
        let fields = read.into_iter().map(|name| Some(self.column(name)?.to_field()));
        let schema = DFSchema::try_from(Schema::new(fields.collect::<Option<Vec<_>>>()?)).ok()?;
        unnormalize_col(expr.clone()).get_type(&schema).ok()
    }

    /// Whether an expression is a function of this table's point alone.
    pub(crate) fn is_of_points(&self, expr: &Expr) -> bool {
        let is_other = |node: &Expr| {
            is_opaque(node) || node.try_as_col().is_some_and(|own| self.column(&own.name).is_none())
        };
        expr.exists(|node| Ok(is_other(node))).is_ok_and(|has_other| !has_other)
    }

    /// Whether an expression has one axis at most, and that one is short enough to evaluate it along.
    pub(crate) fn suits_lookup(&self, expr: &Expr) -> bool {
        match self.varies(expr) {
            Varies::Along(axis) => self.spec.shape[axis] <= LONG_AXIS,
            Varies::Never => self.spec.shape.iter().any(|&len| len <= LONG_AXIS),
            Varies::Anywhere => false,
        }
    }

    /// What an expression varies with. A column of another table varies anywhere.
    pub(crate) fn varies(&self, expr: &Expr) -> Varies {
        let mut varies = Varies::Never;
        let walked = expr.apply(|node| {
            varies = varies.and(match node {
                Expr::Column(column) => {
                    self.column(&column.name).map_or(Varies::Anywhere, |c| c.kind.varies())
                }
                _ if is_opaque(node) => Varies::Anywhere,
                _ => Varies::Never,
            });
            Ok(TreeNodeRecursion::Continue)
        });
        walked.map_or(Varies::Anywhere, |_| varies)
    }

    /// Whether a predicate or a group key is worth evaluating at planning. Along a long axis only
    /// comparisons and wide bins are, since they cut it into few runs.
    pub(crate) fn is_affordable(&self, expr: &Expr) -> bool {
        use Operator::{And, Divide, Eq, Gt, GtEq, Lt, LtEq, NotEq, Or};
        let len = match self.varies(expr) {
            Varies::Along(axis) if self.spec.shape[axis] > LONG_AXIS => self.spec.shape[axis],
            _ => return true,
        };
        let is_operand = |operand: &Expr| match operand {
            Expr::Cast(cast) => cast.expr.try_as_col().is_some(),
            other => other.try_as_col().is_some() || self.varies(other) == Varies::Never,
        };
        match expr {
            Expr::BinaryExpr(BinaryExpr { left, op, right }) => match (op, right.as_literal()) {
                (And | Or, _) => self.is_affordable(left) && self.is_affordable(right),
                (Eq | NotEq | Lt | LtEq | Gt | GtEq, _) => is_operand(left) && is_operand(right),
                (Divide, Some(&ScalarValue::Int64(Some(width @ 1..)))) => {
                    left.try_as_col().is_some() && len / width as u64 <= LONG_AXIS
                }
                _ => false,
            },
            Expr::InList(list) => is_operand(&list.expr),
            Expr::IsNotNull(operand) => is_operand(operand),
            _ => false,
        }
    }
}
