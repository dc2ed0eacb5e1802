//! Statistics of arrays of numbers.
//!
//! An accumulator adds up integers exactly (`integer`) or floats (`float`), and `boxes` fills many
//! accumulators in one pass. `Moments` is the form in which their results are merged and given out.
//! `power_sums` and `distribution` are the same for the higher moments, for pairs and for quantiles.
//! `range` and `extremes` find the range of a field before it is compressed.
//!
//! May import: `simd`, `grid`.

pub(crate) mod boxes;
pub(crate) mod distribution;
pub(crate) mod extremes;
pub(crate) mod float;
pub(crate) mod integer;
pub(crate) mod moments;
pub(crate) mod needs;
pub(crate) mod power_sums;
pub(crate) mod range;
