//! The keys of Arrow field metadata that say what a column of an HSZ table is.

/// An axis.
pub const AXIS: &str = crate::table::AXIS_KEY;

/// An auxiliary coordinate. The value lists the axes that it spans.
pub const AUXILIARY: &str = crate::table::AUXILIARY_KEY;

/// A field.
pub const FIELD: &str = crate::table::DIRECTIONS_KEY;
