//! Functions of a point's place in its grid. They only stand for columns that the scan computes:
//! the analyzer replaces every call.

use std::ops::RangeInclusive;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::config::ConfigOptions;
use datafusion::common::{internal_err, plan_err};
use datafusion::error::Result;
use datafusion::logical_expr::expr::ScalarFunction;
use datafusion::logical_expr::{
    ColumnarValue, Expr, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
    TypeSignature, Volatility,
};
use hsz_core::{Direction, GeometryMode};

use crate::options::HszOptions;
use crate::schema::columns::gradient_components;

/// One of these functions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Stencil {
    Derivative,
    Gradient,
    Laplacian,
    Divergence,
    Curl,
    Shift,
    RollingMean,
    RollingSum,
    CellWidth,
    CellArea,
    ErrorBound,
    Index,
    File,
}

impl Stencil {
    pub(super) const ALL: [Self; 13] = [
        Self::Derivative,
        Self::Gradient,
        Self::Laplacian,
        Self::Divergence,
        Self::Curl,
        Self::Shift,
        Self::RollingMean,
        Self::RollingSum,
        Self::CellWidth,
        Self::CellArea,
        Self::ErrorBound,
        Self::Index,
        Self::File,
    ];

    /// The name, the number of arguments, and how a call looks.
    fn facts(self) -> (&'static str, RangeInclusive<usize>, &'static str) {
        match self {
            Self::Derivative => ("hsz_derivative", 2..=2, "hsz_derivative(field, axis)"),
            Self::Gradient => ("hsz_gradient", 1..=1, "hsz_gradient(field)"),
            Self::Laplacian => (
                "hsz_laplacian",
                1..=usize::MAX,
                "hsz_laplacian(field) or hsz_laplacian(field, axis, ...)",
            ),
            Self::Divergence => {
                ("hsz_divergence", 2..=3, "hsz_divergence(u, v) or hsz_divergence(u, v, w)")
            }
            Self::Curl => ("hsz_curl", 2..=3, "hsz_curl(u, v) or hsz_curl(u, v, w)"),
            Self::Shift => ("hsz_shift", 3..=3, "hsz_shift(field, axis, n)"),
            Self::RollingMean => (
                "hsz_rolling_mean",
                3..=usize::MAX,
                "hsz_rolling_mean(field, axis, n), with a further axis and n for a box",
            ),
            Self::RollingSum => (
                "hsz_rolling_sum",
                3..=usize::MAX,
                "hsz_rolling_sum(field, axis, n), with a further axis and n for a box",
            ),
            Self::CellWidth => ("hsz_cell_width", 1..=1, "hsz_cell_width(axis)"),
            Self::CellArea => ("hsz_cell_area", 0..=1, "hsz_cell_area() or hsz_cell_area(column)"),
            Self::ErrorBound => (
                "hsz_error_bound",
                1..=1,
                "hsz_error_bound(field) or hsz_error_bound(hsz_curl(u, v))",
            ),
            Self::Index => ("hsz_index", 1..=1, "hsz_index(axis)"),
            Self::File => ("hsz_file", 0..=1, "hsz_file() or hsz_file(column)"),
        }
    }

    pub(crate) fn name(self) -> &'static str {
        self.facts().0
    }

    pub(crate) fn usage(self) -> &'static str {
        self.facts().2
    }

    pub(crate) fn check_arity(self, given: usize) -> Result<()> {
        let (name, arity, usage) = self.facts();
        let lacks_partner =
            matches!(self, Self::RollingMean | Self::RollingSum) && given.is_multiple_of(2);
        if arity.contains(&given) && !lacks_partner {
            return Ok(());
        }
        let plural = if given == 1 { "" } else { "s" };
        plan_err!("{name} does not take {given} argument{plural}: write {usage}")
    }

    /// The function that an expression calls, where it is one of these.
    pub(crate) fn called_by(expr: &Expr) -> Option<(Self, &ScalarFunction)> {
        let Expr::ScalarFunction(call) = expr else { return None };
        Some((call.func.inner().downcast_ref::<StencilFunction>()?.stencil, call))
    }

    /// The geometry that a call was planned under.
    pub(crate) fn geometry_of(call: &ScalarFunction) -> GeometryMode {
        let own = call.func.inner().downcast_ref::<StencilFunction>();
        own.map_or_else(GeometryMode::default, |own| own.geometry)
    }

    pub(super) fn function(self, geometry: GeometryMode) -> ScalarUDF {
        // No casts, so that the analyzer finds the arguments as written. Volatile, since equal
        // arguments give unequal results: `PREPARE` optimises before the analyzer has run, and
        // must neither fold a call nor copy it across a join.
        let any = vec![TypeSignature::Nullary, TypeSignature::VariadicAny];
        let signature = Signature::one_of(any, Volatility::Volatile);
        StencilFunction { stencil: self, geometry, signature }.into()
    }
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct StencilFunction {
    stencil: Stencil,
    /// It decides whether a gradient has a `z`.
    geometry: GeometryMode,
    signature: Signature,
}

impl ScalarUDFImpl for StencilFunction {
    fn name(&self) -> &str {
        self.stencil.name()
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        internal_err!("the type of {} follows from its argument fields", self.name())
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs) -> Result<FieldRef> {
        self.stencil.check_arity(args.arg_fields.len())?;
        let vector = |components: &[Direction]| {
            let fields = components.iter().map(|c| Field::new(c.name(), DataType::Float64, true));
            DataType::Struct(fields.collect())
        };
        let data_type = match (self.stencil, args.arg_fields) {
            // Only a stored field knows its grid. For any other argument the analyzer, which finds
            // the grid, takes away the components that it lacks.
            (Stencil::Gradient, [field]) => match gradient_components(field, self.geometry) {
                Some(components) if components.is_empty() => {
                    return plan_err!(
                        "hsz_gradient: the grid of {0} has no spatial axis: \
                         use hsz_derivative({0}, axis)",
                        field.name()
                    );
                }
                components => vector(components.as_deref().unwrap_or(Direction::ALL)),
            },
            (Stencil::Curl, [_, _, _]) => vector(Direction::ALL),
            (Stencil::Index, _) => DataType::Int64,
            (Stencil::File, _) => DataType::Utf8,
            _ => DataType::Float64,
        };
        Ok(Arc::new(Field::new(self.name(), data_type, true)))
    }

    fn with_updated_config(&self, config: &ConfigOptions) -> Option<ScalarUDF> {
        let geometry = HszOptions::of(config).geometry;
        (geometry != self.geometry).then(|| self.stencil.function(geometry))
    }

    fn invoke_with_args(&self, _: ScalarFunctionArgs) -> Result<ColumnarValue> {
        plan_err!(
            "{} works only in a query on an HSZ table, in a session prepared by \
             datafusion_hsz::register_all",
            self.name()
        )
    }
}
