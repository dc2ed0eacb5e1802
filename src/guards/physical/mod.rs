//! Guards on physical plans.
//!
//! Most put a [`GuardExec`] above an input of the operator that has the fault. The node passes
//! the rows on as they are.
//!
//! | file | fault |
//! |---|---|
//! | [`constants`] | What is constant in one input is taken to be so among NULLs and other rows |
//! | [`build_side`] | The large side of a join is held in memory, where sizes are unknown |
//! | [`loop_joins`] | A join runs its left input twice when memory is short, and loses rows |
//! | [`names`] | A filter moves down to another column of the same name |
//! | [`orderings`] | A sort is left out, and the plan is then refused for lack of it |
//! | [`pacing`] | A join works for minutes between two chances to cancel it |
//! | [`percentiles`] | `percentile_cont` panics where the groups are very many |
//! | [`repartition`] | Partitions that spill at the same moment wait for each other for ever |
//!
//! May import: `interrupt`.

mod build_side;
mod constants;
mod loop_joins;
mod names;
mod node;
mod orderings;
mod pacing;
mod percentiles;
mod repartition;

use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::error::Result;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::optimizer::{ConfigOnlyContext, PhysicalOptimizerContext};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::execution_plan::replace_children_if_necessary;
use serde::{Deserialize, Serialize};

use super::Scope;
use crate::interrupt;

pub(crate) use self::node::GuardExec;

type Plan = Arc<dyn ExecutionPlan>;
type SharedRule = Arc<dyn PhysicalOptimizerRule + Send + Sync>;

/// A session's physical rules, with the guards among them.
pub(crate) fn guarded(rules: Vec<SharedRule>, scope: Scope) -> Vec<SharedRule> {
    let insert = |name, guard_of| Arc::new(InsertGuards { name, scope, guard_of }) as SharedRule;
    // Sorts are chosen by what is known of their inputs, so that is put right first. The other
    // guards come last, when it is settled which input of a join is which.
    let mut all = vec![insert("hsz_guard_constants", |node, input| {
        constants::guard_of(node, input).or_else(|| percentiles::guard_of(node, input))
    })];
    all.extend(rules.into_iter().map(|rule| Arc::new(Supervised { rule, scope }) as SharedRule));
    all.push(insert("hsz_guard_streams", |node, input| {
        (loop_joins::guard_of(node, input))
            .or_else(|| pacing::guard_of(node, input))
            .or_else(|| repartition::guard_of(node))
    }));
    all
}

/// Puts a guard above each input that needs one.
#[derive(Debug)]
struct InsertGuards {
    name: &'static str,
    scope: Scope,
    /// The guard that a node needs on its n-th input.
    guard_of: fn(&dyn ExecutionPlan, usize) -> Option<Guard>,
}

impl InsertGuards {
    fn guard_inputs(&self, node: Plan) -> Result<Transformed<Plan>> {
        let mut has_changed = false;
        let mut inputs: Vec<_> = node.children().into_iter().cloned().collect();
        for (at, input) in inputs.iter_mut().enumerate() {
            let present = input.downcast_ref::<GuardExec>().map(GuardExec::guard);
            if let Some(guard) = (self.guard_of)(node.as_ref(), at).filter(|g| Some(*g) != present)
            {
                *input = GuardExec::above(Arc::clone(input), guard);
                has_changed = true;
            }
        }
        Ok(Transformed::new_transformed(replace_children_if_necessary(node, inputs)?, has_changed))
    }
}

impl PhysicalOptimizerRule for InsertGuards {
    fn name(&self) -> &str {
        self.name
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(&self, plan: Plan, _: &ConfigOptions) -> Result<Plan> {
        if !self.scope.covers_physical(&plan) {
            return Ok(plan);
        }
        // The plan of a view has been through these rules already. A guard of its streams belongs
        // right below its operator, and other rules may put a node between the two.
        let plan = GuardExec::remove(plan, |guard| {
            !guard.hides_properties() && guard != Guard::KeepsGrouping
        })?;
        plan.transform_up(|node| self.guard_inputs(node)).data()
    }
}

/// One of DataFusion's rules under its own name, with its guard if it needs one.
#[derive(Debug)]
struct Supervised {
    rule: SharedRule,
    scope: Scope,
}

impl PhysicalOptimizerRule for Supervised {
    fn name(&self) -> &str {
        self.rule.name()
    }

    fn schema_check(&self) -> bool {
        self.rule.schema_check()
    }

    fn optimize(&self, plan: Plan, config: &ConfigOptions) -> Result<Plan> {
        self.optimize_with_context(plan, &ConfigOnlyContext::new(config))
    }

    fn optimize_with_context(
        &self,
        plan: Plan,
        context: &dyn PhysicalOptimizerContext,
    ) -> Result<Plan> {
        interrupt::check()?;
        let config = context.config_options();
        match self.rule.name() {
            "join_selection" if self.scope.covers_physical(&plan) => {
                build_side::with_estimates(plan, |p| self.rule.optimize_with_context(p, context))
            }
            "FilterPushdown" | "FilterPushdown(Post)" if self.scope.covers_physical(&plan) => {
                // The rule would make a filter of the running `max(a)` as if `max(a + b)` did not
                // stand beside it, and a Parquet scan would then drop rows that count.
                let mut config = config.clone();
                config.optimizer.enable_aggregate_dynamic_filter_pushdown = false;
                with_name_guards(plan, |plan| self.rule.optimize(plan, &config))
            }
            "SanityCheckPlan" if self.scope.covers_physical(&plan) => {
                let check = |plan| self.rule.optimize_with_context(plan, context);
                check(Arc::clone(&plan)).or_else(|_| check(orderings::with_missing_sorts(plan)?))
            }
            _ => self.rule.optimize_with_context(plan, context),
        }
    }
}

/// Runs `move_filters` on a plan with the guards that [`names`] explains.
fn with_name_guards(plan: Plan, move_filters: impl FnOnce(Plan) -> Result<Plan>) -> Result<Plan> {
    let guarded = plan.transform_up(|node| {
        Ok(if names::unambiguous_columns(&node).len() < node.schema().fields().len() {
            Transformed::yes(GuardExec::above(node, Guard::UnambiguousFilters))
        } else {
            Transformed::no(node)
        })
    })?;
    GuardExec::remove(move_filters(guarded.data)?, |guard| guard == Guard::UnambiguousFilters)
}

/// What a [`GuardExec`] does for the operator above it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Guard {
    /// Forgets which columns are constant or equal.
    NoConstants,
    /// Forgets that, and also the order of the rows.
    NoOrder,
    /// Claims to have this many rows, while the sides of joins are chosen.
    Estimated(usize),
    /// Keeps filters on a name that several columns have from moving down.
    UnambiguousFilters,
    /// Has the aggregates below it group all their rows, however little that gains.
    KeepsGrouping,
    /// Refuses to run a second time.
    SingleRun,
    /// Hands out rows in slices that a join gets through quickly, and yields between them.
    Paced,
    /// Lets one partition at a time hand on a batch, where memory is limited.
    InTurns,
}

impl Guard {
    fn hides_properties(self) -> bool {
        matches!(self, Self::NoConstants | Self::NoOrder)
    }
}
