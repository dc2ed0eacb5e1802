//! The later passes: files each row under its tile, then compresses the tiles in order. The bytes
//! therefore do not depend on the order in which the rows came.

use std::collections::BTreeMap;
use std::io::Write;

use datafusion::common::{exec_datafusion_err, exec_err};
use datafusion::error::{DataFusionError, Result};
use hsz_core::{Axis, Float, FloatType, Grid, Region, Schema, Tiling, Variable, Writer};

use super::axis::{describe, narrowed};
use super::gather::{Gathered, ID_BYTES, record_bytes};
use super::geometry::{fill_gaps, join_at_seam, keep_directions};
use super::layout::{Layout, Role, ValueColumn};
use super::spool::Spool;
use crate::error::InFile;

/// The size of a point's position in its tile, which starts a record of the second pass.
const POSITION_BYTES: usize = size_of::<u32>();

/// For each point of a tile: its values as read, and the buffers of the encoder.
const WORK_BYTES_PER_POINT: usize = 32;

/// For each field and tile: its entry in the file's index.
const INDEX_BYTES: usize = 128;

/// Scattered points make a huge, empty grid. One over this size must have a row for at least one
/// point in [`SPARSEST`].
const LARGE_GRID: u64 = 1 << 24;
const SPARSEST: u64 = 1000;

/// Writes the file. Stops with an error soon after `is_cancelled` turns true.
pub(super) fn write(
    gathered: Gathered,
    out: &mut dyn Write,
    is_cancelled: &dyn Fn() -> bool,
) -> Result<()> {
    let Gathered { layout, runtime, coordinates, ranges, mut records, rows, memory } = gathered;
    let go_on = || if is_cancelled() { exec_err!("cancelled") } else { Ok(()) };
    let axes = coordinates.into_iter().zip(&layout.axes).map(|(known, axis)| known.finish(axis));
    let (axes, mut places): (Vec<Axis>, Vec<Vec<u64>>) = axes.collect::<Result<_>>()?;
    let mut grid = Grid::new(axes);
    refuse_scatter(&layout, &grid, rows)?;
    keep_geometry(&layout, &mut grid, &mut places, rows);
    let fields = layout.values.iter().zip(&ranges).filter_map(|(v, range)| layout.field(v, range));
    let fields: Vec<_> = fields.collect::<Result<_>>()?;
    let bare = Schema::new(grid.clone(), fields.clone()).in_file(&layout.file)?;
    let tiling = bare.tiling();

    let mut auxiliary: Vec<_> =
        layout.values.iter().filter_map(|v| Auxiliary::new(v, &grid)).collect();
    let tile_points = Region::whole(tiling.tile_shape()).points() as usize;
    let needed = tile_points * (layout.value_bytes() + WORK_BYTES_PER_POINT)
        + tiling.tile_count() as usize * fields.len() * INDEX_BYTES
        + auxiliary.iter().map(Auxiliary::memory).sum::<usize>();
    records.reserve(&memory, needed)?;

    let mut tiles = Spool::new(&runtime, POSITION_BYTES + layout.value_bytes());
    let sorter = Sorter::new(&layout, &grid, tiling, &places);
    while let Some(group) = records.first_key() {
        records.drain(group, |records| {
            go_on()?;
            auxiliary.iter_mut().try_for_each(|variable| variable.add(&sorter, records))?;
            sorter.sort(records, &mut tiles)
        })?;
    }
    drop(records);
    let variables = auxiliary.into_iter().map(|variable| variable.finish(&grid)).collect();
    grid.auxiliary = variables;

    let schema = Schema::new(grid, fields).in_file(&layout.file)?;
    let mut writer = Writer::new(out, schema).in_file(&layout.file)?;
    let mut tile = Tile { layout: &layout, values: Vec::new(), given: Vec::new() };
    while let Some(number) = tiles.first_key() {
        go_on()?;
        let region = tiling.region(number);
        tile.clear(region.points() as usize);
        tiles.drain(number, |records| {
            tile.add(records).map_err(|position| repeated(&layout, bare.grid(), &region, position))
        })?;
        tile.write(&mut writer, &region).in_file(&layout.file)?;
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

fn bytes_at<const N: usize>(record: &[u8], offset: usize) -> [u8; N] {
    std::array::from_fn(|at| record[offset + at])
}

/// Where a coordinate lies, both on its axis and among the tiles.
#[derive(Clone, Copy)]
struct Place {
    index: u64,
    /// What it adds to the number of the tile.
    tile: u64,
    /// The index within the tile, and the tile's length along the axis.
    within: u32,
    side: u32,
}

/// Turns records of the first pass into those of the second.
struct Sorter<'a> {
    layout: &'a Layout,
    /// By axis and by id.
    places: Vec<Vec<Place>>,
}

impl<'a> Sorter<'a> {
    fn new(layout: &'a Layout, grid: &Grid, tiling: &Tiling, indices: &[Vec<u64>]) -> Self {
        let places = indices.iter().enumerate().map(|(axis, indices)| {
            let (len, side) = (grid.axes[axis].len, tiling.tile_shape()[axis]);
            let mut point = vec![0; grid.axes.len()];
            let place = |&index: &u64| {
                point[axis] = index;
                let within = index % side;
                let side = side.min(len - (index - within)) as u32;
                Place { index, tile: tiling.tile_at(&point), within: within as u32, side }
            };
            indices.iter().map(place).collect()
        });
        Self { layout, places: places.collect() }
    }

    fn place(&self, record: &[u8], axis: usize) -> Place {
        self.places[axis][u32::from_ne_bytes(bytes_at(record, axis * ID_BYTES)) as usize]
    }

    fn values<'r>(&self, record: &'r [u8]) -> &'r [u8] {
        &record[self.places.len() * ID_BYTES..]
    }

    fn sort(&self, records: &[u8], tiles: &mut Spool) -> Result<()> {
        let mut sorted = BTreeMap::<u64, Vec<u8>>::new();
        let (mut run, mut run_tile) = (Vec::new(), 0);
        for record in records.chunks_exact(record_bytes(self.layout)) {
            let places = (0..self.places.len()).map(|axis| self.place(record, axis));
            let (tile, position) = places.fold((0, 0), |(tile, position), place| {
                (tile + place.tile, position * place.side + place.within)
            });
            if tile != run_tile && !run.is_empty() {
                sorted.entry(run_tile).or_default().append(&mut run);
            }
            run_tile = tile;
            run.extend_from_slice(&u32::to_ne_bytes(position));
            run.extend_from_slice(self.values(record));
        }
        sorted.entry(run_tile).or_default().append(&mut run);
        sorted.iter().try_for_each(|(&tile, records)| tiles.push(tile, records))
    }
}

/// The values of one tile, point by point.
struct Tile<'a> {
    layout: &'a Layout,
    values: Vec<u8>,
    given: Vec<bool>,
}

impl Tile<'_> {
    fn clear(&mut self, points: usize) {
        self.values.resize(points * self.layout.value_bytes(), 0);
        self.given.clear();
        self.given.resize(points, false);
    }

    /// Fails with the position of a point that comes twice.
    fn add(&mut self, records: &[u8]) -> Result<(), u64> {
        let size = self.layout.value_bytes();
        for record in records.chunks_exact(POSITION_BYTES + size) {
            let position = u32::from_ne_bytes(bytes_at(record, 0)) as usize;
            if std::mem::replace(&mut self.given[position], true) {
                return Err(position as u64);
            }
            self.values[position * size..][..size].copy_from_slice(&record[POSITION_BYTES..]);
        }
        Ok(())
    }

    fn column<T: Float, const N: usize>(
        &self,
        offset: usize,
        read: impl Fn([u8; N]) -> T,
        missing: T,
    ) -> Vec<T> {
        let points = self.values.chunks_exact(self.layout.value_bytes()).zip(&self.given);
        points
            .map(|(values, &given)| if given { read(bytes_at(values, offset)) } else { missing })
            .collect()
    }

    fn write(&self, writer: &mut Writer<&mut dyn Write>, region: &Region) -> hsz_core::Result<()> {
        let fields = self.layout.values.iter().filter(|value| matches!(value.role, Role::Field(_)));
        fields.enumerate().try_for_each(|(field, &ValueColumn { offset, float_type, .. })| {
            match float_type {
                FloatType::F32 => {
                    writer.write(field, region, &self.column(offset, f32::from_ne_bytes, f32::NAN))
                }
                _ => {
                    writer.write(field, region, &self.column(offset, f64::from_ne_bytes, f64::NAN))
                }
            }
        })
    }
}

/// An auxiliary coordinate, rebuilt from the rows that repeat it.
struct Auxiliary<'a> {
    column: &'a ValueColumn,
    /// Each axis that it spans, with its length.
    axes: Vec<(usize, u64)>,
    values: Vec<f64>,
}

impl<'a> Auxiliary<'a> {
    fn new(column: &'a ValueColumn, grid: &Grid) -> Option<Self> {
        let Role::Auxiliary(axes) = &column.role else { return None };
        let axes = axes.iter().map(|&axis| (axis, grid.axes[axis].len)).collect();
        Some(Self { column, axes, values: Vec::new() })
    }

    fn len(&self) -> usize {
        self.axes.iter().map(|axis| axis.1 as usize).product()
    }

    /// Its values here, in the schema, and in the footer.
    fn memory(&self) -> usize {
        3 * self.len() * size_of::<f64>()
    }

    fn add(&mut self, sorter: &Sorter<'_>, records: &[u8]) -> Result<()> {
        self.values.resize(self.len(), f64::NAN);
        for record in records.chunks_exact(record_bytes(sorter.layout)) {
            let index =
                |at, &(axis, len): &(usize, u64)| at * len + sorter.place(record, axis).index;
            let (values, offset) = (sorter.values(record), self.column.offset);
            let value = match self.column.float_type {
                FloatType::F32 => f32::from_ne_bytes(bytes_at(values, offset)).into(),
                _ => f64::from_ne_bytes(bytes_at(values, offset)),
            };
            let known = &mut self.values[self.axes.iter().fold(0, index) as usize];
            if !known.is_nan() && *known != value {
                let name = &self.column.name;
                return exec_err!(
                    "the coordinate {name} is both {known} and {value} at one place: leave it \
                     out, or store it as a field with {name} + 0 AS {name}"
                );
            }
            *known = value;
        }
        Ok(())
    }

    fn finish(mut self, grid: &Grid) -> Variable {
        self.values.resize(self.len(), f64::NAN);
        let dimensions = self.axes.iter().map(|&(axis, len)| (grid.axes[axis].name.clone(), len));
        let values = narrowed(self.values, self.column.was_single);
        let mut variable = Variable::new(&self.column.name, dimensions.collect(), values);
        variable.attributes = self.column.attributes.clone();
        variable
    }
}
