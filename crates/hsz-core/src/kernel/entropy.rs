//! The compact encoding: interleaved rANS, with a context from the rows above.
//!
//! Each zigzagged residual becomes a symbol, and a large one also raw low bits. The size of the
//! symbols one and two rows up picks the frequency table. Those are decoded already, so contexts
//! cost no bits, and a whole group's can be worked out in vectors.

use super::buffer::Buffer;
use super::lane::Lane;
use super::pack::GROUP;
use super::vectorized;
use crate::Result;
use crate::error::corrupt;
use crate::format::wire::{Cursor, Put, unzigzag, zigzag};
use fearless_simd::prelude::*;
use fearless_simd::{f32x16, i32x16, u8x32, u16x16, u32x16};

/// The first byte of a stream, where a packed one has the size of its widths.
pub(crate) const MARKER: u8 = 1;
/// Frequencies sum to 2¹¹: the tables that are in use then fit the first-level cache.
const PRECISION: u32 = 11;
const SLOTS: usize = 1 << PRECISION;
/// Each place in a group has a state of its own, and half of them fill a vector.
const HALF: usize = GROUP / 2;
/// A state stays in `FLOOR..2³²`, and moves 16 bits at a time.
const FLOOR: u32 = 1 << 16;
/// Numbers under this are their own symbols. Each octave above has four.
const DIRECT: u8 = 16;
const SYMBOLS: usize = 256;
/// A context is the number of these that the weighted sum of the neighbours reaches.
const THRESHOLDS: [u8; 15] = [1, 3, 5, 8, 11, 15, 21, 29, 40, 56, 78, 108, 145, 190, 250];
const CONTEXTS: usize = THRESHOLDS.len() + 1;
/// Every pair of a context and a symbol.
const KEYS: usize = CONTEXTS * SYMBOLS;

/// The distance to the row above. It is long enough that no group is its own context.
pub(crate) fn lag(row: usize, len: usize) -> usize {
    const LEAST: usize = GROUP + 2;
    if row == len { LEAST } else { LEAST.next_multiple_of(row) }
}

/// The zeros that stand before the first symbol.
fn lead(lag: usize) -> usize {
    2 * lag + 1
}

/// The contexts of the group that starts at `at` in the symbols.
#[inline(always)]
fn contexts<S: Simd>(simd: S, symbols: &[u8], at: usize, lag: usize) -> u8x32<S> {
    let (above, higher) =
        (&symbols[at - lag - 2..][..GROUP + 4], &symbols[at - 2 * lag - 1..][..GROUP + 2]);
    let (zero, one) = (u8x32::splat(simd, 0), u8x32::splat(simd, 1));
    let (mut sum, mut level) = (zero, zero);
    for (row, first) in [
        (above, 0),
        (above, 1),
        (above, 2),
        (above, 2),
        (above, 3),
        (above, 4),
        (higher, 0),
        (higher, 1),
        (higher, 2),
    ] {
        sum = sum.saturating_add(u8x32::from_slice(simd, &row[first..][..GROUP]));
    }
    for threshold in THRESHOLDS {
        level += sum.simd_ge(threshold).select(one, zero);
    }
    level
}

/// Takes a symbol into each state, and writes the words that they shed. Gives their number.
#[inline(always)]
fn push<S: Simd>(simd: S, states: &mut u32x16<S>, entries: u32x16<S>, words: &mut [u16]) -> usize {
    let frequency = entries >> 16;
    let full = (*states >> (32 - PRECISION)).simd_ge(frequency);
    let (low, high) = states.compress(full).split();
    low.narrow(high).store_slice(words);
    let x = full.select(*states >> 16, *states);
    // The quotient is under 2²¹, so that of the floats is within one of it.
    let guess: i32x16<S> =
        (x.to_float::<f32x16<S>>() / frequency.cast_signed().to_float::<f32x16<S>>()).to_int();
    let (frequency, zero) = (frequency.cast_signed(), i32x16::splat(simd, 0));
    let rest = x.cast_signed() - guess * frequency;
    let quotient = guess + rest.simd_ge(frequency).select(zero + 1, zero)
        - rest.simd_lt(zero).select(zero + 1, zero);
    *states =
        x + (quotient * (zero + SLOTS as i32 - frequency)).cast_unsigned() + (entries & 0xffff);
    full.to_bitmask().count_ones() as usize
}

/// Takes a symbol out of each state, and refills those that run low. Gives the number of words
/// that they take.
#[inline(always)]
fn pop<S: Simd>(simd: S, states: &mut u32x16<S>, entries: u32x16<S>, words: &[u16]) -> usize {
    let x = (entries >> 20) * (*states >> PRECISION) + (entries >> 8 & 0xfff);
    let low = x.simd_lt(FLOOR);
    let (first, second) = u16x16::from_slice(simd, words).widen();
    *states = low.select(x << 16 | first.combine(second).expand(low), x);
    low.to_bitmask().count_ones() as usize
}

/// Scales counts to frequencies that sum to `SLOTS`, keeping each that is not zero above zero.
fn normalize(counts: &[u32]) -> Vec<u32> {
    let used = counts.iter().rposition(|&count| count > 0).map_or(0, |last| last + 1);
    let total = u64::from(counts.iter().sum::<u32>());
    let scale = |&count: &u32| ((u64::from(count) * SLOTS as u64 + total / 2) / total) as u32;
    let mut frequencies: Vec<u32> =
        counts[..used].iter().map(|c| scale(c).max((*c).min(1))).collect();
    let mut sum = frequencies.iter().sum::<u32>();
    while let Some(greatest) = frequencies.iter_mut().max().filter(|_| sum != SLOTS as u32) {
        let wanted = (*greatest + SLOTS as u32).saturating_sub(sum).max(*greatest * 3 / 4);
        (sum, *greatest) = (sum - *greatest + wanted, wanted);
    }
    frequencies
}

/// Scratch for the coder.
#[derive(Debug, Default)]
pub(crate) struct Coder {
    symbols: Buffer,
    contexts: Buffer,
    table: Buffer,
    words: Buffer,
    low_bits: Vec<u8>,
}

impl Coder {
    /// Appends whole groups of residuals.
    pub(crate) fn encode<L: Lane>(&mut self, residuals: &[L], lag: usize, out: &mut Vec<u8>) {
        let (len, lead) = (residuals.len(), lead(lag));
        let symbols = self.symbols.get_mut::<u8>(lead + len);
        symbols[..lead].fill(0);
        symbolize(residuals, &mut symbols[lead..], &mut self.low_bits);
        // The place of each symbol in the table.
        let keys = self.contexts.get_mut::<u16>(len);
        vectorized!(|simd| for (group, keys) in
            keys.as_chunks_mut::<GROUP>().0.iter_mut().enumerate()
        {
            let at = lead + group * GROUP;
            let (contexts, own) = (
                contexts(simd, symbols, at, lag),
                u8x32::from_slice(simd, &symbols[at..][..GROUP]),
            );
            let (low, high) = own.interleave(contexts);
            low.combine(high).store_slice(bytemuck::cast_slice_mut(keys));
        });
        // Alternate tables count, so that a run of one symbol does not wait on one counter.
        let (table, second) = self.table.get_mut::<u32>(2 * KEYS).split_at_mut(KEYS);
        table.fill(0);
        second.fill(0);
        for &[a, b] in keys.as_chunks().0 {
            table[usize::from(a) % KEYS] += 1;
            second[usize::from(b) % KEYS] += 1;
        }
        table.iter_mut().zip(second).for_each(|(count, more)| *count += *more);
        out.push(MARKER);
        for entries in table.chunks_exact_mut(SYMBOLS) {
            let frequencies = normalize(entries);
            out.put_count(frequencies.len());
            let mut start = 0;
            for (entry, frequency) in entries.iter_mut().zip(frequencies) {
                out.put_varint(frequency);
                *entry = frequency << 16 | start;
                start += frequency;
            }
        }
        // The decoder goes forward, so this goes backward, through the places of a group too.
        let (words, table) = (self.words.get_mut::<u16>(len + HALF), &table[..KEYS]);
        let (written, mut states) = vectorized!(|simd| {
            let (mut written, mut states) = (0, [u32x16::splat(simd, FLOOR); 2]);
            for keys in keys.as_chunks::<GROUP>().0.iter().rev() {
                for (states, keys) in states.iter_mut().zip(keys.as_chunks::<HALF>().0.iter().rev())
                {
                    let entries = u32x16::from_fn(
                        simd,
                        #[inline(always)]
                        |lane| table[usize::from(keys[HALF - 1 - lane]) % KEYS],
                    );
                    written += push(simd, states, entries, &mut words[written..][..HALF]);
                }
            }
            (written, [states[0].to_array(), states[1].to_array()])
        });
        states.as_flattened_mut().reverse();
        words[..written].reverse();
        out.extend_from_slice(bytemuck::cast_slice(&states));
        out.put_block(bytemuck::cast_slice(&words[..written]));
        out.put_block(&self.low_bits);
    }

    /// Reads a stream into whole groups of `out`.
    pub(crate) fn decode<L: Lane>(
        &mut self,
        cursor: &mut Cursor<'_>,
        lag: usize,
        out: &mut [L],
    ) -> Result<()> {
        cursor.byte()?;
        let table = self.table.get_mut::<u32>(CONTEXTS * SLOTS);
        read_tables(cursor, table)?;
        let states: [[u32; HALF]; 2] = bytemuck::pod_read_unaligned(cursor.bytes(4 * GROUP)?);
        let (stream, low_bits) = (cursor.block()?, cursor.block()?);
        // With a group's worth of words behind it, the stream is checked once a group.
        let words = self.words.get_mut::<u16>(stream.len().div_ceil(2) + GROUP);
        bytemuck::cast_slice_mut(words)[..stream.len()].copy_from_slice(stream);
        let lead = lead(lag);
        let symbols = self.symbols.get_mut::<u8>(lead + out.len());
        symbols[..lead].fill(0);
        let is_whole = vectorized!(|simd| {
            let table = &table[..CONTEXTS * SLOTS];
            let (mut read, mut states) =
                (0, [u32x16::load_array(simd, states[0]), u32x16::load_array(simd, states[1])]);
            for at in (lead..symbols.len()).step_by(GROUP) {
                let Some(words) = words.get(read..read + GROUP) else { break };
                let (first, second) = contexts(simd, symbols, at, lag).widen();
                let (mut taken, mut found) = (0, [first, second]);
                for (states, found) in states.iter_mut().zip(&mut found) {
                    let (low, high) = found.widen();
                    let slots =
                        (low.combine(high) << PRECISION | *states & (SLOTS as u32 - 1)).to_array();
                    let entries = u32x16::from_fn(
                        simd,
                        #[inline(always)]
                        |lane| table[slots[lane] as usize % (CONTEXTS * SLOTS)],
                    );
                    taken += pop(simd, states, entries, &words[taken..][..HALF]);
                    let (low, high) = entries.split();
                    *found = low.narrow(high);
                }
                found[0].narrow(found[1]).store_slice(&mut symbols[at..][..GROUP]);
                read += taken;
            }
            2 * read == stream.len()
                && states[0].simd_eq(FLOOR).all_true()
                && states[1].simd_eq(FLOOR).all_true()
        });
        if !is_whole {
            return Err(corrupt!("the entropy-coded stream does not end as it began"));
        }
        desymbolize(&symbols[lead..], low_bits, out)
    }
}

/// Fills each slot with its frequency, its place in its symbol's slots, and the symbol.
fn read_tables(cursor: &mut Cursor<'_>, table: &mut [u32]) -> Result<()> {
    for mut slots in table.chunks_exact_mut(SLOTS) {
        let symbols = cursor.count(1)?;
        for symbol in 0..symbols {
            let frequency = cursor.varint()?;
            let own = slots.split_off_mut(..frequency.min(SLOTS as u64 + 1) as usize);
            let own = own.filter(|_| symbol < SYMBOLS);
            let own = own.ok_or_else(|| corrupt!("a frequency table is overfull"))?;
            for (place, slot) in own.iter_mut().enumerate() {
                *slot = (frequency as u32) << 20 | (place as u32) << 8 | symbol as u32;
            }
        }
        if symbols > 0 && !slots.is_empty() {
            return Err(corrupt!("a frequency table is not full"));
        }
    }
    Ok(())
}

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

fn symbolize<L: Lane>(residuals: &[L], symbols: &mut [u8], low_bits: &mut Vec<u8>) {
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

fn desymbolize<L: Lane>(symbols: &[u8], low_bits: &[u8], out: &mut [L]) -> Result<()> {
    let mut position = 0;
    let groups = out.as_chunks_mut::<GROUP>().0.iter_mut().zip(symbols.as_chunks::<GROUP>().0);
    vectorized!(|simd| for (residuals, symbols) in groups {
        let numbers = u8x32::load_array_ref(simd, symbols);
        let small = ((numbers >> 1).cast_signed() ^ -(numbers & 1).cast_signed()).to_array();
        *residuals = std::array::from_fn(
            #[inline(always)]
            |at| L::wrap(small[at].into()),
        );
        for at in large(simd, symbols) {
            let bits = usize::from(symbols[at] / 4) - 2;
            let low = (window(low_bits, position / 8) >> (position % 8)) as u64 & ((1 << bits) - 1);
            position += bits;
            residuals[at] = L::wrap(unzigzag(u64::from(4 | (symbols[at] % 4)) << bits | low));
        }
    });
    if position.div_ceil(8) != low_bits.len() {
        return Err(corrupt!("the low bits do not match their symbols"));
    }
    Ok(())
}

/// The 16 bytes from `at`, with zeros past the end.
#[inline(always)]
fn window(bytes: &[u8], at: usize) -> u128 {
    let rest = bytes.get(at..).unwrap_or_default();
    match rest.first_chunk() {
        Some(bytes) => u128::from_le_bytes(*bytes),
        None => rest.iter().rev().fold(0, |window, &byte| window << 8 | u128::from(byte)),
    }
}
