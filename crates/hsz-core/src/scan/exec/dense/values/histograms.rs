//! For each group, how often each code of a field occurs.

use super::codes::TileCodes;
use crate::scan::exec::dense::layout::{Flow, Lines};
use crate::scan::plan::dense::storage::Codes;
use crate::simd::dispatch::vectorized;
use crate::simd::lane::Lane;
use crate::stats::distribution::{Rank, Repeated};
use std::ops::{AddAssign, Range};

/// The groups that are counted side by side. Neighbouring rows often have the same code, and its
/// count must have been stored by the time that the next row comes.
const BAND: usize = 128;
/// The counts that a search for a rank skips at once.
const BLOCK: usize = 32;

/// A type that holds the number of all points of a group.
pub(super) trait Count: Copy + Default + AddAssign + From<bool> + Into<u64> {}
impl Count for u16 {}
impl Count for u64 {}

#[derive(Debug)]
pub(super) struct Histograms<C> {
    /// For each group, a count for each code.
    counts: Vec<C>,
    codes: usize,
}

impl<C: Count> Histograms<C> {
    pub(super) fn new(groups: usize, codes: usize) -> Self {
        Self { counts: vec![C::default(); groups * codes], codes }
    }

    fn get(&self, group: usize) -> &[C] {
        &self.counts[group * self.codes..][..self.codes]
    }

    pub(super) fn add<L: Lane>(
        &mut self,
        lines: Lines<'_>,
        codes: TileCodes<'_, L>,
        skip: Option<&[u8]>,
    ) {
        lines.for_each_piece(|rows, piece, group| {
            let (counts, columns) = (&mut self.counts[group * self.codes..], piece.columns.clone());
            match piece.flow {
                Flow::Apart => add_columns(counts, rows, columns, codes, skip),
                Flow::Together => rows.iter().for_each(|row| {
                    for at in row + columns.start..row + columns.end {
                        counts[codes.at(at)] += skip.is_none_or(|skip| skip[at] == 0).into();
                    }
                }),
            }
        });
    }

    /// Each value of a group that occurs, with its count.
    pub(super) fn repeated(&self, group: usize, codes: &Codes) -> Vec<Repeated> {
        let counts = self.get(group).iter().map(|&count| count.into()).enumerate();
        let present = counts.filter(|&(_, count)| count > 0);
        present.map(|(code, count)| Repeated { value: codes.value(code), count }).collect()
    }

    pub(super) fn quantile(&self, group: usize, fraction: f64, codes: &Codes) -> Option<f64> {
        let counts = self.get(group);
        let (rank, code, through) = vectorized!(|_| {
            let rank = Rank::of(total(counts), fraction)?;
            let (mut code, mut through) = (0, 0);
            for block in counts.as_chunks::<BLOCK>().0 {
                let after = through + total(block);
                if after > rank.index {
                    break;
                }
                (code, through) = (code + BLOCK, after);
            }
            loop {
                through += counts[code].into();
                if through > rank.index {
                    return Some((rank, code, through));
                }
                code += 1;
            }
        })?;
        Some(rank.interpolate(codes.value(code), || {
            let is_next = |&later: &usize| counts[later].into() > 0;
            let next = (through == rank.index + 1).then(|| (code + 1..counts.len()).find(is_next));
            codes.value(next.flatten().unwrap_or(code))
        }))
    }
}

#[inline(always)]
fn total<C: Count>(counts: &[C]) -> u64 {
    let mut total = C::default();
    for &count in counts {
        total += count;
    }
    total.into()
}

/// Counts each of some columns in a histogram of its own, from the start of `counts` on.
fn add_columns<C: Count, L: Lane>(
    counts: &mut [C],
    rows: &[usize],
    columns: Range<usize>,
    codes: TileCodes<'_, L>,
    skip: Option<&[u8]>,
) {
    let (len, mut band) = (codes.last + 1, [0; BAND]);
    for (start, counts) in columns.clone().step_by(BAND).zip(counts.chunks_mut(BAND * len)) {
        let band = &mut band[..BAND.min(columns.end - start)];
        for row in rows {
            // A skipped point gets a code that has no count.
            vectorized!(|_| codes.write_wide(row + start, skip, band));
            for (own, &code) in counts.chunks_exact_mut(len).zip(&*band) {
                if let Some(count) = own.get_mut(code as usize) {
                    *count += true.into();
                }
            }
        }
    }
}
