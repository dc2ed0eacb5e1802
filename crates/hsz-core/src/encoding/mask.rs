//! Masks: a byte of 0 or 1 a point in memory, and runs or bits in a file.

use super::wire::{Cursor, Put};
use crate::error::{Result, corrupt};
use crate::simd::dispatch::vectorized;
use fearless_simd::prelude::*;
use fearless_simd::{mask8x64, u8x64};
use std::hint::select_unpredictable;

/// Lengths of runs, by turns unmarked and marked.
const RUNS: u8 = 0;
/// A bit a point, the lowest first.
const BITS: u8 = 1;

/// The points whose bits are handled at once.
const WORD: usize = u64::BITS as usize;

/// Appends a mask in the shorter form.
pub(crate) fn write(mask: &[u8], out: &mut Vec<u8>) {
    let (start, bits_len) = (out.len(), mask.len().div_ceil(8));
    out.push(RUNS);
    let (mut rest, mut flag) = (mask, 0);
    while !rest.is_empty() && out.len() - start <= bits_len {
        let same = rest.as_chunks::<16>().0.iter().take_while(|run| **run == [flag; 16]).count();
        let len = 16 * same + rest[16 * same..].iter().take_while(|&&f| f == flag).count();
        out.put_count(len);
        (rest, flag) = (&rest[len..], flag ^ 1);
    }
    if !rest.is_empty() {
        out.truncate(start);
        out.push(BITS);
        out.extend(
            mask.chunks(8).map(|eight| eight.iter().rfold(0, |byte, flag| byte << 1 | flag)),
        );
    }
}

/// Reads a mask that marks `count` points.
pub(crate) fn read(cursor: &mut Cursor<'_>, count: u64, mask: &mut [u8]) -> Result<()> {
    let (len, mut words) = (mask.len(), vec![0; mask.len() / WORD + 1]);
    match cursor.byte()? {
        RUNS => read_runs(cursor, len, &mut words)?,
        BITS => {
            let bytes = cursor.bytes(len.div_ceil(8))?;
            bytemuck::cast_slice_mut(&mut words)[..bytes.len()].copy_from_slice(bytes);
        }
        form => return Err(corrupt!("a mask has the unknown form {form}")),
    }
    words[len / WORD] &= !(u64::MAX << (len % WORD));
    let marked = vectorized!(|simd| {
        let (whole, tail) = mask.as_chunks_mut();
        for (flags, &word) in whole.iter_mut().zip(&words) {
            *flags = flags_of(simd, word);
        }
        tail.copy_from_slice(&flags_of(simd, words[len / WORD])[..len % WORD]);
        let mut marked = 0;
        for word in &words {
            marked += u64::from(word.count_ones());
        }
        marked
    });
    if marked != count {
        return Err(corrupt!("a mask does not match the index"));
    }
    Ok(())
}

#[inline(always)]
fn flags_of<S: Simd>(simd: S, word: u64) -> [u8; WORD] {
    let (one, zero) = (u8x64::splat(simd, 1), u8x64::splat(simd, 0));
    mask8x64::from_bitmask(simd, word).select(one, zero).to_array()
}

/// Sets the bits of the marked points, in words that come in as zeros.
///
/// The end of a run flips all later bits. Each flips those of its own word, and the top bit of a
/// word then flips the whole of the next. So no step depends on the length of a run.
fn read_runs(cursor: &mut Cursor<'_>, len: usize, words: &mut [u64]) -> Result<()> {
    let (mut rest, mut end, mut word) = (cursor.clone(), 0, 0);
    while end < len {
        let run = rest.varint()?;
        if run > (len - end) as u64 {
            return Err(corrupt!("a mask runs past the tile"));
        }
        let is_same_word = end % WORD + (run as usize) < WORD;
        end += run as usize;
        word = select_unpredictable(is_same_word, word, 0) ^ u64::MAX << (end % WORD);
        words[end / WORD] = word;
    }
    *cursor = rest;
    let mut flip = 0;
    for word in words {
        *word ^= flip;
        flip = (*word as i64 >> (WORD - 1)) as u64;
    }
    Ok(())
}
