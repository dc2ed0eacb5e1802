//! One tile of one field: from values to bytes, and back to any stage.
//!
//! A payload is, in order and each only where the tile needs it: block means, the mask of missing
//! values, the mask of exact values, the exact values, and the residuals.
//!
//! May import: `error`, `limits`, `stage`, `simd`, `grid`, `stats`, `codec`, `encoding`, `schema`,
//! `format`.

pub(crate) mod decode;
pub(crate) mod encode;
pub(crate) mod peek;
pub(crate) mod slice;
