//! Errors of the format, as DataFusion errors that name the file.

use datafusion::error::{DataFusionError, Result};

/// Adds the file's name to an error from `hsz-core`.
pub(crate) trait InFile<T> {
    fn in_file(self, name: &str) -> Result<T>;
}

impl<T> InFile<T> for hsz_core::Result<T> {
    fn in_file(self, name: &str) -> Result<T> {
        self.map_err(|error| match error {
            hsz_core::Error::InvalidArgument(_) => {
                DataFusionError::Plan(format!("{name}: {error}"))
            }
            _ => DataFusionError::Execution(format!("{name}: {error}")),
        })
    }
}
