//! From a path, a directory or a glob to the files that it names.

use std::path::is_separator;
use std::sync::Arc;

use datafusion::common::runtime::SpawnedTask;
use datafusion::common::{plan_datafusion_err, plan_err};
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::runtime_env::RuntimeEnv;
use futures::{StreamExt, TryStreamExt, stream};
use glob::{MatchOptions, Pattern};
use object_store::ObjectMeta;
use object_store::path::Path;
use serde::{Deserialize, Serialize};

use super::footer::{Footer, Store};
use super::stores::{self, Address, is_plain_disk, is_web, unreadable, without_secrets};
use super::walk::{Unlistable, Wanted, walk};

/// How many footers are fetched at a time.
const FOOTER_CONCURRENCY: usize = 32;

const WILDCARDS: [char; 3] = ['*', '[', '?'];

/// Hive's spelling of a NULL partition value.
const NULL_PARTITION: &str = "__HIVE_DEFAULT_PARTITION__";

/// Where the files of a table are.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Location {
    /// The file or directory as the user wrote it, up to any glob, and without secrets.
    base: String,
    /// The URL of its [`Address`]. A directory ends with a slash.
    url: String,
    glob: Option<String>,
}

/// What the rows of a file have in common.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct FileLabel {
    /// The path, in the form that the user gave the location.
    pub name: String,
    /// The `key=value` directories on the way to the file.
    pub partitions: Vec<(String, Option<String>)>,
}

/// The files that a location names, and the store that holds them.
pub(crate) struct Listing {
    pub store: Store,
    pub entries: Vec<Entry>,
}

/// A file that a location names.
#[derive(Debug)]
pub(crate) struct Entry {
    pub path: Path,
    pub label: FileLabel,
    listed: Option<ObjectMeta>,
}

/// Whether a name ends in `.hsz`.
pub(crate) fn has_extension(name: &str) -> bool {
    name.rsplit_once('.').is_some_and(|(_, extension)| extension.eq_ignore_ascii_case("hsz"))
}

/// Where the glob in a location starts. A name that exists as it is written, such as `exp[1]`, is
/// no pattern.
async fn glob_start(runtime: &RuntimeEnv, text: &str) -> Option<usize> {
    // A URL with a query names one file, and the host of a URL is no pattern.
    if is_web(text) && text.contains('?') {
        return None;
    }
    let rest = text.split_once("://").map(|(_, rest)| rest);
    let path = rest.map_or(text, |rest| &rest[rest.find('/').unwrap_or(rest.len())..]);
    // Finding a file takes no right to list its folders, so the whole text is tried first.
    if !path.contains(WILDCARDS) || is_literal(runtime, text).await {
        return None;
    }
    let mut start = text.len() - path.len();
    for name in path.split_inclusive(is_separator) {
        let end = start + name.len();
        if name.contains(WILDCARDS)
            && (end == text.len() || !is_literal(runtime, &text[..end]).await)
        {
            return Some(start);
        }
        start = end;
    }
    None
}

async fn is_literal(runtime: &RuntimeEnv, text: &str) -> bool {
    if !text.contains("://") {
        return std::fs::symlink_metadata(text).is_ok();
    }
    // A star matches itself, so the usual glob costs no request here.
    match Address::parse(text) {
        Ok(address) if !text.contains('*') => stores::exists(runtime, &address).await,
        _ => false,
    }
}

impl Location {
    /// Reads the text of a location. The store is asked whether a URL such as `s3://bucket/runs`
    /// is a directory.
    pub(crate) async fn resolve(runtime: &RuntimeEnv, text: &str) -> Result<Self> {
        let (base, glob) = match glob_start(runtime, text).await {
            Some(start) => (&text[..start], Some(&text[start..])),
            None => (text, None),
        };
        if let Some(Err(why)) = glob.map(Pattern::new) {
            return plan_err!("{:?} is not a valid location: {why}", without_secrets(text));
        }
        let is_here = base.is_empty() && glob.is_some();
        let address = stores::locate(runtime, if is_here { "." } else { base }).await?;
        let mut location = Self {
            base: without_secrets(base),
            url: address.url().to_string(),
            glob: glob.map(str::to_owned),
        };
        let is_settled = location.is_collection() || has_extension(text) || address.is_signed();
        if text.contains("://") && !is_settled {
            let found = stores::head(&address.store(runtime)?, address.path()).await;
            if let Err(object_store::Error::NotFound { .. }) = found {
                location.url.push('/');
            }
        }
        Ok(location)
    }

    pub(crate) fn is_collection(&self) -> bool {
        self.url.ends_with('/')
    }

    /// The files that are there now, in the order of their paths. It is an error to find none.
    pub(crate) async fn files(&self, runtime: &RuntimeEnv) -> Result<Listing> {
        let Listing { store, entries } = self.list(runtime).await?;
        if entries.is_empty() {
            return plan_err!("{self}: no .hsz files found");
        }
        Ok(Listing { store, entries })
    }

    pub(crate) async fn list(&self, runtime: &RuntimeEnv) -> Result<Listing> {
        let address = Address::from_url(&self.url)?;
        let (store, prefix) = (Store::new(runtime, &address)?, address.path());
        if !self.is_collection() {
            let label = FileLabel { name: self.base.clone(), partitions: Vec::new() };
            return Ok(Listing {
                store,
                entries: vec![Entry { path: prefix.clone(), label, listed: None }],
            });
        }
        let members = Members(self.glob.as_deref().and_then(|glob| Pattern::new(glob).ok()));
        let objects = match address.url().to_file_path() {
            Ok(root) if store.is_local() && is_plain_disk(&store.objects) => {
                let members = members.clone();
                let walked = SpawnedTask::spawn_blocking(move || walk(&root, &members)).await;
                let walked = walked.map_err(|e| DataFusionError::ExecutionJoin(Box::new(e)))?;
                walked.map_err(|Unlistable { path, cause }| {
                    plan_datafusion_err!("cannot read {}: {cause}", self.name_of(&path))
                })?
            }
            _ => {
                let listed = store.objects.list(Some(prefix)).try_collect().await;
                listed.map_err(|error| unreadable(&self.to_string(), error))?
            }
        };
        let entries = objects.into_iter().filter_map(|object| self.entry(object, prefix, &members));
        let mut entries: Vec<_> = entries.collect();
        entries.sort_by(|a, b| a.path.cmp(&b.path));
        Ok(Listing { store, entries })
    }

    fn entry(&self, object: ObjectMeta, prefix: &Path, members: &Members) -> Option<Entry> {
        let relative = object.location.as_ref().strip_prefix(prefix.as_ref())?;
        let relative = relative.trim_start_matches('/');
        if !members.is_file_wanted(relative) {
            return None;
        }
        let directories = relative.rsplit_once('/').map_or("", |(directories, _)| directories);
        let partitions = directories.split('/').filter_map(partition).collect();
        let label = FileLabel { name: self.name_of(relative), partitions };
        Some(Entry { path: object.location.clone(), label, listed: Some(object) })
    }

    /// A path inside the collection, in the form that the user gave the location.
    fn name_of(&self, relative: &str) -> String {
        let joined = self.base.is_empty() || self.base.ends_with(is_separator);
        format!("{}{}{relative}", self.base, if joined { "" } else { "/" })
    }
}

/// Which files belong to a collection: those that end in `.hsz`, are not hidden, and match its glob.
#[derive(Clone)]
struct Members(Option<Pattern>);

fn is_hidden(path: &str) -> bool {
    path.split('/').any(|name| name.starts_with('.'))
}

/// A glob may spell out the `key=value` directories or, as elsewhere in DataFusion, skip them.
fn without_partitions(directories: &str) -> impl Iterator<Item = &str> {
    directories.split_terminator('/').filter(|name| !name.contains('='))
}

impl Wanted for Members {
    fn is_file_wanted(&self, path: &str) -> bool {
        let matches = |pattern: &Pattern| {
            let options = MatchOptions { require_literal_separator: true, ..MatchOptions::new() };
            let (directories, file) = path.rsplit_once('/').unwrap_or(("", path));
            let plain = without_partitions(directories).chain([file]).collect::<Vec<_>>().join("/");
            pattern.matches_with(path, options) || pattern.matches_with(&plain, options)
        };
        has_extension(path) && !is_hidden(path) && self.0.as_ref().is_none_or(matches)
    }

    /// A disk is walked no deeper than the glob reaches.
    fn is_folder_wanted(&self, path: &str) -> bool {
        let reaches = |pattern: &Pattern| {
            let glob = pattern.as_str();
            glob.contains("**") || without_partitions(path).count() <= glob.matches('/').count()
        };
        !is_hidden(path) && self.0.as_ref().is_none_or(reaches)
    }
}

impl std::fmt::Display for Location {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}{}", self.base, self.glob.as_deref().unwrap_or_default())
    }
}

/// The key and the value of a `key=value` directory, without their percent-encoding.
fn partition(directory: &str) -> Option<(String, Option<String>)> {
    directory.split_once('=').filter(|(key, _)| !key.is_empty())?;
    let escaped = directory.replace('+', "%2B").replace('&', "%26");
    let (key, value) = url::form_urlencoded::parse(escaped.as_bytes()).next()?;
    Some((key.into_owned(), (value != NULL_PARTITION).then(|| value.into_owned())))
}

impl Entry {
    pub(crate) async fn footer(&self, store: &Store) -> Result<Arc<Footer>> {
        store.footer(&self.path, &self.label.name, self.listed.as_ref()).await
    }
}

/// The footer of each entry.
pub(crate) async fn footers(store: &Store, entries: &[Entry]) -> Result<Vec<Arc<Footer>>> {
    let loads: Vec<_> = entries.iter().map(|entry| entry.footer(store)).collect();
    stream::iter(loads).buffered(FOOTER_CONCURRENCY).try_collect().await
}
