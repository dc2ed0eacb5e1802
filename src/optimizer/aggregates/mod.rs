//! Moving aggregates into the scan.
//!
//! ```text
//! Aggregate: avg(t) by z          Projection: the old names and types
//!   Filter, Join, ...        =>     Aggregate: hsz_merge_avg(moments(t)) by z
//!     Scan: a row per point           Filter, Join, ...  (as they were)
//!                                       Scan: a row per group of points
//! ```
//!
//! 1. [`rule`] finds an aggregate, and the HSZ scans below it.
//! 2. [`keys`] finds the groups within which all that the plan does to a point is the same. It sees
//!    each expression in the terms of the scan through [`outputs`], and [`regions`] tells it of a
//!    join that the scan can do itself. [`bins`] takes the keys that depend on values.
//! 3. [`answers`] finds how each call is answered from such groups, with [`operands`] for its
//!    arguments, and [`pushdown`] whether that pays.
//! 4. [`rewrite`] builds the new plan. If only some calls have an answer, [`split`] moves those.
//!
//! May import: `expr`, `functions`, `optimizer::lineage`, `physical`, `provider`, `schema`, `table`.

pub(crate) mod answers;
mod bins;
pub(crate) mod keys;
pub(crate) mod operands;
pub(crate) mod outputs;
pub(crate) mod pushdown;
pub(crate) mod regions;
pub(crate) mod rewrite;
pub(crate) mod rule;
pub(crate) mod split;
