//! Stopping a statement while it is being planned.
//!
//! A running query stops when its future is dropped. Planning never yields, so it cannot be
//! dropped: the plan rules look at a flag instead, between any two nodes.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use datafusion::common::exec_err;
use datafusion::error::Result;

tokio::task_local! {
    static CURRENT: Interrupt;
}

/// A flag that one thread raises to stop the planning on another.
#[derive(Clone, Debug, Default)]
pub struct Interrupt(Arc<AtomicBool>);

impl Interrupt {
    /// Makes the planning in [`watch`](Self::watch) fail as soon as it can.
    pub fn raise(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    /// Whether the flag has been raised.
    pub fn is_raised(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    /// Runs `work`, whose plan rules then look at this flag.
    pub fn watch<F: Future>(&self, work: F) -> impl Future<Output = F::Output> + use<F> {
        CURRENT.scope(self.clone(), work)
    }
}

/// Fails if the statement that is being planned has been interrupted.
pub(crate) fn check() -> Result<()> {
    match CURRENT.try_with(Interrupt::is_raised) {
        Ok(true) => exec_err!("cancelled"),
        _ => Ok(()),
    }
}
