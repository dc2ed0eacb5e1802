//! Sums, sums of squares and extremes of floats.

use super::integer::IntegerAccumulator;
use super::needs::Needs;
use fearless_simd::f64x8;
use fearless_simd::prelude::*;
use std::hint::black_box;

/// Statistics of floats, NaN left out.
///
/// Squares are taken about the first value, which keeps their digits under a large mean. Sums
/// run in a fixed number of lanes, so that every instruction set rounds alike.
#[derive(Clone, Copy, Debug)]
pub(crate) struct FloatAccumulator {
    pub count: u64,
    pub sum: f64,
    pub origin: f64,
    /// Σ (value − origin), and the same of the squares.
    pub shifted: f64,
    pub squares: f64,
    pub min: f64,
    pub max: f64,
}

impl Default for FloatAccumulator {
    fn default() -> Self {
        let (min, max) = (f64::INFINITY, f64::NEG_INFINITY);
        Self { count: 0, sum: 0.0, origin: 0.0, shifted: 0.0, squares: 0.0, min, max }
    }
}

pub(crate) const LANES: usize = 8;
/// The floats that are accumulated at once. They are summed in pairs first, so that the running
/// sums do not wait on each other.
pub(crate) const ROUND: usize = 4 * LANES;
pub(crate) type Round<S> = [f64x8<S>; ROUND / LANES];
/// The rounds that are passed over several times, while they stay in the first-level cache.
const STORED_ROUNDS: usize = 32;

impl FloatAccumulator {
    #[inline(always)]
    pub(crate) fn add<S: Simd>(&mut self, simd: S, values: &[f64], needs: Needs) {
        let (rounds, tail) = values.as_chunks::<ROUND>();
        if !rounds.is_empty() {
            let mut lanes = FloatLanes::new(simd, self, needs);
            lanes.add_stored(rounds);
            lanes.finish(self);
        }
        for &value in tail.iter().filter(|value| !value.is_nan()) {
            if self.count == 0 {
                self.origin = value;
            }
            let shifted = value - self.origin;
            self.count += 1;
            self.sum += value;
            self.shifted += shifted;
            self.squares += shifted * shifted;
            (self.min, self.max) = (self.min.min(value), self.max.max(value));
        }
    }

    /// Adds the integers of an accumulator, each times `step` and then `weight`. Any values that
    /// came before are such products too, so the squares about the origin are exact until scaled.
    pub(crate) fn add_scaled(&mut self, accumulator: &IntegerAccumulator, step: f64, weight: f64) {
        if accumulator.count == 0 {
            return;
        }
        let (value, count) =
            (|number: i64| number as f64 * step * weight + 0.0, accumulator.count as i64);
        let (sum, scale) = (accumulator.sum as i64, step * weight);
        let origin =
            if self.count == 0 { sum / count } else { (self.origin / scale).round() as i64 };
        let shifted = sum - count * origin;
        self.count += accumulator.count;
        self.sum += value(sum);
        self.origin = value(origin);
        self.shifted += value(shifted);
        self.squares +=
            (accumulator.squares as i64 - origin * (sum + shifted)) as f64 * scale * scale;
        let (a, b) = (value(accumulator.min), value(accumulator.max));
        (self.min, self.max) = (self.min.min(a.min(b)), self.max.max(a.max(b)));
    }
}

/// A [`FloatAccumulator`] under way, in vectors.
pub(crate) struct FloatLanes<S: Simd> {
    needs: Needs,
    /// The values that came in rounds without a NaN, and the others.
    count: u64,
    counts: f64x8<S>,
    sum: f64x8<S>,
    /// NaN until the first value has come.
    origin: f64,
    shifted: f64x8<S>,
    squares: f64x8<S>,
    min: f64x8<S>,
    max: f64x8<S>,
}

#[inline(always)]
fn pairwise<S: Simd>([a, b, c, d]: Round<S>) -> f64x8<S> {
    (a + b) + (c + d)
}

#[inline(always)]
fn total<S: Simd>(sums: f64x8<S>) -> f64 {
    let v = sums.to_array();
    ((v[0] + v[4]) + (v[2] + v[6])) + ((v[1] + v[5]) + (v[3] + v[7]))
}

#[inline(always)]
fn load<S: Simd>(simd: S, round: &[f64; ROUND]) -> Round<S> {
    let mut values = [f64x8::splat(simd, 0.0); _];
    for (vector, floats) in values.iter_mut().zip(round.as_chunks().0) {
        *vector = f64x8::load_array_ref(simd, floats);
    }
    values
}

/// Puts `stand_in` for each value whose place in `values` has a NaN.
#[inline(always)]
fn or_else<S: Simd>(mut round: Round<S>, values: Round<S>, stand_in: f64) -> Round<S> {
    for (vector, values) in round.iter_mut().zip(values) {
        *vector = values.is_nan().select(f64x8::splat(values.simd, stand_in), *vector);
    }
    round
}

impl<S: Simd> FloatLanes<S> {
    #[inline(always)]
    pub(crate) fn new(simd: S, accumulator: &FloatAccumulator, needs: Needs) -> Self {
        let zero = f64x8::splat(simd, 0.0);
        let origin = if accumulator.count == 0 { f64::NAN } else { accumulator.origin };
        let (min, max) = (f64x8::splat(simd, accumulator.min), f64x8::splat(simd, accumulator.max));
        Self {
            needs,
            count: 0,
            counts: zero,
            sum: zero,
            origin,
            shifted: zero,
            squares: zero,
            min,
            max,
        }
    }

    /// Adds the values that are not NaN, and rounds just as [`add`](Self::add) does.
    ///
    /// Narrow vectors have too few registers for all statistics at once, so each takes a pass of
    /// its own. The first pass also finds the rounds that may hold a NaN, by their sums.
    #[inline(always)]
    fn add_stored(&mut self, rounds: &[[f64; ROUND]]) {
        let simd = self.sum.simd;
        for rounds in rounds.chunks(STORED_ROUNDS) {
            let mut may_have_nan = [false; STORED_ROUNDS];
            for (round, may_have_nan) in rounds.iter().zip(&mut may_have_nan) {
                let sum = pairwise(load(simd, round));
                let (low, high) = sum.split();
                *may_have_nan = (low + high).is_nan().any_true();
                if *may_have_nan {
                    // Reading the round again spares the usual case from keeping it.
                    self.add_present(load(simd, black_box(round)));
                } else {
                    (self.count, self.sum) = (self.count + ROUND as u64, self.sum + sum);
                }
            }
            if self.needs.variance {
                for (round, may_have_nan) in rounds.iter().zip(may_have_nan) {
                    if may_have_nan || self.origin.is_nan() {
                        self.add_present_distances(load(simd, black_box(round)));
                    } else {
                        self.add_distances(self.less_origin(load(simd, round)));
                    }
                }
            }
            if self.needs.extremes {
                for (round, may_have_nan) in rounds.iter().zip(may_have_nan) {
                    if may_have_nan {
                        self.add_present_extremes(load(simd, black_box(round)));
                    } else {
                        self.add_extremes(load(simd, round), load(simd, round));
                    }
                }
            }
        }
    }

    /// Adds values of which none is NaN.
    #[inline(always)]
    pub(crate) fn add_numbers(&mut self, values: Round<S>) {
        self.count += ROUND as u64;
        self.sum += pairwise(values);
        if self.needs.variance {
            let distances = self.distances(values);
            self.add_distances(distances);
        }
        if self.needs.extremes {
            self.add_extremes(values, values);
        }
    }

    /// Adds the values that are not NaN.
    #[inline(always)]
    pub(crate) fn add(&mut self, values: Round<S>) {
        self.add_present(values);
        if self.needs.variance {
            self.add_present_distances(values);
        }
        if self.needs.extremes {
            self.add_present_extremes(values);
        }
    }

    #[inline(always)]
    fn add_present(&mut self, values: Round<S>) {
        self.counts += pairwise(or_else([f64x8::splat(self.sum.simd, 1.0); _], values, 0.0));
        self.sum += pairwise(or_else(values, values, 0.0));
    }

    #[inline(always)]
    fn add_present_distances(&mut self, values: Round<S>) {
        let distances = self.distances(values);
        self.add_distances(or_else(distances, values, 0.0));
    }

    #[inline(always)]
    fn add_present_extremes(&mut self, values: Round<S>) {
        let high = or_else(values, values, f64::INFINITY);
        self.add_extremes(high, or_else(values, values, f64::NEG_INFINITY));
    }

    #[inline(always)]
    fn distances(&mut self, values: Round<S>) -> Round<S> {
        if self.origin.is_nan() {
            let [a, b, c, d] = values;
            self.origin = first_number([a.to_array(), b.to_array(), c.to_array(), d.to_array()]);
        }
        self.less_origin(values)
    }

    #[inline(always)]
    fn less_origin(&self, mut values: Round<S>) -> Round<S> {
        for vector in &mut values {
            *vector -= self.origin;
        }
        values
    }

    #[inline(always)]
    fn add_distances(&mut self, [a, b, c, d]: Round<S>) {
        self.shifted += pairwise([a, b, c, d]);
        self.squares += pairwise([a * a, b * b, c * c, d * d]);
    }

    #[inline(always)]
    fn add_extremes(&mut self, [a, b, c, d]: Round<S>, [e, f, g, h]: Round<S>) {
        self.min = self.min.min(a.min(b).min(c.min(d)));
        self.max = self.max.max(e.max(f).max(g.max(h)));
    }

    #[inline(always)]
    pub(crate) fn finish(self, accumulator: &mut FloatAccumulator) {
        accumulator.count += self.count + total(self.counts) as u64;
        accumulator.sum += total(self.sum);
        if self.needs.variance && accumulator.count > 0 {
            accumulator.origin = self.origin;
            accumulator.shifted += total(self.shifted);
            accumulator.squares += total(self.squares);
        }
        if self.needs.extremes {
            // Adding 0 turns −0 into 0.
            (accumulator.min, accumulator.max) =
                (self.min.reduce_min() + 0.0, self.max.reduce_max() + 0.0);
        }
    }
}

#[cold]
fn first_number(values: [[f64; LANES]; ROUND / LANES]) -> f64 {
    values.as_flattened().iter().copied().find(|value| !value.is_nan()).unwrap_or(f64::NAN)
}
