//! `hsz-cluster executor`.

use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use ballista_executor::executor_process::{ExecutorProcessConfig, start_executor_process};
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion_hsz::SessionBuilder;
use hsz_ballista::{HszCodec, execution_engine, session_config, session_state};
use tokio::net::TcpStream;
use tokio::time::{sleep, timeout};

use crate::address::{Address, DEFAULT_SCHEDULER, announce};
use crate::logging::Logging;

/// How often an executor tells the scheduler that it lives.
pub(crate) const HEARTBEAT_SECONDS: u64 = 2;

/// A batch system starts all processes at once, so the scheduler may come up later than this one.
const PATIENCE: Duration = Duration::from_secs(60);

/// Run tasks for a scheduler
#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// The scheduler to join
    #[arg(long, value_name = "HOST:PORT", default_value = DEFAULT_SCHEDULER)]
    scheduler: Address,
    /// Where to listen: results on PORT, tasks on PORT + 1; port 0 takes two free ones
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:0")]
    bind: Address,
    /// The name by which other machines reach this one [default: the host of --bind]
    #[arg(long, value_name = "HOST")]
    advertise: Option<String>,
    /// Partitions to run at once [default: one for each core]
    #[arg(long, value_name = "N")]
    threads: Option<NonZeroUsize>,
    /// Where to keep shuffled and spilled data [default: the system's temporary folder]
    #[arg(long, value_name = "DIR")]
    work_dir: Option<PathBuf>,
    #[command(flatten)]
    logging: Logging,
}

pub(crate) async fn run(args: Args) -> Result<()> {
    args.logging.start();
    let parent = args.work_dir.unwrap_or_else(std::env::temp_dir);
    let work_dir = (tempfile::Builder::new().prefix("hsz-executor-").tempdir_in(&parent))
        .with_context(|| format!("cannot write in {}; choose --work-dir", parent.display()))?;
    let (results, _) = free_sockets(&args.bind)?;
    ensure!(
        args.advertise.is_some() || !results.ip().is_unspecified(),
        "--bind {} names no one address: add --advertise HOST, the name by which other machines \
         reach this one",
        args.bind
    );
    wait_for(&args.scheduler).await?;

    let runtime =
        RuntimeEnvBuilder::from_runtime_env(&SessionBuilder::new().build()?.runtime_env())
            .with_temp_file_path(work_dir.path())
            .build_arc()?;
    let functions = (&session_state(session_config(), Arc::clone(&runtime))?).into();
    let codec = Arc::new(HszCodec::default());
    let (results, tasks) = free_sockets(&args.bind)?;
    let Address { host, port } = results.into();
    let threads = args.threads.map_or_else(std::thread::available_parallelism, Ok)?;
    let config = ExecutorProcessConfig {
        external_host: Some(args.advertise.unwrap_or_else(|| host.clone())),
        bind_host: host,
        port,
        grpc_port: tasks.port(),
        scheduler_host: args.scheduler.host,
        scheduler_port: args.scheduler.port,
        vcores: threads.get(),
        work_dir: Some(work_dir.path().to_string_lossy().into_owned()),
        executor_heartbeat_interval_seconds: HEARTBEAT_SECONDS,
        override_execution_engine: Some(execution_engine(threads)?),
        override_config_producer: Some(Arc::new(session_config)),
        override_runtime_producer: Some(Arc::new(move |_| Ok(Arc::clone(&runtime)))),
        override_function_registry: Some(Arc::new(functions)),
        override_logical_codec: Some(codec.clone()),
        override_physical_codec: Some(codec),
        ..ExecutorProcessConfig::default()
    };
    announce(&format!("executor {}", config.executor_id), results);
    Ok(start_executor_process(Arc::new(config)).await?)
}

/// The sockets for results and for tasks. Ballista binds them itself, but cannot be given port 0,
/// and ends without an error where a port is taken.
fn free_sockets(bind: &Address) -> Result<(SocketAddr, SocketAddr)> {
    let port = match bind.port {
        0 => 0,
        port => port.checked_add(1).context("--bind needs two ports: choose a lower one")?,
    };
    let (results, tasks) = (bind.listen()?, Address { port, ..bind.clone() }.listen()?);
    Ok((results.local_addr()?, tasks.local_addr()?))
}

async fn wait_for(scheduler: &Address) -> Result<()> {
    let attempts = async {
        let mut is_first = true;
        while let Err(cause) = TcpStream::connect(scheduler.to_string()).await {
            if std::mem::take(&mut is_first) {
                log::info!("waiting for the scheduler at {scheduler} ({cause})");
            }
            sleep(Duration::from_millis(200)).await;
        }
    };
    timeout(PATIENCE, attempts).await.ok().with_context(|| {
        format!("no scheduler answers at {scheduler}: start one with `hsz-cluster scheduler`")
    })
}
