//! The marker that carries to the scan an expression of one axis, whose values it is to look up.
//!
//! It travels among the filters of a `TableScan`, for the same reasons as a group key does, as
//! `hsz_lookup('name', expression)`. A [`Quantity::Lookup`](hsz_core::Quantity::Lookup) has that name.

use arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::error::Result;
use datafusion::logical_expr::{
    ColumnarValue, Expr, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility, lit,
};

/// An expression of one axis at most, under the name that the scan knows it by.
#[derive(Clone, Debug)]
pub(crate) struct NamedLookup {
    pub name: String,
    pub expr: Expr,
}

impl NamedLookup {
    pub(crate) fn into_filter(self) -> Expr {
        function().call(vec![lit(self.name), self.expr])
    }

    pub(crate) fn of_filter(filter: &Expr) -> Option<Self> {
        let Expr::ScalarFunction(call) = filter else { return None };
        let ([name, expr], Some(Marker(_))) = (&call.args[..], call.func.inner().downcast_ref())
        else {
            return None;
        };
        Some(Self { name: name.as_literal()?.try_as_str()??.to_owned(), expr: expr.clone() })
    }
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Marker(Signature);

/// It is volatile so that the optimizer does not fold it away, should its argument be constant.
pub(super) fn function() -> ScalarUDF {
    Marker(Signature::any(2, Volatility::Volatile)).into()
}

impl ScalarUDFImpl for Marker {
    fn name(&self) -> &str {
        "hsz_lookup"
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Boolean)
    }

    /// As a filter it keeps every row.
    fn invoke_with_args(&self, _: ScalarFunctionArgs) -> Result<ColumnarValue> {
        Ok(ColumnarValue::Scalar(ScalarValue::from(true)))
    }
}
