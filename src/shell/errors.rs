//! Errors in words that point the way out.

use arrow::compute::kernels::cast_utils::string_to_datetime;
use arrow::error::ArrowError;
use chrono::Utc;
use datafusion::common::utils::datafusion_strsim::levenshtein;
use datafusion::error::DataFusionError;
use datafusion::sql::sqlparser::parser::ParserError;

use crate::functions::{self, not_a_vector};
use crate::table::{Inspection, is_array_format};

/// How the names of our functions start.
const PREFIX: &str = "hsz_";

/// A name that is more edits than this from a function's is not taken for a slip of it.
const MOST_EDITS: usize = 2;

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
            ArrowError::ParseError(text) => bad_time(text).unwrap_or_else(|| inner.to_string()),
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
    if let Some(rest) = text.strip_prefix("Invalid function '") {
        return unknown_function(rest.split_once("'.")?.0);
    }
    let (_, call) = text.split_once("No function matches the given name and argument types '")?;
    let (function, arguments) = call.split_once('(')?;
    let is_vector = arguments.starts_with("Struct(\"x\"") && !function.starts_with(PREFIX);
    is_vector.then(|| not_a_vector(function))
}

/// Arrow reads a date, or a date and a time with seconds, and does not say so.
fn bad_time(message: &str) -> Option<String> {
    let (given, _) = message.strip_prefix("Error parsing timestamp from '")?.rsplit_once("': ")?;
    let mut completed =
        [":00", ":00:00", "-01", "-01-01"].iter().map(|end| format!("{given}{end}"));
    let advice = match completed.find(|time| string_to_datetime(&Utc, time).is_ok()) {
        Some(time) => format!("write it in full, as '{time}'"),
        None => "write a date that exists, as '2020-01-31' or '2020-01-31 18:30:00'".to_owned(),
    };
    Some(format!("cannot read '{given}' as a time: {advice}"))
}

/// DataFusion suggests the function that is the fewest edits away, which for a shortened name is
/// any short one: `hsz_max` for `hsz_grad`. `None` where the name is unlike any of ours.
fn unknown_function(given: &str) -> Option<String> {
    let lower = given.to_lowercase();
    if Inspection::ALL.iter().any(|inspection| inspection.name() == lower) {
        return Some(format!("{lower} gives a table: write SELECT * FROM {lower}('run.hsz')"));
    }
    let names = functions::names();
    let meant = if lower.starts_with(PREFIX) {
        let completed = names.iter().find(|name| name.starts_with(&lower));
        let nearest = names.iter().min_by_key(|name| levenshtein(name, &lower));
        completed.or(nearest.filter(|name| levenshtein(name, &lower) <= MOST_EDITS))
    } else {
        Some(names.iter().find(|name| name.strip_prefix(PREFIX) == Some(&lower))?)
    };
    Some(match meant {
        Some(name) => format!("there is no function {given}: did you mean {name}?"),
        None => format!("there is no function {given}: choose from {}", names.join(", ")),
    })
}
