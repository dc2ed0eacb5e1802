//! Finding a column of the query, and its attributes.

use arrow::datatypes::{Field as ArrowField, Schema as ArrowSchema};
use datafusion::common::plan_datafusion_err;
use datafusion::error::Result;
use hsz_core::{Attributes, Values};

use crate::schema::marks;

/// Attributes that describe the source's values, or name variables that are left behind.
pub(crate) const STALE_ATTRIBUTES: [&str; 8] = [
    "actual_range",
    "ancillary_variables",
    "bounds",
    "cell_measures",
    "climatology",
    "coordinates",
    "formula_terms",
    "grid_mapping",
];

/// The position of a column that `option` names.
pub(crate) fn find(schema: &ArrowSchema, name: &str, option: &str) -> Result<usize> {
    schema.index_of(name).map_err(|_| {
        let names: Vec<_> = schema.fields().iter().map(|field| field.name().as_str()).collect();
        plan_datafusion_err!("{option} names {name}, but the columns are {}", names.join(", "))
    })
}

/// A column's metadata as attributes, in the order of their names.
pub(crate) fn attributes(column: &ArrowField) -> Attributes {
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
