//! What the project's other crates drive this one with. **It may change in any release.**
//!
//! Depend on an exact version of `hsz-core` if you use it. [`Reader::statistics`] and
//! [`Reader::evaluate`] are the stable way to compute. This module adds groups, filters, several
//! results from one pass, and control over threads and I/O:
//!
//! 1. [`Scan::rows`] or [`Scan::aggregate`] checks a query against a file's footer.
//! 2. [`Scan::sweeps`] shares the tiles out among partitions, and [`Scan::sweep`] plans one list of
//!    them. The [`Sweep`] names the byte ranges that it will need.
//! 3. A [`Worker`] carries it out step by step. It asks for those bytes, and gives [`Output`].
//!
//! [`Scan::dense`] is for many small groups, and for the aggregates that need more than moments.
//! [`plan_slabs`] then takes the place of `Scan::sweeps`, and the results come from [`Worker::slab`].
//! [`Scan::bins`] groups points by their values.
//!
//! [`Reader::statistics`]: crate::Reader::statistics
//! [`Reader::evaluate`]: crate::Reader::evaluate

pub use crate::codec::stages::Operation;
pub use crate::expr::aggregate::{Aggregate, Ranking, Reduction};
pub use crate::expr::bindings::{Arguments, Bindings, Callback, Definition};
pub use crate::expr::graph::bounds::Bounds;
pub use crate::expr::graph::builder::GraphBuilder;
pub use crate::expr::graph::{Arithmetic, Comparison, Function, Graph, Node, NodeId, NodeType};
pub use crate::expr::lookup::Lookup;
pub use crate::expr::quantity::{
    Applied, Computed, Condition, Measure, Operator, Quantity, Test, Window,
};
pub use crate::format::metadata::is_hsz_file;
pub use crate::grid::axis::{PERIODIC_ATTRIBUTE, shape_text};
pub use crate::grid::cf::time::widen_coordinates;
pub use crate::grid::cf::units::{counts_time, same_calendar, same_unit};
pub use crate::grid::selection::{Run, Selection};
pub use crate::scan::exec::dense::results::{GroupBatch, Place};
pub use crate::scan::exec::dense::slab::{Coverage, Slab};
pub use crate::scan::exec::worker::Worker;
pub use crate::scan::output::{Column, ColumnValues, Counters, Output, Partials, Rows, Step};
pub use crate::scan::plan::dense::slabs::{SlabFile, SlabLimits, SlabPlan, plan_slabs};
pub use crate::scan::plan::sweep::Sweep;
pub use crate::scan::plan::{MAX_VALUE_KEYS, Scan};
pub use crate::schema::field::INHERITED_BOUND_ATTRIBUTE;
pub use crate::simd::dispatch::InstructionSet;
pub use crate::stats::distribution::Distribution;
pub use crate::stats::needs::Needs;
pub use crate::stats::power_sums::PowerSums;
