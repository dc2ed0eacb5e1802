//! The aggregates that moments can answer: DataFusion's own, and `hsz_mean` and its kin.

use std::cmp::Ordering;
use std::sync::Arc;

use arrow::array::{ArrayRef, Float64Array, Int64Array};
use arrow::datatypes::{DataType, FieldRef};
use datafusion::common::plan_err;
use datafusion::error::Result;
use datafusion::functions_aggregate::{average, count, min_max, stddev, sum, variance};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::AggregateOrderSensitivity;
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, Expr, GroupsAccumulator, Signature, Volatility,
};
use hsz_core::{Moments, Needs};
use serde::{Deserialize, Serialize};

use super::extremes;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Statistic {
    Count,
    Sum,
    Mean,
    Variance,
    PopulationVariance,
    Stddev,
    PopulationStddev,
    Min,
    Max,
}

impl Statistic {
    pub(crate) const ALL: [Self; 9] = [
        Self::Count,
        Self::Sum,
        Self::Mean,
        Self::Variance,
        Self::PopulationVariance,
        Self::Stddev,
        Self::PopulationStddev,
        Self::Min,
        Self::Max,
    ];

    /// DataFusion's function, and our name for it where we have one.
    pub(crate) fn functions(self) -> (Arc<AggregateUDF>, Option<&'static str>) {
        match self {
            Self::Count => (count::count_udaf(), None),
            Self::Sum => (sum::sum_udaf(), Some("hsz_sum")),
            Self::Mean => (average::avg_udaf(), Some("hsz_mean")),
            Self::Variance => (variance::var_samp_udaf(), Some("hsz_variance")),
            Self::PopulationVariance => (variance::var_pop_udaf(), None),
            Self::Stddev => (stddev::stddev_udaf(), Some("hsz_stddev")),
            Self::PopulationStddev => (stddev::stddev_pop_udaf(), None),
            Self::Min => (min_max::min_udaf(), Some("hsz_min")),
            Self::Max => (min_max::max_udaf(), Some("hsz_max")),
        }
    }

    /// The statistic that a function computes. A host's own `avg` is none.
    pub(crate) fn of(function: &AggregateUDF) -> Option<Self> {
        let function = function.inner().downcast_ref::<Named>().map_or(function, |own| &own.stock);
        Self::ALL.into_iter().find(|statistic| *statistic.functions().0 == *function)
    }

    pub(crate) fn needs(self) -> Needs {
        Needs {
            sum: matches!(self, Self::Sum | Self::Mean),
            variance: matches!(
                self,
                Self::Variance | Self::PopulationVariance | Self::Stddev | Self::PopulationStddev
            ),
            extremes: matches!(self, Self::Min | Self::Max),
        }
    }

    pub(crate) fn results(self, groups: &[Moments]) -> ArrayRef {
        match self {
            Self::Count => {
                Arc::new(Int64Array::from_iter_values(groups.iter().map(|own| own.count() as i64)))
            }
            _ => Arc::new(groups.iter().map(|own| self.value(own)).collect::<Float64Array>()),
        }
    }

    fn value(self, moments: &Moments) -> Option<f64> {
        match self {
            Self::Count => Some(moments.count() as f64),
            Self::Sum => moments.sum(),
            Self::Mean => moments.mean(),
            Self::Variance => moments.variance(),
            Self::PopulationVariance => moments.population_variance(),
            Self::Stddev => moments.variance().map(f64::sqrt),
            Self::PopulationStddev => moments.population_variance().map(f64::sqrt),
            Self::Min => moments.min(),
            Self::Max => moments.max(),
        }
    }

    pub(crate) fn function(self) -> Option<AggregateUDF> {
        let (stock, name) = self.functions();
        let signature = Signature::user_defined(Volatility::Immutable);
        Some(Named { name: name?, statistic: self, stock, signature }.into())
    }

    pub(crate) fn call(self, value: Expr) -> Expr {
        self.function()
            .unwrap_or_else(|| AggregateUDF::clone(&self.functions().0))
            .call(vec![value])
    }
}

/// What to tell someone who gave a gradient or a curl to a function of numbers.
pub(crate) fn not_a_vector(function: &str) -> String {
    format!(
        "{function} takes a number, not a vector: pick a component, as in hsz_gradient(t)['x'], \
         or take its length with hsz_magnitude(...)"
    )
}

/// One of DataFusion's aggregates under our name, so that it is right wherever it is not pushed
/// down: on any expression, with `DISTINCT`, in a sliding window.
#[derive(Debug, PartialEq, Eq, Hash)]
struct Named {
    name: &'static str,
    statistic: Statistic,
    stock: Arc<AggregateUDF>,
    signature: Signature,
}

impl AggregateUDFImpl for Named {
    fn name(&self) -> &str {
        self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    /// Wrong arguments pass, since DataFusion buries an error from here in advice on casts.
    fn coerce_types(&self, arg_types: &[DataType]) -> Result<Vec<DataType>> {
        let coerced = |given: &DataType| match self.statistic {
            Statistic::Min | Statistic::Max if !given.is_null() => given.clone(),
            Statistic::Sum if given.is_signed_integer() => DataType::Int64,
            _ if given.is_numeric() || given.is_null() => DataType::Float64,
            _ => given.clone(),
        };
        Ok(arg_types.iter().map(coerced).collect())
    }

    fn return_type(&self, arg_types: &[DataType]) -> Result<DataType> {
        let (name, coerced) = (self.name, self.coerce_types(arg_types)?);
        match coerced.as_slice() {
            [given] if given.is_string() => plan_err!(
                "{name} takes a number, not a string: write a field without single quotes, \
                 {name}(t)"
            ),
            [DataType::Struct(_)] => plan_err!("{}", not_a_vector(name)),
            [given] if given.is_numeric() || self.statistic.needs().extremes => {
                self.stock.return_type(&coerced)
            }
            [given] => plan_err!("{name} takes a number, not {given}"),
            _ => plan_err!("{name} takes one argument: write {name}(t)"),
        }
    }

    fn accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        self.stock.accumulator(args)
    }

    fn state_fields(&self, args: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        self.stock.state_fields(args)
    }

    fn groups_accumulator_supported(&self, args: AccumulatorArgs) -> bool {
        self.stock.groups_accumulator_supported(args)
    }

    fn create_groups_accumulator(
        &self,
        args: AccumulatorArgs,
    ) -> Result<Box<dyn GroupsAccumulator>> {
        let wanted = match self.statistic {
            Statistic::Min => Some(Ordering::Less),
            Statistic::Max => Some(Ordering::Greater),
            _ => None,
        };
        match wanted.and_then(|wanted| extremes::of_floats(args.return_field.data_type(), wanted)) {
            Some(accumulator) => Ok(accumulator),
            None => self.stock.create_groups_accumulator(args),
        }
    }

    fn create_sliding_accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        self.stock.create_sliding_accumulator(args)
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Insensitive
    }
}
