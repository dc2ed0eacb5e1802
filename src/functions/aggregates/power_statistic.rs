//! The aggregates that sums of powers can answer: DataFusion's of two variables, and `skewness` and
//! `kurtosis`, which it lacks.

use std::sync::Arc;

use arrow::array::{ArrayRef, Float64Array, Int64Array};
use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::plan_err;
use datafusion::error::Result;
use datafusion::functions_aggregate::{correlation, covariance, regr};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::{AggregateOrderSensitivity, format_state_name};
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, GroupsAccumulator, Signature, Volatility,
};
use hsz_core::Quantity;
use hsz_core::unstable::{PowerSums, Reduction};
use serde::{Deserialize, Serialize};

use super::state::Merging;
use super::statistic::not_a_vector;
use crate::schema::value_type::ValueType;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum PowerStatistic {
    Skewness,
    Kurtosis,
    Covariance,
    PopulationCovariance,
    Correlation,
    Slope,
    Intercept,
    /// The square of the correlation.
    Determination,
    Count,
    MeanX,
    MeanY,
    SpreadX,
    SpreadY,
    SpreadXy,
}

impl PowerStatistic {
    pub(super) const ALL: [Self; 14] = [
        Self::Skewness,
        Self::Kurtosis,
        Self::Covariance,
        Self::PopulationCovariance,
        Self::Correlation,
        Self::Slope,
        Self::Intercept,
        Self::Determination,
        Self::Count,
        Self::MeanX,
        Self::MeanY,
        Self::SpreadX,
        Self::SpreadY,
        Self::SpreadXy,
    ];

    /// Those whose functions are ours.
    pub(crate) const OWN: [Self; 2] = [Self::Skewness, Self::Kurtosis];

    pub(crate) fn function(self) -> Arc<AggregateUDF> {
        let own = |name| {
            let signature = Signature::user_defined(Volatility::Immutable);
            Arc::new(Shape { name, statistic: self, signature }.into())
        };
        match self {
            Self::Skewness => own("skewness"),
            Self::Kurtosis => own("kurtosis"),
            Self::Covariance => covariance::covar_samp_udaf(),
            Self::PopulationCovariance => covariance::covar_pop_udaf(),
            Self::Correlation => correlation::corr_udaf(),
            Self::Slope => regr::regr_slope_udaf(),
            Self::Intercept => regr::regr_intercept_udaf(),
            Self::Determination => regr::regr_r2_udaf(),
            Self::Count => regr::regr_count_udaf(),
            Self::MeanX => regr::regr_avgx_udaf(),
            Self::MeanY => regr::regr_avgy_udaf(),
            Self::SpreadX => regr::regr_sxx_udaf(),
            Self::SpreadY => regr::regr_syy_udaf(),
            Self::SpreadXy => regr::regr_sxy_udaf(),
        }
    }

    /// The statistic that a function computes. `None` for one that a host has given the same name.
    pub(crate) fn of(function: &AggregateUDF) -> Option<Self> {
        Self::ALL.into_iter().find(|statistic| *statistic.function() == *function)
    }

    /// What the scan has to take of the call's arguments. In SQL, `y` comes before `x`.
    pub(crate) fn reduction(self, arguments: &[Quantity]) -> Option<Reduction> {
        let has_both = matches!(self, Self::Correlation | Self::Determination);
        match arguments {
            [x] => Some(Reduction::Shape(x.clone())),
            [y, x] => Some(Reduction::Pair {
                x: x.clone(),
                y: y.clone(),
                x_variance: has_both
                    || matches!(self, Self::Slope | Self::Intercept | Self::SpreadX),
                y_variance: has_both || self == Self::SpreadY,
            }),
            _ => None,
        }
    }

    pub(crate) fn results(self, groups: &[PowerSums]) -> ArrayRef {
        let value: fn(&PowerSums) -> Option<f64> = match self {
            Self::Count => {
                return Arc::new(Int64Array::from_iter_values(
                    groups.iter().map(|own| own.count() as i64),
                ));
            }
            Self::Skewness => PowerSums::skewness,
            Self::Kurtosis => PowerSums::kurtosis,
            Self::Covariance => PowerSums::covariance,
            Self::PopulationCovariance => PowerSums::population_covariance,
            Self::Correlation => PowerSums::correlation,
            Self::Slope => PowerSums::slope,
            Self::Intercept => PowerSums::intercept,
            Self::Determination => |sums| sums.correlation().map(|r| r * r),
            Self::MeanX => PowerSums::mean_x,
            Self::MeanY => PowerSums::mean_y,
            Self::SpreadX => PowerSums::spread_x,
            Self::SpreadY => PowerSums::spread_y,
            Self::SpreadXy => PowerSums::spread_xy,
        };
        Arc::new(groups.iter().map(value).collect::<Float64Array>())
    }
}

/// `skewness` or `kurtosis`, of rows.
#[derive(Debug, PartialEq, Eq, Hash)]
struct Shape {
    name: &'static str,
    statistic: PowerStatistic,
    signature: Signature,
}

impl Shape {
    fn merging(&self, args: &AccumulatorArgs) -> Result<Merging<PowerSums>> {
        let Self { name, statistic, .. } = *self;
        if args.is_distinct {
            return plan_err!(
                "{name} does not take DISTINCT: take it of a SELECT DISTINCT instead"
            );
        }
        Ok(Merging::of_states(move |all| statistic.results(all)).of_numbers(PowerSums::push))
    }
}

impl AggregateUDFImpl for Shape {
    fn name(&self) -> &str {
        self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    /// Wrong arguments pass, since DataFusion buries an error from here in advice on casts.
    fn coerce_types(&self, arg_types: &[DataType]) -> Result<Vec<DataType>> {
        let coerced = |given: &DataType| {
            if given.is_numeric() || given.is_null() { DataType::Float64 } else { given.clone() }
        };
        Ok(arg_types.iter().map(coerced).collect())
    }

    fn return_type(&self, arg_types: &[DataType]) -> Result<DataType> {
        let name = self.name;
        match self.coerce_types(arg_types)?.as_slice() {
            [DataType::Float64] => Ok(DataType::Float64),
            [DataType::Struct(_)] => plan_err!("{}", not_a_vector(name)),
            [given] => plan_err!("{name} takes a number, not {given}"),
            _ => plan_err!("{name} takes one argument: write {name}(t)"),
        }
    }

    fn state_fields(&self, args: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let name = format_state_name(args.name, "state");
        Ok(vec![Arc::new(Field::new(name, ValueType::PowerSums.into(), true))])
    }

    fn accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(Box::new(self.merging(&args)?))
    }

    fn groups_accumulator_supported(&self, _: AccumulatorArgs) -> bool {
        true
    }

    fn create_groups_accumulator(
        &self,
        args: AccumulatorArgs,
    ) -> Result<Box<dyn GroupsAccumulator>> {
        Ok(Box::new(self.merging(&args)?))
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Insensitive
    }
}
