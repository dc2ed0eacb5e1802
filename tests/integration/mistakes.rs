//! What newcomers get wrong, and whether the message points the way out.

use datafusion_hsz::SessionBuilder;

use crate::fixture::{Fixture, axis, with_units};
use crate::session::Session;

async fn session() -> Session {
    let fixture = Fixture::of_shape(&[8, 8]).tiles(&[4, 4]);
    let wavy = |p: &[f64]| (p[0] * p[1]).sin();
    Session::with(&fixture.f32("u", 0.01, wavy).f32("v", 0.01, wavy).f32("Temp", 0.01, wavy)).await
}

/// The session of `hsz sql`, with a field `t` over time, latitude and longitude as `globe`.
async fn shell_session() -> Session {
    let time = with_units(axis("time", [0.0, 1.0]), "days since 2020-01-01");
    let axes = vec![time, axis("lat", [0.0, 10.0, 20.0]), axis("lon", [0.0, 10.0, 20.0])];
    let session = Session::of(SessionBuilder::new().build().unwrap());
    session.add("globe", &Fixture::new(axes).f32("t", 0.01, |p| p[2])).await;
    session
}

/// The error of a statement, as the shells and Python word it.
async fn message(session: &Session, sql: &str) -> String {
    let Err(error) = session.try_run(sql).await else { panic!("{sql} succeeded") };
    hsz_shell::describe(&error)
}

#[tokio::test]
async fn a_wrong_component_lists_the_right_ones() {
    let session = shell_session().await;
    let choices = "choose from 'x', 'y'.";
    let phrases = ["no component 'lon'", choices, "'x' is along longitude", "hsz_derivative("];
    session.fails("SELECT hsz_gradient(t)['lon'] FROM globe", &phrases).await;
    session.fails("SELECT hsz_gradient(t)['z'] FROM globe", &["no component 'z'", choices]).await;
    session.fails("SELECT hsz_gradient(t)[1] FROM globe", &["single quotes", choices]).await;
    let aliased = |name| format!("SELECT g['{name}'] FROM (SELECT hsz_gradient(t) g FROM globe)");
    session.fails(&aliased("lat"), &["no component 'lat'", choices]).await;
    assert_eq!(session.rows(&aliased("y")).await.len(), 18);
    assert_eq!(session.rows("SELECT named_struct('lon', 3)['lon']").await, ["3"]);
}

#[tokio::test]
async fn a_time_that_is_cut_short_is_shown_in_full() {
    let session = shell_session().await;
    let count = |time: &str| format!("SELECT count(*) FROM globe WHERE time = {time}");
    for (given, full) in [
        ("'2020-01-01 00:00'", "'2020-01-01 00:00:00'"),
        ("TIMESTAMP '2020-01-01 00:00'", "'2020-01-01 00:00:00'"),
        ("'2020-01-02T00'", "'2020-01-02T00:00:00'"),
        ("'2020-01'", "'2020-01-01'"),
    ] {
        let message = message(&session, &count(given)).await;
        assert!(message.ends_with(&format!("write it in full, as {full}")), "{message}");
        assert_eq!(session.rows(&count(full)).await, ["9"]);
    }
    let message = message(&session, &count("'31/01/2020'")).await;
    assert!(message.contains("'31/01/2020'") && message.contains("'2020-01-31'"), "{message}");
}

#[tokio::test]
async fn a_misspelt_function_gets_the_one_that_was_meant() {
    let session = shell_session().await;
    for (given, advice) in [
        ("hsz_grad", "did you mean hsz_gradient?"),
        ("hsz_std", "did you mean hsz_stddev?"),
        ("hsz_laplacain", "did you mean hsz_laplacian?"),
        ("gradient", "did you mean hsz_gradient?"),
        ("hsz_vorticity", "hsz_divergence, hsz_curl,"),
        ("hsz_info", "FROM hsz_info('run.hsz')"),
        ("sqrtt", "Did you mean 'sqrt'?"),
    ] {
        let message = message(&session, &format!("SELECT {given}(t) FROM globe")).await;
        assert!(message.contains(given) && message.contains(advice), "{message}");
    }
}

#[tokio::test]
async fn a_vector_has_no_extremes() {
    let session = shell_session().await;
    session.add("sim", &Fixture::of_shape(&[3, 3, 3]).f32("u", 0.01, |p| p[2])).await;
    for function in ["hsz_max", "hsz_min", "max", "min"] {
        let refusal = format!("{function} takes a number, not a vector");
        for call in ["(hsz_curl(u, u, u))", "(hsz_gradient(u))", "(hsz_gradient(u)) OVER ()"] {
            let query = format!("SELECT {function}{call} FROM sim");
            session.fails(&query, &[&refusal, "hsz_magnitude", "['x']"]).await;
        }
        let query = format!("SELECT {function}(g) FROM (SELECT hsz_gradient(u) AS g FROM sim)");
        session.fails(&query, &[&refusal]).await;
        let query = format!("SELECT {function}(hsz_gradient(u)['x']) FROM sim");
        assert_eq!(session.numbers(&query).await, [1.0]);
    }
}

#[tokio::test]
async fn an_aggregate_is_not_taken_for_a_group_by() {
    let session = shell_session().await;
    for (call, advice) in [
        ("hsz_error_bound(hsz_mean(t))", "hsz_max(hsz_error_bound(t))"),
        ("hsz_laplacian(avg(t))", "COPY"),
    ] {
        let message = message(&session, &format!("SELECT {call} FROM globe")).await;
        assert!(message.contains("is an aggregate") && message.contains(advice), "{message}");
        assert!(!message.contains("GROUP BY"), "{message}");
    }
}

#[tokio::test]
async fn slips_of_syntax_are_shown_the_right_form() {
    let session = shell_session().await;
    let date = "single quotes, as in time = '2024-01-02'";
    for (sql, advice) in [
        ("SELECT avg('t') FROM globe", "without single quotes"),
        ("SELECT stddev('t') FROM globe", "without single quotes"),
        ("SELECT abs('t') FROM globe", "without single quotes"),
        ("SELECT avg(time) FROM globe", "avg does not take Timestamp"),
        ("SELECT hsz_gradient(t).y FROM globe", "hsz_gradient(t)['y']"),
        ("SELECT hsz_gradient(t)[x] FROM globe", "single quotes: choose from 'x', 'y'"),
        ("SELECT hsz_gradient(t)[\"x\"] FROM globe", "single quotes: choose from 'x', 'y'"),
        ("SELECT hsz_curl(t, t)['z'] FROM globe", "hsz_curl(u, v, w)['z']"),
        ("SELECT t[1] FROM globe", "has no components"),
        ("SELECT hsz_info('globe.hsz')", "SELECT * FROM hsz_info("),
        ("SELECT * FROM HSZ_INFO('globe.hsz')", "lower case, hsz_info"),
        ("SELECT * FROM hsz_tile('globe.hsz')", "hsz_info, hsz_tiles"),
        ("SELECT * FROM runs/*.hsz", "single quotes"),
        ("SELECT * FROM /data/a.hsz", "single quotes"),
        ("SELECT * FROM ./a.hsz", "single quotes"),
        ("SELECT t FROM globe WHERE time = 2024-01-02", date),
        ("SELECT t FROM globe WHERE time BETWEEN 2024-01-02 AND 2024-01-03", date),
        ("SELECT t FROM globe WHERE time IN (2024-01-02, 2024-01-03)", date),
        ("SET stage = 'float'", "write hsz.stage"),
        ("SHOW boundary", "write hsz.boundary"),
    ] {
        let message = message(&session, sql).await;
        assert!(message.contains(advice), "{sql}: {message}");
        assert!(!message.contains("Internal") && !message.contains("Span"), "{sql}: {message}");
    }
}

#[tokio::test]
async fn copy_in_another_format_leaves_an_hsz_file_alone() {
    let session = shell_session().await;
    let whole = std::fs::read(session.path("globe.hsz")).unwrap();
    std::fs::write(session.path("bare.bin"), &whole).unwrap();
    for (statement, refusal) in [
        ("COPY (SELECT 1) TO '$DIR/globe.hsz' STORED AS CSV", "ends in .csv"),
        ("COPY (SELECT 1) TO 'file://$DIR/globe.hsz' STORED AS JSON", "ends in .json"),
        ("EXPLAIN ANALYZE COPY (SELECT 1) TO '$DIR/globe.hsz' STORED AS PARQUET", ".parquet"),
        ("COPY (SELECT 1) TO '$DIR/bare.bin' STORED AS CSV", "is an HSZ file"),
    ] {
        session.fails(statement, &[refusal]).await;
    }
    for name in ["globe.hsz", "bare.bin"] {
        assert_eq!(std::fs::read(session.path(name)).unwrap(), whole);
    }
    session.run("COPY (SELECT 1 AS a) TO '$DIR/a.csv'").await;
    session.run("COPY (SELECT 2 AS a) TO '$DIR/a.csv'").await;
    assert_eq!(session.rows("SELECT a FROM '$DIR/a.csv'").await, ["2"]);
}

#[tokio::test]
async fn wrong_arguments() {
    let session = session().await;
    let cases: &[(&str, &[&str])] = &[
        ("hsz_mean(\"Tenp\")", &["No field named", "Temp"]),
        ("hsz_mean(Temp)", &["\"Temp\""]),
        ("hsz_mean('u')", &["without single quotes"]),
        ("hsz_mean(u, v)", &["one argument"]),
        ("hsz_laplacian('u')", &["without single quotes"]),
        ("hsz_derivative(x, u)", &["x is an axis", "u, v, Temp", "hsz_derivative(field, axis)"]),
        ("hsz_derivative(u, v)", &["v is not one of the axes (y, x)"]),
        ("hsz_derivative(u, 'X')", &["'X' is not one of the axes (y, x)"]),
        ("hsz_derivative(u, 0)", &["not one of the axes (y, x)"]),
        ("hsz_derivative(u)", &["hsz_derivative(field, axis)"]),
        ("hsz_curl(u)", &["hsz_curl(u, v)"]),
        ("hsz_curl(u, v, u)", &["sim.hsz", "spatial z"]),
        ("hsz_laplacian(u * random())", &["not a function of the point alone", "COPY"]),
        ("hsz_laplacian(CAST(u AS VARCHAR))", &["where a number is due"]),
        ("hsz_laplacian(hsz_gradient(u))", &["pick a component"]),
        ("hsz_gradient(u + v)['z']", &["no component"]),
        ("hsz_shift(u, x, y)", &["y is not a constant integer", "hsz_shift(field, axis, n)"]),
        ("hsz_shift(u, x, 1.5)", &["not a constant integer"]),
        ("hsz_shift(u, x + 1, 1)", &["An axis must be given as it is stored"]),
        ("hsz_rolling_mean(u, x, 4)", &["odd number of points"]),
        ("hsz_rolling_mean(u, x, -3)", &["cannot have -3 points"]),
        ("hsz_rolling_sum(u, x, 3, y)", &["hsz_rolling_sum(field, axis, n)"]),
        ("hsz_cell_width(u)", &["u is not one of the axes (y, x)"]),
        ("hsz_cell_area()", &["longitude and latitude", "hsz_cell_width"]),
        ("hsz_error_bound(hsz_gradient(u))", &["pick a component"]),
        ("hsz_magnitude(u, v)", &["hsz_magnitude(struct(u, v))"]),
        ("hsz_area_mean(u)", &["longitude and latitude", "hsz_mean"]),
        ("hsz_area_mean(u, v)", &["one argument", "sum(t * w)"]),
        ("hsz_area_mean(u * v)", &["longitude and latitude", "hsz_mean"]),
        ("hsz_error_bound(u * v)", &["linear form", "u * v is neither"]),
    ];
    for (call, phrases) in cases {
        session.fails(&format!("SELECT {call} FROM sim"), phrases).await;
    }
}

#[tokio::test]
async fn arguments_that_lead_to_no_one_scan() {
    let session = session().await;
    session.run("COPY sim TO '$DIR/plain.parquet'").await;
    let cases: &[(&str, &[&str])] = &[
        (
            "SELECT hsz_laplacian(u) FROM '$DIR/plain.parquet'",
            &["plain.parquet", "not an HSZ table"],
        ),
        ("SELECT hsz_laplacian(u) FROM (SELECT DISTINCT u FROM sim)", &["below the DISTINCT"]),
        ("SELECT hsz_laplacian(u) FROM sim GROUP BY u", &["below the GROUP BY"]),
        (
            "SELECT hsz_laplacian(u) FROM (SELECT u FROM sim UNION ALL SELECT v FROM sim)",
            &["below the UNION"],
        ),
        (
            "SELECT hsz_laplacian(s) FROM (SELECT lag(u) OVER (ORDER BY x) AS s FROM sim)",
            &["s is computed", "COPY"],
        ),
        ("SELECT hsz_laplacian(u * k) FROM sim, (VALUES (2)) m(k)", &["k comes from VALUES"]),
        ("PREPARE p(INT) AS SELECT hsz_shift(u, x, $1) FROM sim", &["in place of the parameter"]),
        ("SELECT hsz_curl(a.u, b.v) FROM sim a JOIN sim b USING (x, y)", &["two sides of a join"]),
        ("SELECT hsz_index('x') FROM sim a, sim b", &["several HSZ tables", "a.x"]),
        ("SELECT hsz_file() FROM sim a, sim b", &["hsz_file(a.x)"]),
        ("PREPARE p(TEXT) AS SELECT hsz_derivative(u, $1) FROM sim", &["$1 is a parameter"]),
        ("SELECT hsz_file()", &["no HSZ table"]),
        (
            "SELECT 1 FROM sim a WHERE EXISTS (SELECT 1 FROM sim b WHERE hsz_laplacian(a.u) > b.u)",
            &["outer query"],
        ),
    ];
    for (query, phrases) in cases {
        session.fails(query, phrases).await;
    }
}

#[tokio::test]
async fn wrong_options() {
    let session = session().await;
    session.fails("SET hsz.stage = 'fast'", &["quantized", "auto"]).await;
    session.fails("SET hsz.boundary = 'wrap'", &["one_sided"]).await;
    session.fails("SET hsz.earth_radius = -1", &["positive"]).await;
    session.fails("SET hsz.stages = 'float'", &["hsz.stage,"]).await;
    session.run("SET hsz.stage = 'metadata'").await;
    session.fails("SELECT avg(u) FROM sim", &["hszp-nd", "decorrelated, quantized, float"]).await;
    assert_eq!(session.rows("SELECT u FROM sim").await.len(), 64);
}

#[tokio::test]
async fn files_that_cannot_be_read() {
    let session = session().await;
    let whole = std::fs::read(session.path("sim.hsz")).unwrap();
    std::fs::write(session.path("text.hsz"), "y,x,u\n0,0,1\n").unwrap();
    std::fs::write(session.path("empty.hsz"), "").unwrap();
    std::fs::write(session.path("cut.hsz"), &whole[..whole.len() - 5]).unwrap();
    session.fails("SELECT * FROM '$DIR/none.hsz'", &["none.hsz: no such file"]).await;
    session.fails("SELECT * FROM '$DIR/none/*.hsz'", &["none/*.hsz: no .hsz files"]).await;
    session.fails("SELECT * FROM '$DIR/text.hsz'", &["text.hsz", "not an HSZ file"]).await;
    session.fails("SELECT * FROM '$DIR/empty.hsz'", &["empty.hsz", "not an HSZ file"]).await;
    session.fails("SELECT * FROM '$DIR/cut.hsz'", &["cut.hsz", "cut short"]).await;
    session.fails("SELECT * FROM hsz_info(3)", &["hsz_info('run.hsz')"]).await;
}

#[tokio::test]
async fn a_damaged_tile_is_named() {
    let session = session().await;
    let query = "SELECT byte_offset + bytes - 1 FROM hsz_tiles('$DIR/sim.hsz') WHERE field = 'v' AND tile = 2";
    let at = session.numbers(query).await[0] as usize;
    let mut bytes = std::fs::read(session.path("sim.hsz")).unwrap();
    bytes[at] ^= 4;
    std::fs::write(session.path("bad.hsz"), bytes).unwrap();
    session.fails("SELECT v FROM '$DIR/bad.hsz'", &["bad.hsz", "field \"v\"", "tile 2"]).await;
    assert_eq!(session.rows("SELECT v FROM '$DIR/bad.hsz' WHERE y < 4").await.len(), 32);
}
