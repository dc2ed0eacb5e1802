//! Tests on a real scheduler and real executors, each a process on loopback.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod cluster;
mod command;
#[path = "../../../../tests/integration/example_data.rs"]
mod example_data;
mod failures;
#[path = "../../../../tests/integration/fixture.rs"]
mod fixture;
mod queries;
mod storage;
