//! The place that a `COPY` writes to. A file appears there whole, or not at all.

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use datafusion::common::{exec_datafusion_err, plan_err};
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::SpillFile;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::runtime_env::RuntimeEnv;
use futures::TryStreamExt;
use hsz_write::{Destination, Existing, OutputError, OutputFile};
use http::StatusCode;
use object_store::{ObjectStore, ObjectStoreExt, PutMode, PutPayload, WriteMultipart};

use super::off_runtime;
use crate::storage::stores::{Address, has_status, head, is_plain_disk, without_secrets};

/// The smallest part that S3 takes, and the most parts.
const MIN_PART_BYTES: u64 = 5 << 20;
const MAX_PARTS: u64 = 10_000;

#[derive(Clone)]
pub(super) struct Target {
    /// As the user wrote it.
    pub name: String,
    address: Address,
    existing: Existing,
}

/// A file that is being written. Dropped, it leaves nothing.
pub(super) struct Draft {
    target: Target,
    place: DraftLocation,
}

enum DraftLocation {
    /// Beside the destination, to be renamed. A store's own `put` would not wait for the disk.
    Local(OutputFile),
    /// In the spill folder, to be uploaded.
    Store { file: Arc<dyn SpillFile>, upload: Upload },
}

struct Upload {
    store: Arc<dyn ObjectStore>,
    path: object_store::path::Path,
    memory: MemoryReservation,
}

impl Target {
    pub(super) fn new(text: &str, existing: Existing) -> Result<Self> {
        let name = without_secrets(text);
        if name.ends_with(std::path::is_separator) || Path::new(&name).is_dir() {
            return plan_err!("{name} is a folder: COPY writes one HSZ file, so give its name");
        }
        Ok(Self { name, address: Address::parse(text)?, existing })
    }

    /// Checks the place, so that a refusal comes before the query's work.
    pub(super) async fn open(&self, runtime: &RuntimeEnv) -> Result<Draft> {
        let store = self.address.store(runtime)?;
        let place = match self.address.url().to_file_path() {
            Ok(path) if is_plain_disk(&store) => {
                let target = self.clone();
                let open = move || target.open_local(path).map_err(|e| target.output_error(e));
                DraftLocation::Local(off_runtime(open).await?)
            }
            _ => {
                let memory = MemoryConsumer::new("HszSink upload").register(&runtime.memory_pool);
                let upload = Upload { store, path: self.address.path().clone(), memory };
                upload.check_vacant(self).await.map_err(|e| self.store_error(e))?;
                let file = runtime.disk_manager.create_tmp_file("writing an HSZ file")?;
                DraftLocation::Store { file, upload }
            }
        };
        Ok(Draft { target: self.clone(), place })
    }

    fn open_local(&self, path: PathBuf) -> Result<OutputFile, OutputError> {
        // The query may read the file that it replaces, since it ends before the file is renamed.
        let destination = Destination::file(&path, self.existing, &[])?;
        destination.create_folders()?;
        destination.create()
    }

    fn exists(&self) -> DataFusionError {
        let name = &self.name;
        exec_datafusion_err!(
            "{name} exists already: add 'hsz.force' 'true' to OPTIONS to replace it"
        )
    }

    fn io_error(&self, error: io::Error) -> DataFusionError {
        exec_datafusion_err!("cannot write {}: {error}", self.name)
    }

    fn output_error(&self, error: OutputError) -> DataFusionError {
        match error {
            OutputError::Exists(_) => self.exists(),
            OutputError::Protected(_) => exec_datafusion_err!("{error}"),
            OutputError::Io { source, .. } => self.io_error(source),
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
    /// Has `write` produce the bytes. This blocks.
    pub(super) fn fill(&mut self, write: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
        let buffered = |out: &mut dyn Write| {
            let mut out = BufWriter::new(out);
            write(&mut out)?;
            out.flush().map_err(|e| self.target.io_error(e))
        };
        match &self.place {
            DraftLocation::Local(output) => buffered(&mut output.file()),
            DraftLocation::Store { file, .. } => {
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
            DraftLocation::Local(output) => {
                off_runtime(move || output.commit().map_err(|e| target.output_error(e))).await
            }
            DraftLocation::Store { file, upload } => {
                upload.send(file.as_ref(), &target).await.map_err(|e| target.store_error(e))
            }
        }
    }
}

impl Upload {
    async fn check_vacant(&self, target: &Target) -> Result<()> {
        if target.existing == Existing::Replace {
            return Ok(());
        }
        match head(&self.store, &self.path).await {
            Err(object_store::Error::NotFound { .. }) => Ok(()),
            Err(error @ object_store::Error::PermissionDenied { .. }) => {
                Err(DataFusionError::from(error).context(
                    "the store does not tell whether it exists. Check the credentials, and get the \
                     right to list the bucket, or add 'hsz.force' 'true' to OPTIONS to write \
                     without asking",
                ))
            }
            Err(error) => Err(error.into()),
            Ok(_) => Err(target.exists()),
        }
    }

    /// Sends a file in one request, on the condition that its name is free where that matters.
    async fn put(&self, payload: PutPayload, target: &Target) -> Result<()> {
        if target.existing == Existing::Keep {
            match self.store.put_opts(&self.path, payload.clone(), PutMode::Create.into()).await {
                Ok(_) => return Ok(()),
                Err(error) if is_unsupported(&error) => self.check_vacant(target).await?,
                // A request that was stored, but whose answer was lost, is refused when retried.
                Err(object_store::Error::AlreadyExists { .. }) if self.holds(&payload).await => {
                    return Ok(());
                }
                Err(error) => return Err(error.into()),
            }
        }
        Ok(self.store.put(&self.path, payload).await.map(drop)?)
    }

    /// Whether the store has these very bytes under the name.
    async fn holds(&self, payload: &PutPayload) -> bool {
        let Ok(found) = self.store.get(&self.path).await else { return false };
        found.meta.size == payload.content_length() as u64
            && found.bytes().await.is_ok_and(|bytes| bytes.iter().eq(payload.iter().flatten()))
    }

    async fn send(&self, file: &dyn SpillFile, target: &Target) -> Result<()> {
        let size = file.size().unwrap_or(u64::MAX);
        let part = size.div_ceil(MAX_PARTS).clamp(MIN_PART_BYTES, 1 << 30);
        // One part fills while two are on their way.
        self.memory.try_grow(size.min(3 * part) as usize)?;
        let mut chunks = file.read_stream()?;
        if size <= part {
            let payload: PutPayload = chunks.try_collect::<Vec<_>>().await?.into_iter().collect();
            return self.put(payload, target).await;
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

fn is_unsupported(error: &object_store::Error) -> bool {
    matches!(error, object_store::Error::NotImplemented { .. })
        || has_status(error, StatusCode::NOT_IMPLEMENTED)
}
