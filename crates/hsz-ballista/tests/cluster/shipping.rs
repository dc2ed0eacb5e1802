//! What DataFusion's serialisers and Ballista's planner would lose on the way to the executors.

use std::fs;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::physical_plan::collect;
use datafusion::prelude::SessionContext;
use datafusion_proto::bytes::{
    logical_plan_from_bytes, logical_plan_to_bytes, physical_plan_from_bytes,
    physical_plan_to_bytes,
};

use crate::cluster::{Cluster, local_session, write_large};
use crate::example_data;

const GAPS: &str = "i,t\n1,10\n2,\n3,30\n4,\n5,50\n";

/// Each query on `gaps.csv`, with its rows as worked out by hand.
const WINDOWS: [(&str, [&str; 5]); 4] = [
    (
        "SELECT i, lag(t) IGNORE NULLS OVER (ORDER BY i) FROM 'data/gaps.csv' ORDER BY i",
        ["1 NULL", "2 10", "3 10", "4 30", "5 30"],
    ),
    (
        "SELECT i, last_value(t) IGNORE NULLS OVER (ORDER BY i) FROM 'data/gaps.csv' ORDER BY i",
        ["1 10", "2 10", "3 30", "4 30", "5 50"],
    ),
    (
        "SELECT i, sum(t) FILTER (WHERE i > 1) OVER () FROM 'data/gaps.csv' ORDER BY i DESC",
        ["5 80", "4 80", "3 80", "2 80", "1 80"],
    ),
    // The rows come in the opposite order, so DataFusion would turn this call around.
    (
        "SELECT i, nth_value(i, 2) OVER (ORDER BY i) \
         FROM (SELECT i FROM 'data/gaps.csv' ORDER BY i DESC LIMIT 9) ORDER BY i",
        ["1 NULL", "2 2", "3 2", "4 2", "5 2"],
    ),
];

/// Queries on the folder that [`write_texts`] fills, whose tables or clauses cannot be shipped.
const LEFT_TO_THE_CLIENT: [(&str, &str); 2] = [
    ("SELECT sum(n) FROM 'data/parts/a*.csv'", "3"),
    ("SELECT count(*) FROM (SELECT * FROM 'data/gaps.csv' LIMIT 4294967297)", "5"),
];

fn write_texts(folder: &std::path::Path) {
    fs::create_dir(folder.join("parts")).unwrap();
    for (name, text) in [
        ("gaps.csv", GAPS),
        ("parts/a1.csv", "n\n1\n"),
        ("parts/a2.csv", "n\n2\n"),
        ("parts/b.csv", "n\n40\n"),
        ("bars.csv", "1|2|4|"),
    ] {
        fs::write(folder.join(name), text).unwrap();
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn windows_keep_their_clauses() {
    let cluster = Cluster::start(1);
    write_texts(cluster.data.path());
    let ctx = cluster.session().await;
    for (sql, right) in WINDOWS {
        assert_eq!(cluster.rows(&ctx, sql).await, right, "{sql}");
    }
    cluster.executors[0].wait_for("wdw=[lag(", 1);

    // The window runs in the client, and the aggregate below it on the cluster.
    write_large(&cluster.data.path().join("big.hsz"));
    let sql = "SELECT z, sum(min(t)) FILTER (WHERE z > 0) OVER (ORDER BY z) FROM 'data/big.hsz' \
               WHERE z < 4 GROUP BY z ORDER BY z";
    assert_eq!(cluster.rows(&ctx, sql).await, ["0 NULL", "1 1", "2 3", "3 6"]);
    cluster.executors[0].wait_for("kernels=[min+max(t)]", 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_scalar_subquery_has_at_most_one_row() {
    let cluster = Cluster::start(1);
    write_texts(cluster.data.path());
    let beside = |condition: &str| {
        format!(
            "SELECT i, (SELECT t FROM 'data/gaps.csv' WHERE {condition}) FROM 'data/gaps.csv' WHERE i = 1"
        )
    };
    let filter = "SELECT i FROM 'data/gaps.csv' WHERE t = (SELECT t FROM 'data/gaps.csv')";
    for ctx in [local_session(), cluster.session().await] {
        assert_eq!(cluster.rows(&ctx, &beside("i = 3")).await, ["1 30"]);
        assert_eq!(cluster.rows(&ctx, &beside("i = 9")).await, ["1 NULL"]);
        for sql in [&beside("i > 2"), &beside("t IS NULL"), filter] {
            let error = cluster.try_rows(&ctx, sql).await.unwrap_err().to_string();
            assert!(error.contains("Scalar subquery returned more than one row"), "{error}");
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn tables_keep_their_options_and_limits_their_size() {
    let cluster = Cluster::start(1);
    write_texts(cluster.data.path());
    let ctx = cluster.session().await;
    for (sql, right) in LEFT_TO_THE_CLIENT {
        assert_eq!(cluster.rows(&ctx, sql).await, [right], "{sql}");
    }
    let bars = "CREATE EXTERNAL TABLE bars(n BIGINT) STORED AS CSV LOCATION 'data/bars.csv' \
                OPTIONS ('format.has_header' 'false', 'format.terminator' '|')";
    cluster.rows(&ctx, bars).await;
    assert_eq!(cluster.rows(&ctx, "SELECT sum(n) FROM bars").await, ["7"]);

    let empty = "SELECT i, t FROM 'data/gaps.csv' LEFT JOIN (SELECT 1 AS n WHERE false) ON n = i \
                 WHERE n IS NULL AND i = 3";
    assert_eq!(cluster.rows(&ctx, empty).await, ["3 30"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_limit_holds_on_the_small_side_of_a_join() {
    let cluster = Cluster::start(1);
    write_large(&cluster.data.path().join("big.hsz"));
    let ctx = cluster.session().await;
    // Whichever three points are taken, each meets the 64 levels of its own column.
    let sql = "SELECT count(*) FROM (SELECT y, x FROM 'data/big.hsz' WHERE u + v > 0 LIMIT 3) \
               JOIN 'data/big.hsz' b USING (y, x) WHERE b.t + b.u > -1000";
    for prefers_hash_joins in [false, true] {
        let setting = format!("SET datafusion.optimizer.prefer_hash_join = {prefers_hash_joins}");
        cluster.rows(&ctx, &setting).await;
        assert_eq!(cluster.rows(&ctx, sql).await, ["192"], "{setting}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_window_above_a_hash_join_gets_its_rows_in_order() {
    let cluster = Cluster::start(1);
    write_texts(cluster.data.path());
    let ctx = cluster.session().await;
    cluster.rows(&ctx, "SET datafusion.optimizer.prefer_hash_join = true").await;
    let sql = "SELECT b.i, count(*) OVER (ORDER BY b.t NULLS FIRST) \
               FROM 'data/gaps.csv' a RIGHT JOIN 'data/gaps.csv' b ON a.t = b.t ORDER BY 1";
    for partitions in [1, 3] {
        let setting = format!("SET datafusion.execution.target_partitions = {partitions}");
        cluster.rows(&ctx, &setting).await;
        assert_eq!(cluster.rows(&ctx, sql).await, ["1 3", "2 2", "3 4", "4 2", "5 5"], "{setting}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_merge_join_keeps_the_columns_of_its_filter() {
    let cluster = Cluster::start(1);
    write_texts(cluster.data.path());
    let ctx = cluster.session().await;
    let sql = "SELECT a.i, b.i FROM (SELECT i, count(*) OVER () AS n FROM 'data/gaps.csv') a \
               LEFT JOIN 'data/gaps.csv' b ON a.i = b.i AND a.n * 4 < b.t ORDER BY 1";
    assert_eq!(cluster.rows(&ctx, sql).await, ["1 NULL", "2 NULL", "3 3", "4 NULL", "5 5"]);
}

#[test]
fn a_plan_may_be_deeper_than_a_message_can() {
    let cluster = Cluster::start(1);
    write_texts(cluster.data.path());
    let step = |rows, _| format!("SELECT i + 1 AS i FROM ({rows}) GROUP BY i");
    for depth in [12, 30] {
        let rows = (0..depth).fold("SELECT i FROM 'gaps.csv'".to_owned(), step);
        let sql = format!(
            "SET datafusion.sql_parser.recursion_limit = 200; SELECT max(i) AS top FROM ({rows})"
        );
        assert_eq!(cluster.csv(&sql), format!("top\n{}\n", 5 + depth));
    }
}

/// The rows of a query whose plans have been through DataFusion's serialisers, with no guard.
async fn unguarded(ctx: &SessionContext, sql: &str) -> Vec<RecordBatch> {
    let logical = ctx.sql(sql).await.unwrap().into_optimized_plan().unwrap();
    let bytes = logical_plan_to_bytes(&logical).unwrap();
    let logical = logical_plan_from_bytes(&bytes, &ctx.task_ctx()).unwrap();
    let physical = ctx.state().create_physical_plan(&logical).await.unwrap();
    let bytes = physical_plan_to_bytes(Arc::clone(&physical)).unwrap();
    let physical = physical_plan_from_bytes(&bytes, &ctx.task_ctx()).unwrap();
    collect(physical, ctx.task_ctx()).await.unwrap()
}

/// Where this fails, DataFusion carries what it lost, and the guard for that query can go.
#[tokio::test]
async fn the_serialisers_still_need_their_guards() {
    let folder = tempfile::tempdir().unwrap();
    write_texts(folder.path());
    let ctx = SessionContext::new();
    for (name, location) in [("gaps", "data/gaps.csv"), ("parts", "data/parts/a*.csv")] {
        let create = format!("CREATE EXTERNAL TABLE {name} STORED AS CSV LOCATION '{location}'");
        ctx.sql(&example_data::locate(&create, folder.path())).await.unwrap();
    }
    let windows = WINDOWS.iter().map(|(sql, right)| (*sql, right.to_vec()));
    let others = LEFT_TO_THE_CLIENT.iter().map(|(sql, right)| (*sql, vec![*right]));
    for (sql, right) in windows.chain(others) {
        let sql = sql.replace("'data/gaps.csv'", "gaps").replace("'data/parts/a*.csv'", "parts");
        let rows = example_data::show(&unguarded(&ctx, &sql).await, folder.path());
        assert_ne!(rows.iter().map(|row| row.join(" ")).collect::<Vec<_>>(), right, "{sql}");
    }
}
