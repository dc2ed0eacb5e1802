//! Functions of one field, as tables.
//!
//! A tile has far fewer codes than points. So a function of one field is evaluated once for each
//! code, and then looked up for each point.

use super::{Evaluator, Inputs, Site};
use crate::error::{Error, Result};
use crate::expr::program::Formula;
use crate::simd::elementwise::update_each;
use crate::simd::lane::{Integer, with_lane};
use crate::tile::decoded::{FieldTiles, NumberType, Tile};
use std::ops::Range;
use std::sync::Arc;

/// A table pays only if the tile has at least this many points for each code.
const POINTS_PER_CODE: u64 = 4;

/// The values of a formula at each integer of one tile, and then at a missing value. NULL is marked.
#[derive(Debug)]
pub(crate) struct CodeTable {
    pub slot: usize,
    pub values: Vec<f64>,
}

/// Writes the entry of a table for each point in a flat range of a tile.
pub(crate) fn look_up<T: Copy>(
    entries: &[T],
    tile: &Tile,
    range: &Range<usize>,
    out: &mut [T],
) -> Result<()> {
    let Some(last) = entries.len().checked_sub(1) else { return Ok(()) };
    with_lane!(tile.width, |L| {
        // The integer of a missing point can be anything, so it is held to the table.
        for (out, integer) in out.iter_mut().zip(&tile.integers::<L>()?[range.clone()]) {
            *out = entries[(integer.to_i64() as usize).min(last)];
        }
    });
    if let Some(missing) = tile.missing() {
        let of_missing = entries[last];
        update_each(out, &missing[range.clone()], move |out, flag| {
            *out = if flag == 0 { *out } else { of_missing };
        });
    }
    Ok(())
}

/// Which formula a table belongs to.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Owner {
    Computation(usize),
    Call(usize),
}

/// The tables of the current tile.
#[derive(Debug, Default)]
pub(super) struct CodeTables {
    /// A formula that has no table in this tile is listed too, so that it is tried only once.
    known: Vec<(Owner, Option<Arc<CodeTable>>)>,
    /// Holds the tile of codes, in the slot of its field.
    #[allow(clippy::vec_box, reason = "formulas read tiles in this form")]
    codes: Vec<Option<Box<Tile>>>,
}

impl CodeTables {
    pub(super) fn clear(&mut self) {
        self.known.clear();
    }
}

impl Evaluator {
    /// The table of a callback or of a costly graph, if this tile has one.
    pub(super) fn known_table(
        &mut self,
        inputs: &Inputs<'_>,
        formula: &Formula,
    ) -> Result<Option<Arc<CodeTable>>> {
        let owner = match *formula {
            _ if inputs.site == Site::Elsewhere => return Ok(None),
            Formula::Computed(at) if inputs.program.computations[at].source.graph.is_costly() => {
                Owner::Computation(at)
            }
            Formula::Called(at) => Owner::Call(at),
            _ => return Ok(None),
        };
        if let Some((_, table)) = self.tables.known.iter().find(|(own, _)| *own == owner) {
            return Ok(table.clone());
        }
        let table = self.tabulate(inputs, formula)?.map(Arc::new);
        self.tables.known.push((owner, table.clone()));
        Ok(table)
    }

    /// The table of a formula of one field in the current tile. `None` if it has none, or if that
    /// would not pay.
    pub(crate) fn tabulate(
        &mut self,
        inputs: &Inputs<'_>,
        formula: &Formula,
    ) -> Result<Option<CodeTable>> {
        let Some(slot) = formula.only_field(inputs.program) else { return Ok(None) };
        let tile = inputs.tiles.get(slot)?;
        let number = inputs.domain.tiling.tile_at(inputs.tiles.region.start());
        let range = inputs.metadata.entry(inputs.program.slots[slot].field, number).range;
        if tile.number_type() == NumberType::Floats || range >= tile.len as u64 / POINTS_PER_CODE {
            return Ok(None);
        }
        let mut by_slot = std::mem::take(&mut self.tables.codes);
        by_slot.resize_with(inputs.program.slots.len(), || None);
        let region = by_slot[slot].get_or_insert_default().list_codes(tile, range);
        let tiles = FieldTiles { region: &region, by_slot: &by_slot };
        let mut values = vec![0.0; region.points() as usize];
        let of_codes = Inputs { tiles, site: Site::Elsewhere, ..*inputs };
        let outcome = self.evaluate_marked(&of_codes, formula, &(0..values.len()), &mut values);
        self.tables.codes = by_slot;
        match outcome {
            // A callback may fail at a code that no point has, or only one that a filter drops.
            Err(Error::Io(_)) => Ok(None),
            outcome => outcome.map(|()| Some(CodeTable { slot, values })),
        }
    }
}
