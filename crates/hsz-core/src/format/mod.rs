//! The bytes around the tiles: header, footer, index and trailer. `docs/format.md` specifies them.
//!
//! May import: `error`, `limits`, `stage`, `simd`, `grid`, `stats`, `codec`, `encoding`, `schema`.

pub(crate) mod index;
pub(crate) mod metadata;
mod schema;

/// The version of the format that this release writes, and the latest that it reads.
pub const FORMAT_VERSION: u32 = 1;

/// The magic number and the version.
pub(crate) const HEADER_LEN: u64 = 12;

/// CRC-32C.
pub(crate) fn checksum(bytes: &[u8]) -> u32 {
    crc_fast::crc32_iscsi(bytes)
}

/// Whether bytes have a checksum. A fuzzing build takes any, so that it reaches the decoders.
pub(crate) fn is_intact(bytes: &[u8], expected: u32) -> bool {
    cfg!(fuzzing) || checksum(bytes) == expected
}
