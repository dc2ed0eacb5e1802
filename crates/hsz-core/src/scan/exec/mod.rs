//! Carrying out a sweep.
//!
//! The `worker` decodes tiles into the `cache`. When a tile's turn comes, it goes to `rows`, to
//! `aggregate`, to `bins` or to `dense`, which evaluate the scan's formulas on it.
//!
//! May import: `error`, `limits`, `options`, `stage`, `simd`, `grid`, `stats`, `codec`, `encoding`,
//! `schema`, `format`, `tile`, `stencil`, `expr`, `scan::plan`, `scan::output`.

pub(crate) mod aggregate;
pub(crate) mod bins;
pub(crate) mod cache;
pub(crate) mod dense;
pub(crate) mod rows;
pub(crate) mod worker;
