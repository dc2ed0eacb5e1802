//! Which tiles, and which bytes, a query reads.

use hsz_core::Codec;

use crate::fixture::Fixture;
use crate::session::Session;

/// 4 × 4 tiles. `t` rises by 100 from each tile to the next, and tile 5 has a hole.
pub fn terraces(codec: Codec) -> Fixture {
    let t = |p: &[f64]| match p {
        [20.0, 20.0] => f64::NAN,
        _ => 400.0 * (p[0] / 16.0).floor() + 100.0 * (p[1] / 16.0).floor() + (p[0] * p[1]) % 50.0,
    };
    let fixture = Fixture::of_shape(&[64, 64]).tiles(&[16, 16]).codec(codec);
    fixture.f32("t", 0.01, t).f32("u", 0.01, |p| (p[0] + p[1] * p[1]) % 17.0)
}

async fn bytes_of(session: &Session, tiles: &str) -> usize {
    let query = format!("SELECT sum(bytes) FROM hsz_tiles('$DIR/sim.hsz') WHERE {tiles}");
    session.numbers(&query).await[0] as usize
}

#[tokio::test]
async fn whole_tiles_are_answered_from_the_footer() {
    for &codec in Codec::ALL {
        let session = Session::with(&terraces(codec)).await;
        for (query, tiles) in [
            ("SELECT avg(t), hsz_stddev(t), min(u), max(t), count(t), count(*) FROM sim", 16),
            ("SELECT y / 32, avg(t) FROM sim WHERE x >= 16 GROUP BY 1", 12),
            ("SELECT count(*) FROM sim WHERE t >= 1200", 4),
        ] {
            let outcome = session.run(query).await;
            let counters =
                ["bytes_read", "tiles_summary", "tiles_pruned"].map(|c| outcome.counter(c));
            assert_eq!(counters, [0, tiles, 16 - tiles], "{codec}: {query}");
        }
    }
}

#[tokio::test]
async fn a_query_reads_only_the_tiles_that_it_cuts() {
    let session = Session::with(&terraces(Codec::default())).await;
    for (query, tiles) in [
        ("SELECT t FROM sim WHERE y BETWEEN 3 AND 5 AND x BETWEEN 14 AND 17", "0, 1"),
        ("SELECT avg(t) FROM sim WHERE y < 16 AND x BETWEEN 10 AND 50", "0, 3"),
        ("SELECT t FROM sim WHERE y = 63 AND (x < 2 OR hsz_index(x) > 60)", "12, 15"),
        ("SELECT count(*) FROM sim WHERE t > 725", "7"),
        ("SELECT x, y FROM sim WHERE t IS NULL", "5"),
        ("SELECT t FROM sim WHERE t < 10 OR t > 1510", "0, 15"),
        ("SELECT t FROM sim WHERE (y = 1 AND x = 20) OR (y = 40 AND x = 1)", "1, 8"),
        ("SELECT hsz_derivative(t, x) FROM sim WHERE y = 1 AND x = 16", "0, 1"),
    ] {
        let expected = bytes_of(&session, &format!("field = 't' AND tile IN ({tiles})")).await;
        assert_eq!(session.run(query).await.counter("bytes_read"), expected, "{query}");
    }
    assert_eq!(session.run("SELECT t FROM sim LIMIT 3").await.tiles_decoded(), 1);
}

#[tokio::test]
async fn a_top_k_starts_at_the_best_tile_and_stops() {
    let session = Session::with(&terraces(Codec::default())).await;
    session.run("SET datafusion.execution.target_partitions = 1").await;
    session.run("CREATE TABLE plain AS SELECT * FROM sim").await;
    for (order, most_tiles) in
        [("DESC NULLS LAST", 1), ("ASC NULLS LAST", 1), ("DESC NULLS FIRST", 3)]
    {
        let query = |table| format!("SELECT t FROM {table} ORDER BY t {order} LIMIT 10");
        assert_eq!(session.rows(&query("sim")).await, session.rows(&query("plain")).await);
        let outcome = session.run(&query("sim")).await;
        assert!(outcome.tiles_decoded() <= most_tiles, "{order}: {}", outcome.tiles_decoded());
        assert_eq!(outcome.tiles_decoded() + outcome.counter("tiles_pruned"), 16);
    }
}

#[tokio::test]
async fn several_operations_decode_once() {
    let session = Session::with(&terraces(Codec::default())).await;
    session.run("SET datafusion.execution.target_partitions = 1").await;
    let query = "SELECT max(abs(hsz_curl(t, u))), avg(hsz_divergence(t, u)), hsz_stddev(hsz_laplacian(t)), \
                 max(hsz_magnitude(hsz_gradient(u))), avg(power(hsz_curl(t, u), 2)) FROM sim";
    let outcome = session.run(query).await;
    assert!(outcome.is_pushed_down());
    assert_eq!(outcome.counter("bytes_read"), bytes_of(&session, "true").await);
    assert_eq!(outcome.tiles_decoded(), 16);
}

#[tokio::test]
async fn a_forced_stage_shows_in_the_plan_and_the_counters() {
    let whole = Fixture::of_shape(&[64, 64]).tiles(&[32, 32]).codec(Codec::HszxNd);
    let session = Session::with(&whole.f32("t", 0.01, |p| (p[0] * p[1]) % 50.0)).await;
    let exact = session.numbers("SELECT avg(t) FROM sim").await[0];
    for stage in ["metadata", "decorrelated", "quantized", "float"] {
        session.run(&format!("SET hsz.stage = '{stage}'")).await;
        let outcome = session.run("SELECT avg(t) FROM sim").await;
        assert!(
            outcome.plan_text().contains(&format!("kernels=[mean(t)], stage={stage}")),
            "{}",
            outcome.plan_text()
        );
        assert_eq!(
            [outcome.counter(&format!("tiles_{stage}")), outcome.counter("tiles_summary")],
            [4, 0]
        );
        let tolerance = if stage == "metadata" { 0.01 } else { 1e-12 };
        assert!((session.numbers("SELECT avg(t) FROM sim").await[0] - exact).abs() <= tolerance);
    }
    session.run("SET hsz.stage = 'auto'").await;
    session.run("SET hsz.summaries = false").await;
    assert_eq!(session.run("SELECT avg(t) FROM sim").await.tiles_decoded(), 4);
    let analyzed = session.rows("EXPLAIN ANALYZE SELECT avg(t) FROM sim").await.concat();
    assert!(analyzed.contains("tiles_summary=0") && analyzed.contains("bytes_read="), "{analyzed}");
}

#[tokio::test]
async fn the_maximum_of_one_field_prunes_nothing_that_another_aggregate_needs() {
    let session = Session::with(&terraces(Codec::default())).await;
    session.run("CREATE TABLE plain AS SELECT * FROM sim").await;
    let query = |table| format!("SELECT min(t), min(y), max(t + u) FROM {table}");
    assert_eq!(session.rows(&query("sim")).await, session.rows(&query("plain")).await);
}
