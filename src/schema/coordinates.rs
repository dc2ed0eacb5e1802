//! Coordinates as Arrow arrays.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{
    ArrayRef, Float64Array, Int64Array, StringArray, TimestampMicrosecondArray, UInt64Array,
};
use arrow::buffer::ScalarBuffer;
use arrow::compute::take;
use datafusion::common::ScalarValue;
use datafusion::error::Result;
use hsz_core::{Axis, Coordinates, Grid, Values, Variable};

use super::value_type::ValueType;

/// A coordinate, or what one is compared with. Only like variants are ever compared.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub(crate) enum Number {
    Int(i64),
    Float(f64),
}

impl Number {
    /// `None` for NULL, for NaN, and for the types that no axis has.
    pub(crate) fn of(value: &ScalarValue) -> Option<Self> {
        match *value {
            ScalarValue::Int64(value) | ScalarValue::TimestampMicrosecond(value, None) => {
                value.map(Self::Int)
            }
            ScalarValue::Float64(value) => value.filter(|value| !value.is_nan()).map(Self::Float),
            _ => None,
        }
    }
}

/// The values of an axis column. Those that follow from the index take no memory.
#[derive(Debug)]
pub(crate) enum AxisValues {
    Index,
    Even { start: f64, step: f64 },
    Int(ScalarBuffer<i64>, Order),
    Time(ScalarBuffer<i64>, Order),
    Float(ScalarBuffer<f64>, Order),
    Text(StringArray),
}

/// The direction in which coordinates run. Repeats are allowed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Order {
    Ascending,
    Descending,
    None,
}

impl Order {
    fn of<T: PartialOrd>(values: &[T]) -> Self {
        if values.iter().any(|value| value.partial_cmp(value).is_none()) {
            Self::None
        } else if values.is_sorted() {
            Self::Ascending
        } else if values.iter().rev().is_sorted() {
            Self::Descending
        } else {
            Self::None
        }
    }
}

impl AxisValues {
    pub(crate) fn new(axis: &Axis) -> Self {
        if let Some(times) = axis.timestamps() {
            let order = Order::of(&times);
            return Self::Time(times.into(), order);
        }
        match &axis.coordinates {
            &Coordinates::Even { start, step } => Self::Even { start, step },
            Coordinates::Values(Values::Text(texts)) => {
                Self::Text(StringArray::from_iter_values(texts))
            }
            Coordinates::Values(values) => match values.to_i64() {
                Some(integers) => {
                    let order = Order::of(&integers);
                    Self::Int(integers.into(), order)
                }
                None => {
                    let mut floats = values.to_decimal_f64().unwrap_or_default();
                    // This makes 0 of −0, which DataFusion tells apart in some tests and not others.
                    floats.iter_mut().for_each(|value| *value += 0.0);
                    let order = Order::of(&floats);
                    Self::Float(floats.into(), order)
                }
            },
            _ => Self::Index,
        }
    }

    /// An auxiliary coordinate, flattened. It is typed by the rules for an axis.
    pub(crate) fn of_variable(variable: &Variable) -> Self {
        let mut axis = Axis::with_values(&variable.name, variable.values.clone());
        axis.attributes = variable.attributes.clone();
        Self::new(&axis)
    }

    pub(crate) fn value_type(&self) -> ValueType {
        match self {
            Self::Index | Self::Int(..) => ValueType::Int64,
            Self::Even { .. } | Self::Float(..) => ValueType::Float64,
            Self::Time(..) => ValueType::Timestamp,
            Self::Text(_) => ValueType::Utf8,
        }
    }

    /// The values at these indices.
    pub(crate) fn at(&self, indices: &[u64]) -> Result<ArrayRef> {
        let each = indices.iter().map(|&index| index as usize);
        Ok(match self {
            Self::Index => Arc::new(Int64Array::from_iter_values(each.map(|i| i as i64))),
            Self::Even { start, step } => {
                Arc::new(Float64Array::from_iter_values(each.map(|i| start + i as f64 * step)))
            }
            Self::Int(values, _) => Arc::new(Int64Array::from_iter_values(each.map(|i| values[i]))),
            Self::Time(values, _) => {
                Arc::new(TimestampMicrosecondArray::from_iter_values(each.map(|i| values[i])))
            }
            Self::Float(values, _) => {
                Arc::new(Float64Array::from_iter_values(each.map(|i| values[i])))
            }
            Self::Text(texts) => take(texts, &UInt64Array::from(indices.to_vec()), None)?,
        })
    }

    /// As [`at`](Self::at), for an auxiliary coordinate: NaN is where it is missing.
    pub(crate) fn masked_at(&self, indices: &[u64]) -> Result<ArrayRef> {
        let Self::Float(values, _) = self else { return self.at(indices) };
        let each = indices.iter().map(|&index| values[index as usize]);
        Ok(Arc::new(each.map(|value| (!value.is_nan()).then_some(value)).collect::<Float64Array>()))
    }

    fn order(&self) -> Order {
        match *self {
            Self::Index => Order::Ascending,
            Self::Even { step, .. } => Order::of(&[0.0, step]),
            Self::Int(_, order) | Self::Time(_, order) | Self::Float(_, order) => order,
            Self::Text(_) => Order::None,
        }
    }

    fn number(&self, index: u64) -> Number {
        match self {
            Self::Even { start, step } => Number::Float(start + index as f64 * step),
            Self::Int(values, _) | Self::Time(values, _) => Number::Int(values[index as usize]),
            Self::Float(values, _) => Number::Float(values[index as usize]),
            Self::Index | Self::Text(_) => Number::Int(index as i64),
        }
    }

    /// The least and the greatest of `len` values; `None` where they are not numbers in order.
    pub(crate) fn extremes(&self, len: u64) -> Option<[Number; 2]> {
        let last = len.checked_sub(1)?;
        match self.order() {
            Order::Ascending => Some([self.number(0), self.number(last)]),
            Order::Descending => Some([self.number(last), self.number(0)]),
            Order::None => None,
        }
    }

    /// Finds by bisection the indices whose values are neither `too_low` nor `too_high`.
    /// `None` where the values are not numbers in order.
    pub(crate) fn search(
        &self,
        len: u64,
        too_low: impl Fn(Number) -> bool,
        too_high: impl Fn(Number) -> bool,
    ) -> Option<Range<u64>> {
        let leading = |holds: &dyn Fn(Number) -> bool| {
            let (mut low, mut high) = (0, len);
            while low < high {
                let middle = low + (high - low) / 2;
                if holds(self.number(middle)) { low = middle + 1 } else { high = middle }
            }
            low
        };
        match self.order() {
            Order::Ascending => Some(leading(&too_low)..leading(&|value| !too_high(value))),
            Order::Descending => Some(leading(&too_high)..leading(&|value| !too_low(value))),
            Order::None => None,
        }
    }
}

/// The type of an auxiliary coordinate, found without converting a large array of floats.
pub(crate) fn auxiliary_type(variable: &Variable) -> ValueType {
    let may_be_time = variable.attributes.text("units").is_some_and(|units| units.contains(' '));
    match variable.values {
        Values::F32(_) | Values::F64(_) if !may_be_time => ValueType::Float64,
        _ => AxisValues::of_variable(variable).value_type(),
    }
}

/// The axis of each dimension of an auxiliary coordinate.
pub(crate) fn axes_of(grid: &Grid, variable: &Variable) -> Vec<usize> {
    variable.dimensions.iter().filter_map(|(name, _)| grid.axis_index(name)).collect()
}
