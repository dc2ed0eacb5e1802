//! The point of each group that comes first in an order, such as the place of a maximum.

use super::layout::{Flow, Lines};
use super::operands::DenseTile;
use crate::error::Result;
use crate::expr::aggregate::Ranking;
use crate::expr::program::Formula;
use crate::simd::buffer::Buffer;
use crate::simd::dispatch::vectorized;
use crate::simd::elementwise::{map_each, update_each};

/// The score of a point that is skipped, and of a group that has no point yet.
const NO_SCORE: i64 = i64::MIN;
/// The offset of a group whose best point is not in the current tile.
const ELSEWHERE: u32 = u32::MAX;

/// The best point so far of each group of a slab.
#[derive(Debug, Default)]
pub(super) struct Firsts {
    /// The higher a point's score, the sooner it comes. A tie goes to the point that is seen first.
    scores: Vec<i64>,
    offsets: Vec<u32>,
    /// The scan that the point is in, and its flat offset in that scan's grid.
    pub scans: Vec<u32>,
    pub places: Vec<u64>,
    /// The values of each payload at those points.
    pub payloads: Vec<Vec<f64>>,
}

/// A group whose best point is in the current tile.
struct Winner {
    group: usize,
    offset: usize,
}

impl Firsts {
    pub(super) fn new(groups: usize, payloads: usize) -> Self {
        Self {
            scores: vec![NO_SCORE; groups],
            offsets: vec![ELSEWHERE; groups],
            scans: vec![0; groups],
            places: vec![0; groups],
            payloads: vec![vec![f64::NAN; groups]; payloads],
        }
    }

    pub(super) fn has_point(&self, group: usize) -> bool {
        self.scores[group] != NO_SCORE
    }

    /// Adds a tile of the slab's n-th scan. `operands` are the key and then the payloads.
    pub(super) fn add(
        &mut self,
        tile: &mut DenseTile<'_>,
        scan: usize,
        ranking: &Ranking,
        operands: &[Formula],
        skip: Option<&[u8]>,
        buffer: &mut Buffer,
    ) -> Result<()> {
        let scores: &mut [i64] =
            bytemuck::cast_slice_mut(tile.floats(&operands[0], None, buffer)?);
        score(&mut scores[tile.points()], ranking);
        if let Some(skip) = skip {
            update_each(&mut scores[tile.points()], &skip[tile.points()], |score, flag| {
                *score = if flag == 0 { *score } else { NO_SCORE };
            });
        }
        self.compare(tile.lines, scores);
        let winners = self.take_winners(tile.lines);
        if winners.is_empty() {
            return Ok(());
        }
        let (region, grid) = (tile.inputs.tiles.region, tile.scan.tiling().grid());
        for &Winner { group, offset } in &winners {
            self.scans[group] = scan as u32;
            self.places[group] = grid.offset_of(&region.point_at(offset as u64));
        }
        for (formula, kept) in operands[1..].iter().zip(&mut self.payloads) {
            let values = tile.floats(formula, None, buffer)?;
            winners.iter().for_each(|winner| kept[winner.group] = values[winner.offset]);
        }
        Ok(())
    }

    fn compare(&mut self, lines: Lines<'_>, scores: &[i64]) {
        let Self { scores: best, offsets, .. } = self;
        vectorized!(|_| lines.for_each_piece(
            #[inline(always)]
            |rows, piece, group| for row in rows {
                let start = row + piece.columns.start;
                let own = &scores[start..][..piece.columns.len()];
                if piece.flow == Flow::Apart {
                    let (best, offsets) =
                        (&mut best[group..][..own.len()], &mut offsets[group..][..own.len()]);
                    for at in 0..own.len() {
                        offsets[at] =
                            if own[at] > best[at] { (start + at) as u32 } else { offsets[at] };
                        best[at] = best[at].max(own[at]);
                    }
                    continue;
                }
                let mut top = NO_SCORE;
                for &score in own {
                    top = top.max(score);
                }
                if top > best[group] {
                    let before = own.iter().take_while(|&&score| score != top).count();
                    (best[group], offsets[group]) = (top, (start + before) as u32);
                }
            }
        ));
    }

    fn take_winners(&mut self, lines: Lines<'_>) -> Vec<Winner> {
        let mut winners = Vec::new();
        lines.for_each_stretch(|groups, target| {
            for group in target..target + groups.len() {
                let offset = std::mem::replace(&mut self.offsets[group], ELSEWHERE);
                if offset != ELSEWHERE {
                    winners.push(Winner { group, offset: offset as usize });
                }
            }
        });
        winners
    }
}

/// Replaces the bits of each float by its score.
fn score(bits: &mut [i64], ranking: &Ranking) {
    let of_null = if ranking.nulls_first { i64::MAX } else { NO_SCORE + 1 };
    let sign = if ranking.descending { 1.0 } else { -1.0 };
    map_each(bits, move |bits| {
        // Adding 0 turns −0 into 0. Negative floats are then the only ones out of order as integers.
        let value = f64::from_bits(bits as u64) * sign + 0.0;
        let bits = value.to_bits() as i64;
        if value.is_nan() {
            of_null
        } else if bits < 0 {
            bits ^ i64::MAX
        } else {
            bits
        }
    });
}
