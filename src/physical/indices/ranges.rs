//! Sets of indices along an axis.

use std::ops::Range;

pub(crate) type Ranges = Vec<Range<u64>>;

/// Ranges in ascending order, with those that touch joined.
pub(crate) fn union(mut ranges: Ranges) -> Ranges {
    ranges.sort_by_key(|range| range.start);
    ranges.dedup_by(|next, last| {
        let touches = next.start <= last.end;
        if touches {
            last.end = last.end.max(next.end);
        }
        touches
    });
    ranges
}
