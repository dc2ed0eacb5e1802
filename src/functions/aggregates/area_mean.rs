//! `hsz_area_mean`.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray};
use arrow::compute::{cast, sum};
use arrow::datatypes::{DataType, Field, FieldRef, Float64Type};
use datafusion::common::{ScalarValue, plan_err};
use datafusion::error::Result;
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::format_state_name;
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, Signature, Volatility,
};

/// A weighted mean. Users give the value, and the analyzer adds the cell's area as the weight.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct AreaMean(Signature);

impl AreaMean {
    pub(crate) const NAME: &str = "hsz_area_mean";

    pub(crate) fn function() -> AggregateUDF {
        Self(Signature::variadic_any(Volatility::Immutable)).into()
    }

    pub(crate) fn is(function: &AggregateUDF) -> bool {
        function.inner().downcast_ref::<Self>().is_some()
    }
}

impl AggregateUDFImpl for AreaMean {
    fn name(&self) -> &str {
        Self::NAME
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, arg_types: &[DataType]) -> Result<DataType> {
        if arg_types.len() > 2 || !arg_types.iter().all(DataType::is_numeric) {
            return plan_err!("hsz_area_mean takes one number: hsz_area_mean(t)");
        }
        Ok(DataType::Float64)
    }

    fn state_fields(&self, args: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let field = |part| Field::new(format_state_name(args.name, part), DataType::Float64, true);
        Ok(["count", "area", "weighted"].map(|part| Arc::new(field(part))).into())
    }

    fn accumulator(&self, args: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        if args.is_distinct {
            return plan_err!("hsz_area_mean does not take DISTINCT");
        }
        if args.exprs.len() != 2 {
            return plan_err!(
                "hsz_area_mean needs a session prepared by datafusion_hsz::register_all"
            );
        }
        Ok(Box::new(Sums::default()))
    }
}

/// The number of values, their area, and their sum weighted by area.
#[derive(Debug, Default)]
struct Sums([f64; 3]);

impl Sums {
    fn add(&mut self, arguments: &[ArrayRef], sign: f64) -> Result<()> {
        let values = cast(&arguments[0], &DataType::Float64)?;
        let areas = cast(&arguments[1], &DataType::Float64)?;
        let mut sums = [0.0; 3];
        for pair in
            values.as_primitive::<Float64Type>().iter().zip(areas.as_primitive::<Float64Type>())
        {
            if let (Some(value), Some(area)) = pair {
                sums = [sums[0] + 1.0, sums[1] + area, sums[2] + value * area];
            }
        }
        self.0.iter_mut().zip(sums).for_each(|(total, more)| *total += sign * more);
        Ok(())
    }
}

impl Accumulator for Sums {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.add(values, 1.0)
    }

    fn retract_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.add(values, -1.0)
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        for (total, state) in self.0.iter_mut().zip(states) {
            *total += sum(state.as_primitive::<Float64Type>()).unwrap_or(0.0);
        }
        Ok(())
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        Ok(self.0.map(ScalarValue::from).into())
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        let [count, area, weighted] = self.0;
        Ok(ScalarValue::Float64((count > 0.0).then(|| weighted / area)))
    }

    fn size(&self) -> usize {
        size_of::<Self>()
    }
}
