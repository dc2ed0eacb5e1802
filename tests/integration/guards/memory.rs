//! Queries under a memory limit give the right rows or an error, and end.

use std::time::Duration;

use datafusion::error::DataFusionError;
use futures::StreamExt;

use super::{Sessions, rows_of};
use crate::fixture::Fixture;

/// Far longer than any of these queries takes, unless it hangs.
const HUNG: Duration = Duration::from_secs(120);

/// Sessions whose table `many` is 8 files of `rows` by 1000 points, with `t = x`.
async fn with_many_files(rows: u64, threads: usize, memory_limit: usize) -> Sessions {
    let sessions = Sessions::new(threads, Some(memory_limit));
    let fixture = Fixture::of_shape(&[rows, 1000]).tiles(&[10, 1000]).f32("t", 0.5, |p| p[1]);
    (0..8).for_each(|run| fixture.write(sessions.path(&format!("many/run={run}/out.hsz"))));
    sessions.add_location("many", "many/").await;
    sessions
}

#[tokio::test]
async fn a_join_on_ranges_loses_no_file() {
    let sessions = with_many_files(200, 1, 4 << 20).await;
    sessions.add_file("bands", "csv", "SELECT 0 AS low, 99 AS high UNION ALL SELECT 50, 59").await;
    let sql = "SELECT count(*) FROM many JOIN bands ON t BETWEEN low AND high";
    sessions.mends(sql, &[&(8 * 200 * (100 + 10)).to_string()]).await;
}

#[tokio::test]
async fn a_join_on_ranges_that_cannot_hold_a_side_is_refused() {
    let sessions = with_many_files(200, 2, 4 << 20).await;
    for join in ["JOIN", "LEFT JOIN", "FULL JOIN"] {
        let sql = format!("SELECT count(*) FROM many a {join} many b ON a.t > b.t + 1000");
        for ctx in [&sessions.ours, &sessions.host] {
            let error = rows_of(ctx.sql(&sql).await).await.unwrap_err();
            assert!(matches!(error.find_root(), DataFusionError::ResourcesExhausted(_)), "{error}");
            // DataFusion itself knows better than to run the input of this full join again.
            assert!(
                error.to_string().contains("add an equality") || join == "FULL JOIN",
                "{error}"
            );
        }
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn partitions_that_spill_together_do_not_hang() {
    let sessions = with_many_files(40, 4, 6 << 20).await;
    sessions.execute("SET datafusion.execution.batch_size = 2048").await;
    let sql = "SELECT count(*) FROM many a JOIN many b
        ON a.run = b.run AND a.y = b.y AND a.x = b.x AND a.t = b.t";
    for _ in 0..20 {
        let outcome = tokio::time::timeout(HUNG, rows_of(sessions.ours.sql(sql).await)).await;
        match outcome.expect("the query hangs") {
            Ok(rows) => assert_eq!(rows, ["320000"]),
            Err(e) => {
                assert!(matches!(e.find_root(), DataFusionError::ResourcesExhausted(_)), "{e}")
            }
        }
    }
}

/// With one thread, the timer can fire only if the join gives the thread back.
#[tokio::test]
async fn a_long_join_can_be_cancelled() {
    let sessions = with_many_files(40, 1, 1 << 30).await;
    for join in ["JOIN many b ON a.t * b.t < -1", "JOIN many b ON a.run = b.run AND a.t * b.t < -1"]
    {
        let frame = sessions.ours.sql(&format!("SELECT count(*) FROM many a {join}")).await;
        let mut stream = frame.unwrap().execute_stream().await.unwrap();
        assert!(tokio::time::timeout(Duration::from_secs(1), stream.next()).await.is_err());
        drop(stream);
        assert_eq!(sessions.ours.runtime_env().memory_pool.reserved(), 0);
    }
}
