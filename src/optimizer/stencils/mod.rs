//! Turning stencil calls into columns of their scans.
//!
//! [`rule`] finds the calls in a plan, and [`calls`] works out what each asks of which scan.
//! [`operands`] writes their arguments out in the terms of that scan.
//! [`derived`] does the same for a table that is given its columns ahead of any query.
//!
//! May import: `expr`, `functions`, `optimizer::lineage`, `provider`, `schema`, `table`.

pub(crate) mod calls;
pub(crate) mod derived;
mod operands;
pub(crate) mod rule;
