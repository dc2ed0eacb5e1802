//! The plan rules. Both swap the provider of a `TableScan` for one with more columns, and carry
//! those up to where they are needed, so that plans hold stock nodes only.

mod affine;
mod aggregates;
mod calls;
mod keys;
mod lengths;
mod lineage;
mod regions;
mod stencils;

pub(crate) use aggregates::PushDownAggregates;
pub(crate) use calls::resolve_on_table;
pub(crate) use stencils::ResolveStencils;
