//! Fetching byte ranges ahead of the kernels, within the memory pool.

use std::collections::VecDeque;
use std::fs::File;
use std::ops::Range;
use std::sync::Arc;

use bytes::{Bytes, BytesMut};
use datafusion::common::runtime::SpawnedTask;
use datafusion::common::{exec_datafusion_err, internal_datafusion_err};
use datafusion::error::Result;
use datafusion::execution::memory_pool::MemoryReservation;
use object_store::path::Path;
use object_store::{GetResultPayload, ObjectStore, ObjectStoreExt};

use crate::storage::footer::Store;
use crate::storage::stores::unreadable;

/// How many reads run ahead of the one in use. A disk needs less cover than a network.
const LOCAL_DEPTH: usize = 2;
const REMOTE_DEPTH: usize = 16;
/// Reads differ a little in size. A buffer grows in steps of this many bytes, and so seldom.
const BUFFER_GRAIN: usize = 1 << 16;

type Fetch = SpawnedTask<object_store::Result<Vec<Bytes>>>;

/// The reads of one file, in the order that they are needed. Dropping it cancels them.
pub(crate) struct Reads {
    objects: Arc<dyn ObjectStore>,
    path: Path,
    depth: usize,
    /// Whether it is worth looking for the next read in the page cache, and the file to look in.
    may_be_cached: bool,
    file: Option<File>,
    waiting: VecDeque<Vec<Range<u64>>>,
    running: VecDeque<(usize, Fetch)>,
    /// The size of the read that was handed out last.
    in_use: usize,
    reservation: MemoryReservation,
}

impl Reads {
    pub(crate) fn new(store: &Store, path: Path, reservation: MemoryReservation) -> Self {
        Self {
            objects: Arc::clone(&store.objects),
            path,
            depth: if store.is_local() { LOCAL_DEPTH } else { REMOTE_DEPTH },
            may_be_cached: store.is_local(),
            file: None,
            waiting: VecDeque::new(),
            running: VecDeque::new(),
            in_use: 0,
            reservation,
        }
    }

    pub(crate) fn expect(&mut self, reads: &[Vec<Range<u64>>]) {
        self.waiting.extend(reads.iter().cloned());
    }

    /// Whether more reads could be under way than are known.
    pub(crate) fn has_room(&self) -> bool {
        self.waiting.len() + self.running.len() <= self.depth
    }

    /// The next read. The one before it must no longer be needed.
    pub(crate) async fn next(&mut self, name: &str, buffer: &mut ReadBuffer) -> Result<Vec<Bytes>> {
        self.reservation.shrink(std::mem::take(&mut self.in_use));
        if self.running.is_empty() {
            if let Some(read) = self.cached(buffer).await? {
                return Ok(read);
            }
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

    /// The next read, if the page cache has all of it. Handing such a read to a blocking thread
    /// takes longer than the copy, and leaves this one idle. After a miss, reads go ahead.
    async fn cached(&mut self, buffer: &mut ReadBuffer) -> Result<Option<Vec<Bytes>>> {
        if self.may_be_cached
            && self.file.is_none()
            && let Ok(found) = self.objects.get(&self.path).await
            && let GetResultPayload::File(file, _) = found.payload
        {
            self.file = Some(file);
        }
        let Some((file, ranges)) = self.file.as_ref().zip(self.waiting.front()) else {
            return Ok(None);
        };
        let size = size_of_read(ranges);
        self.reservation.try_grow(size)?;
        let read = buffer.fill(file, ranges);
        if read.is_some() {
            self.waiting.pop_front();
            self.in_use = size;
        } else {
            self.reservation.shrink(size);
            (self.may_be_cached, self.file) = (false, None);
        }
        Ok(read)
    }

    fn start(&mut self) -> Result<()> {
        let Some(size) = self.waiting.front().map(|ranges| size_of_read(ranges)) else {
            return Ok(());
        };
        self.reservation.try_grow(size)?;
        let ranges = self.waiting.pop_front().unwrap_or_default();
        let (objects, path) = (Arc::clone(&self.objects), self.path.clone());
        let fetch = SpawnedTask::spawn(async move { objects.get_ranges(&path, &ranges).await });
        self.running.push_back((size, fetch));
        Ok(())
    }
}

fn size_of_read(ranges: &[Range<u64>]) -> usize {
    ranges.iter().map(|range| (range.end - range.start) as usize).sum()
}

/// The memory of the latest read from the page cache. New memory would have to be cleared first,
/// which takes half as long as the read.
#[derive(Default)]
pub(crate) struct ReadBuffer(Bytes);

impl ReadBuffer {
    /// `None` unless all ranges can be had without waiting for a disk.
    fn fill(&mut self, file: &File, ranges: &[Range<u64>]) -> Option<Vec<Bytes>> {
        // This takes the memory back only if nothing else still holds the last read.
        let mut memory = std::mem::take(&mut self.0).try_into_mut().unwrap_or_default();
        if memory.len() < size_of_read(ranges) {
            memory = BytesMut::zeroed(size_of_read(ranges).next_multiple_of(BUFFER_GRAIN));
        }
        let (mut places, mut end) = (Vec::new(), 0);
        for range in ranges {
            let place = end..end + (range.end - range.start) as usize;
            read_cached(file, range.start, &mut memory[place.clone()])?;
            end = place.end;
            places.push(place);
        }
        self.0 = memory.freeze();
        Some(places.into_iter().map(|place| self.0.slice(place)).collect())
    }
}

/// Fills `out` without waiting for a disk.
#[cfg(target_os = "linux")]
fn read_cached(file: &File, offset: u64, out: &mut [u8]) -> Option<()> {
    use rustix::io::{ReadWriteFlags, preadv2};
    let target = &mut [std::io::IoSliceMut::new(out)];
    let len = preadv2(file, target, offset, ReadWriteFlags::NOWAIT).ok()?;
    (len == out.len()).then_some(())
}

#[cfg(not(target_os = "linux"))]
fn read_cached(_: &File, _: u64, _: &mut [u8]) -> Option<()> {
    None
}
