//! `hsz_shortest_decimal`, which widens an `f32` as the coordinates of a file are widened.

use std::sync::Arc;

use arrow::array::{Array, AsArray, Float64Array};
use arrow::datatypes::{DataType, Float64Type};
use datafusion::error::Result;
use datafusion::logical_expr::{
    ColumnarValue, Expr, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility, cast,
};
use hsz_core::Values;

#[derive(Debug, PartialEq, Eq, Hash)]
struct ShortestDecimal(Signature);

pub(super) fn function() -> ScalarUDF {
    ShortestDecimal(Signature::exact(vec![DataType::Float64], Volatility::Immutable)).into()
}

/// A float that is exactly some `f32` becomes the shortest decimal of that `f32`, so 40.099998...
/// becomes 40.1. Any other stays as it is.
pub(crate) fn shortest_decimal(value: Expr) -> Expr {
    function().call(vec![cast(value, DataType::Float64)])
}

pub(crate) fn is_shortest_decimal(expr: &Expr) -> bool {
    matches!(expr, Expr::ScalarFunction(call) if call.func.inner().is::<ShortestDecimal>())
}

impl ScalarUDFImpl for ShortestDecimal {
    fn name(&self) -> &str {
        "hsz_shortest_decimal"
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Float64)
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let given = args.args[0].to_array(args.number_rows)?;
        let given = given.as_primitive::<Float64Type>();
        let is_single = |value: &f64| f64::from(*value as f32) == *value;
        let mut values = given.values().to_vec();
        let singles = values.iter().copied().filter(is_single).map(|value| value as f32);
        let decimals = Values::F32(singles.collect()).to_decimal_f64().unwrap_or_default();
        for (value, decimal) in values.iter_mut().filter(|value| is_single(value)).zip(decimals) {
            *value = decimal;
        }
        Ok(ColumnarValue::Array(Arc::new(Float64Array::new(values.into(), given.nulls().cloned()))))
    }
}
