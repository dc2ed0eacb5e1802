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
use datafusion::common::{DFSchema, FunctionalDependencies, get_target_functional_dependencies};
use datafusion::error::Result;
use datafusion::logical_expr::planner::{
    PlannedRelation, RelationPlanner, RelationPlannerContext, RelationPlanning,
};
use datafusion::logical_expr::{Aggregate, Expr, LogicalPlan, Projection};
use datafusion::optimizer::{OptimizerConfig, OptimizerRule};
use datafusion::sql::sqlparser::ast::TableFactor;

/// The optimizer rules that rely on dependencies.
pub(super) const TRUSTING_RULES: [&str; 4] = [
    "eliminate_duplicated_expr",
    "eliminate_join",
    "optimize_projections",
    "replace_distinct_aggregate",
];

/// Whether an aggregate takes some keys to decide others, which they do not in its input.
fn claims_too_much(aggregate: &Aggregate) -> bool {
    let (keys, input) = (&aggregate.group_expr, aggregate.input.schema());
    let position = |key: &Expr| input.maybe_index_of_column(key.try_as_col()?);
    aggregate.schema.functional_dependencies().iter().any(|claim| {
        let sources = claim.source_indices.iter().filter_map(|&at| keys.get(at));
        let names: Vec<_> = sources.map(|key| key.schema_name().to_string()).collect();
        let decided = get_target_functional_dependencies(input, &names).unwrap_or_default();
        let mut others = (0..keys.len()).filter(|at| !claim.source_indices.contains(at));
        others.any(|at| position(&keys[at]).is_none_or(|own| !decided.contains(&own)))
    })
}

/// The number of keys of an aggregate whose false claims a plan may pass on, if it has one.
fn keys_of_false_claim(plan: &LogicalPlan) -> Result<Option<usize>> {
    let mut keys = None;
    if !plan.schema().functional_dependencies().is_empty() {
        plan.exists(|node| {
            if let LogicalPlan::Aggregate(aggregate) = node {
                keys = claims_too_much(aggregate).then_some(aggregate.group_expr.len());
            }
            Ok(keys.is_some())
        })?;
    }
    Ok(keys)
}

fn without_false_claims(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    if keys_of_false_claim(&plan)?.is_none() {
        return Ok(Transformed::no(plan));
    }
    // A lateral join is known by these nodes, so they stay on top.
    if matches!(plan, LogicalPlan::SubqueryAlias(_) | LogicalPlan::Subquery(_)) {
        return plan.map_children(without_false_claims)?.map_data(LogicalPlan::recompute_schema);
    }
    let schema = DFSchema::clone(plan.schema())
        .with_functional_dependencies(FunctionalDependencies::empty())?;
    let projection = Projection::new_from_schema(Arc::new(plan), Arc::new(schema));
    Ok(Transformed::yes(LogicalPlan::Projection(projection)))
}

/// `DataFrame::aggregate` adds as keys all columns that its own are claimed to decide, even the
/// results of the aggregate below. The same claim takes them out again, so it must be left to do so.
fn has_added_keys(aggregate: &Aggregate) -> Result<bool> {
    let Some(keys_below) = keys_of_false_claim(&aggregate.input)? else { return Ok(false) };
    let input = aggregate.input.schema();
    let is_key =
        |&at: &usize| aggregate.group_expr.contains(&Expr::from(input.qualified_field(at)));
    let mut claims = input.functional_dependencies().iter().map(|claim| &claim.target_indices);
    Ok(!aggregate.aggr_expr.is_empty()
        && claims.any(|all| all.len() > keys_below && all.iter().all(is_key)))
}

/// Runs one of the [`TRUSTING_RULES`], on a node or on a whole plan as the rule itself does.
pub(super) fn hide_from(
    rule: &dyn OptimizerRule,
    plan: LogicalPlan,
    config: &dyn OptimizerConfig,
) -> Result<Transformed<LogicalPlan>> {
    use LogicalPlan::{Aggregate, Distinct, Join, Sort};
    let hide = |node: LogicalPlan| match &node {
        Aggregate(aggregate) if has_added_keys(aggregate)? => Ok(Transformed::no(node)),
        Aggregate(_) | Distinct(_) | Join(_) | Sort(_) => node.map_children(without_false_claims),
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

/// Hides the false dependencies of each subquery, view and common table expression in `FROM`.
#[derive(Debug)]
pub(crate) struct HideDependencies;

impl RelationPlanner for HideDependencies {
    fn plan_relation(
        &self,
        relation: TableFactor,
        context: &mut dyn RelationPlannerContext,
    ) -> Result<RelationPlanning> {
        let may_be_grouped =
            matches!(relation, TableFactor::Table { .. } | TableFactor::Derived { .. });
        // The context has no way to plan a relation without asking this planner again.
        if IS_HANDED_BACK.take() || !may_be_grouped {
            return Ok(RelationPlanning::Original(Box::new(relation)));
        }
        IS_HANDED_BACK.set(true);
        let plan = context.plan(relation);
        IS_HANDED_BACK.set(false);
        let plan = without_false_claims(plan?)?.data;
        Ok(RelationPlanning::Planned(Box::new(PlannedRelation::new(plan, None))))
    }
}
