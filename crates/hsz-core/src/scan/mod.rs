//! Queries on one file, without I/O.
//!
//! ```text
//! Scan::rows, Scan::aggregate   resolve names, and check the stage       plan
//! Scan::sweeps                  order the tiles, and share them out      plan::partition
//! Scan::sweep                   prune, pick stages, list the reads       plan::tile_plan, plan::jobs
//! Worker::step                  decode, evaluate, reduce                 exec
//! ```
//!
//! A dense scan is shared out by slabs of groups instead, in `plan::dense`.
//!
//! The caller fetches the byte ranges that a sweep names, and takes what `output` describes.
//!
//! May import: `error`, `limits`, `options`, `stage`, `simd`, `grid`, `stats`, `codec`, `encoding`,
//! `schema`, `format`, `tile`, `stencil`, `expr`.

pub(crate) mod exec;
pub(crate) mod output;
pub(crate) mod plan;
