//! Writing files: [`output`] makes one appear whole, and [`export`] fills it from an HSZ file.
//!
//! May import: `archive`, `batches`, `cf`, `element`, `error`, `monitor`, `names`, `options`,
//! `samples`, `source`.

pub(crate) mod export;
pub(crate) mod output;
