//! The filters that the scan applies itself.

use datafusion::logical_expr::{BinaryExpr, Expr, Operator};
use hsz_core::{Condition, Quantity, Test};

use super::float_literal;
use super::graph::{Delegate, Translation, Use};
use crate::functions::{NamedExpr, group_key_of};
use crate::schema::columns::Varies;
use crate::table::HszTable;

/// A filter that the scan applies exactly.
pub(crate) enum ScanFilter<'a> {
    /// A predicate on the file, or on one axis.
    Coordinates(&'a Expr),
    /// A condition on fields and stencils.
    Values(Condition),
    /// No filter, but an expression on one axis whose values the groups must keep apart.
    GroupKey(&'a Expr),
    /// No filter, but an expression that the scan's quantities know by a name.
    Named(NamedExpr),
}

impl HszTable {
    pub(crate) fn classify<'a>(&self, filter: &'a Expr) -> Option<ScanFilter<'a>> {
        if let Some(key) = group_key_of(filter) {
            return Some(ScanFilter::GroupKey(key));
        }
        if let Some(named) = NamedExpr::of_filter(filter) {
            return Some(ScanFilter::Named(named));
        }
        if self.varies(filter) != Varies::Anywhere {
            return Some(ScanFilter::Coordinates(filter));
        }
        let condition = self.range(filter).or_else(|| self.condition(filter, &mut |_| None));
        condition.map(ScanFilter::Values)
    }

    /// The condition that a predicate is, if the scan has all its parts.
    pub(crate) fn condition(&self, filter: &Expr, delegate: Delegate) -> Option<Condition> {
        let predicate =
            self.translate(filter, Use::Exactly, delegate).filter(Translation::is_truth)?;
        Some(Condition { quantity: Quantity::Computed(predicate.finish()), test: Test::IS_TRUE })
    }

    /// The condition that a comparison of a quantity with a constant is, or a test for NULL. A field
    /// is tried against it in its integers.
    pub(crate) fn range(&self, filter: &Expr) -> Option<Condition> {
        let within = |low, high| Test::Within { low, high };
        let (operand, test) = match filter {
            Expr::IsNull(operand) => (operand, Test::IsNull),
            Expr::IsNotNull(operand) => (operand, within(f64::NEG_INFINITY, f64::INFINITY)),
            Expr::BinaryExpr(BinaryExpr { left, op, right }) => {
                let (operand, op, limit) = match float_literal(right) {
                    Some(limit) => (left, *op, limit),
                    None => (right, op.swap()?, float_literal(left)?),
                };
                // Both sides widen to f64 exactly, so a comparison there is the same as in SQL.
                let test = match op {
                    _ if !limit.is_finite() => return None,
                    Operator::Eq => within(limit, limit),
                    Operator::Gt => within(limit.next_up(), f64::INFINITY),
                    Operator::GtEq => within(limit, f64::INFINITY),
                    Operator::Lt => within(f64::NEG_INFINITY, limit.next_down()),
                    Operator::LtEq => within(f64::NEG_INFINITY, limit),
                    _ => return None,
                };
                (operand, test)
            }
            _ => return None,
        };
        Some(Condition { quantity: self.quantity(operand)?, test })
    }
}
