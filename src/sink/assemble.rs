//! From the spooled rows to the file: its grid, its fields, and then its tiles in order. The bytes
//! therefore depend neither on the order in which the rows came, nor on threads or memory.

use std::io::Write;
use std::sync::Arc;

use datafusion::common::{exec_datafusion_err, exec_err};
use datafusion::error::{DataFusionError, Result};
use hsz_core::{Axis, FloatType, Grid, Region, Schema, Writer};

use super::auxiliary;
use super::axes::axis::describe;
use super::axes::geometry::{fill_gaps, join_at_seam, keep_directions};
use super::gather::Gathered;
use super::layout::Layout;
use super::records::bytes_at;
use super::sort::{POSITION_BYTES, Sorter, WHOLE_RECORDS_BYTES};
use super::spool::Spool;
use crate::error::InFile;

/// For each point of a tile: its values as read, and the buffers of the encoder.
const WORK_BYTES_PER_POINT: usize = 40;

/// For each field and tile: its entry in the file's index.
const INDEX_BYTES: usize = 128;

/// Scattered points make a huge, empty grid. One over this size must have a row for at least one
/// point in [`SPARSEST`].
const LARGE_GRID: u64 = 1 << 24;
const SPARSEST: u64 = 1000;

/// Writes the file. `inherited` is the error that each column of the query has already. Stops with
/// an error soon after `is_cancelled` turns true.
pub(super) fn write(
    mut gathered: Gathered,
    inherited: &[f64],
    threads: usize,
    out: &mut dyn Write,
    is_cancelled: &dyn Fn() -> bool,
) -> Result<()> {
    let (layout, rows) = (Arc::clone(&gathered.layout), gathered.rows);
    let go_on = || if is_cancelled() { exec_err!("cancelled") } else { Ok(()) };
    let coordinates = std::mem::take(&mut gathered.coordinates).into_iter();
    let axes = coordinates.zip(&layout.axes).map(|(known, axis)| known.finish(axis));
    let (axes, mut places): (Vec<Axis>, Vec<Vec<u64>>) = axes.collect::<Result<_>>()?;
    let mut grid = Grid::new(axes);
    refuse_scatter(&layout, &grid, rows)?;
    keep_geometry(&layout, &mut grid, &mut places, rows);
    let fields = layout.fields.iter().zip(&gathered.ranges);
    let fields = fields.map(|(field, range)| layout.field(field, range, inherited[field.column]));
    let fields: Vec<_> = fields.collect::<Result<_>>()?;
    let bare = Schema::new(grid.clone(), fields.clone()).in_file(&layout.file)?;
    let tiling = bare.tiling();

    let sorter = Sorter::new(&layout, &grid, tiling, &places);
    for n in 0..layout.auxiliary.len() {
        let variable = auxiliary::rebuild(&mut gathered, n, &grid, &sorter, &go_on)?;
        grid.auxiliary.push(variable);
    }

    let Gathered { runtime, mut records, memory, .. } = gathered;
    let tile_bytes = Region::whole(tiling.tile_shape()).points() as usize * WORK_BYTES_PER_POINT;
    let index_bytes = tiling.tile_count() as usize * fields.len() * INDEX_BYTES;
    records.reserve(&memory, tile_bytes + index_bytes)?;
    let mut tiles = Spool::new(&runtime, WHOLE_RECORDS_BYTES);
    while let Some(group) = records.first_key() {
        records.drain(group, |records| go_on().and_then(|()| sorter.sort(records, &mut tiles)))?;
    }
    drop(records);

    // Threads are a luxury: where the pool is short, there are fewer.
    let spare = (1..threads.min(tiling.tile_count() as usize))
        .take_while(|_| memory.try_grow(tile_bytes).is_ok());
    let width = 1 + spare.count();
    let schema = Schema::new(grid, fields).in_file(&layout.file)?;
    let mut writer = Writer::new(out, schema).in_file(&layout.file)?.with_threads(width);
    let mut compressor = Compressor { sorter: &sorter, schema: &bare, tiles, width };
    while let Some(key) = compressor.tiles.first_key() {
        go_on()?;
        compressor.write_next(&mut writer, key)?;
    }
    writer.finish().in_file(&layout.file).map(drop)
}

/// The largest grid on which this many rows do not count as scattered.
fn most_points(rows: u64) -> u64 {
    LARGE_GRID.max(rows.saturating_mul(SPARSEST))
}

fn keep_geometry(layout: &Layout, grid: &mut Grid, places: &mut [Vec<u64>], rows: u64) {
    for (at, (column, places)) in layout.axes.iter().zip(places).enumerate() {
        let across = grid.points() / grid.axes[at].len.max(1);
        let axis = &mut grid.axes[at];
        join_at_seam(axis, places);
        fill_gaps(axis, places, &column.origin, most_points(rows) / across.max(1));
        axis.periodic = column.is_periodic(axis.len);
    }
    let origins: Vec<_> = layout.axes.iter().map(|column| &column.origin).collect();
    keep_directions(&mut grid.axes, &origins);
}

fn refuse_scatter(layout: &Layout, grid: &Grid, rows: u64) -> Result<()> {
    let is_declared = layout.axes.iter().all(|axis| axis.has_declared_length());
    if is_declared || grid.points() <= most_points(rows) {
        return Ok(());
    }
    exec_err!(
        "{}: these {rows} rows do not lie on a grid, since their distinct coordinates span {} \
         points: round the coordinates and GROUP BY them, or give integer indices and 'hsz.shape'",
        layout.file,
        hsz_core::shape_text(&grid.shape())
    )
}

fn repeated(layout: &Layout, grid: &Grid, tile: &Region, mut position: u64) -> DataFusionError {
    let mut point = Vec::new();
    for (at, axis) in grid.axes.iter().enumerate().rev() {
        point.insert(0, describe(axis, tile.start()[at] + position % tile.shape()[at]));
        position /= tile.shape()[at];
    }
    exec_datafusion_err!(
        "{}: more than one row has {}: add the axis that tells them apart to 'hsz.axes', or \
         GROUP BY the axes",
        layout.file,
        point.join(", ")
    )
}

/// The last pass, which compresses the sorted values.
struct Compressor<'a> {
    sorter: &'a Sorter<'a>,
    schema: &'a Schema,
    tiles: Spool,
    /// The most tiles to hold at once. The writer gives each to a thread.
    width: usize,
}

impl Compressor<'_> {
    /// Writes the next tile of a field, and those that follow it in a box. A tile without rows is
    /// left out, however many there are of those.
    fn write_next(&mut self, writer: &mut Writer<&mut dyn Write>, key: u64) -> Result<()> {
        let tiling = self.schema.tiling();
        let (field, first) = ((key / tiling.tile_count()) as usize, key % tiling.tile_count());
        let (mut tiles, mut whole) = (first..first + 1, tiling.region(first));
        while tiles.end < tiling.tile_count().min(first + self.width as u64)
            && self.tiles.contains(self.sorter.key(field, tiles.end))
            && let Some(longer) = joined(&whole, &tiling.region(tiles.end))
        {
            (tiles.end, whole) = (tiles.end + 1, longer);
        }
        let written = match self.schema.fields()[field].float_type() {
            FloatType::F32 => writer.write(
                field,
                &whole,
                &self.values(field, &whole, f32::from_ne_bytes, f32::NAN)?,
            ),
            FloatType::F64 => writer.write(
                field,
                &whole,
                &self.values(field, &whole, f64::from_ne_bytes, f64::NAN)?,
            ),
        };
        written.in_file(&self.sorter.layout.file)
    }

    /// The values of a field in a box of whole tiles.
    fn values<T: Copy, const N: usize>(
        &mut self,
        field: usize,
        whole: &Region,
        read: impl Fn([u8; N]) -> T,
        missing: T,
    ) -> Result<Vec<T>> {
        let mut all = vec![missing; whole.points() as usize];
        for tile in self.schema.tiling().tiles_in(whole) {
            let region = self.schema.tiling().region(tile);
            let mut values = vec![missing; region.points() as usize];
            let mut given = vec![false; values.len()];
            self.tiles.drain(self.sorter.key(field, tile), |records| {
                for record in records.chunks_exact(POSITION_BYTES + N) {
                    let position = u32::from_ne_bytes(bytes_at(record, 0)) as usize;
                    if std::mem::replace(&mut given[position], true) {
                        let (layout, grid) = (self.sorter.layout, self.schema.grid());
                        return Err(repeated(layout, grid, &region, position as u64));
                    }
                    values[position] = read(bytes_at(record, POSITION_BYTES));
                }
                Ok(())
            })?;
            region.copy_box(&values, &region, &mut all, whole);
        }
        Ok(all)
    }
}

/// The box that two make, where the second continues the first along one axis.
fn joined(first: &Region, second: &Region) -> Option<Region> {
    let mut differing = (0..first.shape().len()).filter(|&a| first.range(a) != second.range(a));
    let (Some(axis), None) = (differing.next(), differing.next()) else { return None };
    let mut shape = first.shape().to_vec();
    shape[axis] += second.shape()[axis];
    (first.range(axis).end == second.range(axis).start).then(|| Region::new(first.start(), &shape))
}
