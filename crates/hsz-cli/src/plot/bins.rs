//! Averages of a stream of points, in bounded memory, without knowing their extent ahead.

use std::collections::HashMap;

/// The mean of the values that fell in one cell.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Mean {
    sum: f64,
    count: f64,
    /// Whether any row fell here, NULL or not.
    seen: bool,
}

impl Mean {
    /// Adds a value, where NaN is NULL. Returns whether the cell already had a row.
    pub(super) fn add(&mut self, value: f64) -> bool {
        if value.is_finite() {
            self.sum += value;
            self.count += 1.0;
        }
        std::mem::replace(&mut self.seen, true)
    }

    pub(super) fn merge(&mut self, other: &Self) {
        self.sum += other.sum;
        self.count += other.count;
        self.seen |= other.seen;
    }

    pub(super) fn is_seen(&self) -> bool {
        self.seen
    }

    pub(super) fn value(&self) -> Option<f64> {
        Some(self.sum / self.count).filter(|mean| mean.is_finite())
    }
}

/// The slots along one axis. Each coordinate has its own until there are too many; from then on a
/// slot is a bin, whose width doubles whenever there are too many again.
#[derive(Debug)]
pub(super) struct Slots {
    limit: usize,
    bin_width: Option<f64>,
    by_key: HashMap<u64, usize>,
    /// The least and the greatest coordinate in each slot.
    extents: Vec<(f64, f64)>,
    last: (u64, usize),
}

impl Slots {
    pub(super) fn new(limit: usize) -> Self {
        Self { limit, bin_width: None, by_key: HashMap::new(), extents: Vec::new(), last: (0, 0) }
    }

    pub(super) fn len(&self) -> usize {
        self.extents.len()
    }

    /// Whether each slot still holds a single coordinate.
    pub(super) fn is_exact(&self) -> bool {
        self.bin_width.is_none()
    }

    fn key(&self, coordinate: f64) -> u64 {
        // Adding zero turns −0 into 0.
        (self.bin_width.map_or(coordinate, |width| (coordinate / width).floor()) + 0.0).to_bits()
    }

    /// The slot of a finite coordinate.
    pub(super) fn slot(&mut self, coordinate: f64) -> usize {
        let key = self.key(coordinate);
        if self.last.0 != key || self.extents.is_empty() {
            let slot = *self.by_key.entry(key).or_insert(self.extents.len());
            if slot == self.extents.len() {
                self.extents.push((coordinate, coordinate));
            }
            self.last = (key, slot);
        }
        let (least, greatest) = &mut self.extents[self.last.1];
        (*least, *greatest) = (least.min(coordinate), greatest.max(coordinate));
        self.last.1
    }

    /// Where there are too many slots, merges them and returns the new slot of each.
    pub(super) fn coarsen(&mut self) -> Option<Vec<usize>> {
        if self.len() <= self.limit {
            return None;
        }
        let old = std::mem::take(&mut self.extents);
        let least = old.iter().map(|extent| extent.0).fold(f64::INFINITY, f64::min);
        let greatest = old.iter().map(|extent| extent.1).fold(f64::NEG_INFINITY, f64::max);
        // Powers of two nest, so no old bin is ever split.
        let bins = (self.limit - 2) as f64;
        let width = (greatest / bins - least / bins).max(f64::MIN_POSITIVE).log2().ceil().exp2();
        self.bin_width = Some(width.max(2.0 * self.bin_width.unwrap_or(0.0)));
        self.by_key.clear();
        let moved = old.iter().map(|&(least, greatest)| {
            self.slot(least);
            self.slot(greatest)
        });
        Some(moved.collect())
    }

    /// Each slot's centre and number, in ascending order.
    pub(super) fn ordered(&self) -> Vec<(f64, usize)> {
        let centres = self.extents.iter().map(|(least, greatest)| least / 2.0 + greatest / 2.0);
        let mut ordered: Vec<_> = centres.zip(0..).collect();
        ordered.sort_by(|a, b| a.0.total_cmp(&b.0));
        ordered
    }
}

/// Means by row and column. A map has an axis for each; lines have a row for each series.
#[derive(Debug, Default)]
pub(super) struct Cells(Vec<Vec<Mean>>);

impl Cells {
    pub(super) fn get(&self, row: usize, column: usize) -> Mean {
        self.0.get(row).and_then(|cells| cells.get(column)).copied().unwrap_or_default()
    }

    pub(super) fn get_mut(&mut self, row: usize, column: usize) -> &mut Mean {
        if self.0.len() <= row {
            self.0.resize_with(row + 1, Vec::new);
        }
        let cells = &mut self.0[row];
        if cells.len() <= column {
            cells.resize_with(column + 1, Mean::default);
        }
        &mut cells[column]
    }

    /// Merges each cell into the one that `to` names.
    pub(super) fn regroup(&mut self, to: impl Fn(usize, usize) -> (usize, usize)) {
        for (row, cells) in std::mem::take(&mut self.0).into_iter().enumerate() {
            for (column, cell) in cells.iter().enumerate() {
                let (row, column) = to(row, column);
                self.get_mut(row, column).merge(cell);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_stream_ends_as_the_means_of_few_bins() {
        let (mut slots, mut cells) = (Slots::new(100), Cells::default());
        // Every number under 4096 once, in a scattered order.
        for x in (0..4096).map(|i| f64::from(i * 1237 % 4096)) {
            cells.get_mut(0, slots.slot(x)).add(3.0 * x);
            if let Some(moved) = slots.coarsen() {
                cells.regroup(|row, column| (row, moved[column]));
            }
        }
        let points = slots.ordered().into_iter();
        let points: Vec<_> = points.map(|(x, slot)| (x, cells.get(0, slot).value())).collect();
        let centres = (0..64).map(|bin| f64::from(bin) * 64.0 + 31.5);
        assert_eq!(points, centres.map(|x| (x, Some(3.0 * x))).collect::<Vec<_>>());
    }
}
