//! The Arrow types of columns.

use arrow::datatypes::{DataType, TimeUnit};
use hsz_core::Moments;
use hsz_core::unstable::PowerSums;
use serde::{Deserialize, Serialize};

/// The Arrow types that columns take.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum ValueType {
    Int64,
    Float32,
    Float64,
    Utf8,
    Timestamp,
    /// The states of groups, as bytes.
    Moments,
    PowerSums,
    Distribution,
}

impl ValueType {
    /// Whether a column of this type can show the values of a file that has another.
    pub(crate) fn holds(self, other: Self) -> bool {
        self == other || self == Self::Float64 && matches!(other, Self::Int64 | Self::Float32)
    }
}

impl From<ValueType> for DataType {
    fn from(value_type: ValueType) -> Self {
        match value_type {
            ValueType::Int64 => Self::Int64,
            ValueType::Float32 => Self::Float32,
            ValueType::Float64 => Self::Float64,
            ValueType::Utf8 => Self::Utf8,
            ValueType::Timestamp => Self::Timestamp(TimeUnit::Microsecond, None),
            ValueType::Moments => Self::FixedSizeBinary(size_of::<[f64; Moments::PARTS]>() as i32),
            ValueType::PowerSums => {
                Self::FixedSizeBinary(size_of::<[f64; PowerSums::PARTS]>() as i32)
            }
            ValueType::Distribution => Self::LargeBinary,
        }
    }
}
