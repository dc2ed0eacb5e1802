//! The native half of the `datafusion_hsz` Python package. `_native.pyi` describes it.

mod compress;
mod error;
mod file;
mod provider;
mod query;
mod runtime;
mod session;
mod values;
mod warnings;

#[pyo3::pymodule]
mod _native {
    #[pymodule_export]
    use crate::{
        compress::compress,
        file::File,
        provider::Table,
        query::{Batches, Cursor, Query},
        runtime::end_idle_threads,
        session::Session,
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
