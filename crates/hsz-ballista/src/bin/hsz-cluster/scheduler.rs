//! `hsz-cluster scheduler`.

use std::sync::Arc;

use anyhow::Result;
use ballista_scheduler::cluster::{BallistaCluster, ClusterStateEvent};
use ballista_scheduler::config::{SchedulerConfig, TaskDistributionPolicy};
use ballista_scheduler::scheduler_process::{create_scheduler, start_grpc_service_with_listener};
use datafusion_hsz::SessionBuilder;
use datafusion_proto::protobuf::{LogicalPlanNode, PhysicalPlanNode};
use futures::StreamExt;
use hsz_ballista::{HszCodec, session_config, session_state};

use crate::address::{Address, DEFAULT_SCHEDULER, announce};
use crate::executor::HEARTBEAT_SECONDS;
use crate::logging::Logging;

/// Plan queries, and hand their tasks to executors
#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// Where to listen; port 0 takes a free one
    #[arg(long, value_name = "HOST:PORT", default_value = DEFAULT_SCHEDULER)]
    bind: Address,
    /// How long an executor may stay silent before its tasks go to the others
    #[arg(long, value_name = "SECONDS", default_value_t = 30)]
    #[arg(value_parser = clap::value_parser!(u64).range(3 * HEARTBEAT_SECONDS..=86_400))]
    executor_timeout: u64,
    #[command(flatten)]
    logging: Logging,
}

pub(crate) async fn run(args: Args) -> Result<()> {
    args.logging.start();
    let listener = args.bind.listen()?;
    listener.set_nonblocking(true)?;
    let socket = listener.local_addr()?;
    let Address { host, port } = socket.into();

    // One runtime for all sessions, so that they share its cache of footers.
    let runtime = SessionBuilder::new().build()?.runtime_env();
    let codec = Arc::new(HszCodec::default());
    let config = SchedulerConfig {
        external_host: host.clone(),
        bind_host: host,
        bind_port: port,
        task_distribution: TaskDistributionPolicy::RoundRobin,
        executor_timeout_seconds: args.executor_timeout,
        no_executors_grace_period_seconds: args.executor_timeout,
        expire_dead_executor_interval_seconds: HEARTBEAT_SECONDS,
        override_config_producer: Some(Arc::new(session_config)),
        override_session_builder: Some(Arc::new(move |config| {
            session_state(config, Arc::clone(&runtime))
        })),
        override_logical_codec: Some(codec.clone()),
        override_physical_codec: Some(codec),
        ..SchedulerConfig::default()
    };
    let cluster = BallistaCluster::new_from_config(&config).await?;
    tokio::spawn(cluster.cluster_state().cluster_state_events().await?.for_each(report));
    let server = create_scheduler::<LogicalPlanNode, PhysicalPlanNode>(cluster, Arc::new(config));
    let server = server.await?;
    announce("scheduler", socket);
    Ok(start_grpc_service_with_listener(listener.try_into()?, server).await?)
}

async fn report(event: ClusterStateEvent) {
    match event {
        ClusterStateEvent::RegisteredExecutor { executor_id } => {
            log::info!("executor {executor_id} joined");
        }
        ClusterStateEvent::RemovedExecutor { executor_id } => {
            log::info!("executor {executor_id} left");
        }
    }
}
