//! Guards on logical plans.
//!
//! | when | guard |
//! |---|---|
//! | Before type coercion | [`bitwise`], [`multisets`], [`comparisons`], [`subqueries`], [`memberships`], [`filters`], [`calendars`] |
//! | After type coercion | [`unions`] |
//! | Before the optimizer's rules | [`aliases`], [`doubts`] |
//! | Around some of those rules | [`joins`], [`filters`] |
//! | After them | [`floats`] |
//!
//! May import: `functions`, `guards::dependencies`, `interrupt`, `schema`, `table`, `warnings`.

mod aliases;
pub(crate) mod bitwise;
mod calendars;
mod comparisons;
mod doubts;
mod expressions;
mod filters;
mod floats;
mod joins;
mod memberships;
mod multisets;
mod subqueries;
mod unions;

use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult};
use datafusion::error::Result;
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::{AnalyzerRule, ApplyOrder, OptimizerConfig, OptimizerRule};

use super::{Scope, dependencies};
use crate::interrupt;
use crate::warnings::Warnings;

pub(crate) use self::aliases::ReserveAliases;

pub(crate) type SharedRule = Arc<dyn OptimizerRule + Send + Sync>;
type Rewritten = Result<Transformed<LogicalPlan>>;

/// A rule that rewrites every node of a plan in scope, from the leaves up.
#[derive(Debug)]
pub(crate) struct NodeRule {
    name: &'static str,
    scope: Scope,
    rewrite: fn(LogicalPlan) -> Rewritten,
}

impl NodeRule {
    /// The analyzer rule that must come before DataFusion's type coercion.
    pub(crate) fn before_coercion(scope: Scope) -> Self {
        let rewrite = |node| {
            (bitwise::refuse_fractions(node)?)
                .transform_data(multisets::count_copies)?
                .transform_data(subqueries::settle_outer_types)?
                .transform_data(comparisons::align)?
                .transform_data(subqueries::allow_no_row)?
                .transform_data(memberships::heed_nulls)?
                .transform_data(filters::keep_lists_apart)?
                .transform_data(calendars::follow)?
                .transform_data(subqueries::correlate_by_columns)
        };
        Self { name: "hsz_guard_before_coercion", scope, rewrite }
    }

    /// The analyzer rule that must come after it.
    pub(crate) fn after_coercion(scope: Scope) -> Self {
        Self { name: "hsz_reconcile_unions", scope, rewrite: unions::reconcile }
    }

    /// The optimizer rule that must come after all that simplify or push down.
    pub(crate) fn last(scope: Scope) -> Self {
        Self { name: "hsz_mend_floats", scope, rewrite: floats::mend }
    }

    fn apply(&self, plan: LogicalPlan) -> Rewritten {
        if !self.scope.covers_logical(&plan) {
            return Ok(Transformed::no(plan));
        }
        plan.transform_up_with_subqueries(self.rewrite)
    }
}

impl AnalyzerRule for NodeRule {
    fn name(&self) -> &str {
        self.name
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        self.apply(plan).data()
    }
}

impl OptimizerRule for NodeRule {
    fn name(&self) -> &str {
        self.name
    }

    fn rewrite(&self, plan: LogicalPlan, _: &dyn OptimizerConfig) -> Rewritten {
        self.apply(plan)
    }
}

/// The optimizer rule that must see a plan before DataFusion's own have changed it.
#[derive(Debug)]
pub(crate) struct FirstRule(pub(crate) Scope);

impl OptimizerRule for FirstRule {
    fn name(&self) -> &str {
        "hsz_check_plan"
    }

    fn rewrite(&self, plan: LogicalPlan, config: &dyn OptimizerConfig) -> Rewritten {
        if !self.0.covers_logical(&plan) {
            return Ok(Transformed::no(plan));
        }
        doubts::report(&plan, &Warnings::of_optimizer(config))?;
        // Only `PREPARE` has no start time, and it optimizes a plan that has not been analyzed.
        match config.query_execution_start_time() {
            None => NodeRule::before_coercion(Scope::AllQueries).apply(plan),
            Some(_) => Ok(Transformed::no(plan)),
        }
    }
}

/// Runs one of DataFusion's rules on a plan, and keeps from it what it would get wrong.
type Supervisor = fn(&dyn OptimizerRule, LogicalPlan, &dyn OptimizerConfig) -> Rewritten;

/// One of DataFusion's rules under its own name, which an interrupt stops between two nodes.
#[derive(Debug)]
struct Supervised {
    rule: SharedRule,
    supervisor: Option<Supervisor>,
}

/// A rule of the session, with its guard if it needs one.
pub(crate) fn supervised(rule: SharedRule) -> SharedRule {
    let supervisor: Option<Supervisor> = match rule.name() {
        "push_down_filter" => Some(filters::keep_above_totals),
        name if dependencies::TRUSTING_RULES.contains(&name) => Some(dependencies::hide_from),
        name => joins::supervisor_of(name),
    };
    Arc::new(Supervised { supervisor, rule })
}

impl OptimizerRule for Supervised {
    fn name(&self) -> &str {
        self.rule.name()
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        self.rule.apply_order()
    }

    fn rewrite(&self, plan: LogicalPlan, config: &dyn OptimizerConfig) -> Rewritten {
        interrupt::check()?;
        match self.supervisor {
            Some(supervisor) => supervisor(self.rule.as_ref(), plan, config),
            None => self.rule.rewrite(plan, config),
        }
    }
}
