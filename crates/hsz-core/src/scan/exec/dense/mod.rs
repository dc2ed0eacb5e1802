//! Reducing tiles into a slab of groups that are numbered by position.
//!
//! ```text
//! tile --> operands --> kernels --> sums of a strip --> the slab's tables --> GroupBatch
//!             layout: which group each point lies in
//! ```
//!
//! A [`Slab`] has a table for each aggregate, of one of three kinds: `sums`, `firsts` or `values`.
//! For the first, `kernels` joins the `terms` of the points, in one of the types of `numbers`.
//! `folding` takes the place of `operands` and `sums` for a tile that holds only its residuals.
//! `results` reads the tables once all tiles have come.
//!
//! May import: `error`, `simd`, `grid`, `stats`, `codec`, `schema`, `format`, `tile`, `expr`,
//! `scan::plan`, `scan::output`.

mod firsts;
mod folding;
mod kernels;
mod layout;
mod numbers;
mod operands;
pub(crate) mod results;
pub(crate) mod slab;
mod sums;
mod table;
mod terms;
mod values;
