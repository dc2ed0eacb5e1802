//! Expressions over the fields of a file.
//!
//! A `Quantity` is an expression as the caller writes it, with fields and axes by name. `compile`
//! turns it into a `Formula` of a `program`, `evaluate` gives a formula's values over a range of one
//! tile, and `filter` tests those values. Arithmetic is a `graph`, whose inputs are quantities. The
//! caller's `bindings` supply the rest: a `lookup` that it has evaluated along one axis, or a
//! function to call back. An `aggregate` says what is taken of some quantities in each group.
//!
//! May import: `error`, `limits`, `options`, `simd`, `grid`, `stats`, `codec`, `schema`, `format`,
//! `tile`, `stencil`.

pub(crate) mod aggregate;
pub(crate) mod bindings;
pub(crate) mod compile;
pub(crate) mod evaluate;
pub(crate) mod filter;
pub(crate) mod graph;
pub(crate) mod lookup;
pub(crate) mod program;
pub(crate) mod quantity;
