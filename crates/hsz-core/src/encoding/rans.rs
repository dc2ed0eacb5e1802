//! The compact encoding: interleaved rANS, with a context from the rows above.
//!
//! Each zigzagged residual becomes a symbol, and a large one also raw low bits. The size of the
//! symbols one and two rows up picks the frequency table. Those are decoded already, so contexts
//! cost no bits, and a whole group's can be worked out in vectors.

use super::pack::GROUP;
use super::symbols::{desymbolize, symbolize};
use super::wire::{Cursor, Put};
use crate::error::{Result, corrupt};
use crate::simd::buffer::Buffer;
use crate::simd::dispatch::vectorized;
use crate::simd::lane::Lane;
use fearless_simd::prelude::*;
use fearless_simd::{f32x16, i32x16, u8x16, u8x32, u16x16, u16x32, u32x16};

/// The first byte of a stream, where a packed one has the size of its widths.
pub(crate) const MARKER: u8 = 1;
/// Frequencies sum to 2¹¹: the tables that are in use then fit the first-level cache.
const PRECISION: u32 = 11;
const SLOTS: usize = 1 << PRECISION;
/// Each place in a group has a state of its own, and half of them fill a vector.
const HALF: usize = GROUP / 2;
/// Even and odd groups have separate states, so that one need not wait for the other's look-ups.
const STATES: usize = 2 * GROUP;
/// A state stays in `FLOOR..2³²`, and moves 16 bits at a time.
const FLOOR: u32 = 1 << 16;
const SYMBOLS: usize = 256;
/// A context is the number of these that the weighted sum of the neighbours reaches.
const THRESHOLDS: [u8; 15] = [1, 3, 5, 8, 11, 15, 20, 28, 40, 56, 80, 112, 144, 192, 240];
const CONTEXTS: usize = THRESHOLDS.len() + 1;
/// Every pair of a context and a symbol.
const KEYS: usize = CONTEXTS * SYMBOLS;

/// The decoder's table is half empty, so that any 16 bits index it without a check.
const TABLE: usize = 1 << 16;

/// The thresholds as three tables of 16 bytes, which a vector looks up at once. Each counts its
/// share of them, by the sum shifted right by 0, 2 and 4 bits.
const LEVELS: [[u8; 16]; 3] = {
    let (mut levels, mut at) = ([[0; 16]; 3], 0);
    while at < THRESHOLDS.len() {
        let table = THRESHOLDS[at].ilog2().saturating_sub(2) as usize / 2;
        let mut place = THRESHOLDS[at] as usize >> (2 * table);
        assert!(place << (2 * table) == THRESHOLDS[at] as usize);
        while place < 16 {
            levels[table][place] += 1;
            place += 1;
        }
        at += 1;
    }
    levels
};

/// The distance to the row above. It is long enough that a group's contexts come neither from it
/// nor from the group before.
pub(crate) fn lag(row: usize, len: usize) -> usize {
    const LEAST: usize = STATES + 2;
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
    let [mut sum, mut level] = [u8x32::splat(simd, 0); 2];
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
    for (table, shift) in LEVELS.into_iter().zip([0, 2, 4]) {
        let table = u8x32::block_splat(u8x16::load_array(simd, table));
        level += table.swizzle_dyn_within_blocks((sum >> shift).min(15));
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
    let x = (entries & 0xfff) * (*states >> PRECISION) + (entries >> 12 & 0xfff);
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
            let (mut written, [mut own, mut other]) = (0, [[u32x16::splat(simd, FLOOR); 2]; 2]);
            for keys in keys.as_chunks::<GROUP>().0.iter().rev() {
                (own, other) = (other, own);
                for (states, keys) in own.iter_mut().zip(keys.as_chunks::<HALF>().0.iter().rev()) {
                    let entries = u32x16::from_fn(
                        simd,
                        #[inline(always)]
                        |lane| table[usize::from(keys[HALF - 1 - lane]) % KEYS],
                    );
                    written += push(simd, states, entries, &mut words[written..][..HALF]);
                }
            }
            (
                written,
                [other[0].to_array(), other[1].to_array(), own[0].to_array(), own[1].to_array()],
            )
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
        let table = self.table.get_mut::<u32>(TABLE);
        vectorized!(|simd| read_tables(simd, cursor, table))?;
        let states = bytemuck::pod_read_unaligned(cursor.bytes(4 * STATES)?);
        let (stream, low_bits) = (cursor.block()?, cursor.block()?);
        // With a group's worth of words behind it, the stream is checked once a group.
        let words = self.words.get_mut::<u16>(stream.len().div_ceil(2) + GROUP);
        bytemuck::cast_slice_mut(words)[..stream.len()].copy_from_slice(stream);
        let lead = lead(lag);
        let symbols = self.symbols.get_mut::<u8>(lead + out.len());
        symbols[..lead].fill(0);
        let read = vectorized!(|simd| read_symbols(simd, table, states, words, lag, symbols));
        if read.map(|words| 2 * words) != Some(stream.len()) {
            return Err(corrupt!("the entropy-coded stream does not end as it began"));
        }
        desymbolize(&symbols[lead..], low_bits, out)
    }
}

/// Where in the table each state of a group finds its symbol.
#[inline(always)]
fn find_slots<S: Simd>(contexts: u8x32<S>, [low, high]: [u32x16<S>; 2]) -> u16x32<S> {
    let (first, second) = contexts.widen();
    first.combine(second) << PRECISION | low.narrow(high) & (SLOTS as u16 - 1)
}

/// Decodes the symbols after the leading zeros. Gives the number of words that they took, if every
/// state ends where the encoder began it.
#[inline(always)]
fn read_symbols<S: Simd>(
    simd: S,
    table: &[u32],
    states: [[u32; HALF]; STATES / HALF],
    words: &[u16],
    lag: usize,
    symbols: &mut [u8],
) -> Option<usize> {
    let (table, mut read) = (&table[..TABLE], 0);
    let mut own = [u32x16::load_array(simd, states[0]), u32x16::load_array(simd, states[1])];
    let mut other = [u32x16::load_array(simd, states[2]), u32x16::load_array(simd, states[3])];
    let mut slots = [find_slots(contexts(simd, symbols, lead(lag), lag), own); 2];
    for (group, at) in (lead(lag)..symbols.len()).step_by(GROUP).enumerate() {
        let words = words.get(read..read + GROUP)?;
        // The next group's slots are found a turn early, and reach scalar registers through memory.
        slots[!group & 1] = find_slots(contexts(simd, symbols, at + GROUP, lag), other);
        let slots = slots[group & 1].as_slice();
        let (mut taken, mut found) = (0, [u16x16::splat(simd, 0); 2]);
        for half in 0..2 {
            let entries = u32x16::from_fn(
                simd,
                #[inline(always)]
                |lane| table[usize::from(slots[half * HALF + lane])],
            );
            taken += pop(simd, &mut own[half], entries, &words[taken..][..HALF]);
            let (low, high) = (entries >> 24).split();
            found[half] = low.narrow(high);
        }
        found[0].narrow(found[1]).store_slice(&mut symbols[at..][..GROUP]);
        (read, own, other) = (read + taken, other, own);
    }
    let changed = (own[0] ^ FLOOR) | (own[1] ^ FLOOR) | (other[0] ^ FLOOR) | (other[1] ^ FLOOR);
    changed.simd_eq(0).all_true().then_some(read)
}

/// Fills each slot with its frequency, its place in its symbol's slots, and the symbol.
#[inline(always)]
fn read_tables<S: Simd>(simd: S, cursor: &mut Cursor<'_>, table: &mut [u32]) -> Result<()> {
    let places = u32x16::from_fn(simd, |place| (place as u32) << 12);
    for context in 0..CONTEXTS {
        let (symbols, slots, mut filled) = (cursor.count(1)?, &mut table[context * SLOTS..], 0);
        for symbol in 0..symbols {
            let frequency = cursor.varint()?;
            if frequency > (SLOTS - filled) as u64 || symbol >= SYMBOLS {
                return Err(corrupt!("a frequency table is overfull"));
            }
            // What the last vector spills over, the next symbol overwrites.
            let mut entries = places | ((symbol as u32) << 24 | frequency as u32);
            for at in (filled..filled + frequency as usize).step_by(HALF) {
                entries.store_slice(&mut slots[at..][..HALF]);
                entries += (HALF as u32) << 12;
            }
            filled += frequency as usize;
        }
        if symbols > 0 && filled < SLOTS {
            return Err(corrupt!("a frequency table is not full"));
        }
    }
    Ok(())
}
