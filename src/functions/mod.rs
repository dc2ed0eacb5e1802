//! The `hsz_*` functions, as expressions for the DataFrame API.
//!
//! They need a session that [`register_all`](crate::register_all) has prepared. An axis is given
//! as its column, `col("x")`, or as a string, `lit("x")`. Where a stencil takes a field, it takes any
//! expression of one grid too, other stencils included.
//!
//! ```
//! use datafusion::prelude::*;
//! use datafusion_hsz::functions::{hsz_curl, hsz_mean};
//! use datafusion_hsz::{HszContextExt, SessionBuilder};
//!
//! # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let dir = tempfile::tempdir()?;
//! # let path = dir.path().join("spin.hsz").display().to_string();
//! let ctx = SessionBuilder::new().build()?;
//! let spin = "SELECT y, x, 0 - y AS u, x + 0 AS v FROM range(4) a(y), range(4) b(x)";
//! let copy = format!("COPY ({spin}) TO '{path}' OPTIONS ('hsz.axes' 'y,x', 'hsz.abs' '0.5')");
//! ctx.sql(&copy).await?.collect().await?;
//!
//! let vorticity = hsz_mean(hsz_curl(col("u"), col("v"))).alias("curl");
//! let mean = ctx.read_hsz(&path).await?.aggregate(vec![], vec![vorticity])?;
//! datafusion::assert_batches_eq!(
//!     ["+------+", "| curl |", "+------+", "| 2.0  |", "+------+"],
//!     &mean.collect().await?
//! );
//! # Ok(()) }
//! ```
//!
//! May import: `options`, `schema`.

mod aggregates;
mod builtin;
mod component;
mod day_of_year;
mod group_key;
mod magnitude;
mod named;
mod pair;
mod shortest_decimal;
mod stencil;

use std::sync::Arc;

use datafusion::logical_expr::{AggregateUDF, Expr, ScalarUDF, lit};
use hsz_core::GeometryMode;

pub(crate) use self::aggregates::area_mean::AreaMean;
pub(crate) use self::aggregates::merge::Finish;
pub(crate) use self::aggregates::power_statistic::PowerStatistic;
pub(crate) use self::aggregates::quantile::QuantileCall;
pub(crate) use self::aggregates::state::State;
pub(crate) use self::aggregates::statistic::{Statistic, not_a_vector};
pub(crate) use self::builtin::Builtin;
pub(crate) use self::component::ComponentPlanner;
pub(crate) use self::day_of_year::{Calendar, day_of_year};
pub(crate) use self::group_key::{group_key, group_key_of};
pub(crate) use self::magnitude::Magnitude;
pub(crate) use self::named::{Binding, NamedExpr, short_text};
pub(crate) use self::pair::{members_of_pair, pair};
pub(crate) use self::shortest_decimal::{is_shortest_decimal, shortest_decimal};
pub(crate) use self::stencil::Stencil;

pub(crate) fn scalars(geometry: GeometryMode) -> Vec<Arc<ScalarUDF>> {
    let stencils = Stencil::ALL.into_iter().map(|stencil| stencil.function(geometry));
    let for_plans = [
        group_key::function(),
        pair::function(),
        day_of_year::function(),
        shortest_decimal::function(),
    ];
    let for_plans = for_plans.into_iter().chain(Binding::ALL.map(Binding::function));
    stencils.chain([Magnitude::function()]).chain(for_plans).map(Arc::new).collect()
}

pub(crate) fn aggregates() -> Vec<Arc<AggregateUDF>> {
    let own = Statistic::ALL.into_iter().filter_map(Statistic::function);
    own.chain(Finish::functions()).chain([AreaMean::function()]).map(Arc::new).collect()
}

/// The aggregates without our prefix. A host that has one of these names keeps its own.
pub(crate) fn common_aggregates() -> [Arc<AggregateUDF>; 2] {
    PowerStatistic::OWN.map(PowerStatistic::function)
}

/// The names of the functions that users call.
pub(crate) fn names() -> Vec<&'static str> {
    let statistics = Statistic::ALL.into_iter().filter_map(|statistic| statistic.functions().1);
    let stencils = Stencil::ALL.map(Stencil::name);
    statistics.chain([AreaMean::NAME]).chain(stencils).chain([Magnitude::NAME]).collect()
}

fn stencil(stencil: Stencil, args: impl IntoIterator<Item = Expr>) -> Expr {
    stencil.function(GeometryMode::default()).call(args.into_iter().collect())
}

/// The mean of the values that are not NULL.
pub fn hsz_mean(value: Expr) -> Expr {
    Statistic::Mean.call(value)
}

/// The standard deviation, with N − 1.
pub fn hsz_stddev(value: Expr) -> Expr {
    Statistic::Stddev.call(value)
}

/// The variance, with N − 1.
pub fn hsz_variance(value: Expr) -> Expr {
    Statistic::Variance.call(value)
}

/// The sum.
pub fn hsz_sum(value: Expr) -> Expr {
    Statistic::Sum.call(value)
}

/// The least value.
pub fn hsz_min(value: Expr) -> Expr {
    Statistic::Min.call(value)
}

/// The greatest value.
pub fn hsz_max(value: Expr) -> Expr {
    Statistic::Max.call(value)
}

/// The mean of any number, weighted by cell area on the sphere.
pub fn hsz_area_mean(value: Expr) -> Expr {
    AreaMean::function().call(vec![value])
}

/// The skewness, corrected for the size of the sample.
pub fn skewness(value: Expr) -> Expr {
    PowerStatistic::Skewness.function().call(vec![value])
}

/// The excess kurtosis, corrected for the size of the sample.
pub fn kurtosis(value: Expr) -> Expr {
    PowerStatistic::Kurtosis.function().call(vec![value])
}

/// The derivative of a field along an axis, per unit of that axis's coordinate.
pub fn hsz_derivative(field: Expr, axis: Expr) -> Expr {
    stencil(Stencil::Derivative, [field, axis])
}

/// The gradient of a field: a struct with `x`, `y` and, in 3-D, `z`.
///
/// It has the components of `hsz.geometry = 'auto'`.
pub fn hsz_gradient(field: Expr) -> Expr {
    stencil(Stencil::Gradient, [field])
}

/// The Laplacian of a field over the spatial axes.
pub fn hsz_laplacian(field: Expr) -> Expr {
    hsz_laplacian_along(field, [])
}

/// The sum of a field's second derivatives along some axes, each in its own units.
pub fn hsz_laplacian_along(field: Expr, axes: impl IntoIterator<Item = Expr>) -> Expr {
    stencil(Stencil::Laplacian, [field].into_iter().chain(axes))
}

/// ∂u/∂x + ∂v/∂y.
pub fn hsz_divergence(u: Expr, v: Expr) -> Expr {
    stencil(Stencil::Divergence, [u, v])
}

/// ∂u/∂x + ∂v/∂y + ∂w/∂z.
pub fn hsz_divergence_3d(u: Expr, v: Expr, w: Expr) -> Expr {
    stencil(Stencil::Divergence, [u, v, w])
}

/// ∂v/∂x − ∂u/∂y.
pub fn hsz_curl(u: Expr, v: Expr) -> Expr {
    stencil(Stencil::Curl, [u, v])
}

/// The curl of a 3-D vector field: a struct with `x`, `y` and `z`.
///
/// [`FieldAccessor::field`](datafusion::functions::core::expr_ext::FieldAccessor::field) picks one.
pub fn hsz_curl_3d(u: Expr, v: Expr, w: Expr) -> Expr {
    stencil(Stencil::Curl, [u, v, w])
}

/// The length of a gradient or a curl.
pub fn hsz_magnitude(vector: Expr) -> Expr {
    Magnitude::function().call(vec![vector])
}

/// The value `steps` indices further on along an axis, or back if that is negative. It wraps where
/// the axis does, and is NULL past an edge.
pub fn hsz_shift(value: Expr, axis: Expr, steps: i64) -> Expr {
    stencil(Stencil::Shift, [value, axis, lit(steps)])
}

/// The mean over a centred window, which has an odd number of points along each of some axes. It is
/// NULL unless all of them exist and have a value.
pub fn hsz_rolling_mean(value: Expr, windows: impl IntoIterator<Item = (Expr, u32)>) -> Expr {
    rolling(Stencil::RollingMean, value, windows)
}

/// The sum over such a window.
pub fn hsz_rolling_sum(value: Expr, windows: impl IntoIterator<Item = (Expr, u32)>) -> Expr {
    rolling(Stencil::RollingSum, value, windows)
}

fn rolling(which: Stencil, value: Expr, windows: impl IntoIterator<Item = (Expr, u32)>) -> Expr {
    let sides = windows.into_iter().flat_map(|(axis, len)| [axis, lit(i64::from(len))]);
    stencil(which, [value].into_iter().chain(sides))
}

/// The weight of a point in the trapezoid rule along an axis, in that axis's units.
pub fn hsz_cell_width(axis: Expr) -> Expr {
    stencil(Stencil::CellWidth, [axis])
}

/// The area of a point's cell on the sphere in m², where one HSZ table is in scope.
pub fn hsz_cell_area() -> Expr {
    stencil(Stencil::CellArea, [])
}

/// The area of the cell that a column's value comes from.
pub fn hsz_cell_area_of(column: Expr) -> Expr {
    stencil(Stencil::CellArea, [column])
}

/// The most that a linear form of fields and stencils, or the magnitude of some, can differ from its
/// value on the original data.
pub fn hsz_error_bound(value: Expr) -> Expr {
    stencil(Stencil::ErrorBound, [value])
}

/// The index of a point along an axis, from 0 in each file.
pub fn hsz_index(axis: Expr) -> Expr {
    stencil(Stencil::Index, [axis])
}

/// The path of a point's file, where one HSZ table is in scope.
pub fn hsz_file() -> Expr {
    stencil(Stencil::File, [])
}

/// The path of the file that a column's value comes from.
pub fn hsz_file_of(column: Expr) -> Expr {
    stencil(Stencil::File, [column])
}
