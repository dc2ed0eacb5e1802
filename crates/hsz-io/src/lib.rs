//! Raw, npy, NetCDF, HDF5 and Zarr arrays into and out of HSZ files.
//!
//! A [`Dataset`] is a set of arrays, opened from a file or built over any [`Source`].
//! [`compress`] applies the CF conventions to them, finds their grids, and streams them into HSZ
//! files in bounded memory. An [`Archive`] is such a file, open for export and for checks.
//!
//! ```
//! use hsz_io::{Archive, Dataset, Options, compress};
//!
//! let folder = tempfile::tempdir()?;
//! let (raw, packed) = (folder.path().join("t.f32"), folder.path().join("t.hsz"));
//! let values: Vec<u8> = (0..600).flat_map(|i| (i as f32).sqrt().to_le_bytes()).collect();
//! std::fs::write(&raw, values)?;
//!
//! let mut options = Options::default();
//! options.set("shape", "20x30")?.set("abs", "0.01")?;
//! let warn = |message: &str| eprintln!("{message}");
//! let inputs = Dataset::open_all(&[&raw], &options)?;
//! compress(&inputs, &packed, &options, &warn)?;
//!
//! let errors = Archive::open(&packed)?.compare(&inputs, &options, &warn)?;
//! assert!(errors[0].max_error <= 0.01);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod archive;
mod batches;
mod cf;
mod combine;
mod compress;
mod element;
mod error;
mod monitor;
mod names;
mod options;
mod samples;
mod sink;
mod source;
mod verify;

pub use archive::Archive;
#[doc(hidden)]
pub use combine::{GridSurvey, survey};
pub use compress::compress;
pub use element::Element;
pub use error::{Error, Result};
pub use monitor::Monitor;
pub use options::Options;
#[doc(hidden)]
pub use sink::output::OutputFile;
pub use source::dataset::{Array, Dataset, Source, SourceError};
pub use verify::compare::Comparison;
