//! What a long job tells its caller.

use std::ops::ControlFlow;

use crate::{Error, Result};

/// Hears warnings and progress, on the thread that started the job.
///
/// A closure that takes a `&str` is a monitor of warnings alone.
pub trait Monitor {
    /// Something was left out, renamed or looks wrong. The text may quote names from a file.
    fn warn(&self, message: &str);

    /// `done` of `total` values have been handled. `Break` ends the job with
    /// [`Error::Interrupted`], and leaves no output.
    fn progress(&self, done: u64, total: u64) -> ControlFlow<()> {
        let _ = (done, total);
        ControlFlow::Continue(())
    }
}

impl<F: Fn(&str)> Monitor for F {
    fn warn(&self, message: &str) {
        self(message);
    }
}

/// Counts the values of one job.
pub(crate) struct Progress<'a> {
    pub(crate) monitor: &'a dyn Monitor,
    done: u64,
    total: u64,
}

impl<'a> Progress<'a> {
    pub(crate) fn new(monitor: &'a dyn Monitor, total: u64) -> Self {
        Self { monitor, done: 0, total }
    }

    pub(crate) fn advance(&mut self, values: u64) -> Result<()> {
        self.done = self.done.saturating_add(values);
        match self.monitor.progress(self.done, self.total) {
            ControlFlow::Continue(()) => Ok(()),
            ControlFlow::Break(()) => Err(Error::Interrupted),
        }
    }
}
