//! Dense scans: those that number their groups by position, and finish them a slab at a time.
//!
//! [`choice`] says when a scan of groups is dense. Such a scan gives the states of its groups, for
//! an aggregate above to merge. Where its groups can be the query's own, [`families`] numbers them
//! across all files, and [`planning`] has it give the results instead. In both cases [`stream`]
//! fills one slab after another, and [`batches`] and [`firsts`] turn them into columns.
//!
//! May import: `error`, `functions`, `physical::arrays`, `physical::finals`, `physical::indices`,
//! `physical::pruning`, `physical::runner`, `physical::source`, `physical::spec`, `schema`,
//! `storage`, `table`.

pub(crate) mod batches;
pub(crate) mod choice;
pub(crate) mod families;
pub(crate) mod firsts;
pub(crate) mod planning;
pub(crate) mod stream;
