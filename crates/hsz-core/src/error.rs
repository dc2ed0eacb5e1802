//! Errors, sorted by what the caller can do about them.

/// A failure to write, read or query an HSZ file.
///
/// Messages name the field and the tile. The caller, who knows it, adds the file's name.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The bytes are damaged, or are not an HSZ file.
    #[error("{0}")]
    Corrupt(String),
    /// The file needs a later release.
    #[error("{0}")]
    Unsupported(String),
    /// The request cannot be met as stated.
    #[error("{0}")]
    InvalidArgument(String),
    /// The underlying reader or writer failed.
    #[error(transparent)]
    Io(#[from] std::io::Error),
    /// The crate has broken one of its own invariants. This is a bug, and no fault of the file.
    #[error("{0}")]
    Internal(String),
}

/// The result of a fallible call in this crate.
pub type Result<T, E = Error> = std::result::Result<T, E>;

macro_rules! corrupt {
    ($($message:tt)*) => { $crate::Error::Corrupt(format!($($message)*)) };
}

macro_rules! invalid {
    ($($message:tt)*) => { $crate::Error::InvalidArgument(format!($($message)*)) };
}

macro_rules! internal {
    ($($message:tt)*) => { $crate::error::broken_invariant(format_args!($($message)*)) };
}

/// Builds an internal error out of line, so that a check adds only a branch to its caller.
#[cold]
pub(crate) fn broken_invariant(message: std::fmt::Arguments<'_>) -> Error {
    Error::Internal(format!("broken invariant in hsz-core: {message}"))
}

pub(crate) use {corrupt, internal, invalid};
