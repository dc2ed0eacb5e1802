//! The axes of a file that `COPY` writes: their values, their geometry, and their times.
//!
//! May import: `schema`, `sink::columns`, `sink::options`.

pub(crate) mod axis;
pub(crate) mod geometry;
pub(crate) mod time;
