//! A tile that lists the codes of another, so that a function of a field is evaluated once for each.

use super::decoded::{Contents, Tile};
use crate::grid::region::Region;
use crate::grid::shape::Shape;
use crate::simd::buffer::padded;
use crate::simd::lane::{Integer, with_lane};

impl Tile {
    /// Becomes a row of each integer from 0 to `range` under the scale of another tile, and then
    /// one missing value. It gives the region of that row.
    pub(crate) fn list_codes(&mut self, of: &Self, range: u64) -> Region {
        let region = Region::whole(&[range + 2]);
        (self.shape, self.len) = (Shape::of(&region), range as usize + 2);
        (self.width, self.scale, self.contents) = (of.width, of.scale, Contents::Integers);
        with_lane!(self.width, |L| {
            for (integer, at) in self.integers.get_mut::<L>(padded(self.len)).iter_mut().zip(0..) {
                *integer = L::wrap(at);
            }
        });
        self.missing.clear();
        self.missing.resize(self.len - 1, 0);
        self.missing.push(1);
        region
    }
}
