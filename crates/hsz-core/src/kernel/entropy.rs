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

/// The first byte of a stream, where a packed one has the size of its widths.
pub(crate) const MARKER: u8 = 1;
/// Frequencies sum to 2¹¹: the tables that are in use then fit the first-level cache.
const PRECISION: u32 = 11;
const SLOTS: usize = 1 << PRECISION;
/// Independent states, to hide the latency of a table look-up.
const STATES: usize = 4;
/// A state stays in `FLOOR..2³²`, and moves 16 bits at a time.
const FLOOR: u32 = 1 << 16;
/// Numbers under this are their own symbols. Each octave above has four.
const DIRECT: u8 = 16;
const SYMBOLS: usize = 256;
/// A context is the number of these that the weighted sum of the neighbours reaches.
const THRESHOLDS: [u16; 15] = [1, 3, 5, 8, 11, 15, 21, 29, 40, 56, 78, 108, 145, 190, 250];
const CONTEXTS: usize = THRESHOLDS.len() + 1;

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
fn contexts(symbols: &[u8], at: usize, lag: usize) -> [u8; GROUP] {
    let (above, higher) =
        (&symbols[at - lag - 2..][..GROUP + 4], &symbols[at - 2 * lag - 1..][..GROUP + 2]);
    let mut contexts = [0; GROUP];
    for (i, context) in contexts.iter_mut().enumerate() {
        let near = [above[i], above[i + 1], above[i + 2], above[i + 2], above[i + 3], above[i + 4]];
        let mut sum = u16::from(higher[i]) + u16::from(higher[i + 1]) + u16::from(higher[i + 2]);
        for symbol in near {
            sum += u16::from(symbol);
        }
        let mut level = 0u16;
        for threshold in THRESHOLDS {
            level += u16::from(sum >= threshold);
        }
        *context = level as u8;
    }
    contexts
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
        vectorized!(_ => for (group, keys) in keys.as_chunks_mut::<GROUP>().0.iter_mut().enumerate() {
            let at = lead + group * GROUP;
            for ((key, context), &symbol) in keys.iter_mut().zip(contexts(symbols, at, lag)).zip(&symbols[at..][..GROUP]) {
                *key = u16::from(context) << 8 | u16::from(symbol);
            }
        });
        const KEYS: usize = CONTEXTS * SYMBOLS;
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
        let words = self.words.get_mut::<[u8; 2]>(len + 1);
        let (mut states, mut at) = ([FLOOR; STATES], len);
        for keys in keys.as_chunks::<STATES>().0.iter().rev() {
            for (state, &key) in states.iter_mut().zip(keys).rev() {
                let entry = table[usize::from(key) % KEYS];
                let frequency = (entry >> 16).max(1);
                let full = *state >> (32 - PRECISION) >= frequency;
                words[at] = (*state as u16).to_le_bytes();
                at -= usize::from(full);
                let x = std::hint::select_unpredictable(full, *state >> 16, *state);
                *state = ((x / frequency) << PRECISION) + x % frequency + (entry & 0xffff);
            }
        }
        states.iter().for_each(|state| out.extend(state.to_le_bytes()));
        out.put_block(words[at + 1..].as_flattened());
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
        let present = read_tables(cursor, table)?;
        let mut states = [0; STATES];
        for state in &mut states {
            *state = cursor.u32()?;
        }
        let (stream, low_bits) = (cursor.block()?, cursor.block()?);
        // With a group's worth of zeros behind it, the stream is checked once a group.
        let words = self.words.get_mut::<u8>(stream.len() + 2 * GROUP);
        words[..stream.len()].copy_from_slice(stream);
        words[stream.len()..].fill(0);
        let words = words.as_chunks::<2>().0;
        let lead = lead(lag);
        let symbols = self.symbols.get_mut::<u8>(lead + out.len());
        symbols[..lead].fill(0);
        let table = &table[..CONTEXTS * SLOTS];
        let (mut read, mut seen) = (0, 0u16);
        vectorized!(_ => for at in (lead..symbols.len()).step_by(GROUP) {
            let Some(words) = words.get(read..read + GROUP) else { break };
            let contexts = contexts(symbols, at, lag);
            for context in contexts {
                seen |= 1 << (context % 16);
            }
            let (symbols, mut taken) = (&mut symbols[at..][..GROUP], 0);
            for first in (0..GROUP).step_by(STATES) {
                for (i, state) in (first..).zip(&mut states) {
                    let slot = (usize::from(contexts[i]) % CONTEXTS) * SLOTS + *state as usize % SLOTS;
                    let entry = table[slot];
                    symbols[i] = entry as u8;
                    let x = (entry >> 20).wrapping_mul(*state >> PRECISION).wrapping_add(entry >> 8 & 0xfff);
                    let refilled = x << 16 | u32::from(u16::from_le_bytes(words[taken % GROUP]));
                    *state = std::hint::select_unpredictable(x < FLOOR, refilled, x);
                    taken += usize::from(x < FLOOR);
                }
            }
            read += taken;
        });
        if 2 * read != stream.len() || states != [FLOOR; STATES] || seen & !present != 0 {
            return Err(corrupt!("the entropy-coded stream does not end as it began"));
        }
        desymbolize(&symbols[lead..], low_bits, out)
    }
}

/// Fills each slot with its frequency, its place in its symbol's slots, and the symbol. Gives
/// the contexts that have a table, as bits.
fn read_tables(cursor: &mut Cursor<'_>, table: &mut [u32]) -> Result<u16> {
    let mut present = 0;
    for (context, mut slots) in table.chunks_exact_mut(SLOTS).enumerate() {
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
        present |= u16::from(symbols > 0) << context;
    }
    Ok(present)
}

fn symbolize<L: Lane>(residuals: &[L], symbols: &mut [u8], low_bits: &mut Vec<u8>) {
    low_bits.clear();
    let (mut pending, mut held) = (0u128, 0);
    let groups = residuals.as_chunks::<GROUP>().0.iter().zip(symbols.as_chunks_mut::<GROUP>().0);
    vectorized!(_ => for (residuals, symbols) in groups {
        let mut any = L::default();
        for (symbol, residual) in symbols.iter_mut().zip(residuals) {
            any = any.or(residual.zigzag());
            *symbol = residual.zigzag().to_i64() as u8;
        }
        if (any.to_i64() as u64) < DIRECT.into() {
            continue;
        }
        for (symbol, residual) in symbols.iter_mut().zip(residuals) {
            let number = zigzag(residual.to_i64());
            let bits = if number < DIRECT.into() { 0 } else { (number | 4).ilog2() - 2 };
            let top = (number >> bits) as u8;
            *symbol = if bits == 0 { top } else { 4 * bits as u8 + top + 4 };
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
    vectorized!(_ => for (residuals, symbols) in groups {
        let mut large = 0u32;
        for (at, (residual, &symbol)) in residuals.iter_mut().zip(symbols).enumerate() {
            large |= u32::from(symbol >= DIRECT) << at;
            *residual = L::wrap(unzigzag(symbol.into()));
        }
        while large != 0 {
            let at = large.trailing_zeros() as usize % GROUP;
            large &= large - 1;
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
