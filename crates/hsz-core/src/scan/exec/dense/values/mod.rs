//! All the values of each group, for their quantiles.
//!
//! A field's values are kept as their codes, in a histogram or in a list, whichever is smaller.
//! Values that have no code are kept beside those, as floats. `codes` gathers the lists, and
//! `histograms` counts.
//!
//! May import: `error`, `simd`, `stats`, `expr`, `scan::plan`, `scan::exec::dense::layout`,
//! `scan::exec::dense::operands`.

mod codes;
mod histograms;

use super::layout::{Flow, Lines, Piece};
use super::operands::{DenseTile, Skipped};
use crate::error::{Result, internal};
use crate::expr::program::Formula;
use crate::scan::plan::dense::storage::{Codes, Storage};
use crate::simd::buffer::Buffer;
use crate::simd::lane::{Lane, with_lane};
use crate::stats::distribution::{Distribution, quantile_of_codes, quantile_of_floats};
use codes::{CodeLists, TileCodes};
use histograms::Histograms;
use std::ops::Range;

/// The codes of all groups, each counted from the least code of the field.
#[derive(Debug)]
enum Coded {
    ShortHistograms(Histograms<u16>),
    Histograms(Histograms<u64>),
    Lists(CodeLists),
}

#[derive(Debug)]
pub(super) struct Values {
    coded: Option<(Codes, Coded)>,
    /// The floats of each group. It is empty until there is one.
    floats: Vec<Vec<f64>>,
    groups: usize,
}

impl Values {
    pub(super) fn new(storage: Storage, groups: usize) -> Self {
        let coded = match storage {
            Storage::Histograms { codes, is_short: true } => {
                Some((codes, Coded::ShortHistograms(Histograms::new(groups, codes.len as usize))))
            }
            Storage::Histograms { codes, is_short: false } => {
                Some((codes, Coded::Histograms(Histograms::new(groups, codes.len as usize))))
            }
            Storage::Lists { codes, room } => {
                Some((codes, Coded::Lists(CodeLists::new(groups, room as usize))))
            }
            _ => None,
        };
        Self { coded, floats: Vec::new(), groups }
    }

    pub(super) fn add(
        &mut self,
        tile: &mut DenseTile<'_>,
        formula: &Formula,
        skipped: &mut Skipped,
        buffer: &mut Buffer,
    ) -> Result<()> {
        let lines = tile.lines;
        let Some((codes, coded)) = &mut self.coded else {
            self.add_floats(lines, tile.floats(formula, skipped.get(), buffer)?);
            return Ok(());
        };
        let Formula::Field(slot) = *formula else {
            return Err(internal!("{formula:?} is read as codes"));
        };
        let field = tile.inputs.tiles.get(slot)?;
        let exact_values = match field.exact() {
            Some(exact) => {
                let values = tile.floats(formula, skipped.get(), buffer)?;
                for (value, _) in values.iter_mut().zip(exact).filter(|(_, flag)| **flag == 0) {
                    *value = f64::NAN;
                }
                Some(values)
            }
            None => None,
        };
        skipped.add(field.missing());
        skipped.add(field.exact());
        let shift = field.scale.base.wrapping_sub(codes.least);
        with_lane!(field.width, |L| {
            let (integers, last) = (field.integers::<L>()?, codes.len as usize - 1);
            coded.add(lines, TileCodes { integers, shift, last }, skipped.get());
        });
        if let Some(values) = exact_values {
            self.add_floats(lines, values);
        }
        Ok(())
    }

    fn add_floats(&mut self, lines: Lines<'_>, values: &[f64]) {
        self.floats.resize(self.groups, Vec::new());
        lines.for_each_piece(|rows, piece, first| {
            for_each_group(piece, first, |group, columns| {
                let kept = &mut self.floats[group];
                for_each_point(rows, columns, |at| {
                    if !values[at].is_nan() {
                        kept.push(values[at] + 0.0);
                    }
                });
            });
        });
    }

    pub(super) fn quantile(&mut self, group: usize, fraction: f64) -> Option<f64> {
        match (&mut self.coded, self.floats.get_mut(group).filter(|floats| !floats.is_empty())) {
            (None, floats) => quantile_of_floats(floats?, fraction),
            (Some((codes, Coded::Lists(lists))), None) => {
                quantile_of_codes(lists.get_mut(group), fraction, |code| codes.value(code.into()))
            }
            (Some((codes, Coded::ShortHistograms(all))), None) => {
                all.quantile(group, fraction, codes)
            }
            (Some((codes, Coded::Histograms(all))), None) => all.quantile(group, fraction, codes),
            _ => self.distribution(group).quantile(fraction),
        }
    }

    pub(super) fn distribution(&self, group: usize) -> Distribution {
        let singles = self.floats.get(group).cloned().unwrap_or_default();
        let mut found = Distribution { repeated: Vec::new(), singles };
        match &self.coded {
            None => {}
            Some((codes, Coded::ShortHistograms(all))) => {
                found.repeated = all.repeated(group, codes)
            }
            Some((codes, Coded::Histograms(all))) => found.repeated = all.repeated(group, codes),
            Some((codes, Coded::Lists(lists))) => {
                let own = lists.get(group);
                found.singles.extend(own.iter().map(|&code| codes.value(code.into())));
            }
        }
        found
    }
}

impl Codes {
    fn value(&self, code: usize) -> f64 {
        (self.least + code as i64) as f64 * self.step
    }
}

impl Coded {
    fn add<L: Lane>(&mut self, lines: Lines<'_>, codes: TileCodes<'_, L>, skip: Option<&[u8]>) {
        match self {
            Self::ShortHistograms(all) => all.add(lines, codes, skip),
            Self::Histograms(all) => all.add(lines, codes, skip),
            Self::Lists(lists) => lines.for_each_piece(|rows, piece, first| {
                if piece.flow == Flow::Apart {
                    lists.add_columns(first, rows, piece.columns.clone(), codes, skip);
                } else {
                    lists.add_box(first, rows, piece.columns.clone(), codes, skip);
                }
            }),
        }
    }
}

/// Calls `visit(group, columns)` for each group of a piece, from `first` on. A group's memory is
/// then touched once for all rows of the tile.
#[inline(always)]
fn for_each_group(piece: &Piece, first: usize, mut visit: impl FnMut(usize, Range<usize>)) {
    let width = if piece.flow == Flow::Apart { 1 } else { piece.columns.len() };
    for (at, start) in piece.columns.clone().step_by(width).enumerate() {
        visit(first + at, start..start + width);
    }
}

#[inline(always)]
fn for_each_point(rows: &[usize], columns: Range<usize>, mut visit: impl FnMut(usize)) {
    if columns.len() == 1 {
        rows.iter().for_each(|row| visit(row + columns.start));
    } else {
        rows.iter().for_each(|row| (row + columns.start..row + columns.end).for_each(&mut visit));
    }
}
