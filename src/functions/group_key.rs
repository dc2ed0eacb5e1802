//! The marker that carries a group key to the scan.
//!
//! A key travels among the filters of a `TableScan`, as `hsz_group_key(x / 32)`. There DataFusion
//! serialises it, binds its parameters, and counts it when it compares two plans, none of which
//! it would do inside a table provider.

use arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::error::Result;
use datafusion::logical_expr::{
    ColumnarValue, Expr, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};

#[derive(Debug, PartialEq, Eq, Hash)]
struct GroupKey(Signature);

pub(super) fn function() -> ScalarUDF {
    GroupKey(Signature::any(1, Volatility::Immutable)).into()
}

pub(crate) fn group_key(key: Expr) -> Expr {
    function().call(vec![key])
}

pub(crate) fn group_key_of(filter: &Expr) -> Option<&Expr> {
    let Expr::ScalarFunction(call) = filter else { return None };
    call.func.inner().downcast_ref::<GroupKey>().and(call.args.first())
}

impl ScalarUDFImpl for GroupKey {
    fn name(&self) -> &str {
        "hsz_group_key"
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
