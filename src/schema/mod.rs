//! The columns of a table, and the coordinates behind them.
//!
//! [`columns`] says where each column's values come from, [`coordinates`] turns axes into Arrow
//! arrays, [`marks`] names the metadata that tells them apart, and [`mismatch`] explains why a file
//! does not fit its table. [`outline`] says roughly what a file holds.
//!
//! May import: nothing.

pub(crate) mod columns;
pub(crate) mod coordinates;
pub mod marks;
pub(crate) mod mismatch;
pub(crate) mod outline;
pub(crate) mod value_type;
