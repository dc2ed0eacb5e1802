//! Masks: a byte of 0 or 1 a point in memory, and runs or bits in a file.

use super::wire::{Cursor, Put};
use crate::error::{Result, corrupt};
use crate::simd::dispatch::vectorized;
use crate::simd::elementwise::marked;

/// Lengths of runs, by turns unmarked and marked.
const RUNS: u8 = 0;
/// A bit a point, the lowest first.
const BITS: u8 = 1;

/// The flags of the bits of each byte.
static FLAGS: [[u8; 8]; 256] = {
    let (mut flags, mut at) = ([[0; 8]; 256], 0);
    while at < 8 * 256 {
        flags[at / 8][at % 8] = ((at / 8) >> (at % 8)) as u8 & 1;
        at += 1;
    }
    flags
};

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
    match cursor.byte()? {
        RUNS => vectorized!(|_| read_runs(cursor, mask))?,
        BITS => {
            let (bytes, len) = (cursor.bytes(mask.len().div_ceil(8))?, mask.len());
            let (whole, tail) = mask.as_chunks_mut();
            whole
                .iter_mut()
                .zip(bytes)
                .for_each(|(eight, &byte)| *eight = FLAGS[usize::from(byte)]);
            if let Some(&byte) = bytes.get(len / 8) {
                tail.copy_from_slice(&FLAGS[usize::from(byte)][..len % 8]);
            }
        }
        form => return Err(corrupt!("a mask has the unknown form {form}")),
    }
    if vectorized!(|_| marked(mask)) != count {
        return Err(corrupt!("a mask does not match the index"));
    }
    Ok(())
}

#[inline(always)]
fn read_runs(cursor: &mut Cursor<'_>, mut rest: &mut [u8]) -> Result<()> {
    const SHORT_RUN: usize = 128;
    let mut flag = 0;
    while !rest.is_empty() {
        let len = usize::try_from(cursor.varint()?).unwrap_or(usize::MAX);
        // A write of fixed length is quickest, and the next runs mend what it writes too much.
        match rest.first_chunk_mut() {
            Some(room) if len <= SHORT_RUN => *room = [flag; SHORT_RUN],
            _ => {
                rest.get_mut(..len).ok_or_else(|| corrupt!("a mask runs past the tile"))?.fill(flag)
            }
        }
        (rest, flag) = (&mut rest[len..], flag ^ 1);
    }
    Ok(())
}
