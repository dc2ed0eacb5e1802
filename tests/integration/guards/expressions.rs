//! Operators, extremes, and names that are also ours.

use std::sync::Arc;

use arrow::array::Float64Array;
use arrow::datatypes::DataType;
use datafusion::logical_expr::{ColumnarValue, ScalarUDF, Volatility, create_udf};
use datafusion::prelude::SessionContext;

use super::{Sessions, outcome_of, rows_of};
use crate::fixture::Fixture;

/// The table `g` under a limit, past which no aggregate moves into the scan.
const ROWS: &str = "(SELECT * FROM g LIMIT 99)";

#[tokio::test]
async fn a_caret_is_no_power() {
    let sessions = Sessions::with_grid(2).await;
    for sql in ["SELECT avg(t^2) FROM g", "SELECT 2.5^2 FROM g", "SELECT x^0.5 FROM g"] {
        sessions.refuses(sql, "power(x, 2)").await;
    }
    for sql in [
        "SELECT 10^q FROM (SELECT t / 10 AS q FROM g)",
        "SELECT 10^(CASE WHEN x > 2 THEN 0 ELSE t END) FROM g",
    ] {
        sessions.refuses(sql, "power(x, 2)").await;
    }
    sessions.refuses("SELECT t & 1 FROM g", "the bits of integers").await;
    sessions.gives("SELECT sum(x ^ y) FROM g", &["12"]).await;
    assert!(rows_of(sessions.ours.sql("SELECT 2.5^2").await).await.is_err());
    // A host's query of no HSZ table stays DataFusion's, which truncates.
    assert_eq!(rows_of(sessions.host.sql("SELECT 2.5^2").await).await.unwrap(), ["0"]);
}

#[tokio::test]
async fn the_extreme_of_a_group_of_infinities_is_infinite() {
    let sessions = Sessions::new(2, None);
    let infinite = |p: &[f64]| [f64::NEG_INFINITY, f64::INFINITY, p[1]][p[0] as usize];
    sessions
        .add("g", &Fixture::of_shape(&[3, 4]).f32("t", 0.5, infinite).f64("d", 0.5, infinite))
        .await;
    let expected = ["-inf -inf", "inf inf", "3.0 0.0"];
    sessions
        .mends(
            "SELECT max(t + t - 0 * x) / 2, min(d + 0 * x) FROM g GROUP BY y ORDER BY y",
            &expected,
        )
        .await;
    let of_rows = format!("SELECT max(t), min(d) FROM {ROWS} GROUP BY y ORDER BY y");
    assert!(!outcome_of(&sessions.ours, &of_rows).await.is_pushed_down());
    sessions.mends(&of_rows, &expected).await;
    sessions
        .gives(
            "SELECT hsz_max(d + 0 * x), hsz_min(t + 0 * x) FROM g GROUP BY y ORDER BY y",
            &expected,
        )
        .await;
    // NaN is the greatest number, wherever it comes among the rows.
    let with_nan = "CASE WHEN x = 1 THEN CAST('NaN' AS DOUBLE) ELSE d END";
    let sql = format!("SELECT max({with_nan}), min({with_nan}) FROM g WHERE y = 2 GROUP BY y + 0");
    sessions.mends(&sql, &["NaN 0.0"]).await;
    sessions.mends(&sql.replace("FROM g", &format!("FROM {ROWS}")), &["NaN 0.0"]).await;
}

#[tokio::test]
async fn a_constant_has_no_slope_and_a_large_mean_costs_a_correlation_no_digits() {
    let sessions = Sessions::new(2, None);
    sessions.add("g", &Fixture::of_shape(&[2, 6]).f32("t", 0.5, |p| p[1])).await;
    // Each side of the union has three rows, and 0.1 × 3 / 3 is not 0.1.
    let half = |test: &str| format!("SELECT y, t, y + 0.1 AS c FROM g WHERE x {test} 3");
    let rows = format!("({} UNION ALL {}) WHERE y = 0", half("<"), half(">="));
    for name in ["regr_slope", "regr_intercept", "regr_r2"] {
        sessions.mends(&format!("SELECT {name}(t, c) IS NULL FROM {rows}"), &["true"]).await;
    }
    let line = "round(corr(trunc(t) + 1e9, 2e9 - trunc(t)), 9)";
    let slope = "regr_slope(3 * trunc(t), x) FILTER (WHERE x > 1)";
    for table in ["g", ROWS] {
        sessions.mends(&format!("SELECT {line} FROM {table} GROUP BY y"), &["-1.0", "-1.0"]).await;
        sessions.gives(&format!("SELECT {slope} FROM {table} GROUP BY y"), &["3.0", "3.0"]).await;
    }
}

#[tokio::test]
async fn a_copy_of_a_grid_writes_the_very_path_that_it_names() {
    let sessions = Sessions::with_grid(1).await;
    for (ctx, name) in [(&sessions.ours, "ours[1]/out.csv"), (&sessions.host, "host[1]/out.csv")] {
        let copy =
            format!("COPY (SELECT max(t) AS t FROM g) TO '{}'", sessions.path(name).display());
        rows_of(ctx.sql(&copy).await).await.unwrap();
        assert_eq!(std::fs::read_to_string(sessions.path(name)).unwrap(), "t\n13.0\n");
    }
}

#[tokio::test]
async fn a_field_may_have_a_name_that_plans_use() {
    let sessions = Sessions::new(2, None);
    let names = ["__hsz_foreign", "__hsz_rows", "__hsz_region", "__hsz_region_0.low"];
    let fixture =
        names.iter().fold(Fixture::of_shape(&[2, 4]), |f, name| f.f32(name, 0.5, |p| p[1]));
    sessions.add("g", &fixture).await;
    sessions.add_file("bands", "csv", "SELECT 1 AS low").await;
    for name in names {
        let sql = format!(r#"SELECT count(*) FROM g WHERE "{name}" + 1 > 2"#);
        sessions.gives(&sql, &["4"]).await;
        let sql = format!(r#"SELECT count(*), sum("{name}") FROM g JOIN bands ON x > low"#);
        sessions.gives(&sql, &["4 10.0"]).await;
    }
}

fn always_seven(name: &str, arguments: usize) -> ScalarUDF {
    let seven = |args: &[ColumnarValue]| {
        let len = ColumnarValue::values_to_arrays(args)?[0].len();
        Ok(ColumnarValue::Array(Arc::new(Float64Array::from_value(7.0, len))))
    };
    let types = vec![DataType::Float64; arguments];
    create_udf(name, types, DataType::Float64, Volatility::Immutable, Arc::new(seven))
}

#[tokio::test]
async fn a_function_of_the_host_is_not_taken_for_the_one_of_that_name() {
    let sessions = Sessions::with_grid(2).await;
    for ctx in sessions.all() {
        ctx.register_udf(always_seven("abs", 1));
        ctx.register_udf(always_seven("power", 2));
        ctx.register_udf(always_seven("sqrt", 1));
    }
    let sql = "SELECT avg(abs(t)), max(power(t, 2)), min(sqrt(CAST(t AS DOUBLE) * t)) FROM g";
    sessions.gives(sql, &["7.0 7.0 7.0"]).await;
    sessions.gives("SELECT count(*) FROM g WHERE abs(t) = 7", &["8"]).await;
    sessions
        .gives("SELECT min(abs(t) * 2), max(power(t, 2) + t - t) > 6.9 FROM g", &["14.0 true"])
        .await;
}

#[tokio::test]
async fn registering_keeps_what_the_host_has_set_up() {
    for has_prepared in [false, true] {
        let ctx = SessionContext::new();
        // `pow` is an alias of DataFusion's `power`.
        ctx.register_udf(always_seven("pow", 2));
        if has_prepared {
            ctx.sql("PREPARE twice(INT) AS SELECT 2 * $1").await.unwrap();
        }
        let (id, settings) = (ctx.session_id(), ctx.copied_config().options().entries());
        datafusion_hsz::register_all(&ctx).unwrap();
        assert_eq!(ctx.state().session_id(), id);
        let now = ctx.copied_config().options().entries();
        assert!(settings.iter().all(|old| now.iter().any(|new| new == old)));
        let rows = rows_of(ctx.sql("SELECT pow(2.0, 3.0), power(2.0, 3.0)").await).await;
        assert_eq!(rows.unwrap(), ["7.0 8.0"]);
        let state = ctx.state();
        let is_guarded = state.physical_optimizers().iter().any(|r| r.name().starts_with("hsz_"));
        assert_eq!(is_guarded, !has_prepared);
        if has_prepared {
            assert_eq!(rows_of(ctx.sql("EXECUTE twice(4)").await).await.unwrap(), ["8"]);
        }
    }
}

#[tokio::test]
async fn the_plans_of_a_hosts_other_queries_stay_as_they_are() {
    let sessions = Sessions::with_grid(2).await;
    sessions.add_file("p", "csv", "SELECT 1 AS k, 2.5 AS v").await;
    let sql = "SELECT a.k, max(b.v) FROM p a LEFT JOIN p b ON a.k < b.k GROUP BY 1";
    let plan = async |ctx| outcome_of(ctx, sql).await.plan_text();
    assert_eq!(plan(&sessions.host).await, plan(&sessions.stock).await);
}

#[tokio::test]
async fn a_prepared_statement_keeps_its_hoisted_expressions_apart() {
    let sessions = Sessions::new(2, None);
    sessions
        .add("g", &Fixture::of_shape(&[1, 1]).f32("a", 0.5, |_| 3.0).f64("b", 0.5, |_| 10.0))
        .await;
    for ctx in [&sessions.ours, &sessions.host] {
        let prepare = "PREPARE p(DOUBLE) AS SELECT sum(a * b * $1), sum(a * (b + $1)) FROM g";
        ctx.sql(prepare).await.unwrap();
        assert_eq!(rows_of(ctx.sql("EXECUTE p(2)").await).await.unwrap(), ["60.0 36.0"]);
    }
}
