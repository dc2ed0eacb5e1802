//! Text for a person at a terminal.

use std::borrow::Cow;

use arrow::error::ArrowError;
use datafusion::error::DataFusionError;
use datafusion::sql::sqlparser::parser::ParserError;

use crate::functions::not_a_vector;
use crate::table::is_array_format;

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
        DataFusionError::Plan(text)
        | DataFusionError::Execution(text)
        | DataFusionError::Configuration(text) => reworded(text).unwrap_or_else(|| text.clone()),
        DataFusionError::SchemaError(inner, _) => {
            // The rest of that line is advice for sessions that fold names to lower case.
            const CASE: &str = "Column names are case sensitive.";
            let text = inner.to_string();
            let lines = text.lines().map(|line| if line.starts_with(CASE) { CASE } else { line });
            lines.collect::<Vec<_>>().join("\n")
        }
        _ => error.strip_backtrace(),
    }
}

/// Words that show the way out, for those of DataFusion's messages that do not.
fn reworded(text: &str) -> Option<String> {
    if let Some(table) = text.strip_prefix("table '").and_then(|t| t.strip_suffix("' not found")) {
        // What was meant as a path is otherwise shown with a catalog and a schema before it.
        if let Some(name) = table.strip_prefix("datafusion.public.") {
            return Some(format!("table or file '{name}' not found"));
        }
        let name = table.strip_prefix("datafusion.").unwrap_or(table);
        let (_, end) = name.rsplit_once('.')?;
        let is_file = ["hsz", "parquet", "csv", "json"].contains(&end) || is_array_format(end);
        return is_file.then(|| {
            format!("table {name} not found: put a path in single quotes, FROM '{name}'")
        });
    }
    if let Some(end) = text.strip_prefix("There is no registered file format with ext ") {
        return is_array_format(end).then(|| {
            format!(
                "COPY cannot write .{end} files: COPY to 'out.hsz', then convert that with \
                 `hsz decompress`"
            )
        });
    }
    let (_, call) = text.split_once("No function matches the given name and argument types '")?;
    let (function, arguments) = call.split_once('(')?;
    let is_vector = arguments.starts_with("Struct(\"x\"") && !function.starts_with("hsz_");
    is_vector.then(|| not_a_vector(function))
}
