//! Tests on a real scheduler and real executors, each a process on loopback.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

#[path = "../../../../tests/integration/cells.rs"]
mod cells;
mod cluster;
mod command;
#[path = "../../../../tests/integration/example_data.rs"]
mod example_data;
mod failures;
#[path = "../../../../tests/integration/fixture.rs"]
mod fixture;
#[path = "../../../../tests/integration/generator.rs"]
mod generator;
#[path = "../../../../tests/integration/oracle.rs"]
mod oracle;
mod queries;
mod shipping;
mod storage;
