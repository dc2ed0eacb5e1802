//! Queries share a pool and a runtime with their host, and give both back.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use bytes::Bytes;
use datafusion::physical_plan::{ExecutionPlan, collect};
use datafusion::prelude::SessionContext;
use datafusion_hsz::{HszContextExt, SessionBuilder};
use object_store::ObjectStoreExt;
use object_store::memory::InMemory;

use super::{assert_near, numbers, rows, try_rows, wave, wave_mean, waves};

const SHAPE: [u64; 3] = [64, 256, 256];
static FILE: LazyLock<Bytes> = LazyLock::new(|| waves(&SHAPE, &["t"], 0.0));

/// A session with the table `sim`. Its store never waits, so a scan yields only of its own accord.
async fn session(builder: SessionBuilder, file: Bytes) -> SessionContext {
    let (ctx, store) = (builder.build().unwrap(), Arc::new(InMemory::new()));
    store.put(&"sim.hsz".into(), file.into()).await.unwrap();
    ctx.register_object_store(&"memory://files".parse().unwrap(), store);
    ctx.register_hsz("sim", "memory://files/sim.hsz").await.unwrap();
    ctx
}

/// Waits for tasks that were aborted to be dropped.
pub(super) async fn eventually(holds: impl Fn() -> bool) {
    let wait = async {
        while !holds() {
            tokio::time::sleep(Duration::from_millis(2)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(120), wait).await.expect("it never came about");
}

/// The `n`-th of the concurrent queries, and its answer.
fn query(n: u64) -> (String, f64) {
    let x = n + 1;
    let slope = f64::from(wave(x + 1) - wave(x - 1)) / 2.0;
    match n % 4 {
        0 => (format!("SELECT hsz_mean(t) FROM sim WHERE x >= {x}"), wave_mean(x..SHAPE[2])),
        1 => (format!("SELECT hsz_mean(hsz_derivative(t, x)) FROM sim WHERE x = {x}"), slope),
        2 => (format!("SELECT median(t + 0.0) FROM sim WHERE x = {x}"), wave(x).into()),
        _ => {
            let slopes = format!("SELECT hsz_derivative(t, x) AS d FROM sim WHERE x = {x}");
            (format!("SELECT d FROM ({slopes} ORDER BY d LIMIT 9) LIMIT 1"), slope)
        }
    }
}

/// Runs 32 queries at once, and returns how many were answered.
async fn crowd(pool: usize) -> usize {
    let ctx =
        session(SessionBuilder::new().with_threads(4).with_memory_limit(pool), FILE.clone()).await;
    let mut tasks = tokio::task::JoinSet::new();
    for (sql, expected) in (0..32).map(query) {
        let ctx = ctx.clone();
        tasks.spawn(async move { (try_rows(&ctx, &sql).await, expected) });
    }
    let mut answered = 0;
    for (outcome, expected) in tasks.join_all().await {
        match outcome {
            Ok(found) => {
                assert_near(numbers(&found)[0], expected);
                answered += 1;
            }
            Err(error) => assert!(error.contains("Resources exhausted"), "{error}"),
        }
    }
    eventually(|| ctx.runtime_env().memory_pool.reserved() == 0).await;
    answered
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn concurrent_queries_are_right_or_refused_and_leak_nothing() {
    assert!(crowd(256 << 20).await > 0);
    // Scans do draw on the pool: one that is too small for a tile refuses them.
    assert_eq!(crowd(16 << 10).await, 0);
}

fn decoded_tiles(plan: &Arc<dyn ExecutionPlan>) -> usize {
    let counter = |name| plan.metrics()?.sum_by_name(name).map(|value| value.as_usize());
    let own =
        ["tiles_decorrelated", "tiles_quantized", "tiles_float"].into_iter().filter_map(counter);
    own.chain(plan.children().into_iter().map(decoded_tiles)).sum()
}

/// A query that decodes each of many tiles, and gives no batch until its end.
async fn long_scan(threads: usize) -> (SessionContext, Arc<dyn ExecutionPlan>, usize) {
    let ctx =
        session(SessionBuilder::new().with_threads(threads), waves(&[4096, 4096], &["t"], 0.0))
            .await;
    let tiles = rows(&ctx, "SELECT count(*) FROM hsz_tiles('memory://files/sim.hsz')").await;
    let frame = ctx.sql("SELECT hsz_stddev(hsz_laplacian(t)) FROM sim").await.unwrap();
    (ctx, frame.create_physical_plan().await.unwrap(), tiles.parse().unwrap())
}

#[tokio::test]
async fn dropping_a_query_stops_its_work_and_frees_its_memory() {
    let (ctx, plan, tiles) = long_scan(2).await;
    let pool = &ctx.runtime_env().memory_pool;
    let started = async {
        while pool.reserved() == 0 {
            tokio::task::yield_now().await;
        }
    };
    tokio::select! {
        _ = collect(Arc::clone(&plan), ctx.task_ctx()) => panic!("it ended without a pause"),
        () = started => {}
    }
    eventually(|| tokio::runtime::Handle::current().metrics().num_alive_tasks() == 0).await;
    assert_eq!(pool.reserved(), 0);
    assert!(decoded_tiles(&plan) < tiles);
}

#[tokio::test]
async fn a_scan_lets_other_tasks_run_on_its_thread() {
    let (ctx, plan, tiles) = long_scan(1).await;
    let turns = Arc::new(AtomicU64::new(0));
    let counter = Arc::clone(&turns);
    tokio::spawn(async move {
        loop {
            counter.fetch_add(1, Ordering::Relaxed);
            tokio::task::yield_now().await;
        }
    });
    collect(Arc::clone(&plan), ctx.task_ctx()).await.unwrap();
    assert_eq!(decoded_tiles(&plan), tiles);
    let turns = turns.load(Ordering::Relaxed) as usize;
    assert!(turns * 64 >= tiles, "{turns} turns in {tiles} tiles");
}
