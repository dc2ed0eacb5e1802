//! Why a file does not fit its table: other columns, types or units.

use std::collections::BTreeMap;

use super::{Column, Kind, ValueType};

/// Spellings of one unit or calendar, in lower case.
const SYNONYMS: [&[&str]; 11] = [
    &["k", "kelvin", "degk", "deg_k", "degrees_k"],
    &["degc", "deg_c", "celsius", "degree_celsius", "degrees_celsius", "degrees_c", "°c"],
    &["m", "meter", "meters", "metre", "metres"],
    &["km", "kilometer", "kilometers", "kilometre", "kilometres"],
    &["m s-1", "m/s"],
    &["hpa", "mb", "mbar", "millibar", "millibars"],
    &["degrees_east", "degree_east", "degrees_e", "degree_e"],
    &["degrees_north", "degree_north", "degrees_n", "degree_n"],
    &["standard", "gregorian", "proleptic_gregorian"],
    &["noleap", "no_leap", "365_day"],
    &["all_leap", "366_day"],
];

/// How the stored columns of a file differ from those of its table.
pub(super) fn difference(table: &[Column], file: &[Column]) -> Option<String> {
    difference_in_kind(table, file).or_else(|| {
        // Decoded times no longer depend on their units.
        let mut numbers = table.iter().filter(|column| column.value_type != ValueType::Timestamp);
        numbers.find_map(|column| {
            let found = file.iter().find(|found| found.kind == column.kind)?;
            let difference = difference_in_units(&column.metadata, &found.metadata)?;
            Some(format!("its {} {} {difference}", noun(column), column.name))
        })
    })
}

fn noun(column: &Column) -> &'static str {
    match column.kind {
        Kind::Axis(_) => "axis",
        Kind::Auxiliary(..) => "coordinate",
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
        let axes = columns.iter().filter(|column| matches!(column.kind, Kind::Axis(_)));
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

fn same(a: &str, b: &str) -> bool {
    let plain = |text: &str| {
        let text = text.replace("**", "").replace('^', "");
        let is_midnight = |word: &&str| ["00:00", "00:00:00", "00:00:00.0"].contains(word);
        text.split_whitespace().filter(|word| !is_midnight(word)).collect::<Vec<_>>().join(" ")
    };
    let (a, b) = (plain(a), plain(b));
    let among = |names: &[&str], text: &str| names.contains(&text.to_lowercase().as_str());
    a == b || SYNONYMS.iter().any(|names| among(names, &a) && among(names, &b))
}

/// How the units or the calendar among a column's attributes differ from those expected.
fn difference_in_units(
    expected: &BTreeMap<String, String>,
    found: &BTreeMap<String, String>,
) -> Option<String> {
    let [units, other] =
        [expected, found].map(|all| all.get("units").filter(|units| !units.trim().is_empty()));
    let (units, other) = units.zip(other)?;
    if !same(units, other) {
        return Some(format!("has the units {other:?}, not {units:?}"));
    }
    let [calendar, other] =
        [expected, found].map(|all| all.get("calendar").map_or("standard", String::as_str));
    let differs =
        units.contains(" since ") && !same(&calendar.to_lowercase(), &other.to_lowercase());
    differs.then(|| format!("has the calendar {other:?}, not {calendar:?}"))
}
