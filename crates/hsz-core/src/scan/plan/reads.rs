//! Gathering the bytes of a sweep's tiles into a few large reads.

use std::ops::Range;

/// A read grows to about this many bytes, which are then still in the processor's cache when they
/// are decoded.
const READ_BYTES: u64 = 1 << 20;

/// The reads of a sweep, in the order in which their tiles are decoded.
#[derive(Default)]
pub(super) struct ReadList {
    reads: Vec<Vec<Range<u64>>>,
    bytes_in_last: u64,
}

impl ReadList {
    /// Adds the bytes of one tile, and gives the number of reads so far. A tile without bytes, such
    /// as a constant one, adds nothing.
    pub(super) fn add(&mut self, bytes: Range<u64>) -> usize {
        let len = bytes.end - bytes.start;
        match self.reads.last_mut() {
            _ if len == 0 => {}
            Some(last) if self.bytes_in_last < READ_BYTES => {
                last.push(bytes);
                self.bytes_in_last += len;
            }
            _ => {
                self.reads.push(vec![bytes]);
                self.bytes_in_last = len;
            }
        }
        self.reads.len()
    }

    pub(super) fn finish(mut self) -> Vec<Vec<Range<u64>>> {
        self.reads.iter_mut().for_each(merge);
        self.reads
    }
}

/// Sorts ranges, and joins those that touch.
fn merge(ranges: &mut Vec<Range<u64>>) {
    ranges.sort_unstable_by_key(|range| range.start);
    ranges.dedup_by(|next, last| {
        let touches = next.start <= last.end;
        if touches {
            last.end = last.end.max(next.end);
        }
        touches
    });
}
