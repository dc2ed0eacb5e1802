//! A field: one variable on the grid, and how it is compressed.

use crate::codec::predictor::TileParameters;
use crate::codec::quantize::Quantizer;
use crate::codec::{AnyPredictor, Codec};
use crate::encoding::Encoding;
use crate::error::{Result, invalid};
use crate::grid::shape::{Axes, Shape};
use crate::grid::values::{Attributes, Values};
use crate::simd::float::FloatType;
use crate::stats::range::ValueRange;

/// The attribute of a field that holds how far its values were off before it was compressed.
pub const INHERITED_BOUND_ATTRIBUTE: &str = "hsz.inherited_bound";

/// How far a decoded value may lie from the original.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum ErrorBound {
    /// In the field's own units.
    Absolute(f64),
    /// As a share of the field's range.
    Relative(f64),
}

/// One variable on the grid.
#[derive(Clone, Debug, PartialEq)]
pub struct Field {
    /// The name of the field, and of its column.
    pub name: String,
    /// How its integers are decorrelated.
    pub codec: Codec,
    /// How its residuals become bytes.
    pub encoding: Encoding,
    /// The side of the blocks whose means `hszx` and `hszx-nd` store, if not the default.
    pub block: Option<u32>,
    /// Units and so on.
    pub attributes: Attributes,
    pub(crate) float_type: FloatType,
    pub(crate) bound: f64,
    pub(crate) step: f64,
    /// Whether the whole field may be constant, so that a constant tile is stored exactly.
    pub(crate) may_be_constant: bool,
}

impl Field {
    /// A field with the default codec and encoding.
    ///
    /// A relative bound needs the `range` of the values. An absolute bound does without, for up
    /// to one bit more a value. Values outside the range keep the bound too.
    pub fn new(
        name: impl Into<String>,
        float_type: FloatType,
        bound: ErrorBound,
        range: Option<&ValueRange>,
    ) -> Result<Self> {
        let name = name.into();
        let (ErrorBound::Absolute(given) | ErrorBound::Relative(given)) = bound;
        if !(given > 0.0 && given.is_finite()) {
            return Err(invalid!("field {name:?}: the bound must be above zero, not {given}"));
        }
        let (min, max) = range.and_then(|r| r.min().zip(r.max())).unwrap_or_default();
        if !(min <= max && min.is_finite() && max.is_finite()) {
            return Err(invalid!("field {name:?}: {min} to {max} is not a range of values"));
        }
        let bound = match bound {
            ErrorBound::Absolute(_) => given,
            ErrorBound::Relative(_) if range.is_none() => {
                return Err(invalid!(
                    "field {name:?}: a relative bound needs the range of the values; \
                     declare one, or give an absolute bound"
                ));
            }
            ErrorBound::Relative(_) if (max - min).is_finite() => given * (max - min),
            ErrorBound::Relative(_) => given * max - given * min,
        };
        let bound = bound.min(f64::MAX);
        let magnitude = range.and_then(ValueRange::usual_magnitude);
        Ok(Self {
            name,
            codec: Codec::default(),
            encoding: Encoding::default(),
            block: None,
            attributes: Attributes::default(),
            float_type,
            bound,
            step: Quantizer::choose_step(float_type, bound, magnitude),
            may_be_constant: min == max,
        })
    }

    /// The type of its values.
    pub fn float_type(&self) -> FloatType {
        self.float_type
    }

    /// The absolute error bound.
    pub fn bound(&self) -> f64 {
        self.bound
    }

    /// How far its values were off already, having come from other compressed data. `None` where
    /// that is not known.
    #[doc(hidden)]
    pub fn inherited_bound(&self) -> Option<f64> {
        match self.attributes.get(INHERITED_BOUND_ATTRIBUTE) {
            None => Some(0.0),
            Some(Values::F64(bounds)) => {
                bounds.first().copied().filter(|b| b.is_finite() && *b >= 0.0)
            }
            Some(_) => None,
        }
    }

    /// Its own bound, plus the inherited one where that is known.
    #[doc(hidden)]
    pub fn total_bound(&self) -> f64 {
        self.bound + self.inherited_bound().unwrap_or_default()
    }

    /// The distance between neighbouring decoded values. Each is an integer times this, exactly.
    pub fn step(&self) -> f64 {
        self.step
    }

    /// The side of its blocks.
    pub fn block_side(&self) -> u32 {
        self.block.unwrap_or(self.codec.default_block_side())
    }

    /// The predictor of a tile of this field, which was or will be predicted along `axes`.
    pub(crate) fn predictor(&self, shape: Shape, axes: Axes) -> AnyPredictor {
        self.codec.predictor(&TileParameters {
            shape,
            block_side: self.block_side() as usize,
            axes,
        })
    }
}
