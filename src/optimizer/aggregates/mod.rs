//! Moving aggregates into the scan.

pub(crate) mod keys;
pub(crate) mod outputs;
pub(crate) mod regions;
pub(crate) mod rule;
