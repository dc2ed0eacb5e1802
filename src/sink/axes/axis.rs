//! From a column of coordinates, in any order and with repeats, to an ascending axis.

use std::borrow::Borrow;
use std::hash::Hash;

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{DataType, Field, Float64Type, Int64Type, Schema, TimeUnit};
use datafusion::common::{HashMap, exec_err, plan_datafusion_err, plan_err};
use datafusion::error::Result;
use hsz_core::{Attributes, Axis, Coordinates, Values};
use hsz_write::WriteOptions;

use super::geometry::SourceAxis;
use super::time;
use crate::schema::marks;
use crate::sink::columns::{attributes, find};
use crate::sink::options::periodic_axes;

/// What a distinct coordinate costs in a [`Dictionary`] and in the sort that ranks it.
const BYTES_PER_COORDINATE: usize = 64;

/// What a column of coordinates holds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum CoordinateType {
    Integer,
    Float { single: bool },
    Time,
    Text,
}

impl CoordinateType {
    /// `None` for a type that coordinates cannot have.
    pub(crate) fn of(field: &Field) -> Option<Self> {
        let data_type = match field.data_type() {
            DataType::Dictionary(_, values) => values,
            plain => plain,
        };
        match data_type {
            DataType::Timestamp(..) | DataType::Date32 | DataType::Date64 => Some(Self::Time),
            DataType::Float32 | DataType::Float16 => Some(Self::Float { single: true }),
            text if text.is_string() => Some(Self::Text),
            integer if integer.is_integer() => Some(Self::Integer),
            number if number.is_numeric() => {
                Some(Self::Float { single: field.metadata().contains_key(marks::SINGLE) })
            }
            _ => None,
        }
    }

    /// A column of this kind as `Int64`, `Float64` or `Utf8`. Times become microseconds.
    pub(crate) fn cast(self, column: &dyn Array) -> Result<ArrayRef> {
        let strict = CastOptions { safe: false, ..CastOptions::default() };
        let cast = |column: &dyn Array, to: DataType| cast_with_options(column, &to, &strict);
        Ok(match self {
            Self::Integer => cast(column, DataType::Int64)?,
            Self::Time => {
                let micros = cast(column, DataType::Timestamp(TimeUnit::Microsecond, None))?;
                cast(&micros, DataType::Int64)?
            }
            Self::Float { .. } => cast(column, DataType::Float64)?,
            Self::Text => cast(column, DataType::Utf8)?,
        })
    }
}

/// A column that becomes an axis.
#[derive(Debug)]
pub(crate) struct AxisColumn {
    pub column: usize,
    pub name: String,
    kind: CoordinateType,
    attributes: Attributes,
    /// From `hsz.shape`: the coordinates are indices under this length.
    len: Option<u64>,
    step: Option<f64>,
    periodic: bool,
    /// Whether the source's axis is declared to wrap.
    wraps: bool,
    pub origin: SourceAxis,
}

impl AxisColumn {
    /// The columns that `hsz.axes` lists, or else those that are axes of their own tables.
    pub(crate) fn all(schema: &Schema, options: &WriteOptions) -> Result<Vec<Self>> {
        let columns: Vec<usize> = match &options.axes {
            Some(names) => {
                names.iter().map(|n| find(schema, n, "hsz.axes")).collect::<Result<_>>()?
            }
            None => (0..schema.fields().len())
                .filter(|&at| schema.field(at).metadata().contains_key(marks::AXIS))
                .collect(),
        };
        if columns.is_empty() {
            return plan_err!(
                "say which columns are axes, slowest first: OPTIONS ('hsz.axes' 'y,x')"
            );
        }
        let lists = [
            ("shape", options.shape.as_ref().map(Vec::len)),
            ("spacing", options.spacing.as_ref().map(Vec::len).filter(|&len| len != 1)),
        ];
        for (name, len) in lists {
            if len.is_some_and(|len| len != columns.len()) {
                return plan_err!(
                    "hsz.{name} needs a number for each of the {} axes",
                    columns.len()
                );
            }
        }
        let is_axis = |name: &&String| columns.iter().any(|&at| schema.field(at).name() == *name);
        if let Some(name) = periodic_axes(options).into_iter().flatten().find(|name| !is_axis(name))
        {
            return plan_err!("hsz.periodic names {name}, which is not an axis");
        }
        columns
            .iter()
            .enumerate()
            .map(|(at, &column)| Self::new(schema, column, at, options))
            .collect()
    }

    fn new(schema: &Schema, column: usize, at: usize, options: &WriteOptions) -> Result<Self> {
        let field = schema.field(column);
        let (name, metadata) = (field.name(), field.metadata());
        let data_type = field.data_type();
        let Some(kind) = CoordinateType::of(field) else {
            return plan_err!(
                "the axis {name} is of type {data_type}: cast it to a number, a time or a string"
            );
        };
        let len = options.shape.as_ref().map(|shape| shape[at]);
        let step = options.spacing.as_ref().map(|spacing| spacing[at % spacing.len()]);
        if kind != CoordinateType::Integer && (len.is_some() || step.is_some()) {
            return plan_err!(
                "hsz.shape and hsz.spacing are for axes of integer indices, and {name} is of type \
                 {data_type}: leave them out, or select hsz_index({name})"
            );
        }
        let wraps = periodic_axes(options).is_none() && metadata.contains_key(marks::PERIODIC);
        Ok(Self {
            column,
            name: name.clone(),
            kind,
            attributes: attributes(field),
            len,
            step,
            periodic: periodic_axes(options).is_some_and(|names| names.contains(name)),
            wraps,
            origin: SourceAxis::of(field),
        })
    }

    /// Whether the axis wraps with this many points. A part of a circle does not.
    pub(crate) fn is_periodic(&self, len: u64) -> bool {
        self.periodic || self.wraps && self.origin.len == Some(len)
    }

    pub(crate) fn has_declared_length(&self) -> bool {
        self.len.is_some()
    }
}

/// Numbers distinct keys in the order in which they first come.
#[derive(Debug)]
struct Dictionary<K> {
    ids: HashMap<K, u32>,
    keys: Vec<K>,
    last: usize,
}

impl<K: Hash + Ord + Clone> Dictionary<K> {
    fn new() -> Self {
        Self { ids: HashMap::default(), keys: Vec::new(), last: 0 }
    }

    fn id<Q: Hash + Eq + ToOwned<Owned = K> + ?Sized>(&mut self, key: &Q) -> u32
    where
        K: Borrow<Q>,
    {
        // Rows of a grid mostly repeat a coordinate, or step to the next.
        let is_at = |at: &usize| self.keys.get(*at).is_some_and(|known| known.borrow() == key);
        let known = [self.last, self.last + 1].into_iter().find(is_at);
        self.last =
            known.or_else(|| self.ids.get(key).map(|&id| id as usize)).unwrap_or_else(|| {
                self.ids.insert(key.to_owned(), self.keys.len() as u32);
                self.keys.push(key.to_owned());
                self.keys.len() - 1
            });
        self.last as u32
    }

    /// The keys in ascending order, and the place among them of each id.
    fn sort(self) -> (Vec<K>, Vec<u64>) {
        let mut pairs: Vec<(K, usize)> = self.keys.into_iter().zip(0..).collect();
        pairs.sort_unstable();
        let mut places = vec![0; pairs.len()];
        for (place, (_, id)) in (0..).zip(&pairs) {
            places[*id] = place;
        }
        (pairs.into_iter().map(|pair| pair.0).collect(), places)
    }
}

/// Maps the bits of a float to an integer of the same order, and back.
fn flip(bits: i64) -> i64 {
    bits ^ (((bits >> 63) as u64) >> 1) as i64
}

/// The distinct coordinates of one axis so far.
#[derive(Debug)]
pub(crate) struct Distinct {
    numbers: Dictionary<i64>,
    texts: Dictionary<String>,
    text_bytes: usize,
}

impl Distinct {
    pub(crate) fn new() -> Self {
        Self { numbers: Dictionary::new(), texts: Dictionary::new(), text_bytes: 0 }
    }

    fn len(&self) -> usize {
        self.numbers.keys.len() + self.texts.keys.len()
    }

    pub(crate) fn memory(&self) -> usize {
        self.len() * BYTES_PER_COORDINATE + 2 * self.text_bytes
    }

    /// The id of each row's coordinate.
    pub(crate) fn ids(&mut self, axis: &AxisColumn, column: &dyn Array) -> Result<Vec<u32>> {
        let name = &axis.name;
        if column.logical_null_count() > 0 {
            return exec_err!("the axis {name} holds NULL: add WHERE {name} IS NOT NULL");
        }
        if u32::try_from(self.len() + column.len()).is_err() {
            return exec_err!(
                "the axis {name} has over {} distinct values: split it in two",
                u32::MAX
            );
        }
        let column = axis.kind.cast(column)?;
        match axis.kind {
            CoordinateType::Integer | CoordinateType::Time => {
                let integers = column.as_primitive::<Int64Type>().values();
                Ok(integers.iter().map(|key| self.numbers.id(key)).collect())
            }
            CoordinateType::Float { .. } => {
                let floats = column.as_primitive::<Float64Type>().values();
                if let Some(bad) = floats.iter().find(|value| !value.is_finite()) {
                    return exec_err!("the axis {name} holds {bad}: filter those rows out");
                }
                // Adding zero turns −0 into 0.
                let keys = floats.iter().map(|value| flip((value + 0.0).to_bits() as i64));
                Ok(keys.map(|key| self.numbers.id(&key)).collect())
            }
            CoordinateType::Text => {
                let known = self.texts.keys.len();
                let ids =
                    column.as_string::<i32>().iter().flatten().map(|text| self.texts.id(text));
                let ids = ids.collect();
                self.text_bytes += self.texts.keys[known..].iter().map(String::len).sum::<usize>();
                Ok(ids)
            }
        }
    }

    /// The axis, and the index along it of each id.
    pub(crate) fn finish(self, column: &AxisColumn) -> Result<(Axis, Vec<u64>)> {
        let mut axis = Axis::new(&column.name, self.len() as u64);
        axis.attributes = column.attributes.clone();
        if column.kind == CoordinateType::Text {
            let (texts, places) = self.texts.sort();
            axis.coordinates = Coordinates::Values(Values::Text(texts));
            return Ok((axis, places));
        }
        if column.len.is_some() || column.step.is_some() {
            return indices(axis, column, &self.numbers.keys);
        }
        let (keys, places) = self.numbers.sort();
        axis.coordinates = match column.kind {
            CoordinateType::Time => {
                Coordinates::Values(Values::I64(time::encode(&keys, &mut axis.attributes)))
            }
            CoordinateType::Float { single } => {
                let floats = keys.into_iter().map(|key| f64::from_bits(flip(key) as u64));
                Coordinates::Values(narrowed(floats.collect(), single))
            }
            _ if is_plain_index(&axis, &keys) => Coordinates::None,
            _ => Coordinates::Values(Values::I64(keys)),
        };
        Ok((axis, places))
    }
}

/// An axis whose column holds indices from 0, as `hsz.shape` and `hsz.spacing` declare.
fn indices(mut axis: Axis, column: &AxisColumn, keys: &[i64]) -> Result<(Axis, Vec<u64>)> {
    let reach = keys.iter().max().map_or(0, |&max| max.max(0) as u64 + 1);
    axis.len = column.len.unwrap_or(reach);
    if let Some(step) = column.step {
        axis.coordinates = Coordinates::Even { start: 0.0, step };
    }
    let index = |&key: &i64| {
        u64::try_from(key).ok().filter(|&index| index < axis.len).ok_or_else(|| {
            let (name, len) = (&axis.name, axis.len);
            plan_datafusion_err!(
                "{name} = {key} is not an index into an axis of length {len}: correct \
                 hsz.shape, or leave it and hsz.spacing out"
            )
        })
    };
    let places = keys.iter().map(index).collect::<Result<_>>()?;
    Ok((axis, places))
}

/// Whether 0, 1, 2, ... says no more than having no coordinates. Degrees do: they make a sphere.
fn is_plain_index(axis: &Axis, keys: &[i64]) -> bool {
    let is_angle = ["lon", "longitude", "lat", "latitude"].contains(&&*axis.name.to_lowercase());
    !is_angle && axis.attributes.iter().len() == 0 && keys.iter().copied().eq(0..keys.len() as i64)
}

/// Coordinates that were `f32` go back to it, so that their spacing is judged by its rounding.
pub(crate) fn narrowed(values: Vec<f64>, single: bool) -> Values {
    if single {
        let narrow = Values::F32(values.iter().map(|&value| value as f32).collect());
        let same = |wide: Vec<f64>| wide.iter().zip(&values).all(|(a, b)| a == b || b.is_nan());
        if narrow.to_f64().is_some_and(same) || narrow.to_decimal_f64().is_some_and(same) {
            return narrow;
        }
    }
    Values::F64(values)
}

/// The coordinate at an index, for a message.
pub(crate) fn describe(axis: &Axis, index: u64) -> String {
    let at = index as usize;
    let value = match &axis.coordinates {
        Coordinates::Values(Values::Text(texts)) => texts.get(at).map(|text| format!("'{text}'")),
        Coordinates::Values(values) => match axis.timestamps() {
            Some(times) => time::from_micros(times[at]).map(|time| format!("'{time}'")),
            None => values.to_decimal_f64().map(|values| values[at].to_string()),
        },
        _ => None,
    };
    format!("{} = {}", axis.name, value.unwrap_or_else(|| index.to_string()))
}
