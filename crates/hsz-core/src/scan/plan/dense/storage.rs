//! What a slab keeps for each aggregate, and the memory that this takes.

use super::CompiledAggregate;
use crate::error::{Result, internal};
use crate::expr::aggregate::Reduction;
use crate::expr::program::Formula;
use crate::format::metadata::Metadata;
use crate::scan::plan::Scan;
use std::ops::Range;

/// A value that is kept as a float takes eight bytes, in a list that may be half empty.
pub(crate) const LOOSE_VALUE_BYTES: u64 = 16;

/// What the index says of a whole field.
#[derive(Debug, Default)]
pub(super) struct Census {
    has_missing: bool,
    exact: u64,
    /// From the least code to just past the greatest, if it has any.
    codes: Option<Range<i64>>,
}

impl Census {
    pub(super) fn of(metadata: &Metadata, field: usize) -> Self {
        let mut census = Self::default();
        for entry in
            (0..metadata.schema().tiling().tile_count()).map(|at| metadata.entry(field, at))
        {
            census.has_missing |= entry.missing > 0;
            census.exact += entry.exact.as_ref().map_or(0, |exact| exact.count());
            if entry.coded > 0 {
                census.codes =
                    Some(hull(census.codes, entry.base..entry.base + entry.range as i64 + 1));
            }
        }
        census
    }
}

fn hull(so_far: Option<Range<i64>>, more: Range<i64>) -> Range<i64> {
    so_far.map_or(more.clone(), |own| own.start.min(more.start)..own.end.max(more.end))
}

/// The sums that are kept of each group beside its count. All are sums of `x`, the first operand,
/// unless they say otherwise.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Terms {
    pub sum: bool,
    pub extremes: bool,
    pub second_power: bool,
    /// The third and the fourth powers.
    pub higher_powers: bool,
    /// The sums of `y` and of `xy`.
    pub product: bool,
    pub second_power_of_y: bool,
}

impl Terms {
    /// Whether it keeps sums about an origin.
    pub(crate) fn is_shifted(self) -> bool {
        self.second_power || self.product
    }

    pub(crate) fn is_only_sum(self) -> bool {
        self.sum && self.columns() == 1
    }

    /// The number of its columns.
    fn columns(self) -> u64 {
        let pairs = [self.extremes, self.is_shifted(), self.higher_powers, self.product];
        let singles = [self.sum, self.second_power, self.product, self.second_power_of_y];
        pairs.into_iter().chain(pairs).chain(singles).map(u64::from).sum()
    }
}

/// The codes of a field, in all files of a slab.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Codes {
    pub least: i64,
    /// The number of codes from the least to the greatest.
    pub len: u64,
    pub step: f64,
}

/// How a slab keeps one aggregate.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Storage {
    /// A column for each term.
    Sums(Terms),
    /// The best key of each group, its place and its payloads.
    First { payloads: usize },
    /// For each group, how often each code occurs. Large groups take no more room than small ones.
    Histograms {
        codes: Codes,
        /// Whether 16 bits hold the number of a group's points. Otherwise a count has 64.
        is_short: bool,
    },
    /// For each group, a list with room for this many codes of 16 bits.
    Lists { codes: Codes, room: u64 },
    /// For each group, its values as floats. They have no codes, or no common step.
    Floats,
}

/// About the most bytes that a slab holds.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SlabMemory {
    /// In its tables, from the start.
    fixed: u64,
    /// In the values that it keeps as floats, once all its tiles have come.
    pub gathered: u64,
}

impl SlabMemory {
    pub(crate) fn total(self) -> u64 {
        self.fixed.saturating_add(self.gathered)
    }
}

/// A box of groups, and the scans that have points in it.
#[derive(Clone, Copy)]
pub(crate) struct SlabContents<'a> {
    pub classes: &'a [Range<u32>],
    pub scans: &'a [&'a Scan],
}

impl SlabContents<'_> {
    /// The aggregates, which are the same in all its scans.
    pub(crate) fn aggregates(&self) -> Result<&[CompiledAggregate]> {
        let first = self.scans.first().ok_or_else(|| internal!("a slab has no files"))?;
        first.require_dense().map(|()| first.aggregates())
    }

    pub(crate) fn groups(&self) -> u64 {
        self.classes.iter().map(|range| range.len() as u64).fold(1, u64::saturating_mul)
    }

    /// For each axis, the number of indices that one scan has in each class.
    pub(crate) fn class_sizes(&self, scan: &Scan) -> Vec<Vec<f64>> {
        let along = |(axis, range): (usize, &Range<u32>)| {
            let mut sizes = vec![0.0; range.len()];
            for size in scan.survey.axes[axis].sizes(range) {
                sizes[(size.class - range.start) as usize] = size.indices as f64;
            }
            sizes
        };
        self.classes.iter().enumerate().map(along).collect()
    }

    /// Adds up, over the scans, a product of one number for each axis, which `join` makes of the
    /// sizes of its classes.
    fn total(&self, join: fn(u64, u64) -> u64) -> u64 {
        let of_scan = |scan: &&Scan| -> u64 {
            let axes = scan.survey.axes.iter().zip(self.classes);
            axes.map(|(axis, range)| {
                axis.sizes(range).iter().map(|size| size.indices).fold(0, join)
            })
            .product()
        };
        self.scans.iter().map(of_scan).sum()
    }

    /// No group has more points than this.
    pub(crate) fn largest_group(&self) -> u64 {
        self.total(u64::max)
    }

    /// Whether an aggregate needs a count of its own. It does if some points of a group take no
    /// part in it, and if its sums may be moved to an origin before all points have come.
    pub(crate) fn is_counted(&self, aggregate: usize) -> bool {
        self.scans.iter().any(|scan| {
            let own @ CompiledAggregate { operands, filters, .. } = &scan.aggregates()[aggregate];
            let has_no_null = |operand: &Formula| match *operand {
                Formula::Field(slot) => !scan.survey.fields[slot].has_missing,
                Formula::Lookup(at) => {
                    !scan.program.lookups[at].values.iter().any(|value| value.is_nan())
                }
                _ => false,
            };
            !filters.is_empty()
                || !operands.iter().all(has_no_null)
                || matches!(self.storage(own), Storage::Sums(terms) if terms.is_shifted())
        })
    }

    pub(crate) fn storage(&self, aggregate: &CompiledAggregate) -> Storage {
        let none = Terms::default();
        Storage::Sums(match aggregate.reduction {
            Reduction::Count => none,
            Reduction::Moments(ref measure) => Terms {
                sum: measure.needs.sum,
                extremes: measure.needs.extremes,
                second_power: measure.needs.variance,
                ..none
            },
            Reduction::Shape(_) => Terms { second_power: true, higher_powers: true, ..none },
            Reduction::Pair { x_variance, y_variance, .. } => Terms {
                product: true,
                second_power: x_variance,
                second_power_of_y: y_variance,
                ..none
            },
            Reduction::First { ref payloads, .. } => {
                return Storage::First { payloads: payloads.len() };
            }
            Reduction::Distribution(_) => return self.storage_of_values(&aggregate.operands[0]),
        })
    }

    /// The way to keep all values of a formula that takes the least memory.
    fn storage_of_values(&self, formula: &Formula) -> Storage {
        let Some(codes) = self.common_codes(formula) else { return Storage::Floats };
        let room = self.largest_group();
        let lists = (codes.len <= u16::MAX.into()).then_some(Storage::Lists { codes, room });
        let histograms = Storage::Histograms { codes, is_short: room <= u16::MAX.into() };
        let histograms = (codes.len <= u32::MAX.into()).then_some(histograms);
        let choices = lists.into_iter().chain(histograms).chain([Storage::Floats]);
        choices.min_by_key(|&storage| self.bytes(storage).total()).unwrap_or(Storage::Floats)
    }

    /// The codes of a formula that is a field, if all files have one step for it.
    fn common_codes(&self, formula: &Formula) -> Option<Codes> {
        let Formula::Field(slot) = *formula else { return None };
        let (step, mut all) = (self.scans.first()?.field(slot).step, None);
        for scan in self.scans {
            (scan.field(slot).step == step).then_some(())?;
            all = scan.survey.fields[slot].codes.clone().map(|own| hull(all.clone(), own)).or(all);
        }
        all.map(|all| Codes { least: all.start, len: all.end.abs_diff(all.start), step })
    }

    fn bytes(&self, storage: Storage) -> SlabMemory {
        let for_each_group = match storage {
            Storage::Sums(terms) => 8 * terms.columns(),
            Storage::First { payloads } => 24 + 8 * payloads as u64,
            Storage::Histograms { codes, is_short } => {
                codes.len.saturating_mul(if is_short { 2 } else { 8 })
            }
            Storage::Lists { room, .. } => 2 * room + 8,
            Storage::Floats => size_of::<Vec<f64>>() as u64,
        };
        let loose = if let Storage::Floats = storage { self.total(u64::saturating_add) } else { 0 };
        SlabMemory {
            fixed: self.groups().saturating_mul(for_each_group),
            gathered: loose * LOOSE_VALUE_BYTES,
        }
    }

    pub(crate) fn memory(&self) -> Result<SlabMemory> {
        let counts = self.groups().saturating_mul(8);
        let of_aggregate = |(at, aggregate): (usize, &CompiledAggregate)| {
            let storage = self.storage(aggregate);
            let beside = match (storage, &aggregate.operands[..]) {
                (Storage::Sums(_), _) if self.is_counted(at) => counts,
                // Values that are stored exactly have no codes.
                (Storage::Histograms { .. } | Storage::Lists { .. }, &[Formula::Field(slot)]) => {
                    let exact: u64 =
                        self.scans.iter().map(|scan| scan.survey.fields[slot].exact).sum();
                    let lists = if exact > 0 { 3 * counts } else { 0 };
                    exact.min(self.total(u64::saturating_add)) * LOOSE_VALUE_BYTES + lists
                }
                _ => 0,
            };
            let own = self.bytes(storage);
            SlabMemory { fixed: own.fixed.saturating_add(beside), ..own }
        };
        let all = self.aggregates()?.iter().enumerate().map(of_aggregate);
        Ok(all.fold(SlabMemory { fixed: counts, gathered: 0 }, |sum, own| SlabMemory {
            fixed: sum.fixed.saturating_add(own.fixed),
            gathered: sum.gathered.saturating_add(own.gathered),
        }))
    }
}
