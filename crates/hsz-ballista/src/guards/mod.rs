//! Guards against what DataFusion's serialisers and Ballista's planner lose or change in a plan.
//!
//! A plan travels twice: as a logical plan from the client to the scheduler, and as physical stages
//! from the scheduler to the executors. The rules here rewrite what would not arrive intact into
//! something that does. [`survives`] tells of what remains, which then runs in the client.
//!
//! May import: nothing.

mod hash_joins;
mod limits;
mod loop_joins;
mod portable;
mod round_trip;
mod subqueries;
mod windows;

pub(crate) use hash_joins::{ForgetJoinOrder, GatherHashJoins, UnorderedExec};
pub(crate) use limits::SeparateLimits;
pub(crate) use loop_joins::GatherLoopJoins;
pub(crate) use portable::made_portable;
pub(crate) use round_trip::survives;
pub(crate) use subqueries::{CountSubqueryRows, single_value};
pub(crate) use windows::{PinWindowFunctions, decode_window_function, encode_window_function};
