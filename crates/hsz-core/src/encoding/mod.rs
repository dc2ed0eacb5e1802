//! Encodings: residuals, masks and single numbers as bytes.
//!
//! `pack` and `unpack` are the `fast` encoding, and `symbols` and `rans` are the `compact` one.
//! `wire` writes varints and strings, and reads them from bytes that cannot be trusted.
//!
//! May import: `error`, `named`, `simd`, `grid`, `codec`.

pub(crate) mod mask;
pub(crate) mod pack;
pub(crate) mod rans;
pub(crate) mod symbols;
pub(crate) mod unpack;
pub(crate) mod wire;

use crate::named::named_enum;

named_enum! {
    /// How residuals become bytes.
    #[derive(Default)]
    #[non_exhaustive]
    Encoding, "encoding" {
        /// Bit packing.
        #[default]
        Fast = "fast",
        /// Entropy coding, in each tile that gains by it.
        Compact = "compact",
    }
}
