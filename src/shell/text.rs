//! Text for a person at a terminal.

use std::borrow::Cow;

use arrow::error::ArrowError;
use datafusion::error::DataFusionError;
use datafusion::sql::sqlparser::parser::ParserError;

/// Spells out the characters that could steer a terminal, line breaks among them.
pub fn safe(text: &str) -> Cow<'_, str> {
    let steers = |c: char| {
        // Line separators, and the marks that reorder text.
        c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
    };
    if !text.contains(steers) {
        return Cow::Borrowed(text);
    }
    let spell = |c: char| if steers(c) { c.escape_default().to_string() } else { c.to_string() };
    Cow::Owned(text.chars().map(spell).collect())
}

/// As [`safe`], but keeps the line breaks.
pub fn safe_lines(text: &str) -> String {
    text.split('\n').map(safe).collect::<Vec<_>>().join("\n")
}

/// An error's message, without the names of the planner's layers that it passed through.
pub fn describe(error: &DataFusionError) -> String {
    match error {
        DataFusionError::Context(context, inner) => {
            let is_rule = !context.contains(' ') || context.starts_with("Optimizer rule");
            if is_rule { describe(inner) } else { format!("{context}: {}", describe(inner)) }
        }
        DataFusionError::Diagnostic(_, inner) => describe(inner),
        DataFusionError::Shared(inner) => describe(inner),
        DataFusionError::Collection(errors) => errors.first().map(describe).unwrap_or_default(),
        DataFusionError::External(inner) => match inner.downcast_ref() {
            Some(inner) => describe(inner),
            None => inner.to_string(),
        },
        DataFusionError::ArrowError(inner, _) => match inner.as_ref() {
            ArrowError::ExternalError(inner) => inner.to_string(),
            inner => inner.to_string(),
        },
        DataFusionError::SQL(inner, _) => match inner.as_ref() {
            ParserError::ParserError(text) | ParserError::TokenizerError(text) => {
                format!("bad SQL: {text}")
            }
            inner => inner.to_string(),
        },
        DataFusionError::Plan(text) if text.ends_with("' not found") => {
            // What was meant as a path is otherwise shown with a catalog and a schema before it.
            text.replace("table 'datafusion.public.", "table or file '")
        }
        DataFusionError::Plan(text)
        | DataFusionError::Execution(text)
        | DataFusionError::Configuration(text) => text.clone(),
        DataFusionError::SchemaError(inner, _) => inner.to_string(),
        _ => error.strip_backtrace(),
    }
}
