//! The schema as bytes.

use crate::encoding::wire::{Cursor, Put};
use crate::error::{Error, Result, corrupt};
use crate::grid::axis::{Axis, Coordinates, Grid, Variable};
use crate::grid::values::{Attributes, Values, with_values};
use crate::limits::{MAX_ATTRIBUTES, MAX_AXES, MAX_FIELDS};
use crate::schema::Schema;
use crate::schema::field::Field;

pub(super) fn write(schema: &Schema, out: &mut Vec<u8>) {
    let grid = schema.grid();
    out.put_count(grid.axes.len());
    for (axis, &tile_side) in grid.axes.iter().zip(schema.tiling().tile_shape()) {
        write_axis(axis, out);
        out.put_varint(tile_side);
    }
    for variables in [&grid.auxiliary, &grid.side] {
        out.put_count(variables.len());
        variables.iter().for_each(|variable| write_variable(variable, out));
    }
    write_attributes(&grid.attributes, out);
    out.put_count(schema.fields().len());
    schema.fields().iter().for_each(|field| write_field(field, out));
}

pub(super) fn read(mut cursor: Cursor<'_>) -> Result<Schema> {
    let axes = cursor.list(MAX_AXES, |cursor| Ok((read_axis(cursor)?, cursor.varint()?)))?;
    let (axes, tile_shape): (_, Vec<u64>) = axes.into_iter().unzip();
    let mut grid = Grid::new(axes);
    grid.auxiliary = cursor.list(MAX_FIELDS, read_variable)?;
    grid.side = cursor.list(MAX_FIELDS, read_variable)?;
    grid.attributes = read_attributes(&mut cursor)?;
    let fields = cursor.list(MAX_FIELDS, read_field)?;
    cursor.finish()?;
    let schema = Schema::new(grid, fields).and_then(|schema| schema.with_tile_shape(&tile_shape));
    schema.map_err(|error| corrupt!("{error}"))
}

fn write_axis(axis: &Axis, out: &mut Vec<u8>) {
    out.put_text(&axis.name);
    out.put_varint(axis.len);
    out.push(axis.periodic.into());
    match &axis.coordinates {
        Coordinates::None => out.push(0),
        Coordinates::Even { start, step } => {
            out.push(1);
            out.put_f64(*start);
            out.put_f64(*step);
        }
        Coordinates::Values(values) => {
            out.push(2);
            write_values(values, out);
        }
    }
    write_attributes(&axis.attributes, out);
}

fn read_axis(cursor: &mut Cursor<'_>) -> Result<Axis> {
    let mut axis = Axis::new(cursor.text()?, cursor.varint()?);
    axis.periodic = cursor.byte()? != 0;
    axis.coordinates = match cursor.byte()? {
        0 => Coordinates::None,
        1 => Coordinates::Even { start: cursor.f64()?, step: cursor.f64()? },
        2 => Coordinates::Values(read_values(cursor)?),
        kind => return Err(unknown(format_args!("coordinates of kind {kind}"))),
    };
    axis.attributes = read_attributes(cursor)?;
    Ok(axis)
}

fn write_variable(variable: &Variable, out: &mut Vec<u8>) {
    out.put_text(&variable.name);
    out.put_count(variable.dimensions.len());
    for (name, len) in &variable.dimensions {
        out.put_text(name);
        out.put_varint(*len);
    }
    write_values(&variable.values, out);
    write_attributes(&variable.attributes, out);
}

fn read_variable(cursor: &mut Cursor<'_>) -> Result<Variable> {
    let name = cursor.text()?;
    let dimensions = cursor.list(usize::MAX, |cursor| Ok((cursor.text()?, cursor.varint()?)))?;
    let mut variable = Variable::new(name, dimensions, read_values(cursor)?);
    variable.attributes = read_attributes(cursor)?;
    Ok(variable)
}

/// Types, codecs and encodings go by name, so that a reader can say which one it lacks.
fn write_field(field: &Field, out: &mut Vec<u8>) {
    for text in [&field.name, field.float_type.name(), field.codec.name(), field.encoding.name()] {
        out.put_text(text);
    }
    out.put_varint(field.block_side());
    out.put_f64(field.bound);
    out.put_f64(field.step);
    write_attributes(&field.attributes, out);
}

fn read_field(cursor: &mut Cursor<'_>) -> Result<Field> {
    fn named<T: std::str::FromStr>(cursor: &mut Cursor<'_>, noun: &str) -> Result<T> {
        let name = cursor.text()?;
        name.parse().map_err(|_| unknown(format_args!("the {noun} {name:?}")))
    }
    let field = Field {
        name: cursor.text()?,
        float_type: named(cursor, "type")?,
        codec: named(cursor, "codec")?,
        encoding: named(cursor, "encoding")?,
        block: Some(cursor.varint()?.try_into().unwrap_or(u32::MAX)),
        bound: cursor.f64()?,
        step: cursor.f64()?,
        attributes: read_attributes(cursor)?,
        may_be_constant: true,
    };
    let Field { name, bound, step, .. } = &field;
    if !(*bound >= 0.0 && bound.is_finite() && *step > 0.0 && step.is_finite()) {
        return Err(corrupt!("field {name:?} has a bound of {bound} and a step of {step}"));
    }
    Ok(field)
}

fn write_attributes(attributes: &Attributes, out: &mut Vec<u8>) {
    out.put_count(attributes.iter().len());
    for (name, values) in attributes.iter() {
        out.put_text(name);
        write_values(values, out);
    }
}

fn read_attributes(cursor: &mut Cursor<'_>) -> Result<Attributes> {
    let pairs = cursor.list(MAX_ATTRIBUTES, |cursor| Ok((cursor.text()?, read_values(cursor)?)))?;
    Ok(pairs.into_iter().collect())
}

const TEXT: u8 = 10;

macro_rules! value_types {
    ($($tag:literal => $variant:ident($number:ty),)+) => {
        fn write_values(values: &Values, out: &mut Vec<u8>) {
            out.push(match values {
                $(Values::$variant(_) => $tag,)+
                Values::Text(_) => TEXT,
            });
            out.put_count(values.len());
            with_values!(values,
                numbers => numbers.iter().for_each(|number| out.extend(number.to_le_bytes())),
                texts => texts.iter().for_each(|text| out.put_text(text)));
        }

        fn read_values(cursor: &mut Cursor<'_>) -> Result<Values> {
            match cursor.byte()? {
                $($tag => {
                    let len = cursor.count(size_of::<$number>())? * size_of::<$number>();
                    let numbers = cursor.bytes(len)?.as_chunks().0.iter();
                    Ok(Values::$variant(numbers.map(|n| <$number>::from_le_bytes(*n)).collect()))
                })+
                TEXT => cursor.list(usize::MAX, Cursor::text).map(Values::Text),
                tag => Err(unknown(format_args!("values of type {tag}"))),
            }
        }
    };
}

value_types! {
    0 => I8(i8),
    1 => U8(u8),
    2 => I16(i16),
    3 => U16(u16),
    4 => I32(i32),
    5 => U32(u32),
    6 => I64(i64),
    7 => U64(u64),
    8 => F32(f32),
    9 => F64(f64),
}

pub(super) fn unknown(what: std::fmt::Arguments<'_>) -> Error {
    Error::Unsupported(format!(
        "the file uses {what}, which this release lacks: upgrade to read it"
    ))
}
