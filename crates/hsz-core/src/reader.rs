//! Blocking reads of a file: boxes of values, single stages, and whole scans.

use crate::codec::Codec;
use crate::error::{Result, corrupt, internal, invalid};
use crate::format::HEADER_LEN;
use crate::format::metadata::{Metadata, check_header};
use crate::grid::region::Region;
use crate::grid::strided::Strided;
use crate::scan::exec::worker::Worker;
use crate::scan::output::{Counters, Output, Step};
use crate::scan::plan::Scan;
use crate::schema::Schema;
use crate::schema::field::Field;
use crate::simd::dispatch::vectorized;
use crate::simd::elementwise::union;
use crate::simd::float::{Float, FloatSliceMut, erase_mut, with_floats};
use crate::simd::lane::{Integer, with_lane};
use crate::stage::Stage;
use crate::stats::integer::IntegerAccumulator;
use crate::stats::moments::Moments;
use crate::stats::needs::Needs;
use crate::tile::decode::{Decoder, Target};
use crate::tile::decoded::{Tile, TileValues};
use crate::tile::stored::StoredTile;
use bytes::Bytes;
use std::io;
use std::ops::Range;
use std::sync::Arc;

/// Bytes that can be read at any offset, by several threads at once.
pub trait ReadAt {
    /// The length.
    fn size(&self) -> io::Result<u64>;
    /// Exactly the bytes of a range.
    fn read_at(&self, range: Range<u64>) -> io::Result<Bytes>;
}

impl ReadAt for Bytes {
    fn size(&self) -> io::Result<u64> {
        Ok(self.len() as u64)
    }

    fn read_at(&self, range: Range<u64>) -> io::Result<Bytes> {
        if range.start > range.end || range.end > self.len() as u64 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        Ok(self.slice(range.start as usize..range.end as usize))
    }
}

#[cfg(any(unix, windows))]
impl ReadAt for std::fs::File {
    fn size(&self) -> io::Result<u64> {
        Ok(self.metadata()?.len())
    }

    fn read_at(&self, range: Range<u64>) -> io::Result<Bytes> {
        #[cfg(unix)]
        let read = <Self as std::os::unix::fs::FileExt>::read_at;
        #[cfg(windows)]
        let read = <Self as std::os::windows::fs::FileExt>::seek_read;
        let (mut bytes, mut done) = (vec![0; range.end.saturating_sub(range.start) as usize], 0);
        while done < bytes.len() {
            match read(self, &mut bytes[done..], range.start + done as u64) {
                Ok(0) => return Err(io::ErrorKind::UnexpectedEof.into()),
                Ok(len) => done += len,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(bytes.into())
    }
}

/// One tile, decoded as far as a stage. Arrays have the last axis fastest.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum StageData {
    /// The rounded mean of the codes of each block.
    Metadata(Vec<i64>),
    /// Each code less its prediction. Lorenzo prediction starts from the tile's least code.
    Decorrelated(Vec<i64>),
    /// The codes: a value is its code times the step. Missing and exact values have none.
    Quantized(Vec<Option<i64>>),
    /// The values, NaN for missing.
    Float(Vec<f64>),
}

impl StageData {
    fn of(tile: &Tile, stage: Stage) -> Result<Self> {
        let code = |r: i64| r.wrapping_add(tile.scale.base);
        Ok(with_lane!(tile.width, |L| match stage {
            Stage::Metadata => {
                Self::Metadata(tile.means::<L>().iter().map(|mean| code(mean.to_i64())).collect())
            }
            Stage::Decorrelated => {
                let residuals = &tile.decorrelated::<L>()?.residuals[..tile.len];
                Self::Decorrelated(residuals.iter().map(|residual| residual.to_i64()).collect())
            }
            Stage::Quantized => {
                let pairs = tile.integers::<L>()?.iter().zip(absent(tile));
                Self::Quantized(
                    pairs.map(|(r, gap)| (gap == 0).then(|| code(r.to_i64()))).collect(),
                )
            }
            Stage::Float => Self::Float(tile.floats()?.to_vec()),
        }))
    }
}

/// An open HSZ file.
#[derive(Debug)]
pub struct Reader<R> {
    source: R,
    metadata: Arc<Metadata>,
}

impl<R: ReadAt> Reader<R> {
    /// Reads the header and the footer.
    pub fn open(source: R) -> Result<Self> {
        let size = source.size()?;
        check_header(&source.read_at(0..HEADER_LEN.min(size))?)?;
        let tail = |len: u64| source.read_at(size.saturating_sub(len)..size);
        let len = Metadata::footer_len(&tail(Metadata::TRAILER_LEN as u64)?, size)?;
        let metadata = Arc::new(Metadata::parse(&tail(len)?, size)?);
        Ok(Self { source, metadata })
    }

    /// The schema and the index.
    pub fn metadata(&self) -> &Arc<Metadata> {
        &self.metadata
    }

    /// The grid, fields and tiling.
    pub fn schema(&self) -> &Schema {
        self.metadata.schema()
    }

    /// Decodes a box of a field, NaN for missing, from only the tiles that it touches.
    pub fn read<T: Float>(&self, field: usize, region: &Region, out: &mut [T]) -> Result<()> {
        self.schema().check_array(field, region, out)?;
        let (tiling, mut decoder, mut tile) =
            (self.schema().tiling(), Decoder::default(), Tile::default());
        let mut runs = Strided::default();
        for number in tiling.tiles_in(region) {
            self.decode(field, number, Stage::Quantized, &mut decoder, &mut tile)?;
            let own = tiling.region(number);
            let overlap = tiling.overlap(number, region)?;
            runs.fill(&overlap, &own, region);
            scatter(tile.values()?, &runs, erase_mut(out));
        }
        Ok(())
    }

    /// Decodes one tile as far as a stage, and no further.
    pub fn read_stage(&self, field: usize, tile: u64, stage: Stage) -> Result<StageData> {
        let Field { name, codec, .. } = self.schema().field(field)?;
        if stage == Stage::Metadata && !codec.capabilities().block_means {
            let others = Codec::ALL.iter().filter(|other| other.capabilities().block_means);
            let others = others.map(|other| other.name()).collect::<Vec<_>>().join(" and ");
            return Err(invalid!("field {name:?}: {codec} has no metadata stage; {others} do"));
        }
        StageData::of(&self.decode_one(field, tile, stage)?, stage)
    }

    /// Checks a tile's checksums, that it decodes, and that its summary is that of its values.
    pub fn verify_tile(&self, field: usize, tile: u64) -> Result<()> {
        let decoded = self.decode_one(field, tile, Stage::Quantized)?;
        let stored = StoredTile::new(&self.metadata, field, tile);
        if stored.field.codec.capabilities().block_means {
            self.decode_one(field, tile, Stage::Metadata)?;
        }
        if stored.entry.coded > 0 && accumulate(&decoded)? != stored.entry.accumulator() {
            return Err(stored.blame(corrupt!("its values do not match its summary")));
        }
        if let Some((mask, summary)) = decoded.exact().zip(stored.entry.exact.as_deref()) {
            let flagged = decoded.floats()?.iter().zip(mask).filter(|(_, flag)| **flag != 0);
            let found = Moments::of(&flagged.map(|(value, _)| *value).collect::<Vec<_>>());
            let facts = |moments: &Moments| (moments.count(), moments.min(), moments.max());
            if facts(&found) != facts(summary) {
                return Err(stored.blame(corrupt!("its exact values do not match their summary")));
            }
        }
        Ok(())
    }

    /// Runs a scan of this file on this thread. Like [`unstable`](crate::unstable), it may change
    /// in any release.
    #[doc(hidden)]
    pub fn run(&self, scan: &Arc<Scan>, mut sink: impl FnMut(Output)) -> Result<Counters> {
        self.try_run(scan, |output| {
            sink(output);
            Ok(())
        })
    }

    /// The same, with a sink that can fail.
    pub(crate) fn try_run(
        &self,
        scan: &Arc<Scan>,
        mut sink: impl FnMut(Output) -> Result<()>,
    ) -> Result<Counters> {
        let mut worker = Worker::default();
        for tiles in scan.sweeps(0, 1) {
            let sweep = scan.sweep(&tiles);
            let mut reads = sweep.reads().to_vec().into_iter();
            worker.start(sweep);
            loop {
                match worker.step()? {
                    Step::NeedsRead => {
                        let ranges = reads
                            .next()
                            .ok_or_else(|| {
                                internal!("a worker asks for more reads than its sweep has")
                            })?
                            .into_iter();
                        worker.supply(
                            ranges
                                .map(|range| self.source.read_at(range))
                                .collect::<io::Result<_>>()?,
                        );
                    }
                    Step::Working => {}
                    Step::Output(output) => sink(output)?,
                    Step::Done => break,
                }
            }
        }
        Ok(worker.take_counters())
    }

    fn decode_one(&self, field: usize, number: u64, stage: Stage) -> Result<Tile> {
        self.schema().field(field)?;
        let count = self.schema().tiling().tile_count();
        if number >= count {
            return Err(invalid!("there is no tile {number} among {count}"));
        }
        let mut tile = Tile::default();
        self.decode(field, number, stage, &mut Decoder::default(), &mut tile)?;
        Ok(tile)
    }

    fn decode(
        &self,
        field: usize,
        number: u64,
        stage: Stage,
        decoder: &mut Decoder,
        tile: &mut Tile,
    ) -> Result<()> {
        let stored = StoredTile::new(&self.metadata, field, number);
        let bytes = self.source.read_at(stored.entry.bytes(stored.entry.prefix_for(stage)))?;
        decoder.decode(stored, &bytes, Target::at(stage), tile)
    }
}

/// Writes some runs of a tile's values to their places in a large array.
#[inline(never)]
fn scatter(values: TileValues<'_>, runs: &Strided, out: FloatSliceMut<'_>) {
    with_floats!(out, |out| vectorized!(|simd| {
        runs.for_each(
            simd,
            out.as_ptr(),
            #[inline(always)]
            |from, to, len| {
                values.write(from..from + len, &mut out[to..][..len]);
            },
        );
    }));
}

/// The statistics of a tile's integers.
fn accumulate(tile: &Tile) -> Result<IntegerAccumulator> {
    let (mut accumulator, absent) = (IntegerAccumulator::default(), absent(tile));
    with_lane!(tile.width, |L| {
        let integers = tile.integers::<L>()?;
        vectorized!(|simd| accumulator.add_except(simd, integers, &absent, Needs::ALL));
    });
    Ok(accumulator)
}

/// The mask of the points that have no code.
fn absent(tile: &Tile) -> Vec<u8> {
    let mut absent = vec![0; tile.shape.len()];
    for mask in [tile.missing(), tile.exact()].into_iter().flatten() {
        union(&mut absent, mask);
    }
    absent
}
