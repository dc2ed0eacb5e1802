//! The columns of a table: those that a file stores, and those that plan rules add.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use arrow::datatypes::{Field, Schema, SchemaRef};
use hsz_core::unstable::{Aggregate, Ranking, Reduction};
use hsz_core::{
    Attributes, Condition, Coordinates, Direction, FloatType, Geometry, GeometryMode, Measure,
    Options, Quantity, Spacing, Values,
};
use serde::{Deserialize, Serialize};

use super::coordinates::{auxiliary_type, axes_of};
use super::marks;
use super::value_type::ValueType;

/// Where a column's values come from.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum ColumnKind {
    /// The coordinate along an axis.
    Axis(usize),
    /// The index along an axis.
    Index(usize),
    /// The auxiliary coordinate of this name, which varies along these axes.
    Auxiliary(String, Vec<usize>),
    /// The value of the n-th `key=value` directory.
    Partition(usize),
    /// The path of the file.
    File,
    /// A field, or a stencil of fields.
    Quantity(Quantity),
    /// The value of a quantity that all points of a group share.
    ValueKey(Quantity),
    /// The number of points in a group.
    Rows,
    /// The state of an aggregate over a group.
    State(Box<Aggregate>),
    /// Something of the point that comes first in a group.
    AtFirst(Box<AtFirst>),
    /// The row of a region join that a group belongs to.
    Region,
}

/// A value at the point of a group that comes first in an order. It is NULL if there is no point.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct AtFirst {
    pub ranking: Ranking,
    /// Only the points that meet these take part.
    pub filter: Vec<Condition>,
    /// The column whose value it is, or `None` for the point's flat offset in its grid.
    pub of: Option<ColumnKind>,
    pub value_type: ValueType,
}

/// What a value varies with, inside one file.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Varies {
    Never,
    Along(usize),
    Anywhere,
}

impl Varies {
    /// What a function of two values varies with.
    pub(crate) fn and(self, other: Self) -> Self {
        match (self, other) {
            (Self::Never, either) | (either, Self::Never) => either,
            _ if self == other => self,
            _ => Self::Anywhere,
        }
    }
}

impl ColumnKind {
    /// The moments that it holds, if they are those of all points of a group.
    pub(crate) fn measure(&self) -> Option<&Measure> {
        let Self::State(aggregate) = self else { return None };
        let Reduction::Moments(measure) = &aggregate.reduction else { return None };
        aggregate.filter.is_empty().then_some(measure)
    }

    /// Whether only a dense scan can compute it.
    pub(crate) fn needs_dense_scan(&self) -> bool {
        matches!(self, Self::State(_) | Self::AtFirst(_)) && self.measure().is_none()
    }

    pub(crate) fn varies(&self) -> Varies {
        match self {
            Self::Partition(_) | Self::File => Varies::Never,
            Self::Axis(axis) | Self::Index(axis) => Varies::Along(*axis),
            Self::Auxiliary(_, axes) if axes.len() == 1 => Varies::Along(axes[0]),
            _ => Varies::Anywhere,
        }
    }

    /// The name of the stored field, where this is one.
    pub(crate) fn field(&self) -> Option<&str> {
        match self {
            Self::Quantity(Quantity::Field(name)) => Some(name),
            _ => None,
        }
    }
}

/// One column of a table or of a scan.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Column {
    pub name: String,
    pub kind: ColumnKind,
    pub value_type: ValueType,
    pub(crate) metadata: BTreeMap<String, String>,
}

impl Column {
    pub(crate) fn new(name: impl Into<String>, kind: ColumnKind, value_type: ValueType) -> Self {
        Self { name: name.into(), kind, value_type, metadata: BTreeMap::new() }
    }

    /// A column that no file stores, with the type that its kind implies.
    pub(crate) fn derived(name: impl Into<String>, kind: ColumnKind) -> Self {
        let value_type = match &kind {
            ColumnKind::File => ValueType::Utf8,
            ColumnKind::Quantity(_) | ColumnKind::ValueKey(_) => ValueType::Float64,
            ColumnKind::State(aggregate) => match aggregate.reduction {
                Reduction::Moments(_) => ValueType::Moments,
                Reduction::Shape(_) | Reduction::Pair { .. } => ValueType::PowerSums,
                Reduction::Distribution(_) => ValueType::Distribution,
                Reduction::Count | Reduction::First { .. } => ValueType::Int64,
            },
            ColumnKind::AtFirst(first) => first.value_type,
            _ => ValueType::Int64,
        };
        Self::new(name, kind, value_type)
    }

    fn with_attributes(mut self, attributes: &Attributes) -> Self {
        let texts = attributes.iter().map(|(key, values)| (key.to_owned(), values.to_string()));
        self.metadata.extend(texts);
        if self.value_type == ValueType::Timestamp {
            self.metadata.insert(marks::TIME.to_owned(), true.to_string());
        }
        self
    }

    fn note_precision(&mut self, values: &Values) {
        if matches!(values, Values::F32(_)) {
            self.metadata.insert(marks::SINGLE.to_owned(), true.to_string());
        }
    }

    pub(crate) fn to_field(&self) -> Field {
        let nullable = !matches!(self.kind, ColumnKind::Axis(_));
        let metadata: HashMap<_, _> = self.metadata.clone().into_iter().collect();
        Field::new(&self.name, self.value_type.into(), nullable).with_metadata(metadata)
    }
}

pub(crate) fn schema_of(columns: &[Column]) -> SchemaRef {
    Arc::new(Schema::new(columns.iter().map(Column::to_field).collect::<Vec<_>>()))
}

/// The axes, auxiliary coordinates and fields of a file.
pub(crate) fn stored_columns(schema: &hsz_core::Schema, axis_types: &[ValueType]) -> Vec<Column> {
    let grid = schema.grid();
    let mut columns = Vec::new();
    let geometry = Geometry::new(grid, &Options::default());
    for (at, (axis, &value_type)) in grid.axes.iter().zip(axis_types).enumerate() {
        let mut column = Column::new(&axis.name, ColumnKind::Axis(at), value_type)
            .with_attributes(&axis.attributes);
        column.metadata.insert(marks::AXIS.to_owned(), axis.len.to_string());
        if let Coordinates::Values(values) = &axis.coordinates {
            column.note_precision(values);
        }
        if let Some(direction) = geometry.axis(at).direction {
            column.metadata.insert(marks::DIRECTION.to_owned(), direction.name().to_owned());
            let step = match geometry.axis(at).spacing {
                Spacing::Even(step) => Some(step.abs()),
                Spacing::Index if axis.coordinates == Coordinates::None => Some(1.0),
                _ => None,
            };
            column.metadata.extend(step.map(|step| (marks::STEP.to_owned(), step.to_string())));
        }
        if axis.periodic {
            column.metadata.insert(marks::PERIODIC.to_owned(), axis.len.to_string());
        }
        columns.push(column);
    }
    for variable in &grid.auxiliary {
        let kind = ColumnKind::Auxiliary(variable.name.clone(), axes_of(grid, variable));
        let mut column = Column::new(&variable.name, kind, auxiliary_type(variable));
        let axes: Vec<_> = variable.dimensions.iter().map(|(name, _)| name.as_str()).collect();
        column.metadata.insert(marks::AUXILIARY.to_owned(), marks::join_names(&axes));
        column.note_precision(&variable.values);
        columns.push(column.with_attributes(&variable.attributes));
    }
    let directions = GeometryMode::ALL.iter().map(|&geometry| {
        let mut options = Options::default();
        options.geometry = geometry;
        Geometry::new(grid, &options).directions().into_iter().map(Direction::name).collect()
    });
    let directions = directions.collect::<Vec<String>>().join(",");
    for field in schema.fields() {
        let value_type = match field.float_type() {
            FloatType::F32 => ValueType::Float32,
            FloatType::F64 => ValueType::Float64,
        };
        let kind = ColumnKind::Quantity(Quantity::Field(field.name.clone()));
        let mut column =
            Column::new(&field.name, kind, value_type).with_attributes(&field.attributes);
        column.metadata.insert(marks::FIELD.to_owned(), directions.clone());
        columns.push(column);
    }
    columns
}

/// The components of the gradient of a column, where that is a field.
pub(crate) fn gradient_components(field: &Field, geometry: GeometryMode) -> Option<Vec<Direction>> {
    let at = GeometryMode::ALL.iter().position(|&mode| mode == geometry)?;
    let names = field.metadata().get(marks::FIELD)?.split(',').nth(at)?;
    Some(Direction::ALL.iter().copied().filter(|d| names.contains(d.name())).collect())
}
