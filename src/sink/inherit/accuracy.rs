//! What is known of the error of a value.

use arrow::datatypes::DataType;

/// The most by which rounding to `f32` changes a number, as a share of it.
pub(crate) const SINGLE_ROUNDING: f64 = f32::EPSILON as f64 / 2.0;

/// What is known of a column or an expression. Infinity stands for "not known" in both parts.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Accuracy {
    /// How far it can lie from its value on the original data.
    pub error: f64,
    /// How large it can be, which tells what rounding adds.
    pub magnitude: f64,
}

impl Accuracy {
    pub(crate) const EXACT: Self = Self { error: 0.0, magnitude: f64::INFINITY };
    pub(crate) const UNKNOWN: Self = Self { error: f64::INFINITY, magnitude: f64::INFINITY };
    /// Off by a finite amount that is of no interest.
    pub(crate) const INEXACT: Self = Self { error: f64::MAX, magnitude: f64::INFINITY };

    pub(crate) fn is_exact(&self) -> bool {
        self.error == 0.0
    }

    pub(crate) fn is_known(&self) -> bool {
        self.error.is_finite()
    }

    /// The accuracy of a value that is either of two.
    pub(crate) fn or(self, other: Self) -> Self {
        Self { error: self.error.max(other.error), magnitude: self.magnitude.max(other.magnitude) }
    }

    pub(crate) fn any_of(all: impl IntoIterator<Item = Self>) -> Self {
        all.into_iter().fold(Self { error: 0.0, magnitude: 0.0 }, Self::or)
    }

    pub(crate) fn exact_if(is_exact: bool) -> Self {
        if is_exact { Self::EXACT } else { Self::UNKNOWN }
    }

    pub(crate) fn plus(self, other: Self) -> Self {
        Self { error: self.error + other.error, magnitude: self.magnitude + other.magnitude }
    }

    /// Times an exact number of at most this size.
    pub(crate) fn times(self, factor: f64) -> Self {
        // Zero times infinity is zero here: an exact value stays exact.
        let product = |x: f64| if x == 0.0 || factor == 0.0 { 0.0 } else { x * factor };
        Self { error: product(self.error), magnitude: product(self.magnitude) }
    }

    /// After rounding to a type. That of `f64` is left out, as it is in the bounds of stencils.
    pub(crate) fn rounded_to(self, data_type: &DataType) -> Self {
        match data_type {
            _ if self.is_exact() => self,
            DataType::Float64 => self,
            DataType::Float32 => {
                Self { error: self.error + self.magnitude * SINGLE_ROUNDING, ..self }
            }
            // Two numbers that are e apart are cut to integers that are under e + 1 apart.
            integer if integer.is_integer() => Self { error: self.error.ceil(), ..self },
            _ => Self::UNKNOWN,
        }
    }
}
