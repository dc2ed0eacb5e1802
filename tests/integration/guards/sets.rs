//! Unions, recursion, set operations and subqueries.

use super::{Sessions, outcome_of};
use crate::fixture::{Fixture, axis, with_units};

async fn with_units_on_all() -> Sessions {
    let sessions = Sessions::new(2, None);
    let mut fixture = Fixture::new(vec![with_units(axis("lat", [10.0, 20.0]), "degrees_north")])
        .f64("t", 0.5, |p| 280.0 + p[0])
        .f64("u", 0.5, |p| 3.0 + p[0]);
    fixture.fields[0].0.attributes.insert("units", "K");
    fixture.fields[1].0.attributes.insert("units", "m/s");
    sessions.add("g", &fixture).await;
    sessions
}

#[tokio::test]
async fn a_union_of_an_axis_and_a_field_is_neither() {
    let sessions = with_units_on_all().await;
    let union = "SELECT lat AS v FROM g UNION ALL SELECT t FROM g";
    sessions.mends(&format!("SELECT max(v), count(*) FROM ({union})"), &["281.0 4"]).await;
    let metadata =
        async |sql| outcome_of(&sessions.ours, sql).await.plan.schema().field(0).metadata().clone();
    assert_eq!(metadata(union).await, [].into());
    assert_eq!(metadata("SELECT t FROM g UNION ALL SELECT u FROM g").await.get("units"), None);
    assert_eq!(metadata("SELECT t FROM g UNION ALL SELECT 0").await["units"], "K");
}

#[tokio::test]
async fn a_field_can_be_either_term_of_a_recursion() {
    let sessions = with_units_on_all().await;
    let recursion = |first: &str, next: &str| {
        format!(
            "WITH RECURSIVE r(n, v) AS (SELECT 1, {first} FROM g WHERE lat = 10 UNION ALL
             SELECT n + 1, {next} FROM r, g WHERE lat = 20 AND n < 3) SELECT v FROM r ORDER BY n"
        )
    };
    sessions.mends(&recursion("t", "v + 1"), &["280.0", "281.0", "282.0"]).await;
    sessions.mends(&recursion("t", "u"), &["280.0", "4.0", "4.0"]).await;
    sessions.mends(&recursion("0.5", "t"), &["0.5", "281.0", "281.0"]).await;
}

#[tokio::test]
async fn intersect_all_and_except_all_count_copies() {
    let sessions = Sessions::with_grid(2).await;
    // NULL and 1 four times each, against NULL once and 1 three times.
    let of = |operation: &str| {
        format!(
            "SELECT count(*) - count(k), count(k) FROM (SELECT nullif(y, 0) AS k FROM g {operation}
             SELECT nullif(least(x, 1), 0) FROM g WHERE y = 0)"
        )
    };
    sessions.mends(&of("INTERSECT ALL"), &["1 3"]).await;
    sessions.mends(&of("EXCEPT ALL"), &["3 1"]).await;
    sessions.gives(&of("INTERSECT"), &["1 1"]).await;
    sessions.gives(&of("EXCEPT"), &["0 0"]).await;
}

#[tokio::test]
async fn a_top_k_of_a_union_heeds_its_constant_column() {
    let sessions = Sessions::with_grid(1).await;
    let sql = "SELECT x, 1 AS side FROM (SELECT a.x FROM g a JOIN g b ON a.t = b.t GROUP BY 1)
        UNION ALL SELECT 100 + value, 2 FROM range(4) ORDER BY 2 DESC, 1 LIMIT 2";
    sessions.gives(sql, &["100 2", "101 2"]).await;
}

#[tokio::test]
async fn a_null_makes_a_membership_unknown_wherever_it_is_tested() {
    let sessions = Sessions::with_grid(2).await;
    // In row 0, k is NULL, 1, 2, 3. In row 1 it is 0, 1, 2, 3.
    sessions.execute("CREATE VIEW n AS SELECT y, x, nullif(t, 0) % 10 AS k FROM g").await;
    let count = |condition: &str| format!("SELECT count(*) FROM n a WHERE {condition}");
    sessions.mends(&count("x + 9 NOT IN (SELECT k FROM n) OR x = 1"), &["2"]).await;
    sessions.mends(&count("k NOT IN (SELECT x FROM n WHERE x > 1) OR x = 3"), &["5"]).await;
    sessions.mends(&count("(k IN (SELECT x FROM n WHERE x > 1)) IS NULL"), &["1"]).await;
    sessions.mends(&count("x + 2 NOT IN (SELECT k FROM n b WHERE b.y = a.y)"), &["2"]).await;
    sessions.mends(&count("x + 2 NOT IN (SELECT k FROM n b WHERE b.y > a.y)"), &["6"]).await;
    // No row of y = 2 exists, so there the maximum is NULL and the count is 0.
    sessions.mends(&count("x NOT IN (SELECT max(k) FROM n b WHERE b.y = a.y + 1)"), &["3"]).await;
    sessions.mends(&count("x IN (SELECT count(*) FROM n b WHERE b.y = a.y + 1)"), &["1"]).await;
    sessions.gives(&count("k NOT IN (SELECT k FROM n WHERE x > 5) OR x = 9"), &["8"]).await;
}

#[tokio::test]
async fn a_correlated_subquery_sees_columns_in_their_coerced_types() {
    let sessions = Sessions::with_grid(2).await;
    let sql = "SELECT count(*) FROM g a WHERE t IN (SELECT x FROM g b WHERE b.x = a.x)";
    sessions.mends(sql, &["4"]).await;
    let sql = "SELECT count(*) FROM (SELECT CASE WHEN t > 3 THEN 1 ELSE t / 2 END AS c FROM g) a
        WHERE 2 = (SELECT count(*) FROM g b WHERE b.x = a.c)";
    sessions.gives(sql, &["6"]).await;
}

#[tokio::test]
async fn a_scalar_subquery_without_a_row_is_null() {
    let sessions = Sessions::with_grid(2).await;
    let none = "(SELECT x FROM g WHERE t > 99 LIMIT 1)";
    sessions.mends(&format!("SELECT {none}, {none} IS NULL FROM g LIMIT 1"), &["NULL true"]).await;
}

#[tokio::test]
async fn an_aggregate_can_be_correlated_through_an_expression() {
    let sessions = Sessions::with_grid(2).await;
    let sql =
        "SELECT (SELECT count(*) FROM g b WHERE b.x * 2 = a.x) FROM g a WHERE y = 0 ORDER BY x";
    sessions.mends(sql, &["2", "0", "2", "0"]).await;
}
