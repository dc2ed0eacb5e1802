//! `hsz_pair`, which makes the sums of powers of a single row, for an aggregate to merge.

use arrow::array::AsArray;
use arrow::datatypes::{DataType, Float64Type};
use datafusion::error::Result;
use datafusion::logical_expr::{
    ColumnarValue, Expr, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};
use hsz_core::unstable::PowerSums;

use super::aggregates::state::State;
use crate::schema::value_type::ValueType;

#[derive(Debug, PartialEq, Eq, Hash)]
struct Pair(Signature);

pub(super) fn function() -> ScalarUDF {
    Pair(Signature::exact(vec![DataType::Float64; 2], Volatility::Immutable)).into()
}

/// The state of `y` and `x`, which are doubles. It is empty where either is NULL.
pub(crate) fn pair(y_and_x: Vec<Expr>) -> Expr {
    function().call(y_and_x)
}

/// The `y` and the `x` of an expression that [`pair`] has made.
pub(crate) fn members_of_pair(expr: &Expr) -> Option<&[Expr]> {
    let Expr::ScalarFunction(call) = expr else { return None };
    call.func.inner().is::<Pair>().then_some(&call.args)
}

impl ScalarUDFImpl for Pair {
    fn name(&self) -> &str {
        "hsz_pair"
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(ValueType::PowerSums.into())
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let column = |at: usize| args.args[at].to_array(args.number_rows);
        let (y, x) = (column(0)?, column(1)?);
        let rows = x.as_primitive::<Float64Type>().iter().zip(y.as_primitive::<Float64Type>());
        let states = rows.map(|(x, y)| x.zip(y).map(|(x, y)| PowerSums::of_pair(x, y)));
        Ok(ColumnarValue::Array(PowerSums::array(states.map(Option::unwrap_or_default))))
    }
}
