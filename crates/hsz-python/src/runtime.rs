//! The threads that run queries, and how Python waits for them.

use std::io;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use datafusion::error::{DataFusionError, Result};
use datafusion_hsz::frontend::Interrupt;
use pyo3::prelude::*;
use tokio::runtime::{Builder, Handle, Runtime};

use crate::error::from_query;

/// How long Ctrl-C may go unnoticed.
pub(crate) const SIGNAL_PERIOD: Duration = Duration::from_millis(50);

/// The runtime, and the process whose threads it has.
static CURRENT: Mutex<Option<(u32, Arc<Runtime>)>> = Mutex::new(None);

/// The runtime of this process. It lives at least as long as what is returned.
pub(crate) fn runtime() -> io::Result<Arc<Runtime>> {
    let mut current = CURRENT.lock().unwrap_or_else(PoisonError::into_inner);
    // A forked child has none of its parent's threads, and would wait for them for ever.
    std::mem::forget(current.take_if(|(process, _)| *process != std::process::id()));
    match &*current {
        Some((_, runtime)) => Ok(Arc::clone(runtime)),
        None => {
            let mut builder = Builder::new_multi_thread();
            let runtime =
                builder.enable_all().thread_stack_size(hsz_shell::stack_bytes()).build()?;
            Ok(Arc::clone(&current.insert((std::process::id(), runtime.into())).1))
        }
    }
}

/// Ends the runtime's threads unless they are in use, so that a fork copies no lock of theirs.
#[pyfunction]
pub(crate) fn end_idle_threads(py: Python<'_>) {
    let is_idle = |(process, runtime): &mut (u32, Arc<Runtime>)| {
        *process == std::process::id() && Arc::strong_count(runtime) == 1
    };
    let idle = CURRENT.lock().unwrap_or_else(PoisonError::into_inner).take_if(is_idle);
    py.detach(|| drop(idle));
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

/// Runs work that plans a statement on a thread of its own. Planning never yields, so on the
/// caller's thread it would keep Ctrl-C waiting. Dropping the future stops the work.
pub(crate) async fn planned_apart<T: Send + 'static>(
    work: impl Future<Output = Result<T>> + Send + 'static,
) -> Result<T> {
    let interrupt = RaiseOnDrop(Interrupt::default());
    let work = interrupt.0.watch(work);
    let (_keep_going, dropped) = futures::channel::oneshot::channel::<()>();
    let thread = tokio::task::spawn_blocking(move || {
        Handle::current().block_on(async {
            tokio::select! {
                outcome = work => outcome,
                _ = dropped => datafusion::common::exec_err!("cancelled"),
            }
        })
    });
    thread.await.map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))?
}

struct RaiseOnDrop(Interrupt);

impl Drop for RaiseOnDrop {
    fn drop(&mut self) {
        self.0.raise();
    }
}
