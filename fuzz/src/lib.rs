//! What the fuzz targets share: valid files to start from, and the uses that a file must survive.

mod allocator;
mod exercise;
mod frame;
mod specimen;
mod targets;

pub use targets::{INDEX, SCHEMA, TILE, Target};
