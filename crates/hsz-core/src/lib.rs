//! The HSZ file format, its codecs, and kernels that compute on compressed data.

mod error;
mod grid;
mod named;
mod time;
mod values;

pub use error::{Error, Result};
pub use grid::{Axis, Coordinates, Grid, Variable};
pub use values::{Attributes, Values};
