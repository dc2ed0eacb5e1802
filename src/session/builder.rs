//! The ready-made session that the `hsz` command, Python and the cluster share.

use std::num::NonZeroUsize;
use std::sync::Arc;

use datafusion::error::Result;
use datafusion::execution::SessionStateBuilder;
use datafusion::execution::memory_pool::{GreedyMemoryPool, TrackConsumersPool};
use datafusion::execution::runtime_env::{RuntimeEnv, RuntimeEnvBuilder};
use datafusion::prelude::{SessionConfig, SessionContext};

use super::context::{self, HszContextExt};
use super::rules::Rules;
use crate::functions::ComponentPlanner;
use crate::guards::Scope;
use crate::sink::GuardHszFiles;
use crate::storage::stores::{self, Stores};
use crate::warnings::{Warning, WarningHook};

/// How many of the largest consumers an out-of-memory error names.
const CONSUMERS_NAMED: NonZeroUsize = NonZeroUsize::MIN.saturating_add(2);

/// A sort sets aside at most one part in this many of the memory limit.
const SORT_RESERVE_DIVISOR: usize = 4;

/// Builds a session that behaves as `hsz sql` does.
///
/// Beyond what [`register_all`](crate::register_all) adds, names keep their letter case, NULLs sort last, a path or a
/// URL works as a table, `SHOW` works, and `s3://` and `http(s)://` stores are made on demand.
/// `COPY` in another format does not replace an HSZ file.
///
/// The guards against DataFusion's faults cover every query, not only those of HSZ tables.
///
/// SQL in such a session reads and writes any path or URL that the process can. A plain context
/// with `register_all` is no safer, since `hsz_info`, `COPY` and `CREATE EXTERNAL TABLE` take any
/// path there too. Never run SQL from strangers in either: keep it fixed, and bind their values.
///
/// ```
/// # #[tokio::main]
/// # async fn main() -> datafusion::error::Result<()> {
/// use datafusion_hsz::SessionBuilder;
///
/// let ctx = SessionBuilder::new().with_threads(2).with_memory_limit(256 << 20).build()?;
/// let frame = ctx.sql("SELECT hsz_mean(TS) AS Mean FROM (VALUES (1), (3)) v(TS)").await?;
/// assert_eq!(frame.schema().field(0).name(), "Mean");
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug, Default)]
pub struct SessionBuilder {
    threads: Option<usize>,
    memory_limit: Option<usize>,
    warning_hook: WarningHook,
}

impl SessionBuilder {
    /// A builder for a session with a partition for each core and no memory limit.
    pub fn new() -> Self {
        Self::default()
    }

    /// Splits each query into this many partitions; 0 means one for each core. They run on the
    /// caller's Tokio runtime.
    #[must_use]
    pub fn with_threads(mut self, threads: usize) -> Self {
        self.threads = Some(threads);
        self
    }

    /// Bounds the working memory of all queries together, in bytes. A query that needs more
    /// spills to disk where it can, and otherwise fails with a resources error.
    #[must_use]
    pub fn with_memory_limit(mut self, bytes: usize) -> Self {
        self.memory_limit = Some(bytes);
        self
    }

    /// Has `hook` hear of results that are legal, but surely not what was meant: once for a
    /// statement, on any thread. Without a hook, warnings go to the `log` crate.
    #[must_use]
    pub fn with_warning_hook(mut self, hook: impl Fn(&Warning) + Send + Sync + 'static) -> Self {
        self.warning_hook = WarningHook::new(hook);
        self
    }

    /// The session's settings, for the cluster, which assembles its own state.
    ///
    /// Not covered by the compatibility promise.
    #[doc(hidden)]
    pub fn config(&self) -> SessionConfig {
        let mut config = SessionConfig::new().with_information_schema(true);
        // DataFusion 55 works out that filter as if `max(a + b)` did not stand beside `max(a)`, and
        // a Parquet scan then drops rows that count.
        config.options_mut().optimizer.enable_aggregate_dynamic_filter_pushdown = false;
        // The check fails on harmless differences, such as the nullability of a subquery's count.
        config.options_mut().execution.skip_physical_aggregate_schema_check = true;
        // A join lists few keys for the scan only if their buffers are small too, and the buffers of
        // a filter or of another join have room for a whole batch.
        config.options_mut().optimizer.hash_join_inlist_pushdown_max_size = 1 << 20;
        let parser = &mut config.options_mut().sql_parser;
        parser.enable_ident_normalization = false;
        parser.default_null_ordering = "nulls_last".to_owned();
        if let Some(threads @ 1..) = self.threads {
            config = config.with_target_partitions(threads);
        }
        // Each partition of a sort sets memory aside for merging, however few rows it has.
        if let Some(limit) = self.memory_limit {
            let execution = &mut config.options_mut().execution;
            let share = limit / execution.target_partitions / SORT_RESERVE_DIVISOR;
            execution.sort_spill_reservation_bytes =
                execution.sort_spill_reservation_bytes.min(share);
        }
        config
    }

    /// A new memory pool and registry of object stores, without the cost of a session.
    ///
    /// Not covered by the compatibility promise.
    #[doc(hidden)]
    pub fn runtime_env(&self) -> Result<Arc<RuntimeEnv>> {
        let mut builder = RuntimeEnvBuilder::new()
            .with_object_store_registry(Arc::new(Stores::default()))
            // A cached listing never expires, and would hide files that are added or replaced.
            .with_object_list_cache_limit(0);
        if let Some(bytes) = self.memory_limit {
            let pool = TrackConsumersPool::new(GreedyMemoryPool::new(bytes), CONSUMERS_NAMED);
            builder = builder.with_memory_pool(Arc::new(pool));
        }
        builder.build_arc()
    }

    /// Makes the session.
    pub fn build(&self) -> Result<SessionContext> {
        let mut builder = SessionStateBuilder::new()
            .with_config(self.config().with_option_extension(self.warning_hook.for_new_session()))
            .with_runtime_env(self.runtime_env()?)
            // Ahead of DataFusion's own, so that it gets to explain a wrong component.
            .with_expr_planners(vec![Arc::new(ComponentPlanner)])
            .with_default_features();
        let rules = Rules { scope: Scope::AllQueries, is_shipped: false };
        rules.add_optimizers(&mut builder);
        rules.add_guards(&mut builder);
        let mut state = builder.build();
        context::register(&mut state, rules.scope)?;
        let ctx = SessionContext::new_with_state(state);
        ctx.add_analyzer_rule(Arc::new(GuardHszFiles));
        stores::extend_session(&ctx)?;
        Ok(ctx.enable_hsz_url_table())
    }
}
