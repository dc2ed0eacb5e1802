//! Nested-loop joins that run out of memory.
//!
//! Such a join runs its left input again, to spill it. A scan has by then handed out some of its
//! files, and gives only the rest. An outer join also forgets which rows matched in its other
//! partitions. Neither can be mended from outside, so the second run is refused.

use std::collections::HashSet;
use std::sync::{Mutex, PoisonError};

use datafusion::common::resources_err;
use datafusion::error::Result;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::joins::NestedLoopJoinExec;

use super::Guard;

pub(super) fn guard_of(node: &dyn ExecutionPlan, input: usize) -> Option<Guard> {
    (node.is::<NestedLoopJoinExec>() && input == 0).then_some(Guard::SingleRun)
}

/// The partitions of an input that have begun to run.
#[derive(Debug, Default)]
pub(super) struct SingleRun(Mutex<HashSet<usize>>);

impl SingleRun {
    pub(super) fn begin(&self, partition: usize) -> Result<()> {
        if !self.0.lock().unwrap_or_else(PoisonError::into_inner).insert(partition) {
            return resources_err!(
                "a join without an equality holds one of its sides in memory, and that does not \
                 fit: filter or aggregate that side first, or add an equality to the condition"
            );
        }
        Ok(())
    }
}
