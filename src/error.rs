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
            hsz_core::Error::Internal(_) => DataFusionError::Internal(format!("{name}: {error}")),
            // The error of an expression that the scan has called back for is no fault of the file.
            hsz_core::Error::Io(cause) => (cause.downcast())
                .unwrap_or_else(|cause| DataFusionError::Execution(format!("{name}: {cause}"))),
            _ => DataFusionError::Execution(format!("{name}: {error}")),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_broken_invariant_is_an_internal_error_that_names_the_file() {
        let broken: hsz_core::Result<()> = Err(hsz_core::Error::Internal("no tile".into()));
        let error = broken.in_file("sim.hsz");
        assert!(
            matches!(error, Err(DataFusionError::Internal(text)) if text == "sim.hsz: no tile")
        );
    }
}
