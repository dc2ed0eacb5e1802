//! The values of a field, in either float type.

use hsz_core::{FloatType, Region, Values};

use crate::element::{Number, resized};

/// The values of a field. NaN is missing.
#[derive(Debug)]
pub(crate) enum Samples {
    F32(Vec<f32>),
    F64(Vec<f64>),
}

/// Evaluates `$body` on the vector of either variant.
macro_rules! with_samples {
    ($samples:expr, $values:ident => $body:expr) => {
        match $samples {
            $crate::samples::Samples::F32($values) => $body,
            $crate::samples::Samples::F64($values) => $body,
        }
    };
}
pub(crate) use with_samples;

impl Default for Samples {
    fn default() -> Self {
        Self::F32(Vec::new())
    }
}

impl Samples {
    /// Room for `len` values, in this buffer where it will do.
    pub(crate) fn reused(self, float_type: FloatType, len: usize) -> Self {
        if float_type == FloatType::F32 {
            Self::F32(resized(f32::take(self.into()), len))
        } else {
            Self::F64(resized(f64::take(self.into()), len))
        }
    }

    pub(crate) fn convert(self, float_type: FloatType) -> Self {
        match (self, float_type == FloatType::F32) {
            (Self::F32(values), false) => Self::F64(values.into_iter().map(f64::from).collect()),
            (Self::F64(values), true) => Self::F32(values.into_iter().map(|x| x as f32).collect()),
            (same, _) => same,
        }
    }

    /// Copies in the values of `part`, which have this type, where this holds those of `region`.
    pub(crate) fn paste(&mut self, region: &Region, values: &Self, part: &Region) {
        match (values, self) {
            (Self::F32(from), Self::F32(to)) => part.copy_box(from, part, to, region),
            (Self::F64(from), Self::F64(to)) => part.copy_box(from, part, to, region),
            _ => debug_assert!(false, "samples of two types"),
        }
    }
}

impl From<Samples> for Values {
    fn from(samples: Samples) -> Self {
        with_samples!(samples, values => Number::wrap(values))
    }
}
