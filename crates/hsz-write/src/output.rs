//! Outputs that appear whole or not at all.
//!
//! Bytes go to a draft beside the destination, reach the disk, and only then take its name.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use tempfile::{Builder, NamedTempFile, TempDir};

/// Why an output cannot be written. Messages name it.
#[derive(Debug, thiserror::Error)]
pub enum OutputError {
    /// Something is there, and it is to be kept.
    #[error("{} exists already", .0.display())]
    Exists(PathBuf),
    /// What is there is never replaced.
    #[error("{0}: choose another output")]
    Protected(String),
    /// The operating system refused.
    #[error("{}: {source}", path.display())]
    Io {
        /// The output, as the user wrote it.
        path: PathBuf,
        /// The refusal.
        source: io::Error,
    },
}

type Result<T> = std::result::Result<T, OutputError>;

trait InFile<T> {
    fn in_file(self, path: &Path) -> Result<T>;
}

impl<T> InFile<T> for io::Result<T> {
    fn in_file(self, path: &Path) -> Result<T> {
        self.map_err(|source| OutputError::Io { path: path.to_owned(), source })
    }
}

/// What to do where the output exists already.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Existing {
    /// Keep it, and fail.
    #[default]
    Keep,
    /// Replace it, once the new one is whole.
    Replace,
}

/// A checked place to write.
#[derive(Debug)]
pub struct Destination {
    /// As the user wrote it.
    path: PathBuf,
    /// With links followed, so that a link keeps pointing at the output.
    real: PathBuf,
    existing: Existing,
}

impl Destination {
    /// Refuses a place that holds, or lies in, one of the `inputs`, whatever `existing` says.
    fn new(path: &Path, existing: Existing, inputs: &[&Path]) -> Result<Self> {
        let real = resolve(path).in_file(path)?;
        for input in inputs {
            let Ok(source) = fs::canonicalize(input) else { continue };
            if source.starts_with(&real)
                || real.starts_with(&source)
                || same_file::is_same_file(&source, &real).unwrap_or(false)
            {
                let (path, input) = (path.display(), input.display());
                let cause = format!("{path} would overwrite the input {input}");
                return Err(OutputError::Protected(cause));
            }
        }
        Ok(Self { path: path.to_owned(), real, existing })
    }

    /// A place for a file, which may never be one of the `inputs`.
    pub fn file(path: &Path, existing: Existing, inputs: &[&Path]) -> Result<Self> {
        // Asked first: opening a pipe to compare it with the inputs would block.
        if fs::metadata(path).is_ok_and(|old| !old.is_file()) {
            let cause = format!("{} is not a regular file", path.display());
            return Err(OutputError::Protected(cause));
        }
        Self::new(path, existing, inputs)?.vacant()
    }

    /// The place, as the user wrote it.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Makes the folders on the way to it.
    pub fn create_folders(&self) -> Result<()> {
        fs::create_dir_all(self.folder()).in_file(&self.path)
    }

    fn vacant(self) -> Result<Self> {
        if self.existing == Existing::Keep && fs::symlink_metadata(&self.real).is_ok() {
            return Err(OutputError::Exists(self.path));
        }
        Ok(self)
    }

    fn folder(&self) -> &Path {
        self.real.parent().unwrap_or(&self.real)
    }

    /// A name that no table's glob matches.
    fn draft_name() -> Builder<'static, 'static> {
        let mut name = Builder::new();
        name.prefix(".hsz-").suffix(".tmp");
        name
    }

    /// Starts the file.
    pub fn create(self) -> Result<OutputFile> {
        let draft = match unnamed::create(self.folder()) {
            Some(file) => Draft::Unnamed(file),
            None => {
                let create = |path: &Path| File::create_new(path);
                let named = Self::draft_name().make_in(self.folder(), create);
                Draft::Named(named.in_file(&self.path)?)
            }
        };
        Ok(OutputFile { destination: self, draft })
    }
}

/// The absolute path without links, where the last parts may not exist yet.
fn resolve(path: &Path) -> io::Result<PathBuf> {
    let path = std::path::absolute(path)?;
    fs::canonicalize(&path).or_else(|error| match (path.parent(), path.file_name()) {
        (Some(parent), Some(name)) if error.kind() == io::ErrorKind::NotFound => {
            Ok(resolve(parent)?.join(name))
        }
        _ => Err(error),
    })
}

/// Makes the entries of a folder durable. Some file systems cannot, and need not.
fn sync_folder(folder: &Path) {
    let _ = File::open(folder).and_then(|folder| folder.sync_all());
}

#[derive(Debug)]
enum Draft {
    Unnamed(File),
    Named(NamedTempFile),
}

/// A file that takes its name only on [`commit`](Self::commit). Dropped, it leaves nothing.
#[derive(Debug)]
pub struct OutputFile {
    destination: Destination,
    draft: Draft,
}

impl OutputFile {
    /// The file to write to.
    pub fn file(&self) -> &File {
        match &self.draft {
            Draft::Unnamed(file) => file,
            Draft::Named(named) => named.as_file(),
        }
    }

    /// Waits for the disk, and gives the file its name. One that it replaces passes on its
    /// permissions.
    pub fn commit(self) -> Result<()> {
        let Destination { path, real, existing } = &self.destination;
        if let Ok(old) = fs::metadata(real) {
            // Some file systems have no permissions to set.
            let _ = self.file().set_permissions(old.permissions());
        }
        self.file().sync_all().in_file(path)?;
        let folder = self.destination.folder();
        let draft = match self.draft {
            Draft::Named(named) => named.into_temp_path(),
            Draft::Unnamed(file) => {
                let link = |name: &Path| unnamed::link(&file, name);
                Destination::draft_name().make_in(folder, link).in_file(path)?.into_temp_path()
            }
        };
        let renamed = match existing {
            Existing::Replace => draft.persist(real),
            Existing::Keep => draft.persist_noclobber(real),
        };
        match renamed.map_err(|failure| failure.error) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                return Err(OutputError::Exists(path.clone()));
            }
            other => other.in_file(path)?,
        }
        sync_folder(folder);
        Ok(())
    }
}

/// A folder that takes its name only on `commit`.
#[derive(Debug)]
pub struct OutputFolder {
    destination: Destination,
    /// Holds the draft, and then whatever the draft has displaced.
    holder: TempDir,
}

impl OutputFolder {
    /// Starts a folder. It replaces only an empty folder or one that `is_ours` accepts: a slip of the
    /// hand must not delete a tree of other things.
    pub fn create(
        path: &Path,
        existing: Existing,
        inputs: &[&Path],
        is_ours: fn(&Path) -> bool,
    ) -> Result<Self> {
        let is_empty = || fs::read_dir(path).is_ok_and(|mut entries| entries.next().is_none());
        if path.exists() && !is_ours(path) && !is_empty() {
            let cause = format!("{} exists, and is of another kind", path.display());
            return Err(OutputError::Protected(cause));
        }
        let destination = Destination::new(path, existing, inputs)?.vacant()?;
        let holder = Destination::draft_name().tempdir_in(destination.folder()).in_file(path)?;
        let output = Self { destination, holder };
        fs::create_dir(output.draft()).in_file(path)?;
        Ok(output)
    }

    /// The folder to write into.
    pub fn draft(&self) -> PathBuf {
        self.holder.path().join("new")
    }

    /// Waits for the disk, and gives the folder its name.
    pub fn commit(self) -> Result<()> {
        let draft = self.draft();
        let destination = self.destination.vacant()?;
        let Destination { path, real, .. } = &destination;
        sync_tree(&draft).in_file(path)?;
        if !real.exists() {
            fs::rename(&draft, real).in_file(path)?;
        } else if unnamed::exchange(&draft, real).is_err() {
            let old = self.holder.path().join("old");
            fs::rename(real, &old).in_file(path)?;
            fs::rename(&draft, real)
                .or_else(|error| fs::rename(&old, real).and(Err(error)))
                .in_file(path)?;
        }
        sync_folder(destination.folder());
        Ok(())
    }
}

fn sync_tree(folder: &Path) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if path.is_dir() {
            sync_tree(&path)?;
        } else {
            File::options().write(true).open(path)?.sync_all()?;
        }
    }
    sync_folder(folder);
    Ok(())
}

/// Linux has files without a name, of which even a kill leaves nothing, and an atomic swap.
#[cfg(target_os = "linux")]
mod unnamed {
    use std::os::fd::AsRawFd;

    use rustix::fs::{AtFlags, CWD, Mode, OFlags, RenameFlags};

    use super::{File, Path, io};

    fn handle(file: &File) -> String {
        format!("/proc/self/fd/{}", file.as_raw_fd())
    }

    pub(super) fn create(folder: &Path) -> Option<File> {
        let flags = OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC;
        let file = File::from(rustix::fs::open(folder, flags, Mode::from_raw_mode(0o666)).ok()?);
        Path::new(&handle(&file)).exists().then_some(file)
    }

    pub(super) fn link(file: &File, name: &Path) -> io::Result<()> {
        Ok(rustix::fs::linkat(CWD, handle(file), CWD, name, AtFlags::SYMLINK_FOLLOW)?)
    }

    pub(super) fn exchange(a: &Path, b: &Path) -> io::Result<()> {
        Ok(rustix::fs::renameat_with(CWD, a, CWD, b, RenameFlags::EXCHANGE)?)
    }
}

#[cfg(not(target_os = "linux"))]
mod unnamed {
    use super::{File, Path, io};

    pub(super) fn create(_: &Path) -> Option<File> {
        None
    }

    pub(super) fn link(_: &File, _: &Path) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub(super) fn exchange(_: &Path, _: &Path) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
}
