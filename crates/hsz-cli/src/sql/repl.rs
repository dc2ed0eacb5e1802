//! The prompt.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use hsz_shell::Format;
use rustyline::DefaultEditor;
use rustyline::error::ReadlineError;

use super::Shell;
use crate::exit;

/// Rows of a table shown at the prompt, so that `SELECT *` does not scroll for minutes.
const DEFAULT_ROWS: u64 = 100;

const HELP: &str = "\
End a statement with `;`. Ctrl-C cancels a query, and Ctrl-D leaves.

  SELECT * FROM hsz_info('flow.hsz');     the fields of a file
  DESCRIBE 'flow.hsz';                    its columns
  SELECT hsz_mean(t) FROM 'flow.hsz';     a query

  .format table|csv|json|none             how rows are printed
  .rows N|all                             how many rows a table shows
  .timing on|off                          print each statement's time
  .read FILE                              run the statements of a file
  .help  .quit";

pub(super) fn run(mut shell: Shell) -> Result<()> {
    shell.engine.serve_a_prompt();
    let mut editor = DefaultEditor::new()?;
    let history = history_file();
    if let Some(path) = &history {
        // There is none before the first session.
        let _ = editor.load_history(path);
    }
    writeln!(io::stderr(), "hsz {}. Type .help for help.", env!("CARGO_PKG_VERSION"))?;
    let mut table_rows = Some(DEFAULT_ROWS);
    let mut entry = String::new();
    loop {
        match editor.readline(if entry.is_empty() { "hsz> " } else { "...> " }) {
            Ok(line) => entry.extend([&line, "\n"]),
            Err(ReadlineError::Interrupted) => entry.clear(),
            Err(ReadlineError::Eof) => return Ok(()),
            Err(error) => return Err(error.into()),
        }
        let text = entry.trim();
        let word = text.trim_end_matches(';').to_ascii_lowercase();
        let is_command = text.starts_with(['.', '\\']) || word == "help";
        let outcome = match word.as_str() {
            ".quit" | ".exit" | "\\q" | "quit" | "exit" => return Ok(()),
            _ if is_command => command(&mut shell, &mut table_rows, text),
            _ if hsz_shell::is_complete(text) => {
                shell.printer.max_rows =
                    table_rows.filter(|_| shell.printer.format == Format::Table);
                shell.script(text, None)
            }
            _ => continue,
        };
        match outcome {
            Err(error) if exit::is_closed_pipe(&error) => return Err(error),
            Err(error) => exit::report(&error),
            Ok(()) => {}
        }
        if editor.add_history_entry(text)?
            && !holds_secret(text)
            && let Some(path) = &history
        {
            // A read-only home must not end the session.
            let _ = append(path, text);
        }
        entry.clear();
    }
}

fn command(shell: &mut Shell, table_rows: &mut Option<u64>, text: &str) -> Result<()> {
    let text = text.trim_end_matches(';');
    let (name, value) = text.split_once(char::is_whitespace).unwrap_or((text, ""));
    match (name, value.trim()) {
        (".help" | "help" | "\\?", _) => writeln!(io::stderr(), "{HELP}")?,
        (".format", name) => shell.printer.format = name.parse().map_err(anyhow::Error::msg)?,
        (".rows", "all") => *table_rows = None,
        (".rows", count) => match count.parse() {
            Ok(count) => *table_rows = Some(count),
            Err(_) => bail!(".rows takes a number, or `all`"),
        },
        (".timing", "on" | "") => shell.timing = true,
        (".timing", "off") => shell.timing = false,
        (".read", path) => {
            shell.printer.max_rows = None;
            shell.file(Path::new(path.trim_matches(['\'', '"'])))?;
        }
        _ => bail!("unknown command `{text}`; .help lists them"),
    }
    Ok(())
}

/// `HSZ_HISTORY`, where an empty value means none; or else a file in the home folder.
fn history_file() -> Option<PathBuf> {
    match std::env::var_os("HSZ_HISTORY") {
        Some(path) => (!path.is_empty()).then(|| path.into()),
        None => std::env::home_dir().map(|home| home.join(".hsz_history")),
    }
}

/// Entries with the keys of an object store, or with a presigned URL, stay off the disk.
fn holds_secret(entry: &str) -> bool {
    let has_secrets = |text: &str| datafusion_hsz::without_secrets(text) != text;
    entry.to_ascii_lowercase().contains("aws.") || entry.split(['\'', '"']).any(has_secrets)
}

/// Adds one entry to the file. The editor's own history would bring the secret ones along.
fn append(path: &Path, entry: &str) -> rustyline::Result<()> {
    use rustyline::history::{FileHistory, History};

    let mut history = FileHistory::new();
    history.add(entry)?;
    history.append(path)
}
