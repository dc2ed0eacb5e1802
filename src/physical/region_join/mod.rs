//! The region join: statistics of a grid over the boxes that the rows of another table describe.
//!
//! An ordinary join would pair every region with every group of points. Here [`exec`] first collects
//! the regions. [`boxes`] makes a box of each in each file, [`join`] hands the boxes to the scan as
//! its selections, and one pass over the tiles serves them all. Each group that comes out carries
//! the number of its region, by which that region's columns are put beside it.
//!
//! May import: `physical::arrays`, `physical::indices`, `physical::source`, `physical::spec`,
//! `schema`.

pub(crate) mod boxes;
pub(crate) mod exec;
pub(crate) mod join;
