//! The room that coordinates and side variables take, since no codec shrinks them.

use hsz_core::{Coordinates, Metadata, Values, Variable};
use hsz_io::Element;
use indicatif::DecimalBytes;

/// Fewer bytes than this are not worth a remark, whatever their share of a file.
const NOTABLE_BYTES: u64 = 500_000;

pub(super) fn bytes(values: &Values) -> u64 {
    match values {
        Values::Text(text) => text.iter().map(|item| item.len() as u64).sum(),
        numbers => numbers.len() as u64 * Element::of(numbers).size(),
    }
}

pub(super) fn total_bytes(variables: &[Variable]) -> u64 {
    variables.iter().map(|variable| bytes(&variable.values)).sum()
}

/// A sentence for a file that is mostly coordinates and side variables.
pub(crate) fn bulk_remark(metadata: &Metadata) -> Option<String> {
    let grid = metadata.schema().grid();
    let axes = grid.axes.iter().map(|axis| match &axis.coordinates {
        Coordinates::Values(values) => bytes(values),
        _ => 0,
    });
    let kept = axes.sum::<u64>() + total_bytes(&grid.auxiliary) + total_bytes(&grid.side);
    (kept >= NOTABLE_BYTES && kept > metadata.file_len() / 2).then(|| {
        format!(
            "{} of the file's {} are coordinates and side variables, which are stored \
             uncompressed. Fields and time steps that share a file share that cost",
            DecimalBytes(kept),
            DecimalBytes(metadata.file_len())
        )
    })
}
