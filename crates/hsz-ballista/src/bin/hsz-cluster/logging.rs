//! What the servers say on standard error.

use std::io::{self, Write};

use log::{Level, LevelFilter, Log, Metadata, Record};

#[derive(Debug, clap::Args)]
pub(crate) struct Logging {
    /// Also log each job and task, with its plan and counters
    #[arg(short, long)]
    verbose: bool,
}

impl Logging {
    pub(crate) fn start(self) {
        let level = if self.verbose { LevelFilter::Debug } else { LevelFilter::Info };
        if log::set_logger(Box::leak(Box::new(self))).is_ok() {
            log::set_max_level(level);
        }
    }
}

impl Log for Logging {
    fn enabled(&self, metadata: &Metadata) -> bool {
        let is_ours = metadata.target().starts_with(env!("CARGO_CRATE_NAME"));
        match metadata.level() {
            Level::Error | Level::Warn => true,
            Level::Info => is_ours || self.verbose,
            // The plan of each finished task, with its counters.
            Level::Debug | Level::Trace => metadata.target() == "ballista_executor::metrics",
        }
    }

    fn log(&self, record: &Record) {
        if self.enabled(record.metadata()) {
            let level = match record.level() {
                Level::Error => "error: ",
                Level::Warn => "warning: ",
                _ => "",
            };
            let time = chrono::Utc::now().format("%FT%T%.3fZ");
            let line =
                format!("{time} {level}{}\n", hsz_shell::safe_lines(&record.args().to_string()));
            let _ = io::stderr().write_all(line.as_bytes());
        }
    }

    fn flush(&self) {}
}
