//! A file described for a program.

use std::path::Path;

use hsz_core::{Attributes, FORMAT_VERSION, Grid, Metadata, Values, Variable};
use hsz_io::{Element, GridSurvey};
use hsz_shell::safe;
use serde_json::{Map, Value, json};

use super::{coordinates, ends, geometry, geometry_name, ratio, role, spacing, totals};

pub(super) fn archive(path: &Path, metadata: &Metadata) -> String {
    let schema = metadata.schema();
    let field = |(at, field): (usize, &hsz_core::Field)| {
        let summary = metadata.field_summary(at);
        json!({
            "name": field.name,
            "type": field.float_type().name(),
            "codec": field.codec.name(),
            "encoding": field.encoding.name(),
            "block": field.block_side(),
            "bound": field.bound(),
            "step": field.step(),
            "count": summary.moments.count(),
            "missing": summary.missing,
            "exact": summary.exact,
            "min": summary.moments.min().map(float),
            "max": summary.moments.max().map(float),
            "mean": summary.moments.mean().map(float),
            "bytes": metadata.field_bytes(at),
            "ratio": ratio(metadata, at),
            "attributes": attributes(&field.attributes),
        })
    };
    let mut file = object(json!({
        "file": path.to_string_lossy(),
        "format": "HSZ",
        "version": FORMAT_VERSION,
        "bytes": metadata.file_len(),
        "ratio": totals(metadata).1,
        "tile_shape": schema.tiling().tile_shape(),
        "tiles": schema.tiling().tile_count(),
    }));
    file.extend(object(grid(
        schema.grid(),
        schema.fields().iter().enumerate().map(field).collect(),
    )));
    render(&file.into())
}

pub(super) fn source(path: &Path, format: &str, grids: &[GridSurvey]) -> String {
    let survey = |survey: &GridSurvey| {
        let fields = survey.fields.iter().map(|(name, float_type, array)| {
            json!({
                "name": name,
                "path": array.path(),
                "stored": array.element().name(),
                "type": float_type.name(),
                "attributes": attributes(array.attributes()),
            })
        });
        grid(&survey.grid, fields.collect())
    };
    let grids: Vec<Value> = grids.iter().map(survey).collect();
    render(&json!({"file": path.to_string_lossy(), "format": format, "grids": grids}))
}

fn grid(grid: &Grid, fields: Vec<Value>) -> Value {
    let geometry = geometry(grid);
    let axes = grid.axes.iter().enumerate().map(|(at, axis)| {
        let ([first, last], (kind, step)) =
            (ends(axis).unwrap_or_default(), spacing(&geometry, at));
        json!({
            "name": axis.name,
            "length": axis.len,
            "role": role(&geometry, at),
            "spatial": geometry.axis(at).spatial,
            "first": first,
            "last": last,
            "spacing": kind,
            "step": step,
            "periodic": geometry.axis(at).periodic,
            "attributes": attributes(&axis.attributes),
        })
    });
    let variable = |variable: &Variable| {
        json!({
            "name": variable.name,
            "type": Element::of(&variable.values).name(),
            "dimensions": variable.dimensions.iter().map(|(name, _)| name).collect::<Vec<_>>(),
            "bytes": coordinates::bytes(&variable.values),
            "attributes": attributes(&variable.attributes),
        })
    };
    json!({
        "shape": grid.shape(),
        "points": grid.points(),
        "geometry": geometry_name(grid, &geometry),
        "axes": axes.collect::<Vec<_>>(),
        "fields": fields,
        "auxiliary": grid.auxiliary.iter().map(variable).collect::<Vec<_>>(),
        "side": grid.side.iter().map(variable).collect::<Vec<_>>(),
        "attributes": attributes(&grid.attributes),
    })
}

fn object(value: Value) -> Map<String, Value> {
    if let Value::Object(object) = value { object } else { Map::new() }
}

/// JSON has no infinity and no NaN, so those are strings.
fn float(value: f64) -> Value {
    if value.is_finite() { value.into() } else { value.to_string().into() }
}

fn attributes(attributes: &Attributes) -> Map<String, Value> {
    let entry = |(name, values): (&str, &Values)| {
        let mut items: Vec<Value> = match (values, values.to_i64()) {
            (Values::Text(text), _) => text.iter().map(|item| item.as_str().into()).collect(),
            (_, Some(integers)) => integers.into_iter().map(Value::from).collect(),
            _ => values.to_decimal_f64().into_iter().flatten().map(float).collect(),
        };
        (name.to_owned(), if items.len() == 1 { items.remove(0) } else { items.into() })
    };
    attributes.iter().map(entry).collect()
}

/// Escapes too what JSON allows bare, but could steer a terminal.
fn render(value: &Value) -> String {
    let escape = |c: char| match c.to_string() {
        text if c == '\n' || safe(&text) == text => text,
        _ => format!("\\u{:04x}", u32::from(c)),
    };
    format!("{value:#}").chars().map(escape).collect()
}
