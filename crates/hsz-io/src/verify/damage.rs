//! Finding the damaged tiles of an HSZ file.

use crate::batches::{BOX_POINTS, Batches, Workers};
use crate::error::list;
use crate::monitor::Progress;
use crate::{Archive, Monitor, Options, Result};

impl Archive {
    /// Checks every tile: its checksum, that it decodes, and that its summary is true.
    ///
    /// Gives a message for each bad tile, which names its field, its number and its points.
    pub fn damage(&self, options: &Options, monitor: &dyn Monitor) -> Result<Vec<String>> {
        let schema = self.reader.schema();
        let (grid, tiling) = (schema.grid(), schema.tiling());
        let batches = Batches::new(&grid.shape(), tiling.tile_shape(), None, BOX_POINTS, 1);
        let workers = Workers::new(options)?;
        let mut progress =
            Progress::new(monitor, grid.points().saturating_mul(schema.fields().len() as u64));
        let mut all = Vec::new();
        for field in 0..schema.fields().len() {
            let check = |tile| {
                self.reader
                    .verify_tile(field, tile)
                    .err()
                    .map(|error| self.describe_damage(tile, &error))
            };
            workers.run(
                &batches,
                |region, _| Ok(tiling.tiles_in(region).into_iter().filter_map(check).collect()),
                |region, found: &mut Vec<String>| {
                    all.append(found);
                    progress.advance(region.points())
                },
            )?;
        }
        Ok(all)
    }

    pub(crate) fn describe_damage(&self, tile: u64, error: &hsz_core::Error) -> String {
        let schema = self.reader.schema();
        let region = schema.tiling().region(tile);
        let axes = schema.grid().axes.iter().enumerate();
        let ranges = axes.map(|(at, axis)| {
            format!("{} {}..{}", axis.name, region.range(at).start, region.range(at).end - 1)
        });
        format!("{}: {error} (indices {})", self.path.display(), list(ranges))
    }
}
