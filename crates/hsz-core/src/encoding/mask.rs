//! Masks: a byte of 0 or 1 a point in memory, and runs or bits in a file.

use super::wire::{Cursor, Put};
use crate::error::{Result, corrupt};
use crate::simd::dispatch::vectorized;
use crate::simd::elementwise::marked;

/// Lengths of runs, by turns unmarked and marked.
const RUNS: u8 = 0;
/// A bit a point, the lowest first.
const BITS: u8 = 1;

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
        RUNS => {
            let (mut rest, mut flag) = (&mut *mask, 0);
            while !rest.is_empty() {
                let len = usize::try_from(cursor.varint()?).unwrap_or(usize::MAX);
                let run = rest.split_off_mut(..len);
                run.ok_or_else(|| corrupt!("a mask runs past the tile"))?.fill(flag);
                flag ^= 1;
            }
        }
        BITS => {
            let bytes = cursor.bytes(mask.len().div_ceil(8))?;
            for (eight, byte) in mask.chunks_mut(8).zip(bytes) {
                eight.iter_mut().enumerate().for_each(|(bit, flag)| *flag = byte >> bit & 1);
            }
        }
        form => return Err(corrupt!("a mask has the unknown form {form}")),
    }
    if vectorized!(|_| marked(mask)) != count {
        return Err(corrupt!("a mask does not match the index"));
    }
    Ok(())
}
