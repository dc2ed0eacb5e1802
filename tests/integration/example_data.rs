//! The files that the examples in `sql/` read, and the way that their results are printed. This
//! file needs only `fixture.rs` beside it, so other crates' tests can use it.

use std::path::Path;

use arrow::array::{Array, AsArray, RecordBatch};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Float64Type};
use arrow::util::display::array_value_to_string;
use datafusion::arrow;
use datafusion::prelude::SessionContext;

use super::fixture::{Fixture, axis, with_units};

/// Writes the files into a directory, which stands for `data/`.
pub async fn write(dir: &Path) {
    Fixture::of_shape(&[4, 20, 30])
        .tiles(&[2, 8, 16])
        .f32("u", 0.01, |p| -p[1])
        .f32("v", 0.01, |p| p[2])
        .f32("w", 0.01, |_| 0.0)
        .f32("t", 0.01, |p| 280.0 + p[0] + p[2] * p[2] / 4.0)
        .write(dir.join("flow.hsz"));
    for run in [1.0, 2.0, 3.0] {
        Fixture::of_shape(&[16, 16])
            .tiles(&[8, 8])
            .f32("u", 0.01, |p| -run * p[0])
            .f32("v", 0.01, |p| run * p[1])
            .write(dir.join(format!("runs/run={run}/out.hsz")));
    }
    Fixture::new(vec![
        with_units(axis("time", [0.0, 15.0, 31.0, 45.0]), "days since 2020-01-01"),
        axis("lat", [-60.0, -30.0, 0.0, 30.0, 60.0]),
        axis("lon", (0..12).map(|i| 30.0 * f64::from(i))),
    ])
    .tiles(&[2, 2, 4])
    .f32("t", 0.01, |p| 300.0 - 15.0 * (p[1] - 2.0).abs() + p[0])
    .write(dir.join("globe.hsz"));

    let tables = [
        ("meta", "(1, 0.1), (2, 0.1), (3, 0.5)) AS t(run, viscosity"),
        (
            "regions",
            "('tropics', -30.0, 30.0, 0.0, 360.0), ('north', 30.0, 90.0, 0.0, 180.0), \
             ('pole', 80.0, 90.0, 0.0, 360.0)) AS t(name, lat0, lat1, lon0, lon1",
        ),
        ("stations", "('Quito', 0.0, 270.0), ('Oslo', 60.0, 0.0)) AS t(name, lat, lon"),
    ];
    for (name, rows) in tables {
        let path = dir.join(format!("{name}.parquet"));
        let copy = format!("COPY (SELECT * FROM (VALUES {rows})) TO '{}'", path.display());
        SessionContext::new().sql(&copy).await.unwrap().collect().await.unwrap();
    }
}

/// A statement of an example, with its paths pointing into `dir`.
pub fn locate(sql: &str, dir: &Path) -> String {
    sql.replace("'data/", &format!("'{}/", dir.display()))
}

/// Results as the examples show them: floats to six decimals at most, and paths under `data/`.
pub fn show(batches: &[RecordBatch], dir: &Path) -> Vec<Vec<String>> {
    let cell = |column: &dyn Array, row: usize| {
        if column.is_null(row) {
            "NULL".to_owned()
        } else if column.data_type().is_floating() {
            let value = cast(&column.slice(row, 1), &DataType::Float64).unwrap();
            ((value.as_primitive::<Float64Type>().value(0) * 1e6).round() / 1e6 + 0.0).to_string()
        } else {
            array_value_to_string(column, row).unwrap().replace(dir.to_str().unwrap(), "data")
        }
    };
    let rows = batches.iter().flat_map(|batch| (0..batch.num_rows()).map(move |row| (batch, row)));
    rows.map(|(batch, row)| batch.columns().iter().map(|c| cell(c, row)).collect()).collect()
}
