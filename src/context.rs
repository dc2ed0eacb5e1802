//! Adding HSZ to a DataFusion session.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::{DynamicFileCatalog, TableProvider};
use datafusion::common::TableReference;
use datafusion::error::Result;
use datafusion::execution::{FunctionRegistry, SessionState};
use datafusion::prelude::{DataFrame, SessionContext};

use crate::rewrite::{PushDownAggregates, ResolveStencils};
use crate::table::{HszTable, Inspection, TableFactory, UrlTables};
use crate::warnings::{Warning, WarningHook};
use crate::write::WriteFormat;
use crate::{HszOptions, functions};

/// Adds the `hsz_*` functions, the plan rules, the `hsz.*` options, `STORED AS HSZ`, and `COPY` to
/// `.hsz` files.
///
/// The session's other settings stay as they are, and a second call changes nothing.
pub fn register_all(ctx: &SessionContext) -> Result<()> {
    let state = ctx.state_ref();
    let added = register(&mut state.write())?;
    if added {
        // A rule can only be added last, so the session's own make way, and come back in order.
        let rules = state.read().optimizers().to_vec();
        for rule in &rules {
            ctx.remove_optimizer_rule(rule.name());
        }
        ctx.add_optimizer_rule(Arc::new(ResolveStencils));
        rules.into_iter().for_each(|rule| ctx.add_optimizer_rule(rule));
        ctx.add_optimizer_rule(Arc::new(PushDownAggregates { region_joins: true }));
    }
    Ok(())
}

/// Adds all but the optimizer rules, which a `SessionState` has no way to take. Returns whether
/// HSZ is new to the session.
pub(crate) fn register(state: &mut SessionState) -> Result<bool> {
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
    for inspection in Inspection::ALL {
        state.register_udtf(inspection.name(), Arc::new(inspection));
    }
    state.register_expr_planner(Arc::new(functions::ComponentPlanner))?;
    state.add_analyzer_rule(Arc::new(ResolveStencils));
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
