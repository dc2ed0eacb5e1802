//! Where the classes of one axis lie among the tiles.

use crate::grid::selection::{GridSelection, Run};
use crate::grid::tiling::Tiling;
use std::ops::Range;

/// The tiles that have one position along an axis, where any index is selected.
#[derive(Debug)]
pub(super) struct Layer {
    pub position: u64,
    /// The number of indices that it spans, selected or not. All of them have to be decoded.
    pub thickness: u64,
    /// The classes of its indices, as ascending ranges that do not touch.
    pub classes: Vec<Range<u32>>,
}

impl Layer {
    /// The span of those of its classes that lie in a range, if any do.
    pub(super) fn within(&self, range: &Range<u32>) -> Option<Range<u32>> {
        let later = &self.classes[self.classes.partition_point(|own| own.end <= range.start)..];
        let inside = &later[..later.partition_point(|own| own.start < range.end)];
        Some(inside.first()?.start.max(range.start)..inside.last()?.end.min(range.end))
    }
}

/// The number of indices in a class.
#[derive(Clone, Copy, Debug)]
pub(super) struct ClassSize {
    pub class: u32,
    pub indices: u64,
}

#[derive(Debug)]
pub(super) struct AxisClasses {
    pub layers: Vec<Layer>,
    /// In ascending order of class. A file of a collection may lack some classes.
    sizes: Vec<ClassSize>,
}

impl AxisClasses {
    pub(super) fn of(selection: &GridSelection, tiling: &Tiling, axis: usize) -> Self {
        let (len, side) = (tiling.grid().shape()[axis], tiling.tile_shape()[axis]);
        let layer = |position: u64| {
            let indices = position * side..len.min((position + 1) * side);
            let runs = selection.within(axis, &indices).iter();
            let mut classes: Vec<_> = runs.map(|run| run.class..run.class + 1).collect();
            classes.sort_unstable_by_key(|range| range.start);
            classes.dedup_by(|next, last| {
                let touches = next.start <= last.end;
                last.end = if touches { next.end } else { last.end };
                touches
            });
            classes.shrink_to_fit();
            let thickness = indices.end - indices.start;
            (!classes.is_empty()).then_some(Layer { position, thickness, classes })
        };
        let size = |Run { range, class }: &Run| ClassSize {
            class: *class,
            indices: range.end - range.start,
        };
        let mut sizes: Vec<_> = selection.within(axis, &(0..len)).iter().map(size).collect();
        sizes.sort_by_key(|size| size.class);
        sizes.dedup_by(|next, last| {
            let is_same = next.class == last.class;
            last.indices += if is_same { next.indices } else { 0 };
            is_same
        });
        Self { layers: (0..len.div_ceil(side)).filter_map(layer).collect(), sizes }
    }

    /// The sizes of those classes in a range that have any index.
    pub(super) fn sizes(&self, range: &Range<u32>) -> &[ClassSize] {
        let later = &self.sizes[self.sizes.partition_point(|size| size.class < range.start)..];
        &later[..later.partition_point(|size| size.class < range.end)]
    }
}
