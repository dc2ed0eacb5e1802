//! Codecs: from floats to integers (`quantize`), and from integers to residuals (the predictors).
//!
//! A codec is a type that implements the trait in `predictor`, and one line in the list below.
//! `stages` derives from its capabilities the stages at which it can compute.
//!
//! May import: `error`, `named`, `stage`, `simd`, `grid`, `stats`.

pub(crate) mod block_mean;
pub(crate) mod lorenzo;
mod lorenzo_stream;
pub(crate) mod predictor;
pub(crate) mod quantize;
mod registry;
mod slice_sums;
pub(crate) mod stages;

use block_mean::BlockMean;
use lorenzo::Lorenzo;
use predictor::{AsBox, AsRow};
use registry::codecs;

codecs! {
    /// Each value less the one before it.
    Hszp = "hszp" => Lorenzo<AsRow>,
    /// Each value less the mean of its run.
    Hszx = "hszx" => BlockMean<AsRow>,
    /// Lorenzo prediction along up to three axes. It makes the smallest files.
    #[default]
    HszpNd = "hszp-nd" => Lorenzo<AsBox>,
    /// Each value less the mean of its box.
    HszxNd = "hszx-nd" => BlockMean<AsBox>,
}
