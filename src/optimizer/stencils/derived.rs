//! Stencils as columns of a table, for hosts that run no plan rules.

use std::sync::Arc;

use datafusion::common::plan_err;
use datafusion::datasource::provider_as_source;
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, LogicalPlanBuilder};

use super::calls::{Resolver, Value, shown};
use crate::expr::is_call;
use crate::schema::columns::{Column, ColumnKind};
use crate::table::HszTable;

impl HszTable {
    /// Adds a column that the scan computes, such as `hsz_curl(col("u"), col("v"))`.
    ///
    /// A session with [`register_all`](crate::register_all) has no need of this. It serves hosts
    /// that take a table but no plan rules, as across DataFusion's FFI. `call` is one call with a
    /// scalar result: a stencil, a component or the magnitude of one, `hsz_error_bound`,
    /// `hsz_index` or `hsz_file`.
    ///
    /// Not covered by the compatibility promise.
    #[doc(hidden)]
    pub fn with_derived_column(self, name: &str, call: Expr) -> Result<Self> {
        if self.column(name).is_some() {
            return plan_err!("{} already has a column named {name}", self.spec.location);
        }
        let kind = resolve_on_table(&self, call)?;
        let mut spec = Arc::unwrap_or_clone(self.spec);
        spec.columns.push(Column::derived(name, kind));
        Ok(spec.into())
    }
}

/// The column that a call with a scalar result stands for, on a table by itself.
fn resolve_on_table(table: &HszTable, call: Expr) -> Result<ColumnKind> {
    let source = provider_as_source(Arc::new(table.clone()));
    let scan = [LogicalPlanBuilder::scan("table", source, None)?.build()?];
    let call = datafusion::logical_expr::expr_rewriter::unnormalize_col(call.unalias());
    if is_call(&call)
        && let Value::Scalar(kind) = Resolver::call(&scan, &call)?.value
    {
        return Ok(kind);
    }
    plan_err!(
        "a derived column is one hsz_* call with a scalar result, such as hsz_curl(u, v) or \
         hsz_gradient(t)['x'], and {} is not",
        shown(&call)
    )
}
