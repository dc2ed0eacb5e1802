//! `hsz_magnitude`.

use std::sync::Arc;

use arrow::array::{Array, AsArray, Float64Array};
use arrow::buffer::NullBuffer;
use arrow::compute::cast;
use arrow::datatypes::{DataType, Float64Type};
use datafusion::common::plan_err;
use datafusion::error::Result;
use datafusion::logical_expr::{
    ColumnarValue, Expr, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};

/// The length of a struct of numbers. That of a stencil call moves into the scan instead.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct Magnitude(Signature);

impl Magnitude {
    pub(crate) const NAME: &str = "hsz_magnitude";

    /// The argument of an expression that calls this function.
    pub(crate) fn argument_of(expr: &Expr) -> Option<&Expr> {
        let Expr::ScalarFunction(call) = expr else { return None };
        let [argument] = call.args.as_slice() else { return None };
        call.func.inner().is::<Self>().then_some(argument)
    }

    pub(super) fn function() -> ScalarUDF {
        Self(Signature::variadic_any(Volatility::Immutable)).into()
    }
}

impl ScalarUDFImpl for Magnitude {
    fn name(&self) -> &str {
        Self::NAME
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, arg_types: &[DataType]) -> Result<DataType> {
        match arg_types {
            [DataType::Struct(fields)] if fields.iter().all(|f| f.data_type().is_numeric()) => {}
            [scalar] if scalar.is_numeric() => {}
            _ => {
                return plan_err!(
                    "hsz_magnitude takes one vector: hsz_magnitude(hsz_gradient(f)), \
                     hsz_magnitude(hsz_curl(u, v, w)) or hsz_magnitude(struct(u, v))"
                );
            }
        }
        Ok(DataType::Float64)
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let vector = args.args[0].to_array(args.number_rows)?;
        let mut nulls = vector.logical_nulls();
        let lengths = match vector.as_struct_opt() {
            None => {
                cast(&vector, &DataType::Float64)?.as_primitive::<Float64Type>().unary(f64::abs)
            }
            Some(components) => {
                let mut squares = vec![0.0; vector.len()];
                for component in components.columns() {
                    let component = cast(component, &DataType::Float64)?;
                    nulls = NullBuffer::union(nulls.as_ref(), component.nulls());
                    let values = component.as_primitive::<Float64Type>().values();
                    squares.iter_mut().zip(values).for_each(|(sum, value)| *sum += value * value);
                }
                Float64Array::new(squares.into_iter().map(f64::sqrt).collect(), nulls)
            }
        };
        Ok(ColumnarValue::Array(Arc::new(lengths)))
    }
}
