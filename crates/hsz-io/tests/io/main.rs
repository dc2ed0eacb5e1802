//! Arrays into HSZ files and out again, through the public API.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod conventions;
mod damage;
mod flat;
mod grids;
mod joining;
mod outputs;
mod scratch;
