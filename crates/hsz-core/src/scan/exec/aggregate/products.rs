//! Summing a polynomial of fields in their integers.

use super::CurrentTile;
use super::segments::SegmentLists;
use crate::error::{Result, internal};
use crate::scan::plan::CompiledMeasure;
use crate::scan::plan::algebra::Algebra;
use crate::simd::dispatch::vectorized;
use crate::simd::elementwise::{union, update_each};
use crate::simd::lane::Width;
use crate::stats::integer::IntegerAccumulator;
use crate::stats::moments::Moments;
use crate::tile::decoded::NumberType;
use fearless_simd::prelude::*;
use fearless_simd::{i16x32, i32x16};
use std::ops::Range;

/// The sums of one measure in each cell of a tile.
#[derive(Debug, Default)]
pub(super) struct Products {
    /// For each input of the polynomial, and each cell.
    inputs: Vec<Vec<IntegerAccumulator>>,
    /// For each of its pairs, and each cell: the sum of the products of their integers.
    pairs: Vec<Vec<i64>>,
    /// The points of a chunk that are dropped or lack an input, and one input with zeros there.
    skipped: Vec<u8>,
    kept: Vec<i16>,
}

impl Products {
    /// Only 16-bit integers are summed faster than floats are.
    pub(super) fn suit(algebra: &Algebra, tile: CurrentTile<'_>) -> bool {
        let is_short = |&slot: &usize| {
            tile.field(slot).is_ok_and(|own| own.number_type() == NumberType::Integers(Width::I16))
        };
        algebra.slots.iter().all(is_short)
    }

    pub(super) fn new(algebra: &Algebra, cells: usize) -> Self {
        let inputs = vec![vec![IntegerAccumulator::default(); cells]; algebra.slots.len()];
        Self { inputs, pairs: vec![vec![0; cells]; algebra.pairs.len()], ..Self::default() }
    }

    pub(super) fn add(
        &mut self,
        measure: &CompiledMeasure,
        tile: CurrentTile<'_>,
        segments: &SegmentLists,
        range: &Range<usize>,
        dropped: Option<&[u8]>,
    ) -> Result<()> {
        let algebra = algebra_of(measure)?;
        let (Self { inputs, pairs, skipped, kept }, mut integers) = (self, Vec::new());
        dropped.unwrap_or_default().clone_into(skipped);
        for &slot in &algebra.slots {
            let field = tile.field(slot)?;
            integers.push(&field.integers::<i16>()?[range.clone()]);
            if let Some(missing) = field.missing() {
                skipped.resize(range.len(), 0);
                union(skipped, &missing[range.clone()]);
            }
        }
        for (cells, values) in inputs.iter_mut().zip(&integers) {
            vectorized!(|simd| segments.for_each(
                range,
                #[inline(always)]
                |cell, segment| match skipped.get(segment.clone()) {
                    Some(skip) =>
                        cells[cell].add_except(simd, &values[segment], skip, algebra.needs),
                    None => cells[cell].add(simd, &values[segment], algebra.needs),
                }
            ));
        }
        for (cells, &[a, b]) in pairs.iter_mut().zip(&algebra.pairs) {
            let mut first = integers[a];
            if !skipped.is_empty() {
                first.clone_into(kept);
                update_each(kept, skipped, |own, flag| *own = if flag == 0 { *own } else { 0 });
                first = kept;
            }
            vectorized!(|simd| segments.for_each(
                range,
                #[inline(always)]
                |cell, segment| cells[cell] +=
                    dot(simd, &first[segment.clone()], &integers[b][segment])
            ));
        }
        Ok(())
    }

    pub(super) fn moments(
        &self,
        measure: &CompiledMeasure,
        tile: CurrentTile<'_>,
        cell: usize,
    ) -> Result<Moments> {
        let algebra = algebra_of(measure)?;
        let step = |input: usize| tile.scan.field(algebra.slots[input]).step;
        let base = |input: usize| tile.scan.entry(algebra.slots[input], tile.plan.tile).base;
        let of_input = |(input, cells): (usize, &Vec<IntegerAccumulator>)| {
            Moments::of_integers(&cells[cell], base(input), step(input))
        };
        // The sum of the products of two codes is exact, so it is zero where all of those are.
        let product = |(cells, &[a, b]): (&Vec<i64>, &[usize; 2])| {
            let (x, y) = (&self.inputs[a][cell], &self.inputs[b][cell]);
            let [x_base, y_base] = [a, b].map(|input| i128::from(base(input)));
            let of_bases = x_base * y.sum + y_base * (x.sum + x_base * i128::from(x.count));
            (i128::from(cells[cell]) + of_bases) as f64 * step(a) * step(b)
        };
        let inputs: Vec<_> = self.inputs.iter().enumerate().map(of_input).collect();
        let products: Vec<_> = self.pairs.iter().zip(&algebra.pairs).map(product).collect();
        Ok(algebra.moments(&measure.formula, &tile.scan.program, &inputs, &products))
    }
}

fn algebra_of(measure: &CompiledMeasure) -> Result<&Algebra> {
    measure.algebra.as_ref().ok_or_else(|| internal!("{measure:?} is summed as a polynomial"))
}

/// Σ ab. An integer is under 2¹³, so 16 pairs of products sum in 32 bits.
#[inline(always)]
fn dot<S: Simd>(simd: S, a: &[i16], b: &[i16]) -> i64 {
    let ((a, a_tail), (b, b_tail)) = (a.as_chunks::<32>(), b.as_chunks::<32>());
    let mut total = 0;
    for (a, b) in a.chunks(16).zip(b.chunks(16)) {
        let mut sums = i32x16::splat(simd, 0);
        for (a, b) in a.iter().zip(b) {
            sums += i16x32::load_array_ref(simd, a)
                .pairwise_dot_product(i16x32::load_array_ref(simd, b));
        }
        total +=
            i64::from((sums & 0xffff).reduce_sum()) + (i64::from((sums >> 16).reduce_sum()) << 16);
    }
    total + a_tail.iter().zip(b_tail).map(|(&a, &b)| i64::from(a) * i64::from(b)).sum::<i64>()
}
