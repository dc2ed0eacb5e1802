//! The HSZ file format, its codecs, and kernels that compute on compressed data.
//!
//! A file holds fields on one [`Grid`], cut into tiles. A [`Writer`] makes one from boxes of
//! values, and a [`Reader`] gives back boxes, summaries, or a tile at any [`Stage`]. It also takes
//! [statistics](Reader::statistics) and [values](Reader::evaluate) of an [`Expression`], such as a
//! curl, without decompressing the file. The `datafusion-hsz` crate does the same in SQL.
//!
//! Everything here keeps working in later releases, except the module [`unstable`].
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

mod codec;
mod compute;
mod encoding;
mod error;
mod expr;
mod format;
mod grid;
pub mod limits;
mod named;
mod options;
mod reader;
mod scan;
mod schema;
mod simd;
mod stage;
mod stats;
mod stencil;
mod tile;
pub mod unstable;
mod writer;

pub use codec::Codec;
pub use compute::Expression;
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
pub use options::{Boundary, DifferenceOrder, GeometryMode, Options};
pub use reader::{ReadAt, Reader, StageData};
pub use schema::Schema;
pub use schema::field::{ErrorBound, Field};
pub use simd::float::{Float, FloatType};
pub use stage::Stage;
pub use stats::moments::Moments;
pub use stats::range::ValueRange;
pub use writer::Writer;

// Releases have had these items at the root, so they stay reachable there.
#[doc(hidden)]
pub use unstable::{
    Column, ColumnValues, Condition, Counters, InstructionSet, Measure, Needs, Output,
    PERIODIC_ATTRIBUTE, Partials, Quantity, Rows, Run, Scan, Selection, Step, Sweep, Test, Worker,
    counts_time, is_hsz_file, same_calendar, same_unit, shape_text, widen_coordinates,
};
