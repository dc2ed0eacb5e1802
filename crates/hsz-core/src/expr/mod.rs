//! Expressions over the fields of a file.
//!
//! A `Quantity` is an expression as the caller writes it, with fields and axes by name. `program`
//! compiles it to a `Formula`, `evaluate` gives a formula's values over a range of one tile, and
//! `filter` tests those values. A `lookup` is a quantity that the caller has evaluated along one
//! axis, and an `aggregate` says what a dense scan takes of some quantities. Any other arithmetic
//! is a `graph`, whose inputs are quantities.
//!
//! May import: `error`, `options`, `simd`, `grid`, `stats`, `codec`, `schema`, `tile`, `stencil`.

pub(crate) mod aggregate;
pub(crate) mod evaluate;
pub(crate) mod filter;
pub(crate) mod graph;
pub(crate) mod lookup;
pub(crate) mod program;
pub(crate) mod quantity;
