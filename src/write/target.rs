//! The place that a `COPY` writes to. A file appears there whole, or not at all.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use datafusion::common::{exec_datafusion_err, plan_datafusion_err, plan_err};
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::SpillFile;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::runtime_env::RuntimeEnv;
use futures::TryStreamExt;
use object_store::local::LocalFileSystem;
use object_store::{ObjectStore, ObjectStoreExt, PutMode, PutPayload, WriteMultipart};
use tempfile::NamedTempFile;
use url::Url;

use super::off_runtime;

/// The smallest part that S3 takes, and the most parts.
const MIN_PART_BYTES: u64 = 5 << 20;
const MAX_PARTS: u64 = 10_000;

#[derive(Clone, Debug)]
pub(super) struct Target {
    /// As the user wrote it.
    pub name: String,
    url: Url,
    force: bool,
}

/// A file that is being written. Dropped, it leaves nothing.
pub(super) struct Draft {
    target: Target,
    place: Place,
}

enum Place {
    /// Beside the destination, to be renamed. A store's own `put` would not wait for the disk.
    Local { file: NamedTempFile, destination: PathBuf },
    /// In the spill folder, to be uploaded.
    Store { file: Arc<dyn SpillFile>, upload: Upload },
}

struct Upload {
    store: Arc<dyn ObjectStore>,
    path: object_store::path::Path,
    memory: MemoryReservation,
}

impl Target {
    pub(super) fn new(name: &str, force: bool) -> Result<Self> {
        if name.ends_with(std::path::is_separator) || Path::new(name).is_dir() {
            return plan_err!("{name} is a folder: COPY writes one HSZ file, so give its name");
        }
        let url = if name.contains("://") {
            Url::parse(name).ok()
        } else {
            std::path::absolute(name).ok().and_then(|path| Url::from_file_path(path).ok())
        };
        let url = url.ok_or_else(|| plan_datafusion_err!("{name:?} is not a valid location"))?;
        Ok(Self { name: name.to_owned(), url, force })
    }

    /// Checks the place, so that a refusal comes before the query's work.
    pub(super) async fn open(&self, runtime: &RuntimeEnv) -> Result<Draft> {
        let url = ListingTableUrl::parse(&self.url)?;
        let store = runtime.object_store(url.object_store())?;
        // A host may have put a store of its own behind `file://`, to confine paths.
        let is_plain_disk = store.to_string() == LocalFileSystem::new().to_string();
        let place = match self.url.to_file_path() {
            Ok(path) if is_plain_disk => {
                let target = self.clone();
                off_runtime(move || target.open_local(path).map_err(|e| target.io_error(e))).await?
            }
            _ => {
                let memory = MemoryConsumer::new("HszSink upload").register(&runtime.memory_pool);
                let upload = Upload { store, path: url.prefix().clone(), memory };
                upload.check_vacant(self).await.map_err(|e| self.store_error(e))?;
                let file = runtime.disk_manager.create_tmp_file("writing an HSZ file")?;
                Place::Store { file, upload }
            }
        };
        Ok(Draft { target: self.clone(), place })
    }

    fn open_local(&self, path: PathBuf) -> io::Result<Place> {
        // A link keeps pointing at the output.
        let destination = fs::canonicalize(&path).unwrap_or(path);
        let old = fs::metadata(&destination).ok();
        if old.as_ref().is_some_and(|old| !old.is_file()) {
            return Err(io::Error::other("it is not a regular file"));
        }
        if old.is_some() && !self.force {
            return Err(io::ErrorKind::AlreadyExists.into());
        }
        let folder = destination.parent().unwrap_or(&destination);
        fs::create_dir_all(folder).map_err(io::Error::other)?;
        // Tables skip hidden files. `create_new` gives the permissions of any other new file.
        let mut name = tempfile::Builder::new();
        let file =
            name.prefix(".hsz-").suffix(".tmp").make_in(folder, |at| File::create_new(at))?;
        if let Some(old) = old {
            // Some file systems have no permissions to set.
            let _ = file.as_file().set_permissions(old.permissions());
        }
        Ok(Place::Local { file, destination })
    }

    fn exists(&self) -> DataFusionError {
        let name = &self.name;
        exec_datafusion_err!(
            "{name} exists already: add 'hsz.force' 'true' to OPTIONS to replace it"
        )
    }

    fn io_error(&self, error: io::Error) -> DataFusionError {
        match error.kind() {
            io::ErrorKind::AlreadyExists => self.exists(),
            _ => exec_datafusion_err!("cannot write {}: {error}", self.name),
        }
    }

    fn store_error(&self, error: DataFusionError) -> DataFusionError {
        match &error {
            DataFusionError::ObjectStore(cause)
                if matches!(**cause, object_store::Error::AlreadyExists { .. }) =>
            {
                self.exists()
            }
            _ => error.context(format!("cannot write {}", self.name)),
        }
    }
}

impl Draft {
    /// Has `write` produce the bytes, and waits for the disk. This blocks.
    pub(super) fn fill(&mut self, write: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
        let buffered = |out: &mut dyn Write| {
            let mut out = BufWriter::new(out);
            write(&mut out)?;
            out.flush().map_err(|e| self.target.io_error(e))
        };
        match &self.place {
            Place::Local { file, .. } => {
                buffered(&mut file.as_file())?;
                file.as_file().sync_all().map_err(|e| self.target.io_error(e))
            }
            Place::Store { file, .. } => {
                let mut out = file.open_writer()?;
                buffered(&mut out)?;
                out.finish()
            }
        }
    }

    /// Gives the file its name.
    pub(super) async fn commit(self) -> Result<()> {
        let Self { target, place } = self;
        match place {
            Place::Local { file, destination } => {
                off_runtime(move || {
                    rename(file, &destination, target.force).map_err(|e| target.io_error(e))
                })
                .await
            }
            Place::Store { file, upload } => {
                upload.send(file.as_ref(), &target).await.map_err(|e| target.store_error(e))
            }
        }
    }
}

fn rename(file: NamedTempFile, destination: &Path, force: bool) -> io::Result<()> {
    if force { file.persist(destination) } else { file.persist_noclobber(destination) }?;
    // Makes the new name durable. Some file systems cannot, and need not.
    let _ = destination.parent().map(|folder| File::open(folder)?.sync_all());
    Ok(())
}

impl Upload {
    async fn check_vacant(&self, target: &Target) -> Result<()> {
        if target.force {
            return Ok(());
        }
        match self.store.head(&self.path).await {
            Err(object_store::Error::NotFound { .. }) => Ok(()),
            Err(error) => Err(error.into()),
            Ok(_) => Err(target.exists()),
        }
    }

    async fn send(&self, file: &dyn SpillFile, target: &Target) -> Result<()> {
        let size = file.size().unwrap_or(u64::MAX);
        let part = size.div_ceil(MAX_PARTS).clamp(MIN_PART_BYTES, 1 << 30);
        // One part fills while two are on their way.
        self.memory.try_grow(size.min(3 * part) as usize)?;
        let mut chunks = file.read_stream()?;
        if size <= part {
            let payload: PutPayload = chunks.try_collect::<Vec<_>>().await?.into_iter().collect();
            let mode = if target.force { PutMode::Overwrite } else { PutMode::Create };
            return match self.store.put_opts(&self.path, payload.clone(), mode.into()).await {
                Err(object_store::Error::NotImplemented { .. }) => {
                    self.check_vacant(target).await?;
                    Ok(self.store.put(&self.path, payload).await.map(drop)?)
                }
                other => Ok(other.map(drop)?),
            };
        }
        let upload = self.store.put_multipart(&self.path).await?;
        let mut parts = WriteMultipart::new_with_chunk_size(upload, part as usize);
        let sent = async {
            while let Some(chunk) = chunks.try_next().await? {
                parts.wait_for_capacity(2).await?;
                parts.put(chunk);
            }
            // A multipart upload has no condition, so look again as late as can be.
            self.check_vacant(target).await
        };
        match sent.await {
            Ok(()) => Ok(parts.finish().await.map(drop)?),
            Err(error) => {
                // The first failure is the one to report.
                let _ = parts.abort().await;
                Err(error)
            }
        }
    }
}
