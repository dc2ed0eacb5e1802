//! The target of a `COPY` of HSZ data, in a host's session.

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::error::Result;
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::AnalyzerRule;

use crate::guards::Scope;
use crate::storage::stores::escape_target;

/// Has such a `COPY` write to the very path that it names, which DataFusion would read as a glob. A
/// URL stays as it is, since the host's own stores give it its meaning.
#[derive(Debug)]
pub(super) struct EscapePaths;

impl AnalyzerRule for EscapePaths {
    fn name(&self) -> &str {
        "hsz_escape_paths"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let escape = |node| match node {
            LogicalPlan::Copy(mut copy)
                if !copy.output_url.contains("://")
                    && Scope::HszQueries.covers_logical(&copy.input) =>
            {
                escape_target(&mut copy)?;
                Ok(Transformed::yes(LogicalPlan::Copy(copy)))
            }
            other => Ok(Transformed::no(other)),
        };
        plan.transform_down(escape).data()
    }
}
