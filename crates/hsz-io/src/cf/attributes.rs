//! The global attributes in which a file remembers how its source was read.

/// The global attribute that holds the options by which the inputs were read, so that a later
/// comparison reads them in the same way.
pub(crate) const READ_OPTIONS: &str = "hsz.read_options";

/// The global attribute that names the group of the source, where several groups look alike.
pub(crate) const GROUP: &str = "hsz.source_group";
