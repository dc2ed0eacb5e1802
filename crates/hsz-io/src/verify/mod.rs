//! Checking an HSZ file: for [`damage`], and by a [`compare`] with its source.
//!
//! May import: `archive`, `batches`, `cf`, `combine`, `element`, `error`, `monitor`, `names`,
//! `options`, `samples`, `source`.

pub(crate) mod compare;
pub(crate) mod damage;
