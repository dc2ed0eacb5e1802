//! Reading and caching the footers of files.

use std::any::Any;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use datafusion::common::{HashMap, exec_datafusion_err, internal_datafusion_err};
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::cache::cache_manager::{
    CachedFileMetadataEntry, FileMetadata, FileMetadataCache,
};
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::execution::runtime_env::RuntimeEnv;
use hsz_core::{Metadata, ReadAt};
use object_store::path::Path;
use object_store::{GetOptions, GetResult, GetResultPayload, ObjectMeta, ObjectStore};

use super::stores::{Address, head, unreadable};
use crate::error::InFile;
use crate::schema::columns::{Column, stored_columns};
use crate::schema::coordinates::AxisValues;
use crate::schema::outline::Outline;

/// The first read of a file takes this fraction of it, within these limits, in the hope that the
/// whole footer is there.
const TAIL_FRACTION: u64 = 128;
const TAIL_BYTES: Range<u64> = 64 << 10..4 << 20;

/// One version of a file: its index, and its coordinates as SQL sees them.
#[derive(Debug)]
pub(crate) struct Footer {
    pub metadata: Arc<Metadata>,
    pub shape: Vec<u64>,
    pub axes: Vec<AxisValues>,
    pub(crate) columns: Vec<Column>,
    pub(crate) outline: Outline,
    auxiliary: Vec<OnceLock<AxisValues>>,
    object: ObjectMeta,
    /// The last bytes of the file, which hold the footer's checksum.
    trailer: Vec<u8>,
    stored_len: usize,
}

impl Footer {
    fn new(metadata: Metadata, object: ObjectMeta, stored: &[u8]) -> Self {
        let grid = metadata.schema().grid();
        let axes: Vec<_> = grid.axes.iter().map(AxisValues::new).collect();
        let types: Vec<_> = axes.iter().map(AxisValues::value_type).collect();
        Self {
            outline: Outline::of(&metadata),
            shape: grid.shape(),
            axes,
            columns: stored_columns(metadata.schema(), &types),
            auxiliary: grid.auxiliary.iter().map(|_| OnceLock::new()).collect(),
            object,
            trailer: trailer(stored).to_vec(),
            stored_len: stored.len(),
            metadata: Arc::new(metadata),
        }
    }

    /// The values of an auxiliary coordinate, in C order.
    pub(crate) fn auxiliary(&self, name: &str) -> Result<&AxisValues> {
        let mut variables = self.metadata.schema().grid().auxiliary.iter().zip(&self.auxiliary);
        let (variable, values) = (variables.find(|(variable, _)| variable.name == name))
            .ok_or_else(|| internal_datafusion_err!("no auxiliary coordinate {name}"))?;
        Ok(values.get_or_init(|| AxisValues::of_variable(variable)))
    }
}

/// A footer in DataFusion's metadata cache, whose keys do not tell stores apart.
struct Cached {
    store: ObjectStoreUrl,
    footer: Arc<Footer>,
}

impl FileMetadata for Cached {
    fn as_any(&self) -> &dyn Any {
        self
    }

    /// The parsed index, and coordinates in both their stored and their widened form.
    fn memory_size(&self) -> usize {
        3 * self.footer.stored_len
    }

    fn extra_info(&self) -> HashMap<String, String> {
        HashMap::new()
    }
}

/// An object store, with the footers that were read from it.
#[derive(Clone)]
pub(crate) struct Store {
    pub url: ObjectStoreUrl,
    pub objects: Arc<dyn ObjectStore>,
    cache: Arc<FileMetadataCache>,
}

impl Store {
    pub(crate) fn new(runtime: &RuntimeEnv, address: &Address) -> Result<Self> {
        Ok(Self::with_objects(runtime, address.store_url(), address.store(runtime)?))
    }

    pub(crate) fn with_objects(
        runtime: &RuntimeEnv,
        url: ObjectStoreUrl,
        objects: Arc<dyn ObjectStore>,
    ) -> Self {
        Self { url, objects, cache: runtime.cache_manager.get_file_metadata_cache() }
    }

    pub(crate) fn is_local(&self) -> bool {
        self.url.as_str().starts_with("file:")
    }

    /// The footer that a file has now. `listed` is what a listing just said of the file.
    pub(crate) async fn footer(
        &self,
        path: &Path,
        name: &str,
        listed: Option<&ObjectMeta>,
    ) -> Result<Arc<Footer>> {
        if let Some(footer) = self.cached(path)
            && self.is_current(&footer, listed).await
        {
            return Ok(footer);
        }
        let object = match listed {
            Some(object) => object.clone(),
            None => head(&self.objects, path).await.map_err(|e| unreadable(name, e))?,
        };
        let footer = Arc::new(self.read_footer(object, name).await?);
        let cached = Arc::new(Cached { store: self.url.clone(), footer: Arc::clone(&footer) });
        self.cache.put(path, CachedFileMetadataEntry::new(footer.object.clone(), cached));
        Ok(footer)
    }

    /// The footer that another process planned a query on, known by its checksum.
    pub(crate) async fn planned_footer(
        &self,
        path: &Path,
        name: &str,
        checksum: u32,
    ) -> Result<Arc<Footer>> {
        let footer = self.footer(path, name, None).await?;
        if footer.metadata.checksum() == checksum { Ok(footer) } else { Err(replaced(name)) }
    }

    /// Explains a failure to read tiles. Their checksums are in the footer, so the tiles of a
    /// replaced file look damaged.
    pub(crate) async fn diagnose(
        &self,
        footer: &Footer,
        name: &str,
        error: DataFusionError,
    ) -> DataFusionError {
        if self.is_replaced(&footer.object, &footer.trailer).await { replaced(name) } else { error }
    }

    /// Whether a file is known no longer to end in `trailer`. Only its bytes can tell: the servers
    /// behind one address may each give the same file another tag and time.
    async fn is_replaced(&self, object: &ObjectMeta, trailer: &[u8]) -> bool {
        let ObjectMeta { location, size, .. } = object;
        match self.read(location, size - trailer.len() as u64..*size).await {
            Ok((now, bytes)) => now.size != *size || bytes != trailer,
            Err(_) => head(&self.objects, location).await.is_ok_and(|now| now.size != *size),
        }
    }

    fn cached(&self, path: &Path) -> Option<Arc<Footer>> {
        let entry = self.cache.get(path)?;
        let cached = entry.file_metadata.as_any().downcast_ref::<Cached>()?;
        (cached.store == self.url).then(|| Arc::clone(&cached.footer))
    }

    /// Where a request is due anyway it takes the trailer too, since a time in whole seconds
    /// does not tell two versions of one size apart.
    async fn is_current(&self, footer: &Footer, listed: Option<&ObjectMeta>) -> bool {
        if let Some(listed) = listed.filter(|listed| has_strong_tag(listed)) {
            return same_version(listed, &footer.object);
        }
        let ObjectMeta { location, size, .. } = &footer.object;
        let read = self.read(location, size - footer.trailer.len() as u64..*size).await;
        read.is_ok_and(|(now, bytes)| same_version(&now, &footer.object) && bytes == footer.trailer)
    }

    /// The footer's checksum shows whether its reads were of one version of the file.
    async fn read_footer(&self, mut object: ObjectMeta, name: &str) -> Result<Footer> {
        let (size, path) = (object.size, object.location.clone());
        let read = async |range: Range<u64>| match self.read(&path, range).await {
            Ok((now, bytes)) if now.size == size => Ok((now, bytes)),
            Ok(_) => Err(replaced(name)),
            Err(error) => Err(unreadable(name, error)),
        };
        let guess = (size / TAIL_FRACTION).clamp(TAIL_BYTES.start, TAIL_BYTES.end).min(size);
        let mut tail = Bytes::new();
        if size > 0 {
            // The version to remember is the one that was read, which may not be the one listed.
            (object, tail) = read(size - guess..size).await?;
        }
        let needed = Metadata::footer_len(&tail, size).in_file(name)?.min(size);
        if needed > guess {
            tail = [read(size - needed..size - guess).await?.1, tail].concat().into();
        }
        let stored = &tail[tail.len().saturating_sub(needed as usize)..];
        match Metadata::parse(&tail, size).in_file(name) {
            Ok(metadata) => Ok(Footer::new(metadata, object, stored)),
            Err(_) if self.is_replaced(&object, trailer(stored)).await => Err(replaced(name)),
            Err(error) => Err(error),
        }
    }

    async fn read(
        &self,
        path: &Path,
        range: Range<u64>,
    ) -> object_store::Result<(ObjectMeta, Bytes)> {
        let result = self.objects.get_opts(path, GetOptions::new().with_range(Some(range))).await?;
        let GetResult { meta, range, payload, .. } = &result;
        // Every query reads a trailer, which is too small to be worth a trip to a blocking thread.
        if let GetResultPayload::File(file, _) = payload
            && range.end - range.start <= Metadata::TRAILER_LEN as u64
            && let Ok(bytes) = ReadAt::read_at(file, range.clone())
        {
            return Ok((meta.clone(), bytes));
        }
        Ok((meta.clone(), result.bytes().await?))
    }
}

fn trailer(footer: &[u8]) -> &[u8] {
    &footer[footer.len().saturating_sub(Metadata::TRAILER_LEN)..]
}

/// A weak tag does not promise the same bytes.
fn has_strong_tag(object: &ObjectMeta) -> bool {
    object.e_tag.as_ref().is_some_and(|tag| !tag.starts_with("W/"))
}

/// Listings and headers give times to different precisions, so an entity tag goes first.
fn same_version(a: &ObjectMeta, b: &ObjectMeta) -> bool {
    fn bare(tag: &str) -> &str {
        tag.trim_start_matches("W/").trim_matches('"')
    }
    a.size == b.size
        && match (&a.e_tag, &b.e_tag) {
            (Some(a), Some(b)) => bare(a) == bare(b),
            _ => a.last_modified.timestamp() == b.last_modified.timestamp(),
        }
}

fn replaced(name: &str) -> DataFusionError {
    exec_datafusion_err!("{name} changed while it was being read: run the query again")
}
