//! Adding HSZ to a DataFusion session.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::{DynamicFileCatalog, TableProvider};
use datafusion::common::TableReference;
use datafusion::error::Result;
use datafusion::execution::FunctionRegistry;
use datafusion::execution::SessionState;
use datafusion::prelude::{DataFrame, SessionContext};

use super::host;
use super::rules::Rules;
use super::targets::EscapePaths;
use crate::functions;
use crate::guards::Scope;
use crate::guards::dependencies::HideDependencies;
use crate::guards::logical::NodeRule;
use crate::guards::syntax::{self, CheckOperators, MergeUsingColumns};
use crate::optimizer::stencils::rule::ResolveStencils;
use crate::options::HszOptions;
use crate::provider::factory::{TableFactory, UrlTables};
use crate::provider::inspect::Inspection;
use crate::sink::WriteFormat;
use crate::table::HszTable;
use crate::warnings::{Warning, WarningHook, Warnings};

/// Adds the `hsz_*` functions, the plan rules, the `hsz.*` options, `STORED AS HSZ`, and `COPY` to
/// `.hsz` files.
///
/// Queries that read an HSZ table are also guarded against faults of DataFusion that would make
/// them wrong. Call this before any `PREPARE`: a session that has prepared statements cannot take
/// the guards of physical plans, and gives a warning.
///
/// The session's other settings stay as they are, and a second call changes nothing.
pub fn register_all(ctx: &SessionContext) -> Result<()> {
    let rules = Rules { scope: Scope::HszQueries, is_shipped: false };
    let state = ctx.state_ref();
    if !register(&mut state.write(), rules.scope)? {
        return Ok(());
    }
    // A rule can only be added last, so the session's own make way, and come back in order.
    let own = state.read().optimizers().to_vec();
    for rule in &own {
        ctx.remove_optimizer_rule(rule.name());
    }
    rules.optimizers(own).into_iter().for_each(|rule| ctx.add_optimizer_rule(rule));

    if host::has_prepared_statements(&state.read()) {
        Warnings::of(&ctx.state()).warn(
            "this session has prepared statements, so its joins cannot be guarded against wrong \
             results: call datafusion_hsz::register_all before any PREPARE",
        );
        return Ok(());
    }
    let mut state = state.write();
    *state = host::rebuilt(&state, |builder| rules.add_guards(builder))?;
    Ok(())
}

/// Adds all that a `SessionState` can take as it is, which is not what [`Rules`] adds. Returns
/// whether HSZ is new to the session.
pub(crate) fn register(state: &mut SessionState, scope: Scope) -> Result<bool> {
    if state.analyzer().rules.iter().any(|rule| rule.name() == ResolveStencils::NAME) {
        return Ok(false);
    }
    let extensions = &mut state.config_mut().options_mut().extensions;
    if extensions.get::<HszOptions>().is_none() {
        extensions.insert(HszOptions::default());
    }
    if extensions.get::<WarningHook>().is_none() {
        extensions.insert(WarningHook::default());
    }
    for function in functions::scalars(HszOptions::of(state.config_options()).geometry) {
        state.register_udf(function)?;
    }
    for function in functions::aggregates() {
        state.register_udaf(function)?;
    }
    for function in functions::common_aggregates() {
        if !state.aggregate_functions().contains_key(function.name()) {
            state.register_udaf(function)?;
        }
    }
    for inspection in Inspection::ALL {
        state.register_udtf(inspection.name(), Arc::new(inspection));
    }
    state.register_expr_planner(Arc::new(functions::ComponentPlanner))?;
    state.register_expr_planner(Arc::new(CheckOperators(scope)))?;
    state.register_expr_planner(Arc::new(MergeUsingColumns))?;
    state.register_relation_planner(Arc::new(HideDependencies))?;
    state.register_relation_planner(Arc::new(MergeUsingColumns))?;
    state.add_analyzer_rule(Arc::new(ResolveStencils));
    state.add_analyzer_rule(Arc::new(NodeRule::after_coercion(scope)));
    if scope == Scope::HszQueries {
        state.add_analyzer_rule(Arc::new(EscapePaths));
    }
    state.table_factories_mut().insert("HSZ".to_owned(), Arc::new(TableFactory));
    state.register_file_format(Arc::new(WriteFormat::new()), true)?;
    Ok(true)
}

/// HSZ counterparts of `register_parquet` and `read_parquet`.
///
/// A location is a file, a directory or a glob, local or in a registered object store.
///
/// Only [`SessionContext`] can implement this trait, so that it may gain methods.
#[async_trait]
pub trait HszContextExt: sealed::Sealed {
    /// Registers the files at `location` as a table.
    async fn register_hsz(
        &self,
        name: impl Into<TableReference> + Send,
        location: impl AsRef<str> + Send,
    ) -> Result<()>;

    /// Reads the files at `location`.
    async fn read_hsz(&self, location: impl AsRef<str> + Send) -> Result<DataFrame>;

    /// As `SessionContext::sql`, but reads the statement as `hsz sql` does.
    ///
    /// DataFusion shows an extension no whole statement, so only here do chains of joins and outer
    /// joins with `USING` get their merged column, and is every statement that is too deep refused.
    async fn hsz_sql(&self, sql: &str) -> Result<DataFrame>;

    /// Lets a query name files: `FROM 'run.hsz'`, `FROM 'runs/*.hsz'`, `FROM 'meta.parquet'`.
    ///
    /// It stands in for `SessionContext::enable_url_table`, and like that lets whoever writes
    /// the SQL read any file that the process can.
    fn enable_hsz_url_table(self) -> SessionContext;

    /// Has `hook` hear of results that are legal, but surely not what was meant: once for a
    /// statement, on any thread. It replaces any earlier hook. Without one, warnings go to the
    /// `log` crate.
    fn set_hsz_warning_hook(&self, hook: impl Fn(&Warning) + Send + Sync + 'static);
}

mod sealed {
    pub trait Sealed {}

    impl Sealed for super::SessionContext {}
}

#[async_trait]
impl HszContextExt for SessionContext {
    async fn register_hsz(
        &self,
        name: impl Into<TableReference> + Send,
        location: impl AsRef<str> + Send,
    ) -> Result<()> {
        self.register_table(name, open(self, location.as_ref()).await?)?;
        Ok(())
    }

    async fn read_hsz(&self, location: impl AsRef<str> + Send) -> Result<DataFrame> {
        self.read_table(open(self, location.as_ref()).await?)
    }

    async fn hsz_sql(&self, sql: &str) -> Result<DataFrame> {
        let plan = syntax::plan(&self.state(), sql).await?;
        self.execute_logical_plan(plan).await
    }

    fn enable_hsz_url_table(self) -> SessionContext {
        let catalogs = Arc::clone(self.state_ref().read().catalog_list());
        let tables = Arc::new(UrlTables::new(&self));
        self.register_catalog_list(Arc::new(DynamicFileCatalog::new(catalogs, tables)));
        self
    }

    fn set_hsz_warning_hook(&self, hook: impl Fn(&Warning) + Send + Sync + 'static) {
        let state = self.state_ref();
        state.write().config_mut().options_mut().extensions.insert(WarningHook::new(hook));
    }
}

async fn open(ctx: &SessionContext, location: &str) -> Result<Arc<dyn TableProvider>> {
    Ok(Arc::new(HszTable::open(&ctx.runtime_env(), location).await?))
}
