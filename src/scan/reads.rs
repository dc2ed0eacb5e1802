//! Fetching byte ranges ahead of the kernels, within the memory pool.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use datafusion::common::runtime::SpawnedTask;
use datafusion::common::{exec_datafusion_err, internal_datafusion_err};
use datafusion::error::Result;
use datafusion::execution::memory_pool::MemoryReservation;
use object_store::ObjectStore;
use object_store::path::Path;

use crate::table::{Store, unreadable};

/// How many reads run ahead of the one in use. A disk needs less cover than a network.
const LOCAL_DEPTH: usize = 2;
const REMOTE_DEPTH: usize = 16;

type Fetch = SpawnedTask<object_store::Result<Vec<Bytes>>>;

/// The reads of one file, in the order that they are needed. Dropping it cancels them.
pub(super) struct Reads {
    objects: Arc<dyn ObjectStore>,
    path: Path,
    depth: usize,
    waiting: VecDeque<Vec<Range<u64>>>,
    running: VecDeque<(usize, Fetch)>,
    /// The size of the read that was handed out last.
    in_use: usize,
    reservation: MemoryReservation,
}

impl Reads {
    pub(super) fn new(store: &Store, path: Path, reservation: MemoryReservation) -> Self {
        Self {
            objects: Arc::clone(&store.objects),
            path,
            depth: if store.is_local() { LOCAL_DEPTH } else { REMOTE_DEPTH },
            waiting: VecDeque::new(),
            running: VecDeque::new(),
            in_use: 0,
            reservation,
        }
    }

    pub(super) fn expect(&mut self, reads: &[Vec<Range<u64>>]) {
        self.waiting.extend(reads.iter().cloned());
    }

    /// Whether more reads could be under way than are known.
    pub(super) fn has_room(&self) -> bool {
        self.waiting.len() + self.running.len() <= self.depth
    }

    /// The next read. The one before it must no longer be needed.
    pub(super) async fn next(&mut self, name: &str) -> Result<Vec<Bytes>> {
        self.reservation.shrink(std::mem::take(&mut self.in_use));
        if self.running.is_empty() {
            self.start()?;
        }
        // Reading ahead is a luxury: where the pool is short, do without.
        while self.running.len() <= self.depth && !self.waiting.is_empty() && self.start().is_ok() {
        }
        let (size, fetch) = (self.running.pop_front())
            .ok_or_else(|| internal_datafusion_err!("{name}: a read that was not planned"))?;
        self.in_use = size;
        let fetched = fetch.join_unwind().await.map_err(|e| exec_datafusion_err!("{name}: {e}"))?;
        fetched.map_err(|error| unreadable(name, error))
    }

    fn start(&mut self) -> Result<()> {
        let Some(ranges) = self.waiting.front() else { return Ok(()) };
        let size = ranges.iter().map(|range| (range.end - range.start) as usize).sum();
        self.reservation.try_grow(size)?;
        let ranges = self.waiting.pop_front().unwrap_or_default();
        let (objects, path) = (Arc::clone(&self.objects), self.path.clone());
        let fetch = SpawnedTask::spawn(async move { objects.get_ranges(&path, &ranges).await });
        self.running.push_back((size, fetch));
        Ok(())
    }
}
