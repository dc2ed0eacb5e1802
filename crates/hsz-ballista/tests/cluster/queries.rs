//! The cluster gives the answers of one process.

use std::path::Path;

use datafusion::prelude::SessionContext;
use hsz_core::Codec;
use sqllogictest::{DefaultColumnType, QueryExpect, Record};

use crate::cluster::{Cluster, ONE_PARTITION_A_TASK, POINTS, local_session, write_large};
use crate::example_data;
use crate::generator::{Generator, query_count};
use crate::oracle::Oracle;

const PLANNERS: [&str; 3] = [
    "SET ballista.scheduler.max_partitions_per_task = 0",
    ONE_PARTITION_A_TASK,
    "SET ballista.planner.adaptive.enabled = true",
];

async fn large(cluster: &Cluster, setting: &str) -> SessionContext {
    let ctx = cluster.session().await;
    cluster.rows(&ctx, setting).await;
    cluster.rows(&ctx, "CREATE EXTERNAL TABLE big STORED AS HSZ LOCATION 'data/big.hsz'").await;
    ctx
}

#[tokio::test(flavor = "multi_thread")]
async fn the_examples_give_the_results_that_they_show() {
    let mut cluster = Cluster::start(2);
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../sql");
    let scripts = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    let scripts: Vec<_> = scripts.filter(|p| p.extension().is_some_and(|e| e == "slt")).collect();
    let (mut queries, mut failures) = (0, Vec::new());
    for setting in &PLANNERS[..2] {
        cluster.data = tempfile::tempdir().unwrap();
        example_data::write(cluster.data.path()).await;
        for script in &scripts {
            let ctx = cluster.session().await;
            cluster.rows(&ctx, setting).await;
            for record in sqllogictest::parse_file::<DefaultColumnType>(script).unwrap() {
                let (Record::Statement { sql, .. } | Record::Query { sql, .. }) = &record else {
                    continue;
                };
                let found = cluster.try_rows(&ctx, sql).await;
                let is_right = match (&record, &found) {
                    (Record::Query { expected, .. }, _) => match (expected, &found) {
                        (QueryExpect::Results { results, .. }, Ok(rows)) => results == rows,
                        (QueryExpect::Error(why), Err(error)) => {
                            why.is_match(&error.to_string(), None)
                        }
                        _ => false,
                    },
                    (
                        Record::Statement {
                            expected: sqllogictest::StatementExpect::Error(why),
                            ..
                        },
                        _,
                    ) => found.as_ref().is_err_and(|error| why.is_match(&error.to_string(), None)),
                    _ => found.is_ok(),
                };
                queries += 1;
                if !is_right {
                    failures.push(format!("{setting}; {sql}\ngave {found:?}"));
                }
            }
        }
    }
    assert!(queries > 60, "only {queries} statements");
    assert!(failures.is_empty(), "{}", failures.join("\n\n"));
}

/// The examples are too small to be cut up, so a scan that every task ran whole would pass them.
#[tokio::test(flavor = "multi_thread")]
async fn every_point_is_read_once_however_tasks_are_cut() {
    let cluster = Cluster::start(2);
    write_large(&cluster.data.path().join("big.hsz"));
    example_data::write(cluster.data.path()).await;
    let here = local_session();
    cluster.rows(&here, "CREATE EXTERNAL TABLE big STORED AS HSZ LOCATION 'data/big.hsz'").await;
    let queries = [
        "SELECT hsz_mean(t), round(hsz_stddev(t), 3), min(u), max(v) FROM big",
        "SELECT z / 16, count(*), avg(hsz_laplacian(t)) FROM big WHERE y > 40 GROUP BY 1 ORDER BY 1",
        "SELECT count(*), sum(x + y) FROM big WHERE z % 16 = 0 AND u + v > 100",
        "SELECT z, y, x, hsz_gradient(t) FROM big WHERE y = 32 AND x = 64 ORDER BY z",
        "SELECT z, t FROM big WHERE y = 5 ORDER BY t DESC LIMIT 3",
        "SELECT count(*) FROM (SELECT t FROM big LIMIT 70000)",
        "SELECT count(*), avg(t) FROM big WHERE x < 0",
        "SELECT count(*), max(t) FROM big WHERE t > 1e9",
        "SELECT count(*) FROM big WHERE y = 0 AND t > (SELECT avg(t) FROM big)",
        "SELECT count(*) FROM (SELECT x FROM big WHERE y = 1 UNION ALL SELECT x FROM big WHERE y = 2)",
        "SELECT viscosity, count(*), avg(t) FROM big JOIN 'data/meta.parquet' ON run = z GROUP BY 1 ORDER BY 1",
        "SELECT name, count(*), avg(t) FROM big JOIN 'data/regions.parquet' \
         ON y BETWEEN lat0 AND lat1 AND x BETWEEN lon0 AND lon1 GROUP BY 1 ORDER BY 1",
        "SELECT avg(u) FROM big UNION ALL SELECT avg(t) FROM big ORDER BY 1",
        "SELECT sum(m) FROM (SELECT max(u) m FROM big UNION ALL SELECT max(t) FROM big)",
        "SELECT count(*), count(x) FROM 'data/regions.parquet' LEFT JOIN big ON y BETWEEN lat0 AND lat1 AND z < lat1 - lat0 - 20",
        "SELECT count(*), count(x), count(name) FROM 'data/regions.parquet' FULL JOIN big ON y BETWEEN lat0 AND lat1",
        "SELECT name FROM 'data/regions.parquet' WHERE EXISTS (SELECT 1 FROM big WHERE y BETWEEN lat0 AND lat1) ORDER BY 1",
        "SELECT name FROM 'data/regions.parquet' WHERE NOT EXISTS (SELECT 1 FROM big WHERE y BETWEEN lat0 AND lat1) ORDER BY 1",
        "SELECT name FROM 'data/regions.parquet' WHERE lat0 < 0 OR EXISTS (SELECT 1 FROM big WHERE y < lat0) ORDER BY 1",
        "SELECT run, count(t) FROM 'data/meta.parquet' LEFT JOIN big ON run * 30 = z GROUP BY 1 ORDER BY 1",
        "SELECT run FROM 'data/meta.parquet' WHERE run * 30 NOT IN (SELECT z FROM big) ORDER BY 1",
        "SELECT count(*) FROM (SELECT y FROM big WHERE x = 0 EXCEPT SELECT z FROM big)",
        "SELECT z, rank() OVER (ORDER BY avg(t) DESC) FROM big GROUP BY z ORDER BY z",
        "SELECT value, max(t) FROM big JOIN generate_series(1, 3) ON value = z GROUP BY 1 ORDER BY 1",
    ];
    for setting in PLANNERS {
        let ctx = large(&cluster, setting).await;
        let curl = "SELECT count(*), count(hsz_curl(u, v)), sum(hsz_curl(u, v)) FROM big";
        let inside = 64 * 94 * 126;
        assert_eq!(cluster.rows(&ctx, curl).await, [format!("{POINTS} {inside} {}", 2 * inside)]);
        for sql in queries {
            let expected = cluster.rows(&here, sql).await;
            assert_eq!(cluster.rows(&ctx, sql).await, expected, "{setting}; {sql}");
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn generated_queries_give_the_answers_of_plain_tables() {
    let (cluster, mut generator) = (Cluster::start(2), Generator::new(5));
    let ctx = cluster.session().await;
    let oracle = Oracle::beside(&ctx, cluster.data.path(), [Codec::HszpNd, Codec::HszxNd]).await;
    for _ in 0..query_count() {
        let (setting, (sql, _)) = (generator.pick(&PLANNERS[..2]), generator.query());
        cluster.rows(&ctx, &setting).await;
        let (frame, context) = (ctx.sql(&sql).await.unwrap(), format!("{setting}; {sql}"));
        let schema = frame.schema().as_arrow().clone();
        let found = frame.collect().await.unwrap_or_else(|error| panic!("{context}: {error}"));
        oracle.check(&sql, &schema, &found, &context).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn both_executors_work_with_the_options_of_the_client() {
    let cluster = Cluster::start(2);
    write_large(&cluster.data.path().join("big.hsz"));
    let ctx = large(&cluster, ONE_PARTITION_A_TASK).await;
    cluster.rows(&ctx, "SET hsz.boundary = 'one_sided'").await;
    // Every partition holds edges, so one that missed the option would lower the count.
    let defined = "SELECT count(hsz_laplacian(t)) FROM big";
    assert_eq!(cluster.rows(&ctx, defined).await, [POINTS.to_string()]);
    for executor in &cluster.executors {
        executor.wait_for("file_type=hsz, kernels=[count(laplacian(t))]", 1);
    }
    cluster.rows(&ctx, "SET hsz.boundary = 'null'").await;
    assert_eq!(cluster.rows(&ctx, defined).await, [(62 * 94 * 126).to_string()]);

    example_data::write(cluster.data.path()).await;
    let slope = "SELECT hsz_gradient(t)['y'] FROM 'data/globe.hsz' WHERE lat = 30 LIMIT 1";
    let per_radian = format!("{:.6}", -0.5f64.to_degrees());
    for (setting, expected) in [
        ("earth_radius = 1", per_radian.as_str()),
        ("geometry = 'cartesian'", "-0.5"),
        ("geometry = 'index'", "-15"),
    ] {
        cluster.rows(&ctx, &format!("SET hsz.{setting}")).await;
        assert_eq!(cluster.rows(&ctx, slope).await, [expected.trim_end_matches('0')], "{setting}");
    }
}

/// The value of a counter on the line of the scan.
fn counter(plan: &[String], name: &str) -> String {
    let plan = plan.join("\n");
    let scan = plan.lines().find(|line| line.contains("file_type=hsz")).expect(&plan);
    let value = scan.split_once(&format!("{name}=")).expect(scan).1;
    value.split([',', ']']).next().unwrap().to_owned()
}

#[tokio::test(flavor = "multi_thread")]
async fn executors_prune_and_aggregate_in_the_scan() {
    let cluster = Cluster::start(2);
    write_large(&cluster.data.path().join("big.hsz"));
    let ctx = large(&cluster, ONE_PARTITION_A_TASK).await;
    let analyze = "EXPLAIN ANALYZE SELECT avg(t) FROM big WHERE z < 32";
    let plan = cluster.rows(&ctx, analyze).await;
    assert_eq!([counter(&plan, "tiles_summary"), counter(&plan, "tiles_pruned")], ["12", "12"]);
    assert!(counter(&plan, "output_rows").parse::<u32>().unwrap() <= 7);

    cluster.rows(&ctx, "SET hsz.stage = 'float'").await;
    let plan = cluster.rows(&ctx, analyze).await;
    assert_eq!([counter(&plan, "tiles_summary"), counter(&plan, "tiles_float")], ["0", "12"]);
    let plan = cluster.rows(&ctx, "EXPLAIN SELECT avg(t) FROM big").await.join("\n");
    assert!(plan.contains("kernels=[mean(t)]"), "{plan}");
}

#[tokio::test(flavor = "multi_thread")]
async fn tables_of_the_client_join_those_of_the_cluster() {
    let cluster = Cluster::start(2);
    write_large(&cluster.data.path().join("big.hsz"));
    let ctx = local_session();
    cluster
        .rows(&ctx, "CREATE TABLE levels(name TEXT, z BIGINT) AS VALUES ('low', 1), ('high', 60)")
        .await;
    hsz_ballista::connect(&ctx, &cluster.address).await.unwrap();
    let join =
        "SELECT name, min(t) FROM 'data/big.hsz' JOIN levels USING (z) GROUP BY 1 ORDER BY 1";
    assert_eq!(cluster.rows(&ctx, join).await, ["high 60", "low 1"]);
    cluster.rows(&ctx, "INSERT INTO levels SELECT 'top', max(z) FROM 'data/big.hsz'").await;
    assert_eq!(cluster.rows(&ctx, join).await, ["high 60", "low 1", "top 63"]);

    let huge = "SELECT count(*) FROM 'data/big.hsz' JOIN range(10000000) ON value = z";
    let error = cluster.try_rows(&ctx, huge).await.unwrap_err().to_string();
    assert!(error.contains("too large to send"), "{error}");
}
