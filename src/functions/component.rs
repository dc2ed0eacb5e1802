//! The syntax `hsz_curl(u, v, w)['z']`.

use datafusion::common::DFSchema;
use datafusion::error::Result;
use datafusion::functions::core::expr_fn::get_field;
use datafusion::logical_expr::GetFieldAccess;
use datafusion::logical_expr::planner::{ExprPlanner, PlannerResult, RawFieldAccessExpr};

/// Plans the access to a struct's field, which DataFusion does only when it is built with all of
/// its array functions.
#[derive(Debug)]
pub(crate) struct ComponentPlanner;

impl ExprPlanner for ComponentPlanner {
    fn plan_field_access(
        &self,
        access: RawFieldAccessExpr,
        _schema: &DFSchema,
    ) -> Result<PlannerResult<RawFieldAccessExpr>> {
        Ok(match access.field_access {
            GetFieldAccess::NamedStructField { name } => {
                PlannerResult::Planned(get_field(access.expr, name))
            }
            _ => PlannerResult::Original(access),
        })
    }
}
