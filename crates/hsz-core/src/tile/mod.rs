//! One tile of one field: from values to bytes, and back to any stage.
//!
//! A payload is, in order and each only where the tile needs it: block means, the mask of missing
//! values, the mask of exact values, the exact values, and the residuals.

mod decode;
mod encode;
mod mask;
mod peek;
mod predictor;
mod slice;

pub(crate) use decode::{Decoder, Stored, Tile, TileValues};
pub(crate) use encode::Encoder;
pub(crate) use peek::suits_peeking;
pub(crate) use predictor::Predictor;
pub(crate) use slice::Slice;
