//! Stencils: derivatives of fields, taken in the integers of a tile.
//!
//! A stencil is data. `operators` writes a gradient, a Laplacian, a divergence or a curl as a list
//! of `terms`, and one engine runs any such list:
//!
//! 1. `domain` says which faces of its neighbours a tile needs, and `halo` brings them into the
//!    tile's own number type.
//! 2. `term_group` takes the differences over a range of the tile, with the kernels in `one_pass` or in
//!    `differences`, and marks the points that are NULL.
//! 3. `sum` turns the differences into floats, weights them and adds them up.
//!
//! `evaluator` runs these steps, and `error_bound` gives the error of the result from the same
//! terms.
//!
//! That engine takes three points along an axis, of stored fields. `padded` runs the same terms on
//! any operands and with more points, in floats, and has the rolling sums.
//!
//! May import: `error`, `limits`, `options`, `simd`, `grid`, `stats`, `tile`.

pub(crate) mod differences;
pub(crate) mod domain;
pub(crate) mod error_bound;
pub(crate) mod evaluator;
pub(crate) mod halo;
pub(crate) mod one_pass;
pub(crate) mod operators;
pub(crate) mod padded;
pub(crate) mod sum;
pub(crate) mod term_group;
pub(crate) mod terms;
