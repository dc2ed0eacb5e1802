//! The columns of a table, their types and their values.

use std::sync::Arc;

use datafusion::prelude::{SessionConfig, SessionContext, col};
use datafusion_hsz::functions::hsz_curl;
use datafusion_hsz::{HszOptions, HszTable};
use hsz_core::{Axis, Boundary, Codec, Coordinates, Options, Values, Variable};

use crate::cells::cells;
use crate::fixture::{Fixture, axis, with_units};
use crate::session::{Session, assert_close};

fn every_kind_of_column() -> Fixture {
    let mut even = Axis::new("x", 2);
    even.coordinates = Coordinates::Even { start: 10.0, step: -0.5 };
    let mut fixture = Fixture::new(vec![
        with_units(Axis::with_values("time", Values::I32(vec![0, 365])), "days since 1500-01-01"),
        Axis::with_values("member", Values::Text(vec!["b".into(), "a".into()])),
        Axis::with_values("level", Values::I16(vec![850])),
        Axis::with_values("lat", Values::F32(vec![40.1, 40.2])),
        Axis::new("n", 2),
        even,
    ])
    .f32("t", 0.01, |p| p[0] * 16.0 + p[1] * 8.0 + p[3] * 4.0 + p[4] * 2.0 + p[5])
    .f64("q", 0.01, |_| f64::NAN);
    fixture.grid.axes[0].attributes.insert("calendar", "noleap");
    fixture.fields[0].0.attributes.insert("units", "K");
    let dimensions = vec![("x".to_owned(), 2), ("lat".to_owned(), 2)];
    let heights = Values::F64(vec![1.0, 2.0, 3.0, 4.0]);
    fixture.grid.auxiliary.push(Variable::new("height", dimensions, heights));
    let names = Values::Text(vec!["first".into(), "second".into()]);
    fixture.grid.auxiliary.push(Variable::new("site", vec![("n".to_owned(), 2)], names));
    fixture
}

#[tokio::test]
async fn columns_have_the_types_and_values_of_the_file() {
    let session = Session::with(&every_kind_of_column()).await;
    let schema = session.ctx.table_provider("sim").await.unwrap().schema();
    let columns: Vec<_> =
        schema.fields().iter().map(|f| format!("{} {}", f.name(), f.data_type())).collect();
    assert_eq!(
        columns.join(", "),
        "time Timestamp(µs), member Utf8, level Int64, lat Float64, n Int64, x Float64, \
         height Float64, site Utf8, t Float32, q Float64"
    );
    assert_eq!(schema.field_with_name("t").unwrap().metadata()["units"], "K");
    assert_eq!(
        session.rows("SELECT * FROM sim WHERE t IN (6, 25) ORDER BY t").await,
        [
            "1500-01-01T00:00:00 b 850 40.2 1 10.0 2.0 second 6.0 NULL",
            "1501-01-01T00:00:00 a 850 40.1 0 9.5 3.0 first 25.0 NULL",
        ]
    );
    for field in schema.fields() {
        assert_eq!(session.rows(&format!("SELECT \"{}\" FROM sim", field.name())).await.len(), 32);
    }
}

#[tokio::test]
async fn every_kind_of_coordinate_filters_and_groups() {
    let session = Session::with(&every_kind_of_column()).await;
    let all = "lat = 40.1 AND member = 'a' AND time > '1500-06-01' AND site = 'second' AND x < 10";
    assert_eq!(session.rows(&format!("SELECT t FROM sim WHERE {all}")).await, ["27.0"]);
    for (key, expected) in [
        ("date_part('year', time)", ["1500 7.5", "1501 23.5"]),
        ("member", ["a 19.5", "b 11.5"]),
        ("upper(site)", ["FIRST 14.5", "SECOND 16.5"]),
        ("height > 2", ["false 15.0", "true 16.0"]),
    ] {
        let query = format!("SELECT {key} AS k, avg(t) FROM sim GROUP BY 1 ORDER BY 1");
        assert_eq!(session.rows(&query).await, expected);
        assert!(session.run(&query).await.is_pushed_down(), "{query}");
    }
}

#[tokio::test]
async fn times_without_dates_stay_numbers() {
    let mut time = with_units(axis("time", [0.0, 59.0]), "days since 2000-01-01");
    time.attributes.insert("calendar", "360_day");
    let session = Session::with(&Fixture::new(vec![time]).f32("t", 0.1, |p| p[0])).await;
    assert_eq!(session.rows("SELECT * FROM sim ORDER BY time").await, ["0.0 0.0", "59.0 1.0"]);
}

#[tokio::test]
async fn an_axis_of_no_points_gives_no_rows() {
    let session = Session::with(&Fixture::of_shape(&[0, 3]).f32("t", 0.1, |_| 0.0)).await;
    assert!(session.rows("SELECT *, hsz_derivative(t, x) FROM sim").await.is_empty());
    assert_eq!(session.rows("SELECT count(*), avg(t) FROM sim").await, ["0 NULL"]);
}

#[tokio::test]
async fn a_float32_is_compared_with_a_literal_as_sql_does() {
    // A bound under the type's resolution keeps 0.1f32, which is a little over 0.1.
    let session = Session::with(&Fixture::of_shape(&[3]).f32("t", 1e-12, |p| 0.1 * p[0])).await;
    for (filter, count) in [
        ("t > 0.1", 2.0),
        ("t = 0.1", 0.0),
        ("t <= 0.1", 1.0),
        ("t = CAST(0.1 AS FLOAT)", 1.0),
        ("t >= -0.0", 3.0),
        ("t < 1e300", 3.0),
        ("t < 'NaN'::DOUBLE", 3.0),
    ] {
        assert_eq!(
            session.numbers(&format!("SELECT count(*) FROM sim WHERE {filter}")).await,
            [count],
            "{filter}"
        );
        assert_eq!(
            session.rows(&format!("SELECT x FROM sim WHERE {filter}")).await.len(),
            count as usize
        );
    }
}

#[tokio::test]
async fn infinities_aggregate_as_on_a_plain_table() {
    for &codec in Codec::ALL {
        let values = [1.0, f64::INFINITY, f64::NAN, 2.0, f64::NEG_INFINITY, 3.0];
        let fixture = Fixture::of_shape(&[6]).tiles(&[2]).codec(codec);
        let session = Session::with(&fixture.f32("t", 0.01, |p| values[p[0] as usize])).await;
        session.run("CREATE TABLE plain AS SELECT * FROM sim").await;
        for filter in ["true", "x < 4", "x > 2", "t > 1.5"] {
            let query = |table| {
                format!(
                    "SELECT count(t), sum(t), avg(t), min(t), max(t), stddev(t) FROM {table} WHERE {filter}"
                )
            };
            assert_eq!(
                session.rows(&query("sim")).await,
                session.rows(&query("plain")).await,
                "{filter}"
            );
        }
    }
}

#[tokio::test]
async fn statistics_take_any_numeric_expression() {
    let session = Session::new();
    let query = "SELECT hsz_mean(n), hsz_sum(n), hsz_min(n), hsz_max(n * 0.5), hsz_variance(n), \
                 hsz_sum(DISTINCT n), hsz_stddev(n::DECIMAL), max(hsz_magnitude(struct(n, 3))) \
                 FROM (VALUES (1), (1), (4), (NULL)) t(n)";
    assert_close(
        &session.numbers(query).await,
        &[2.0, 6.0, 1.0, 2.0, 3.0, 5.0, 3f64.sqrt(), 5.0],
        1e-12,
    );
    let sliding =
        "SELECT hsz_mean(n) OVER (ORDER BY n ROWS 1 PRECEDING) FROM (VALUES (1), (3), (7)) t(n)";
    assert_eq!(session.numbers(sliding).await, [1.0, 2.0, 5.0]);
}

#[tokio::test]
async fn derived_columns_work_in_a_session_without_our_rules() {
    let fixture = Fixture::of_shape(&[3, 3]).f32("u", 0.01, |p| -p[0]).f32("v", 0.01, |p| p[1]);
    let session = Session::with(&fixture).await;
    let mut options = Options::default();
    options.boundary = Boundary::OneSided;
    let config = SessionConfig::new().with_option_extension(HszOptions::from(options));
    let bare = SessionContext::new_with_config(config);
    let table =
        HszTable::open(&bare.runtime_env(), session.path("sim.hsz").to_str().unwrap()).await;
    let table = table.unwrap();
    assert!(table.clone().with_derived_column("twice", col("u") + col("u")).is_err());
    assert!(table.clone().with_derived_column("u", hsz_curl(col("u"), col("v"))).is_err());
    let table = table.with_derived_column("vort", hsz_curl(col("u"), col("v"))).unwrap();
    bare.register_table("sim", Arc::new(table)).unwrap();
    let total = bare.sql("SELECT sum(vort) FROM sim WHERE vort > 1").await.unwrap().collect().await;
    assert_eq!(cells(&total.unwrap()), [["18.0"]]);
}

#[tokio::test]
async fn registering_twice_changes_nothing() {
    let session = Session::new();
    session.run("SET datafusion.catalog.information_schema = true").await;
    session.run("SET hsz.stage = 'float'").await;
    let rules = session.ctx.state().optimizers().len();
    datafusion_hsz::register_all(&session.ctx).unwrap();
    assert_eq!(session.ctx.state().optimizers().len(), rules);
    assert_eq!(session.rows("SHOW hsz.stage").await, ["hsz.stage float"]);
}

#[tokio::test]
async fn dates_beyond_the_range_of_nanoseconds_compare() {
    let session = Session::with(&every_kind_of_column()).await;
    for filter in [
        "time < '1500-06-01'",
        "time = DATE '1500-01-01'",
        "TIMESTAMP '1500-06-01 12:00:00' > time",
        "time BETWEEN '1400-01-01' AND '1500-06-01'",
        "time IN ('1500-01-01', '2000-01-01')",
        "time > '1500-06-01' AND time < '2000-01-01'",
    ] {
        assert_eq!(session.rows(&format!("SELECT count(*) FROM sim WHERE {filter}")).await, ["16"]);
    }
}

#[tokio::test]
async fn a_long_axis_is_cut_only_into_few_runs() {
    let session =
        Session::with(&Fixture::of_shape(&[1_100_000]).f32("t", 0.1, |p| p[0] % 2.0)).await;
    for (clauses, expected, is_cut) in [
        ("WHERE x < 10 OR x IN (501, 503, 505, 507) OR x > 1099990.5", &[14.0][..], true),
        ("WHERE x > 3 GROUP BY x / 500000 ORDER BY 1", &[50_000.0, 249_998.0, 250_000.0], true),
        ("WHERE x % 2 = 1", &[550_000.0], false),
        ("WHERE x < 8 GROUP BY x % 2 ORDER BY 1", &[0.0, 4.0], false),
    ] {
        let query = format!("SELECT sum(t) FROM sim {clauses}");
        assert_eq!(session.numbers(&query).await, expected);
        // What would make too many runs is evaluated at each point instead.
        let outcome = session.run(&query).await;
        let takes_runs = outcome.is_pushed_down() && !outcome.plan_text().contains("callbacks=");
        assert_eq!(takes_runs, is_cut, "{query}");
    }
}

#[tokio::test]
async fn times_of_any_century_are_cut_to_months_quarters_and_years() {
    for year in ["0001", "1500", "2001", "2301"] {
        let time =
            with_units(axis("time", [0.5, 40.0, 130.0]), &format!("days since {year}-01-01"));
        let session = Session::with(&Fixture::new(vec![time]).f32("t", 0.5, |p| p[0])).await;
        for (unit, groups) in [
            ("month", &[(1, "0.0"), (2, "1.0"), (5, "2.0")][..]),
            ("quarter", &[(1, "0.5"), (4, "2.0")]),
            ("YEAR", &[(1, "1.0")]),
        ] {
            let query =
                format!("SELECT date_trunc('{unit}', time), avg(t) FROM sim GROUP BY 1 ORDER BY 1");
            let row = |(month, mean): &(u8, &str)| format!("{year}-{month:02}-01T00:00:00 {mean}");
            assert_eq!(session.rows(&query).await, groups.iter().map(row).collect::<Vec<_>>());
        }
    }
}
