//! Tests of the `hsz` binary.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod arrays;
mod demo;
mod plot;
mod queries;
mod shell;
