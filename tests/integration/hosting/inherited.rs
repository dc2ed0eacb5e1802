//! The error that a column written by `COPY` inherits from the files that it was computed from.

use std::fs::File;

use hsz_core::{Axis, ErrorBound, Field, FloatType, Grid, Region, Schema, Values, Writer};

use super::copy::Desk;
use super::{assert_near, numbers};

/// The bound of each `COPY` here, and of `t` in its source.
const OWN: f64 = 1e-4;
const SOURCE: f64 = 0.05;

/// The original `t`, in SQL, at the point (y, x) of a plain grid.
const ORIGINAL: &str = "280 + 10 * sin(0.7 * (y * 12 + x))";

/// Writes `t` within `bound` of [`ORIGINAL`], on a grid of 8 by 12.
fn write(desk: &Desk, name: &str, grid: Grid, bound: f64) {
    let field = Field::new("t", FloatType::F64, ErrorBound::Absolute(bound), None).unwrap();
    let path = desk.folder.path().join(name);
    std::fs::create_dir_all(path.parent().unwrap()).unwrap();
    let schema = Schema::new(grid, vec![field]).unwrap();
    let mut writer = Writer::new(File::create(path).unwrap(), schema).unwrap();
    let values: Vec<f64> = (0..96).map(|at| 280.0 + 10.0 * (0.7 * f64::from(at)).sin()).collect();
    writer.write(0, &Region::whole(&[8, 12]), &values).unwrap();
    writer.finish().unwrap();
}

fn desk() -> Desk {
    let desk = Desk::new();
    write(&desk, "in.hsz", Grid::from_shape(&[8, 12]), SOURCE);
    desk
}

/// `hsz_error_bound` of the column `f` of a query, once that is written along `axes`.
async fn bound(desk: &Desk, query: &str, axes: &str) -> f64 {
    desk.copy(query, &format!("'hsz.abs' '{OWN}', 'hsz.axes' '{axes}'")).await;
    numbers(&desk.run("SELECT max(hsz_error_bound(f)) FROM '@/out.hsz'").await.unwrap())[0]
}

#[tokio::test]
async fn the_bound_covers_the_true_error() {
    let desk = desk();
    let original =
        format!("(SELECT y, x, {ORIGINAL} AS t FROM range(8) a(y) CROSS JOIN range(12) b(x))");
    let cases = [
        ("SELECT y, x, t AS f FROM $T", "y,x", SOURCE),
        ("SELECT y, x, -t AS f FROM $T WHERE x > 3", "y,x", SOURCE),
        ("SELECT y, x, 1.8 * (t - 273.15) + 32 AS f FROM $T", "y,x", 1.8 * SOURCE),
        ("SELECT y, x, abs(280 - t) / -4 AS f FROM $T", "y,x", SOURCE / 4.0),
        ("SELECT y, x, CAST(t AS INT) AS f FROM $T", "y,x", 1.0),
        ("SELECT y, x, CASE WHEN x > 5 THEN 3 * t ELSE t END AS f FROM $T", "y,x", 3.0 * SOURCE),
        ("SELECT y, x, t - avg(t) OVER (PARTITION BY y) AS f FROM $T", "y,x", 2.0 * SOURCE),
        ("SELECT y, x, t - (SELECT max(t) FROM $T) AS f FROM $T", "y,x", 2.0 * SOURCE),
        (
            "SELECT a.y, a.x, a.t - b.t AS f FROM $T a JOIN $T b ON a.y = b.y AND a.x = b.x + 1",
            "y,x",
            2.0 * SOURCE,
        ),
        (
            "SELECT y, x, t AS f FROM $T UNION ALL SELECT y + 8, x, 2 * t FROM $T",
            "y,x",
            2.0 * SOURCE,
        ),
        ("SELECT y, hsz_mean(t) AS f FROM $T WHERE t IS NOT NULL GROUP BY y", "y", SOURCE),
        ("SELECT y, max(t) - min(2 * t) AS f FROM $T GROUP BY y", "y", 3.0 * SOURCE),
        ("SELECT y, count(t) AS f FROM $T GROUP BY y", "y", 0.0),
        ("SELECT y, x, sin(x) AS f FROM $T", "y,x", 0.0),
    ];
    for (query, axes, inherited) in cases {
        let found = bound(&desk, &query.replace("$T", "'@/in.hsz'"), axes).await;
        assert!((found - (OWN + inherited)).abs() < 1e-12, "{query}: {found}");
        let truth = query.replace("$T", &original);
        let error = format!(
            "SELECT max(abs(o.f - e.f)) FROM '@/out.hsz' o JOIN ({truth}) e USING ({axes})"
        );
        assert!(numbers(&desk.run(&error).await.unwrap())[0] <= found, "{query}");
        assert_eq!(desk.warnings(), [""; 0], "{query}");
    }
}

#[tokio::test]
async fn rounding_to_single_precision_counts() {
    // The greatest value is within the bound of 290, and an f32 has 24 bits.
    let found = bound(&desk(), "SELECT y, x, CAST(t AS FLOAT) AS f FROM '@/in.hsz'", "y,x").await;
    assert!((found - (OWN + SOURCE + 290.0 / 16_777_216.0)).abs() < 1e-8, "{found}");
}

#[tokio::test]
async fn a_stencil_passes_on_its_greatest_bound_among_the_selected_points() {
    let desk = desk();
    // The weights of the Laplacian are 1, 1, 1, 1 and -4.
    let laplacian = "SELECT y, x, hsz_laplacian(t) AS f FROM '@/in.hsz'";
    assert_near(bound(&desk, laplacian, "y,x").await, OWN + 8.0 * SOURCE);
    // A stencil of that column counts both compressions: its weights are 1/2 and -1/2.
    let again = "SELECT y, x, 2 * hsz_derivative(f, x) AS f FROM '@/out.hsz'";
    assert_near(bound(&desk, again, "y,x").await, OWN + 2.0 * (OWN + 8.0 * SOURCE));
    let slope = "SELECT y, x, hsz_magnitude(hsz_gradient(t)) AS f FROM '@/in.hsz'";
    assert_near(bound(&desk, slope, "y,x").await, OWN + 2f64.sqrt() * SOURCE);
    let component = "SELECT y, max(hsz_gradient(t)['x']) AS f FROM '@/in.hsz' GROUP BY y";
    assert_near(bound(&desk, component, "y").await, OWN + SOURCE);

    let degrees = |name, len: u32, step: f64| {
        Axis::with_values(name, Values::F64((0..len).map(|at| f64::from(at) * step).collect()))
    };
    write(
        &desk,
        "globe.hsz",
        Grid::new(vec![degrees("lat", 8, 10.0), degrees("lon", 12, 30.0)]),
        SOURCE,
    );
    let east =
        "SELECT lat, lon, hsz_gradient(t)['x'] * 1e6 AS f FROM '@/globe.hsz' WHERE lat <= 60";
    let spacing_at_60 = 6_371_229.0 * 0.5 * 30f64.to_radians();
    assert_near(bound(&desk, east, "lat,lon").await, OWN + 1e6 * SOURCE / spacing_at_60);
    let mean = "SELECT 0 AS x, hsz_area_mean(t) AS f FROM '@/globe.hsz'";
    assert_near(bound(&desk, mean, "x").await, OWN + SOURCE);
    assert_eq!(desk.warnings(), [""; 0]);
}

#[tokio::test]
async fn a_collection_passes_on_the_worst_of_the_files_that_are_read() {
    let desk = Desk::new();
    for (run, bound) in [(1, 0.1), (2, 0.3), (3, 0.9)] {
        write(&desk, &format!("runs/run={run}/out.hsz"), Grid::from_shape(&[8, 12]), bound);
    }
    let mean = "SELECT y, x, avg(t) AS f FROM '@/runs/' WHERE run < 3 GROUP BY y, x";
    assert_near(bound(&desk, mean, "y,x").await, OWN + 0.3);
}

#[tokio::test]
async fn an_unknown_error_is_warned_of_at_each_later_step() {
    let desk = desk();
    desk.run("CREATE TABLE held AS SELECT * FROM '@/in.hsz'").await.unwrap();
    for (query, axes) in [
        ("SELECT y, x, t * t AS f FROM '@/in.hsz'", "y,x"),
        ("SELECT y, x, CASE WHEN t > 280 THEN 1 ELSE 0 END AS f FROM '@/in.hsz'", "y,x"),
        ("SELECT y, x, CAST(t AS INT) / 7 AS f FROM '@/in.hsz'", "y,x"),
        ("SELECT y, x, t AS f FROM held", "y,x"),
        ("SELECT y, sum(t) AS f FROM '@/in.hsz' GROUP BY y", "y"),
        ("SELECT y, avg(t) AS f FROM '@/in.hsz' WHERE t > 280 GROUP BY y", "y"),
        ("SELECT y, avg(x) AS f FROM '@/in.hsz' WHERE hsz_laplacian(t) > 0 GROUP BY y", "y"),
        ("SELECT round(t) AS bin, count(*) AS f FROM '@/in.hsz' GROUP BY 1", "bin"),
        ("SELECT * FROM '@/out.hsz'", "bin"),
    ] {
        assert_eq!(bound(&desk, query, axes).await, OWN, "{query}");
        let warnings = desk.warnings();
        let [at_copy, at_query] = warnings.as_slice() else { panic!("{query}: {warnings:?}") };
        assert!(
            at_copy.contains("out.hsz: column f") && at_copy.contains("not known"),
            "{at_copy}"
        );
        assert!(at_query.contains("only the last compression of f"), "{at_query}");
    }
}
