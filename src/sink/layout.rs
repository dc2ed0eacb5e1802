//! What each column of the query becomes in the file. All that can be checked is checked here,
//! before the query runs.

use std::collections::{HashMap, HashSet};

use arrow::datatypes::{DataType, Field as ArrowField, Schema as ArrowSchema};
use datafusion::common::{plan_datafusion_err, plan_err};
use datafusion::error::Result;
use hsz_core::unstable::INHERITED_BOUND_ATTRIBUTE;
use hsz_core::{Attributes, Axis, Field, FloatType, Grid, Schema, ValueRange, Values};
use hsz_write::{FieldSource, NumberKind, Pick, Syntax, WriteOptions};

use super::axes::axis::{AxisColumn, CoordinateType};
use super::columns::{attributes, find};
use super::records::{CELL_BYTES, ID_BYTES};
use crate::error::InFile;
use crate::schema::marks;
use crate::warnings::Warnings;

/// The rows are spooled as records: the id of the coordinate along each axis, and then the bytes of
/// each other column at its offset.
#[derive(Debug)]
pub(super) struct Layout {
    /// The file, as the user wrote it.
    pub file: String,
    pub axes: Vec<AxisColumn>,
    pub fields: Vec<FieldColumn>,
    pub auxiliary: Vec<AuxiliaryColumn>,
    pub record_bytes: usize,
    pub options: WriteOptions,
    warnings: Warnings,
}

/// A column that is compressed.
#[derive(Debug)]
pub(super) struct FieldColumn {
    pub column: usize,
    pub offset: usize,
    pub float_type: FloatType,
    name: String,
    numbers: NumberKind,
    attributes: Attributes,
}

/// A coordinate that is no axis, and is kept without loss.
#[derive(Debug)]
pub(super) struct AuxiliaryColumn {
    pub column: usize,
    pub offset: usize,
    pub kind: CoordinateType,
    pub name: String,
    /// The axes that it spans in its table.
    pub axes: Vec<usize>,
    pub attributes: Attributes,
}

impl FieldColumn {
    fn source(&self) -> FieldSource<'_> {
        let Self { name, float_type, numbers, .. } = self;
        FieldSource { name, known_as: vec![name], float_type: *float_type, numbers: *numbers }
    }
}

impl Layout {
    pub(super) fn new(
        file: &str,
        schema: &ArrowSchema,
        options: &WriteOptions,
        warnings: Warnings,
    ) -> Result<Self> {
        let axes = AxisColumn::all(schema, options)?;
        let mut layout = Self {
            file: file.to_owned(),
            record_bytes: axes.len() * ID_BYTES,
            axes,
            fields: Vec::new(),
            auxiliary: Vec::new(),
            options: options.clone(),
            warnings,
        };
        let names = schema.fields().iter().map(|field| field.name()).enumerate();
        if options.variables.is_empty() {
            for (column, name) in names {
                if layout.axes.iter().all(|axis| axis.column != column) {
                    layout.add(name, column, schema.field(column))?;
                }
            }
        } else {
            let positions: HashMap<_, _> = names.rev().map(|(at, name)| (name, at)).collect();
            for Pick { name, path } in &options.variables {
                let column = positions.get(path).copied();
                let column = column.map_or_else(|| find(schema, path, "hsz.var"), Ok)?;
                layout.add(name.as_ref().unwrap_or(path), column, schema.field(column))?;
            }
        }
        layout.check()?;
        Ok(layout)
    }

    fn add(&mut self, name: &str, column: usize, source: &ArrowField) -> Result<()> {
        let (name, offset, attributes) = (name.to_owned(), self.record_bytes, attributes(source));
        let position = |name: String| self.axes.iter().position(|axis| axis.name == name);
        let spans = source.metadata().get(marks::AUXILIARY);
        let axes = spans.and_then(|names| marks::split_names(names).map(position).collect());
        if let Some((axes, kind)) = axes.zip(CoordinateType::of(source)) {
            self.auxiliary.push(AuxiliaryColumn { column, offset, kind, name, axes, attributes });
            self.record_bytes += CELL_BYTES;
            return Ok(());
        }
        let float_type = float_type(source)?;
        if self.options.bound.get(&[&name]).is_none() {
            return plan_err!(
                "{name} has no error bound, and there is no default: add OPTIONS ('hsz.rel' \
                 '1e-3') for a part of its range, or ('hsz.abs' '0.01') in its own units"
            );
        }
        let numbers = match source.data_type() {
            DataType::Boolean => NumberKind::Integer,
            integer if integer.is_integer() => NumberKind::Integer,
            _ => NumberKind::Real,
        };
        self.fields.push(FieldColumn { column, offset, float_type, name, numbers, attributes });
        self.record_bytes += float_type.size();
        Ok(())
    }

    fn check(&self) -> Result<()> {
        if self.fields.is_empty() {
            return plan_err!("the query has only axes: select at least one value to store");
        }
        let names: Vec<&str> = self.fields.iter().map(|field| field.name.as_str()).collect();
        let known: HashSet<&str> = names.iter().copied().collect();
        if let Some(name) = self.options.named_fields().find(|name| !known.contains(name)) {
            return plan_err!(
                "OPTIONS names the field {name}, but the fields are {}",
                names.join(", ")
            );
        }
        let unseen = ValueRange::new(0.0, 1.0);
        let fields = self.fields.iter().map(|column| self.field(column, &unseen, 0.0));
        let axes = self.axes.iter().map(|axis| Axis::new(&axis.name, 1));
        Schema::new(Grid::new(axes.collect()), fields.collect::<Result<_>>()?)
            .in_file(&self.file)
            .map(drop)
    }

    pub(super) fn warn(&self, column: &str, message: &str) {
        self.warnings.warn(format!("{}: column {column}: {message}", self.file));
    }

    /// The field that a column becomes, with values in this range that are off by up to
    /// `inherited` already.
    pub(super) fn field(
        &self,
        column: &FieldColumn,
        range: &ValueRange,
        inherited: f64,
    ) -> Result<Field> {
        let (source, name) = (column.source(), &column.name);
        let refusal = |cause| plan_datafusion_err!("{}: column {name}: {cause}", self.file);
        for warning in source.review(&self.options, range, Syntax::Sql).map_err(refusal)? {
            self.warn(name, &warning);
        }
        let mut field = source.field(&self.options, range).map_err(refusal)?;
        field.attributes = column.attributes.clone();
        if inherited != 0.0 {
            field.attributes.insert(INHERITED_BOUND_ATTRIBUTE, Values::F64(vec![inherited]));
        }
        if !inherited.is_finite() {
            self.warn(
                name,
                "it is computed from compressed data, and the error that it inherits is not \
                 known. hsz_error_bound will count only this compression: compute the column from \
                 the original data for a true bound",
            );
        }
        Ok(field)
    }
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
