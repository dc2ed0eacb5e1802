//! The HSZ file format, its codecs, and kernels that compute on compressed data.
//!
//! A file holds fields on one [`Grid`], cut into tiles. A [`Writer`] makes one from boxes of
//! values, and a [`Reader`] gives back boxes, summaries, or a tile at any [`Stage`]. Statistics and
//! stencils are asked for in SQL, through the `datafusion-hsz` crate.
//!
//! ```
//! use hsz_core::*;
//!
//! let values: Vec<f32> = (0..60_000).map(|i| (i as f32 / 500.0).sin()).collect();
//! let field = Field::new("t", FloatType::F32, ErrorBound::Absolute(1e-3), None)?;
//! let schema = Schema::new(Grid::from_shape(&[200, 300]), vec![field])?;
//! let whole = Region::whole(&[200, 300]);
//! let mut writer = Writer::new(Vec::new(), schema)?;
//! writer.write(0, &whole, &values)?;
//!
//! let reader = Reader::open(bytes::Bytes::from(writer.finish()?))?;
//! let mut decoded = vec![0f32; values.len()];
//! reader.read(0, &whole, &mut decoded)?;
//! assert!(decoded.iter().zip(&values).all(|(a, b)| (a - b).abs() <= 1e-3));
//!
//! // The index alone has the statistics of the decoded values.
//! let moments = reader.metadata().field_summary(0).moments;
//! assert_eq!(moments.max(), decoded.iter().copied().reduce(f32::max).map(f64::from));
//!
//! let StageData::Quantized(codes) = reader.read_stage(0, 0, Stage::Quantized)? else { panic!() };
//! let step = reader.schema().fields()[0].step();
//! assert_eq!(codes[7].map(|code| code as f64 * step), Some(decoded[7].into()));
//! # Ok::<(), Error>(())
//! ```

#[cfg(target_endian = "big")]
compile_error!("the unpacking kernels assume a little-endian processor");

// Each module may import only from those above it. docs/architecture.md has the picture.
mod error;

pub mod limits;
mod named;

mod stage;

mod options;

mod simd;

mod grid;

mod stats;

mod codec;

mod encoding;

mod schema;

mod format;

mod tile;

mod stencil;

mod expr;

mod scan;

mod reader;
mod writer;

pub use codec::Codec;
pub use encoding::Encoding;
pub use error::{Error, Result};
pub use format::FORMAT_VERSION;
pub use format::index::Summary;
pub use format::metadata::Metadata;
pub use grid::axis::{Axis, Coordinates, Grid, Variable};
pub use grid::geometry::{AxisGeometry, Direction, Geometry, Spacing};
pub use grid::region::Region;
pub use grid::tiling::Tiling;
pub use grid::values::{Attributes, Values};
pub use options::{Boundary, GeometryMode, Options};
pub use reader::{ReadAt, Reader, StageData};
pub use schema::Schema;
pub use schema::field::{ErrorBound, Field};
pub use simd::float::{Float, FloatType};
pub use stage::Stage;
pub use stats::moments::Moments;
pub use stats::range::ValueRange;
pub use writer::Writer;
// What the other crates of the project share. It may change in any release.
#[doc(hidden)]
pub use {
    expr::quantity::{Condition, Measure, Quantity, Test},
    format::metadata::is_hsz_file,
    grid::axis::{PERIODIC_ATTRIBUTE, shape_text},
    grid::cf::time::widen_coordinates,
    grid::cf::units::{counts_time, same_calendar, same_unit},
    grid::selection::{Run, Selection},
    scan::exec::worker::Worker,
    scan::output::{Column, ColumnValues, Counters, Output, Partials, Rows, Step},
    scan::plan::{Scan, sweep::Sweep},
    simd::dispatch::InstructionSet,
    stats::needs::Needs,
};
