//! Repartitioning that spills.
//!
//! The inputs of a `RepartitionExec` share a pool of spill files for each output. Two that spill at
//! the same moment open a file each. The reader waits at the end of the first file for a batch that
//! is in the second, the writers wait for the reader, and the query hangs. With one writer at a
//! time there is only ever one open file.

use std::sync::Arc;

use datafusion::execution::memory_pool::MemoryLimit;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};
use futures::lock::{Mutex, OwnedMutexGuard};
use futures::{StreamExt, stream};

use super::Guard;

pub(super) fn guard_of(node: &dyn ExecutionPlan) -> Option<Guard> {
    // One that keeps the order of its rows has a pool for each input.
    let node = node.downcast_ref::<RepartitionExec>().filter(|node| !node.preserve_order())?;
    (node.input().output_partitioning().partition_count() > 1).then_some(Guard::InTurns)
}

/// The turn that the partitions of one input pass between them.
#[derive(Debug, Default)]
pub(super) struct Turns(Arc<Mutex<()>>);

impl Turns {
    /// A partition holds the turn from when it hands on a batch until it is asked for the next, by
    /// when the batch has been sent or spilled. Partitions still compute their batches together.
    pub(super) fn take(
        &self,
        input: SendableRecordBatchStream,
        context: &TaskContext,
    ) -> SendableRecordBatchStream {
        if matches!(context.memory_pool().memory_limit(), MemoryLimit::Infinite) {
            return input;
        }
        let (schema, turns) = (input.schema(), Arc::clone(&self.0));
        let next =
            move |(mut input, turn): (SendableRecordBatchStream, Option<OwnedMutexGuard<()>>)| {
                drop(turn);
                let turns = Arc::clone(&turns);
                async move {
                    let batch = input.next().await?;
                    Some((batch, (input, Some(turns.lock_owned().await))))
                }
            };
        Box::pin(RecordBatchStreamAdapter::new(schema, stream::unfold((input, None), next)))
    }
}
