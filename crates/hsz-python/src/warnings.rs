//! The warnings of statements, as `UserWarning`.

use std::ffi::CString;
use std::sync::{Arc, Mutex, PoisonError};

use datafusion_hsz::Warning;
use pyo3::exceptions::PyUserWarning;
use pyo3::prelude::*;

use crate::error::in_python_terms;

/// The frames from the package's own method up to its caller.
const STACK_LEVEL: i32 = 2;

/// Warnings that threads without the GIL have given, until a call returns to Python.
#[derive(Clone, Default)]
pub(crate) struct PendingWarnings(Arc<Mutex<Vec<String>>>);

impl PendingWarnings {
    pub(crate) fn push(&self, warning: &Warning) {
        let message = in_python_terms(warning.message());
        self.0.lock().unwrap_or_else(PoisonError::into_inner).push(message);
    }

    /// Gives the warnings, and then the outcome of the call that caused them. A filter may turn a
    /// warning into an exception.
    pub(crate) fn before<T>(&self, py: Python<'_>, outcome: PyResult<T>) -> PyResult<T> {
        let messages = std::mem::take(&mut *self.0.lock().unwrap_or_else(PoisonError::into_inner));
        let value = outcome?;
        for message in messages {
            let message = CString::new(message.replace('\0', ""))?;
            PyErr::warn(py, &py.get_type::<PyUserWarning>(), &message, STACK_LEVEL)?;
        }
        Ok(value)
    }
}
