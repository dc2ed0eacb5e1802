//! Statistics of a quantity in other units, such as `avg(t - 273.15)`, from those of the quantity.

use arrow::datatypes::DataType;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator, binary_expr, cast, lit};
use hsz_core::Quantity;

use super::float_literal;
use crate::functions::Statistic;
use crate::table::HszTable;

/// One step of a change of units: the value so far, then an operator, then a constant.
#[derive(Clone, Copy)]
struct Step {
    op: Operator,
    value: f64,
}

/// A quantity under a chain of sums and products with constants, all in `Float64`.
pub(crate) struct Affine {
    pub quantity: Quantity,
    steps: Vec<Step>,
}

impl From<Quantity> for Affine {
    fn from(quantity: Quantity) -> Self {
        Self { quantity, steps: Vec::new() }
    }
}

impl Affine {
    /// Splits an expression into a quantity and what is done to it.
    pub(crate) fn of(expr: &Expr, table: &HszTable) -> Option<Self> {
        use Operator::{Divide, Minus, Multiply, Plus};
        if let Some(quantity) = table.quantity(expr) {
            return Some(quantity.into());
        }
        let Expr::BinaryExpr(BinaryExpr { left, op, right }) = expr else { return None };
        let constant = |expr: &Expr| {
            let is_wide = expr.as_literal()?.data_type() == DataType::Float64;
            float_literal(expr).filter(|value| is_wide && value.is_normal())
        };
        let step = |op, value| Step { op, value };
        let (operand, steps) = match (*op, constant(left), constant(right)) {
            (Plus | Minus | Multiply | Divide, _, Some(value)) => (left, vec![step(*op, value)]),
            (Plus | Multiply, Some(value), _) => (right, vec![step(*op, value)]),
            (Minus, Some(value), _) => (right, vec![step(Multiply, -1.0), step(Plus, value)]),
            _ => return None,
        };
        let mut affine = Self::of(operand, table)?;
        affine.steps.extend(steps);
        Some(affine)
    }

    fn scale(&self) -> f64 {
        self.steps.iter().fold(1.0, |scale, &Step { op, value }| match op {
            Operator::Multiply => scale * value,
            Operator::Divide => scale / value,
            _ => scale,
        })
    }

    /// Whether greater values of the quantity give lesser ones.
    pub(crate) fn is_falling(&self) -> bool {
        self.scale() < 0.0
    }

    /// What one value of the quantity becomes.
    pub(crate) fn apply(&self, value: Expr) -> Expr {
        self.steps.iter().fold(value, |x, &Step { op, value }| binary_expr(x, op, lit(value)))
    }

    /// A statistic of the changed values, given a way to get those of the quantity. Extremes go
    /// through the very same arithmetic as rows do, so they equal some row's value.
    pub(crate) fn statistic(
        &self,
        wanted: Statistic,
        mut of: impl FnMut(Statistic) -> Expr,
    ) -> Expr {
        let apply = |value| self.apply(value);
        let scale = self.scale();
        match wanted {
            _ if self.steps.is_empty() => of(wanted),
            Statistic::Count => of(wanted),
            Statistic::Min if scale < 0.0 => apply(of(Statistic::Max)),
            Statistic::Max if scale < 0.0 => apply(of(Statistic::Min)),
            Statistic::Mean | Statistic::Min | Statistic::Max => apply(of(wanted)),
            Statistic::Sum => {
                let count = cast(of(Statistic::Count), DataType::Float64);
                apply(of(Statistic::Mean)) * count
            }
            Statistic::Stddev | Statistic::PopulationStddev => of(wanted) * lit(scale.abs()),
            Statistic::Variance | Statistic::PopulationVariance => of(wanted) * lit(scale * scale),
        }
    }
}
