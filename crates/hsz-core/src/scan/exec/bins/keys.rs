//! The bin of each point of a tile.
//!
//! Each key numbers its values. A bin is then a number with a digit for the cell and one for each
//! key. If there would be too many of those, only the combinations that occur are numbered.

use super::numbering::Numbering;
use crate::error::Result;
use crate::expr::evaluate::tables::look_up;
use crate::expr::evaluate::{Evaluator, Inputs};
use crate::expr::program::Formula;
use crate::grid::segments::Segments;
use crate::scan::plan::MAX_VALUE_KEYS;
use crate::simd::buffer::Buffer;
use crate::simd::elementwise::{map_each, update_each};
use std::ops::Range;

/// The most bins that are numbered by their digits, whether they have points or not.
const MOST_BINS: usize = 1 << 16;

/// The bin of the points that are not selected, or that a filter drops. All others come after it.
const NO_BIN: u32 = 0;

/// The number of a key's value for each integer of a field, and then for a missing value.
#[derive(Debug)]
struct NumbersByCode {
    slot: usize,
    numbers: Vec<u32>,
}

#[derive(Debug, Default)]
struct ValueKey {
    values: Numbering,
    /// Present if the key is a function of one field. Its values are then all known from the start.
    by_code: Option<NumbersByCode>,
    /// The number of its value at each point of the chunk.
    digits: Vec<u32>,
    /// The number of values that the bins have room for.
    radix: usize,
    /// Once combinations are numbered: those of the bin so far, in the high half, with a digit.
    combinations: Numbering,
}

#[derive(Debug, Default)]
pub(super) struct TileBins {
    keys: Vec<ValueKey>,
    cell_count: usize,
    /// Whether only the combinations that occur are numbered.
    is_sparse: bool,
    /// The bin of each point of the chunk.
    bins: Vec<u32>,
    floats: Buffer,
}

impl TileBins {
    pub(super) fn begin_tile(
        &mut self,
        inputs: &Inputs<'_>,
        formulas: &[Formula],
        cell_count: usize,
        evaluator: &mut Evaluator,
    ) -> Result<()> {
        (self.cell_count, self.is_sparse) = (cell_count, false);
        self.keys.resize_with(formulas.len(), ValueKey::default);
        for (key, formula) in self.keys.iter_mut().zip(formulas) {
            key.values.clear();
            key.combinations.clear();
            key.radix = 0;
            key.by_code = evaluator.tabulate(inputs, formula)?.map(|table| {
                let mut numbers = vec![0; table.values.len()];
                key.values.number_floats(&table.values, &mut numbers);
                NumbersByCode { slot: table.slot, numbers }
            });
        }
        Ok(())
    }

    /// Finds the digit of each key at each point of a chunk.
    pub(super) fn number_values(
        &mut self,
        inputs: &Inputs<'_>,
        formulas: &[Formula],
        range: &Range<usize>,
        evaluator: &mut Evaluator,
    ) -> Result<()> {
        for (key, formula) in self.keys.iter_mut().zip(formulas) {
            key.digits.resize(range.len(), 0);
            if let Some(NumbersByCode { slot, numbers }) = &key.by_code {
                look_up(numbers, inputs.tiles.get(*slot)?, range, &mut key.digits)?;
                continue;
            }
            let floats = self.floats.get_mut(range.len());
            evaluator.evaluate_marked(inputs, formula, range, floats)?;
            key.values.number_floats(floats, &mut key.digits);
        }
        Ok(())
    }

    /// Whether a key has more values than the bins have room for.
    pub(super) fn are_outgrown(&self) -> bool {
        !self.is_sparse && self.keys.iter().any(|key| key.values.values.len() > key.radix)
    }

    /// Makes room for all values. The bins then have other meanings, so they must be empty.
    pub(super) fn grow(&mut self) {
        for key in &mut self.keys {
            let spare = if key.by_code.is_some() { 1 } else { 2 };
            if key.values.values.len() > key.radix {
                key.radix = spare * key.values.values.len();
            }
        }
        self.is_sparse = self.digit_combinations() > MOST_BINS;
    }

    fn digit_combinations(&self) -> usize {
        self.keys.iter().fold(self.cell_count, |count, key| count.saturating_mul(key.radix))
    }

    /// Finds the bin of each point of a chunk, from the digits.
    pub(super) fn place(
        &mut self,
        segments: &Segments,
        range: &Range<usize>,
        dropped: Option<&[u8]>,
    ) {
        const UNSELECTED: u32 = u32::MAX;
        let Self { keys, bins, is_sparse, .. } = self;
        bins.resize(range.len(), 0);
        let mut done = 0;
        segments.for_each(range, |cell, segment| {
            bins[done..segment.start].fill(UNSELECTED);
            done = segment.end;
            bins[segment].fill(cell as u32);
        });
        bins[done..].fill(UNSELECTED);
        if let Some(dropped) = dropped {
            update_each(bins, dropped, |bin, flag| {
                *bin = if flag == 0 { *bin } else { UNSELECTED }
            });
        }
        for ValueKey { digits, radix, combinations, .. } in keys {
            if *is_sparse {
                for (bin, &digit) in
                    bins.iter_mut().zip(&*digits).filter(|own| *own.0 != UNSELECTED)
                {
                    *bin = combinations.of_bits(u64::from(*bin) << 32 | u64::from(digit));
                }
                continue;
            }
            let radix = *radix as u32;
            update_each(bins, digits, move |bin, digit| {
                let longer = bin.wrapping_mul(radix).wrapping_add(digit);
                *bin = if *bin == UNSELECTED { UNSELECTED } else { longer };
            });
        }
        map_each(bins, |bin| bin.wrapping_add(NO_BIN.wrapping_sub(UNSELECTED)));
    }

    pub(super) fn of_points(&self) -> &[u32] {
        &self.bins
    }

    /// The number of bins so far, [`NO_BIN`] included.
    pub(super) fn count(&self) -> usize {
        match self.keys.last() {
            Some(last) if self.is_sparse => last.combinations.values.len() + 1,
            _ => self.digit_combinations() + 1,
        }
    }

    pub(super) fn key_count(&self) -> usize {
        self.keys.len()
    }

    /// The cell of a bin, and the bits of the value of each key.
    pub(super) fn meaning(&self, bin: usize) -> (usize, [u64; MAX_VALUE_KEYS]) {
        let (mut rest, mut values) = (bin - 1, [0; MAX_VALUE_KEYS]);
        for (key, value) in self.keys.iter().zip(&mut values).rev() {
            let digit;
            (rest, digit) = if self.is_sparse {
                let both = key.combinations.values[rest];
                ((both >> 32) as usize, both as u32 as usize)
            } else {
                (rest / key.radix, rest % key.radix)
            };
            *value = key.values.values[digit];
        }
        (rest, values)
    }
}
