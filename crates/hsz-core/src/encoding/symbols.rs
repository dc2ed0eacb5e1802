//! Residuals as the symbols of the compact encoding, and the raw low bits of the large ones.

use super::pack::GROUP;
use super::wire::{unzigzag, zigzag};
use crate::error::{Result, corrupt};
use crate::simd::dispatch::{has_wide_shuffle, vectorized, zero_extended};
use crate::simd::lane::Lane;
use crate::simd::prefix::Prefix;
use fearless_simd::prelude::*;
use fearless_simd::{u8x32, u8x64, u16x32};

/// Numbers under this are their own symbols. Each octave above has four.
const DIRECT: u8 = 16;

/// The places of a group whose symbols have low bits.
#[inline(always)]
fn large<S: Simd>(simd: S, symbols: &[u8; GROUP]) -> impl Iterator<Item = usize> + use<S> {
    let mut places = u8x32::load_array_ref(simd, symbols).simd_ge(DIRECT).to_bitmask();
    std::iter::from_fn(
        #[inline(always)]
        move || {
            let at = (places != 0).then_some(places.trailing_zeros() as usize % GROUP);
            places &= places.wrapping_sub(1);
            at
        },
    )
}

pub(super) fn symbolize<L: Lane>(residuals: &[L], symbols: &mut [u8], low_bits: &mut Vec<u8>) {
    low_bits.clear();
    let (mut pending, mut held) = (0u128, 0);
    let groups = residuals.as_chunks::<GROUP>().0.iter().zip(symbols.as_chunks_mut::<GROUP>().0);
    vectorized!(|simd| for (residuals, symbols) in groups {
        *symbols = std::array::from_fn(
            #[inline(always)]
            |at| {
                let number = residuals[at].zigzag();
                if number < L::default() {
                    DIRECT
                } else {
                    number.min(L::wrap(DIRECT.into())).to_i64() as u8
                }
            },
        );
        for at in large(simd, symbols) {
            let number = zigzag(residuals[at].to_i64());
            let bits = (number | 4).ilog2() - 2;
            symbols[at] = 4 * bits as u8 + (number >> bits) as u8 + 4;
            pending |= u128::from(number & ((1 << bits) - 1)) << held;
            held += bits;
            if held >= 64 {
                low_bits.extend((pending as u64).to_le_bytes());
                (pending, held) = (pending >> 64, held - 64);
            }
        }
    });
    low_bits.extend(&pending.to_le_bytes()[..held.div_ceil(8) as usize]);
}

pub(super) fn desymbolize<L: Lane>(symbols: &[u8], low_bits: &[u8], out: &mut [L]) -> Result<()> {
    // From about three large symbols a group on, one pass in wide vectors is the quicker way.
    let is_dense = L::BITS == 16 && low_bits.len() * GROUP > symbols.len();
    let position = vectorized!(|simd| match is_dense && has_wide_shuffle(simd) {
        true => restore_all(simd, symbols, low_bits, bytemuck::cast_slice_mut(out)),
        false => restore_large(simd, symbols, low_bits, out),
    });
    if position.div_ceil(8) != low_bits.len() {
        return Err(corrupt!("the low bits do not match their symbols"));
    }
    Ok(())
}

/// Restores 16-bit residuals a group at a time, and gives the number of low bits that they took.
/// A group has at most 13 each, so one vector of bytes holds them all.
#[inline(always)]
fn restore_all<S: Simd>(simd: S, symbols: &[u8], low_bits: &[u8], out: &mut [i16]) -> usize {
    let (prefix, zero, mut position) = (Prefix::new(simd), u16x32::splat(simd, 0), 0);
    for (out, symbols) in out.as_chunks_mut::<GROUP>().0.iter_mut().zip(symbols.as_chunks().0) {
        let (first, second) = u8x32::load_array_ref(simd, symbols).widen();
        let symbols = first.combine(second);
        let is_large = symbols.simd_ge(u16::from(DIRECT));
        let bits = is_large.select(((symbols >> 2) - 2).min(13), zero);
        let ends = prefix.scan_32(bits.cast_signed()).cast_unsigned();
        let starts = ends - bits + (position % 8) as u16;
        let rest = low_bits.get(position / 8..).unwrap_or_default();
        let bytes = match rest.first_chunk() {
            Some(bytes) => u8x64::load_array_ref(simd, bytes),
            None => u8x64::load_array(simd, zero_extended(rest)),
        };
        let (places, shifts) = ((starts >> 3) * 0x0101 + 0x0100, starts & 7);
        let here = bytes.swizzle_dyn(places.bitcast::<u8x64<S>>()).bitcast::<u16x32<S>>();
        let next =
            bytes.swizzle_dyn((places + 0x0101).bitcast::<u8x64<S>>()).bitcast::<u16x32<S>>();
        let low = (here >> shifts | next << (zero + 8 - shifts)) & (((zero + 1) << bits) - 1);
        let numbers = is_large.select((symbols & 3 | 4) << bits | low, symbols);
        *out = ((numbers >> 1).cast_signed() ^ -(numbers & 1).cast_signed()).to_array();
        position += usize::from(ends[GROUP - 1]);
    }
    position
}

/// The same for any width, with the large symbols taken one by one.
#[inline(always)]
fn restore_large<S: Simd, L: Lane>(
    simd: S,
    symbols: &[u8],
    low_bits: &[u8],
    out: &mut [L],
) -> usize {
    // The large symbols of a run are listed first. One loop over them all seldom mispredicts.
    const RUN: usize = 256;
    let (mut position, mut listed) = (0, [0; RUN + GROUP]);
    for (residuals, symbols) in out.chunks_mut(RUN).zip(symbols.chunks(RUN)) {
        let (mut places, mut count) = (u8x32::from_fn(simd, |place| place as u8), 0);
        let groups = residuals.as_chunks_mut::<GROUP>().0.iter_mut();
        for (residuals, symbols) in groups.zip(symbols.as_chunks::<GROUP>().0) {
            let numbers = u8x32::load_array_ref(simd, symbols);
            let small = ((numbers >> 1).cast_signed() ^ -(numbers & 1).cast_signed()).to_array();
            *residuals = std::array::from_fn(
                #[inline(always)]
                |at| L::wrap(small[at].into()),
            );
            let is_large = numbers.simd_ge(DIRECT);
            places.compress(is_large).store_slice(&mut listed[count % RUN..][..GROUP]);
            count += is_large.to_bitmask().count_ones() as usize;
            places += GROUP as u8;
        }
        for at in listed[..count].iter().map(|&at| usize::from(at)) {
            let bits = usize::from(symbols[at] / 4) - 2;
            let low = window(low_bits, position / 8) >> (position % 8) & ((1 << bits) - 1);
            position += bits;
            residuals[at] = L::wrap(unzigzag(u64::from(4 | (symbols[at] % 4)) << bits | low));
        }
    }
    position
}

/// The 8 bytes from `at`, with zeros past the end. No residual has more than 54 low bits.
#[inline(always)]
fn window(bytes: &[u8], at: usize) -> u64 {
    #[cold]
    fn last(bytes: &[u8], at: usize) -> u64 {
        bytes.iter().skip(at).rev().fold(0, |window, &byte| window << 8 | u64::from(byte))
    }
    match bytes.get(at..at + 8).and_then(<[u8]>::first_chunk) {
        Some(bytes) => u64::from_le_bytes(*bytes),
        None => last(bytes, at),
    }
}
