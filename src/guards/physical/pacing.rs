//! Joins that can be cancelled.
//!
//! A query stops when its task next yields, and a join yields only when it waits for input. It may
//! pair one batch of its right input with millions of rows first. So that input comes in slices
//! that take the join a short time each, and the task yields between them.

use std::time::{Duration, Instant};

use arrow::array::RecordBatch;
use datafusion::error::Result;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::joins::{CrossJoinExec, HashJoinExec, NestedLoopJoinExec};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use futures::{TryStreamExt, stream};

use super::Guard;

/// The time that a slice should take. Short slices of a nested-loop join cost more for each pair.
const SLICE_TIME: Duration = Duration::from_millis(100);

/// The longest that slices follow each other without a yield.
const YIELD_PERIOD: Duration = Duration::from_millis(10);

/// The rows of the first slice, and the factor by which a slice may exceed the one before.
const FIRST_ROWS: usize = 16;
const GROWTH: usize = 8;

pub(super) fn guard_of(node: &dyn ExecutionPlan, input: usize) -> Option<Guard> {
    let is_join =
        node.is::<NestedLoopJoinExec>() || node.is::<CrossJoinExec>() || node.is::<HashJoinExec>();
    (is_join && input == 1).then_some(Guard::Paced)
}

pub(super) fn paced(input: SendableRecordBatchStream) -> SendableRecordBatchStream {
    let schema = input.schema();
    let pacer =
        Pacer { input, rest: None, rows: FIRST_ROWS, last: None, last_yield: Instant::now() };
    let slices = stream::try_unfold(pacer, |mut pacer| async move {
        Ok(pacer.next().await?.map(|slice| (slice, pacer)))
    });
    Box::pin(RecordBatchStreamAdapter::new(schema, slices))
}

struct Pacer {
    input: SendableRecordBatchStream,
    /// What is left of the batch that is being sliced.
    rest: Option<RecordBatch>,
    /// The most rows of the next slice.
    rows: usize,
    last: Option<Slice>,
    last_yield: Instant,
}

/// A slice that the join has been given.
struct Slice {
    rows: usize,
    given_at: Instant,
}

impl Pacer {
    async fn next(&mut self) -> Result<Option<RecordBatch>> {
        if let Some(Slice { rows, given_at }) = self.last.take() {
            let fitting = rows as f64 * SLICE_TIME.div_duration_f64(given_at.elapsed());
            self.rows = (fitting as usize).clamp(1, self.rows.saturating_mul(GROWTH));
        }
        if self.last_yield.elapsed() > YIELD_PERIOD {
            tokio::task::yield_now().await;
            self.last_yield = Instant::now();
        }
        let batch = match self.rest.take() {
            Some(rest) => rest,
            None => match self.input.try_next().await? {
                Some(batch) => batch,
                None => return Ok(None),
            },
        };
        let rows = self.rows.min(batch.num_rows());
        self.rest = (rows < batch.num_rows()).then(|| batch.slice(rows, batch.num_rows() - rows));
        self.last = (rows > 0).then(|| Slice { rows, given_at: Instant::now() });
        Ok(Some(batch.slice(0, rows)))
    }
}
