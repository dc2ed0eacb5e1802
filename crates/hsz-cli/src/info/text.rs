//! A file described for a person.

use std::path::Path;

use hsz_core::{Attributes, FORMAT_VERSION, Geometry, Grid, Metadata, Variable, shape_text};
use hsz_io::GridSurvey;
use hsz_shell::safe;
use indicatif::DecimalBytes;

use super::coordinates::{bulk_remark, total_bytes};
use super::names::sql_name;
use super::{Table, ends, geometry, geometry_name, number, ratio, role, spacing, totals};

/// One line: what a file holds, and its size.
pub(crate) fn headline(path: &Path, metadata: &Metadata) -> String {
    let schema = metadata.schema();
    let (plain, ratio) = totals(metadata);
    let fields = match schema.fields() {
        few @ ([_] | [_, _] | [_, _, _] | [_, _, _, _]) => {
            few.iter().map(|field| sql_name(&field.name)).collect::<Vec<_>>().join(", ")
        }
        many => format!("{} fields", many.len()),
    };
    let (path, shape) = (path.display(), shape_text(&schema.grid().shape()));
    let (plain, packed) = (DecimalBytes(plain), DecimalBytes(metadata.file_len()));
    safe(&format!("{path}: {fields} on {shape}, {plain} in {packed}, ratio {ratio:.2}"))
        .into_owned()
}

pub(super) fn archive(path: &Path, metadata: &Metadata) -> String {
    let schema = metadata.schema();
    let mut fields = Table::new(&[
        "field",
        "type",
        "codec",
        "encoding",
        "bound",
        "min",
        "max",
        "mean",
        "missing",
        "size",
        "ratio",
        "units",
        "description",
    ]);
    for (at, field) in schema.fields().iter().enumerate() {
        let summary = metadata.field_summary(at);
        let statistics = [summary.moments.min(), summary.moments.max(), summary.moments.mean()];
        let settings = [field.float_type().name(), field.codec.name(), field.encoding.name()];
        let sizes = [
            summary.missing.to_string(),
            DecimalBytes(metadata.field_bytes(at)).to_string(),
            ratio(metadata, at).map_or("-".into(), |ratio| format!("{ratio:.2}")),
        ];
        let row = [sql_name(&field.name)].into_iter().chain(settings.map(str::to_owned));
        let row = row
            .chain([number(field.bound())])
            .chain(statistics.map(|s| s.map_or("-".into(), number)));
        fields.push(row.chain(sizes).chain(labels(&field.attributes)));
    }
    let tiling = schema.tiling();
    let (tile, tiles) = (shape_text(tiling.tile_shape()), tiling.tile_count());
    let format = format!("HSZ format {FORMAT_VERSION}; tiles of {tile}, {tiles} a field");
    let remark = bulk_remark(metadata).map(|remark| format!("\n{remark}.")).unwrap_or_default();
    format!("{}\n{format}\n\n{}{remark}", headline(path, metadata), grid(schema.grid(), &fields))
}

pub(super) fn source(path: &Path, format: &str, grids: &[GridSurvey]) -> String {
    let plural = if grids.len() == 1 { "" } else { "s" };
    let mut text =
        format!("{}: {format}, {} grid{plural}", safe(&path.to_string_lossy()), grids.len());
    for (at, survey) in grids.iter().enumerate() {
        let mut fields =
            Table::new(&["field", "--var", "stored as", "type", "units", "description"]);
        for (name, float_type, array) in &survey.fields {
            let path = if array.path() == name { "" } else { array.path() };
            let row = [&sql_name(name), path, array.element().name(), float_type.name()];
            fields.push(row.map(str::to_owned).into_iter().chain(labels(array.attributes())));
        }
        let note = if at == 0 && grids.len() > 1 {
            ", which `hsz compress -o FILE.hsz` takes"
        } else {
            ""
        };
        let (shape, body) = (shape_text(&survey.grid.shape()), grid(&survey.grid, &fields));
        text += &format!("\n\nGrid {}: {shape}{note}\n\n{body}", at + 1);
    }
    text
}

fn grid(grid: &Grid, fields: &Table) -> String {
    let geometry = geometry(grid);
    let mut axes =
        Table::new(&["axis", "points", "role", "first", "last", "spacing", "periodic", "units"]);
    for (at, axis) in grid.axes.iter().enumerate() {
        let show = |end: serde_json::Value| match end.as_f64().filter(|_| end.is_f64()) {
            Some(float) => number(float),
            None => end.as_str().map_or(end.to_string(), str::to_owned),
        };
        let [first, last] = ends(axis).map(|ends| ends.map(show)).unwrap_or_default();
        let (kind, step) = spacing(&geometry, at);
        let periodic = if geometry.axis(at).periodic { "yes" } else { "no" };
        let calendar = axis.attributes.text("calendar").map(|name| format!(" ({name})"));
        axes.push([
            sql_name(&axis.name),
            axis.len.to_string(),
            role(&geometry, at).unwrap_or("-").to_owned(),
            first,
            last,
            step.map_or(kind.to_owned(), number),
            periodic.to_owned(),
            axis.attributes.text("units").unwrap_or_default().to_owned()
                + &calendar.unwrap_or_default(),
        ]);
    }
    let mut lines = derivatives(grid, &geometry);
    for (title, variables) in
        [("Auxiliary coordinates", &grid.auxiliary), ("Kept for export", &grid.side)]
    {
        if !variables.is_empty() {
            lines.push(format!(
                "{title} ({}): {}.",
                DecimalBytes(total_bytes(variables)),
                variables.iter().map(variable).collect::<Vec<_>>().join(", ")
            ));
        }
    }
    let lines: Vec<_> = lines.iter().map(|line| safe(line)).collect();
    format!("{axes}\n\n{fields}\n\n{}", lines.join("\n"))
}

/// The geometry, and what it means for derivatives.
fn derivatives(grid: &Grid, geometry: &Geometry) -> Vec<String> {
    let names = |wanted: &dyn Fn(usize) -> bool| {
        let axes = grid.axes.iter().enumerate().filter(|(at, _)| wanted(*at));
        axes.map(|(_, axis)| sql_name(&axis.name)).collect::<Vec<_>>().join(", ")
    };
    let spaced = |kind: &str| names(&|at| grid.axes[at].len > 1 && spacing(geometry, at).0 == kind);
    let name = geometry_name(grid, geometry);
    let mut lines = vec![match names(&|at| geometry.axis(at).spatial) {
        spatial if spatial.is_empty() => "Geometry: no spatial axis.".to_owned(),
        spatial if name == "sphere" => format!(
            "Geometry: sphere, over {spatial}. Gradient, divergence, curl and Laplacian are \
             horizontal, and per metre."
        ),
        spatial => format!("Geometry: {name}, over {spatial}."),
    }];
    let (by_index, unordered) = (spaced("index"), spaced("unordered"));
    if !by_index.is_empty() {
        let is_curvilinear = grid.auxiliary.iter().any(|variable| variable.dimensions.len() > 1);
        let why = if is_curvilinear {
            "coordinates of two or more dimensions give no spacing"
        } else {
            "there are no numeric coordinates"
        };
        lines.push(format!("Derivatives along {by_index} are per grid step: {why}."));
    }
    if !unordered.is_empty() {
        lines.push(format!(
            "There is no derivative along {unordered}: the coordinates are repeated or out of \
             order."
        ));
    }
    lines
}

fn variable(variable: &Variable) -> String {
    let dimensions: Vec<&str> = variable.dimensions.iter().map(|(name, _)| name.as_str()).collect();
    match sql_name(&variable.name) {
        name if dimensions.is_empty() => name,
        name => format!("{name}({})", dimensions.join(", ")),
    }
}

fn labels(attributes: &Attributes) -> [String; 2] {
    let description =
        ["long_name", "standard_name", "description"].iter().find_map(|key| attributes.text(key));
    [attributes.text("units"), description].map(|text| text.unwrap_or_default().to_owned())
}
