//! The optimizer rule that looks for aggregates to move.

use datafusion::common::tree_node::Transformed;
use datafusion::error::Result;
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};

use super::keys::Policy;
use super::pushdown::Pushdown;
use super::regions::RegionJoinPolicy;
use super::split::split;
use crate::optimizer::lineage::hsz_scans;

/// Makes the scan below an aggregate yield the states of groups of points in place of the
/// points, and the aggregate merge those. The projections, filters and joins between the two stay
/// as they are.
#[derive(Debug)]
pub(crate) struct PushDownAggregates(pub(crate) RegionJoinPolicy);

impl OptimizerRule for PushDownAggregates {
    fn name(&self) -> &str {
        "hsz_push_down_aggregates"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::BottomUp)
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        let LogicalPlan::Aggregate(aggregate) = &plan else { return Ok(Transformed::no(plan)) };
        let are_types_settled = config.query_execution_start_time().is_some();
        let policy = Policy { region_joins: self.0, are_types_settled };
        // A scan that yields groups already is the work of an earlier pass of this rule.
        let scans = hsz_scans([(0, aggregate.input.as_ref())]);
        let mut of_points = scans.iter().filter(|scan| !scan.table.is_grouped());
        if let Some(pushdown) =
            of_points.clone().find_map(|scan| Pushdown::of(aggregate, scan, policy))
        {
            return pushdown.rewrite().map(Transformed::yes);
        }
        let halves =
            of_points.next().map(|scan| split(aggregate, scan, policy)).transpose()?.flatten();
        Ok(halves.map_or(Transformed::no(plan), Transformed::yes))
    }
}
