//! The functions of DataFusion whose meaning the plan rules rely on.

use std::any::Any;
use std::sync::Arc;

use datafusion::functions::{core, datetime, math};
use datafusion::logical_expr::{Expr, ScalarUDF};
use hsz_core::unstable::Function;

/// One of DataFusion's own functions. A host may register another under the same name, so they
/// are known by their implementations.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Builtin {
    Abs,
    Power,
    Sqrt,
    Atan2,
    Greatest,
    Least,
    /// Any other function of one number that the scan has.
    Math(Function),
    GetField,
    Struct,
    NamedStruct,
    DateBin,
    DatePart,
    DateTrunc,
}

impl Builtin {
    fn named(name: &str) -> Option<(Self, Arc<ScalarUDF>)> {
        Some(match name {
            "abs" => (Self::Abs, math::abs()),
            "power" => (Self::Power, math::power()),
            "sqrt" => (Self::Sqrt, math::sqrt()),
            "atan2" => (Self::Atan2, math::atan2()),
            "greatest" => (Self::Greatest, core::greatest()),
            "least" => (Self::Least, core::least()),
            "floor" => (Self::Math(Function::Floor), math::floor()),
            "ceil" => (Self::Math(Function::Ceil), math::ceil()),
            "degrees" => (Self::Math(Function::ToDegrees), math::degrees()),
            "radians" => (Self::Math(Function::ToRadians), math::radians()),
            "exp" => (Self::Math(Function::Exp), math::exp()),
            "ln" => (Self::Math(Function::Ln), math::ln()),
            "log10" => (Self::Math(Function::Log10), math::log10()),
            "cbrt" => (Self::Math(Function::Cbrt), math::cbrt()),
            "sin" => (Self::Math(Function::Sin), math::sin()),
            "cos" => (Self::Math(Function::Cos), math::cos()),
            "tan" => (Self::Math(Function::Tan), math::tan()),
            "atan" => (Self::Math(Function::Atan), math::atan()),
            "tanh" => (Self::Math(Function::Tanh), math::tanh()),
            "get_field" => (Self::GetField, core::get_field()),
            "struct" => (Self::Struct, core::r#struct()),
            "named_struct" => (Self::NamedStruct, core::named_struct()),
            "date_bin" => (Self::DateBin, datetime::date_bin()),
            "date_part" => (Self::DatePart, datetime::date_part()),
            "date_trunc" => (Self::DateTrunc, datetime::date_trunc()),
            _ => return None,
        })
    }

    /// Which of these a function is, if any.
    pub(crate) fn of(function: &ScalarUDF) -> Option<Self> {
        let (builtin, stock) = Self::named(function.name())?;
        let implementation = |f: &ScalarUDF| (f.inner().as_ref() as &dyn Any).type_id();
        (implementation(function) == implementation(&stock)).then_some(builtin)
    }

    /// The function that an expression calls, and its arguments, where it is one of these.
    pub(crate) fn called_by(expr: &Expr) -> Option<(Self, &[Expr])> {
        let Expr::ScalarFunction(call) = expr else { return None };
        Some((Self::of(&call.func)?, &call.args))
    }
}
