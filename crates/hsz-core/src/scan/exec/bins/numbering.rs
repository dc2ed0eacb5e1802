//! Numbering distinct values in the order in which they come.

use rustc_hash::FxHashMap;

/// Whole numbers from −`SMALL` to just under `SMALL` are found without a hash. Most keys are such.
const SMALL: usize = 1024;
const UNNUMBERED: u32 = u32::MAX;

#[derive(Debug, Default)]
pub(super) struct Numbering {
    /// The bits of each value, by its number.
    pub values: Vec<u64>,
    /// The number of each small whole value. It is empty until there is one.
    small: Vec<u32>,
    others: FxHashMap<u64, u32>,
}

impl Numbering {
    pub(super) fn clear(&mut self) {
        self.values.clear();
        self.small.clear();
        self.others.clear();
    }

    #[inline(always)]
    pub(super) fn of_bits(&mut self, bits: u64) -> u32 {
        // The low bits of a short float are all zero, and the hash would keep them so.
        *self.others.entry(bits ^ bits >> 32).or_insert_with(|| {
            self.values.push(bits);
            self.values.len() as u32 - 1
        })
    }

    /// Writes the number of each float. Two floats are the same only if all their bits are.
    pub(super) fn number_floats(&mut self, values: &[f64], out: &mut [u32]) {
        // Adding this leaves a small whole number, plus `SMALL`, in the lowest bits.
        const ROUNDER: f64 = (1u64 << 52) as f64 + SMALL as f64;
        self.small.resize(2 * SMALL, UNNUMBERED);
        for (out, &value) in out.iter_mut().zip(values) {
            let rounded = value + ROUNDER;
            let place = (rounded.to_bits() ^ ((1u64 << 52) as f64).to_bits()) as usize;
            let is_whole = (rounded - ROUNDER).to_bits() == value.to_bits();
            *out = match self.small.get_mut(place).filter(|_| is_whole) {
                Some(number) => {
                    if *number == UNNUMBERED {
                        *number = self.values.len() as u32;
                        self.values.push(value.to_bits());
                    }
                    *number
                }
                None => self.of_bits(value.to_bits()),
            };
        }
    }
}
