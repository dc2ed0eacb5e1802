//! Nested-loop joins that run out of memory.
//!
//! Such a join runs its left input again, to spill it. A scan has by then handed out some of its
//! files, and gives only the rest. An outer join also forgets which rows matched in its other
//! partitions. Neither can be mended from outside, so the second run is refused.

use std::sync::atomic::{AtomicBool, Ordering};

use datafusion::common::resources_err;
use datafusion::error::Result;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::joins::NestedLoopJoinExec;

use super::Guard;

pub(super) fn guard_of(node: &dyn ExecutionPlan, input: usize) -> Option<Guard> {
    (node.is::<NestedLoopJoinExec>() && input == 0).then_some(Guard::SingleRun)
}

/// Whether an input of one partition has begun to run.
#[derive(Debug, Default)]
pub(super) struct SingleRun(AtomicBool);

impl SingleRun {
    pub(super) fn begin(&self) -> Result<()> {
        if self.0.swap(true, Ordering::Relaxed) {
            return resources_err!(
                "a join without an equality holds one of its sides in memory, and that does not \
                 fit: filter or aggregate that side first, or add an equality to the condition"
            );
        }
        Ok(())
    }
}
