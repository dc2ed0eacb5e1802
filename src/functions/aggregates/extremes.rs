//! The least and the greatest float of each group.

use std::cmp::Ordering;

use arrow::datatypes::{ArrowNativeTypeOp, ArrowPrimitiveType, DataType, Float32Type, Float64Type};
use datafusion::logical_expr::GroupsAccumulator;
use datafusion_functions_aggregate_common::aggregate::groups_accumulator::prim_op::PrimitiveGroupsAccumulator;

/// An accumulator that keeps the value which is `wanted` against all others, in the order that
/// `ORDER BY` and an ungrouped `max` use. `None` for types other than floats.
pub(super) fn of_floats(given: &DataType, wanted: Ordering) -> Option<Box<dyn GroupsAccumulator>> {
    match given {
        DataType::Float32 => Some(accumulator::<Float32Type>(wanted)),
        DataType::Float64 => Some(accumulator::<Float64Type>(wanted)),
        _ => None,
    }
}

fn accumulator<T: ArrowPrimitiveType + Send>(wanted: Ordering) -> Box<dyn GroupsAccumulator> {
    let keep = move |kept: &mut T::Native, new: T::Native| {
        if new.compare(*kept) == wanted {
            *kept = new;
        }
    };
    let worst = match wanted {
        Ordering::Greater => T::Native::MIN_TOTAL_ORDER,
        _ => T::Native::MAX_TOTAL_ORDER,
    };
    Box::new(
        PrimitiveGroupsAccumulator::<T, _>::new(&T::DATA_TYPE, keep).with_starting_value(worst),
    )
}
