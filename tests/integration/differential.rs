//! Generated queries on HSZ tables against the same data in plain in-memory tables, whose stencil
//! columns are worked out here. The plain session has none of our functions or rules.

use std::sync::Arc;

use arrow::array::{ArrayRef, Float32Array, Float64Array, Int64Array, RecordBatch};
use datafusion::physical_plan::collect;
use datafusion::prelude::SessionContext;
use hsz_core::{Axis, Codec, Reader, Region};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

use crate::fixture::{Fixture, axis, points};
use crate::session::{Session, cells};

const SHAPE: [u64; 3] = [5, 11, 19];
const Y_STEP: f64 = -0.5;

/// Each call, and the column of the plain table that holds its values. `@` is a table's alias.
const CALLS: [(&str, &str); 8] = [
    ("hsz_magnitude(hsz_gradient(@t))", "@slope"),
    ("hsz_gradient(@t)['x']", "@t_x"),
    ("hsz_derivative(@t, @y)", "@t_y"),
    ("hsz_laplacian(@t)", "@lap"),
    ("hsz_curl(@u, @v)", "@curl"),
    ("hsz_divergence(@u, @v)", "@div"),
    ("hsz_index(@y)", "@j"),
    ("hsz_index(@x)", "@x"),
];

/// Ragged tiles, a descending axis, holes, and fields that differ in codec, type and bound.
fn fixture(codec: Codec, other: Codec, phase: f64) -> Fixture {
    let y = axis("y", (0..SHAPE[1]).map(|j| 3.0 + Y_STEP * j as f64));
    let hole =
        |p: &[f64]| p[0] < 2.0 && p[1] < 4.0 && p[2] < 8.0 || (p[1] * 19.0 + p[2]) % 37.0 == 5.0;
    Fixture::new(vec![Axis::new("z", SHAPE[0]), y, Axis::new("x", SHAPE[2])])
        .tiles(&[2, 4, 8])
        .codec(codec)
        .f32("t", 0.01, |p| {
            if hole(p) {
                f64::NAN
            } else {
                300.0 + p[0] + 4.0 * (p[1] * 0.7 + p[2] * 0.4 + phase).sin()
            }
        })
        .f32("u", 0.002, |p| (p[1] * 0.9 + phase).cos() * (p[2] - 7.0) + p[0])
        .codec(other)
        .f64("v", 0.05, |p| (p[2] * 0.5 + p[0]).sin() * p[1] - phase)
}

/// The decoded values of a file, with stencils by the textbook's formulas.
fn plain(path: &std::path::Path, run: i64) -> RecordBatch {
    let reader = Reader::open(std::fs::File::open(path).unwrap()).unwrap();
    let (whole, all) = (Region::whole(&SHAPE), points(&SHAPE).collect::<Vec<_>>());
    let singles = |field| {
        let mut values = vec![0f32; all.len()];
        reader.read(field, &whole, &mut values).unwrap();
        values.into_iter().map(f64::from).collect::<Vec<_>>()
    };
    let (t, u, mut v) = (singles(0), singles(1), vec![0f64; all.len()]);
    reader.read(2, &whole, &mut v).unwrap();

    let (strides, steps) = ([SHAPE[1] * SHAPE[2], SHAPE[2], 1], [1.0, Y_STEP, 1.0]);
    let around = |f: &[f64], at: usize, axis: usize| {
        let (index, stride) = (all[at][axis], strides[axis] as usize);
        let inside = index > 0 && index + 1 < SHAPE[axis] && !f[at].is_nan();
        if inside { (f[at - stride], f[at + stride]) } else { (f64::NAN, f64::NAN) }
    };
    let first = |f: &[f64], at, axis: usize| {
        let (before, after) = around(f, at, axis);
        (after - before) / (2.0 * steps[axis])
    };
    let second = |at, axis: usize| {
        let (before, after) = around(&t, at, axis);
        (before - 2.0 * t[at] + after) / (steps[axis] * steps[axis])
    };
    let each = |value: &dyn Fn(usize) -> f64| {
        (0..all.len()).map(value).map(|x| (!x.is_nan()).then_some(x + 0.0)).collect::<Vec<_>>()
    };
    let float =
        |value: &dyn Fn(usize) -> f64| Arc::new(Float64Array::from(each(value))) as ArrayRef;
    let single = |f: &[f64]| {
        let values = each(&|at| f[at]).into_iter().map(|x| x.map(|x| x as f32));
        Arc::new(values.collect::<Float32Array>()) as ArrayRef
    };
    let index = |axis: usize| {
        Arc::new(all.iter().map(|p| p[axis] as i64).collect::<Int64Array>()) as ArrayRef
    };
    let columns = [
        ("z", index(0)),
        ("y", float(&|at| 3.0 + Y_STEP * all[at][1] as f64)),
        ("x", index(2)),
        ("j", index(1)),
        ("run", Arc::new(Int64Array::from_value(run, all.len()))),
        ("t", single(&t)),
        ("u", single(&u)),
        ("v", float(&|at| v[at])),
        ("t_x", float(&|at| first(&t, at, 2))),
        ("t_y", float(&|at| first(&t, at, 1))),
        ("slope", float(&|at| (0..3).map(|axis| first(&t, at, axis).powi(2)).sum::<f64>().sqrt())),
        ("lap", float(&|at| (0..3).map(|axis| second(at, axis)).sum())),
        ("curl", float(&|at| first(&v, at, 2) - first(&u, at, 1))),
        ("div", float(&|at| first(&u, at, 2) + first(&v, at, 1))),
    ];
    RecordBatch::try_from_iter_with_nullable(columns.map(|(name, values)| (name, values, true)))
        .unwrap()
}

/// Small tables to join with: repeated keys, NULL keys, keys and boxes that match nothing.
const SIDE_TABLES: [&str; 2] = [
    "CREATE TABLE meta(k BIGINT, name VARCHAR, weight DOUBLE) AS VALUES \
     (1, 'a', 0.5), (1, 'b', 2), (2, 'a', 3), (NULL, 'c', 1), (40, 'd', 7), (2, 'a', 3)",
    "CREATE TABLE boxes(k BIGINT, name VARCHAR, y0 DOUBLE, y1 FLOAT, x0 INT, x1 BIGINT) AS VALUES \
     (0, 'a', -2, 3, 0, 18), (1, 'b', -0.0, 1.25, 3, 9), (1, 'b', 0, 1.25, 3, 9), (2, 'c', 1, 1, 8, 8), \
     (0, 'd', 9, 10, 0, 5), (1, 'e', NULL, 2, 1, 4), (NULL, 'a', -1, 0.5, 7, 30), (2, 'f', 2, 1, 0, 3)",
];

/// Makes queries with `hsz_*` calls in them.
struct Generator(StdRng);

/// A query, and whether its aggregate must move into a scan.
type Query = (String, bool);

impl Generator {
    fn pick(&mut self, choices: &[&str]) -> String {
        (*choices.choose(&mut self.0).unwrap()).to_owned()
    }

    fn quantity(&mut self) -> String {
        self.pick(&[
            "@t",
            "@t",
            "@u",
            "@v",
            "abs(@u)",
            "sqrt(power(@u, 2) + @v * @v)",
            "hsz_laplacian(@t)",
            "hsz_curl(@u, @v)",
            "hsz_divergence(@u, @v)",
            "hsz_derivative(@t, @y)",
            "hsz_gradient(@t)['x']",
            "abs(hsz_curl(@u, @v))",
            "power(hsz_curl(@u, @v), 2)",
            "hsz_magnitude(hsz_gradient(@t))",
        ])
    }

    fn aggregates(&mut self) -> String {
        let one = |generator: &mut Self| {
            let name = generator.pick(&[
                "avg",
                "hsz_mean",
                "sum",
                "hsz_sum",
                "min",
                "hsz_min",
                "max",
                "hsz_max",
                "stddev",
                "hsz_stddev",
                "stddev_pop",
                "var",
                "hsz_variance",
                "var_pop",
                "count",
            ]);
            match generator.0.random_range(0..12) {
                0 | 1 => "count(*)".to_owned(),
                2 => format!("{name}({}) FILTER (WHERE @z > 1)", generator.quantity()),
                4 => {
                    let scaled =
                        generator.pick(&["@t - 273.15", "1.5 - @v / 4", "(0.5 * @u + 2) * -3"]);
                    format!("{name}({scaled})")
                }
                3 => generator.pick(&["max(@z)", "count(DISTINCT @x / 5)", "count(@y)"]),
                _ => format!("{name}({})", generator.quantity()),
            }
        };
        let more = (0..self.0.random_range(0..3)).map(|at| format!(", {} AS m{at}", one(self)));
        let more: String = more.collect();
        format!("avg({}) AS m{more}", self.quantity())
    }

    /// A predicate that the scan takes over.
    fn predicate(&mut self) -> String {
        let (a, b) = (self.0.random_range(0..10), self.0.random_range(6..21));
        let y = f64::from(self.0.random_range(-9..13)) / 4.0;
        let limit = 297.0 + f64::from(self.0.random_range(0..100)) / 10.0;
        let choices = [
            format!("@x BETWEEN {a} AND {b}"),
            format!("@x = {b}"),
            format!("@x IN ({a}, {b}, 3, 17, 11)"),
            format!("(@x < {a} OR @x > {b})"),
            format!("@x % 3 <> {}", a % 3),
            format!("@x > {a}.5"),
            format!("@y >= {y:?}"),
            format!("{y:?} > @y"),
            format!("@y = {y:?}"),
            format!("hsz_index(@y) <= {a}"),
            format!("@z = {}", a % 5),
            format!("@run <> {}", a % 3),
            format!("@t > {limit:?}"),
            format!("@t BETWEEN 299 AND {limit:?}"),
            format!("@v <= {y:?}"),
            format!("abs(@u) < {a}"),
            "@t IS NULL".to_owned(),
            "@t IS NOT NULL".to_owned(),
            "hsz_laplacian(@t) > 0".to_owned(),
            format!("hsz_curl(@u, @v) >= {y:?}"),
        ];
        choices.choose(&mut self.0).unwrap().clone()
    }

    fn filter(&mut self) -> String {
        let all = (0..self.0.random_range(0..3)).map(|_| self.predicate());
        all.reduce(|a, b| format!("{a} AND {b}")).unwrap_or_else(|| "true".to_owned())
    }

    fn key(&mut self) -> String {
        self.pick(&[
            "@z",
            "@y",
            "@run",
            "@x / 4",
            "@x % 3",
            "floor(@y)",
            "hsz_index(@y) / 4",
            "@z + @run",
            "@y > 0",
            "@z * 100 + @x / 8",
            "CASE WHEN @x > 0 THEN 20 / @x ELSE @run END",
        ])
    }

    fn query(&mut self) -> Query {
        let on = |text: String, alias: &str| text.replace('@', alias);
        let (aggregates, filter) = (on(self.aggregates(), "a."), on(self.filter(), "a."));
        let (key, value) = (on(self.key(), "a."), on(self.quantity(), "a."));
        let (other_filter, other_value) = (on(self.filter(), "b."), on(self.quantity(), "b."));
        let join = self.pick(&["JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN"]);
        let join_key = self.pick(&["a.run", "a.z", "a.x / 8"]);
        let inside = self.pick(&[
            "a.y BETWEEN r.y0 AND r.y1 AND a.x BETWEEN r.x0 AND r.x1",
            "a.y > r.y0 AND a.x < r.x1 AND a.run = r.k",
            "(a.x < r.x0 OR a.x > r.x1) AND a.z = r.k",
            "a.x >= r.x0 AND a.x / 4 + a.z < r.x1",
        ]);
        let point = "a.run, a.z, a.y, a.x";
        let same = "a.run = b.run AND a.z = b.z AND a.y = b.y";
        let choices = [
            (format!("SELECT {aggregates} FROM sim a WHERE {filter}"), true),
            (format!("SELECT {key} AS g, {aggregates} FROM sim a WHERE {filter} GROUP BY 1"), true),
            (
                format!(
                    "SELECT a.x / 6, a.z, {aggregates} FROM sim a WHERE {filter} GROUP BY 1, 2 HAVING count(*) > 9"
                ),
                true,
            ),
            (
                format!(
                    "SELECT a.run, hsz_index(a.y), {aggregates} FROM sim a WHERE {filter} GROUP BY ROLLUP (a.run, hsz_index(a.y))"
                ),
                true,
            ),
            (
                format!(
                    "WITH c AS (SELECT {key} AS g, {value} AS q FROM sim a WHERE {filter}) SELECT g, sum(q), count(*) FROM c GROUP BY g"
                ),
                true,
            ),
            (format!("SELECT {aggregates} FROM whole a WHERE {filter}"), true),
            (
                format!(
                    "SELECT (SELECT avg({value}) FROM sim a WHERE {filter}) AS p, (SELECT avg({value}) FROM sim a WHERE a.z = 3) AS q"
                ),
                true,
            ),
            (
                format!(
                    "SELECT max({value}) FROM sim a WHERE {filter} UNION ALL SELECT min({other_value}) FROM sim b"
                ),
                true,
            ),
            (
                format!(
                    "SELECT m.name, count(*), count(m.k), {aggregates} FROM (SELECT * FROM sim a WHERE {filter}) a {join} meta m ON {join_key} = m.k GROUP BY 1"
                ),
                true,
            ),
            (
                format!(
                    "SELECT {key} AS g, {aggregates} FROM meta m JOIN sim a ON {join_key} = m.k WHERE m.weight > 1 AND {filter} GROUP BY 1"
                ),
                true,
            ),
            (
                format!(
                    "SELECT {aggregates} FROM sim a WHERE {join_key} IN (SELECT k FROM meta) AND {filter}"
                ),
                true,
            ),
            (
                format!(
                    "SELECT r.name, count(*), {aggregates} FROM (SELECT * FROM sim a WHERE {filter}) a {join} boxes r ON {inside} GROUP BY 1"
                ),
                true,
            ),
            (
                format!(
                    "SELECT r.name, {key} AS g, count(*), {aggregates} FROM boxes r {join} sim a ON {inside} GROUP BY 1, 2"
                ),
                false,
            ),
            (format!("SELECT {point}, {value} AS q FROM sim a WHERE {filter}"), false),
            (
                format!(
                    "SELECT max(a.t), min(a.x), max(a.u * a.v), min(a.v - a.z) FROM sim a WHERE {filter}"
                ),
                false,
            ),
            (
                format!("SELECT {point} FROM sim a WHERE {filter} AND (a.t < 299 OR {value} > 2)"),
                false,
            ),
            (
                format!(
                    "SELECT {value} AS q FROM sim a WHERE {filter} ORDER BY q {} LIMIT 7",
                    self.pick(&["DESC", "DESC NULLS LAST", "ASC", "ASC NULLS FIRST"])
                ),
                false,
            ),
            (
                format!(
                    "SELECT {point} FROM sim a WHERE {filter} ORDER BY a.t DESC NULLS LAST, {point} LIMIT 5"
                ),
                false,
            ),
            (
                format!(
                    "SELECT round({value}) > 1 AS g, count(*), sum(a.x), avg(a.t - a.u) FROM sim a WHERE {filter} GROUP BY 1"
                ),
                false,
            ),
            (
                format!(
                    "SELECT m.name, sum(m.weight * {value}) FROM sim a {join} meta m ON a.z = m.k GROUP BY 1"
                ),
                false,
            ),
            (
                format!(
                    "SELECT {point}, {value} AS q FROM sim a JOIN boxes r ON a.x = r.x0 AND a.z = r.k"
                ),
                false,
            ),
            (
                format!(
                    "SELECT count(*), sum({value} * {other_value}), count({other_value}) FROM sim a {join} sim b ON {same} AND a.x = b.x + 2 AND {other_filter} WHERE {filter}"
                ),
                false,
            ),
            (
                format!(
                    "SELECT count(*) FROM sim a JOIN sim b ON a.t = b.t AND a.z = b.z WHERE hsz_laplacian(a.t) > 0 AND {other_filter}"
                ),
                false,
            ),
            (
                format!(
                    "SELECT {point}, max({value}) OVER (PARTITION BY a.run, a.z, a.y ORDER BY a.x ROWS 2 PRECEDING), hsz_mean(a.v) OVER (PARTITION BY a.z) FROM sim a WHERE {filter}"
                ),
                false,
            ),
            (
                format!(
                    "SELECT count(*) FROM sim a WHERE {value} > (SELECT avg({other_value}) + 0.001 FROM sim b WHERE b.z = a.z)"
                ),
                false,
            ),
            (
                format!(
                    "SELECT a.name FROM meta a WHERE EXISTS (SELECT 1 FROM sim b WHERE b.z = a.k AND {other_filter})"
                ),
                false,
            ),
        ];
        choices.choose(&mut self.0).unwrap().clone()
    }
}

fn without_calls(sql: &str) -> String {
    let mut sql = sql.replace("hsz_mean", "avg").replace("hsz_variance", "var");
    for (call, column) in CALLS {
        for alias in ["a.", "b."] {
            sql = sql.replace(&call.replace('@', alias), &column.replace('@', alias));
        }
    }
    sql.replace("hsz_", "")
}

/// Rows in an order that rounding does not upset.
fn sorted(batches: &[RecordBatch]) -> Vec<Vec<String>> {
    let coarse =
        |cell: &String| cell.parse().map_or(cell.clone(), |x: f64| format!("{:.4}", x + 1e-6));
    let mut rows = cells(batches);
    rows.sort_by_cached_key(|row| row.iter().map(coarse).collect::<Vec<_>>());
    rows
}

fn agree(found: &String, expected: &String) -> bool {
    match (found.parse::<f64>(), expected.parse::<f64>()) {
        (Ok(a), Ok(b)) => (a - b).abs() <= 1e-9 * (1.0 + b.abs()),
        _ => found == expected,
    }
}

async fn compare(codec: Codec, other: Codec, seed: u64) {
    let (session, reference) = (Session::new(), SessionContext::new());
    let mut batches = Vec::new();
    for run in 0..3 {
        let path = session.path(&format!("runs/run={run}/out.hsz"));
        fixture(codec, other, run as f64).write(&path);
        batches.push(plain(&path, run));
    }
    let table = reference.read_batches(batches).unwrap().into_view();
    reference.register_table("sim", table).unwrap();
    session.run("CREATE EXTERNAL TABLE sim STORED AS HSZ LOCATION '$DIR/runs'").await;
    for statement in SIDE_TABLES.into_iter().chain(["CREATE VIEW whole AS SELECT * FROM sim"]) {
        session.run(statement).await;
        reference.sql(statement).await.unwrap();
    }

    let mut generator = Generator(StdRng::seed_from_u64(seed));
    let queries = std::env::var("HSZ_TEST_QUERIES").map_or(100, |count| count.parse().unwrap());
    for _ in 0..queries {
        let (sql, must_push_down) = generator.query();
        let has_slopes = [codec, other].iter().all(|c| matches!(c, Codec::HszpNd | Codec::HszxNd));
        let earliest = if has_slopes { "decorrelated" } else { "auto" };
        let stage = generator.pick(&["auto", "auto", earliest, "quantized", "float"]);
        session.run(&format!("SET hsz.stage = '{stage}'")).await;
        let found = session.run(&sql).await;
        let expected = reference.sql(&without_calls(&sql)).await.unwrap();
        let expected = expected.create_physical_plan().await.unwrap();
        let types = |schema: &arrow::datatypes::Schema| {
            schema.fields().iter().map(|field| field.data_type().clone()).collect::<Vec<_>>()
        };
        let context = format!("stage {stage}: {sql}\n{}", found.plan_text());
        assert_eq!(types(&found.plan.schema()), types(&expected.schema()), "{context}");
        let expected = sorted(&collect(expected, reference.task_ctx()).await.unwrap());
        let rows = sorted(&found.batches);
        assert_eq!(rows.len(), expected.len(), "{context}");
        for (row, expected) in rows.iter().zip(&expected) {
            let all_agree = row.iter().zip(expected).all(|(a, b)| agree(a, b));
            assert!(all_agree, "found {row:?}\nexpected {expected:?}\n{context}");
        }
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
