//! What the commands that read and write arrays share: flags, warnings, progress and Ctrl-C.

use std::io::{self, Write};
use std::ops::ControlFlow;
use std::panic::{self, AssertUnwindSafe};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use anyhow::{Result, anyhow};
use hsz_io::{Monitor, Options, OutputFile};
use hsz_shell::{safe, safe_lines};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::Usage;

/// The exit code of a process that Ctrl-C has ended.
const INTERRUPTED: i32 = 130;

/// The flags that say how to read a source.
#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Reading the input")]
pub(crate) struct SourceFlags {
    /// Take only this variable: a name, a path in HDF5, or NEW_NAME=PATH. Repeat it for several
    #[arg(long = "var", value_name = "NAME")]
    variables: Vec<String>,
    /// The shape of raw inputs, slowest axis first
    #[arg(long, value_name = "100x500x500")]
    shape: Option<String>,
    /// The type of raw inputs: f32, f64, f16, or an integer such as i16 or u8
    /// [default: by extension, else f32]
    #[arg(long, value_name = "TYPE")]
    dtype: Option<String>,
    /// The byte order of raw inputs [default: little]
    #[arg(long, value_name = "little|big")]
    byte_order: Option<String>,
    /// A value that means missing, beside those that the input declares; or `none`, where a value
    /// that looks like a fill is real
    #[arg(long, value_name = "V|none", allow_hyphen_values = true)]
    missing: Vec<String>,
}

impl SourceFlags {
    pub(crate) fn options(&self) -> Result<Options> {
        let mut options = Options::default();
        set(&mut options, "var", &self.variables)?;
        set(&mut options, "shape", &self.shape)?;
        set(&mut options, "dtype", &self.dtype)?;
        set(&mut options, "byte-order", &self.byte_order)?;
        set(&mut options, "missing", &self.missing)?;
        Ok(options)
    }
}

/// Passes on each use of a flag.
pub(crate) fn set(
    options: &mut Options,
    flag: &str,
    uses: impl IntoIterator<Item = impl ToString>,
) -> Result<()> {
    for value in uses {
        options.set(flag, &value.to_string())?;
    }
    Ok(())
}

/// A file that takes its name only once it is committed.
pub(crate) fn create_output(path: &Path, force: bool) -> Result<OutputFile> {
    Ok(OutputFile::create(path, Options::default().set("force", &force.to_string())?, &[])?)
}

/// A command under way, as its user sees it on standard error.
pub(crate) struct Job {
    bar: ProgressBar,
    interrupted: Arc<AtomicBool>,
}

impl Job {
    /// Runs a command. `verb` labels its progress bar.
    pub(crate) fn run(verb: &'static str, work: impl FnOnce(&Self) -> Result<()>) -> Result<()> {
        // A panic in a format library comes back as an error, so it must not print as well.
        static LAST_PANIC: Mutex<String> = Mutex::new(String::new());
        panic::set_hook(Box::new(|info| {
            LAST_PANIC.lock().into_iter().for_each(|mut last| *last = info.to_string());
        }));
        let style =
            ProgressStyle::with_template("{prefix} {wide_bar} {percent:>3}% {eta:>4} left")?;
        let bar = ProgressBar::no_length().with_style(style).with_prefix(verb);
        let job =
            Self { bar: bar.with_finish(ProgressFinish::AndClear), interrupted: Arc::default() };
        let outcome = panic::catch_unwind(AssertUnwindSafe(|| work(&job))).unwrap_or_else(|_| {
            Err(anyhow!(
                "internal error: {}",
                LAST_PANIC.lock().map(|l| l.clone()).unwrap_or_default()
            ))
        });
        job.end_progress();
        outcome.map_err(|error| match error.downcast_ref() {
            Some(hsz_io::Error::Usage(message)) => Usage(message.clone()).into(),
            _ => error,
        })
    }

    /// Has Ctrl-C end the job at its next step, so that it removes its drafts. A second one ends
    /// the process at once.
    pub(crate) fn catch_interrupts(&self) -> Result<()> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
        // Listening starts here, not on the thread, which may run only once there are drafts.
        #[cfg(unix)]
        let listen = || tokio::signal::unix::signal(tokio::signal::unix::SignalKind::interrupt());
        #[cfg(windows)]
        let listen = tokio::signal::windows::ctrl_c;
        let mut presses = runtime.block_on(async { listen() })?;
        let interrupted = Arc::clone(&self.interrupted);
        std::thread::Builder::new().spawn(move || {
            while runtime.block_on(presses.recv()).is_some() {
                if interrupted.swap(true, Ordering::Relaxed) {
                    std::process::exit(INTERRUPTED);
                }
            }
        })?;
        Ok(())
    }

    /// Prints results, clear of the progress bar. Names in them must be safe already.
    pub(crate) fn print(&self, text: &str) -> Result<()> {
        self.end_progress();
        Ok(writeln!(io::stdout(), "{}", safe_lines(text))?)
    }

    /// Prints a line on standard error.
    pub(crate) fn say(&self, kind: &str, message: &str) {
        // The job goes on where standard error is closed.
        let _ = self.bar.suspend(|| writeln!(io::stderr(), "{kind}: {}", safe(message)));
    }

    fn end_progress(&self) {
        self.bar.finish_and_clear();
    }
}

impl Monitor for Job {
    fn warn(&self, message: &str) {
        self.say("warning", message);
    }

    fn progress(&self, done: u64, total: u64) -> ControlFlow<()> {
        if self.bar.length() != Some(total) {
            self.bar.set_length(total);
        }
        self.bar.set_position(done);
        if self.interrupted.load(Ordering::Relaxed) {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    }
}
