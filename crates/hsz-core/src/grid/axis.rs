//! The grid: its axes, and what is kept beside the fields.

use super::values::{Attributes, Values};

/// Marks a periodic axis outside an HSZ file. Its value is the length of the axis, since a part
/// that is cut from the axis keeps the attribute, and does not wrap.
pub const PERIODIC_ATTRIBUTE: &str = "hsz.periodic";

/// A shape as `--shape` takes it.
pub fn shape_text(shape: &[u64]) -> String {
    shape.iter().map(u64::to_string).collect::<Vec<_>>().join("x")
}

/// Where the points of an axis lie.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Coordinates {
    /// No coordinates: a point is known by its index.
    #[default]
    None,
    /// Point `i` lies at `start + i * step`.
    Even {
        /// The first point.
        start: f64,
        /// The signed distance between points.
        step: f64,
    },
    /// One value a point, as the source stores it.
    Values(Values),
}

/// One dimension of a grid.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Axis {
    /// The name of the axis, and of its column.
    pub name: String,
    /// The number of points.
    pub len: u64,
    /// Where the points lie.
    pub coordinates: Coordinates,
    /// Whether the axis is declared to wrap. A global longitude wraps without this.
    pub periodic: bool,
    /// Units, calendar and so on.
    pub attributes: Attributes,
}

impl Axis {
    /// An axis without coordinates.
    pub fn new(name: impl Into<String>, len: u64) -> Self {
        Self {
            name: name.into(),
            len,
            coordinates: Coordinates::None,
            periodic: false,
            attributes: Attributes::default(),
        }
    }

    /// An axis with one coordinate a point.
    pub fn with_values(name: impl Into<String>, values: Values) -> Self {
        let mut axis = Self::new(name, values.len() as u64);
        axis.coordinates = Coordinates::Values(values);
        axis
    }

    /// The coordinates as floats, where they are numbers.
    pub(crate) fn numbers(&self) -> Option<Vec<f64>> {
        match &self.coordinates {
            Coordinates::None => None,
            Coordinates::Even { start, step } => {
                Some((0..self.len).map(|at| start + at as f64 * step).collect())
            }
            Coordinates::Values(values) => values.to_f64(),
        }
    }

    /// Its coordinate variable in the CF conventions; `None` where a dimension says it all.
    ///
    /// Not covered by the compatibility promise.
    #[doc(hidden)]
    pub fn to_variable(&self) -> Option<Variable> {
        let mut attributes = self.attributes.clone();
        if self.periodic {
            attributes.insert(PERIODIC_ATTRIBUTE, self.len.to_string().as_str());
        }
        let values = match &self.coordinates {
            Coordinates::Values(values) => values.clone(),
            Coordinates::Even { .. } => Values::F64(self.numbers()?),
            Coordinates::None if attributes == Attributes::default() => return None,
            Coordinates::None => Values::I64((0..self.len as i64).collect()),
        };
        let dimensions = vec![(self.name.clone(), self.len)];
        Some(Variable { attributes, ..Variable::new(&self.name, dimensions, values) })
    }
}

/// A small array that is kept without loss.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Variable {
    /// Its name in the source.
    pub name: String,
    /// The name and length of each dimension, slowest first. A scalar has none.
    pub dimensions: Vec<(String, u64)>,
    /// Its elements, in C order.
    pub values: Values,
    /// Its attributes.
    pub attributes: Attributes,
}

impl Variable {
    /// A variable without attributes.
    pub fn new(name: impl Into<String>, dimensions: Vec<(String, u64)>, values: Values) -> Self {
        Self { name: name.into(), dimensions, values, attributes: Attributes::default() }
    }
}

/// The axes that the fields of a file share.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Grid {
    /// The axes, slowest first.
    pub axes: Vec<Axis>,
    /// Coordinates that span some of the axes, such as the latitude of a curvilinear grid.
    /// Each dimension is an axis of this grid. They are columns of the table.
    pub auxiliary: Vec<Variable>,
    /// Variables kept only for export: scalar coordinates, cell bounds, grid mappings.
    pub side: Vec<Variable>,
    /// The file's global attributes.
    pub attributes: Attributes,
}

impl Grid {
    /// A grid of these axes, slowest first.
    pub fn new(axes: Vec<Axis>) -> Self {
        Self { axes, auxiliary: Vec::new(), side: Vec::new(), attributes: Attributes::default() }
    }

    /// A grid without coordinates, its axes named `..., dim_0, t, z, y, x` from the end.
    pub fn from_shape(shape: &[u64]) -> Self {
        let name = |at: usize| match ["x", "y", "z", "t"].get(shape.len() - 1 - at) {
            Some(name) => (*name).to_owned(),
            None => format!("dim_{at}"),
        };
        Self::new(shape.iter().enumerate().map(|(at, &len)| Axis::new(name(at), len)).collect())
    }

    /// The length of each axis.
    pub fn shape(&self) -> Vec<u64> {
        self.axes.iter().map(|axis| axis.len).collect()
    }

    /// The number of points, or `u64::MAX` where there are more.
    pub fn points(&self) -> u64 {
        self.axes.iter().fold(1, |points, axis| points.saturating_mul(axis.len))
    }

    /// The position of the axis of that name.
    pub fn axis_index(&self, name: &str) -> Option<usize> {
        self.axes.iter().position(|axis| axis.name == name)
    }
}
