//! The stages between the bytes of a tile and its values.

use crate::named::named_enum;

named_enum! {
    /// How far a tile is decoded.
    #[non_exhaustive]
    Stage, "stage" {
        /// To its block means, whose mean is within the bound of the exact mean.
        Metadata = "metadata",
        /// To its residuals.
        Decorrelated = "decorrelated",
        /// To its integers.
        Quantized = "quantized",
        /// To its values.
        Float = "float",
    }
}
