//! Attributes as zarr-python and xarray write them in JSON.

use std::path::Path;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use hsz_core::{Attributes, Values};
use serde_json::{Map, Value};

use crate::element::Scalar;
use crate::error::{InFile, data};
use crate::{Element, Result};

/// The floats that JSON lacks, as Zarr spells them.
const SPECIAL: [(&str, f64); 3] =
    [("NaN", f64::NAN), ("Infinity", f64::INFINITY), ("-Infinity", f64::NEG_INFINITY)];

pub(super) fn read(file: &Path) -> Result<Map<String, Value>> {
    let text = std::fs::read_to_string(file).in_file(file)?;
    serde_json::from_str(&quote_special(&text))
        .map_err(|error| data!("{}: this is not Zarr metadata: {error}", file.display()))
}

/// Python writes `NaN` and `Infinity` bare, which is not JSON.
fn quote_special(mut text: &str) -> String {
    let mut quoted = String::with_capacity(text.len());
    let (mut in_string, mut escaped) = (false, false);
    while let Some(next) = text.chars().next() {
        if let Some((word, _)) = SPECIAL.iter().find(|s| !in_string && text.starts_with(s.0)) {
            quoted.extend(["\"", word, "\""]);
            text = &text[word.len()..];
            continue;
        }
        in_string ^= next == '"' && !escaped;
        escaped = next == '\\' && !escaped;
        quoted.push(next);
        text = &text[next.len_utf8()..];
    }
    quoted
}

/// What is neither numbers nor strings is kept as its JSON text.
pub(super) fn attributes(object: &Value) -> Attributes {
    let attribute = |(name, value): (&String, &Value)| {
        let fill = value.as_str().filter(|_| name == "_FillValue").and_then(packed_fill);
        let values = fill.or_else(|| values(value));
        (name.clone(), values.unwrap_or_else(|| value.to_string().as_str().into()))
    };
    object.as_object().into_iter().flatten().map(attribute).collect()
}

/// In version 3, xarray writes the `_FillValue` of floats as a double in base 64.
fn packed_fill(text: &str) -> Option<Values> {
    let bytes = BASE64_STANDARD.decode(text).ok()?.try_into().ok()?;
    Some(Values::F64(vec![f64::from_le_bytes(bytes)]))
}

pub(super) fn values(value: &Value) -> Option<Values> {
    fn all<T>(value: &Value, each: impl Fn(&Value) -> Option<T>) -> Option<Vec<T>> {
        value
            .as_array()
            .map_or(std::slice::from_ref(value), Vec::as_slice)
            .iter()
            .map(each)
            .collect()
    }
    let float = |item: &Value| item.as_f64().or(SPECIAL.iter().find(|s| item == s.0).map(|s| s.1));
    let text = |item: &Value| item.as_str().map(str::to_owned);
    (all(value, Value::as_i64).map(Values::I64))
        .or_else(|| all(value, Value::as_u64).map(Values::U64))
        .or_else(|| all(value, float).map(Values::F64))
        .or_else(|| all(value, text).map(Values::Text))
}

/// The attributes of a version 3 node that holds `element`s, as xarray expects them.
pub(crate) fn object(attributes: &Attributes, element: Option<Element>) -> Map<String, Value> {
    let number = |number: Scalar| match number {
        Scalar::Integer(value) => {
            i64::try_from(value).map_or(Value::from(value as u64), Value::from)
        }
        Scalar::Float(value) if value.is_nan() => SPECIAL[0].0.into(),
        Scalar::Float(value) => {
            SPECIAL.iter().find(|s| s.1 == value).map_or(value.into(), |s| s.0.into())
        }
    };
    let entry = |(name, values): (&str, &Values)| {
        let numbers = Scalar::all(values);
        let first = numbers.as_ref().and_then(|numbers| numbers.first()).map(|n| n.float());
        let mut items: Vec<Value> = match (name, values, first) {
            ("_FillValue" | "missing_value", _, first) if first.is_none_or(f64::is_nan) => {
                return None;
            }
            ("_FillValue", _, Some(fill)) if element.is_some_and(Element::is_float) => {
                vec![BASE64_STANDARD.encode(fill.to_le_bytes()).into()]
            }
            (_, Values::Text(text), _) => text.iter().map(|item| item.as_str().into()).collect(),
            _ => numbers?.into_iter().map(number).collect(),
        };
        Some((name.to_owned(), if items.len() == 1 { items.remove(0) } else { items.into() }))
    };
    attributes.iter().filter_map(entry).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn bare_special_floats_are_quoted_outside_strings_only() {
        let quoted = super::quote_special(r#"{"a": [NaN, -Infinity], "b\\": "NaN \" NaN"}"#);
        assert_eq!(quoted, r#"{"a": ["NaN", "-Infinity"], "b\\": "NaN \" NaN"}"#);
    }
}
