//! The markers that carry to the scan an expression which its quantities know by a name.
//!
//! They travel among the filters of a `TableScan`, for the same reasons as a group key does, as
//! `hsz_lookup('name', expression)` and `hsz_define('name', expression)`.

use arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::error::Result;
use datafusion::logical_expr::expr_rewriter::unnormalize_col;
use datafusion::logical_expr::{
    ColumnarValue, Expr, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility, lit,
};
use hsz_core::Quantity;

/// A name has at most about this many characters. One name can hold others, each several times.
const LONGEST_NAME: usize = 200;

/// How the scan gets the values of a named expression.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Binding {
    /// It has one axis at most, and is evaluated once for each selected index.
    Lookup,
    /// It is any expression of the table's columns. The physical plan translates it, by when its
    /// types are settled and its parameters are bound.
    Definition,
}

impl Binding {
    pub(super) const ALL: [Self; 2] = [Self::Lookup, Self::Definition];

    /// It is volatile so that the optimizer does not fold it away, should its argument be constant.
    pub(super) fn function(self) -> ScalarUDF {
        Marker { binding: self, signature: Signature::any(2, Volatility::Volatile) }.into()
    }
}

/// An expression on the columns of a scan, under the name that the scan knows it by.
#[derive(Clone, Debug)]
pub(crate) struct NamedExpr {
    pub binding: Binding,
    pub name: String,
    pub expr: Expr,
}

impl NamedExpr {
    /// The quantity that stands for an expression, which is added to a list unless it is there.
    pub(crate) fn add_to(list: &mut Vec<Self>, binding: Binding, expr: &Expr) -> Quantity {
        if let Some(known) = list.iter().find(|own| own.binding == binding && own.expr == *expr) {
            return known.quantity();
        }
        let text = short_text(expr);
        let names = (1..).map(|at| if at == 1 { text.clone() } else { format!("{text} #{at}") });
        let mut unused = names.filter(|name| list.iter().all(|own| own.name != *name));
        let new = Self { binding, name: unused.next().unwrap_or_default(), expr: expr.clone() };
        let quantity = new.quantity();
        list.push(new);
        quantity
    }

    fn quantity(&self) -> Quantity {
        match self.binding {
            Binding::Lookup => Quantity::Lookup(self.name.clone()),
            Binding::Definition => Quantity::Defined(self.name.clone()),
        }
    }

    pub(crate) fn into_filter(self) -> Expr {
        self.binding.function().call(vec![lit(self.name), self.expr])
    }

    pub(crate) fn of_filter(filter: &Expr) -> Option<Self> {
        let Expr::ScalarFunction(call) = filter else { return None };
        let (&Marker { binding, .. }, [name, expr]) =
            (call.func.inner().downcast_ref()?, &call.args[..])
        else {
            return None;
        };
        let name = name.as_literal()?.try_as_str()??.to_owned();
        Some(Self { binding, name, expr: expr.clone() })
    }
}

/// An expression as plans and errors show it, cut short if it is long.
pub(crate) fn short_text(expr: &Expr) -> String {
    let text = unnormalize_col(expr.clone()).human_display().to_string().replace("__hsz_", "");
    match text.char_indices().nth(LONGEST_NAME) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text,
    }
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Marker {
    binding: Binding,
    signature: Signature,
}

impl ScalarUDFImpl for Marker {
    fn name(&self) -> &str {
        match self.binding {
            Binding::Lookup => "hsz_lookup",
            Binding::Definition => "hsz_define",
        }
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Boolean)
    }

    /// As a filter it keeps every row.
    fn invoke_with_args(&self, _: ScalarFunctionArgs) -> Result<ColumnarValue> {
        Ok(ColumnarValue::Scalar(ScalarValue::from(true)))
    }
}
