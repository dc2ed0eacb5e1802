//! The answers that generated queries should have, from the same data in plain in-memory tables,
//! whose stencil columns are worked out here. Its session has none of our functions or rules.

use std::path::Path;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float32Array, Float64Array, Int64Array, RecordBatch};
use datafusion::arrow::datatypes::Schema;
use datafusion::physical_plan::collect;
use datafusion::prelude::{SessionConfig, SessionContext};
use hsz_core::{Axis, Codec, Reader, Region};

use crate::cells::cells;
use crate::fixture::{Fixture, axis, points};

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
fn plain(path: &Path, run: i64) -> RecordBatch {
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

pub struct Oracle(SessionContext);

impl Oracle {
    /// Writes three runs to a folder, and gives `tested` the tables that the oracle has.
    pub async fn beside(tested: &SessionContext, folder: &Path, codecs: [Codec; 2]) -> Self {
        // The parser's options decide the type of a string, and where NULLs sort.
        let mut config = SessionConfig::new();
        config.options_mut().sql_parser = tested.copied_config().options().sql_parser.clone();
        let (reference, mut batches) = (SessionContext::new_with_config(config), Vec::new());
        for run in 0..3 {
            let path = folder.join(format!("run={run}/out.hsz"));
            fixture(codecs[0], codecs[1], run as f64).write(&path);
            batches.push(plain(&path, run));
        }
        let table = reference.read_batches(batches).unwrap().into_view();
        reference.register_table("sim", table).unwrap();
        let sim =
            format!("CREATE EXTERNAL TABLE sim STORED AS HSZ LOCATION '{}'", folder.display());
        tested.sql(&sim).await.unwrap();
        for statement in SIDE_TABLES.into_iter().chain(["CREATE VIEW whole AS SELECT * FROM sim"]) {
            tested.sql(statement).await.unwrap();
            reference.sql(statement).await.unwrap();
        }
        Self(reference)
    }

    /// Asserts that a query gave the right types, and the right rows in any order.
    pub async fn check(&self, sql: &str, schema: &Schema, found: &[RecordBatch], context: &str) {
        let expected = self.0.sql(&without_calls(sql)).await.unwrap();
        let expected = expected.create_physical_plan().await.unwrap();
        let types = |schema: &Schema| {
            schema.fields().iter().map(|field| field.data_type().clone()).collect::<Vec<_>>()
        };
        assert_eq!(types(schema), types(&expected.schema()), "{context}");
        let expected = sorted(&collect(expected, self.0.task_ctx()).await.unwrap());
        let rows = sorted(found);
        assert_eq!(rows.len(), expected.len(), "{context}");
        for (row, expected) in rows.iter().zip(&expected) {
            let all_agree = row.iter().zip(expected).all(|(a, b)| agree(a, b));
            assert!(all_agree, "found {row:?}\nexpected {expected:?}\n{context}");
        }
    }
}
