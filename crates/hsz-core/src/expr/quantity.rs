//! Quantities, and the conditions and measures that are made of them.

use super::graph::Graph;
use crate::grid::geometry::Direction;
use crate::stats::needs::Needs;
use serde::{Deserialize, Serialize};
use std::fmt;
use std::slice::from_ref;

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
    /// An operator on the neighbours of a point, of any quantities.
    Applied(Box<Applied>),
    /// The weight of the point in the trapezoid rule along this axis.
    CellWidth(String),
    /// What the scan's [`Bindings`](crate::unstable::Bindings) define under this name.
    Defined(String),
    /// The values of the scan's [`Callback`](crate::unstable::Callback) of this name.
    Called(String),
}

/// An operator with its operands.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Applied {
    /// What is done.
    pub operator: Operator,
    /// The components of a vector, or else just one.
    pub operands: Vec<Quantity>,
}

/// What is made of the neighbours of a point. The derivatives are those of [`Quantity`].
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Operator {
    /// Along the axis of this name.
    Derivative(String),
    /// One component.
    Gradient(Direction),
    /// Along these axes; none for the spatial ones.
    Laplacian(Vec<String>),
    /// Of one, two or three operands.
    Divergence,
    /// One component.
    Curl(Direction),
    /// The value some indices further on. It wraps where the axis does.
    Shift {
        /// The axis.
        axis: String,
        /// The number of indices, which is negative for an earlier point.
        by: i64,
    },
    /// The sum over a box that is centred on the point.
    RollingSum(Vec<Window>),
    /// The mean over such a box.
    RollingMean(Vec<Window>),
}

/// One side of the box of a rolling sum.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Window {
    /// The axis that it runs along.
    pub axis: String,
    /// The number of its points, which must be odd.
    pub len: u64,
}

impl Operator {
    pub(crate) fn is_derivative(&self) -> bool {
        !matches!(self, Self::Shift { .. } | Self::RollingSum(_) | Self::RollingMean(_))
    }

    /// This operator of some quantities. A derivative of fields gets the form that names them, so
    /// that equal stencils are equal quantities.
    pub fn of(self, operands: Vec<Quantity>) -> Quantity {
        let name = |operand: &Quantity| match operand {
            Quantity::Field(name) => Some(name.clone()),
            _ => None,
        };
        let fields: Vec<_> = operands.iter().map(name).collect::<Option<_>>().unwrap_or_default();
        match (self, &fields[..]) {
            (Self::Derivative(axis), [field]) => {
                Quantity::Derivative { field: field.clone(), axis }
            }
            (Self::Gradient(component), [field]) => {
                Quantity::Gradient { field: field.clone(), component }
            }
            (Self::Laplacian(axes), [field]) => Quantity::Laplacian { field: field.clone(), axes },
            (Self::Divergence, [_, ..]) => Quantity::Divergence(fields),
            (Self::Curl(component), [_, ..]) => Quantity::Curl { fields, component },
            (operator, _) => Quantity::Applied(Box::new(Applied { operator, operands })),
        }
    }
}

impl Quantity {
    /// Its operator and operands, if it is a stencil in either form.
    pub fn as_applied(&self) -> Option<Applied> {
        let (operator, fields) = match self {
            Self::Applied(applied) => return Some(Applied::clone(applied)),
            Self::Derivative { field, axis } => {
                (Operator::Derivative(axis.clone()), from_ref(field))
            }
            Self::Gradient { field, component } => {
                (Operator::Gradient(*component), from_ref(field))
            }
            Self::Laplacian { field, axes } => (Operator::Laplacian(axes.clone()), from_ref(field)),
            Self::Divergence(fields) => (Operator::Divergence, &fields[..]),
            Self::Curl { fields, component } => (Operator::Curl(*component), &fields[..]),
            _ => return None,
        };
        Some(Applied { operator, operands: fields.iter().cloned().map(Self::Field).collect() })
    }

    /// The quantities that it is made of directly. Those behind a name are not known here.
    pub fn parts(&self) -> Vec<Self> {
        match self {
            Self::Magnitude(components) => components.clone(),
            Self::Abs(inner)
            | Self::Square(inner)
            | Self::ErrorBound(inner)
            | Self::Area(inner)
            | Self::AreaWeighted(inner) => vec![Self::clone(inner)],
            Self::Computed(computed) | Self::NanSigns(computed) => computed.inputs.clone(),
            _ => self.as_applied().map_or_else(Vec::new, |applied| applied.operands),
        }
    }
}

impl fmt::Display for Applied {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let operands: Vec<_> = self.operands.iter().map(Quantity::to_string).collect();
        let of = operands.join(", ");
        let sides = |windows: &[Window]| -> String {
            windows.iter().map(|Window { axis, len }| format!(", {axis}, {len}")).collect()
        };
        match &self.operator {
            Operator::Derivative(axis) => write!(f, "derivative({of}, {axis})"),
            Operator::Gradient(component) => write!(f, "gradient({of}).{component}"),
            Operator::Laplacian(axes) if axes.is_empty() => write!(f, "laplacian({of})"),
            Operator::Laplacian(axes) => write!(f, "laplacian({of}, {})", axes.join(", ")),
            Operator::Divergence => write!(f, "divergence({of})"),
            Operator::Curl(_) if operands.len() == 2 => write!(f, "curl({of})"),
            Operator::Curl(component) => write!(f, "curl({of}).{component}"),
            Operator::Shift { axis, by } => write!(f, "shift({of}, {axis}, {by})"),
            Operator::RollingSum(windows) => write!(f, "rolling_sum({of}{})", sides(windows)),
            Operator::RollingMean(windows) => write!(f, "rolling_mean({of}{})", sides(windows)),
        }
    }
}

/// A graph with its inputs.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Computed {
    /// The arithmetic.
    pub graph: Graph,
    /// One that is read in single precision must have only values that are exact in it.
    pub inputs: Vec<Quantity>,
}

impl Computed {
    /// A graph with those of some inputs that it reads.
    pub fn pruned(mut graph: Graph, inputs: Vec<Quantity>) -> Box<Self> {
        let inputs = graph.renumber_inputs().into_iter().filter_map(|at| inputs.get(at).cloned());
        Box::new(Self { inputs: inputs.collect(), graph })
    }
}

impl fmt::Display for Quantity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Field(name) | Self::Lookup(name) | Self::Defined(name) | Self::Called(name) => {
                f.write_str(name)
            }
            Self::Derivative { .. }
            | Self::Gradient { .. }
            | Self::Laplacian { .. }
            | Self::Divergence(_)
            | Self::Curl { .. }
            | Self::Applied(_) => self.as_applied().iter().try_for_each(|applied| applied.fmt(f)),
            Self::CellWidth(axis) => write!(f, "cell_width({axis})"),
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
