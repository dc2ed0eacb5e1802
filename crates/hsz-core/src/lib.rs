//! The HSZ file format, its codecs, and kernels that compute on compressed data.
//!
//! A file holds fields on one [`Grid`], cut into tiles. A [`Writer`] makes one from boxes of
//! values, and a [`Reader`] gives boxes back. A [`Scan`] computes statistics and stencils, and
//! decodes each tile only as far as they need.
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
//! let quantity = Quantity::Laplacian { field: "t".into(), axes: vec![] };
//! let measures = [Measure { quantity, needs: Needs::ALL }];
//! let metadata = reader.metadata().clone();
//! let scan = Scan::aggregate(metadata, &Options::default(), vec![Selection::all()], &[], &measures)?;
//! let mut moments = Moments::default();
//! reader.run(&scan, |output| {
//!     if let Output::Partials(partials) = output {
//!         moments.merge(&partials.measures[0][0]);
//!     }
//! })?;
//! assert_eq!(moments.count(), 198 * 298);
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
pub use scan::{
    Column, ColumnValues, Condition, Counters, Measure, Needs, Options, Output, Partials, Quantity,
    Rows, Run, Scan, Selection, Stage, Step, Sweep, Test, Worker,
};
pub use schema::Schema;
pub use tiling::Tiling;
pub use values::{Attributes, Values};
pub use writer::Writer;
