//! Many files as one table.

use hsz_core::{Axis, Codec, Values};

use crate::fixture::{Fixture, axis, with_units};
use crate::session::Session;

/// A file of `len` points whose `t` is `slope` times the index.
fn line(len: u64, slope: f64) -> Fixture {
    Fixture::of_shape(&[len]).tiles(&[4]).f32("t", 0.01, |p| slope * p[0])
}

fn session() -> Session {
    let session = Session::new();
    line(4, 1.0).write(session.path("runs/model=a%20b/run=1/out.hsz"));
    line(8, 2.0).write(session.path("runs/model=c/run=2/out.hsz"));
    let other = Fixture::of_shape(&[6]).codec(Codec::Hszx).f32("t", 0.25, |p| 3.0 * p[0]);
    other.write(session.path("runs/model=c/run=10/out.hsz"));
    std::fs::write(session.path("runs/notes.txt"), "not a grid").unwrap();
    session
}

#[tokio::test]
async fn each_file_is_a_grid_of_its_own() {
    let session = session();
    for location in ["runs", "runs/", "runs/*.hsz", "runs/*/run=*/out.hsz", "**/out.hsz"] {
        let query = format!(
            "SELECT model, run + 1, count(*), count(hsz_derivative(t, x)), avg(hsz_derivative(t, x)), \
             hsz_max(t) FROM '$DIR/{location}' GROUP BY model, run ORDER BY run"
        );
        assert_eq!(
            session.rows(&query).await,
            ["a b 2 4 2 1.0 3.0", "c 3 8 6 2.0 14.0", "c 11 6 4 3.0 15.0"]
        );
        assert!(session.run(&query).await.is_pushed_down());
    }
    let ends =
        "SELECT min(hsz_index(x)), max(hsz_index(x)) FROM '$DIR/runs' GROUP BY run ORDER BY run";
    assert_eq!(session.rows(ends).await, ["0 3", "0 7", "0 5"]);
    let files =
        "SELECT hsz_file(), max(t) FROM '$DIR/runs' WHERE hsz_file() LIKE '%run=2%' GROUP BY 1";
    assert_eq!(session.rows(files).await, ["$DIR/runs/model=c/run=2/out.hsz 14.0"]);
}

#[tokio::test]
async fn filters_and_join_keys_skip_files() {
    let session = session();
    session.run("CREATE EXTERNAL TABLE runs STORED AS HSZ LOCATION '$DIR/runs/'").await;
    let beyond = session.run("SELECT t FROM runs WHERE x > 6").await;
    assert!(!beyond.plan_text().contains("run=1"), "{}", beyond.plan_text());
    assert_eq!([beyond.tiles_decoded(), beyond.counter("tiles_pruned")], [1, 3]);

    session
        .run("CREATE TABLE meta(run BIGINT, keep BOOLEAN) AS VALUES (1, true), (2, false)")
        .await;
    let joined = "SELECT avg(hsz_derivative(t, x)) FROM runs JOIN meta USING (run) WHERE keep";
    assert_eq!(session.numbers(joined).await, [1.0]);
    assert_eq!(session.run(joined).await.counter("tiles_pruned"), 3);

    // A file that a partition filter rules out is not even opened.
    std::fs::write(session.path("runs/model=c/run=10/out.hsz"), "damaged").unwrap();
    assert_eq!(session.numbers("SELECT sum(t) FROM runs WHERE run < 10").await, [62.0]);
    session.fails("SELECT sum(t) FROM runs", &["run=10/out.hsz"]).await;
}

#[tokio::test]
async fn a_mismatch_names_the_file_and_the_difference() {
    let plain = Fixture::of_shape(&[4]);
    let named = Fixture::new(vec![Axis::with_values("x", Values::Text(vec!["a".into()]))]);
    let cases = [
        (plain.f32("s", 0.1, |_| 0.0), "lacks the field t"),
        (line(4, 1.0).f32("s", 0.1, |_| 0.0), "extra field s"),
        (named.f32("t", 0.1, |_| 0.0), "axis x is Utf8, not Int64"),
        (Fixture::new(vec![Axis::new("lon", 4)]).f32("t", 0.1, |_| 0.0), "axes are (lon), not (x)"),
    ];
    for (odd, difference) in cases {
        let session = Session::new();
        line(4, 1.0).write(session.path("a.hsz"));
        odd.write(session.path("b.hsz"));
        session.fails("SELECT count(*) FROM '$DIR/*.hsz'", &["b.hsz", "a.hsz", difference]).await;
    }
    let session = session();
    line(4, 1.0).write(session.path("runs/stray.hsz"));
    session.fails("SELECT count(*) FROM '$DIR/runs'", &["stray.hsz", "(model, run)"]).await;
}

#[tokio::test]
async fn a_table_sees_files_that_are_replaced_or_added() {
    let session = Session::new();
    line(4, 1.0).write(session.path("all/a.hsz"));
    session.run("CREATE EXTERNAL TABLE one STORED AS HSZ LOCATION '$DIR/all/a.hsz'").await;
    session.run("CREATE EXTERNAL TABLE every STORED AS HSZ LOCATION '$DIR/all'").await;
    assert_eq!(session.numbers("SELECT sum(t) FROM one").await, [6.0]);

    // The same size, the same inode and the same time: only the contents tell.
    let modified = std::fs::metadata(session.path("all/a.hsz")).unwrap().modified().unwrap();
    line(4, 1.25).write(session.path("all/a.hsz"));
    let file = std::fs::File::options().write(true).open(session.path("all/a.hsz")).unwrap();
    file.set_modified(modified).unwrap();
    assert_eq!(session.numbers("SELECT sum(t) FROM one").await, [7.5]);

    line(2, 1.0).write(session.path("all/b.hsz"));
    assert_eq!(session.numbers("SELECT sum(t) FROM every").await, [8.5]);
    Fixture::of_shape(&[4]).f32("s", 0.1, |_| 0.0).write(session.path("all/a.hsz"));
    session.fails("SELECT sum(t) FROM one", &["changed since", "lacks the field t"]).await;
}

#[tokio::test]
async fn columns_widen_to_hold_every_file() {
    let session = Session::new();
    line(3, 1.0).write(session.path("all/a.hsz"));
    session.run("CREATE EXTERNAL TABLE narrow STORED AS HSZ LOCATION '$DIR/all'").await;
    session
        .run("CREATE EXTERNAL TABLE wide(x DOUBLE, t DOUBLE) STORED AS HSZ LOCATION '$DIR/all'")
        .await;
    let fractions = Fixture::new(vec![axis("x", [0.5, 1.5])]);
    fractions.f64("t", 0.01, |p| 10.0 + p[0]).write(session.path("all/b.hsz"));
    session.fails("SELECT * FROM narrow", &["b.hsz", "x is Float64, not Int64", "x DOUBLE"]).await;
    for table in ["wide", "'$DIR/all'"] {
        let rows = session
            .rows(&format!("SELECT * FROM {table} WHERE x > 0.7 AND t > 0 ORDER BY x"))
            .await;
        assert_eq!(rows, ["1.0 1.0", "1.5 11.0", "2.0 2.0"]);
        let bins = format!("SELECT floor(x), sum(t) FROM {table} GROUP BY 1 ORDER BY 1");
        assert_eq!(session.rows(&bins).await, ["0.0 10.0", "1.0 12.0", "2.0 2.0"]);
    }
}

#[tokio::test]
async fn files_must_measure_alike() {
    let file = |time: &str, calendar: &str, units: &str| {
        let mut time = with_units(axis("time", [0.0, 1.0]), time);
        time.attributes.insert("calendar", calendar);
        let mut fixture = Fixture::new(vec![time]).f32("t", 0.1, |_| 1.0);
        if !units.is_empty() {
            fixture.fields[0].0.attributes.insert("units", units);
        }
        fixture
    };
    let (days, later) = ("days since 2000-01-01", "days since 2001-01-01");
    let (months, loud) = ("months since 2000-01-01", "MONTHS SINCE 2000-01-01");
    let cases = [
        (file(days, "360_day", "K"), file(later, "360_day", "K"), Some("time has the units")),
        (file(months, "360_day", "K"), file(months, "noleap", "K"), Some("calendar \"noleap\"")),
        (file(loud, "360_day", "K"), file(loud, "noleap", "K"), Some("calendar \"noleap\"")),
        (file(days, "standard", "K"), file(days, "standard", "degC"), Some("\"degC\", not \"K\"")),
        (file(days, "standard", "K"), file(later, "noleap", "kelvin"), None),
        (file(days, "360_day", "K"), file(days, "360_day", ""), None),
        (file(days, "360_day", "m s**-1"), file(days, "360_day", "m/s"), None),
    ];
    for (a, b, difference) in cases {
        let session = Session::new();
        a.write(session.path("a.hsz"));
        b.write(session.path("b.hsz"));
        let query = "SELECT sum(t) FROM '$DIR/*.hsz'";
        match difference {
            Some(difference) => session.fails(query, &["b.hsz", difference]).await,
            None => assert_eq!(session.numbers(query).await, [4.0]),
        }
    }
}

#[tokio::test]
async fn a_gradient_needs_the_same_components_in_every_file() {
    let session = Session::new();
    for (name, levels) in [("a.hsz", 1), ("b.hsz", 4)] {
        let fixture = Fixture::of_shape(&[levels, 4, 4]).f32("t", 0.5, |p| 4.0 * p[0] + 3.0 * p[2]);
        fixture.write(session.path(name));
    }
    let steepest = "SELECT max(hsz_magnitude(hsz_gradient(t))) FROM '$DIR/*.hsz'";
    session.fails(steepest, &["b.hsz", "(x, y, z), not (x, y)", "hsz_derivative"]).await;
    assert_eq!(session.numbers("SELECT max(hsz_derivative(t, z)) FROM '$DIR/*.hsz'").await, [4.0]);
}

#[tokio::test]
async fn subqueries_that_inspect_different_files_are_told_apart() {
    let session = Session::new();
    line(4, 1.0).write(session.path("a.hsz"));
    line(8, 1.0).write(session.path("b.hsz"));
    for function in ["hsz_info", "hsz_tiles"] {
        let points =
            |name| format!("(SELECT sum(points) FROM {function}('$DIR/{name}.hsz')) AS {name}");
        let query = format!("SELECT {}, {}", points("a"), points("b"));
        assert_eq!(session.rows(&query).await, ["4 8"]);
    }
}

#[cfg(target_os = "linux")]
mod on_a_messy_disk {
    use std::ffi::OsStr;
    use std::os::unix::ffi::OsStrExt;
    use std::os::unix::fs::symlink;

    use super::*;

    const LOCATIONS: [&str; 4] = ["runs", "runs/", "runs/*.hsz", "runs/**/*.hsz"];

    fn count(location: &str) -> String {
        format!("SELECT count(*) FROM '$DIR/{location}'")
    }

    #[tokio::test]
    async fn what_lies_beside_the_files_is_ignored() {
        let session = session();
        let runs = session.path("runs");
        line(4, 1.0).write(session.path("outside.hsz"));
        std::fs::write(runs.join("Icon\r"), "").unwrap();
        std::fs::write(runs.join(OsStr::from_bytes(b"r\xe9sum\xe9.txt")), "").unwrap();
        std::fs::create_dir(runs.join(OsStr::from_bytes(b"\xe9t\xe9"))).unwrap();
        for (target, link) in [
            ("self", "self"),
            (".", "here"),
            ("..", "up"),
            ("gone", "notes"),
            ("..", "model=c/back"),
        ] {
            symlink(target, runs.join(link)).unwrap();
        }
        for location in LOCATIONS {
            assert_eq!(session.numbers(&count(location)).await, [18.0], "{location}");
        }
    }

    #[tokio::test]
    async fn a_file_that_cannot_be_reached_is_named() {
        for (target, link) in [("gone.hsz", "b.hsz"), ("b.hsz", "b.hsz"), ("gone", "run=2")] {
            let session = Session::new();
            line(4, 1.0).write(session.path("runs/a.hsz"));
            symlink(target, session.path("runs").join(link)).unwrap();
            for location in LOCATIONS {
                session.fails(&count(location), &[&format!("runs/{link}"), "link"]).await;
            }
        }
        for name in [&b"caf\xe9.hsz"[..], b"caf\r.hsz"] {
            let session = Session::new();
            line(4, 1.0).write(session.path("runs/a.hsz"));
            line(4, 1.0).write(session.path("runs").join(OsStr::from_bytes(name)));
            for location in LOCATIONS {
                session.fails(&count(location), &["runs/caf", "rename it"]).await;
            }
            assert_eq!(session.numbers(&count("runs/a*.hsz")).await, [4.0]);
        }
    }
}
