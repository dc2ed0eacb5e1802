//! Errors, sorted by what the caller can do about them.

use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};

use hsz_write::OutputError;

/// A failure to read, compress or export. Messages name the file.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The options make no sense, or one that is needed is absent.
    #[error("{0}")]
    Usage(String),
    /// A file is damaged or unsupported, or does not fit the request.
    #[error("{0}")]
    Data(String),
    /// The output exists, and the `force` option is not set.
    #[error("{} exists already: pass --force to replace it", .0.display())]
    Exists(PathBuf),
    /// The operating system refused.
    #[error("{}: {source}", path.display())]
    #[non_exhaustive]
    Io {
        /// The file that was being read or written.
        path: PathBuf,
        /// The refusal.
        source: std::io::Error,
    },
    /// The [`Monitor`](crate::Monitor) asked to stop.
    #[error("interrupted")]
    Interrupted,
}

#[doc(hidden)]
impl From<OutputError> for Error {
    fn from(error: OutputError) -> Self {
        match error {
            OutputError::Exists(path) => Self::Exists(path),
            OutputError::Protected(_) => Self::Data(error.to_string()),
            OutputError::Io { path, source } => Self::Io { path, source },
        }
    }
}

/// The result of a fallible call in this crate.
pub type Result<T, E = Error> = std::result::Result<T, E>;

macro_rules! usage {
    ($($message:tt)*) => { $crate::Error::Usage(format!($($message)*)) };
}

macro_rules! data {
    ($($message:tt)*) => { $crate::Error::Data(format!($($message)*)) };
}

pub(crate) use {data, usage};

/// Adds the name of the file to the error of a library that does not know it.
pub(crate) trait InFile<T> {
    fn in_file(self, path: &Path) -> Result<T>;
}

impl<T> InFile<T> for std::io::Result<T> {
    fn in_file(self, path: &Path) -> Result<T> {
        self.map_err(|source| Error::Io { path: path.to_owned(), source })
    }
}

impl<T> InFile<T> for hsz_core::Result<T> {
    fn in_file(self, path: &Path) -> Result<T> {
        self.or_else(|error| match error {
            hsz_core::Error::Io(source) => Err(source).in_file(path),
            other => Err(data!("{}: {other}", path.display())),
        })
    }
}

/// Runs code of a format library, and turns its panic into an error that starts with `subject`.
pub(crate) fn contain<T>(subject: impl Display, read: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(read)).unwrap_or_else(|panic| {
        let owned = panic.downcast_ref::<String>().map(String::as_str);
        let cause = owned.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no cause given");
        Err(data!(
            "{subject}: the reader for this format failed ({cause}). The file is damaged or \
             unusual: if another tool reads it, have that tool write a fresh copy"
        ))
    })
}

/// Names joined by commas, the first few only.
pub(crate) fn list(names: impl IntoIterator<Item = impl Display>) -> String {
    const SHOWN: usize = 40;
    let mut names = names.into_iter();
    let shown: Vec<_> = names.by_ref().take(SHOWN).map(|name| name.to_string()).collect();
    match names.count() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}
