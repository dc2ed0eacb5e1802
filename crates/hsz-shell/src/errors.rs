//! Errors in words that point the way out.

use std::path::{Path, is_separator};

use arrow::compute::kernels::cast_utils::string_to_datetime;
use arrow::error::ArrowError;
use chrono::Utc;
use datafusion::common::SchemaError;
use datafusion::common::config::ExtensionOptions;
use datafusion::common::utils::datafusion_strsim::levenshtein;
use datafusion::error::DataFusionError;
use datafusion::sql::sqlparser::parser::ParserError;
use datafusion_hsz::HszOptions;
use datafusion_hsz::frontend::{
    function_names, is_array_format, not_a_vector, table_function_names,
};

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
            ParserError::ParserError(text) | ParserError::TokenizerError(text) => bad_sql(text),
            inner => inner.to_string(),
        },
        DataFusionError::Plan(text)
        | DataFusionError::Execution(text)
        | DataFusionError::Configuration(text) => reworded(text).unwrap_or_else(|| text.clone()),
        DataFusionError::Internal(text) | DataFusionError::NotImplemented(text) => {
            reworded(text).unwrap_or_else(|| error.strip_backtrace())
        }
        DataFusionError::SchemaError(inner, _) => bad_column(inner),
        _ => error.strip_backtrace(),
    }
}

/// Whether a query failed for want of memory.
pub fn is_out_of_memory(error: &DataFusionError) -> bool {
    matches!(error.find_root(), DataFusionError::ResourcesExhausted(_))
}

/// Words that show the way out, for those of DataFusion's messages that do not.
fn reworded(text: &str) -> Option<String> {
    let between = |start, end| Some(text.strip_prefix(start)?.split_once(end)?.0);
    if let Some(table) = between("table '", "' not found") {
        return unknown_table(table);
    }
    if let Some(function) = between("table function '", "' not found") {
        return unknown_table_function(function);
    }
    if let Some(function) = between("Invalid function '", "'.") {
        return unknown_function(function);
    }
    if let Some(key) = between("could not find config namespace for key \"", "\"")
        .or_else(|| between("'", "' is not a variable which can be viewed"))
    {
        return without_prefix(key);
    }
    if let Some(end) = text.strip_prefix("There is no registered file format with ext ") {
        return is_array_format(end).then(|| {
            format!(
                "COPY cannot write .{end} files: COPY to 'out.hsz', then convert that with \
                 `hsz decompress`"
            )
        });
    }
    if text.starts_with("Dot access not supported") {
        let given = text.split_once("value: \"").and_then(|(_, rest)| rest.split_once('"'));
        let name = given.map_or("x", |(name, _)| name);
        return Some(format!(
            "a dot cannot follow a call: pick a component with brackets and single quotes, as in \
             hsz_gradient(t)['{name}']"
        ));
    }
    time_against_number(text).or_else(|| wrong_arguments(text))
}

/// Names the local file or folder that a table's name is nearly the path of.
fn unknown_table(table: &str) -> Option<String> {
    // What was meant as a path is otherwise shown with a catalog and a schema before it.
    if let Some(name) = table.strip_prefix("datafusion.public.") {
        let (path, with_extension) = (Path::new(name), format!("{name}.hsz"));
        let advice = if Path::new(&with_extension).is_file() {
            format!(": for the file, write FROM '{with_extension}'")
        } else if path.is_dir() && !name.contains(is_separator) {
            format!(": for the files in that folder, write FROM '{name}/'")
        } else if datafusion_hsz::hsz_core::is_hsz_file(path) {
            format!(": for the file, write FROM './{name}'")
        } else {
            String::new()
        };
        return Some(format!("table or file '{name}' not found{advice}"));
    }
    let name = table.strip_prefix("datafusion.").unwrap_or(table);
    let (_, end) = name.rsplit_once('.')?;
    let is_file = ["hsz", "parquet", "csv", "json"].contains(&end) || is_array_format(end);
    is_file.then(|| format!("table {name} not found: put a path in single quotes, FROM '{name}'"))
}

/// Unlike other functions, those that give tables are found only in their own letter case.
fn unknown_table_function(given: &str) -> Option<String> {
    let (lower, names) = (given.to_lowercase(), table_function_names());
    let advice = if names.contains(&lower.as_str()) {
        format!("write it in lower case, {lower}")
    } else if lower.starts_with(PREFIX) {
        format!("choose from {}", names.join(", "))
    } else {
        return None;
    };
    Some(format!("there is no table function {given}: {advice}"))
}

/// Completes the name of one of our options.
fn without_prefix(key: &str) -> Option<String> {
    let full = format!("hsz.{}", key.to_lowercase());
    let is_ours = HszOptions::default().entries().iter().any(|entry| entry.key == full);
    is_ours.then(|| format!("there is no option {key}: write {full}"))
}

/// Without its quotes, `2024-01-02` is a subtraction.
fn time_against_number(text: &str) -> Option<String> {
    const COMPARISONS: [&str; 3] = [
        "Cannot infer common argument type for comparison operation",
        "Can not find compatible types to compare",
        "Failed to coerce types",
    ];
    let has = |words: &[&str]| words.iter().any(|word| text.contains(word));
    let is_mixed = has(&["Timestamp(", "Date32"]) && has(&["Int64", "Float64"]);
    (is_mixed && COMPARISONS.iter().any(|start| text.starts_with(start))).then(|| {
        "cannot compare a time with a number: put a date in single quotes, as in \
         time = '2024-01-02', or compare a part of it, as in date_part('year', time) = 2024"
            .to_owned()
    })
}

/// DataFusion calls some calls with the wrong types an internal error, and advises casts.
fn wrong_arguments(text: &str) -> Option<String> {
    let (cause, call) =
        text.split_once("No function matches the given name and argument types '")?;
    let (function, rest) = call.split_once('(')?;
    let (arguments, rest) = rest.split_once(")'.")?;
    let candidates = rest.split_once("Candidate functions:").map_or("", |(_, list)| list);
    let takes = |types: [&str; 2]| types.iter().any(|name| candidates.contains(name));
    if function.starts_with(PREFIX) {
        None
    } else if arguments.starts_with("Struct(\"x\"") {
        Some(not_a_vector(function))
    } else if arguments.contains("Utf8")
        && takes(["Float", "Numeric"])
        && !takes(["Utf8", "String"])
    {
        Some(format!(
            "{function} takes a number, not a string: write a field without single quotes"
        ))
    } else if cause.starts_with("Internal error") {
        let forms: Vec<_> = candidates.lines().map(str::trim).filter(|l| !l.is_empty()).collect();
        Some(format!("{function} does not take {arguments}: choose from {}", forms.join(", ")))
    } else {
        None
    }
}

/// The parser stops at the slash or the dot of a path without quotes, or takes `/*` for a comment.
fn bad_sql(text: &str) -> String {
    let signs = ["found: / ", "found: . ", "EOF while in a multi-line comment"];
    if signs.iter().any(|sign| text.contains(sign)) {
        return format!("bad SQL: {text}. A path goes in single quotes, as in FROM 'runs/*.hsz'");
    }
    format!("bad SQL: {text}")
}

/// The message of a schema error, for a session that keeps the letter case of names.
fn bad_column(error: &SchemaError) -> String {
    // The rest of that line is advice for sessions that fold names to lower case.
    const CASE: &str = "Column names are case sensitive.";
    let text = error.to_string();
    let lines = text.lines().map(|line| if line.starts_with(CASE) { CASE } else { line });
    lines.collect::<Vec<_>>().join("\n")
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
    if table_function_names().contains(&lower.as_str()) {
        return Some(format!("{lower} gives a table: write SELECT * FROM {lower}('run.hsz')"));
    }
    let names = function_names();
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
