//! What a client asks of the scheduler, beside running queries.

use std::io;
use std::time::Duration;

use ballista_core::serde::protobuf::CancelJobParams;
use ballista_core::serde::protobuf::scheduler_grpc_client::SchedulerGrpcClient;
use datafusion::common::{config_err, exec_datafusion_err, exec_err};
use datafusion::error::Result;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep, timeout};

/// How long a scheduler may take to answer, and a first executor to join.
const PATIENCE: Duration = Duration::from_secs(10);

/// A scheduler, by its `HOST:PORT`.
#[derive(Clone, Debug)]
pub(crate) struct Scheduler(String);

impl Scheduler {
    /// Fails unless a scheduler answers at `address`.
    pub(crate) async fn find(address: &str) -> Result<Self> {
        let bare = address.trim_start_matches("df://").trim_start_matches("http://");
        if bare.rsplit_once(':').is_none_or(|(_, port)| port.parse::<u16>().is_err()) {
            return config_err!("the scheduler's address is HOST:PORT, not {address:?}");
        }
        let scheduler = Self(bare.to_owned());
        scheduler.has_executors().await?;
        Ok(scheduler)
    }

    pub(crate) fn url(&self) -> String {
        format!("http://{}", self.0)
    }

    /// Ballista would queue a job for ever on a cluster that has no executor.
    pub(crate) async fn wait_for_executors(&self) -> Result<()> {
        let deadline = Instant::now() + PATIENCE;
        while !self.has_executors().await? {
            if Instant::now() > deadline {
                let Self(address) = self;
                return exec_err!(
                    "the cluster has no executor: start one with \
                     `hsz-cluster executor --scheduler {address}`"
                );
            }
            sleep(Duration::from_millis(100)).await;
        }
        Ok(())
    }

    /// Asks Ballista's readiness probe, whose status line says it all.
    async fn has_executors(&self) -> Result<bool> {
        let Self(address) = self;
        let probe = async {
            let mut stream = TcpStream::connect(address).await?;
            let request = format!("GET /readyz HTTP/1.0\r\nHost: {address}\r\n\r\n");
            stream.write_all(request.as_bytes()).await?;
            let mut status = *b"HTTP/1.0 ...";
            stream.read_exact(&mut status).await?;
            match &status {
                [.., b'2', b'0', b'0'] => Ok(true),
                [.., b'5', b'0', b'3'] => Ok(false),
                _ => Err(io::Error::other("another kind of server does")),
            }
        };
        let answer = timeout(PATIENCE, probe).await.unwrap_or_else(|late| Err(late.into()));
        answer.map_err(|cause| {
            exec_datafusion_err!(
                "no scheduler answers at {address} ({cause}): start one with \
                 `hsz-cluster scheduler`"
            )
        })
    }

    /// Stops a job that nobody waits for any more, so a failure has no one to hear it.
    pub(crate) async fn cancel(self, job_id: String) {
        if let Ok(mut client) = SchedulerGrpcClient::connect(self.url()).await {
            let _ = client.cancel_job(CancelJobParams { job_id }).await;
        }
    }
}
