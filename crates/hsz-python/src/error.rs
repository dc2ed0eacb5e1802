//! Rust errors as Python's ordinary exceptions.

use std::error::Error;
use std::io;

use datafusion::error::DataFusionError;
use pyo3::PyErr;
use pyo3::exceptions::{
    PyFileExistsError, PyKeyboardInterrupt, PyMemoryError, PyNotImplementedError, PyOSError,
    PyRuntimeError, PyValueError,
};

/// The flags of the command that are keyword arguments here.
const KEYWORDS: [&str; 14] = [
    "abs",
    "rel",
    "codec",
    "encoding",
    "var",
    "shape",
    "dtype",
    "byte-order",
    "axes",
    "spacing",
    "periodic",
    "missing",
    "block",
    "threads",
];

/// Rewrites the advice in a message of the command for a caller in Python.
pub(crate) fn in_python_terms(message: &str) -> String {
    let message = message
        .replace("--force", "force=True")
        .replace("-o DIR/", "an output DIR/")
        .replace("use -o ", "name the output ");
    KEYWORDS.iter().fold(message, |message, flag| {
        let keyword = flag.replace('-', "_");
        (message.replace(&format!("--{flag} "), &format!("{keyword}=")))
            .replace(&format!("--{flag}"), &keyword)
    })
}

/// The subclass of `OSError` for a kind, such as `FileNotFoundError`.
fn os_error(kind: io::ErrorKind, message: String) -> PyErr {
    io::Error::new(kind, message).into()
}

pub(crate) fn from_job(error: hsz_io::Error) -> PyErr {
    let message = in_python_terms(&error.to_string());
    match error {
        hsz_io::Error::Exists(_) => PyFileExistsError::new_err(message),
        hsz_io::Error::Io { source, .. } => os_error(source.kind(), message),
        hsz_io::Error::Interrupted => PyKeyboardInterrupt::new_err(()),
        _ => PyValueError::new_err(message),
    }
}

pub(crate) fn from_file(location: &str, error: hsz_core::Error) -> PyErr {
    let message = format!("{location}: {error}");
    match error {
        hsz_core::Error::Io(source) => os_error(source.kind(), message),
        hsz_core::Error::InvalidArgument(_) => PyValueError::new_err(message),
        _ => PyOSError::new_err(message),
    }
}

pub(crate) fn from_query(error: DataFusionError) -> PyErr {
    let message = hsz_shell::describe(&error);
    let first: &(dyn Error + 'static) = &error;
    for cause in std::iter::successors(Some(first), |&cause| cause.source()) {
        if let Some(cause) = cause.downcast_ref::<io::Error>() {
            return os_error(cause.kind(), message);
        }
        if let Some(object_store::Error::NotFound { .. }) = cause.downcast_ref() {
            return os_error(io::ErrorKind::NotFound, message);
        }
    }
    match error.find_root() {
        DataFusionError::Plan(_)
        | DataFusionError::SQL(..)
        | DataFusionError::SchemaError(..)
        | DataFusionError::Configuration(_) => PyValueError::new_err(message),
        DataFusionError::NotImplemented(_) => PyNotImplementedError::new_err(message),
        DataFusionError::ResourcesExhausted(_) => PyMemoryError::new_err(format!(
            "the query needs more memory than memory_limit allows: raise that, or lower threads. \
             {message}"
        )),
        DataFusionError::ObjectStore(_) => PyOSError::new_err(message),
        _ => PyRuntimeError::new_err(message),
    }
}
