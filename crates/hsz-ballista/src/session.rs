//! The sessions of clients, schedulers and executors.

use std::sync::Arc;

use ballista_core::extension::SessionConfigExt;
use ballista_core::optimizer::{ballista_default_optimizer_rules, with_ballista_optimizer_rules};
use datafusion::error::Result;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::execution::{FunctionRegistry, SessionState, SessionStateBuilder};
use datafusion::optimizer::OptimizerRule;
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion_hsz::{HszOptions, SessionBuilder, distributed, register_all};

use crate::guards::{
    CountSubqueryRows, ForgetJoinOrder, GatherHashJoins, GatherLoopJoins, PinWindowFunctions,
    SeparateLimits, single_value,
};
use crate::planner::ClusterPlanner;
use crate::scheduler::Scheduler;

/// Ballista's adaptive planner repeats the rows of a union of aggregates, and leaves out
/// [`GatherLoopJoins`]. A scheduler turns it off, whatever a client asks.
const ADAPTIVE_PLANNER: &str = "ballista.planner.adaptive.enabled";

/// Makes `ctx` run its queries on the cluster whose scheduler listens at `HOST:PORT`.
///
/// The session keeps its tables and settings, and gains those of
/// [`register_all`](datafusion_hsz::register_all) and Ballista. A query has as many partitions as
/// the session's `target_partitions`: set that to the cores of the cluster.
///
/// Every node must see the files under the same path or URL. Functions that the cluster's own
/// processes lack cannot be called.
pub async fn connect(ctx: &SessionContext, scheduler: &str) -> Result<()> {
    let scheduler = Scheduler::find(scheduler).await?;
    register_all(ctx)?;
    ctx.register_udf(single_value());
    let only_ours =
        distributed::build_state(SessionStateBuilder::new().with_optimizer_rules(vec![]))?;
    let shared = ctx.state_ref();
    let mut state = shared.write();
    let mut rules = with_ballista_optimizer_rules(state.optimizers());
    // The forms of our rules whose plans can be shipped take the place of the local ones.
    for rule in &mut rules {
        if let Some(ours) = only_ours.optimizers().iter().find(|ours| ours.name() == rule.name()) {
            *rule = Arc::clone(ours);
        }
    }
    rules.retain(|rule| rule.name() != CountSubqueryRows.name());
    rules.insert(0, Arc::new(CountSubqueryRows));
    // Only a client that polls learns the id of a running job, and so can cancel it.
    let config = state.config().clone().upgrade_for_ballista();
    *state.config_mut() =
        config.set_bool("ballista.client.pull", true).set_bool(ADAPTIVE_PLANNER, false);
    *state = SessionStateBuilder::new_from_existing(state.clone())
        .with_session_id(state.session_id().to_owned())
        .with_optimizer_rules(rules)
        .with_query_planner(Arc::new(ClusterPlanner(scheduler)))
        .build();
    Ok(())
}

/// The settings that a scheduler or an executor starts from, for its `override_config_producer`.
///
/// Ballista lays each client's settings over them, and drops those whose keys are absent here.
pub fn session_config() -> SessionConfig {
    let config = SessionBuilder::new().config().with_option_extension(HszOptions::default());
    config.upgrade_for_ballista()
}

/// A session of the cluster: for a scheduler's `override_session_builder`, and as the source of an
/// executor's `override_function_registry`.
///
/// ```
/// use std::sync::Arc;
///
/// use ballista_scheduler::config::SchedulerConfig;
/// use hsz_ballista::{HszCodec, session_config, session_state};
///
/// // This runtime makes `s3://` and `http(s)://` stores on demand.
/// let runtime = datafusion_hsz::SessionBuilder::new().build()?.runtime_env();
/// let state = session_state(session_config(), Arc::clone(&runtime))?;
/// assert!(state.scalar_functions().contains_key("hsz_curl"));
///
/// let codec = Arc::new(HszCodec::default());
/// let scheduler = SchedulerConfig {
///     override_config_producer: Some(Arc::new(session_config)),
///     override_session_builder: Some(Arc::new(move |config| {
///         session_state(config, Arc::clone(&runtime))
///     })),
///     override_logical_codec: Some(codec.clone()),
///     override_physical_codec: Some(codec),
///     ..SchedulerConfig::default()
/// };
/// # Ok::<(), datafusion::error::DataFusionError>(())
/// ```
pub fn session_state(config: SessionConfig, runtime: Arc<RuntimeEnv>) -> Result<SessionState> {
    let mut state = distributed::build_state(
        SessionStateBuilder::new()
            .with_config(config.upgrade_for_ballista().set_bool(ADAPTIVE_PLANNER, false))
            .with_runtime_env(runtime)
            .with_default_features()
            .with_optimizer_rules(ballista_default_optimizer_rules())
            .with_optimizer_rule(Arc::new(PinWindowFunctions))
            .with_physical_optimizer_rules(ForgetJoinOrder::among_the_defaults())
            .with_physical_optimizer_rule(Arc::new(GatherHashJoins))
            .with_physical_optimizer_rule(Arc::new(GatherLoopJoins))
            .with_physical_optimizer_rule(Arc::new(SeparateLimits)),
    )?;
    state.register_udf(Arc::new(single_value()))?;
    Ok(state)
}
