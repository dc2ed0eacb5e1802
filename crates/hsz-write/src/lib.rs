//! What `hsz compress`, `COPY` and Python's `compress` share, so that they behave alike.
//!
//! - [`WriteOptions`] parses the options that they have in common.
//! - [`FieldSource`] turns those options and a range of values into a field, and says what is
//!   suspicious about the range.
//! - [`Destination`] and [`OutputFolder`] make outputs that appear whole or not at all.
//!
//! This crate serves `hsz-io` and `datafusion-hsz`. Its API may change in any release.

mod field;
mod options;
mod output;

pub use field::{FieldSource, NumberKind};
pub use options::{PerField, Pick, Syntax, WriteOptions};
pub use output::{Destination, Existing, OutputError, OutputFile, OutputFolder};
