//! Recognising DataFusion's medians and percentiles.

use datafusion::common::ScalarValue;
use datafusion::functions_aggregate::approx_median::approx_median_udaf;
use datafusion::functions_aggregate::approx_percentile_cont::approx_percentile_cont_udaf;
use datafusion::functions_aggregate::median::median_udaf;
use datafusion::functions_aggregate::percentile_cont::percentile_cont_udaf;
use datafusion::logical_expr::expr::AggregateFunction;

/// The fraction of the values of its first argument that lie below a call's result, if the call
/// is a quantile. An exact one is as good an answer to the `approx_` forms as any.
pub(crate) fn fraction_of(AggregateFunction { func, params }: &AggregateFunction) -> Option<f64> {
    if [median_udaf(), approx_median_udaf()].contains(func) {
        return Some(0.5);
    }
    [percentile_cont_udaf(), approx_percentile_cont_udaf()].contains(func).then_some(())?;
    // A fraction that is out of range is left for DataFusion to refuse.
    let &ScalarValue::Float64(Some(fraction @ 0.0..=1.0)) = params.args.get(1)?.as_literal()?
    else {
        return None;
    };
    let is_descending = params.order_by.first().is_some_and(|sort| !sort.asc);
    Some(if is_descending { 1.0 - fraction } else { fraction })
}
