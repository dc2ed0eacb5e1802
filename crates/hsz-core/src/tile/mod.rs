//! One tile of one field: from values to bytes, and back to any stage.
//!
//! A payload is, in order and each only where the tile needs it: block means, the mask of missing
//! values, the mask of exact values, the exact values, and the residuals.
//!
//! `encode` writes a payload. `decode` turns a `stored` tile into a `decoded` one. A `slice` is
//! what a tile lends to the stencils of its neighbour, and `peek` takes one without decoding the
//! rest. `codes` lists the values that a tile can have.
//!
//! May import: `error`, `limits`, `stage`, `simd`, `grid`, `stats`, `codec`, `encoding`, `schema`,
//! `format`.

mod codes;
pub(crate) mod decode;
pub(crate) mod decoded;
pub(crate) mod encode;
pub(crate) mod peek;
pub(crate) mod slice;
pub(crate) mod stored;
