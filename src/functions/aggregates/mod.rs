//! Aggregate functions: those that users call, and those that merge what the scan yields.
//!
//! The scan reduces a group to a [`state`]. A [`statistic`] is finished from moments, a
//! [`power_statistic`] from sums of powers, and a [`quantile`] from a distribution. [`merge`] has the
//! function that does so for each.
//!
//! May import: `schema`.

pub(crate) mod area_mean;
mod extremes;
pub(crate) mod merge;
pub(crate) mod power_statistic;
pub(crate) mod quantile;
pub(crate) mod state;
pub(crate) mod statistic;
