//! Comparisons of an axis with constants, answered by bisection instead of at every index.

use std::cmp::Ordering;
use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::{self, BinaryExpr, CastExpr, InListExpr, Literal};

use super::ranges::{Ranges, union};
use crate::schema::columns::{Column, ColumnKind};
use crate::schema::coordinates::{AxisValues, Number};
use crate::storage::footer::Footer;

/// Bounds with constant limits, joined by AND and OR.
#[derive(Debug)]
pub(crate) enum Bounds {
    One(Bound, Number),
    All(Vec<Bounds>),
    Any(Vec<Bounds>),
}

impl Bounds {
    pub(crate) fn of(expr: &Arc<dyn PhysicalExpr>, columns: &[Column]) -> Option<Self> {
        let one = |bound, limit: &Arc<dyn PhysicalExpr>| {
            Some(Self::One(bound, Number::of(limit.downcast_ref::<Literal>()?.value())?))
        };
        if let Some(list) = expr.downcast_ref::<InListExpr>().filter(|list| !list.negated()) {
            let equal = |item| one(Bound::new(list.expr(), Operator::Eq, columns)?, item);
            return list.list().iter().map(equal).collect::<Option<_>>().map(Self::Any);
        }
        let binary = expr.downcast_ref::<BinaryExpr>()?;
        let both =
            || Some(vec![Self::of(binary.left(), columns)?, Self::of(binary.right(), columns)?]);
        match binary.op() {
            Operator::And => both().map(Self::All),
            Operator::Or => both().map(Self::Any),
            _ => Bound::of(expr, columns).and_then(|(bound, limit)| one(bound, limit)),
        }
    }

    /// The parts of some ranges of the axis that pass. `None` where bisection does not apply.
    pub(crate) fn within(&self, footer: &Footer, mut ranges: Ranges) -> Option<Ranges> {
        match self {
            Self::One(bound, limit) => bound.narrow(footer, *limit, &mut ranges).then_some(ranges),
            Self::All(all) => {
                all.iter().try_fold(ranges, |ranges, each| each.within(footer, ranges))
            }
            Self::Any(any) => {
                let each = any.iter().map(|each| each.within(footer, ranges.clone()));
                Some(union(each.collect::<Option<Vec<_>>>()?.concat()))
            }
        }
    }
}

/// A comparison of an axis with a limit, which bisection answers where the axis is in order.
#[derive(Debug)]
pub(crate) struct Bound {
    pub axis: usize,
    by_index: bool,
    op: Operator,
}

impl Bound {
    /// Splits a comparison into a bound and the expression for its limit.
    pub(crate) fn of<'a>(
        expr: &'a Arc<dyn PhysicalExpr>,
        columns: &[Column],
    ) -> Option<(Self, &'a Arc<dyn PhysicalExpr>)> {
        use Operator::{Eq, Gt, GtEq, Lt, LtEq};
        let comparison = expr.downcast_ref::<BinaryExpr>()?;
        let op = Some(*comparison.op()).filter(|op| matches!(op, Eq | Gt | GtEq | Lt | LtEq))?;
        match Self::new(comparison.left(), op, columns) {
            Some(bound) => Some((bound, comparison.right())),
            None => Some((Self::new(comparison.right(), op.swap()?, columns)?, comparison.left())),
        }
    }

    fn new(operand: &Arc<dyn PhysicalExpr>, op: Operator, columns: &[Column]) -> Option<Self> {
        let cast = operand.downcast_ref::<CastExpr>();
        let cast = cast.filter(|cast| cast.cast_type() == &DataType::Float64);
        let name =
            cast.map_or(operand, CastExpr::expr).downcast_ref::<expressions::Column>()?.name();
        match columns.iter().find(|column| column.name == name)?.kind {
            ColumnKind::Axis(axis) => Some(Self { axis, by_index: false, op }),
            ColumnKind::Index(axis) => Some(Self { axis, by_index: true, op }),
            _ => None,
        }
    }

    fn values<'a>(&self, footer: &'a Footer) -> &'a AxisValues {
        if self.by_index { &AxisValues::Index } else { &footer.axes[self.axis] }
    }

    fn is_too_low(&self, value: Number, limit: Number) -> bool {
        match self.op {
            Operator::Gt => compare(value, limit) != Some(Ordering::Greater),
            Operator::GtEq | Operator::Eq => compare(value, limit) == Some(Ordering::Less),
            _ => false,
        }
    }

    fn is_too_high(&self, value: Number, limit: Number) -> bool {
        match self.op {
            Operator::Lt => compare(value, limit) != Some(Ordering::Less),
            Operator::LtEq | Operator::Eq => compare(value, limit) == Some(Ordering::Greater),
            _ => false,
        }
    }

    /// The least and the greatest value of the axis, where it is in order.
    pub(crate) fn extremes(&self, footer: &Footer) -> Option<[Number; 2]> {
        self.values(footer).extremes(footer.shape[self.axis])
    }

    /// False if no value between these extremes passes.
    pub(crate) fn may_hold(&self, [least, greatest]: [Number; 2], limit: Number) -> bool {
        !self.is_too_low(greatest, limit) && !self.is_too_high(least, limit)
    }

    /// Narrows the ranges of the axis, or returns false where bisection does not apply.
    pub(crate) fn narrow(&self, footer: &Footer, limit: Number, ranges: &mut Ranges) -> bool {
        let too_low = |value| self.is_too_low(value, limit);
        let too_high = |value| self.is_too_high(value, limit);
        let Some(found) = self.values(footer).search(footer.shape[self.axis], too_low, too_high)
        else {
            return false;
        };
        ranges.retain_mut(|range| {
            *range = range.start.max(found.start)..range.end.min(found.end);
            !range.is_empty()
        });
        true
    }
}

/// An integer axis is compared with a float as a float, as in SQL.
fn compare(value: Number, limit: Number) -> Option<Ordering> {
    match (value, limit) {
        (Number::Int(value), Number::Float(_)) => Number::Float(value as f64).partial_cmp(&limit),
        _ => value.partial_cmp(&limit),
    }
}
