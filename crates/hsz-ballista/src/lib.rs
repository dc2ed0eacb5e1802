//! HSZ tables on an Apache DataFusion Ballista cluster.
//!
//! [`connect`] makes a session run its queries on a cluster that the `hsz-cluster` binary serves.
//! Executors read their own tiles from shared storage, and shuffle only what the scan returns.
//!
//! ```no_run
//! # #[tokio::main] async fn main() -> datafusion::error::Result<()> {
//! let ctx = datafusion_hsz::SessionBuilder::new().with_threads(64).build()?;
//! hsz_ballista::connect(&ctx, "127.0.0.1:50050").await?;
//! ctx.sql("SELECT hsz_stddev(hsz_curl(u, v)) FROM '/shared/runs/*.hsz'").await?.show().await?;
//! # Ok(()) }
//! ```
//!
//! A scheduler or an executor of your own needs [`HszCodec`], [`session_config`] and
//! [`session_state`] in the `override_*` fields of its configuration. An executor also needs
//! [`execution_engine`], or the tasks of a cancelled query run on.

mod codec;
mod executor;
mod failure;
mod guards;
mod planner;
mod remote;
mod scheduler;
mod session;

pub use codec::HszCodec;
pub use executor::execution_engine;
pub use session::{connect, session_config, session_state};
