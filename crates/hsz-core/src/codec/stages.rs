//! The stages at which a codec can compute, as they follow from its capabilities.

use super::Codec;
use super::predictor::Capabilities;
use crate::stage::Stage;
use std::fmt;

/// A family of computations that the same stages serve.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Operation {
    /// A sum or a mean.
    Sum,
    /// A variance or a standard deviation.
    Variance,
    /// A derivative, gradient, Laplacian, divergence or curl.
    Stencil,
}

impl Operation {
    /// The earliest stage at which a codec computes this for a whole tile, without building the
    /// numbers of a deeper stage.
    pub fn first_stage(self, codec: Codec) -> Stage {
        self.first_stage_with(codec.capabilities())
    }

    fn first_stage_with(self, capabilities: Capabilities) -> Stage {
        match self {
            Self::Sum if capabilities.block_means => Stage::Metadata,
            Self::Sum if capabilities.closed_sum => Stage::Decorrelated,
            Self::Variance if capabilities.closed_squares => Stage::Decorrelated,
            Self::Stencil if capabilities.slopes => Stage::Decorrelated,
            Self::Sum | Self::Variance | Self::Stencil => Stage::Quantized,
        }
    }

    /// The earliest stage that a scan may be held to. For statistics it can come before
    /// [`first_stage`](Self::first_stage), where the integers are rebuilt row by row.
    pub(crate) fn first_accepted_stage(self, codec: Codec) -> Stage {
        let first = self.first_stage(codec);
        let is_streamed = self != Self::Stencil && codec.capabilities().streamed_rows;
        if is_streamed { first.min(Stage::Decorrelated) } else { first }
    }
}

impl fmt::Display for Operation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Sum => "a mean or sum",
            Self::Variance => "a standard deviation or variance",
            Self::Stencil => "stencils",
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_predictor_without_capabilities_computes_on_integers() {
        for operation in [Operation::Sum, Operation::Variance, Operation::Stencil] {
            assert_eq!(operation.first_stage_with(Capabilities::NONE), Stage::Quantized);
        }
    }
}
