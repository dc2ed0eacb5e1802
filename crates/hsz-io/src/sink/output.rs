//! The outputs of `hsz-write`, under this crate's options and errors.

use std::fs::File;
use std::path::Path;

use hsz_write::Destination;

use crate::error::usage;
use crate::{Options, Result};

/// A checked place for a file. It may exist only with the `force` option, and may never be one of
/// the `inputs`.
pub(crate) fn destination(path: &Path, options: &Options, inputs: &[&Path]) -> Result<Destination> {
    if path.as_os_str().is_empty() {
        return Err(usage!("the name of the output is empty"));
    }
    Ok(Destination::file(path, options.write.existing, inputs)?)
}

/// A file that takes its name only on [`commit`](Self::commit). Dropped, it leaves nothing.
///
/// Not covered by the compatibility promise.
#[doc(hidden)]
#[derive(Debug)]
pub struct OutputFile(hsz_write::OutputFile);

impl OutputFile {
    /// Starts a file at `path`. That may exist only with the `force` option, and may never be one
    /// of the `inputs`.
    pub fn create(path: &Path, options: &Options, inputs: &[&Path]) -> Result<Self> {
        Ok(Self(destination(path, options, inputs)?.create()?))
    }

    /// The file to write to.
    pub fn file(&self) -> &File {
        self.0.file()
    }

    /// Waits for the disk, and gives the file its name.
    pub fn commit(self) -> Result<()> {
        Ok(self.0.commit()?)
    }
}
