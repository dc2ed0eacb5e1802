//! Adding HSZ to a session.
//!
//! [`context`] extends a host's session, with the help of [`host`], and [`builder`] makes our own.
//! [`rules`] orders the plan rules for both.
//!
//! May import: `functions`, `guards`, `optimizer`, `options`, `provider`, `sink`, `storage`,
//! `table`, `warnings`.

pub(crate) mod builder;
pub(crate) mod context;
pub(crate) mod host;
pub(crate) mod rules;
mod targets;
