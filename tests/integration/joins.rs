//! That joins keep their work in the scan. The differential test checks their answers at large.

use hsz_core::Codec;

use crate::pruning::terraces;
use crate::session::{Session, assert_close};

async fn session() -> Session {
    let session = Session::with(&terraces(Codec::default())).await;
    session.run("CREATE TABLE plain AS SELECT * FROM sim").await;
    session
}

/// Asserts that a query on `{}` gives the same numbers on both tables.
async fn check(session: &Session, query: &str) -> crate::session::Outcome {
    let expected = session.numbers(&query.replace("{}", "plain")).await;
    assert!(!expected.is_empty());
    assert_close(&session.numbers(&query.replace("{}", "sim")).await, &expected, 1e-9);
    session.run(&query.replace("{}", "sim")).await
}

#[tokio::test]
async fn stations_read_only_their_tiles() {
    let session = session().await;
    let stations = "SELECT * FROM (VALUES (1, 2, 3), (2, 60, 61), (3, 20, 40)) s(id, y, x)";
    session.run(&format!("COPY ({stations}) TO '$DIR/stations.parquet'")).await;
    let query = "SELECT id, t FROM {} JOIN '$DIR/stations.parquet' USING (y, x) ORDER BY id";
    let outcome = check(&session, query).await;
    assert_eq!(
        [outcome.tiles_decoded(), outcome.counter("tiles_pruned")],
        [3, 13],
        "{}",
        outcome.plan_text()
    );

    let query =
        "SELECT id, avg(t) FROM {} JOIN '$DIR/stations.parquet' USING (y) GROUP BY id ORDER BY id";
    let outcome = check(&session, query).await;
    assert!(outcome.is_pushed_down());
    assert_eq!(outcome.counter("tiles_pruned"), 4, "{}", outcome.plan_text());
}

#[tokio::test]
async fn overlapping_regions_share_one_pass() {
    let session = session().await;
    session
        .run(
            "COPY (SELECT value AS id, value % 37 AS y0, value % 37 + value % 29 AS y1, value % 41 AS x0, \
             value % 41 + 20.5 AS x1 FROM range(200)) TO '$DIR/regions.parquet'",
        )
        .await;
    for join in ["JOIN", "RIGHT JOIN"] {
        let query = format!(
            "SELECT id, hsz_mean(t), hsz_stddev(t), count(*) FROM {{}} {join} '$DIR/regions.parquet' r \
             ON y BETWEEN r.y0 + 1 AND r.y1 AND x BETWEEN r.x0 AND r.x1 GROUP BY id ORDER BY id"
        );
        let outcome = check(&session, &query).await;
        let plan = outcome.plan_text();
        assert!(plan.contains("HszRegionJoinExec") && !plan.contains("NestedLoop"), "{plan}");
        assert!(outcome.tiles_decoded() <= 16);
    }
}

#[tokio::test]
async fn region_joins_in_other_spellings() {
    let session = session().await;
    session
        .run("CREATE TABLE r(id INT, lo BIGINT, hi BIGINT) AS VALUES (1, 0, 9), (2, 5, 40)")
        .await;
    for query in [
        "SELECT id, avg(t) FROM {}, r WHERE x >= lo AND x < hi AND t > 30 GROUP BY id ORDER BY id",
        "SELECT id, y / 32, max(u) FROM r JOIN {} ON abs(x - lo) < 3 GROUP BY 1, 2 ORDER BY 1, 2",
        "SELECT (SELECT count(*) FROM {} JOIN (SELECT * FROM r WHERE id = 1) ON x < hi) AS a,  \
         (SELECT count(*) FROM {} JOIN (SELECT * FROM r WHERE id = 2) ON x < hi)",
        "SELECT count(*), avg(t) FROM {} JOIN (SELECT * FROM r WHERE id > 5) ON x < hi",
    ] {
        let plan = check(&session, query).await.plan_text();
        assert!(plan.contains("HszRegionJoinExec"), "{plan}");
    }
}

#[tokio::test]
async fn an_extreme_of_a_parquet_column_hides_no_rows_from_another() {
    let session =
        Session::of(datafusion_hsz::SessionBuilder::new().with_threads(1).build().unwrap());
    let rows = "SELECT value AS a, value AS b FROM range(100000)";
    session
        .run(&format!("COPY ({rows}) TO '$DIR/t.parquet' OPTIONS ('max_row_group_size' '1000')"))
        .await;
    assert_eq!(session.rows("SELECT min(a), max(b + 1) FROM '$DIR/t.parquet'").await, ["0 100000"]);
}
