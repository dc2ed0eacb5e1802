//! Quantities, and the conditions and measures that are made of them.

use super::graph::Graph;
use crate::grid::geometry::Direction;
use crate::stats::needs::Needs;
use serde::{Deserialize, Serialize};
use std::fmt;

/// A number at each point of the grid. Fields and axes go by name.
///
/// It is NULL where a value that it reads is missing, and where it is undefined (∞ − ∞).
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Quantity {
    /// A field's own values.
    Field(String),
    /// The first derivative along an axis, per unit of its coordinate.
    Derivative {
        /// The field.
        field: String,
        /// The axis.
        axis: String,
    },
    /// One component of the gradient.
    Gradient {
        /// The field.
        field: String,
        /// The component.
        component: Direction,
    },
    /// The Laplacian.
    Laplacian {
        /// The field.
        field: String,
        /// The axes whose second derivatives are summed as they are; none for the spatial ones.
        axes: Vec<String>,
    },
    /// The divergence of the fields along x, y and z: one, two or three of them.
    Divergence(Vec<String>),
    /// One component of the curl.
    Curl {
        /// The fields along x, y and z. Two of them have only the z component.
        fields: Vec<String>,
        /// The component.
        component: Direction,
    },
    /// The length of a vector.
    Magnitude(Vec<Quantity>),
    /// The absolute value.
    Abs(Box<Quantity>),
    /// The square.
    Square(Box<Quantity>),
    /// The most that a field or a stencil can differ from its value on the original data.
    ErrorBound(Box<Quantity>),
    /// The area of the point's cell on the sphere, where the quantity is not NULL.
    Area(Box<Quantity>),
    /// The quantity times that area.
    AreaWeighted(Box<Quantity>),
    /// The values of the [`Lookup`](crate::unstable::Lookup) of this name.
    Lookup(String),
    /// The values of a graph, with NULL in place of NaN.
    Computed(Box<Computed>),
    /// 1 or −1 where a graph gives a NaN of that sign, and NULL elsewhere. With
    /// [`Computed`](Self::Computed) it tells all that SQL's aggregates need of those values.
    NanSigns(Box<Computed>),
}

/// A graph with its inputs.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Computed {
    /// The arithmetic.
    pub graph: Graph,
    /// Only a field can be read in single precision.
    pub inputs: Vec<Quantity>,
}

impl fmt::Display for Quantity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Field(name) | Self::Lookup(name) => f.write_str(name),
            Self::Derivative { field, axis } => write!(f, "derivative({field}, {axis})"),
            Self::Gradient { field, component } => write!(f, "gradient({field}).{component}"),
            Self::Laplacian { field, axes } if axes.is_empty() => write!(f, "laplacian({field})"),
            Self::Laplacian { field, axes } => write!(f, "laplacian({field}, {})", axes.join(", ")),
            Self::Divergence(fields) => write!(f, "divergence({})", fields.join(", ")),
            Self::Curl { fields, .. } if fields.len() == 2 => {
                write!(f, "curl({})", fields.join(", "))
            }
            Self::Curl { fields, component } => {
                write!(f, "curl({}).{component}", fields.join(", "))
            }
            Self::Magnitude(components) => {
                let components: Vec<_> = components.iter().map(Self::to_string).collect();
                write!(f, "magnitude({})", components.join(", "))
            }
            Self::Abs(inner) => write!(f, "abs({inner})"),
            Self::Square(inner) => write!(f, "square({inner})"),
            Self::ErrorBound(inner) => write!(f, "error_bound({inner})"),
            Self::Area(inner) => write!(f, "area({inner})"),
            Self::AreaWeighted(inner) => write!(f, "area_weighted({inner})"),
            Self::Computed(computed) => write!(f, "{}", computed.graph),
            Self::NanSigns(computed) => write!(f, "nans({})", computed.graph),
        }
    }
}

/// What a condition asks of a value.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Test {
    /// That it is NULL.
    IsNull,
    /// That it lies in a closed interval. An open end is an infinity.
    Within {
        /// The least value that passes.
        #[serde(with = "bits")]
        low: f64,
        /// The greatest value that passes.
        #[serde(with = "bits")]
        high: f64,
    },
}

impl Test {
    /// That a truth value is true.
    pub const IS_TRUE: Self = Self::Within { low: 1.0, high: 1.0 };

    /// Whether a value passes. NaN stands for NULL.
    #[inline]
    pub fn accepts(self, value: f64) -> bool {
        match self {
            Self::IsNull => value.is_nan(),
            Self::Within { low, high } => low <= value && value <= high,
        }
    }
}

/// A float as its bits, since JSON has no infinities.
mod bits {
    use serde::{Deserialize, Deserializer, Serializer};

    pub(crate) fn serialize<S: Serializer>(value: &f64, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_u64(value.to_bits())
    }

    pub(crate) fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<f64, D::Error> {
        u64::deserialize(deserializer).map(f64::from_bits)
    }
}

/// A test that a point must pass.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Condition {
    /// What is tested.
    pub quantity: Quantity,
    /// The test.
    pub test: Test,
}

/// Statistics to take of a quantity.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Measure {
    /// What is measured.
    pub quantity: Quantity,
    /// The statistics that are wanted.
    pub needs: Needs,
}
