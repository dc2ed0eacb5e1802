//! Stencils as columns of a table, for hosts that run no plan rules.

use std::sync::Arc;

use datafusion::common::{DFSchema, plan_err};
use datafusion::datasource::provider_as_source;
use datafusion::error::Result;
use datafusion::logical_expr::expr_rewriter::unnormalize_col;
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{Expr, LogicalPlanBuilder};
use datafusion::optimizer::simplify_expressions::ExprSimplifier;

use super::calls::{Resolved, Resolver, Value, shown};
use crate::expr::is_call;
use crate::functions::NamedExpr;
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
        let Resolved { scan, named, value: kind } = resolve_on_table(&self, call)?;
        let mut spec = Arc::unwrap_or_clone(self.spec);
        spec.hidden.columns = scan.table.spec().columns[spec.columns.len()..].to_vec();
        // No optimizer will see these, and some functions can run only once it has.
        let schema = Arc::new(DFSchema::try_from(scan.table.schema)?);
        let context = SimplifyContext::builder().with_schema(Arc::clone(&schema)).build();
        let simplifier = ExprSimplifier::new(context);
        for own in named {
            let expr =
                simplifier.simplify(simplifier.coerce(unnormalize_col(own.expr), &schema)?)?;
            spec.hidden.named.push(NamedExpr { expr, ..own });
        }
        spec.columns.push(Column::derived(name, kind));
        Ok(spec.into())
    }
}

/// The column that a call with a scalar result stands for, on a table by itself.
fn resolve_on_table(table: &HszTable, call: Expr) -> Result<Resolved<ColumnKind>> {
    let source = provider_as_source(Arc::new(table.with_hidden_columns()));
    let markers = table.spec().hidden.named.iter().cloned().map(NamedExpr::into_filter).collect();
    let scan = [LogicalPlanBuilder::scan_with_filters("table", source, None, markers)?.build()?];
    let call = unnormalize_col(call.unalias());
    if is_call(&call)
        && let Resolved { scan, named, value: Value::Scalar(kind) } = Resolver::call(&scan, &call)?
    {
        return Ok(Resolved { scan, named, value: kind });
    }
    plan_err!(
        "a derived column is one hsz_* call with a scalar result, such as hsz_curl(u, v) or \
         hsz_gradient(t)['x'], and {} is not",
        shown(&call)
    )
}
