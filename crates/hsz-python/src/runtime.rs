//! The threads that run queries, and how Python waits for them.

use std::io;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use datafusion::error::Result;
use pyo3::prelude::*;
use tokio::runtime::Runtime;

use crate::error::from_query;

/// How long Ctrl-C may go unnoticed.
pub(crate) const SIGNAL_PERIOD: Duration = Duration::from_millis(50);

/// The runtime of this process. A forked child has none of its parent's threads, so it gets its own.
pub(crate) fn runtime() -> io::Result<&'static Runtime> {
    static CURRENT: Mutex<Option<(u32, &Runtime)>> = Mutex::new(None);
    let mut current = CURRENT.lock().unwrap_or_else(PoisonError::into_inner);
    match *current {
        Some((process, runtime)) if process == std::process::id() => Ok(runtime),
        _ => Ok(current.insert((std::process::id(), &*Box::leak(Box::new(Runtime::new()?)))).1),
    }
}

/// Runs `work` without the GIL. An exception from a signal handler drops it, which cancels it.
pub(crate) fn wait<T: Send>(
    py: Python<'_>,
    work: impl Future<Output = Result<T>> + Send,
) -> PyResult<T> {
    py.check_signals()?;
    let runtime = runtime()?;
    py.detach(|| {
        let mut work = Box::pin(work);
        loop {
            // Handlers run outside the runtime, as they may themselves run a query.
            match runtime.block_on(async { tokio::time::timeout(SIGNAL_PERIOD, &mut work).await }) {
                Ok(outcome) => return outcome.map_err(from_query),
                Err(_) => Python::try_attach(|py| py.check_signals()).unwrap_or(Ok(()))?,
            }
        }
    })
}
