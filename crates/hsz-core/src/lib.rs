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

mod error;
mod field;
mod float;
mod format;
mod geometry;
mod grid;
mod kernel;
pub mod limits;
mod moments;
mod named;
mod range;
mod reader;
mod region;
mod scan;
mod schema;
mod tile;
mod tiling;
mod time;
mod units;
mod values;
mod writer;

pub use error::{Error, Result};
pub use field::{Codec, Encoding, ErrorBound, Field};
pub use float::{Float, FloatType};
pub use format::index::Summary;
pub use format::{FORMAT_VERSION, Metadata};
pub use geometry::{AxisGeometry, Boundary, Direction, Geometry, GeometryMode, Spacing};
pub use grid::{Axis, Coordinates, Grid, Variable};
pub use kernel::InstructionSet;
pub use moments::Moments;
pub use range::ValueRange;
pub use reader::{ReadAt, Reader, StageData};
pub use region::Region;
pub use scan::{Options, Stage};
// What the other crates of the project share. It may change in any release.
#[doc(hidden)]
pub use {
    format::is_hsz_file,
    grid::{PERIODIC_ATTRIBUTE, shape_text},
    time::widen_coordinates,
    units::{counts_time, same_calendar, same_unit},
};
// What the engine drives the kernels with. It may change in any release.
#[doc(hidden)]
pub use scan::{
    Column, ColumnValues, Condition, Counters, Measure, Needs, Output, Partials, Quantity, Rows,
    Run, Scan, Selection, Step, Sweep, Test, Worker,
};
pub use schema::Schema;
pub use tiling::Tiling;
pub use values::{Attributes, Values};
pub use writer::Writer;
