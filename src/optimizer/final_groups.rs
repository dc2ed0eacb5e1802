//! The physical rule that takes away the aggregate above a dense scan.
//!
//! ```text
//! AggregateExec: final
//!   AggregateExec: partial            =>     Scan: keys and results, a row for each group
//!     Scan: states of groups
//! ```
//!
//! Only a physical plan knows the files, and so whether each group can be given whole by one thread.
//! Where many files have too few tiles for that, the scan takes the place of the partial half alone.
//! The rule comes before DataFusion's own, while the two halves of an aggregate are still adjacent.
//! The plan is right without it.

use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::datasource::source::DataSourceExec;
use datafusion::error::Result;
use datafusion::functions_aggregate::sum::sum_udaf;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode};
use datafusion::physical_plan::execution_plan::replace_children_if_necessary;
use datafusion::physical_plan::projection::ProjectionExec;

use crate::functions::Finish;
use crate::physical::dense::planning::{Query, plan_finals};
use crate::physical::finals::FinalResult;
use crate::physical::indices::axis_expr::AxisExpr;
use crate::physical::source::HszSource;
use crate::schema::columns::ColumnKind;

#[derive(Debug)]
pub(crate) struct FinishGroupsInScan;

impl PhysicalOptimizerRule for FinishGroupsInScan {
    fn name(&self) -> &str {
        "hsz_finish_groups_in_scan"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        config: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let threads = config.execution.target_partitions.max(1);
        let replace = |node: Arc<dyn ExecutionPlan>| {
            let Some((source, query)) = query_of_groups(node.as_ref()) else {
                return Ok(Transformed::no(node));
            };
            Ok(match plan_finals(source, query, threads)? {
                Some(scan) if scan.source.gives_results() => Transformed::yes(scan.into_plan()),
                Some(scan) => {
                    Transformed::yes(replace_children_if_necessary(node, vec![scan.into_plan()])?)
                }
                None => Transformed::no(node),
            })
        };
        plan.transform_up(replace).data()
    }
}

/// What a node computes, if it merges the groups of a dense scan by keys of one axis each.
fn query_of_groups(node: &dyn ExecutionPlan) -> Option<(&HszSource, Query)> {
    let whole = node.downcast_ref::<AggregateExec>()?;
    let partial = whole.input().downcast_ref::<AggregateExec>()?;
    let is_plain = matches!(whole.mode(), AggregateMode::Final | AggregateMode::FinalPartitioned)
        && *partial.mode() == AggregateMode::Partial
        && partial.group_expr().is_single()
        && !partial.group_expr().is_empty()
        && partial.filter_expr().iter().all(Option::is_none);
    let input = Input::of(partial.input()).filter(|_| is_plain)?;
    let key = |(key, _): &(Arc<dyn PhysicalExpr>, String)| {
        AxisExpr::new(&input.inline(key)?, &input.source.spec.columns)
    };
    let keys = partial.group_expr().expr().iter().map(key).collect::<Option<_>>()?;
    let results =
        partial.aggr_expr().iter().map(|call| input.result(call)).collect::<Option<_>>()?;
    // The scan can replace the partial half only if each call has one column of state, which is
    // then the scan's own. `first_value` has several.
    let states =
        Some(partial.schema()).filter(|own| own.fields().len() == whole.schema().fields().len());
    Some((input.source, Query { keys, results, schema: whole.schema(), states }))
}

/// A dense scan of states, under some projections.
struct Input<'a> {
    /// From the top down.
    projections: Vec<&'a ProjectionExec>,
    source: &'a HszSource,
}

impl<'a> Input<'a> {
    fn of(mut plan: &'a Arc<dyn ExecutionPlan>) -> Option<Self> {
        let mut projections = Vec::new();
        while let Some(projection) = plan.downcast_ref::<ProjectionExec>() {
            projections.push(projection);
            plan = projection.input();
        }
        let (config, source) =
            plan.downcast_ref::<DataSourceExec>()?.downcast_to_file_source::<HszSource>()?;
        let is_plain =
            source.spec.slab_memory.is_some() && source.finals.is_none() && config.limit.is_none();
        is_plain.then_some(Self { projections, source })
    }

    /// An expression on the top projection's output, in terms of the scan.
    fn inline(&self, expr: &Arc<dyn PhysicalExpr>) -> Option<Arc<dyn PhysicalExpr>> {
        self.projections.iter().try_fold(Arc::clone(expr), |expr, projection| {
            let inlined = expr.transform_up(|node| {
                Ok(match node.downcast_ref::<Column>() {
                    Some(column) => {
                        Transformed::yes(Arc::clone(&projection.expr()[column.index()].expr))
                    }
                    None => Transformed::no(node),
                })
            });
            inlined.data().ok()
        })
    }

    /// What a call gives for a group that has just one row.
    fn result(&self, call: &AggregateFunctionExpr) -> Option<FinalResult> {
        let arguments = call.expressions();
        let column = self.inline(arguments.first()?)?.downcast_ref::<Column>()?.index();
        let finish = Finish::of(call.fun(), &arguments);
        let is_known = match self.source.spec.columns[column].kind {
            // The aggregate rule reads such a column with `first_value` alone.
            ColumnKind::AtFirst(_) => true,
            ColumnKind::Rows | ColumnKind::State(_) => {
                finish.is_some() || *call.fun() == *sum_udaf()
            }
            _ => false,
        };
        (is_known && !call.is_distinct()).then_some(FinalResult { column, finish })
    }
}
