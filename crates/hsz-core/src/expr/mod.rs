//! Expressions over the fields of a file.
//!
//! A `Quantity` is an expression as the caller writes it, with fields and axes by name. `program`
//! compiles it to a `Formula`, `evaluate` gives a formula's values over a range of one tile, and
//! `filter` tests those values.
//!
//! May import: `error`, `options`, `simd`, `grid`, `stats`, `codec`, `schema`, `tile`, `stencil`.

pub(crate) mod evaluate;
pub(crate) mod filter;
pub(crate) mod program;
pub(crate) mod quantity;
