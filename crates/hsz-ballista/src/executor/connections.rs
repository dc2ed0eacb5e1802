//! Connections to other executors, kept for the next shuffle.

use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use async_trait::async_trait;
use ballista_core::client::BallistaClient;
use ballista_core::client_pool::{BallistaClientPool, PooledClient};
use ballista_core::error::Result;
use ballista_core::extension::BallistaConfigGrpcEndpoint;
use ballista_core::utils::GrpcClientConfig;

/// A connection that has not been used for this long is closed at the next shuffle.
const LONGEST_IDLE: Duration = Duration::from_secs(30);

/// Ballista keeps its own pool private, and an engine without one connects anew for each partition.
#[derive(Clone, Default)]
pub(super) struct Connections(Arc<Mutex<HashMap<Peer, Vec<Idle>>>>);

#[derive(PartialEq, Eq, Hash)]
struct Peer {
    host: String,
    port: u16,
    config: GrpcClientConfig,
}

struct Idle {
    client: BallistaClient,
    since: Instant,
}

impl Connections {
    fn idle(&self) -> MutexGuard<'_, HashMap<Peer, Vec<Idle>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl fmt::Debug for Connections {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("Connections")
    }
}

#[async_trait]
impl BallistaClientPool for Connections {
    async fn acquire(
        &self,
        host: &str,
        port: u16,
        config: &GrpcClientConfig,
        customize_endpoint: Option<Arc<BallistaConfigGrpcEndpoint>>,
    ) -> Result<PooledClient> {
        self.evict_idle().await;
        let peer = Peer { host: host.to_owned(), port, config: config.clone() };
        let idle = self.idle().get_mut(&peer).and_then(Vec::pop);
        let client = match idle {
            Some(idle) => idle.client,
            None => {
                BallistaClient::try_new(
                    host,
                    port,
                    config.max_message_size,
                    config.use_tls,
                    customize_endpoint,
                    config.io_retries_times,
                    config.io_retry_wait_time_ms,
                    config.initial_connection_window_size,
                    config.initial_stream_window_size,
                )
                .await?
            }
        };
        let pool = self.clone();
        let give_back = move |client| {
            pool.idle().entry(peer).or_default().push(Idle { client, since: Instant::now() });
        };
        Ok(PooledClient::new(client, Box::new(give_back)))
    }

    async fn evict_idle(&self) {
        self.idle().retain(|_, clients| {
            clients.retain(|idle| idle.since.elapsed() < LONGEST_IDLE);
            !clients.is_empty()
        });
    }
}
