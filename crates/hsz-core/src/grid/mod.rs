//! Where points lie: the axes of a grid, its tiles, and boxes and selections of its points.
//!
//! `axis`, `values`, `cf` and `geometry` describe the grid and what its coordinates mean. `region`,
//! `tiling` and `selection` name sets of its points. `shape`, `slices`, `segments` and `strided`
//! find those points in the flat array of a tile.
//!
//! May import: `error`, `limits`, `named`, `options`, `simd`.

pub(crate) mod axis;
pub(crate) mod cf;
pub(crate) mod geometry;
pub(crate) mod region;
pub(crate) mod segments;
pub(crate) mod selection;
pub(crate) mod shape;
pub(crate) mod slices;
pub(crate) mod strided;
pub(crate) mod tiling;
pub(crate) mod values;
