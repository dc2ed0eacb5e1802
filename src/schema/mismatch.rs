//! Why a file does not fit its table: other columns, types or units.

use std::collections::{BTreeMap, HashMap};

use hsz_core::unstable::{Applied, Operator};
use hsz_core::{GeometryMode, Quantity, counts_time, same_calendar, same_unit};

use super::columns::{Column, ColumnKind, gradient_components};
use super::value_type::ValueType;

/// How the stored columns of a file differ from those of its table.
pub(crate) fn difference(table: &[Column], file: &[Column]) -> Option<String> {
    let in_file: HashMap<_, _> = file.iter().map(|column| (&column.name, column)).collect();
    difference_in_kind(table, file).or_else(|| {
        // Decoded times no longer depend on their units.
        let mut numbers = table.iter().filter(|column| column.value_type != ValueType::Timestamp);
        numbers.find_map(|column| {
            let found = in_file.get(&column.name)?;
            let difference = difference_in_units(&column.metadata, &found.metadata)?;
            Some(format!("its {} {} {difference}", noun(column), column.name))
        })
    })
}

/// How the components of a file's gradients differ from its table's, where a query takes one.
pub(crate) fn difference_in_gradient(
    table: &[Column],
    file: &[Column],
    geometry: GeometryMode,
) -> Option<String> {
    let is_taken =
        |column: &Column| matches!(&column.kind, ColumnKind::Quantity(q) if has_gradient(q));
    table.iter().any(is_taken).then_some(())?;
    let components = |columns: &[Column]| {
        let field = columns.iter().find(|column| column.kind.field().is_some())?;
        let directions = gradient_components(&field.to_field(), geometry)?;
        Some(directions.iter().map(|direction| direction.name()).collect::<Vec<_>>().join(", "))
    };
    let (expected, found) = components(table).zip(components(file))?;
    (found != expected).then(|| {
        format!(
            "its gradient has ({found}), not ({expected}), so take hsz_derivative along an axis"
        )
    })
}

/// How the calendar of a file's timestamps differs from its table's, where a query counts days.
pub(crate) fn difference_in_calendar(table: &[Column], file: &[Column]) -> Option<String> {
    let calendar = |column: &Column| {
        column.metadata.get("calendar").map_or("standard", String::as_str).to_owned()
    };
    table.iter().filter(|column| column.value_type == ValueType::Timestamp).find_map(|column| {
        let found = calendar(file.iter().find(|found| found.kind == column.kind)?);
        let (name, expected) = (&column.name, calendar(column));
        (!same_calendar(Some(&found), Some(&expected))).then(|| {
            format!(
                "its {name} has the calendar {found:?}, not {expected:?}, so take the day of the \
                 year in a query for each calendar, and join those with UNION ALL"
            )
        })
    })
}

fn has_gradient(quantity: &Quantity) -> bool {
    let is_gradient = |own: Applied| matches!(own.operator, Operator::Gradient(_));
    quantity.as_applied().is_some_and(is_gradient) || quantity.parts().iter().any(has_gradient)
}

fn noun(column: &Column) -> &'static str {
    match column.kind {
        ColumnKind::Axis(_) => "axis",
        ColumnKind::Auxiliary(..) => "coordinate",
        _ => "field",
    }
}

fn difference_in_kind(table: &[Column], file: &[Column]) -> Option<String> {
    let same = |(a, b): (&Column, &Column)| {
        a.name == b.name && a.kind == b.kind && a.value_type == b.value_type
    };
    if table.len() == file.len() && table.iter().zip(file).all(same) {
        return None;
    }
    let axes = |columns: &[Column]| {
        let axes = columns.iter().filter(|column| matches!(column.kind, ColumnKind::Axis(_)));
        axes.map(|column| column.name.as_str()).collect::<Vec<_>>().join(", ")
    };
    if axes(table) != axes(file) {
        return Some(format!("its axes are ({}), not ({})", axes(file), axes(table)));
    }
    let find = |columns: &[Column], wanted: &Column| {
        columns.iter().find(|column| column.kind == wanted.kind).map(|column| column.value_type)
    };
    for column in table {
        let (noun, name, expected) = (noun(column), &column.name, column.value_type);
        match find(file, column) {
            None => return Some(format!("it lacks the {noun} {name}")),
            Some(found) if found != expected && found.holds(expected) => {
                return Some(format!(
                    "its {noun} {name} is {found:?}, not {expected:?} \
                     (CREATE EXTERNAL TABLE t({name} DOUBLE) takes both)"
                ));
            }
            Some(found) if !expected.holds(found) => {
                return Some(format!("its {noun} {name} is {found:?}, not {expected:?}"));
            }
            Some(_) => {}
        }
    }
    let extra = file.iter().find(|column| find(table, column).is_none())?;
    Some(format!("it has the extra {} {}", noun(extra), extra.name))
}

/// How the units or the calendar among a column's attributes differ from those expected.
fn difference_in_units(
    expected: &BTreeMap<String, String>,
    found: &BTreeMap<String, String>,
) -> Option<String> {
    let [units, other] =
        [expected, found].map(|all| all.get("units").filter(|units| !units.trim().is_empty()));
    let (units, other) = units.zip(other)?;
    if !same_unit(units, other) {
        return Some(format!("has the units {other:?}, not {units:?}"));
    }
    let [calendar, other] =
        [expected, found].map(|all| all.get("calendar").map_or("standard", String::as_str));
    let differs = counts_time(units) && !same_calendar(Some(calendar), Some(other));
    differs.then(|| format!("has the calendar {other:?}, not {calendar:?}"))
}
