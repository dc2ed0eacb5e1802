//! Guards against queries that DataFusion 55 would answer wrongly, fail on, or never finish.
//!
//! Users get their numbers from us, whatever the cause of a fault. Each file here names one kind
//! of fault and its cause, and either mends the plan or refuses it with the way out.
//!
//! | folder | sees |
//! |---|---|
//! | [`syntax`] | The statement as it was written |
//! | [`logical`] | Logical plans, before and between DataFusion's rules |
//! | [`physical`] | Physical plans, and their streams as they run |
//!
//! One fault needs a guard at two of those steps, and so has a file here: [`dependencies`].
//!
//! `tests/integration/guards/` runs a query without the guards too, wherever that shows its fault
//! surely and safely: not for a hang, a panic or a race. When such a test fails after an upgrade of
//! DataFusion, the fault is gone and the guard can go with it.
//!
//! May import: `functions`, `interrupt`, `physical`, `provider`, `schema`, `table`, `warnings`.

pub(crate) mod dependencies;
pub(crate) mod logical;
pub(crate) mod physical;
pub(crate) mod syntax;

use datafusion::common::DFSchema;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::ExecutionPlan;

use crate::physical::is_hsz_node;
use crate::provider::is_hsz_scan;
use crate::schema::marks;

/// The queries of a session that the guards apply to.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Scope {
    /// The session is ours, so every answer is.
    AllQueries,
    /// The session is a host's, and its queries of other tables stay as they are.
    HszQueries,
}

impl Scope {
    pub(crate) fn covers_logical(self, plan: &LogicalPlan) -> bool {
        let stop_at_hsz = |node: &LogicalPlan| match node {
            LogicalPlan::TableScan(scan) if is_hsz_scan(scan) => Ok(TreeNodeRecursion::Stop),
            _ => Ok(TreeNodeRecursion::Continue),
        };
        self == Self::AllQueries
            || matches!(plan.apply_with_subqueries(stop_at_hsz), Ok(TreeNodeRecursion::Stop))
    }

    fn covers_physical(self, plan: &std::sync::Arc<dyn ExecutionPlan>) -> bool {
        self == Self::AllQueries || plan.exists(|node| Ok(is_hsz_node(node))).unwrap_or(true)
    }

    /// While SQL is being planned there is no plan yet, only the columns in scope.
    fn covers_columns(self, schema: &DFSchema) -> bool {
        let marks = [marks::AXIS, marks::AUXILIARY, marks::FIELD];
        let mut fields = schema.fields().iter();
        self == Self::AllQueries
            || fields.any(|field| marks.iter().any(|mark| field.metadata().contains_key(*mark)))
    }
}
