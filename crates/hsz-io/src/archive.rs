//! An HSZ file on disk.

use std::fs::File;
use std::path::{Path, PathBuf};

use hsz_core::{Metadata, Reader, Region};

use crate::Result;
use crate::error::{InFile, data};
use crate::samples::{Samples, with_samples};

/// An HSZ file, open for export and for checks.
#[derive(Debug)]
pub struct Archive {
    pub(crate) path: PathBuf,
    pub(crate) reader: Reader<File>,
}

impl Archive {
    /// Opens a file, and checks its footer.
    pub fn open(path: &Path) -> Result<Self> {
        if !std::fs::metadata(path).in_file(path)?.is_file() {
            return Err(data!("{}: not an HSZ file, nor any regular file", path.display()));
        }
        let reader = Reader::open(File::open(path).in_file(path)?).in_file(path)?;
        Ok(Self { path: path.to_owned(), reader })
    }

    /// Its grid, fields and index.
    pub fn metadata(&self) -> &Metadata {
        self.reader.metadata()
    }

    pub(crate) fn read(
        &self,
        field: usize,
        region: &Region,
        spare: Samples,
    ) -> hsz_core::Result<Samples> {
        let float_type = self.reader.schema().fields()[field].float_type();
        let mut samples = spare.reused(float_type, region.points() as usize);
        with_samples!(&mut samples, values => self.reader.read(field, region, values))?;
        Ok(samples)
    }
}
