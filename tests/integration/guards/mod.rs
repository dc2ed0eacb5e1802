//! Queries that DataFusion gets wrong, or fails on, without our guards.
//!
//! The expected rows follow from small tables by hand. Where the fault is DataFusion's, the query
//! also runs in a stock session, and must be wrong there: if it is right, the guard can go.

mod coordinates;
mod expressions;
mod joins;
mod limits;
mod memory;
mod rewrites;
mod sets;
mod warnings;

use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use datafusion::error::Result;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::physical_plan::{collect, displayable};
use datafusion::prelude::{DataFrame, SessionConfig, SessionContext};
use datafusion_hsz::{HszContextExt, SessionBuilder};
use tempfile::TempDir;

use crate::cells::cells;
use crate::fixture::Fixture;

/// The same tables in three kinds of session.
struct Sessions {
    ours: SessionContext,
    /// A host's own, after `register_all`.
    host: SessionContext,
    /// DataFusion as it comes, with HSZ tables but no rules.
    stock: SessionContext,
    /// What the first two have been warned of.
    warnings: Arc<Mutex<Vec<String>>>,
    dir: TempDir,
}

impl Sessions {
    fn new(threads: usize, memory_limit: Option<usize>) -> Self {
        let plain = || {
            let config = SessionConfig::new().with_target_partitions(threads);
            let runtime = match memory_limit {
                Some(bytes) => RuntimeEnvBuilder::new().with_memory_limit(bytes, 1.0),
                None => RuntimeEnvBuilder::new(),
            };
            SessionContext::new_with_config_rt(config, runtime.build_arc().unwrap())
        };
        let warnings = Arc::new(Mutex::new(Vec::new()));
        let heard = Arc::clone(&warnings);
        let hook = move |warning: &datafusion_hsz::Warning| {
            heard.lock().unwrap().push(warning.to_string());
        };
        let mut builder =
            SessionBuilder::new().with_threads(threads).with_warning_hook(hook.clone());
        if let Some(bytes) = memory_limit {
            builder = builder.with_memory_limit(bytes);
        }
        let host = plain();
        datafusion_hsz::register_all(&host).unwrap();
        host.set_hsz_warning_hook(hook);
        let (ours, dir) = (builder.build().unwrap(), TempDir::new().unwrap());
        Self { ours, host, stock: plain(), warnings, dir }
    }

    /// Sessions whose table `g` is a 2x4 grid, with `t = 10 y + x`.
    async fn with_grid(threads: usize) -> Self {
        let sessions = Self::new(threads, None);
        sessions.add("g", &Fixture::of_shape(&[2, 4]).f32("t", 0.5, |p| 10.0 * p[0] + p[1])).await;
        sessions
    }

    fn all(&self) -> [&SessionContext; 3] {
        [&self.ours, &self.host, &self.stock]
    }

    fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    async fn add(&self, table: &str, fixture: &Fixture) {
        let name = format!("{table}.hsz");
        fixture.write(self.path(&name));
        self.add_location(table, &name).await;
    }

    async fn add_location(&self, table: &str, name: &str) {
        for ctx in self.all() {
            ctx.register_hsz(table, self.path(name).to_str().unwrap()).await.unwrap();
        }
    }

    /// Makes a table of the rows of a query, in a file of this format.
    async fn add_file(&self, table: &str, format: &str, query: &str) {
        let path = self.path(&format!("{table}.{format}")).display().to_string();
        rows_of(self.stock.sql(&format!("COPY ({query}) TO '{path}'")).await).await.unwrap();
        self.execute(&format!(
            "CREATE EXTERNAL TABLE {table} STORED AS {format} LOCATION '{path}'"
        ))
        .await;
    }

    async fn execute(&self, statement: &str) {
        for ctx in self.all() {
            rows_of(ctx.sql(statement).await).await.unwrap();
        }
    }

    /// Asserts the rows of a query in the two guarded sessions.
    async fn gives(&self, sql: &str, expected: &[&str]) {
        for ctx in [&self.ours, &self.host] {
            let rows = rows_of(ctx.hsz_sql(sql).await).await;
            assert_eq!(rows.unwrap_or_else(|error| panic!("{sql}\n{error}")), expected, "{sql}");
        }
    }

    /// As [`gives`](Self::gives), for a query that DataFusion gets wrong by itself.
    async fn mends(&self, sql: &str, expected: &[&str]) {
        self.gives(sql, expected).await;
        let unguarded = rows_of(self.stock.sql(sql).await).await;
        assert!(!unguarded.is_ok_and(|rows| rows == expected), "this guard can go: {sql}");
    }

    /// Asserts that the two guarded sessions refuse a statement with this phrase.
    async fn refuses(&self, sql: &str, phrase: &str) {
        for ctx in [&self.ours, &self.host] {
            let error = rows_of(ctx.hsz_sql(sql).await).await.unwrap_err().strip_backtrace();
            assert!(error.contains(phrase), "no {phrase:?} in: {error}");
        }
    }

    fn take_warnings(&self) -> Vec<String> {
        std::mem::take(&mut self.warnings.lock().unwrap())
    }
}

/// The rows of a query, their cells joined by spaces.
async fn rows_of(frame: Result<DataFrame>) -> Result<Vec<String>> {
    Ok(cells(&frame?.collect().await?).iter().map(|row| row.join(" ")).collect())
}

/// The plan of a query that has run, with its counters.
async fn outcome_of(ctx: &SessionContext, sql: &str) -> crate::session::Outcome {
    let plan = ctx.sql(sql).await.unwrap().create_physical_plan().await.unwrap();
    let batches = collect(Arc::clone(&plan), ctx.task_ctx()).await;
    let text = displayable(plan.as_ref()).indent(true).to_string();
    crate::session::Outcome { batches: batches.unwrap_or_else(|e| panic!("{e}\n{text}")), plan }
}
