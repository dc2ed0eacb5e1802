//! A part of a grid that `COPY` has written means what it did in the whole.

use hsz_core::{Axis, Values};

use crate::fixture::{Fixture, axis};
use crate::session::{Session, assert_close};

/// Writes a query's rows to `out.hsz`. Small whole numbers stay exact.
async fn copy(session: &Session, query: &str) {
    let options = "'hsz.abs' '0.5', 'hsz.force' 'true'";
    session.run(&format!("COPY ({query}) TO '$DIR/out.hsz' OPTIONS ({options})")).await;
}

/// Every tenth degree, with `t` the square of the row plus the column.
async fn globe() -> Session {
    let lon = Axis::with_values("lon", Values::F32((0..36).map(|i| i as f32 * 10.0).collect()));
    let lat = axis("lat", (0..17).map(|i| 80.0 - 10.0 * f64::from(i)));
    Session::with(&Fixture::new(vec![lat, lon]).f32("t", 0.5, |p| p[0] * p[0] + p[1])).await
}

#[tokio::test]
async fn axes_keep_their_directions_in_any_order() {
    let grid = Fixture::new(vec![Axis::new("row", 5), Axis::new("col", 6)]);
    let session = Session::with(&grid.f32("u", 0.5, |p| p[0]).f32("v", 0.5, |p| 3.0 * p[1])).await;
    let curl = "SELECT avg(hsz_curl(u, v)) FROM '$DIR/out.hsz'";
    for (axes, expected) in [("row, col", 2.0), ("col, row", 2.0), ("row AS x, col AS y", 0.0)] {
        copy(&session, &format!("SELECT {axes}, u, v FROM sim")).await;
        assert_eq!(session.numbers(curl).await, [expected], "{axes}");
    }
}

#[tokio::test]
async fn longitudes_continue_past_the_seam() {
    let session = globe().await;
    let order = "SELECT lon FROM '$DIR/out.hsz' WHERE lat = 0 ORDER BY hsz_index(lon)";
    for (filter, expected) in [
        ("lon < 20 OR lon > 330", &[340.0, 350.0, 0.0, 10.0][..]),
        ("lon IN (330, 340, 10, 20)", &[330.0, 340.0, 350.0, 0.0, 10.0, 20.0]),
    ] {
        copy(&session, &format!("SELECT * FROM sim WHERE {filter}")).await;
        assert_eq!(session.numbers(order).await, expected);
    }
    copy(&session, "SELECT * FROM sim WHERE lon < 20 OR lon > 330").await;
    let slope = "SELECT hsz_derivative(t, lon) FROM '$DIR/out.hsz' WHERE lat = 0 AND lon = 0";
    assert_close(&session.numbers(slope).await, &[(1.0 - 35.0) / 20.0], 1e-12);
}

#[tokio::test]
async fn a_gap_stays_a_gap_and_a_stride_does_not() {
    let session = globe().await;
    for filter in ["abs(lat) > 50", "lon < 100 OR lon > 200", "lon < 20 OR lon > 330"] {
        copy(&session, &format!("SELECT * FROM sim WHERE {filter}")).await;
        let whole = format!("SELECT hsz_area_mean(t) FROM sim WHERE {filter}");
        let part = session.numbers("SELECT hsz_area_mean(t) FROM '$DIR/out.hsz'").await;
        assert_close(&part, &session.numbers(&whole).await, 1e-9);
    }
    let counts = "SELECT count(*), count(t), count(hsz_derivative(t, lat)) FROM '$DIR/out.hsz' WHERE lon = 0";
    for (filter, expected) in [
        ("abs(lat) > 50", "17 6 2"),
        ("lat % 20 = 0", "9 9 7"),
        ("lat % 20 = 0 AND lat <> 0", "9 8 4"),
    ] {
        copy(&session, &format!("SELECT * FROM sim WHERE {filter}")).await;
        assert_eq!(session.rows(counts).await, [expected], "{filter}");
    }
}

#[tokio::test]
async fn a_negated_field_keeps_its_units_and_loses_its_names() {
    let mut fixture = Fixture::of_shape(&[4]).f32("u", 0.5, |p| p[0]);
    fixture.fields[0].0.attributes =
        [("standard_name", "eastward_wind"), ("units", "m/s")].into_iter().collect();
    let session = Session::with(&fixture).await;
    copy(&session, "SELECT x, u, -u AS west FROM sim ORDER BY x LIMIT 3").await;
    let file = std::fs::File::open(session.path("out.hsz")).unwrap();
    let reader = hsz_core::Reader::open(file).unwrap();
    let fields = reader.schema().fields();
    let with_bound = |mut attributes: hsz_core::Attributes| {
        attributes.insert("hsz.inherited_bound", hsz_core::Values::F64(vec![0.5]));
        attributes
    };
    assert_eq!(fields[0].attributes, with_bound(fixture.fields[0].0.attributes.clone()));
    assert_eq!(fields[1].attributes, with_bound([("units", "m/s")].into_iter().collect()));
}
