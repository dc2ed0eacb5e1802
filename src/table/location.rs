//! From a path, a directory or a glob to the files that it names.

use std::path::PathBuf;
use std::sync::Arc;

use datafusion::common::{plan_datafusion_err, plan_err};
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::error::Result;
use datafusion::execution::runtime_env::RuntimeEnv;
use futures::{StreamExt, TryStreamExt, stream};
use glob::{MatchOptions, Pattern};
use object_store::path::Path;
use object_store::{ObjectMeta, ObjectStoreExt};
use serde::{Deserialize, Serialize};
use url::Url;

use super::footer::{Footer, Store, unreadable};

/// How many footers are fetched at a time.
const FOOTER_CONCURRENCY: usize = 32;

/// Hive's spelling of a NULL partition value.
const NULL_PARTITION: &str = "__HIVE_DEFAULT_PARTITION__";

/// Where the files of a table are.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Location {
    /// The file or directory as the user wrote it, up to any glob.
    base: String,
    /// The same, made absolute. A directory ends with a slash.
    url: String,
    glob: Option<String>,
}

/// What the rows of a file have in common.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Label {
    /// The path, in the form that the user gave the location.
    pub name: String,
    /// The `key=value` directories on the way to the file.
    pub partitions: Vec<(String, Option<String>)>,
}

/// A file that a location names.
#[derive(Debug)]
pub(crate) struct Entry {
    pub path: Path,
    pub label: Label,
    listed: Option<ObjectMeta>,
}

/// Whether a name ends in `.hsz`.
pub(crate) fn has_extension(name: &str) -> bool {
    name.rsplit_once('.').is_some_and(|(_, extension)| extension.eq_ignore_ascii_case("hsz"))
}

/// The absolute path. A URL drops each `..` with the name before it, which may be a symbolic link,
/// so the system resolves those first.
fn absolute(path: &str) -> std::io::Result<PathBuf> {
    let path = std::path::absolute(path)?;
    let resolved = path
        .ancestors()
        .find(|part| part.ends_with(".."))
        .and_then(|part| Some(part.canonicalize().ok()?.join(path.strip_prefix(part).ok()?)));
    Ok(resolved.unwrap_or(path))
}

impl Location {
    pub(crate) fn parse(text: &str) -> Result<Self> {
        let invalid = |why: &dyn ToString| {
            plan_datafusion_err!("{text:?} is not a valid location: {}", why.to_string())
        };
        let scheme = text.split_once("://");
        // The host of a URL is no pattern, and in HTTP a question mark starts the query.
        let path_at = scheme
            .map_or(0, |(_, rest)| text.len() - rest.find('/').map_or(0, |at| rest.len() - at));
        let is_http = scheme.is_some_and(|(scheme, _)| scheme.starts_with("http"));
        let wildcards: &[char] = if is_http { &['*', '['] } else { &['*', '[', '?'] };
        let wildcard = text[path_at..].find(wildcards);
        let (base, glob) = match wildcard.filter(|_| !std::path::Path::new(text).exists()) {
            Some(at) => {
                let cut = text[..path_at + at].rfind(std::path::is_separator).map_or(0, |c| c + 1);
                Pattern::new(&text[cut..]).map_err(|e| invalid(&e))?;
                (&text[..cut], Some(text[cut..].to_owned()))
            }
            None => (text, None),
        };
        let url = if scheme.is_some() {
            base.to_owned()
        } else {
            let here = base.is_empty() && glob.is_some();
            let path = absolute(if here { "." } else { base }).map_err(|e| invalid(&e))?;
            let is_directory = base.ends_with(std::path::is_separator) || path.is_dir();
            let url = if is_directory { Url::from_directory_path } else { Url::from_file_path };
            url(path).map_err(|()| invalid(&"it has no file URL"))?.into()
        };
        let url = Url::parse(&url).map_err(|e| invalid(&e))?.into();
        Ok(Self { base: base.to_owned(), url, glob })
    }

    /// As [`parse`](Self::parse), but asks the store whether a URL such as `s3://bucket/runs`
    /// is a directory.
    pub(crate) async fn resolve(runtime: &RuntimeEnv, text: &str) -> Result<Self> {
        let mut location = Self::parse(text)?;
        if text.contains("://") && !location.is_collection() && !has_extension(text) {
            let (store, path) = location.store(runtime)?;
            if let Err(object_store::Error::NotFound { .. }) = store.objects.head(&path).await {
                location.url.push('/');
            }
        }
        Ok(location)
    }

    pub(super) fn is_collection(&self) -> bool {
        self.url.ends_with('/')
    }

    fn store(&self, runtime: &RuntimeEnv) -> Result<(Store, Path)> {
        let url = ListingTableUrl::parse(&self.url)?;
        Ok((Store::new(runtime, url.object_store())?, url.prefix().clone()))
    }

    /// The files that are there now, in the order of their paths. It is an error to find none.
    pub(crate) async fn files(&self, runtime: &RuntimeEnv) -> Result<(Store, Vec<Entry>)> {
        let (store, entries) = self.list(runtime).await?;
        if entries.is_empty() {
            return plan_err!("{self}: no .hsz files found");
        }
        Ok((store, entries))
    }

    pub(super) async fn list(&self, runtime: &RuntimeEnv) -> Result<(Store, Vec<Entry>)> {
        let (store, prefix) = self.store(runtime)?;
        if !self.is_collection() {
            let label = Label { name: self.base.clone(), partitions: Vec::new() };
            return Ok((store, vec![Entry { path: prefix, label, listed: None }]));
        }
        let pattern = self.glob.as_deref().and_then(|glob| Pattern::new(glob).ok());
        let objects = self.objects(&store, &prefix).await;
        let objects = objects.map_err(|e| unreadable(&self.to_string(), e))?;
        let entries = objects.into_iter().filter_map(|o| self.entry(o, &prefix, pattern.as_ref()));
        let mut entries: Vec<_> = entries.collect();
        entries.sort_by(|a, b| a.path.cmp(&b.path));
        Ok((store, entries))
    }

    /// A bucket is listed in one go. A disk is walked, no deeper than the glob reaches.
    async fn objects(&self, store: &Store, prefix: &Path) -> object_store::Result<Vec<ObjectMeta>> {
        let Some(glob) = self.glob.as_ref().filter(|g| store.is_local() && !g.contains("**"))
        else {
            return store.objects.list(Some(prefix)).try_collect().await;
        };
        let mut objects = Vec::new();
        let mut directories = vec![(prefix.clone(), glob.matches('/').count())];
        while let Some((directory, depth)) = directories.pop() {
            let listing = store.objects.list_with_delimiter(Some(&directory)).await?;
            objects.extend(listing.objects);
            for child in listing.common_prefixes {
                let is_partition = child.filename().is_some_and(|name| name.contains('='));
                let left = depth.checked_sub(usize::from(!is_partition));
                directories.extend(left.map(|depth| (child, depth)));
            }
        }
        Ok(objects)
    }

    /// A glob may spell out the `key=value` directories or, as elsewhere in DataFusion, skip them.
    fn entry(&self, object: ObjectMeta, prefix: &Path, pattern: Option<&Pattern>) -> Option<Entry> {
        let relative = object.location.as_ref().strip_prefix(prefix.as_ref())?;
        let relative = relative.trim_start_matches('/');
        let mut directories: Vec<_> = relative.split('/').collect();
        let file = directories.pop()?;
        let is_hidden = |name: &&str| name.starts_with('.');
        if !has_extension(file) || is_hidden(&file) || directories.iter().any(is_hidden) {
            return None;
        }
        if let Some(pattern) = pattern {
            let options = MatchOptions { require_literal_separator: true, ..MatchOptions::new() };
            let plain = directories.iter().copied().filter(|name| !name.contains('='));
            let plain = plain.chain([file]).collect::<Vec<_>>().join("/");
            if !pattern.matches_with(relative, options) && !pattern.matches_with(&plain, options) {
                return None;
            }
        }
        let joined = self.base.is_empty() || self.base.ends_with(std::path::is_separator);
        let label = Label {
            name: format!("{}{}{relative}", self.base, if joined { "" } else { "/" }),
            partitions: directories.into_iter().filter_map(partition).collect(),
        };
        Some(Entry { path: object.location.clone(), label, listed: Some(object) })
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
