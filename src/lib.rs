//! SQL on error-bounded compressed scientific arrays, as an Apache DataFusion extension.
//!
//! An `.hsz` file is a table with one row per grid point. Statistics and finite differences run
//! on the compressed data: the plan rules move them into the scan, which decodes each tile only as
//! far as the operation needs.
//!
//! ```
//! use datafusion::prelude::*;
//! use datafusion_hsz::HszContextExt;
//! use datafusion_hsz::hsz_core::{ErrorBound, Field, FloatType, Grid, Region, Schema, Writer};
//!
//! # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let dir = tempfile::tempdir()?;
//! # let path = dir.path().join("run.hsz").display().to_string();
//! let field = Field::new("t", FloatType::F32, ErrorBound::Absolute(0.01), None)?;
//! let schema = Schema::new(Grid::from_shape(&[2, 3]), vec![field])?;
//! let mut writer = Writer::new(std::fs::File::create(&path)?, schema)?;
//! writer.write(0, &Region::whole(&[2, 3]), &[1f32, 2., 4., 1., 3., 9.])?;
//! writer.finish()?;
//!
//! let ctx = SessionContext::new();
//! datafusion_hsz::register_all(&ctx)?;
//! ctx.register_hsz("sim", &path).await?;
//! let steepest = ctx.sql("SELECT max(hsz_derivative(t, x)) AS slope FROM sim").await?;
//! datafusion::assert_batches_eq!(
//!     ["+-------+", "| slope |", "+-------+", "| 4.0   |", "+-------+"],
//!     &steepest.collect().await?
//! );
//! # Ok(()) }
//! ```
//!
//! [`register_all`] and [`HszContextExt`] extend a session of your own, and [`SessionBuilder`]
//! makes the one of `hsz sql`. [`functions`] has the functions for the DataFrame API.

#[doc(hidden)]
pub mod distributed;
mod error;
mod expr;
#[doc(hidden)]
pub mod frontend;
pub mod functions;
mod guards;
mod interrupt;
mod optimizer;
mod options;
mod physical;
mod provider;
mod schema;
mod session;
mod sink;
mod storage;
mod table;
mod warnings;

pub use hsz_core;
pub use options::HszOptions;
pub use session::builder::SessionBuilder;
pub use session::context::{HszContextExt, register_all};
#[doc(hidden)]
pub use storage::stores::{RemoteFile, without_secrets};
pub use table::HszTable;
pub use warnings::Warning;
