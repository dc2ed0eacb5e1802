//! The accumulators of the bins of one tile.
//!
//! Neighbouring points mostly fall in one bin, and each addition would wait for the one before it.
//! So a count or a sum is kept in several lanes, which the points take turns at.

use crate::expr::aggregate::Reduction;
use crate::scan::plan::dense::CompiledAggregate;
use crate::simd::buffer::Buffer;
use crate::simd::dispatch::vectorized;
use crate::simd::elementwise::{blank, map_each};
use crate::stats::float::FloatAccumulator;
use crate::stats::moments::Moments;
use crate::stats::needs::Needs;

const LANES: usize = 4;

/// What is kept of one aggregate in each bin. Only the arrays that it needs are in use.
#[derive(Debug, Default)]
struct OfAggregate {
    needs: Needs,
    /// The points that it leaves out. Most aggregates leave out none, and so need no count.
    skipped: Vec<[u32; LANES]>,
    sums: Vec<[f64; LANES]>,
    /// If more than the sum is needed, these take the place of the other two.
    moments: Vec<FloatAccumulator>,
}

impl OfAggregate {
    fn takes_moments(&self) -> bool {
        self.needs.variance || self.needs.extremes
    }
}

#[derive(Debug, Default)]
pub(super) struct BinSums {
    rows: Vec<[u32; LANES]>,
    aggregates: Vec<OfAggregate>,
    values: Buffer,
}

/// Calls `update(lane, input)` for each point, with one lane of its bin.
#[inline(always)]
fn scatter<T, U: Copy>(
    lanes: &mut [[T; LANES]],
    bins: &[u32],
    inputs: &[U],
    update: impl Fn(&mut T, U),
) {
    let ((bins, last_bins), (inputs, last_inputs)) =
        (bins.as_chunks::<LANES>(), inputs.as_chunks::<LANES>());
    for (bins, inputs) in bins.iter().zip(inputs) {
        for lane in 0..LANES {
            update(&mut lanes[bins[lane] as usize][lane], inputs[lane]);
        }
    }
    for (&bin, &input) in last_bins.iter().zip(last_inputs) {
        update(&mut lanes[bin as usize][0], input);
    }
}

impl BinSums {
    /// Empties all bins.
    pub(super) fn reset(&mut self, aggregates: &[CompiledAggregate]) {
        self.rows.clear();
        self.aggregates.resize_with(aggregates.len(), OfAggregate::default);
        for (own, aggregate) in self.aggregates.iter_mut().zip(aggregates) {
            own.needs = match &aggregate.reduction {
                Reduction::Moments(measure) => measure.needs,
                _ => Needs::default(),
            };
            own.skipped.clear();
            own.sums.clear();
            own.moments.clear();
        }
    }

    /// Counts the points of a chunk. There are `count` bins by now.
    pub(super) fn add_rows(&mut self, count: usize, bins: &[u32]) {
        self.rows.resize(count, [0; LANES]);
        scatter(&mut self.rows, bins, bins, |rows, _| *rows += 1);
    }

    /// Leaves some points out of an aggregate's count.
    fn skip<U: Copy>(
        &mut self,
        at: usize,
        bins: &[u32],
        inputs: &[U],
        is_skipped: impl Fn(U) -> bool,
    ) {
        let skipped = &mut self.aggregates[at].skipped;
        skipped.resize(self.rows.len(), [0; LANES]);
        scatter(skipped, bins, inputs, |count, input| *count += u32::from(is_skipped(input)));
    }

    pub(super) fn skip_all(&mut self, at: usize, bins: &[u32]) {
        self.skip(at, bins, bins, |_| true);
    }

    pub(super) fn skip_marked(&mut self, at: usize, bins: &[u32], marks: Option<&[u8]>) {
        if let Some(marks) = marks {
            self.skip(at, bins, marks, |flag| flag != 0);
        }
    }

    /// Room for the values of a chunk, which [`add_values`](Self::add_values) then takes.
    pub(super) fn values(&mut self, len: usize) -> &mut [f64] {
        self.values.get_mut(len)
    }

    /// Adds the values that are not NULL or marked.
    pub(super) fn add_values(&mut self, at: usize, bins: &[u32], marks: Option<&[u8]>) {
        let mut buffer = std::mem::take(&mut self.values);
        let values = buffer.get_mut::<f64>(bins.len());
        let has_null = vectorized!(|_| {
            blank(values, marks.unwrap_or_default());
            values.iter().fold(false, |any, value| any | value.is_nan())
        });
        let (count, own) = (self.rows.len(), &mut self.aggregates[at]);
        if own.takes_moments() {
            own.moments.resize(count, FloatAccumulator::default());
            vectorized!(|simd| for (&bin, value) in bins.iter().zip(&*values) {
                own.moments[bin as usize].add(simd, std::slice::from_ref(value), own.needs);
            });
        } else {
            if has_null {
                self.skip(at, bins, values, f64::is_nan);
                map_each(values, |own| if own.is_nan() { 0.0 } else { own });
            }
            let own = &mut self.aggregates[at];
            if own.needs.sum {
                own.sums.resize(count, [0.0; LANES]);
                scatter(&mut own.sums, bins, values, |sum, value| *sum += value);
            }
        }
        self.values = buffer;
    }

    /// Each bin that has points, with their number. The first bin holds those that belong to none.
    pub(super) fn filled(&self) -> impl Iterator<Item = (usize, u64)> {
        let counts = self.rows.iter().map(|lanes| u64::from(lanes.iter().sum::<u32>()));
        counts.enumerate().skip(1).filter(|&(_, count)| count > 0)
    }

    /// The statistics of an aggregate in a bin of `rows` points.
    pub(super) fn moments(&self, at: usize, bin: usize, rows: u64) -> Moments {
        let own = &self.aggregates[at];
        if own.takes_moments() {
            return own.moments.get(bin).map_or_else(Moments::default, Moments::of_floats);
        }
        let skipped = own.skipped.get(bin).map_or(0, |lanes| lanes.iter().sum::<u32>());
        let sum = own.sums.get(bin).map_or(0.0, |[a, b, c, d]| (a + b) + (c + d));
        let count = rows - u64::from(skipped);
        Moments::of_floats(&FloatAccumulator { count, sum, ..FloatAccumulator::default() })
    }
}
