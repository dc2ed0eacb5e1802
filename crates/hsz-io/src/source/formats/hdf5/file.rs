//! Opening an HDF5 file, and what the library needs help with.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use hdf5_reader::error::{Error, Result};
use hdf5_reader::group::Group;
use hdf5_reader::{ExternalLinkResolver, FilterRegistry, Hdf5File, OpenOptions, StorageBuffer};
use zarrs::array::codec::bytes_to_bytes::blosc;

use crate::Dataset;
use crate::source::formats::{Input, Storage};

const SIGNATURE: &[u8] = b"\x89HDF\r\n\x1a\n";

/// A user block before the signature is this long, or a power of two more.
const USER_BLOCK: u64 = 512;

/// The largest chunk to decode. The library's own limit is under what real files have.
const MAX_CHUNK_BYTES: usize = 1 << 31;

const BLOSC: u16 = 32001;
const ZSTANDARD: u16 = 32015;

pub(super) fn has_signature(input: &Input) -> bool {
    let storage = Storage::of(input);
    let blocks = std::iter::successors(Some(USER_BLOCK), |offset| offset.checked_mul(2));
    let mut heads =
        [0].into_iter().chain(blocks).map_while(|at| storage.bytes(at, SIGNATURE.len()).ok());
    !input.is_folder && heads.any(|head| head == SIGNATURE)
}

/// Has `read` open all that it needs, starting from the root group.
pub(super) fn with_root(
    input: &Input,
    read: impl FnOnce(&Hdf5File, Group) -> Result<Dataset>,
) -> Result<Dataset> {
    let links = Arc::new(Links::default());
    let storage = Arc::new(Mended { file: Storage::of(input), active: AtomicBool::new(false) });
    let options = OpenOptions::default()
        .with_chunk_cache_bytes(input.cache_bytes)
        .with_max_chunk_bytes(MAX_CHUNK_BYTES)
        .with_external_link_resolver(Arc::clone(&links) as _)
        .with_filter_registry(filters());
    let file = Hdf5File::from_storage_with_options(Arc::clone(&storage) as _, options)?;
    storage.active.store(file.superblock().version == 0, Ordering::Relaxed);
    let mut dataset = read(&file, file.root_group()?)?;
    storage.active.store(false, Ordering::Relaxed);
    for name in links.0.lock().iter().flat_map(|names| names.iter()) {
        dataset
            .notes
            .push(format!("links into {name} are not followed: give that file as an input"));
    }
    Ok(dataset)
}

/// The other files that links lead to. They are noted and not opened: a name in a file must not
/// choose what else is read.
#[derive(Default)]
struct Links(Mutex<BTreeSet<String>>);

impl ExternalLinkResolver for Links {
    fn resolve_external_link(&self, filename: &str) -> Result<Option<Hdf5File>> {
        if let Ok(mut names) = self.0.lock() {
            names.insert(filename.to_owned());
        }
        Ok(None)
    }
}

/// The library's filters, and the two plug-ins that NetCDF ships and Zarr brings us anyway.
fn filters() -> FilterRegistry {
    let failed = |cause: &dyn std::fmt::Display| Error::DecompressionError(cause.to_string());
    let mut filters = FilterRegistry::new();
    filters.register(
        ZSTANDARD,
        Box::new(move |_, bytes, _| {
            let decoder = zstd::Decoder::with_buffer(bytes)?;
            let mut chunk = Vec::new();
            std::io::copy(&mut std::io::Read::take(decoder, MAX_CHUNK_BYTES as u64), &mut chunk)?;
            Ok(chunk)
        }),
    );
    filters.register(
        BLOSC,
        Box::new(move |_, bytes, _| {
            let len =
                blosc::blosc_validate(bytes).ok_or_else(|| failed(&"a damaged Blosc chunk"))?;
            blosc::blosc_decompress_bytes(bytes, len, 1).map_err(|error| failed(&error))
        }),
    );
    filters
}

/// A file in which, while `active`, data layout messages of version 2 read as version 1.
///
/// HDF5 1.6 wrote version 2. The two are laid out alike, but the library skips three reserved
/// bytes instead of five in version 2, and so finds a wrong address. Only metadata is read while
/// this is active, so no value can be taken for a message.
struct Mended {
    file: Storage,
    active: AtomicBool,
}

impl hdf5_reader::Storage for Mended {
    fn len(&self) -> u64 {
        self.file.len
    }

    fn read_range(&self, offset: u64, len: usize) -> Result<StorageBuffer> {
        let mut bytes = self.file.bytes(offset, len)?;
        if self.active.load(Ordering::Relaxed) {
            for at in 0..bytes.len() {
                // Type, size, flags, padding; version, rank, class, reserved.
                if let [8, 0, size, 0, _, 0, 0, 0, version @ 2, rank, 1 | 2, 0, 0, 0, 0, 0, ..] =
                    &mut bytes[at..]
                    && usize::from(*size) == (16 + 4 * usize::from(*rank)).next_multiple_of(8)
                {
                    *version = 1;
                }
            }
        }
        Ok(StorageBuffer::from_vec(bytes))
    }
}
