//! A plan that is optimized twice, as by `PREPARE` and then `EXECUTE`.
//!
//! The optimizer names the expressions that it hoists `__common_expr_1` and so on, and counts from 1
//! again in each run. The second run can so give a new expression a name from the first, and one
//! then silently takes the other's place.

use datafusion::common::tree_node::{Transformed, TreeNodeRecursion};
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::{OptimizerConfig, OptimizerRule};

use super::Rewritten;
use crate::guards::Scope;

/// The beginnings of the names that the optimizer makes up. A number follows each.
const PREFIXES: [&str; 3] = ["__common_expr_", "__correlated_sq_", "__scalar_sq_"];

/// Has the optimizer count on from the numbers that a plan holds already.
#[derive(Debug)]
pub(crate) struct ReserveAliases(pub(crate) Scope);

impl OptimizerRule for ReserveAliases {
    fn name(&self) -> &str {
        "hsz_reserve_aliases"
    }

    fn rewrite(&self, plan: LogicalPlan, config: &dyn OptimizerConfig) -> Rewritten {
        let reserve = |name: &str| {
            let number =
                PREFIXES.iter().find_map(|prefix| name.strip_prefix(prefix)?.parse::<u32>().ok());
            number
                .into_iter()
                .for_each(|number| config.alias_generator().update_min_id(number as usize));
        };
        if self.0.covers_logical(&plan) {
            plan.apply_with_subqueries(|node| {
                match node {
                    LogicalPlan::Projection(own) => {
                        own.schema.fields().iter().for_each(|field| reserve(field.name()))
                    }
                    LogicalPlan::SubqueryAlias(own) => reserve(own.alias.table()),
                    _ => {}
                }
                Ok(TreeNodeRecursion::Continue)
            })?;
        }
        Ok(Transformed::no(plan))
    }
}
