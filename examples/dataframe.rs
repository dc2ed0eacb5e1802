//! The DataFrame API: the strength of a flow's rotation on each level.
//!
//! ```text
//! hsz demo
//! cargo run --example dataframe -- hsz-demo/flow.hsz
//! ```

use datafusion::error::Result;
use datafusion::prelude::{DataFrame, SessionContext, col, lit};
use datafusion_hsz::HszContextExt;
use datafusion_hsz::functions::{hsz_curl, hsz_max, hsz_stddev};

/// For each of the lowest levels, the spread and the peak of the vertical vorticity.
pub async fn rotation(location: &str) -> Result<DataFrame> {
    let ctx = SessionContext::new();
    datafusion_hsz::register_all(&ctx)?;

    let vorticity = || hsz_curl(col("u"), col("v"));
    let measures =
        vec![hsz_stddev(vorticity()).alias("spread"), hsz_max(vorticity()).alias("peak")];
    ctx.read_hsz(location)
        .await?
        .filter(col("z").lt(lit(8)))?
        .aggregate(vec![col("z")], measures)?
        .sort_by(vec![col("z")])
}

#[tokio::main]
async fn main() -> Result<()> {
    let location = std::env::args().nth(1).unwrap_or_else(|| "hsz-demo/flow.hsz".to_owned());
    rotation(&location).await?.show().await
}
