//! What each column of the query becomes in the file. All that can be checked is checked here,
//! before the query runs.

use arrow::datatypes::{DataType, Field as ArrowField, Schema as ArrowSchema};
use datafusion::common::{plan_datafusion_err, plan_err};
use datafusion::error::Result;
use hsz_core::{Attributes, Axis, ErrorBound, Field, FloatType, Grid, Schema, ValueRange, Values};

use super::axis::AxisColumn;
use super::options::{CopyOptions, for_field};
use crate::error::InFile;
use crate::table::marks;

/// Attributes that describe the source's values, or name variables that are left behind.
const STALE_ATTRIBUTES: [&str; 8] = [
    "actual_range",
    "ancillary_variables",
    "bounds",
    "cell_measures",
    "climatology",
    "coordinates",
    "formula_terms",
    "grid_mapping",
];

#[derive(Debug)]
pub(super) struct Layout {
    /// The file, as the user wrote it.
    pub file: String,
    pub axes: Vec<AxisColumn>,
    pub values: Vec<ValueColumn>,
    pub options: CopyOptions,
}

/// A column that is not an axis.
#[derive(Debug)]
pub(super) struct ValueColumn {
    pub column: usize,
    pub name: String,
    pub float_type: FloatType,
    /// Whether its table stores it as `f32`, and shows it widened.
    pub was_single: bool,
    pub attributes: Attributes,
    /// Where its bytes start among the values of a row.
    pub offset: usize,
    pub role: Role,
}

#[derive(Debug)]
pub(super) enum Role {
    Field(ErrorBound),
    /// A coordinate that spans these axes, and is kept without loss.
    Auxiliary(Vec<usize>),
}

impl Layout {
    pub(super) fn new(file: &str, schema: &ArrowSchema, options: &CopyOptions) -> Result<Self> {
        let axes = AxisColumn::all(schema, options)?;
        let is_axis = |column: usize| axes.iter().any(|axis| axis.column == column);
        let picks: Vec<(String, usize)> = match &options.variables {
            Some(picks) => (picks.iter())
                .map(|(name, column)| Ok((name.clone(), find(schema, column, "hsz.var")?)))
                .collect::<Result<_>>()?,
            None => (0..schema.fields().len())
                .filter(|&column| !is_axis(column))
                .map(|column| (schema.field(column).name().clone(), column))
                .collect(),
        };
        let mut layout =
            Self { file: file.to_owned(), axes, values: Vec::new(), options: options.clone() };
        for (name, column) in picks {
            let source = schema.field(column);
            let float_type = float_type(source)?;
            let role = layout.role(&name, source)?;
            let (attributes, offset) = (attributes(source), layout.value_bytes());
            let was_single = source.metadata().contains_key(marks::SINGLE);
            layout.values.push(ValueColumn {
                column,
                name,
                float_type,
                was_single,
                attributes,
                offset,
                role,
            });
        }
        layout.check()?;
        Ok(layout)
    }

    fn role(&self, name: &str, source: &ArrowField) -> Result<Role> {
        let position = |name: &str| self.axes.iter().position(|axis| axis.name == name);
        let spans = source.metadata().get(marks::AUXILIARY);
        if let Some(axes) = spans.and_then(|axes| axes.split(',').map(position).collect()) {
            return Ok(Role::Auxiliary(axes));
        }
        for_field(&self.options.bounds, name).map(Role::Field).ok_or_else(|| {
            plan_datafusion_err!(
                "{name} has no error bound, and there is no default: add OPTIONS ('hsz.rel' \
                 '1e-3') for a part of its range, or ('hsz.abs' '0.01') in its own units"
            )
        })
    }

    fn check(&self) -> Result<()> {
        let range = ValueRange::new(0.0, 1.0);
        let fields = self.values.iter().filter_map(|value| self.field(value, &range));
        let fields: Vec<Field> = fields.collect::<Result<_>>()?;
        if fields.is_empty() {
            return plan_err!("the query has only axes: select at least one value to store");
        }
        let names: Vec<&str> = fields.iter().map(|field| field.name.as_str()).collect();
        if let Some(name) = self.options.named_fields().find(|name| !names.contains(&name.as_str()))
        {
            return plan_err!(
                "OPTIONS names the field {name}, but the fields are {}",
                names.join(", ")
            );
        }
        let axes = self.axes.iter().map(|axis| Axis::new(&axis.name, 1));
        Schema::new(Grid::new(axes.collect()), fields).in_file(&self.file).map(drop)
    }

    /// The bytes of one row's values.
    pub(super) fn value_bytes(&self) -> usize {
        self.values.last().map_or(0, |last| last.offset + last.float_type.size())
    }

    /// The field that a column with these values becomes; `None` for a coordinate.
    pub(super) fn field(&self, value: &ValueColumn, range: &ValueRange) -> Option<Result<Field>> {
        let Role::Field(bound) = value.role else { return None };
        let (name, options) = (&value.name, &self.options);
        if let (ErrorBound::Relative(_), None, Some(fill)) =
            (bound, &options.missing, range.suspected_fill())
        {
            return Some(plan_err!(
                "{name} holds {fill:e}, which looks like a fill value and would swamp a relative \
                 bound: add 'hsz.missing' '{fill:e}' to OPTIONS, or 'hsz.missing' 'none' if it is data"
            ));
        }
        let field = Field::new(name, value.float_type, bound, Some(range)).map(|mut field| {
            field.codec = for_field(&options.codecs, name).unwrap_or_default();
            field.encoding = for_field(&options.encodings, name).unwrap_or_default();
            field.block = options.block;
            field.attributes = value.attributes.clone();
            field
        });
        Some(field.in_file(&self.file))
    }
}

/// The position of a column that `option` names.
pub(super) fn find(schema: &ArrowSchema, name: &str, option: &str) -> Result<usize> {
    schema.index_of(name).map_err(|_| {
        let names: Vec<_> = schema.fields().iter().map(|field| field.name().as_str()).collect();
        plan_datafusion_err!("{option} names {name}, but the columns are {}", names.join(", "))
    })
}

fn float_type(column: &ArrowField) -> Result<FloatType> {
    use DataType::{Boolean, Float16, Float32, Int8, Int16, UInt8, UInt16};

    let name = column.name();
    match column.data_type() {
        Float32 | Float16 | Int8 | Int16 | UInt8 | UInt16 | Boolean => Ok(FloatType::F32),
        number if number.is_numeric() => Ok(FloatType::F64),
        DataType::Struct(_) => plan_err!(
            "{name} is a struct, and a field holds one number for each point: select its \
             components, as in hsz_gradient(t)['x'] AS dtdx"
        ),
        other => plan_err!(
            "{name} is of type {other}, and a field holds numbers: list it in 'hsz.axes', or \
             leave it out"
        ),
    }
}

/// A column's metadata as attributes, in the order of their names.
pub(super) fn attributes(column: &ArrowField) -> Attributes {
    let is_internal = |key: &str| ["hsz.", "ARROW:", "PARQUET:"].iter().any(|p| key.starts_with(p));
    let mut pairs: Vec<_> = column.metadata().iter().collect();
    pairs.retain(|(key, _)| !is_internal(key) && !STALE_ATTRIBUTES.contains(&key.as_str()));
    if column.metadata().contains_key(marks::TIME) && !column.data_type().is_temporal() {
        pairs.retain(|(key, _)| !["units", "calendar"].contains(&key.as_str()));
    }
    pairs.sort();
    let typed = |key: &str, text: &str| {
        fn parse<T: std::str::FromStr>(text: &str) -> Option<Vec<T>> {
            text.split(", ").map(|item| item.parse().ok()).collect()
        }
        // Metadata is text. What is spelled exactly as a table prints numbers was numbers.
        let numbers = parse(text).map(Values::I64).or_else(|| parse(text).map(Values::F64));
        let numbers = numbers.filter(|numbers| key != "units" && numbers.to_string() == text);
        numbers.unwrap_or_else(|| text.into())
    };
    pairs.into_iter().map(|(key, text)| (key, typed(key, text))).collect()
}
