//! Requests that work around what stores refuse, and what to say when they fail.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use datafusion::common::plan_datafusion_err;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::runtime_env::RuntimeEnv;
use futures::StreamExt;
use http::StatusCode;
use object_store::local::LocalFileSystem;
use object_store::path::Path;
use object_store::{GetOptions, ObjectMeta, ObjectStore, ObjectStoreExt};

use super::{Address, is_web, without_secrets};

/// Whether a store is the machine's file system. A host may have put a store of its own behind
/// `file://`, to confine paths, and then nothing may go around it.
pub(crate) fn is_plain_disk(store: &dyn ObjectStore) -> bool {
    store.to_string() == LocalFileSystem::new().to_string()
}

/// Whether a server's answer had this status. `object_store` tells it only in its message.
pub(crate) fn has_status(error: &object_store::Error, status: StatusCode) -> bool {
    error.to_string().contains(&format!("status code: {status}"))
}

/// The size and the version of an object, by its first byte where the store has no `HEAD`.
pub(crate) async fn head(store: &dyn ObjectStore, path: &Path) -> object_store::Result<ObjectMeta> {
    let unsupported = [StatusCode::METHOD_NOT_ALLOWED, StatusCode::NOT_IMPLEMENTED];
    match store.head(path).await {
        Err(error) if unsupported.iter().any(|&status| has_status(&error, status)) => {
            Ok(store.get_opts(path, GetOptions::new().with_range(Some(0..1))).await?.meta)
        }
        other => other,
    }
}

/// Whether there is a file at an address, or files under it.
pub(crate) async fn exists(runtime: &RuntimeEnv, address: &Address) -> bool {
    let Ok(store) = address.store(runtime) else { return false };
    head(&store, address.path()).await.is_ok()
        || matches!(store.list(Some(address.path())).next().await, Some(Ok(_)))
}

/// The address to read a location from.
///
/// A key in a bucket is taken letter by letter. Only where there is no such key does `%20` stand
/// for a space, as in a URL.
pub(crate) async fn locate(runtime: &RuntimeEnv, text: &str) -> Result<Address> {
    let literal = Address::parse(text)?;
    if text.contains("://")
        && text.contains('%')
        && !is_web(text)
        && let Ok(decoded) = Address::from_url(&text.replace('#', "%23").replace('?', "%3F"))
        && decoded.path() != literal.path()
        && !exists(runtime, &literal).await
        && exists(runtime, &decoded).await
    {
        return Ok(decoded);
    }
    Ok(literal)
}

/// A failure of the store, with the name that the user gave the file.
pub(crate) fn unreadable(name: &str, error: object_store::Error) -> DataFusionError {
    match error {
        object_store::Error::NotFound { .. } => plan_datafusion_err!("{name}: no such file"),
        error => cannot_read(name, error),
    }
}

fn cannot_read(name: &str, error: object_store::Error) -> DataFusionError {
    let hint = match error {
        object_store::Error::PermissionDenied { .. } if is_web(name) => {
            " (if its URL is presigned, check that it is whole and has not expired)"
        }
        object_store::Error::PermissionDenied { .. } if name.starts_with("s3") => {
            " (check the credentials, and the name: without the right to list the bucket, a \
             missing key is forbidden too)"
        }
        _ => "",
    };
    DataFusionError::from(error).context(format!("cannot read {name}{hint}"))
}

/// One file in an object store, for a reader that is no table.
///
/// Not covered by the compatibility promise.
#[doc(hidden)]
pub struct RemoteFile {
    store: Arc<dyn ObjectStore>,
    object: ObjectMeta,
}

impl RemoteFile {
    /// Finds the file as SQL would.
    pub async fn open(runtime: &RuntimeEnv, location: &str) -> Result<Self> {
        let address = locate(runtime, location).await?;
        let store = address.store(runtime)?;
        let object = head(&store, address.path()).await;
        let object = object.map_err(|error| cannot_read(&without_secrets(location), error))?;
        Ok(Self { store, object })
    }

    /// Its length in bytes.
    pub fn size(&self) -> u64 {
        self.object.size
    }

    /// Reads some of its bytes.
    pub async fn read(&self, range: Range<u64>) -> object_store::Result<Bytes> {
        self.store.get_range(&self.object.location, range).await
    }
}
