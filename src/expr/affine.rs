//! Statistics of a quantity in other units, such as `avg(t - 273.15)`, from those of the quantity.

use arrow::datatypes::DataType;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator, binary_expr, cast, lit};
use hsz_core::Quantity;

use super::filters::float_literal;
use crate::functions::Statistic;
use crate::table::HszTable;

/// A chain of sums and products with constants, all in `Float64`. The empty chain changes nothing.
#[derive(Default)]
pub(crate) struct Affine(Vec<(Operator, f64)>);

impl Affine {
    /// Splits an expression into a quantity and what is done to it.
    pub(crate) fn of(expr: &Expr, table: &HszTable) -> Option<(Quantity, Self)> {
        use Operator::{Divide, Minus, Multiply, Plus};
        if let Some(quantity) = table.quantity(expr) {
            return Some((quantity, Self::default()));
        }
        let Expr::BinaryExpr(BinaryExpr { left, op, right }) = expr else { return None };
        let constant = |expr: &Expr| {
            let is_wide = expr.as_literal()?.data_type() == DataType::Float64;
            float_literal(expr).filter(|value| is_wide && value.is_normal())
        };
        let (operand, steps) = match (*op, constant(left), constant(right)) {
            (Plus | Minus | Multiply | Divide, _, Some(value)) => (left, vec![(*op, value)]),
            (Plus | Multiply, Some(value), _) => (right, vec![(*op, value)]),
            (Minus, Some(value), _) => (right, vec![(Multiply, -1.0), (Plus, value)]),
            _ => return None,
        };
        let (quantity, mut affine) = Self::of(operand, table)?;
        affine.0.extend(steps);
        Some((quantity, affine))
    }

    fn scale(&self) -> f64 {
        self.0.iter().fold(1.0, |scale, &(op, value)| match op {
            Operator::Multiply => scale * value,
            Operator::Divide => scale / value,
            _ => scale,
        })
    }

    /// A statistic of the changed values, given a way to get those of the quantity. Extremes go
    /// through the very same arithmetic as rows do, so they equal some row's value.
    pub(crate) fn statistic(
        &self,
        wanted: Statistic,
        mut of: impl FnMut(Statistic) -> Expr,
    ) -> Expr {
        let apply =
            |start| self.0.iter().fold(start, |x, &(op, value)| binary_expr(x, op, lit(value)));
        let scale = self.scale();
        match wanted {
            _ if self.0.is_empty() => of(wanted),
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
