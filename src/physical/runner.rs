//! Stepping a worker through the tiles of a file, and fetching the bytes that it asks for.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use arrow::array::RecordBatch;
use datafusion::error::Result;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use futures::stream::BoxStream;
use futures::{StreamExt, stream};
use hsz_core::{Output, Step, Sweep, Worker};

use super::metrics::Metrics;
use super::pruning::Tiles;
use super::reads::{ReadBuffer, Reads};
use super::source::HszSource;
use super::spec::{FileSpec, PreparedFile};
use crate::error::InFile;
use crate::storage::footer::Store;

/// The longest that kernels hold a thread of the runtime, give or take a step.
const TIME_SLICE: Duration = Duration::from_millis(1);

/// How many sweeps are planned ahead in search of something to read.
const SWEEPS_AHEAD: usize = 8;

/// A source of batches.
pub(crate) trait Batched: Send + Sized + 'static {
    fn next(&mut self) -> impl Future<Output = Result<Option<RecordBatch>>> + Send;

    fn into_stream(self) -> BoxStream<'static, Result<RecordBatch>> {
        let next =
            |mut own: Box<Self>| async move { Ok(own.next().await?.map(|batch| (batch, own))) };
        stream::try_unfold(Box::new(self), next).boxed()
    }
}

/// What the parts that one partition runs have in common.
pub(crate) struct Partition {
    pub source: HszSource,
    store: Store,
    metrics: Metrics,
    /// The worker, with its buffers, between two parts.
    idle: Mutex<Option<Worker>>,
}

impl Partition {
    pub(crate) fn new(source: HszSource, store: Store, metrics: Metrics) -> Self {
        Self { source, store, metrics, idle: Mutex::default() }
    }

    /// The footer and the scan of a file. A process that received the plan has to make them anew.
    pub(crate) async fn prepared(&self, file: &FileSpec) -> Result<PreparedFile> {
        if let Some(prepared) = &file.prepared {
            return Ok(prepared.clone());
        }
        let footer = self.store.planned_footer(&file.path, &file.label.name, file.checksum).await?;
        file.prepare(&self.source.spec, footer)
    }
}

/// Some tiles of one file, on their way through a worker.
pub(crate) struct FileRun {
    name: String,
    prepared: PreparedFile,
    tiles: Tiles,
    planned: VecDeque<Sweep>,
    reads: Reads,
    is_sweeping: bool,
}

impl FileRun {
    /// Plans one more sweep, unless no tiles are left.
    fn plan_sweep(&mut self) -> bool {
        let Some(tiles) = self.tiles.next_tiles() else { return false };
        let sweep = self.prepared.scan.sweep(&tiles);
        self.reads.expect(sweep.reads());
        self.planned.push_back(sweep);
        true
    }
}

/// The worker of one part, with its memory.
pub(crate) struct Runner {
    pub partition: Arc<Partition>,
    pub worker: Worker,
    pub memory: MemoryReservation,
    buffer: ReadBuffer,
    slice_began: Instant,
}

impl Runner {
    pub(crate) fn new(partition: Arc<Partition>) -> Self {
        let memory = MemoryConsumer::new("HszScan").register(&partition.source.runtime.memory_pool);
        let worker = partition.idle.lock().ok().and_then(|mut idle| idle.take());
        Self {
            partition,
            worker: worker.unwrap_or_default(),
            memory,
            buffer: ReadBuffer::default(),
            slice_began: Instant::now(),
        }
    }

    pub(crate) fn begin(&self, file: &FileSpec, prepared: PreparedFile, tiles: Tiles) -> FileRun {
        let reads = Reads::new(&self.partition.store, file.path.clone(), self.memory.new_empty());
        let name = file.label.name.clone();
        FileRun { name, prepared, tiles, planned: VecDeque::new(), reads, is_sweeping: false }
    }

    /// Hands the worker on to the partition's next part.
    pub(crate) fn end(&mut self) {
        if let Ok(mut idle) = self.partition.idle.lock() {
            idle.get_or_insert(std::mem::take(&mut self.worker));
        }
    }

    /// Lets other tasks run, if this one has had its time.
    pub(crate) async fn take_turns(&mut self) {
        if self.slice_began.elapsed() > TIME_SLICE {
            tokio::task::yield_now().await;
            self.slice_began = Instant::now();
        }
    }

    /// Works until there is an output, or until all tiles are done.
    pub(crate) async fn next_output(&mut self, run: &mut FileRun) -> Result<Option<Output>> {
        let output = self.advance(run).await;
        let mut counters = self.worker.take_counters();
        counters.tiles_pruned += run.tiles.take_pruned();
        self.partition.metrics.add(counters);
        match output {
            Err(error) => {
                Err(self.partition.store.diagnose(&run.prepared.footer, &run.name, error).await)
            }
            output => output,
        }
    }

    async fn advance(&mut self, run: &mut FileRun) -> Result<Option<Output>> {
        loop {
            self.take_turns().await;
            if !run.is_sweeping {
                if run.planned.is_empty() {
                    run.plan_sweep();
                }
                let Some(sweep) = run.planned.pop_front() else { return Ok(None) };
                // The worker keeps its buffers, so the reservation never shrinks.
                self.memory.try_resize(sweep.memory().max(self.memory.size()))?;
                self.worker.start(sweep);
                run.is_sweeping = true;
            }
            match self.worker.step().in_file(&run.name)? {
                Step::NeedsRead => {
                    while run.tiles.is_settled()
                        && run.reads.has_room()
                        && run.planned.len() < SWEEPS_AHEAD
                        && run.plan_sweep()
                    {}
                    self.worker.supply(run.reads.next(&run.name, &mut self.buffer).await?);
                }
                Step::Working => {}
                Step::Output(output) => return Ok(Some(output)),
                Step::Done => run.is_sweeping = false,
            }
        }
    }
}
