//! Writing a file from boxes of values.

use crate::error::{Result, internal, invalid};
use crate::format::HEADER_LEN;
use crate::format::index::Entry;
use crate::format::metadata::{footer, header};
use crate::grid::region::Region;
use crate::schema::Schema;
use crate::simd::buffer::Buffer;
use crate::simd::dispatch::InstructionSet;
use crate::simd::float::{Float, FloatType, erase};
use crate::tile::encode::Encoder;
use std::collections::BTreeMap;
use std::io::Write;
use std::sync::atomic::{AtomicUsize, Ordering};

/// Tiles that each thread encodes between writes. It bounds the bytes that wait in memory.
const TILES_PER_ROUND: usize = 32;

/// A tile of which only some points have come.
#[derive(Debug)]
struct IncompleteTile {
    values: Buffer,
    given: Vec<bool>,
    lacking: u64,
}

/// One thread's scratch, and the tiles that it has encoded in this round.
#[derive(Debug, Default)]
struct EncoderThread {
    encoder: Encoder,
    payload: Vec<u8>,
    /// The number and the entry of each tile. The offsets count from the start of `bytes`.
    done: Vec<(u64, Entry)>,
    bytes: Vec<u8>,
}

/// Writes an HSZ file from boxes of values, as they are produced.
///
/// The bytes depend on the values and on the order of the calls, but not on the thread count or
/// the processor. The file is whole only after [`finish`](Self::finish).
#[derive(Debug)]
pub struct Writer<W> {
    sink: Sink<W>,
    schema: Schema,
    /// By field, then by tile.
    entries: Vec<Vec<Option<Entry>>>,
    incomplete: BTreeMap<(usize, u64), IncompleteTile>,
    encoders: Vec<EncoderThread>,
}

impl<W: Write> Writer<W> {
    /// Starts a file.
    pub fn new(mut out: W, schema: Schema) -> Result<Self> {
        out.write_all(&header())?;
        let entries =
            vec![vec![None; schema.tiling().tile_count() as usize]; schema.fields().len()];
        let (incomplete, encoders) = (BTreeMap::new(), vec![EncoderThread::default()]);
        Ok(Self {
            sink: Sink { out, len: HEADER_LEN, broken: false },
            schema,
            entries,
            incomplete,
            encoders,
        })
    }

    /// Encodes on this many threads, which live only during a call to [`write`](Self::write).
    pub fn with_threads(mut self, threads: usize) -> Self {
        self.encoders.resize_with(threads.clamp(1, 1024), EncoderThread::default);
        self
    }

    /// What the file holds.
    pub fn schema(&self) -> &Schema {
        &self.schema
    }

    /// Takes the values of any box of a field, NaN for missing.
    ///
    /// A tile is encoded once all its points have come, and waits in memory until then. Boxes
    /// from [`Tiling::batches`](crate::Tiling::batches) leave none waiting. A box that repeats a
    /// point is refused whole.
    pub fn write<T: Float>(&mut self, field: usize, region: &Region, values: &[T]) -> Result<()> {
        self.schema.check_array(field, region, values)?;
        let (mut whole, mut cut) = (Vec::new(), Vec::new());
        for tile in self.schema.tiling().tiles_in(region) {
            let own = self.schema.tiling().region(tile);
            let overlap = self.schema.tiling().overlap(tile, region)?;
            let mut repeated = self.entries[field][tile as usize].is_some();
            if let Some(incomplete) = self.incomplete.get(&(field, tile)) {
                overlap.for_each_run(&own, &own, |at, _, len| {
                    repeated |= incomplete.given[at..][..len].contains(&true)
                });
            }
            if repeated {
                let name = &self.schema.fields()[field].name;
                return Err(invalid!("field {name:?}: a point in {overlap:?} is written twice"));
            }
            if overlap == own { whole.push(tile) } else { cut.push((tile, own, overlap)) }
        }
        let threads = self.encoders.len();
        for round in whole.chunks(if threads == 1 { 1 } else { TILES_PER_ROUND * threads }) {
            self.encode(field, round, region, values)?;
        }
        for (tile, own, overlap) in cut {
            let len = own.points() as usize;
            let incomplete = self.incomplete.entry((field, tile)).or_insert_with(|| {
                let mut values = Buffer::default();
                values.get_mut(len).fill(T::narrow(f64::NAN));
                IncompleteTile { values, given: vec![false; len], lacking: own.points() }
            });
            overlap.copy_box(values, region, incomplete.values.get_mut(len), &own);
            overlap.for_each_run(&own, &own, |at, _, len| incomplete.given[at..][..len].fill(true));
            incomplete.lacking -= overlap.points();
            if incomplete.lacking == 0 {
                self.encode_incomplete(field, tile)?;
            }
        }
        Ok(())
    }

    /// Writes the footer, and gives the destination back. Points that never came are missing.
    pub fn finish(mut self) -> Result<W> {
        while let Some(&(field, tile)) = self.incomplete.keys().next() {
            self.encode_incomplete(field, tile)?;
        }
        let tiling = self.schema.tiling();
        let or_missing = |(tile, entry): (u64, Option<Entry>)| {
            entry.unwrap_or_else(|| Entry {
                missing: tiling.region(tile).points() as u32,
                ..Entry::default()
            })
        };
        let entries = std::mem::take(&mut self.entries).into_iter();
        let entries: Vec<Vec<Entry>> =
            entries.map(|field| (0..).zip(field).map(or_missing).collect()).collect();
        self.sink.put(&footer(&self.schema, &entries)?)?;
        self.sink.out.flush()?;
        Ok(self.sink.out)
    }

    fn encode_incomplete(&mut self, field: usize, tile: u64) -> Result<()> {
        let Some(IncompleteTile { values, given, .. }) = self.incomplete.remove(&(field, tile))
        else {
            return Err(internal!("tile {tile} is to be encoded, but none of it has come"));
        };
        let region = self.schema.tiling().region(tile);
        match self.schema.fields()[field].float_type {
            FloatType::F32 => self.encode(field, &[tile], &region, values.get::<f32>(given.len())),
            FloatType::F64 => self.encode(field, &[tile], &region, values.get::<f64>(given.len())),
        }
    }

    /// Encodes and writes tiles that lie inside the array `values` of `region`.
    fn encode<T: Float>(
        &mut self,
        field: usize,
        tiles: &[u64],
        region: &Region,
        values: &[T],
    ) -> Result<()> {
        let (schema, next, set) = (&self.schema, AtomicUsize::new(0), InstructionSet::current());
        let work = |EncoderThread { encoder, payload, done, bytes }: &mut EncoderThread| {
            while let Some(&tile) = tiles.get(next.fetch_add(1, Ordering::Relaxed)) {
                let entry = encoder.encode(
                    &schema.fields()[field],
                    &schema.tiling().region(tile),
                    region,
                    erase(values),
                    payload,
                );
                done.push((tile, Entry { offset: bytes.len() as u64, ..entry }));
                bytes.extend_from_slice(payload);
            }
        };
        self.encoders.iter_mut().for_each(|thread| thread.bytes.clear());
        std::thread::scope(|scope| {
            let mut encoders = self.encoders.iter_mut().take(tiles.len());
            let own = encoders.next();
            for thread in encoders {
                // The tiles of a thread that cannot start fall to the others.
                drop(std::thread::Builder::new().spawn_scoped(scope, || set.run(|| work(thread))));
            }
            own.map(work);
        });
        let encoders = self.encoders.iter_mut().enumerate();
        let mut done: Vec<_> = encoders
            .flat_map(|(at, thread)| thread.done.drain(..).map(move |done| (done, at)))
            .collect();
        done.sort_unstable_by_key(|((tile, _), _)| *tile);
        for ((tile, entry), thread) in done {
            let bytes =
                &self.encoders[thread].bytes[entry.offset as usize..][..entry.payload.len as usize];
            self.entries[field][tile as usize] = Some(Entry { offset: self.sink.len, ..entry });
            self.sink.put(bytes)?;
        }
        Ok(())
    }
}

/// The destination, and how much has gone to it.
#[derive(Debug)]
struct Sink<W> {
    out: W,
    len: u64,
    /// Set by a failed write, after which the offsets of later tiles would be wrong.
    broken: bool,
}

impl<W: Write> Sink<W> {
    fn put(&mut self, bytes: &[u8]) -> Result<()> {
        if std::mem::replace(&mut self.broken, true) {
            return Err(invalid!("an earlier write failed, so this file cannot be completed"));
        }
        self.out.write_all(bytes)?;
        self.len += bytes.len() as u64;
        self.broken = false;
        Ok(())
    }
}
