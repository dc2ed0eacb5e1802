//! The channel for results that are legal, but surely not what was meant.
//!
//! Plan rules, scans and writers take a [`Warnings`] handle from their session, and the session's
//! hook hears each message once for a statement. On a cluster the hook is in the client, which
//! runs the optimizer rules and `COPY` but no scan: a warning that a cluster's user must hear
//! comes from one of those two.

use std::any::Any;
use std::collections::VecDeque;
use std::fmt;
use std::sync::{Arc, Mutex, PoisonError};

use chrono::{DateTime, Utc};
use datafusion::catalog::Session;
use datafusion::common::config::{ConfigEntry, ConfigExtension, ConfigOptions, ExtensionOptions};
use datafusion::common::config_err;
use datafusion::error::Result;
use datafusion::optimizer::OptimizerConfig;

/// How many warnings a session remembers, so as not to repeat them within their statements.
const REMEMBERED: usize = 1024;

/// Something about a statement that its author should know. The message names the way out.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Warning {
    message: String,
}

impl Warning {
    /// What to show to the user. The wording may change in any release.
    pub fn message(&self) -> &str {
        &self.message
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.message)
    }
}

/// A warning that has been given. DataFusion stamps each statement with the time at which it
/// began, and that tells statements apart.
#[derive(PartialEq)]
struct Given {
    statement: Option<DateTime<Utc>>,
    warning: Warning,
}

/// Where the warnings of a session go. It lives among the session's options, since those are all
/// that a plan rule is shown.
#[derive(Clone)]
pub(crate) struct WarningHook {
    hear: Arc<dyn Fn(&Warning) + Send + Sync>,
    given: Arc<Mutex<VecDeque<Given>>>,
}

impl WarningHook {
    pub(crate) fn new(hear: impl Fn(&Warning) + Send + Sync + 'static) -> Self {
        Self { hear: Arc::new(hear), given: Arc::default() }
    }

    /// A hook that calls the same function for another session, and remembers apart.
    pub(crate) fn for_new_session(&self) -> Self {
        Self { hear: Arc::clone(&self.hear), given: Arc::default() }
    }
}

/// Without a hook of the host's, warnings go to the `log` crate.
impl Default for WarningHook {
    fn default() -> Self {
        Self::new(|warning| log::warn!("{warning}"))
    }
}

impl fmt::Debug for WarningHook {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("WarningHook")
    }
}

impl ConfigExtension for WarningHook {
    const PREFIX: &'static str = "hsz_warnings";
}

/// The hook has no entries, so `SHOW` does not list it and a cluster does not ship it.
impl ExtensionOptions for WarningHook {
    fn as_any(&self) -> &dyn Any {
        self
    }

    fn as_any_mut(&mut self) -> &mut dyn Any {
        self
    }

    fn cloned(&self) -> Box<dyn ExtensionOptions> {
        Box::new(self.clone())
    }

    fn set(&mut self, key: &str, _: &str) -> Result<()> {
        config_err!("there is no option {}.{key}", Self::PREFIX)
    }

    fn entries(&self) -> Vec<ConfigEntry> {
        Vec::new()
    }
}

/// The way to warn the author of one statement. It may be kept while the statement runs.
#[derive(Clone, Debug)]
pub(crate) struct Warnings {
    hook: WarningHook,
    statement: Option<DateTime<Utc>>,
}

impl Warnings {
    /// The handle for the statement that a session is planning.
    pub(crate) fn of(session: &dyn Session) -> Self {
        Self::new(session.config_options(), session.execution_props().query_execution_start_time)
    }

    /// The handle for the statement that an optimizer rule is rewriting.
    pub(crate) fn of_optimizer(config: &dyn OptimizerConfig) -> Self {
        Self::new(&config.options(), config.query_execution_start_time())
    }

    fn new(options: &ConfigOptions, statement: Option<DateTime<Utc>>) -> Self {
        Self {
            hook: options.extensions.get::<WarningHook>().cloned().unwrap_or_default(),
            statement,
        }
    }

    /// Passes a message to the hook, unless this statement has given it already.
    pub(crate) fn warn(&self, message: impl Into<String>) {
        let warning = Warning { message: message.into() };
        let new = Given { statement: self.statement, warning: warning.clone() };
        let mut given = self.hook.given.lock().unwrap_or_else(PoisonError::into_inner);
        if given.contains(&new) {
            return;
        }
        given.push_front(new);
        given.truncate(REMEMBERED);
        // The hook may run a statement of its own, which would wait for this lock.
        drop(given);
        (self.hook.hear)(&warning);
    }
}
