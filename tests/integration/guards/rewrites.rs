//! Rewrites that DataFusion makes on false grounds.

use datafusion::functions_aggregate::sum::sum;
use datafusion::prelude::col;

use super::{Sessions, rows_of};
use crate::fixture::Fixture;

#[tokio::test]
async fn one_key_of_a_group_does_not_decide_the_others() {
    let sessions = Sessions::with_grid(1).await;
    let joined = "(SELECT y AS a FROM g GROUP BY y) l CROSS JOIN range(3) r(b)";
    let pairs = format!("(SELECT a, b, count(*) AS n FROM {joined} GROUP BY a, b)");
    for (rows, count) in [
        (format!("SELECT a, b FROM {pairs} GROUP BY a, b"), "6"),
        (format!("SELECT DISTINCT a, b FROM {pairs}"), "6"),
        (format!("SELECT DISTINCT a FROM {pairs}"), "2"),
    ] {
        sessions.mends(&format!("SELECT count(*) FROM ({rows})"), &[count]).await;
    }
    let sorted = format!("SELECT a, b FROM {pairs} ORDER BY a, b DESC LIMIT 4");
    sessions.mends(&sorted, &["0 2", "0 1", "0 0", "1 2"]).await;
    let running = format!("SELECT sum(b) OVER (ORDER BY a) AS s FROM {pairs}");
    sessions.mends(&format!("SELECT sum(s) FROM ({running})"), &["27"]).await;
    let totals = format!("WITH p AS {pairs} SELECT a, count(*) FROM p GROUP BY a ORDER BY a");
    sessions.gives(&totals, &["0 3", "1 3"]).await;

    let lateral =
        format!("SELECT a, count(*) FROM range(1) t, LATERAL {pairs} q GROUP BY a ORDER BY a");
    sessions.gives(&lateral, &["0 3", "1 3"]).await;
    let correlated = "SELECT count(*) FROM g, LATERAL (SELECT a, b, n FROM p WHERE p.a = g.y) q";
    sessions.gives(&format!("WITH p AS {pairs} {correlated}"), &["24"]).await;
    let sql = format!("SELECT a, b, count(*) AS n FROM {joined} GROUP BY a, b");
    let frame = sessions.ours.sql(&sql);
    let totals = frame.await.unwrap().aggregate(vec![col("a")], vec![sum(col("n")).alias("s")]);
    let totals = totals.unwrap().select_columns(&["a", "s"]).unwrap().sort_by(vec![col("a")]);
    assert_eq!(rows_of(totals).await.unwrap(), ["0 3", "1 3"]);
}

#[tokio::test]
async fn a_key_that_does_decide_a_column_still_lets_it_be_selected() {
    let sessions = Sessions::with_grid(1).await;
    let sums = "SELECT y, sum(n) AS s FROM (SELECT y, count(*) AS n FROM g GROUP BY y) GROUP BY y";
    sessions
        .gives(&format!("SELECT y, s FROM ({sums}) GROUP BY y ORDER BY y"), &["0 4", "1 4"])
        .await;
}

#[tokio::test]
async fn a_condition_without_columns_drops_the_row_of_a_total() {
    let sessions = Sessions::with_grid(1).await;
    let never = "(SELECT max(x) FROM g) < 0";
    sessions.mends(&format!("SELECT * FROM (SELECT count(*) FROM g) WHERE {never}"), &[]).await;
    sessions
        .mends(&format!("SELECT y, count(*) FROM g GROUP BY ROLLUP (y) HAVING {never}"), &[])
        .await;
}

#[tokio::test]
async fn lists_and_subqueries_after_in_heed_nulls_and_columns() {
    let sessions = Sessions::with_grid(1).await;
    let count = |test: &str| format!("SELECT count(*) FROM g WHERE {test}");
    sessions.mends(&count("NOT (nullif(x, 0) IN (1, 5) AND nullif(x, 0) IN (2, 6))"), &["6"]).await;
    sessions.gives(&count("x IN (y, 7, 8, 9) AND x IN (1 - y, y * y, 5, 6)"), &["2"]).await;
    sessions.gives(&count("x IN (0, 1, 2) AND y = 0 AND x NOT IN (1, 3)"), &["2"]).await;
    sessions.mends(&count("9 NOT IN (SELECT nullif(x, 0) FROM g)"), &["0"]).await;
}

#[tokio::test]
async fn a_filter_stays_with_its_column_where_two_have_one_name() {
    let sessions = Sessions::with_grid(1).await;
    sessions
        .add_file("p", "parquet", "SELECT * FROM (VALUES (0, 1), (5, 2), (7, 4)) v(y, x)")
        .await;
    let unmatched = "SELECT p.x FROM g RIGHT JOIN p ON g.y = p.y WHERE g.x IS NULL";
    sessions.gives(&format!("SELECT count(*), sum(x) FROM ({unmatched})"), &["2 6"]).await;
}

#[tokio::test]
async fn a_rollup_keeps_neither_the_order_of_its_keys_nor_their_one_value() {
    let sessions = Sessions::with_grid(1).await;
    for (rows, expected) in [
        ("SELECT x FROM g ORDER BY x LIMIT 4", &["0 2", "1 2", "-1 4"][..]),
        ("SELECT 2 AS x FROM g", &["2 8", "-1 8"]),
    ] {
        let groups = format!("SELECT coalesce(x, -1), count(*) FROM ({rows}) GROUP BY ROLLUP (x)");
        sessions.gives(&format!("{groups} ORDER BY x NULLS LAST"), expected).await;
    }
}

#[tokio::test]
async fn a_percentile_of_rows_takes_any_number_of_groups() {
    let sessions = Sessions::new(2, None);
    sessions.add("g", &Fixture::of_shape(&[600, 600]).f32("t", 0.5, |p| p[1])).await;
    let median = "percentile_cont(0.5) WITHIN GROUP (ORDER BY trunc(t)) AS p";
    let groups = format!("SELECT {median} FROM g GROUP BY 600 * y + x");
    // Each of 600 rows has the values 0 to 599.
    sessions.gives(&format!("SELECT sum(p) FROM ({groups})"), &["107820000.0"]).await;
}
