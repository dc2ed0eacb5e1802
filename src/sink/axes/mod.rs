//! The axes of a file that `COPY` writes: their values, their geometry, and their times.

pub(crate) mod axis;
pub(crate) mod geometry;
pub(crate) mod time;
