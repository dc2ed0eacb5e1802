//! From the text of a location to the URL of that very file.
//!
//! Reading and writing both come through here, so the same text always means the same file.
//!
//! DataFusion knows a file by a store's URL and a path, and has no place for the query of a
//! presigned URL. The query therefore travels in the password of the store's URL. That reaches the
//! registry of every process in a cluster, and no plan prints it.

use std::path::{Path, PathBuf, is_separator};
use std::sync::Arc;

use datafusion::common::plan_datafusion_err;
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::execution::runtime_env::RuntimeEnv;
use object_store::ObjectStore;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use url::{Position, Url};

/// The user name of a store's URL whose password is the path and query to request.
const SIGNED: &str = "hsz-signed";

/// What a URL would take for more than a character of a key. It escapes the rest by itself.
const SPECIAL_IN_KEY: &AsciiSet =
    &percent_encoding::CONTROLS.add(b'%').add(b'#').add(b'?').add(b'\\').add(b' ');

/// One file or folder. A folder's URL ends with a slash.
#[derive(Clone)]
pub(crate) struct Address(ListingTableUrl);

impl Address {
    /// Takes no character for a wildcard. A path, and the key in a bucket, are taken letter by
    /// letter. In `file://` and `http(s)://`, `%` starts an escape as it does in a browser.
    pub(crate) fn parse(text: &str) -> Result<Self> {
        let invalid = |why: String| {
            plan_datafusion_err!("{:?} is not a valid location: {why}", without_secrets(text))
        };
        let url = match text.split_once("://") {
            None => local_url(text),
            Some(_) if is_web(text) => web_url(text),
            Some((scheme, _)) if scheme.eq_ignore_ascii_case("file") => {
                parse(&text.replace('#', "%23").replace('?', "%3F"))
            }
            Some((scheme, rest)) => {
                let (bucket, key) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
                parse(&format!("{scheme}://{bucket}{}", utf8_percent_encode(key, SPECIAL_IN_KEY)))
            }
        };
        let url = url.map_err(invalid)?;
        ListingTableUrl::try_new(url, None).map(Self).map_err(|error| invalid(error.to_string()))
    }

    /// The address whose [`url`](Self::url) has this text.
    pub(crate) fn from_url(url: &str) -> Result<Self> {
        ListingTableUrl::parse(url).map(Self)
    }

    /// It may hold secrets, and is not for messages.
    pub(crate) fn url(&self) -> &Url {
        self.0.as_ref()
    }

    /// The path inside the store.
    pub(crate) fn path(&self) -> &object_store::path::Path {
        self.0.prefix()
    }

    pub(crate) fn store_url(&self) -> ObjectStoreUrl {
        self.0.object_store()
    }

    pub(crate) fn store(&self, runtime: &RuntimeEnv) -> Result<Arc<dyn ObjectStore>> {
        runtime.object_store(self.store_url()).map_err(|error| self.hide_secrets(error))
    }

    /// Whether it is a URL with a query, which names one file and nothing around it.
    pub(crate) fn is_signed(&self) -> bool {
        signed_target(self.url()).is_some()
    }

    /// Mends an error of DataFusion's that quotes the URL.
    pub(crate) fn hide_secrets(&self, error: DataFusionError) -> DataFusionError {
        let secrets = &self.url()[Position::BeforeUsername..Position::BeforeHost];
        let message = error.message();
        if secrets.is_empty() || !error.to_string().contains(secrets) {
            return error;
        }
        DataFusionError::Plan(message.replace(secrets, ""))
    }
}

/// Whether a location starts with `http://` or `https://`.
pub(crate) fn is_web(text: &str) -> bool {
    text.split_once("://").is_some_and(|(scheme, _)| {
        scheme.eq_ignore_ascii_case("http") || scheme.eq_ignore_ascii_case("https")
    })
}

/// A location as messages and results show it: a web address loses its query and its password.
///
/// Not covered by the compatibility promise.
#[doc(hidden)]
pub fn without_secrets(location: &str) -> String {
    let Some((scheme, rest)) = location.split_once("://").filter(|_| is_web(location)) else {
        return location.to_owned();
    };
    let rest = rest.split_once('?').map_or(rest, |(before, _)| before);
    let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
    let host = authority.rsplit_once('@').map_or(authority, |(_, host)| host);
    format!("{scheme}://{host}{path}")
}

/// The path and the query to request, where a store's URL carries them.
pub(super) fn signed_target(url: &Url) -> Option<String> {
    let target = url.password().filter(|_| url.username() == SIGNED)?;
    Some(percent_decode_str(target).decode_utf8_lossy().into_owned())
}

fn parse(text: &str) -> Result<Url, String> {
    Url::parse(text).map_err(|error| error.to_string())
}

fn web_url(text: &str) -> Result<Url, String> {
    let mut url = parse(&without_secrets(text).replace('#', "%23"))?;
    if let Some((_, query)) = text.split_once('?') {
        // A signature covers the path as it is spelt, so that is kept too.
        let whole = parse(&format!("{url}?{query}"))?;
        let target = &whole[Position::BeforePath..Position::AfterQuery];
        let target = utf8_percent_encode(target, NON_ALPHANUMERIC).to_string();
        let carried = url.set_username(SIGNED).and_then(|()| url.set_password(Some(&target)));
        carried.map_err(|()| "it has no host")?;
    }
    Ok(url)
}

fn local_url(text: &str) -> Result<Url, String> {
    let path = absolute(text).map_err(|error| error.to_string())?;
    let is_folder = text.ends_with(is_separator) || path.is_dir();
    let url = if is_folder { Url::from_directory_path(path) } else { Url::from_file_path(path) };
    // Parsing drops any `..` that is left.
    parse(url.map_err(|()| "it has no file URL")?.as_str())
}

/// The absolute path. A URL drops each `..` with the name before it, which may be a symbolic link,
/// so the system resolves those first.
fn absolute(path: &str) -> std::io::Result<PathBuf> {
    let path = std::path::absolute(path)?;
    let resolve = |part: &Path| {
        let (real, rest) = (part.canonicalize().ok()?, path.strip_prefix(part).ok()?);
        Some(real.join(rest))
    };
    let resolved = path.ancestors().find(|part| part.ends_with("..")).and_then(resolve);
    Ok(resolved.unwrap_or(path))
}
