//! A session on a scratch directory, and ways to look at results.

use std::path::PathBuf;

use arrow::array::{AsArray, RecordBatch};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Float64Type};
use datafusion::error::Result;
use datafusion::physical_plan::{ExecutionPlan, collect, displayable};
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion_hsz::HszContextExt;
use tempfile::TempDir;

use crate::cells::cells;
use crate::fixture::Fixture;

pub struct Session {
    pub ctx: SessionContext,
    dir: TempDir,
}

/// A query that has run.
pub struct Outcome {
    pub batches: Vec<RecordBatch>,
    pub plan: std::sync::Arc<dyn ExecutionPlan>,
}

impl Session {
    pub fn new() -> Self {
        Self::of(SessionContext::new_with_config(SessionConfig::new().with_target_partitions(3)))
    }

    pub fn of(ctx: SessionContext) -> Self {
        datafusion_hsz::register_all(&ctx).unwrap();
        Self { ctx: ctx.enable_hsz_url_table(), dir: TempDir::new().unwrap() }
    }

    /// A session whose table `sim` is this file.
    pub async fn with(fixture: &Fixture) -> Self {
        let session = Self::new();
        session.add("sim", fixture).await;
        session
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    pub async fn add(&self, table: &str, fixture: &Fixture) {
        let path = self.path(&format!("{table}.hsz"));
        fixture.write(&path);
        self.ctx.register_hsz(table, path.to_str().unwrap()).await.unwrap();
    }

    /// Runs a statement, in which `$DIR` is the scratch directory.
    pub async fn try_run(&self, sql: &str) -> Result<Outcome> {
        let sql = sql.replace("$DIR", self.dir.path().to_str().unwrap());
        let plan = self.ctx.sql(&sql).await?.create_physical_plan().await?;
        Ok(Outcome { batches: collect(plan.clone(), self.ctx.task_ctx()).await?, plan })
    }

    pub async fn run(&self, sql: &str) -> Outcome {
        self.try_run(sql).await.unwrap_or_else(|error| panic!("{sql}\n{error}"))
    }

    /// The rows of a query, their cells joined by spaces.
    pub async fn rows(&self, sql: &str) -> Vec<String> {
        let dir = self.dir.path().to_str().unwrap();
        let cells = cells(&self.run(sql).await.batches);
        cells.iter().map(|row| row.join(" ").replace(dir, "$DIR")).collect()
    }

    /// Every cell of a query as a number, row by row. NULL is NaN.
    pub async fn numbers(&self, sql: &str) -> Vec<f64> {
        let mut numbers = Vec::new();
        for batch in self.run(sql).await.batches {
            let floats = batch.columns().iter().map(|c| cast(c, &DataType::Float64).unwrap());
            let floats: Vec<_> = floats.collect();
            let mut columns: Vec<_> =
                floats.iter().map(|c| c.as_primitive::<Float64Type>().iter()).collect();
            for _ in 0..batch.num_rows() {
                numbers.extend(columns.iter_mut().map(|c| c.next().unwrap().unwrap_or(f64::NAN)));
            }
        }
        numbers
    }

    /// Asserts that a statement fails, with each of these phrases in its message.
    pub async fn fails(&self, sql: &str, phrases: &[&str]) {
        let Err(error) = self.try_run(sql).await else { panic!("{sql} succeeded") };
        let message = error.strip_backtrace();
        for phrase in phrases {
            assert!(message.contains(phrase), "{sql}\nno {phrase:?} in: {message}");
        }
    }
}

impl Outcome {
    pub fn plan_text(&self) -> String {
        displayable(self.plan.as_ref()).indent(true).to_string()
    }

    /// Whether a scan yields groups instead of points.
    pub fn is_pushed_down(&self) -> bool {
        let text = self.plan_text();
        ["__hsz_moments", "__hsz_rows", ", by=["].iter().any(|mark| text.contains(mark))
    }

    /// The sum of a counter over the plan.
    pub fn counter(&self, name: &str) -> usize {
        fn sum(plan: &dyn ExecutionPlan, name: &str) -> usize {
            let own = plan.metrics().and_then(|metrics| metrics.sum_by_name(name));
            let below: usize = plan.children().iter().map(|child| sum(child.as_ref(), name)).sum();
            own.map_or(0, |value| value.as_usize()) + below
        }
        sum(self.plan.as_ref(), name)
    }

    pub fn tiles_decoded(&self) -> usize {
        let stages = ["metadata", "decorrelated", "quantized", "float"];
        stages.iter().map(|stage| self.counter(&format!("tiles_{stage}"))).sum()
    }
}

/// Asserts that numbers agree to within `tolerance`, or are NULL in the same places.
#[track_caller]
pub fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    let agree =
        |(a, b): (&f64, &f64)| a == b || (a - b).abs() <= tolerance || a.is_nan() && b.is_nan();
    let all_agree = found.len() == expected.len() && found.iter().zip(expected).all(agree);
    assert!(all_agree, "found {found:?}\nexpected {expected:?}");
}
