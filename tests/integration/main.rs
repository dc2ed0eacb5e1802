//! Tests of the extension through SQL and the DataFrame API.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod cells;
mod collections;
mod differential;
mod example_data;
mod examples;
mod fixture;
mod generator;
mod guards;
mod hosting;
mod joins;
mod mistakes;
mod oracle;
mod pruning;
mod runtime;
mod selections;
mod session;
mod shipping;
mod stencils;
mod tables;
