//! The plan rules that move work into the scan.
//!
//! [`stencils`] turns calls into columns, and [`aggregates`] turns points into groups. Both swap the
//! provider of a `TableScan` for one with more columns, and [`lineage`] carries those up to where
//! they are needed. So plans hold only DataFusion's own nodes, and can be shipped to a cluster.
//! In the physical plan, [`final_groups`] may then leave the whole aggregate to the scan.
//!
//! May import: `expr`, `functions`, `physical`, `provider`, `schema`, `table`.

pub(crate) mod aggregates;
pub(crate) mod final_groups;
pub(crate) mod lineage;
pub(crate) mod stencils;
