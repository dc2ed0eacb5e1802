//! Floats that DataFusion treats in one way here and in another there.
//!
//! - By groups, `max` starts from the least finite value, which is then the result for a group of
//!   only −∞. Whether a NaN wins depends on the order of the rows. `min` is its mirror image.
//! - `=` takes −0 and 0 as equal, but a long `IN` list compares their bits.
//! - A correlation or a regression divides by a spread. That of a constant comes out as rounding
//!   noise once partial results are merged, and the quotient as a number where it should be NULL.
//!   By groups, `corr` also sums plain squares, which lose all their digits under a large mean.

use arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::expr::{AggregateFunction, InList};
use datafusion::logical_expr::{Expr, LogicalPlan, cast, lit};

use super::Rewritten;
use super::expressions::{self, Inputs};
use crate::functions::{Finish, PowerStatistic, Statistic, pair};

pub(super) fn mend(node: LogicalPlan) -> Rewritten {
    expressions::replace(node, |expr, inputs| match expr {
        Expr::AggregateFunction(call) => {
            own_extreme(call, inputs).or_else(|| merged_pairs(call, inputs))
        }
        Expr::InList(test) => with_both_zeros(test),
        _ => None,
    })
}

/// `hsz_min` or `hsz_max` in place of a grouped `min` or `max` of floats.
fn own_extreme(call: &AggregateFunction, inputs: &Inputs) -> Option<Expr> {
    let is_grouped = matches!(inputs.node, LogicalPlan::Aggregate(a) if !a.group_expr.is_empty());
    let statistic = Statistic::of(&call.func).filter(|s| is_grouped && s.needs().extremes)?;
    let own = statistic.function().filter(|own| *own != *call.func)?;
    inputs.data_type(call.params.args.first()?)?.is_floating().then(|| {
        Expr::AggregateFunction(AggregateFunction { func: own.into(), params: call.params.clone() })
    })
}

/// A merge of our own sums in place of a statistic that divides by a spread.
fn merged_pairs(call: &AggregateFunction, inputs: &Inputs) -> Option<Expr> {
    use PowerStatistic::{Correlation, Determination, Intercept, Slope};
    let statistic = PowerStatistic::of(&call.func).filter(|_| !call.params.distinct)?;
    matches!(statistic, Correlation | Determination | Intercept | Slope).then_some(())?;
    let as_double = |arg: &Expr| match inputs.data_type(arg)? {
        DataType::Float64 => Some(arg.clone()),
        other => {
            (other.is_numeric() || other.is_null()).then(|| cast(arg.clone(), DataType::Float64))
        }
    };
    let [y, x] = &call.params.args[..] else { return None };
    let mut merge = Finish::Powers(statistic).call(pair(vec![as_double(y)?, as_double(x)?]));
    if let Expr::AggregateFunction(merge) = &mut merge {
        merge.params.filter.clone_from(&call.params.filter);
    }
    Some(merge)
}

/// A list that holds one zero, with the other too.
fn with_both_zeros(test: &InList) -> Option<Expr> {
    let opposite_zero = |item: &Expr| match *item.as_literal()? {
        ScalarValue::Float32(Some(zero @ 0.0)) => Some(lit(-zero)),
        ScalarValue::Float64(Some(zero @ 0.0)) => Some(lit(-zero)),
        _ => None,
    };
    // Literals are equal only if their bits are.
    let missing = test.list.iter().find_map(opposite_zero).filter(|z| !test.list.contains(z))?;
    let mut test = test.clone();
    test.list.push(missing);
    Some(Expr::InList(test))
}
