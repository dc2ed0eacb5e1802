//! Long and wide queries: their planning stays small, or they are refused.

use datafusion_hsz::HszContextExt;
use datafusion_hsz::frontend::Interrupt;

use super::{Sessions, rows_of};
use crate::fixture::Fixture;

fn chain(terms: usize, link: &str, term: impl Fn(usize) -> String) -> String {
    (0..terms).map(term).collect::<Vec<_>>().join(link)
}

/// Written out, the last column would have 3⁶⁰ terms.
#[tokio::test]
async fn a_chain_of_projections_is_not_written_out() {
    let sessions = Sessions::with_grid(2).await;
    let steps = chain(60, ", ", |n| format!("s{} AS (SELECT y, a * a + a AS a FROM s{n})", n + 1));
    let sql = format!(
        "WITH s0 AS (SELECT y, -(t % 2) AS a FROM g), {steps}
         SELECT y, sum(a), count(*) FROM s60 GROUP BY y ORDER BY y"
    );
    // Both 0 and −1 become 0 in one step.
    sessions.gives(&sql, &["0 0.0 4", "1 0.0 4"]).await;
}

#[tokio::test]
async fn a_chain_past_the_limit_is_refused() {
    let sessions = Sessions::with_grid(2).await;
    for terms in [10_000, 100_000] {
        let any = chain(terms, " OR ", |n| format!("t = {n}"));
        sessions.refuses(&format!("SELECT count(*) FROM g WHERE {any}"), "at most").await;
        let sum = chain(terms, " + ", |_| "t".to_owned());
        sessions.refuses(&format!("EXPLAIN SELECT {sum} FROM g"), "at most").await;
        sessions.refuses(&format!("SELECT {sum} + FROM FROM"), "").await;
    }
    let casts = format!("SELECT t{} FROM g", "::DOUBLE".repeat(10_000));
    let unions = chain(10_000, " UNION ALL ", |n| format!("SELECT {n}"));
    let joins = format!("SELECT 1 FROM {}", chain(10_000, " CROSS JOIN ", |n| format!("g t{n}")));
    for sql in [casts, unions, joins] {
        sessions.refuses(&sql, "at most").await;
    }
    let list = chain(10_000, ", ", |n| (2 * n).to_string());
    sessions.gives(&format!("SELECT count(*) FROM g WHERE t IN ({list})"), &["4"]).await;
}

#[tokio::test]
async fn a_long_chain_is_refused_by_a_plain_sql_call_too() {
    let sessions = Sessions::with_grid(2).await;
    let sql = format!("SELECT {} FROM g", chain(10_000, " + ", |_| "t".to_owned()));
    for ctx in [&sessions.ours, &sessions.host] {
        assert!(ctx.sql(&sql).await.unwrap_err().to_string().contains("at most"));
    }
}

#[tokio::test]
async fn an_interrupt_stops_planning() {
    let sessions = Sessions::with_grid(2).await;
    let interrupt = Interrupt::default();
    let count = async || rows_of(sessions.ours.hsz_sql("SELECT count(*) FROM g").await).await;
    assert_eq!(interrupt.watch(count()).await.unwrap(), ["8"]);
    interrupt.raise();
    assert!(interrupt.watch(count()).await.unwrap_err().to_string().contains("cancelled"));
}

#[tokio::test]
async fn all_columns_of_one_table_need_no_projection() {
    let sessions = Sessions::with_grid(2).await;
    let sql = "SELECT * FROM g WHERE x > 1 ORDER BY t DESC LIMIT 2";
    sessions.gives(sql, &["1 3 13.0", "1 2 12.0"]).await;
    let frame = sessions.ours.hsz_sql(sql).await.unwrap();
    assert!(!frame.logical_plan().to_string().contains("Projection"));
    let sql = "SELECT * FROM (SELECT x FROM g WHERE hsz_derivative(t, x) > 0) ORDER BY 1 DESC";
    sessions.gives(sql, &["2", "2", "1", "1"]).await;

    let names: Vec<_> = (0..30_000).map(|n| format!("f{n}")).collect();
    let wide = names.iter().fold(Fixture::of_shape(&[2]), |all, name| all.f32(name, 0.5, |p| p[0]));
    sessions.add("wide", &wide).await;
    sessions
        .gives("SELECT * FROM wide WHERE f7 > 0", &[&format!("1{}", " 1.0".repeat(30_000))])
        .await;
}
