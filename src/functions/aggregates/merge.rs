//! The aggregates that finish a pushed-down statistic, from the states that the scan yields.

use std::sync::Arc;

use arrow::array::Float64Array;
use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{ScalarValue, internal_datafusion_err};
use datafusion::error::Result;
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::format_state_name;
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, Expr, GroupsAccumulator, Signature, Volatility,
    lit,
};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::Literal;
use hsz_core::unstable::Distribution;
use serde::{Deserialize, Serialize};

use super::power_statistic::PowerStatistic;
use super::state::Merging;
use super::statistic::Statistic;
use crate::schema::value_type::ValueType;

/// The last step from the state of a group to a result: an Int64 count, or else a Float64.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Finish {
    Moments(Statistic),
    Powers(PowerStatistic),
    /// The value that this fraction of a distribution lies below.
    Quantile(f64),
}

impl Finish {
    /// A function for each, except that one serves all quantiles.
    pub(crate) fn functions() -> impl Iterator<Item = AggregateUDF> {
        let statistics = Statistic::ALL.map(Self::Moments).into_iter();
        statistics
            .chain(PowerStatistic::ALL.map(Self::Powers))
            .chain([Self::Quantile(0.5)])
            .map(Self::function)
    }

    fn function(self) -> AggregateUDF {
        let (merged, name, state_type) = match self {
            Self::Moments(own) => {
                (Merged::Moments(own), own.functions().0.name().to_owned(), ValueType::Moments)
            }
            Self::Powers(own) => {
                (Merged::Powers(own), own.function().name().to_owned(), ValueType::PowerSums)
            }
            Self::Quantile(_) => (Merged::Quantile, "quantile".to_owned(), ValueType::Distribution),
        };
        let fraction = (merged == Merged::Quantile).then_some(DataType::Float64);
        let arguments = [state_type.into()].into_iter().chain(fraction).collect();
        let signature = Signature::exact(arguments, Volatility::Immutable);
        Merge {
            name: format!("hsz_merge_{name}"),
            merged,
            state_type: state_type.into(),
            signature,
        }
        .into()
    }

    /// The call that merges a column of states, and takes this step.
    pub(crate) fn call(self, states: Expr) -> Expr {
        let fraction = if let Self::Quantile(fraction) = self { Some(lit(fraction)) } else { None };
        self.function().call([states].into_iter().chain(fraction).collect())
    }

    /// The statistic of a function that merges sums of powers.
    pub(crate) fn powers_of(function: &AggregateUDF) -> Option<PowerStatistic> {
        match function.inner().downcast_ref::<Merge>()?.merged {
            Merged::Powers(statistic) => Some(statistic),
            _ => None,
        }
    }

    /// The step that a call takes, if [`call`](Self::call) made it.
    pub(crate) fn of(function: &AggregateUDF, arguments: &[Arc<dyn PhysicalExpr>]) -> Option<Self> {
        function.inner().downcast_ref::<Merge>()?.finish(arguments).ok()
    }
}

/// A [`Finish`] without its argument.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Merged {
    Moments(Statistic),
    Powers(PowerStatistic),
    Quantile,
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Merge {
    name: String,
    merged: Merged,
    state_type: DataType,
    signature: Signature,
}

impl Merge {
    fn finish(&self, arguments: &[Arc<dyn PhysicalExpr>]) -> Result<Finish> {
        let literal = arguments.get(1).and_then(|argument| argument.downcast_ref::<Literal>());
        match (self.merged, literal.map(Literal::value)) {
            (Merged::Moments(statistic), _) => Ok(Finish::Moments(statistic)),
            (Merged::Powers(statistic), _) => Ok(Finish::Powers(statistic)),
            (_, Some(&ScalarValue::Float64(Some(fraction)))) => Ok(Finish::Quantile(fraction)),
            _ => Err(internal_datafusion_err!("{} needs a constant fraction", self.name)),
        }
    }
}

/// Boxes the accumulator of a [`Finish`], as either of DataFusion's traits.
macro_rules! accumulator_of {
    ($finish:expr) => {
        match $finish {
            Finish::Moments(own) => Box::new(Merging::of_states(move |all| own.results(all))),
            Finish::Powers(own) => Box::new(Merging::of_states(move |all| own.results(all))),
            Finish::Quantile(fraction) => {
                Box::new(Merging::of_states(move |all: &mut [Distribution]| {
                    Arc::new(
                        all.iter_mut().map(|own| own.quantile(fraction)).collect::<Float64Array>(),
                    )
                }))
            }
        }
    };
}

impl AggregateUDFImpl for Merge {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(if self.is_nullable() { DataType::Float64 } else { DataType::Int64 })
    }

    fn is_nullable(&self) -> bool {
        !matches!(
            self.merged,
            Merged::Moments(Statistic::Count) | Merged::Powers(PowerStatistic::Count)
        )
    }

    fn default_value(&self, data_type: &DataType) -> Result<ScalarValue> {
        if self.is_nullable() { data_type.try_into() } else { ScalarValue::new_zero(data_type) }
    }

    fn state_fields(&self, args: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        Ok(vec![Arc::new(Field::new(
            format_state_name(args.name, "state"),
            self.state_type.clone(),
            true,
        ))])
    }

    fn accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(accumulator_of!(self.finish(args.exprs)?))
    }

    fn groups_accumulator_supported(&self, _: AccumulatorArgs) -> bool {
        true
    }

    fn create_groups_accumulator(
        &self,
        args: AccumulatorArgs,
    ) -> Result<Box<dyn GroupsAccumulator>> {
        Ok(accumulator_of!(self.finish(args.exprs)?))
    }
}
