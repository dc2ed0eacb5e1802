//! Timing, and the scans that are timed.

use crate::Result;
use bytes::Bytes;
use hsz_core::*;
use std::hint::black_box;
use std::time::{Duration, Instant};

/// The least seconds of at least five runs, and of as many as fit a fifth of a second.
pub(crate) fn best_time(mut work: impl FnMut() -> Result<()>) -> Result<f64> {
    let (begun, mut best, mut runs) = (Instant::now(), Duration::MAX, 0);
    while runs < 5 || begun.elapsed() < Duration::from_millis(200) {
        let start = Instant::now();
        work()?;
        (best, runs) = (best.min(start.elapsed()), runs + 1);
    }
    Ok(best.as_secs_f64())
}

/// A sum of raw floats in the widest vectors that the machine has: the speed of memory.
pub(crate) fn raw_sum(values: &[f32]) -> f32 {
    fearless_simd::dispatch!(fearless_simd::Level::new(), _ => {
        let ((vectors, tail), mut sums) = (values.as_chunks::<64>(), [0.0; 64]);
        for vector in vectors {
            sums.iter_mut().zip(vector).for_each(|(sum, value)| *sum += value);
        }
        sums.iter().chain(tail).sum()
    })
}

/// Options that leave no tile to its summary.
pub(crate) fn decoding(stage: Option<Stage>) -> Options {
    let mut options = Options::default();
    (options.stage, options.summaries) = (stage, false);
    options
}

/// Plans and runs an aggregate, and merges all its groups.
pub(crate) fn aggregate(
    file: &Reader<Bytes>,
    options: &Options,
    regions: &[Selection],
    measures: &[Measure],
) -> hsz_core::Result<Vec<Moments>> {
    let scan = Scan::aggregate(file.metadata().clone(), options, regions.to_vec(), &[], measures)?;
    let mut totals = vec![Moments::default(); measures.len()];
    file.run(&scan, |output| {
        if let Output::Partials(partials) = output {
            for (total, groups) in totals.iter_mut().zip(&partials.measures) {
                groups.iter().for_each(|group| total.merge(group));
            }
        }
    })?;
    Ok(black_box(totals))
}

/// Plans and runs a scan for rows, and hands each batch to `sink`.
pub(crate) fn rows(
    file: &Reader<Bytes>,
    options: &Options,
    columns: &[Quantity],
    mut sink: impl FnMut(Rows),
) -> hsz_core::Result<Counters> {
    let scan = Scan::rows(file.metadata().clone(), options, Selection::all(), &[], columns)?;
    file.run(&scan, |output| {
        if let Output::Rows(rows) = output {
            sink(black_box(rows));
        }
    })
}

/// Writes each of some stencils to a whole array of `f32`, as the paper's programs do.
pub(crate) fn store(
    file: &Reader<Bytes>,
    stencils: &[Quantity],
    arrays: &mut [Vec<f32>],
) -> hsz_core::Result<()> {
    let shape = file.schema().grid().shape();
    let counters = rows(file, &decoding(None), stencils, |rows| {
        // The rows of a batch form a box, so each of its lines is one run of the array.
        let Some((last, slower)) = rows.indices.split_last() else { return };
        let mut starts = vec![0];
        for (indices, len) in slower.iter().zip(&shape[1..]) {
            let inner = |outer: u64| indices.iter().map(move |index| (outer + index) * len);
            starts = starts.into_iter().flat_map(inner).collect();
        }
        for (column, array) in rows.columns.iter().zip(&mut *arrays) {
            let ColumnValues::F64(values) = &column.values else { continue };
            fearless_simd::dispatch!(fearless_simd::Level::new(), _ => {
                for (start, line) in starts.iter().zip(values.chunks_exact(last.len())) {
                    for (out, &value) in array[(start + last[0]) as usize..].iter_mut().zip(line) {
                        *out = value as f32;
                    }
                }
            });
        }
    });
    black_box(arrays);
    counters.map(drop)
}
