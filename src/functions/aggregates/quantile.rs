//! Recognising DataFusion's medians and percentiles.

use datafusion::common::ScalarValue;
use datafusion::functions_aggregate::approx_median::approx_median_udaf;
use datafusion::functions_aggregate::approx_percentile_cont::approx_percentile_cont_udaf;
use datafusion::functions_aggregate::median::median_udaf;
use datafusion::functions_aggregate::percentile_cont::percentile_cont_udaf;
use datafusion::logical_expr::expr::AggregateFunction;

/// A call of a quantile.
pub(crate) struct QuantileCall {
    /// The fraction of the values of its first argument that lie below its result.
    pub fraction: f64,
    /// Whether it is one of the `approx_` forms, which promise to take little memory.
    pub is_approximate: bool,
}

impl QuantileCall {
    pub(crate) fn of(AggregateFunction { func, params }: &AggregateFunction) -> Option<Self> {
        let is_approximate = [approx_median_udaf(), approx_percentile_cont_udaf()].contains(func);
        if [median_udaf(), approx_median_udaf()].contains(func) {
            return Some(Self { fraction: 0.5, is_approximate });
        }
        (is_approximate || *func == percentile_cont_udaf()).then_some(())?;
        // A fraction that is out of range is left for DataFusion to refuse.
        let &ScalarValue::Float64(Some(fraction @ 0.0..=1.0)) = params.args.get(1)?.as_literal()?
        else {
            return None;
        };
        let is_descending = params.order_by.first().is_some_and(|sort| !sort.asc);
        Some(Self {
            fraction: if is_descending { 1.0 - fraction } else { fraction },
            is_approximate,
        })
    }
}
