//! Input formats, told by their content. Each is one module and one line of [`FORMATS`].
//!
//! May import: `batches`, `element`, `error`, `options`, `source::dataset`.

mod flat;
mod hdf5;
mod netcdf;
mod npy;
mod raw;
pub(crate) mod zarr;

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

use crate::error::{InFile, contain, data};
use crate::{Dataset, Options, Result};

/// Opens the input, or gives `None` where it is of another format.
type Open = fn(&Input) -> Result<Option<Dataset>>;

/// Raw files have no signature, so they come last.
const FORMATS: &[Open] = &[zarr::open, npy::open, netcdf::open, hdf5::open, raw::open];

/// Enough of a file for any signature.
const HEAD_BYTES: u64 = 16;

/// The memory for decoded chunks that all the inputs of a job share.
const CACHE_BYTES: usize = 128 << 20;

/// What a format gets to see.
struct Input<'a> {
    path: &'a Path,
    is_folder: bool,
    len: u64,
    head: Vec<u8>,
    cache_bytes: usize,
    options: &'a Options,
}

impl Input<'_> {
    fn dataset(&self, format: &'static str) -> Dataset {
        Dataset::empty(&self.path.to_string_lossy(), format)
    }

    /// The name for an array that has none of its own.
    fn stem(&self) -> String {
        let named = fs::canonicalize(self.path).ok().filter(|_| self.path.file_stem().is_none());
        let stem = named.as_deref().unwrap_or(self.path).file_stem();
        stem.map_or("value".into(), |stem| stem.to_string_lossy().into_owned())
    }

    fn error(&self, cause: impl std::fmt::Display) -> crate::Error {
        data!("{}: {cause}", self.path.display())
    }
}

impl Dataset {
    /// Opens the inputs of one job, each `PATH` or `NAME=PATH`, and reads their metadata.
    ///
    /// A raw file takes its layout from the `shape`, `dtype` and `byte-order` options. No file
    /// stays open between reads, so there may be thousands.
    pub fn open_all(inputs: &[impl AsRef<OsStr>], options: &Options) -> Result<Vec<Self>> {
        let open = |input: &OsStr| {
            let (rename, path) = split_name(input);
            let dataset = open(&path, CACHE_BYTES / inputs.len(), options)?;
            Ok(Self { rename, path: Some(path), ..dataset })
        };
        inputs.iter().map(|input| open(input.as_ref())).collect()
    }
}

/// A path with `=` in it, such as `runs/run=3/u.f32`, stays whole.
fn split_name(input: &OsStr) -> (Option<String>, PathBuf) {
    match input.to_str().and_then(|text| text.split_once('=')) {
        Some((name, path))
            if !name.is_empty() && !name.contains('/') && !Path::new(input).exists() =>
        {
            (Some(name.to_owned()), path.into())
        }
        _ => (None, input.into()),
    }
}

fn open(path: &Path, cache_bytes: usize, options: &Options) -> Result<Dataset> {
    let metadata = fs::metadata(path).in_file(path)?;
    let (is_folder, len) = (metadata.is_dir(), metadata.len());
    let mut input = Input { path, is_folder, len, head: Vec::new(), cache_bytes, options };
    if metadata.is_file() {
        let file = File::open(path).in_file(path)?;
        file.take(HEAD_BYTES).read_to_end(&mut input.head).in_file(path)?;
    } else if !is_folder {
        return Err(input.error("a pipe or a device cannot be read twice: save it to a file first"));
    }
    let found = contain(path.display(), || {
        FORMATS.iter().find_map(|open| open(&input).transpose()).transpose()
    })?;
    found.ok_or_else(|| input.error("this folder is not a Zarr store: name the files in it"))
}

/// Random access to a file that is open only during a read. The libraries' own mapping of files
/// would count against our memory, and crash where a file shrinks.
struct Storage {
    path: PathBuf,
    len: u64,
}

impl Storage {
    fn of(input: &Input) -> Self {
        Self { path: input.path.to_owned(), len: input.len }
    }

    fn bytes(&self, offset: u64, len: usize) -> hdf5_reader::error::Result<Vec<u8>> {
        if offset.saturating_add(len as u64) > self.len {
            return Err(hdf5_reader::error::Error::Other(format!(
                "the file is cut short or damaged: it ends at byte {}, but {len} bytes are \
                 expected at {offset}",
                self.len
            )));
        }
        let mut bytes = vec![0; len];
        flat::read_at(&File::open(&self.path)?, offset, &mut bytes)?;
        Ok(bytes)
    }
}

impl hdf5_reader::Storage for Storage {
    fn len(&self) -> u64 {
        self.len
    }

    fn read_range(
        &self,
        offset: u64,
        len: usize,
    ) -> hdf5_reader::error::Result<hdf5_reader::StorageBuffer> {
        self.bytes(offset, len).map(hdf5_reader::StorageBuffer::from_vec)
    }
}

/// A string of fixed width, without its padding. Text that is not UTF-8 is taken for Latin-1.
fn fixed_text(bytes: &[u8]) -> String {
    let bytes = bytes.split(|&byte| byte == 0).next().unwrap_or_default();
    let latin = |_| bytes.iter().map(|&byte| char::from(byte)).collect();
    str::from_utf8(bytes).map_or_else(latin, str::to_owned)
}
