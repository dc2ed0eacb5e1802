//! A web service that answers for statistics of a box of a field `t` with axes `y` and `x`.
//!
//! ```text
//! hsz demo
//! cargo run --example service -- hsz-demo/flow.hsz
//! curl 'http://127.0.0.1:8080/stats?y0=0&y1=31&x0=10&x1=40'
//! ```
//!
//! The SQL is fixed, and a request only supplies the values that are bound to it. A client that
//! hangs up drops its handler, which stops the query.

use std::collections::HashMap;
use std::error::Error;

use arrow::array::AsArray;
use arrow::datatypes::{Float64Type, Int64Type};
use axum::extract::{Query, State};
use axum::http::StatusCode;
use axum::routing::get;
use axum::{Json, Router};
use datafusion::common::ScalarValue;
use datafusion::error::DataFusionError;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion_hsz::HszContextExt;
use serde::{Deserialize, Serialize};

const STATS: &str = "SELECT count(t), hsz_mean(t), hsz_stddev(t) FROM sim \
                     WHERE y BETWEEN $y0 AND $y1 AND x BETWEEN $x0 AND $x1";

/// For all requests together.
const MEMORY_LIMIT: usize = 256 << 20;

#[derive(Deserialize)]
struct Bounds {
    y0: i64,
    y1: i64,
    x0: i64,
    x1: i64,
}

#[derive(Serialize)]
struct Stats {
    points: i64,
    mean: Option<f64>,
    stddev: Option<f64>,
}

/// The routes, over the HSZ files at `location`.
pub async fn service(location: &str) -> Result<Router, DataFusionError> {
    let runtime = RuntimeEnvBuilder::new().with_memory_limit(MEMORY_LIMIT, 1.0).build_arc()?;
    let ctx = SessionContext::new_with_config_rt(SessionConfig::new(), runtime);
    datafusion_hsz::register_all(&ctx)?;
    ctx.register_hsz("sim", location).await?;
    // A file without these columns fails now, and not on the first request.
    ctx.sql(STATS).await?;
    Ok(Router::new().route("/stats", get(answer)).with_state(ctx))
}

async fn answer(
    State(ctx): State<SessionContext>,
    Query(bounds): Query<Bounds>,
) -> Result<Json<Stats>, StatusCode> {
    stats(&ctx, bounds).await.map(Json).map_err(|error| {
        // The message may name paths, so it goes to the log and not to the client.
        eprintln!("{error}");
        match error.find_root() {
            DataFusionError::ResourcesExhausted(_) => StatusCode::SERVICE_UNAVAILABLE,
            _ => StatusCode::INTERNAL_SERVER_ERROR,
        }
    })
}

async fn stats(ctx: &SessionContext, bounds: Bounds) -> Result<Stats, DataFusionError> {
    let values = [("y0", bounds.y0), ("y1", bounds.y1), ("x0", bounds.x0), ("x1", bounds.x1)];
    let values = HashMap::from(values.map(|(name, value)| (name, ScalarValue::from(value))));
    let batches = ctx.sql(STATS).await?.with_param_values(values)?.collect().await?;
    let row = arrow::compute::concat_batches(batches[0].schema_ref(), &batches)?;
    let float = |at: usize| row.column(at).as_primitive::<Float64Type>().iter().next().flatten();
    let points = row.column(0).as_primitive::<Int64Type>().value(0);
    Ok(Stats { points, mean: float(1), stddev: float(2) })
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let mut args = std::env::args().skip(1);
    let location = args.next().ok_or("usage: service FILE.hsz [HOST:PORT]")?;
    let address = args.next().unwrap_or_else(|| "127.0.0.1:8080".to_owned());
    let routes = service(&location).await?;
    let listener = tokio::net::TcpListener::bind(address).await?;
    println!("listening on http://{}/stats", listener.local_addr()?);
    Ok(axum::serve(listener, routes).await?)
}
