//! Undoing the Lorenzo predictor as the residuals are unpacked, so that a tile is written once.
//!
//! The stream gives running sums that pay no heed to rows, a few thousand at a time. Those stay in
//! the first-level cache. Taking away the sum before a row leaves that row's own running sums, and
//! the same pass adds the row above and the plane behind.

use super::predictor::ResidualStream;
use crate::grid::shape::{Axes, Dims, X, Y, Z};
use crate::simd::buffer::{Buffer, MAX_LANES, padded};
use crate::simd::dispatch::vectorized;
use fearless_simd::i16x32;
use fearless_simd::prelude::*;

/// About the number of residuals that are unpacked at once.
const CHUNK: usize = 4096;
/// The columns whose sums stay in registers on the way down the rows.
const BAND: usize = 2 * MAX_LANES;

/// Writes the padded integers of a tile. It declines, and reads nothing, if the rows are too short.
pub(super) fn integrate_stream(
    stream: &mut impl ResidualStream,
    values: &mut [i16],
    dims: Dims,
    axes: Axes,
    spare: &mut Buffer,
) -> bool {
    if dims.len() == dims.x && axes & X != 0 {
        stream.read_sums(0, &mut values[..dims.x.next_multiple_of(MAX_LANES)]);
        return true;
    }
    if dims.x < BAND {
        return false;
    }
    let (plane_len, chunk_len) = (dims.x * dims.y, (CHUNK / dims.x).max(1) * dims.x);
    // The window begins with the last group of the chunk before, which may reach into this one.
    let window = spare.get_mut::<i16>(padded(chunk_len));
    window[..MAX_LANES].fill(0);
    for plane in 0..dims.outer * dims.z {
        let (earlier, here) = values.split_at_mut(plane * plane_len);
        let has_behind = axes & Z != 0 && plane % dims.z != 0;
        let behind = has_behind.then(|| &earlier[earlier.len() - plane_len..]);
        for first in (0..plane_len).step_by(chunk_len) {
            let (start, len) = (plane * plane_len + first, chunk_len.min(plane_len - first));
            let [read, wanted] = [start, start + len].map(|at| at.next_multiple_of(MAX_LANES));
            let (last, fresh) = window.split_at_mut(MAX_LANES);
            if axes & X != 0 {
                stream.read_sums(last[MAX_LANES - 1], &mut fresh[..wanted - read]);
            } else {
                stream.read(&mut fresh[..wanted - read]);
            }
            let sums = &window[MAX_LANES - (read - start) - 1..][..1 + len];
            let rows = Rows { sums, len: dims.x, first, axes };
            vectorized!(|simd| match behind {
                Some(behind) => rows.write::<_, true>(simd, behind, here),
                None => rows.write::<_, false>(simd, &[], here),
            });
            window.copy_within(wanted - read..wanted - read + MAX_LANES, 0);
        }
    }
    true
}

/// Some rows of one plane.
#[derive(Clone, Copy)]
struct Rows<'a> {
    /// What the stream gave for the point before them, and then for each of their points.
    sums: &'a [i16],
    /// The length of a row, and the offset of the first in its plane.
    len: usize,
    first: usize,
    axes: Axes,
}

type Band<S> = [i16x32<S>; BAND / MAX_LANES];

#[inline(always)]
fn load<S: Simd>(simd: S, values: &[i16]) -> Band<S> {
    let (low, high) = values[..BAND].split_at(MAX_LANES);
    [i16x32::from_slice(simd, low), i16x32::from_slice(simd, high)]
}

impl Rows<'_> {
    #[inline(always)]
    fn write<S: Simd, const HAS_BEHIND: bool>(self, simd: S, behind: &[i16], plane: &mut [i16]) {
        let Self { sums, len, first, axes } = self;
        let zero = i16x32::splat(simd, 0);
        let along_x = i16x32::splat(simd, -i16::from(axes & X != 0));
        let (above, out) = plane[..first + sums.len() - 1].split_at_mut(first);
        let own_behind = if HAS_BEHIND { &behind[first..][..out.len()] } else { &[] };
        // The last band may overlap the one before it, which only writes the same integers again.
        for column in (0..len).step_by(BAND).map(|column| column.min(len - BAND)) {
            let mut band = [zero; _];
            if first > 0 {
                band = load(simd, &above[first - len + column..]);
                if HAS_BEHIND {
                    let behind = load(simd, &behind[first - len + column..]);
                    band = [band[0] - behind[0], band[1] - behind[1]];
                }
            }
            let behind = if HAS_BEHIND { own_behind } else { &sums[1..] };
            let rows = sums[1..].chunks_exact(len).zip(sums.chunks_exact(len));
            for (((own, before), behind), out) in
                rows.zip(behind.chunks_exact(len)).zip(out.chunks_exact_mut(len))
            {
                let before = i16x32::splat(simd, before[0]) & along_x;
                let own = load(simd, &own[column..]);
                if axes & Y == 0 {
                    band = [zero; _];
                }
                band = [band[0] + (own[0] - before), band[1] + (own[1] - before)];
                let mut integers = band;
                if HAS_BEHIND {
                    let behind = load(simd, &behind[column..]);
                    integers = [band[0] + behind[0], band[1] + behind[1]];
                }
                let (low, high) = out[column..][..BAND].split_at_mut(MAX_LANES);
                integers[0].store_slice(low);
                integers[1].store_slice(high);
            }
        }
    }
}
