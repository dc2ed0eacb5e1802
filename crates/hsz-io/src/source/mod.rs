//! Arrays as their files describe them: [`dataset`] is the model, and [`formats`] has a reader for
//! each kind of file.
//!
//! May import: `batches`, `element`, `error`, `options`.

pub(crate) mod dataset;
pub(crate) mod formats;
