//! Tests of the public API against plain scalar computations.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod bins;
mod compact;
mod compute;
mod conformance;
mod damage;
mod dense;
mod fixture;
mod folding;
mod fused;
mod fuzzed;
mod geometry;
mod golden;
mod graphs;
mod padded;
mod polynomials;
mod properties;
mod pruning;
mod reference;
mod shapes;
mod stages;
mod values;
