//! The CF conventions for coordinates: times, calendars and the spellings of units.
//!
//! May import: `grid::axis`, `grid::values`.

pub(crate) mod time;
pub(crate) mod units;
