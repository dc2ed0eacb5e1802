//! Sums over many boxes of one tile, in one pass.
//!
//! Running sums go down the columns, row by row. A box's sum is that of its columns at its last
//! row, less the same at its first, so a box costs two short rows whatever its area.

use super::integer::IntegerAccumulator;
use crate::grid::region::Region;
use crate::simd::dispatch::vectorized;
use crate::simd::lane::Lane;

/// The greatest range of a tile whose squares all sum in 64 bits.
pub(crate) const MAX_RANGE: u64 = 1 << 22;

/// The top or the bottom of a box, where the running sums are read.
#[derive(Clone, Copy)]
struct Edge {
    /// The sums are read before this row is added.
    row: usize,
    /// The number of the box.
    owner: usize,
    /// The sums at the bottom are added to the box's total, and those at the top are subtracted.
    is_bottom: bool,
}

/// Adds the count, sum and squares of each box's values to its accumulator.
pub(crate) fn accumulate_boxes<L: Lane>(
    values: &[L],
    missing: Option<&[u8]>,
    tile: &Region,
    boxes: &[Region],
    accumulators: &mut [IntegerAccumulator],
) {
    let last = tile.shape().len() - 1;
    let row_axis = last.checked_sub(1);
    let (width, height) =
        (tile.shape()[last] as usize, row_axis.map_or(1, |axis| tile.shape()[axis] as usize));
    let local = |region: &Region, axis: usize| {
        let start = (region.start()[axis] - tile.start()[axis]) as usize;
        start..start + region.shape()[axis] as usize
    };
    let mut edges = Vec::with_capacity(2 * boxes.len());
    for (at, region) in boxes.iter().enumerate() {
        let rows = row_axis.map_or(0..1, |axis| local(region, axis));
        edges.push(Edge { row: rows.start, owner: at, is_bottom: false });
        edges.push(Edge { row: rows.end, owner: at, is_bottom: true });
    }
    edges.sort_unstable_by_key(|edge| edge.row);
    let [mut counts, mut sums, mut squares] = [(); 3].map(|()| vec![0u64; width]);
    let mut totals = vec![[0u64; 3]; boxes.len()];
    vectorized!(|_| for start in (0..values.len()).step_by(width * height) {
        let (plane, mut row) = (tile.point_at(start as u64), 0);
        for &Edge { row: edge, owner: at, is_bottom } in &edges {
            let region = &boxes[at];
            if !(0..last.saturating_sub(1)).all(|axis| region.range(axis).contains(&plane[axis])) {
                continue;
            }
            for offset in (row..edge).map(|row| start + row * width) {
                let columns = sums.iter_mut().zip(&mut squares).zip(&values[offset..][..width]);
                let add = |sum: &mut u64, squares: &mut u64, value: u32| {
                    *sum = sum.wrapping_add(value.into());
                    *squares = squares.wrapping_add(u64::from(value) * u64::from(value));
                };
                if let Some(missing) = missing {
                    for ((((sum, squares), value), count), &flag) in
                        columns.zip(&mut counts).zip(&missing[offset..])
                    {
                        add(sum, squares, if flag == 0 { value.to_i64() as u32 } else { 0 });
                        *count = count.wrapping_add(flag.into());
                    }
                } else {
                    for ((sum, squares), value) in columns {
                        add(sum, squares, value.to_i64() as u32);
                    }
                }
            }
            row = edge;
            let columns = local(region, last);
            let read = totals[at].iter_mut().zip([&counts, &sums, &squares]);
            for (total, running) in read.skip(missing.is_none().into()) {
                let mut sum = 0u64;
                for &column in &running[columns.clone()] {
                    sum = sum.wrapping_add(column);
                }
                *total = if is_bottom { total.wrapping_add(sum) } else { total.wrapping_sub(sum) };
            }
        }
    });
    for ((accumulator, [missing, sum, squares]), region) in
        accumulators.iter_mut().zip(totals).zip(boxes)
    {
        (accumulator.count, accumulator.sum, accumulator.squares) =
            (region.points() - missing, sum.into(), squares.into());
    }
}
