//! Sorts that a plan turns out to need after all.
//!
//! DataFusion leaves out a sort on a column that it knows to be constant. A later rule may lose
//! that knowledge, and the final check then refuses the plan. Here the sort is put back.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::error::Result;
use datafusion::physical_expr::LexOrdering;
use datafusion::physical_plan::ExecutionPlanProperties;
use datafusion::physical_plan::execution_plan::replace_children_if_necessary;
use datafusion::physical_plan::sorts::sort::SortExec;

use super::Plan;

/// The plan with a sort below each operator whose input is not known to be in order.
pub(super) fn with_missing_sorts(plan: Plan) -> Result<Plan> {
    plan.transform_up(|node| {
        let mut inputs: Vec<_> = node.children().into_iter().cloned().collect();
        for (input, required) in inputs.iter_mut().zip(node.required_input_ordering()) {
            let Some(required) = required.map(|choices| choices.into_single()) else { continue };
            if input.equivalence_properties().ordering_satisfy_requirement(required.clone())? {
                continue;
            }
            // The order that the rows have breaks ties, since an operator above may rely on it.
            let mut keys = LexOrdering::from(required);
            keys.extend(input.output_ordering().into_iter().flatten().cloned());
            let sort = SortExec::new(keys, Arc::clone(input)).with_preserve_partitioning(true);
            *input = Arc::new(sort);
        }
        replace_children_if_necessary(node, inputs).map(Transformed::yes)
    })
    .data()
}
