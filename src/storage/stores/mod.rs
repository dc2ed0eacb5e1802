//! Object stores, and the way from the text of a location to an object in one.
//!
//! - [`address`] turns that text into a URL.
//! - [`s3`] and [`web`] configure the two kinds of store that are made on demand, and [`silence`]
//!   gives both their time-out.
//! - [`requests`] works around what stores refuse, and explains their failures.
//! - [`statements`] brings all that to SQL on formats other than HSZ.
//!
//! Nothing here knows what an HSZ file holds.
//!
//! May import: nothing.

mod address;
mod requests;
mod s3;
mod silence;
mod statements;
mod web;

use std::sync::Arc;
use std::time::Duration;

use datafusion::common::plan_err;
use datafusion::error::Result;
use datafusion::execution::object_store::{DefaultObjectStoreRegistry, ObjectStoreRegistry};
use object_store::{BackoffConfig, ObjectStore, RetryConfig};
use url::Url;

pub use self::address::without_secrets;
pub(crate) use self::address::{Address, is_web};
pub use self::requests::RemoteFile;
pub(crate) use self::requests::{exists, has_status, head, is_plain_disk, locate, unreadable};
pub(crate) use self::statements::{escape_target, extend_session, for_datafusion};

/// Enough to ride out a blip, and few enough that a wrong address fails within seconds.
fn retries() -> RetryConfig {
    RetryConfig {
        backoff: BackoffConfig { max_backoff: Duration::from_secs(2), ..BackoffConfig::default() },
        max_retries: 4,
        retry_timeout: Duration::from_secs(60),
    }
}

/// A registry that makes a missing `s3://` or `http(s)://` store from the environment.
#[derive(Debug, Default)]
pub(crate) struct Stores {
    known: DefaultObjectStoreRegistry,
    web: web::WebStores,
}

impl ObjectStoreRegistry for Stores {
    fn register_store(
        &self,
        url: &Url,
        store: Arc<dyn ObjectStore>,
    ) -> Option<Arc<dyn ObjectStore>> {
        self.known.register_store(url, store)
    }

    fn deregister_store(&self, url: &Url) -> Result<Arc<dyn ObjectStore>> {
        self.known.deregister_store(url)
    }

    fn get_store(&self, url: &Url) -> Result<Arc<dyn ObjectStore>> {
        // Such a store serves one URL, so it must not stand for the whole host.
        if address::signed_target(url).is_some() {
            return self.web.store(url);
        }
        let missing = match self.known.get_store(url) {
            Ok(store) => return Ok(store),
            Err(error) => error,
        };
        let store = match url.scheme() {
            "s3" | "s3a" => s3::store(url, &[])?,
            "http" | "https" => self.web.store(url)?,
            "file" => return Err(missing),
            scheme => {
                return plan_err!(
                    "{scheme}:// is not a known kind of location: use a path, s3://, http:// \
                     or https://"
                );
            }
        };
        self.known.register_store(url, Arc::clone(&store));
        Ok(store)
    }
}
