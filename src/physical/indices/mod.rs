//! From expressions on coordinates to the indices that they select.
//!
//! [`axis_expr`] evaluates any expression of one axis, [`bisection`] answers comparisons without
//! visiting every index, and [`box_search`] bounds a predicate on several axes. [`classes`]
//! numbers the values of group keys.
//!
//! May import: `functions`, `physical::arrays`, `physical::spec`, `schema`, `storage`, `table`.

pub(crate) mod axis_expr;
pub(crate) mod bisection;
pub(crate) mod box_search;
pub(crate) mod classes;
pub(crate) mod ranges;
