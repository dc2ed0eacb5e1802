//! Running one part of one file.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use arrow::array::RecordBatch;
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::{FileOpenFuture, FileOpener, FileSource};
use datafusion::error::Result;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use futures::{FutureExt, StreamExt, stream};
use hsz_core::{Scan, Step, Sweep, Worker};

use super::batches::Batches;
use super::metrics::Metrics;
use super::pruning::Tiles;
use super::reads::Reads;
use super::source::HszSource;
use super::spec::{FilePart, PreparedFile, restrict, selection};
use crate::error::InFile;
use crate::storage::footer::{Footer, Store};

/// The longest that kernels hold a thread of the runtime, give or take a step.
const TIME_SLICE: Duration = Duration::from_millis(1);

/// How many sweeps are planned ahead in search of something to read.
const SWEEPS_AHEAD: usize = 8;

/// What the parts that one partition runs have in common.
struct Partition {
    source: HszSource,
    store: Store,
    metrics: Metrics,
    /// The worker, with its buffers, between two parts.
    idle: Mutex<Option<Worker>>,
}

pub(crate) struct Opener(Arc<Partition>);

impl Opener {
    pub(crate) fn new(source: HszSource, store: Store, metrics: Metrics) -> Self {
        Self(Arc::new(Partition { source, store, metrics, idle: Mutex::default() }))
    }
}

impl FileOpener for Opener {
    fn open(&self, entry: PartitionedFile) -> Result<FileOpenFuture> {
        let partition = Arc::clone(&self.0);
        let FilePart { file, part } = partition.source.locate(&entry)?;
        let open = async move {
            let part = Box::new(PartStream::open(partition, file, part).await?);
            let batches = stream::try_unfold(part, |mut part| async move {
                Ok(part.next().await?.map(|batch| (batch, part)))
            });
            Ok(batches.boxed())
        };
        Ok(open.boxed())
    }
}

/// A share of the tiles of a file, on their way through a worker.
struct PartStream {
    partition: Arc<Partition>,
    name: String,
    footer: Arc<Footer>,
    scan: Arc<Scan>,
    tiles: Tiles,
    planned: VecDeque<Sweep>,
    reads: Reads,
    worker: Worker,
    is_sweeping: bool,
    working_memory: MemoryReservation,
    batches: Batches,
    slice_began: Instant,
}

impl PartStream {
    async fn open(partition: Arc<Partition>, file: usize, part: usize) -> Result<Self> {
        let Partition { source, store, .. } = &*partition;
        let (spec, file) = (&source.spec, &source.files[file]);
        let name = file.label.name.clone();
        let PreparedFile { footer, mut scan } = match &file.prepared {
            Some(prepared) => prepared.clone(),
            None => {
                let footer = store.planned_footer(&file.path, &name, file.checksum).await?;
                PreparedFile {
                    scan: spec.scan(&name, &footer, vec![selection(&file.spans)])?,
                    footer,
                }
            }
        };
        // Parts see a dynamic filter at different times, so they share the tiles out without it.
        let tiles = Tiles::new(source, file, &footer, scan.sweeps(part, file.parts));
        if let Some(ranges) = tiles.narrowed() {
            let spans = restrict(&file.spans, &ranges);
            if spans != file.spans {
                scan = spec.scan(&name, &footer, vec![selection(&spans)])?;
            }
        }
        let working_memory = MemoryConsumer::new("HszScan").register(&source.runtime.memory_pool);
        let worker = partition.idle.lock().ok().and_then(|mut idle| idle.take());
        Ok(Self {
            reads: Reads::new(store, file.path.clone(), working_memory.new_empty()),
            batches: Batches::new(spec, source.table_schema().table_schema(), file, &footer),
            partition: Arc::clone(&partition),
            name,
            footer,
            scan,
            tiles,
            planned: VecDeque::new(),
            worker: worker.unwrap_or_default(),
            is_sweeping: false,
            working_memory,
            slice_began: Instant::now(),
        })
    }

    async fn next(&mut self) -> Result<Option<RecordBatch>> {
        let batch = self.advance().await;
        let mut counters = self.worker.take_counters();
        counters.tiles_pruned += self.tiles.take_pruned();
        self.partition.metrics.add(counters);
        match batch {
            Ok(None) => {
                if let Ok(mut idle) = self.partition.idle.lock() {
                    *idle = Some(std::mem::take(&mut self.worker));
                }
                Ok(None)
            }
            Err(error) => Err(self.partition.store.diagnose(&self.footer, &self.name, error).await),
            batch => batch,
        }
    }

    async fn advance(&mut self) -> Result<Option<RecordBatch>> {
        loop {
            if self.slice_began.elapsed() > TIME_SLICE {
                tokio::task::yield_now().await;
                self.slice_began = Instant::now();
            }
            if !self.is_sweeping {
                if self.planned.is_empty() {
                    self.plan_sweep();
                }
                let Some(sweep) = self.planned.pop_front() else { return self.batches.finish() };
                // The worker keeps its buffers, so the reservation never shrinks.
                self.working_memory.try_resize(sweep.memory().max(self.working_memory.size()))?;
                self.worker.start(sweep);
                self.is_sweeping = true;
            }
            match self.worker.step().in_file(&self.name)? {
                Step::NeedsRead => {
                    while self.tiles.is_settled()
                        && self.reads.has_room()
                        && self.planned.len() < SWEEPS_AHEAD
                        && self.plan_sweep()
                    {}
                    self.worker.supply(self.reads.next(&self.name).await?);
                }
                Step::Working => {}
                Step::Output(output) => {
                    if let Some(batch) = self.batches.push(output)? {
                        return Ok(Some(batch));
                    }
                }
                Step::Done => self.is_sweeping = false,
            }
        }
    }

    /// Plans one more sweep, unless no tiles are left.
    fn plan_sweep(&mut self) -> bool {
        let Some(tiles) = self.tiles.next_tiles() else { return false };
        let sweep = self.scan.sweep(&tiles);
        self.reads.expect(sweep.reads());
        self.planned.push_back(sweep);
        true
    }
}
