//! The cells of one tile: where their points lie, and their accumulators.

use super::CurrentTile;
use super::products::Products;
use crate::codec::quantize::Scale;
use crate::error::{Result, internal};
use crate::expr::program::Formula;
use crate::scan::plan::CompiledMeasure;
use crate::scan::plan::tile_plan::{Points, Source};
use crate::stage::Stage;
use crate::stats::float::FloatAccumulator;
use crate::stats::integer::IntegerAccumulator;
use crate::stats::moments::Moments;

/// The accumulators of one measure, with one for each cell.
#[derive(Debug, Default)]
pub(super) enum Accumulators {
    /// The measure is known without decoding.
    #[default]
    Unused,
    /// The measure is of a field, whose integers are summed exactly and scaled last.
    Integers { slot: usize, stage: Stage, scale: Scale, cells: Vec<IntegerAccumulator> },
    /// The measure is a polynomial of fields.
    Products(Products),
    /// The measure is of any other formula, or of a field at the float stage.
    Floats(Vec<FloatAccumulator>),
}

impl Accumulators {
    pub(super) fn moments(
        &self,
        measure: &CompiledMeasure,
        tile: CurrentTile<'_>,
        cell: usize,
    ) -> Result<Moments> {
        match self {
            Self::Unused => Err(internal!("a measure is read from cells that were not filled")),
            Self::Integers { scale, cells, .. } => {
                Ok(Moments::of_integers(&cells[cell], scale.base, scale.step))
            }
            Self::Products(products) => products.moments(measure, tile, cell),
            Self::Floats(cells) => Ok(Moments::of_floats(&cells[cell])),
        }
    }

    // The next two keep the memory of the last tile's cells, which were most likely of one type.

    fn take_integers(&mut self) -> Vec<IntegerAccumulator> {
        if let Self::Integers { cells, .. } = self { std::mem::take(cells) } else { Vec::new() }
    }

    fn take_floats(&mut self) -> Vec<FloatAccumulator> {
        if let Self::Floats(cells) = self { std::mem::take(cells) } else { Vec::new() }
    }
}

/// What has been found in each cell of a tile.
#[derive(Debug, Default)]
pub(super) struct Cells {
    /// The number of points in each cell that pass the filters.
    pub rows: Vec<u64>,
    /// The accumulators of each of the scan's measures.
    pub measures: Vec<Accumulators>,
}

impl Cells {
    /// Makes `count` empty cells, with the accumulators that each measure of these points needs.
    pub(super) fn reset(&mut self, tile: CurrentTile<'_>, points: Points, count: usize) {
        let CurrentTile { scan, plan, .. } = tile;
        self.rows = emptied(std::mem::take(&mut self.rows), count);
        self.measures.resize_with(scan.measures().len(), Accumulators::default);
        for (measure, own) in scan.measures().iter().zip(&mut self.measures) {
            *own = if tile.source(measure, points) != Source::Decoded {
                Accumulators::Unused
            } else if let Formula::Field(slot) = measure.formula
                && let Some(stage) = plan.stages[slot].filter(|&stage| stage < Stage::Float)
            {
                let scale =
                    Scale { base: scan.entry(slot, plan.tile).base, step: scan.field(slot).step };
                Accumulators::Integers {
                    slot,
                    stage,
                    scale,
                    cells: emptied(own.take_integers(), count),
                }
            } else if let Some(algebra) = scan.algebra(measure, |slot| scan.entry(slot, plan.tile))
                && Products::suit(algebra, tile)
            {
                Accumulators::Products(Products::new(algebra, count))
            } else {
                Accumulators::Floats(emptied(own.take_floats(), count))
            };
        }
    }
}

fn emptied<T: Clone + Default>(mut cells: Vec<T>, count: usize) -> Vec<T> {
    cells.clear();
    cells.resize(count, T::default());
    cells
}
