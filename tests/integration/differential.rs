//! Generated queries on HSZ tables, against the same data in plain in-memory tables.

use hsz_core::Codec;

use crate::generator::{Generator, query_count};
use crate::oracle::Oracle;
use crate::session::Session;

async fn compare(codec: Codec, other: Codec, seed: u64) {
    let (session, mut generator) = (Session::new(), Generator::new(seed));
    let oracle = Oracle::beside(&session.ctx, &session.path("runs"), [codec, other]).await;
    for _ in 0..query_count() {
        let (sql, must_push_down) = generator.query();
        let has_slopes = [codec, other].iter().all(|c| matches!(c, Codec::HszpNd | Codec::HszxNd));
        let earliest = if has_slopes { "decorrelated" } else { "auto" };
        let stage = generator.pick(&["auto", "auto", earliest, "quantized", "float"]);
        session.run(&format!("SET hsz.stage = '{stage}'")).await;
        let found = session.run(&sql).await;
        let context = format!("stage {stage}: {sql}\n{}", found.plan_text());
        oracle.check(&sql, &found.plan.schema(), &found.batches, &context).await;
        // Keys on all three axes leave nothing to gain, and a contradiction leaves no scan.
        let on_every_axis = ["a.z", "a.y", "a.x"].iter().all(|axis| sql.contains(axis));
        let may_decline =
            on_every_axis && sql.contains("boxes") || !context.contains("file_type=hsz");
        assert!(!must_push_down || may_decline || found.is_pushed_down(), "not pushed: {context}");
    }
}

#[tokio::test]
async fn hszp() {
    compare(Codec::Hszp, Codec::HszxNd, 1).await;
}

#[tokio::test]
async fn hszx() {
    compare(Codec::Hszx, Codec::Hszx, 2).await;
}

#[tokio::test]
async fn hszp_nd() {
    compare(Codec::HszpNd, Codec::HszpNd, 3).await;
}

#[tokio::test]
async fn hszx_nd() {
    compare(Codec::HszxNd, Codec::HszpNd, 4).await;
}
