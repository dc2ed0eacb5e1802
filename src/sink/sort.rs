//! The second pass: files each value under its field and its tile.

use std::collections::BTreeMap;

use datafusion::error::Result;
use hsz_core::{Grid, Tiling};

use super::layout::Layout;
use super::records::{ID_BYTES, bytes_at};
use super::spool::Spool;

/// A sorted record is the position of a point in its tile, and then its value.
pub(super) const POSITION_BYTES: usize = size_of::<u32>();

/// This many bytes hold a whole number of sorted records, of `f32` or of `f64`.
pub(super) const WHOLE_RECORDS_BYTES: usize = 24;

/// Where a coordinate lies, both on its axis and among the tiles.
#[derive(Clone, Copy)]
struct TilePosition {
    index: u64,
    /// What it adds to the number of the tile.
    tile: u64,
    /// The index within the tile, and the tile's length along the axis.
    within: u32,
    side: u32,
}

/// Turns records of the first pass into sorted ones.
pub(super) struct Sorter<'a> {
    pub layout: &'a Layout,
    tile_count: u64,
    /// By axis and by id.
    places: Vec<Vec<TilePosition>>,
}

impl<'a> Sorter<'a> {
    pub(super) fn new(
        layout: &'a Layout,
        grid: &Grid,
        tiling: &Tiling,
        indices: &[Vec<u64>],
    ) -> Self {
        let places = indices.iter().enumerate().map(|(axis, indices)| {
            let (len, side) = (grid.axes[axis].len, tiling.tile_shape()[axis]);
            let mut point = vec![0; grid.axes.len()];
            let place = |&index: &u64| {
                point[axis] = index;
                let within = index % side;
                let side = side.min(len - (index - within)) as u32;
                TilePosition { index, tile: tiling.tile_at(&point), within: within as u32, side }
            };
            indices.iter().map(place).collect()
        });
        Self { layout, tile_count: tiling.tile_count(), places: places.collect() }
    }

    fn place(&self, record: &[u8], axis: usize) -> TilePosition {
        self.places[axis][u32::from_ne_bytes(bytes_at(record, axis * ID_BYTES)) as usize]
    }

    /// The index of a record's point along an axis.
    pub(super) fn index(&self, record: &[u8], axis: usize) -> u64 {
        self.place(record, axis).index
    }

    /// The key under which a tile of a field is filed. Keys are in the order of the file.
    pub(super) fn key(&self, field: usize, tile: u64) -> u64 {
        field as u64 * self.tile_count + tile
    }

    pub(super) fn sort(&self, records: &[u8], tiles: &mut Spool) -> Result<()> {
        let mut by_tile = BTreeMap::<u64, Vec<(u32, &[u8])>>::new();
        // Rows mostly follow each other in one tile, so they are filed a run at a time.
        let (mut run, mut run_tile) = (Vec::new(), 0);
        for record in records.chunks_exact(self.layout.record_bytes) {
            let places = (0..self.places.len()).map(|axis| self.place(record, axis));
            let (tile, position) = places.fold((0, 0), |(tile, position), place| {
                (tile + place.tile, position * place.side + place.within)
            });
            if tile != run_tile && !run.is_empty() {
                by_tile.entry(run_tile).or_default().append(&mut run);
            }
            run_tile = tile;
            run.push((position, record));
        }
        by_tile.entry(run_tile).or_default().append(&mut run);

        let mut sorted = Vec::new();
        for (&tile, points) in &by_tile {
            for (at, field) in self.layout.fields.iter().enumerate() {
                sorted.clear();
                for (position, record) in points {
                    sorted.extend_from_slice(&position.to_ne_bytes());
                    sorted.extend_from_slice(&record[field.offset..][..field.float_type.size()]);
                }
                tiles.push(self.key(at, tile), &sorted)?;
            }
        }
        Ok(())
    }
}
