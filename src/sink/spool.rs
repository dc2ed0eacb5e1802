//! Bytes filed under keys: in memory while the pool allows, and on disk beyond that.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use datafusion::common::{exec_datafusion_err, internal_datafusion_err};
use datafusion::error::Result;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryLimit, MemoryReservation};
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::execution::{SpillFile, SpillWriter};
use hsz_core::ReadAt;

/// The most that a spool holds in memory, even where the pool has no limit.
const MAX_MEMORY: usize = 256 << 20;

/// It takes at most this fraction of a limited pool: the query that feeds it needs the rest.
const POOL_SHARE: usize = 4;

/// What a key, or a piece on disk, costs in memory.
const ENTRY_BYTES: usize = 96;
const PIECE_BYTES: usize = 2 * size_of::<Range<u64>>();

/// Spilled bytes are read back about this many at a time.
const READ_BYTES: usize = 1 << 19;

#[derive(Default)]
struct Bucket {
    spilled: Vec<Range<u64>>,
    held: Vec<u8>,
}

struct Disk {
    writer: BufWriter<Box<dyn SpillWriter>>,
    reader: File,
    len: u64,
    /// Dropping this deletes the file.
    _file: Arc<dyn SpillFile>,
}

pub(super) struct Spool {
    runtime: Arc<RuntimeEnv>,
    /// Any multiple of this many bytes is a whole number of records.
    record: usize,
    buckets: BTreeMap<u64, Bucket>,
    held: MemoryReservation,
    index: MemoryReservation,
    budget: usize,
    disk: Option<Disk>,
}

impl Spool {
    pub(super) fn new(runtime: &Arc<RuntimeEnv>, record: usize) -> Self {
        let consumer = MemoryConsumer::new("HszSink spool").with_can_spill(true);
        let held = consumer.register(&runtime.memory_pool);
        let budget = match runtime.memory_pool.memory_limit() {
            _ if !runtime.disk_manager.tmp_files_enabled() => usize::MAX,
            MemoryLimit::Finite(limit) => MAX_MEMORY.min(limit / POOL_SHARE),
            _ => MAX_MEMORY,
        };
        let (runtime, index) = (Arc::clone(runtime), held.new_empty());
        Self { runtime, record, buckets: BTreeMap::new(), held, index, budget, disk: None }
    }

    /// Adds records to those of `key`.
    pub(super) fn push(&mut self, key: u64, records: &[u8]) -> Result<()> {
        let bucket = self.buckets.entry(key).or_insert_with(|| {
            self.index.grow(ENTRY_BYTES);
            Bucket::default()
        });
        let before = bucket.held.capacity();
        bucket.held.extend_from_slice(records);
        let grown = bucket.held.capacity() - before;
        if grown > 0 && (self.held.try_grow(grown).is_err() || self.held.size() > self.budget) {
            self.spill()?;
        }
        Ok(())
    }

    /// Moves all that is held to disk.
    pub(super) fn spill(&mut self) -> Result<()> {
        self.held.free();
        for bucket in self.buckets.values_mut().filter(|bucket| !bucket.held.is_empty()) {
            let disk = match &mut self.disk {
                Some(disk) => disk,
                none => none.insert(Disk::new(&self.runtime)?),
            };
            let records = std::mem::take(&mut bucket.held);
            disk.writer.write_all(&records)?;
            self.index.try_grow(PIECE_BYTES)?;
            bucket.spilled.push(disk.len..disk.len + records.len() as u64);
            disk.len += records.len() as u64;
        }
        self.disk.as_mut().map_or(Ok(()), |disk| Ok(disk.writer.flush()?))
    }

    /// Grows a reservation of the caller's, giving up this spool's memory if it must.
    pub(super) fn reserve(&mut self, reservation: &MemoryReservation, bytes: usize) -> Result<()> {
        reservation.try_grow(bytes).or_else(|_| {
            self.spill()?;
            reservation.try_grow(bytes)
        })
    }

    /// The least key that has records.
    pub(super) fn first_key(&self) -> Option<u64> {
        self.buckets.keys().next().copied()
    }

    pub(super) fn contains(&self, key: u64) -> bool {
        self.buckets.contains_key(&key)
    }

    /// Hands over the records of `key`, some at a time, and forgets them.
    pub(super) fn drain(
        &mut self,
        key: u64,
        mut take: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let Some(bucket) = self.buckets.remove(&key) else { return Ok(()) };
        self.read(&bucket, &mut take)?;
        self.held.try_shrink(bucket.held.capacity()).map(drop)
    }

    /// Shows all records, some at a time, and keeps them.
    pub(super) fn visit(&self, mut see: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        self.buckets.values().try_for_each(|bucket| self.read(bucket, &mut see))
    }

    fn read(&self, bucket: &Bucket, take: &mut dyn FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let step = READ_BYTES.next_multiple_of(self.record);
        for piece in &bucket.spilled {
            let disk =
                self.disk.as_ref().ok_or_else(|| internal_datafusion_err!("no spill file"))?;
            for start in piece.clone().step_by(step) {
                let records: Bytes =
                    disk.reader.read_at(start..piece.end.min(start + step as u64))?;
                take(&records)?;
            }
        }
        bucket.held.chunks(step).try_for_each(take)
    }
}

impl Disk {
    fn new(runtime: &RuntimeEnv) -> Result<Self> {
        let file = runtime.disk_manager.create_tmp_file("spooling rows for an HSZ file")?;
        let path = file.path().ok_or_else(|| {
            exec_datafusion_err!("COPY to HSZ spills only to local files: raise the memory limit")
        })?;
        let (writer, reader) = (BufWriter::new(file.open_writer()?), File::open(path)?);
        Ok(Self { writer, reader, len: 0, _file: file })
    }
}
