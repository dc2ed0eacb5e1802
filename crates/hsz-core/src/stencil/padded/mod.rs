//! Stencils on boxes of floats that are padded with ghost cells.
//!
//! The rest of `stencil` takes three-point differences of stored fields, in their integers. These
//! kernels serve all else: operands that are computed, wider differences, and rolling sums. They
//! know nothing of tiles. The caller fills a box that is larger than the result, and NaN stands
//! for NULL in it.
//!
//! `ghosts` says which points of the grid such a box shows, and `reach` which tiles those lie in.
//! `differences` and `rolling` are the kernels.
//!
//! May import: `error`, `limits`, `options`, `simd`, `grid`, `stencil::terms`.

pub(crate) mod differences;
pub(crate) mod ghosts;
pub(crate) mod reach;
pub(crate) mod rolling;
