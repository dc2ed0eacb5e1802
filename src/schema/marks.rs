//! The keys of Arrow field metadata that say what a column of an HSZ table is.

/// Marks an axis, with its length.
pub const AXIS: &str = "hsz.axis";

/// Marks an auxiliary coordinate, with the names of its axes. Commas join those, so a comma or a
/// percent sign in a name is escaped as in a URL.
pub const AUXILIARY: &str = "hsz.auxiliary";

/// Marks a coordinate that was widened from `f32`.
pub(crate) const SINGLE: &str = "hsz.f32";

/// Marks decoded times, whose stored units and calendar do not describe a cast of them.
pub(crate) const TIME: &str = "hsz.time";

/// Marks an axis declared to wrap, with its length.
pub(crate) const PERIODIC: &str = hsz_core::PERIODIC_ATTRIBUTE;

/// The direction of an axis.
pub(crate) const DIRECTION: &str = "hsz.direction";

/// The distance between the points of an even axis that has a direction.
pub(crate) const STEP: &str = "hsz.step";

/// Marks a field, with the components of its gradient under each `hsz.geometry`, such as
/// `xy,xyz,xyz`. The type of `hsz_gradient` must follow from its argument alone.
pub const FIELD: &str = "hsz.directions";

/// The value of [`AUXILIARY`] for these axes.
pub(crate) fn join_names(names: &[&str]) -> String {
    let escaped = names.iter().map(|name| name.replace('%', "%25").replace(',', "%2C"));
    escaped.collect::<Vec<_>>().join(",")
}

/// The reverse of [`join_names`].
pub(crate) fn split_names(joined: &str) -> impl Iterator<Item = String> {
    joined.split(',').map(|name| name.replace("%2C", ",").replace("%25", "%"))
}
