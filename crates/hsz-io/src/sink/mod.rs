//! Writing files: [`output`] makes one appear whole, and [`export`] fills it from an HSZ file.

pub(crate) mod export;
pub(crate) mod output;
