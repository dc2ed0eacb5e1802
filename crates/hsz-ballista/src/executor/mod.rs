//! How an executor runs its tasks, so that those of a cancelled query stop.
//!
//! Ballista cancels a task by dropping its future. That alone stops nothing: its shuffle writers do
//! their work in detached Tokio tasks, and the future is not even dropped while busy operators hold
//! every thread of the pool that polls it. Here the work runs on threads of its own, and dropping
//! the future raises a flag that the plan checks at every batch.
//!
//! May import: nothing.

mod connections;
mod stop;

use std::fmt;
use std::num::NonZeroUsize;
use std::sync::Arc;

use async_trait::async_trait;
use ballista_core::JobId;
use ballista_core::serde::protobuf::{
    RuntimeStatsReport, ShuffleWritePartition, TaskColumnStats, WindowStateReport,
};
use ballista_executor::execution_engine::{
    DefaultExecutionEngine, ExecutionEngine, QueryStageExecutor,
};
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::TaskContext;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::metrics::MetricsSet;
use datafusion::prelude::SessionConfig;
use hsz_shell::stack_bytes;
use tokio::runtime::{Builder, Handle, Runtime};

use connections::Connections;
use stop::StopFlag;

/// Ballista's engine with tasks that can be stopped, for an executor's `override_execution_engine`.
///
/// It starts this many threads, which should be the executor's `vcores`.
pub fn execution_engine(threads: NonZeroUsize) -> Result<Arc<dyn ExecutionEngine>> {
    let mut builder = Builder::new_multi_thread();
    let runtime = builder
        .worker_threads(threads.get())
        .thread_stack_size(stack_bytes())
        .enable_all()
        .build()?;
    Ok(Arc::new(Engine {
        ballista: DefaultExecutionEngine::with_client_pool(Arc::new(Connections::default())),
        threads: runtime.handle().clone(),
        runtime: Some(runtime),
    }))
}

struct Engine {
    ballista: DefaultExecutionEngine,
    threads: Handle,
    /// The owner of the threads, which is taken only when the engine is dropped.
    runtime: Option<Runtime>,
}

impl Drop for Engine {
    fn drop(&mut self) {
        // A runtime that is simply dropped waits for its threads, which async code may not do.
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}

impl ExecutionEngine for Engine {
    fn create_query_stage_exec(
        &self,
        job_id: JobId,
        stage_id: usize,
        task_id: usize,
        partitions: Vec<usize>,
        plan: Arc<dyn ExecutionPlan>,
        work_dir: &str,
        config: &SessionConfig,
    ) -> Result<Arc<dyn QueryStageExecutor>> {
        let flag = StopFlag::default();
        let plan = flag.watched_below(plan)?;
        let ballista = self.ballista.create_query_stage_exec(
            job_id, stage_id, task_id, partitions, plan, work_dir, config,
        )?;
        Ok(Arc::new(Task { ballista, flag, threads: self.threads.clone() }))
    }
}

#[derive(Debug)]
struct Task {
    ballista: Arc<dyn QueryStageExecutor>,
    flag: StopFlag,
    threads: Handle,
}

impl fmt::Display for Task {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(&self.ballista, f)
    }
}

#[async_trait]
impl QueryStageExecutor for Task {
    async fn execute_query_stage(
        &self,
        task_id: usize,
        context: Arc<TaskContext>,
    ) -> Result<Vec<ShuffleWritePartition>> {
        let _raised_on_drop = self.flag.raise_on_drop();
        let task = Arc::clone(&self.ballista);
        let work =
            self.threads.spawn(async move { task.execute_query_stage(task_id, context).await });
        work.await.map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))?
    }

    fn collect_plan_metrics(&self) -> Vec<MetricsSet> {
        self.ballista.collect_plan_metrics()
    }

    fn collect_runtime_stats_reports(&self) -> Vec<RuntimeStatsReport> {
        self.ballista.collect_runtime_stats_reports()
    }

    fn collect_window_state_reports(&self) -> Result<Vec<WindowStateReport>> {
        self.ballista.collect_window_state_reports()
    }

    fn collect_column_stats(&self) -> Vec<TaskColumnStats> {
        self.ballista.collect_column_stats()
    }
}
