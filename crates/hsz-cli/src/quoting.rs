//! Single quotes that the user typed and the shell removed.

use anyhow::anyhow;

/// Adds advice on quoting to an error that asks for single quotes, where `sql` came as an argument
/// and has none: `'FROM 'a.hsz''` arrives as `FROM a.hsz`.
pub(crate) fn advise(error: anyhow::Error, sql: &str) -> anyhow::Error {
    let message = format!("{error:#}");
    if sql.contains('\'') || !message.contains("in single quotes") {
        return error;
    }
    anyhow!(
        "{message}\nIf you typed them, your shell removed them: put the whole query in double \
         quotes, as in \"SELECT * FROM 'run.hsz'\""
    )
}
