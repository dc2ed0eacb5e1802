//! How a command ends: one message, and an exit code.

use std::io::{self, Write};
use std::process::ExitCode;

use hsz_shell::safe_lines;

const FAILURE: u8 = 1;
const BAD_USAGE: u8 = 2;

/// The arguments make no sense, whatever the files hold. The command exits with 2.
#[derive(Debug)]
pub(crate) struct Usage(pub(crate) String);

impl std::fmt::Display for Usage {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Usage {}

/// Reports the outcome of a command.
pub(crate) fn finish(outcome: anyhow::Result<()>) -> ExitCode {
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    if is_closed_pipe(&error) {
        return ExitCode::SUCCESS;
    }
    report(&error);
    let usage = error.is::<Usage>() || error.chain().any(|cause| cause.is::<Usage>());
    ExitCode::from(if usage { BAD_USAGE } else { FAILURE })
}

/// Ends the process from any thread, with this error.
pub(crate) fn now(error: &anyhow::Error) -> ! {
    report(error);
    std::process::exit(FAILURE.into())
}

/// Prints an error with its causes.
pub(crate) fn report(error: &anyhow::Error) {
    // Nothing is left to do where standard error is closed too.
    let _ = writeln!(io::stderr(), "error: {}", safe_lines(&describe(error)));
}

/// Whether the reader of our output has left, as `head` does.
///
/// Only an error that is itself the failed write counts: a broken connection to an object store
/// arrives inside another error, and is a failure.
pub(crate) fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|e| e.kind() == io::ErrorKind::BrokenPipe)
}

/// Joins the causes, leaving out those that an outer message already quotes.
fn describe(error: &anyhow::Error) -> String {
    let mut message = error.to_string();
    for cause in error.chain().skip(1).map(ToString::to_string) {
        if !message.contains(&cause) {
            message = format!("{message}: {cause}");
        }
    }
    message
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cause_is_said_once() {
        let error = anyhow::anyhow!("disk full").context("write: disk full").context("a.hsz");
        assert_eq!(describe(&error), "a.hsz: write: disk full");
    }
}
