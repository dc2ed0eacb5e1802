//! Tables and scans as bytes, as a cluster sends them.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::execution::SessionStateBuilder;
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::collect;
use datafusion::prelude::SessionContext;
use datafusion_hsz::distributed;
use hsz_core::Codec;

use crate::cells::cells;
use crate::pruning::terraces;
use crate::session::Session;

fn node() -> SessionContext {
    distributed::build_state(SessionStateBuilder::new_with_default_features()).unwrap().into()
}

#[tokio::test]
async fn plans_give_the_same_answers_after_a_round_trip() {
    let client = Session::of(node());
    client.add("sim", &terraces(Codec::default())).await;
    for query in [
        "SELECT y / 20, count(*), max(hsz_laplacian(t)) FROM sim WHERE t > 30 AND x <> 7 GROUP BY 1 ORDER BY 1",
        "SELECT x, hsz_gradient(t), hsz_file() FROM sim WHERE y = 20 ORDER BY x",
        "SELECT lo, min(t) FROM sim JOIN (VALUES (3), (40)) r(lo) ON x > lo GROUP BY lo ORDER BY lo",
    ] {
        let (scheduler, executor) = (node(), node());
        let plan = client.ctx.sql(query).await.unwrap().into_optimized_plan().unwrap();
        let plan = plan.transform_up(|mut node| {
            if let LogicalPlan::TableScan(scan) = &mut node {
                let bytes = distributed::encode_table(source_as_provider(&scan.source)?.as_ref())?;
                scan.source =
                    provider_as_source(distributed::decode_table(&bytes.unwrap())?.unwrap());
            }
            Ok(Transformed::yes(node))
        });
        let plan = scheduler.state().create_physical_plan(&plan.data().unwrap()).await.unwrap();
        let shipped = plan.transform_up(|node| {
            Ok(match distributed::encode_scan(node.as_ref())? {
                Some(bytes) => Transformed::yes(
                    distributed::decode_scan(&bytes, &executor.runtime_env())?.unwrap(),
                ),
                None => Transformed::no(node),
            })
        });
        let shipped = shipped.unwrap();
        assert!(shipped.transformed);
        let found = collect(Arc::clone(&shipped.data), executor.task_ctx()).await.unwrap();
        assert_eq!(cells(&found), cells(&client.run(query).await.batches), "{query}");
    }
    assert!(distributed::decode_table(b"another codec's").unwrap().is_none());
}
