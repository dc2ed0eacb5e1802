//! Codecs: from floats to integers (`quantize`), and from integers to residuals (the predictors).
//!
//! May import: `error`, `named`, `stage`, `simd`, `grid`, `stats`.

pub(crate) mod block_mean;
pub(crate) mod lorenzo;
pub(crate) mod predictor;
pub(crate) mod quantize;

use crate::named::named_enum;

/// The side of a block that runs along one axis.
pub(crate) const LINEAR_BLOCK: u32 = 32;
/// The side of a block that spans two or three axes.
pub(crate) const BOX_BLOCK: u32 = 8;

named_enum! {
    /// How the integers of a tile are decorrelated.
    #[derive(Default)]
    #[non_exhaustive]
    Codec, "codec" {
        /// Each value less the one before it.
        Hszp = "hszp",
        /// Each value less the mean of its run.
        Hszx = "hszx",
        /// Lorenzo prediction along up to three axes. It makes the smallest files.
        #[default]
        HszpNd = "hszp-nd",
        /// Each value less the mean of its box.
        HszxNd = "hszx-nd",
    }
}

impl Codec {
    /// Whether it stores block means, and so has a metadata stage.
    pub(crate) fn has_means(self) -> bool {
        matches!(self, Self::Hszx | Self::HszxNd)
    }

    /// Whether it sees a tile's axes, and not one long row.
    pub(crate) fn is_nd(self) -> bool {
        matches!(self, Self::HszpNd | Self::HszxNd)
    }
}
