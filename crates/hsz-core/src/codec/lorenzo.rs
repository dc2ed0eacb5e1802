//! The Lorenzo predictor.
//!
//! It is separable: the residual is the backward difference along each predicted axis in turn,
//! with zeros before the tile. A running sum along each undoes it.

use super::lorenzo_stream::integrate_stream;
use super::predictor::{
    Capabilities, Decorrelated, Predictor, ResidualStream, TileParameters, Unpredicted, View,
};
use super::slice_sums::sum_slices;
use crate::error::{Result, internal};
use crate::grid::shape::{Along, Axes, Dims, Shape, X, Y, Z};
use crate::simd::buffer::{Buffer, MAX_LANES, padded};
use crate::simd::dispatch::vectorized;
use crate::simd::elementwise::add_arrays;
use crate::simd::lane::{Element, Integer, Lane};
use crate::simd::prefetch::prefetch_ahead;
use crate::simd::prefix::Prefix;
use crate::stats::integer::IntegerAccumulator;
use crate::stats::needs::Needs;
use fearless_simd::prelude::*;
use std::convert::identity;
use std::marker::PhantomData;

/// The predictor of `hszp` and `hszp-nd`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Lorenzo<V> {
    dims: Dims,
    /// The axes that this tile is predicted along.
    axes: Axes,
    view: PhantomData<V>,
}

impl<V: View> Predictor for Lorenzo<V> {
    const CAPABILITIES: Capabilities = Capabilities {
        closed_sum: true,
        streamed_rows: true,
        slopes: V::HAS_AXES,
        first_slices: V::HAS_AXES,
        folded_slices: V::HAS_AXES,
        ..Capabilities::NONE
    };
    const DEFAULT_BLOCK_SIDE: u32 = V::BLOCK_SIDE;

    fn new(parameters: &TileParameters) -> Self {
        Self { dims: V::dims(&parameters.shape), axes: parameters.axes, view: PhantomData }
    }

    fn decorrelate<L: Lane>(&mut self, tile: Unpredicted<'_>, _: &mut Buffer, spare: &mut Buffer) {
        let integers = tile.integers.get_mut::<L>(self.dims.len());
        self.axes = choose_axes(integers, self.dims);
        if let Some(absent) = tile.absent {
            fill_absent(integers, absent, self.dims, self.axes, tile.range);
        }
        decorrelate::<L>(tile.integers, self.dims, self.axes, spare);
    }

    fn recorrelate<L: Lane>(self, values: &mut [L], _: &[L], spare: &mut Buffer) {
        integrate(values, self.dims, self.axes, spare);
    }

    fn recorrelate_stream(
        self,
        stream: &mut impl ResidualStream,
        values: &mut [i16],
        _: &[i16],
        spare: &mut Buffer,
    ) -> bool {
        integrate_stream(stream, values, self.dims, self.axes, spare)
    }

    fn axes(self) -> Axes {
        self.axes
    }

    fn closed_sums<L: Lane>(
        self,
        tile: Decorrelated<'_, L>,
        needs: Needs,
        _: &mut Buffer,
    ) -> Result<IntegerAccumulator> {
        if needs.variance {
            return Err(internal!("Lorenzo residuals have no closed form for a sum of squares"));
        }
        let sum = weighted_sum(tile.residuals, self.dims, self.axes);
        Ok(IntegerAccumulator { count: self.dims.len() as u64, sum, ..Default::default() })
    }

    #[inline(always)]
    fn stream_rows<S: Simd, L: Lane>(
        self,
        simd: S,
        tile: Decorrelated<'_, L>,
        spare: &mut Buffer,
        visit: impl FnMut(usize, &[L]),
    ) -> Result<()> {
        stream_rows(simd, tile.residuals, self.dims, self.axes, spare, visit);
        Ok(())
    }

    /// The residuals are already differences along each predicted axis, so the slopes along one
    /// are the running sums along the others alone.
    fn slopes<L: Lane>(
        self,
        tile: Decorrelated<'_, L>,
        shape: &Shape,
        axis: usize,
        out: &mut [L],
        [spare, _]: &mut [Buffer; 2],
    ) -> Result<()> {
        let (role, residuals) = (shape.role(axis), &tile.residuals[..shape.len()]);
        if self.axes & role != 0 {
            out[..residuals.len()].copy_from_slice(residuals);
        } else {
            difference(residuals, shape.along(axis), out);
        }
        integrate(out, self.dims, self.axes & !role, spare);
        Ok(())
    }

    /// Zeros lie before the tile, so its first slice is predicted as a tile with one axis fewer.
    fn recorrelate_first_slice<L: Lane>(
        self,
        values: &mut [L],
        _: &[L],
        shape: &Shape,
        axis: usize,
        [spare, _]: &mut [Buffer; 2],
    ) -> Result<()> {
        // The bits of the axes that are slower than the dropped one move down by one place.
        let role = shape.role(axis);
        let faster = role.wrapping_sub(1);
        let axes = self.axes & faster | self.axes >> 1 & !faster;
        integrate(values, self.dims.without(role, shape.0[axis]), axes, spare);
        Ok(())
    }

    /// Along a predicted axis a residual adds to every later slice, and so takes the sum of their
    /// weights. The running sums along the other axes commute with that, and are taken last.
    fn fold<L: Lane>(
        self,
        tile: Decorrelated<'_, i16>,
        shape: &Shape,
        axis: usize,
        weights: &mut [i16],
        out: &mut [L],
        spare: &mut [Buffer; 2],
    ) -> Result<()> {
        if self.axes & shape.role(axis) != 0 {
            for at in (1..weights.len()).rev() {
                weights[at - 1] = weights[at - 1].plus(weights[at]);
            }
        }
        sum_slices(tile.residuals, shape, axis, weights, out, &mut spare[0]);
        self.recorrelate_first_slice(out, &[], shape, axis, spare)
    }
}

/// Writes the backward difference along an axis. The first slice is kept as it is.
pub(crate) fn difference<L: Lane>(values: &[L], along: Along, out: &mut [L]) {
    let (out, inner) = (&mut out[..values.len()], along.inner);
    vectorized!(|simd| subtract(simd, &values[inner..], values, &mut out[inner..]));
    for start in (0..values.len()).step_by(along.period()) {
        match inner {
            1 => out[start] = values[start],
            _ => out[start..][..inner].copy_from_slice(&values[start..][..inner]),
        }
    }
}

#[inline(always)]
fn subtract<S: Simd, L: Lane>(simd: S, values: &[L], before: &[L], out: &mut [L]) {
    let (lanes, whole) = (<L::Vector<S>>::LEN, out.len() / MAX_LANES * MAX_LANES);
    let (out, tail) = out.split_at_mut(whole);
    let pairs = values.chunks_exact(lanes).zip(before.chunks_exact(lanes));
    for (out, (here, before)) in out.chunks_exact_mut(lanes).zip(pairs) {
        prefetch_ahead(simd, here);
        (<L::Vector<S>>::from_slice(simd, here) - <L::Vector<S>>::from_slice(simd, before))
            .store_slice(out);
    }
    for (at, out) in (whole..).zip(tail) {
        *out = values[at].minus(before[at]);
    }
}

/// Turns the integers in `values` into residuals. `spare` is scratch.
fn decorrelate<L: Lane>(values: &mut Buffer, dims: Dims, axes: Axes, spare: &mut Buffer) {
    for (bit, along) in dims.along().into_iter().enumerate() {
        if axes >> bit & 1 == 1 && along.len > 1 {
            difference::<L>(values.get(dims.len()), along, spare.get_mut(padded(dims.len())));
            std::mem::swap(values, spare);
        }
    }
}

/// Takes running sums along `axes`, in place. `values` is padded, and `spare` is scratch.
pub(crate) fn integrate<L: Lane>(values: &mut [L], dims: Dims, axes: Axes, spare: &mut Buffer) {
    let axes = if dims.y > 1 { axes } else { axes & !Y };
    let columns = spare.get_mut(if axes & Y != 0 { padded(dims.x) } else { 0 });
    vectorized!(|simd| match (axes & X != 0, axes & Y != 0) {
        (true, true) => integrate_in::<_, L, true, true>(simd, values, dims, axes, columns),
        (true, false) => integrate_in::<_, L, true, false>(simd, values, dims, axes, columns),
        (false, true) => integrate_in::<_, L, false, true>(simd, values, dims, axes, columns),
        (false, false) => integrate_in::<_, L, false, false>(simd, values, dims, axes, columns),
    });
}

#[inline(always)]
fn integrate_in<S: Simd, L: Lane, const ALONG_X: bool, const ALONG_Y: bool>(
    simd: S,
    values: &mut [L],
    dims: Dims,
    axes: Axes,
    columns: &mut [L],
) {
    let (lanes, prefix) = (<L::Vector<S>>::LEN, Prefix::new(simd));
    let zero = <L::Vector<S>>::splat(simd, L::default());
    let (whole, plane_len) = (dims.x / lanes * lanes, dims.x * dims.y);
    let lane_numbers = <L::Vector<S>>::from_fn(simd, |lane| L::wrap(lane as i64));
    let in_row = lane_numbers.simd_lt(zero + L::wrap((dims.x % lanes) as i64));
    for plane in 0..dims.outer * dims.z {
        columns.fill(L::default());
        let start = plane * plane_len;
        let (columns, last_column) = columns.split_at_mut(if ALONG_Y { whole } else { 0 });
        let mut first = <L::Vector<S>>::from_slice(simd, &values[start..][..lanes]);
        for row in 0..dims.y {
            let (row, rest) = values[start + row * dims.x..].split_at_mut(whole);
            let mut carry = zero;
            let mut sum = identity(
                #[inline(always)]
                |mut v: L::Vector<S>, column: &mut [L]| {
                    if ALONG_X {
                        v = prefix.scan::<L>(v, &mut carry);
                    }
                    if ALONG_Y {
                        v += <L::Vector<S>>::from_slice(simd, column);
                        v.store_slice(column);
                    }
                    v
                },
            );
            let mut columns = columns.chunks_exact_mut(lanes);
            let mut slots = row.chunks_exact_mut(lanes);
            if let Some(slot) = slots.next() {
                sum(first, columns.next().unwrap_or_default()).store_slice(slot);
            }
            if ALONG_Y {
                for (slot, column) in slots.zip(columns) {
                    sum(<L::Vector<S>>::from_slice(simd, slot), column).store_slice(slot);
                }
            } else {
                for slot in slots {
                    sum(<L::Vector<S>>::from_slice(simd, slot), &mut []).store_slice(slot);
                }
            }
            // The last vector of a ragged row reaches into the next row, and leaves it be. A load
            // from there would wait for that store, so it comes first.
            first = <L::Vector<S>>::from_slice(simd, &rest[dims.x - whole..][..lanes]);
            if whole < dims.x {
                let before = <L::Vector<S>>::from_slice(simd, &rest[..lanes]);
                let after = sum(before, last_column.get_mut(..lanes).unwrap_or_default());
                in_row.select(after, before).store_slice(&mut rest[..lanes]);
            }
        }
        if axes & Z != 0 && plane % dims.z != 0 {
            let (behind, here) = values[start - plane_len..].split_at_mut(plane_len);
            add_arrays(simd, &mut here[..plane_len], behind);
        }
    }
}

/// The sum of a tile's integers, from its padded residuals.
///
/// A residual adds to every point at or after it along each predicted axis, so its weight is the
/// product of the distances to those axes' ends. The true sum fits `L::Wide`, so wraps cancel.
fn weighted_sum<L: Lane>(residuals: &[L], dims: Dims, axes: Axes) -> i128 {
    let weight = |axis: Axes, len: usize, at: usize| {
        L::Wide::wrap(if axes & axis != 0 { (len - at) as i64 } else { 1 })
    };
    let mut total = L::Wide::default();
    vectorized!(|_| for plane in 0..dims.outer * dims.z {
        let values = &residuals[plane * dims.x * dims.y..];
        let sum = if dims.y == 1 && axes & X != 0 {
            weighted_row(&values[..dims.x])
        } else {
            weighted_plane(values, dims, axes)
        };
        total = total.plus(sum.times(weight(Z, dims.z, plane % dims.z)));
    });
    total.into()
}

/// The sums down 32 columns, plain and weighted by the distance to the last row. A running sum
/// that is added up at every row has just those weights, and needs no multiplication.
#[inline(always)]
fn column_sums<L: Lane>(values: &[L], rows: usize, stride: usize) -> [[L::Wide; MAX_LANES]; 2] {
    let [mut plain, mut weighted] = [[L::Wide::default(); MAX_LANES]; 2];
    for row in 0..rows {
        let row = &values[row * stride..][..MAX_LANES];
        for lane in 0..MAX_LANES {
            plain[lane] = plain[lane].plus(row[lane].into_wide());
            weighted[lane] = weighted[lane].plus(plain[lane]);
        }
    }
    [plain, weighted]
}

#[inline(always)]
fn weighted_plane<L: Lane>(values: &[L], dims: Dims, axes: Axes) -> L::Wide {
    let mut totals = [L::Wide::default(); MAX_LANES];
    for first in (0..dims.x).step_by(MAX_LANES) {
        let [plain, weighted] = column_sums(&values[first..], dims.y, dims.x);
        let sums = if axes & Y != 0 { weighted } else { plain };
        let most = if axes & X != 0 { i32::MAX } else { 1 };
        for lane in 0..MAX_LANES {
            let weight = ((dims.x - first) as i32 - lane as i32).clamp(0, most);
            totals[lane] = totals[lane].plus(sums[lane].times(L::Wide::wrap(weight.into())));
        }
    }
    totals.into_iter().fold(L::Wide::default(), Element::plus)
}

/// Folds one long row into rows of 32: element (r, c) of n weighs 32 (rows − r) + n mod 32 − c.
#[inline(always)]
fn weighted_row<L: Lane>(row: &[L]) -> L::Wide {
    let (rows, tail) = (row.len() / MAX_LANES, row.len() % MAX_LANES);
    let [plain, weighted] = column_sums(row, rows, MAX_LANES);
    let mut total = L::Wide::default();
    for lane in 0..MAX_LANES {
        let last = row.get(rows * MAX_LANES + lane).copied().unwrap_or_default();
        let offset = L::Wide::wrap(tail as i64 - lane as i64);
        total = total.plus(weighted[lane].times(L::Wide::wrap(MAX_LANES as i64)));
        total = total.plus(plain[lane].plus(last.into_wide()).times(offset));
    }
    total
}

/// Calls `visit(offset, integers)` for each row in turn, from running sums of the padded
/// residuals. Only a row of column sums and one plane are held, never the tile.
#[inline(always)]
fn stream_rows<S: Simd, L: Lane>(
    simd: S,
    residuals: &[L],
    dims: Dims,
    axes: Axes,
    spare: &mut Buffer,
    mut visit: impl FnMut(usize, &[L]),
) {
    let (lanes, stride) = (<L::Vector<S>>::LEN, padded(dims.x));
    let prefix = Prefix::new(simd);
    let along_z = axes & Z != 0 && dims.z > 1;
    let plane_len = if along_z { dims.y * stride } else { 0 };
    let (columns, plane) = spare.get_mut::<L>(stride + plane_len).split_at_mut(stride);
    let columns = &mut columns[..dims.x.next_multiple_of(lanes)];
    for z in 0..dims.outer * dims.z {
        if z % dims.z == 0 {
            plane.fill(L::default());
        }
        for y in 0..dims.y {
            let offset = (z * dims.y + y) * dims.x;
            let mut carry = <L::Vector<S>>::splat(simd, L::default());
            let row = residuals[offset..].chunks_exact(lanes);
            for (column, row) in columns.chunks_exact_mut(lanes).zip(row) {
                let mut v = <L::Vector<S>>::from_slice(simd, row);
                if axes & X != 0 {
                    v = prefix.scan::<L>(v, &mut carry);
                }
                if axes & Y != 0 && y > 0 {
                    v += <L::Vector<S>>::from_slice(simd, column);
                }
                v.store_slice(column);
            }
            let mut row = &columns[..];
            if along_z {
                let sums = &mut plane[y * stride..][..columns.len()];
                add_arrays(simd, sums, columns);
                row = sums;
            }
            visit(offset, &row[..dims.x]);
        }
    }
}

/// The axes whose residuals are smallest, judged on a sample of runs.
fn choose_axes<L: Lane>(values: &[L], dims: Dims) -> Axes {
    const SAMPLES: usize = 64;
    const RUN: usize = MAX_LANES;
    let along = dims.along();
    let long = (0..3).filter(|&bit| along[bit].len > 1).fold(0, |axes, bit| axes | 1 << bit);
    let lag = |axes: usize| -> usize {
        (0..3).filter(|bit| (axes & long) >> bit & 1 == 1).map(|bit| along[bit].inner).sum()
    };
    let lags: [usize; 8] = std::array::from_fn(lag);
    let Some(room) = dims.len().checked_sub(lags[7] + RUN).filter(|_| long != 1) else {
        return long as Axes;
    };
    let mut costs = [0u32; 8];
    vectorized!(|_| for sample in 0..SAMPLES {
        // Steps of the golden ratio fall in step with no row or plane.
        let phase = u64::from((sample as u32).wrapping_mul(0x9e37_79b9));
        let mut at = lags[7] + ((phase * room as u64) >> 32) as usize;
        if dims.x > RUN {
            at = (at - at % dims.x + (at % dims.x).clamp(1, dims.x - RUN)).max(lags[7]);
        }
        let mut runs = [[L::default(); RUN]; 8];
        for (run, lag) in runs.iter_mut().zip(lags) {
            run.copy_from_slice(&values[at - lag..][..RUN]);
        }
        // Afterwards, runs[axes] holds the residuals under that set of axes.
        for bit in [1, 2, 4] {
            for axes in (0..8).filter(|axes| axes & bit != 0) {
                let here = runs[axes ^ bit];
                for (before, here) in runs[axes].iter_mut().zip(here) {
                    *before = here.minus(*before);
                }
            }
        }
        for (cost, run) in costs.iter_mut().zip(&runs).take(long + 1).skip(1) {
            let mut size = L::Wide::wrap(RUN as i64 / 2);
            for &residual in run {
                size = size.plus(residual.max(L::default().minus(residual)).into_wide());
            }
            // The exponent and leading fraction bits of a float are close to its logarithm.
            *cost += (size.to_f64() as f32).to_bits() >> 16;
        }
    });
    let candidates = (1..8).filter(|axes| axes & !long == 0);
    candidates.min_by_key(|&axes| costs[axes]).unwrap_or(0) as Axes
}

/// Gives each absent point its own prediction, held to `0..=range`, so that it costs no bits.
fn fill_absent<L: Lane>(values: &mut [L], absent: &[u8], dims: Dims, axes: Axes, range: i64) {
    let plane = dims.x * dims.y;
    for (row, absent) in absent.chunks_exact(dims.x).enumerate() {
        let (start, z, y) = (row * dims.x, row / dims.y % dims.z, row % dims.y);
        let (up, back) = (axes & Y != 0 && y > 0, axes & Z != 0 && z > 0);
        // The prediction from other rows alone.
        let across = |values: &[L], at: usize| {
            let term = |used: bool, lag: usize| if used { values[at - lag].to_i64() } else { 0 };
            term(up, dims.x) + term(back, plane) - term(up && back, plane + dims.x)
        };
        for at in (start..).zip(absent).filter(|(_, absent)| **absent != 0).map(|(at, _)| at) {
            let mut guess = across(values, at);
            if axes & X != 0 && at > start {
                guess += values[at - 1].to_i64() - across(values, at - 1);
            }
            values[at] = L::wrap(guess.clamp(0, range));
        }
    }
}
