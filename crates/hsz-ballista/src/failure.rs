//! The cause of a failed job, out of the debug text in which Ballista reports it.

use datafusion::error::DataFusionError;

/// Gives the error that one process would, where the report holds it. Any other stays as it is.
pub(crate) fn explain(error: DataFusionError) -> DataFusionError {
    let DataFusionError::Execution(report) = &error else { return error };
    if let Some((_, message)) = report.split_once("DataFusion error: Error during planning: ") {
        return DataFusionError::Plan(message.to_owned());
    }
    match cause(report) {
        Some(("Plan", message)) => DataFusionError::Plan(message),
        Some(("ResourcesExhausted", message)) => DataFusionError::ResourcesExhausted(message),
        Some(("NotImplemented", message)) => DataFusionError::NotImplemented(message),
        Some((_, message)) => DataFusionError::Execution(message),
        None => error,
    }
}

/// The innermost variant of `DataFusionError(Shared(Plan("...")))`, and its message.
fn cause(report: &str) -> Option<(&str, String)> {
    let mut rest = report.split_once("DataFusionError(")?.1;
    loop {
        let (variant, inside) = rest.split_at(rest.find(|c: char| !c.is_ascii_alphanumeric())?);
        if variant == "DivideByZero" {
            return Some((variant, "Divide by zero error".to_owned()));
        }
        rest = inside.strip_prefix('(')?;
        match string(rest) {
            Some((_, after)) if variant == "Context" => rest = after.strip_prefix(", ")?,
            Some((message, _)) => return Some((variant, message)),
            None => {}
        }
    }
}

/// The value of the string literal that `text` starts with, and what follows it.
fn string(text: &str) -> Option<(String, &str)> {
    let (mut value, mut characters) = (String::new(), text.strip_prefix('"')?.chars());
    loop {
        match characters.next()? {
            '"' => return Some((value, characters.as_str())),
            '\\' => match characters.next()? {
                'n' => value.push('\n'),
                plain @ ('"' | '\\') => value.push(plain),
                other => value.extend(['\\', other]),
            },
            other => value.push(other),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use ballista_core::error::BallistaError;

    use super::*;

    #[test]
    fn the_innermost_message_is_found() {
        let message = "a.hsz: no \"t\" (in C:\\x)\nchoose u";
        let inner = DataFusionError::Plan(message.to_owned()).context("a \"rule\"");
        let outer = BallistaError::DataFusionError(DataFusionError::Shared(Arc::new(inner)).into());
        let report = format!("Job 1 failed: {outer:?}");
        assert_eq!(cause(&report), Some(("Plan", message.to_owned())));
        assert_eq!(
            cause("Job 1 failed: DataFusionError(ObjectStore(NotFound { path: \"a\" }))"),
            None
        );
    }
}
