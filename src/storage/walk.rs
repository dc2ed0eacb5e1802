//! Listing a folder on disk.
//!
//! The listing of `object_store` passes over a broken link in silence, and fails as a whole on one
//! name or link that it cannot follow, whether or not that matters.

use std::fs::{self, Metadata};
use std::io;
use std::path::{Path, PathBuf};

use chrono::{DateTime, Utc};
use object_store::ObjectMeta;

/// What a walk looks for. Paths are relative to its root, and joined by `/`.
pub(crate) trait Wanted {
    fn is_file_wanted(&self, path: &str) -> bool;

    /// Whether wanted files may lie in this folder.
    fn is_folder_wanted(&self, path: &str) -> bool;
}

/// A wanted file, or a folder that may hold some, that cannot be read.
pub(crate) struct Unlistable {
    /// Relative to the root.
    pub path: String,
    pub cause: String,
}

/// The wanted files under `root`, which has none if it does not exist.
pub(crate) fn walk(root: &Path, wanted: &dyn Wanted) -> Result<Vec<ObjectMeta>, Unlistable> {
    let mut walk = Walk { wanted, open: Vec::new(), found: Vec::new() };
    if root.try_exists().unwrap_or(true) {
        walk.folder(root, "")?;
    }
    Ok(walk.found)
}

struct Walk<'a> {
    wanted: &'a dyn Wanted,
    /// The real paths of the folders that the walk is inside.
    open: Vec<PathBuf>,
    found: Vec<ObjectMeta>,
}

impl Walk<'_> {
    fn folder(&mut self, folder: &Path, relative: &str) -> Result<(), Unlistable> {
        let failed =
            |error: io::Error| Unlistable { path: relative.to_owned(), cause: error.to_string() };
        let real = folder.canonicalize().map_err(failed)?;
        // A link to a folder around this one leads back to files that are found anyway.
        if self.open.iter().any(|open| open.starts_with(&real)) {
            return Ok(());
        }
        self.open.push(real);
        let entries: io::Result<Vec<_>> = fs::read_dir(folder).and_then(Iterator::collect);
        for entry in entries.map_err(failed)? {
            let separator = if relative.is_empty() { "" } else { "/" };
            let relative = format!("{relative}{separator}{}", entry.file_name().to_string_lossy());
            self.entry(&entry.path(), relative)?;
        }
        self.open.pop();
        Ok(())
    }

    fn entry(&mut self, path: &Path, relative: String) -> Result<(), Unlistable> {
        let as_file = self.wanted.is_file_wanted(&relative);
        let as_folder = self.wanted.is_folder_wanted(&relative);
        if !as_file && !as_folder {
            return Ok(());
        }
        let cause = match fs::metadata(path) {
            Ok(metadata) if metadata.is_dir() => {
                return if as_folder { self.folder(path, &relative) } else { Ok(()) };
            }
            Ok(_) if !as_file => return Ok(()),
            Ok(metadata) if !metadata.is_file() => "it is not a regular file".to_owned(),
            Ok(metadata) => match describe(path, &metadata) {
                Some(object) => {
                    self.found.push(object);
                    return Ok(());
                }
                None => "its path has a control character, or is not UTF-8: rename it".to_owned(),
            },
            Err(error) => match fs::read_link(path) {
                // Nothing tells what a broken link was, unless it is named as a partition.
                Ok(_) if !as_file && !is_partition(path) => return Ok(()),
                Ok(target) => format!(
                    "it is a link to {}, which cannot be opened ({error}): mend or remove the link",
                    target.display()
                ),
                // It was deleted after the listing.
                Err(_) if error.kind() == io::ErrorKind::NotFound => return Ok(()),
                Err(_) => error.to_string(),
            },
        };
        Err(Unlistable { path: relative, cause })
    }
}

fn is_partition(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.as_encoded_bytes().contains(&b'='))
}

/// A file as the local store describes it, so that a listing tells whether a cached footer is
/// current. `None` for a path that the store cannot name.
fn describe(path: &Path, metadata: &Metadata) -> Option<ObjectMeta> {
    #[cfg(unix)]
    let inode = std::os::unix::fs::MetadataExt::ino(metadata);
    #[cfg(not(unix))]
    let inode = 0;
    let last_modified = metadata.modified().map(DateTime::<Utc>::from).unwrap_or_default();
    let (micros, size) = (last_modified.timestamp_micros().max(0), metadata.len());
    Some(ObjectMeta {
        location: object_store::path::Path::from_absolute_path(path).ok()?,
        last_modified,
        size,
        e_tag: Some(format!("{inode:x}-{micros:x}-{size:x}")),
        version: None,
    })
}

#[cfg(test)]
mod tests {
    use object_store::ObjectStoreExt;
    use object_store::local::LocalFileSystem;

    use super::*;

    #[tokio::test]
    async fn a_file_is_described_as_by_the_local_store() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let ours = describe(file.path(), &file.as_file().metadata().unwrap()).unwrap();
        assert_eq!(LocalFileSystem::new().head(&ours.location).await.unwrap(), ours);
    }
}
