//! Columns that DataFusion wrongly takes to decide others.
//!
//! The key of a `GROUP BY a` decides the other columns of its rows. If those rows are joined and then
//! grouped by `a, b`, DataFusion takes `a` to decide `b` as well. It then leaves `b` out of a later
//! `ORDER BY` or `GROUP BY`, skips a `DISTINCT a`, and gives a window the wrong frame. Such rows are
//! therefore passed on by a projection that claims no dependencies, both while SQL is planned and
//! for each rule that would use them. A later rule removes the projection.

use std::cell::Cell;
use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, FunctionalDependencies};
use datafusion::error::Result;
use datafusion::logical_expr::planner::{
    PlannedRelation, RelationPlanner, RelationPlannerContext, RelationPlanning,
};
use datafusion::logical_expr::{LogicalPlan, Projection};
use datafusion::optimizer::{OptimizerConfig, OptimizerRule};
use datafusion::sql::sqlparser::ast::TableFactor;

/// The optimizer rules that rely on dependencies.
pub(super) const TRUSTING_RULES: [&str; 4] = [
    "eliminate_duplicated_expr",
    "eliminate_join",
    "optimize_projections",
    "replace_distinct_aggregate",
];

/// Whether a plan claims dependencies, and has an aggregate that takes some of its keys for all.
fn is_doubtful(plan: &LogicalPlan) -> bool {
    let claims_too_much = |node: &LogicalPlan| {
        let LogicalPlan::Aggregate(aggregate) = node else { return Ok(false) };
        let mut claims = aggregate.schema.functional_dependencies().iter();
        Ok(claims.any(|claim| claim.source_indices.len() < aggregate.group_expr.len()))
    };
    !plan.schema().functional_dependencies().is_empty()
        && plan.exists(claims_too_much).unwrap_or(true)
}

fn without_doubtful_claims(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    if !is_doubtful(&plan) {
        return Ok(Transformed::no(plan));
    }
    let schema = DFSchema::clone(plan.schema())
        .with_functional_dependencies(FunctionalDependencies::empty())?;
    let projection = Projection::new_from_schema(Arc::new(plan), Arc::new(schema));
    Ok(Transformed::yes(LogicalPlan::Projection(projection)))
}

/// Runs one of the [`TRUSTING_RULES`], on a node or on a whole plan as the rule itself does.
pub(super) fn hide_from(
    rule: &dyn OptimizerRule,
    plan: LogicalPlan,
    config: &dyn OptimizerConfig,
) -> Result<Transformed<LogicalPlan>> {
    use LogicalPlan::{Aggregate, Distinct, Join, Sort};
    let hide = |node: LogicalPlan| match node {
        Aggregate(_) | Distinct(_) | Join(_) | Sort(_) => {
            node.map_children(without_doubtful_claims)
        }
        _ => Ok(Transformed::no(node)),
    };
    let hidden = if rule.apply_order().is_some() {
        hide(plan)
    } else {
        plan.transform_up_with_subqueries(hide)
    };
    hidden?.transform_data(|plan| rule.rewrite(plan, config))
}

thread_local! {
    /// Whether the next relation is one that [`HideDependencies`] has itself asked to be planned.
    static IS_HANDED_BACK: Cell<bool> = const { Cell::new(false) };
}

/// Hides the doubtful dependencies of each subquery, view and common table expression in `FROM`.
#[derive(Debug)]
pub(crate) struct HideDependencies;

impl RelationPlanner for HideDependencies {
    fn plan_relation(
        &self,
        relation: TableFactor,
        context: &mut dyn RelationPlannerContext,
    ) -> Result<RelationPlanning> {
        let may_be_grouped = matches!(
            relation,
            TableFactor::Table { .. } | TableFactor::Derived { lateral: false, .. }
        );
        // The context has no way to plan a relation without asking this planner again.
        if IS_HANDED_BACK.take() || !may_be_grouped {
            return Ok(RelationPlanning::Original(Box::new(relation)));
        }
        IS_HANDED_BACK.set(true);
        let plan = context.plan(relation);
        IS_HANDED_BACK.set(false);
        let plan = without_doubtful_claims(plan?)?.data;
        Ok(RelationPlanning::Planned(Box::new(PlannedRelation::new(plan, None))))
    }
}
