//! The leaves of physical plans, which drive the scans of `hsz-core`.
//!
//! [`planning`] evaluates every expression on coordinates ([`indices`]), so that what is left is
//! plain data ([`spec`], [`source`]), but for a [`callback`] where the scan has no
//! kernel. DataFusion opens that through [`file_source`]. For each part of
//! a file, [`stream`] then drops tiles by dynamic filters ([`pruning`]), has a [`runner`] fetch bytes
//! ([`reads`]) and step the worker, and builds record batches ([`batches`]). A scan of many small
//! groups takes the way of [`dense`] instead, and may give the query's results itself ([`finals`]).
//!
//! May import: `error`, `expr`, `functions`, `options`, `schema`, `storage`, `table`.

pub(crate) mod arrays;
pub(crate) mod batches;
pub(crate) mod callback;
pub(crate) mod dense;
pub(crate) mod file_source;
pub(crate) mod finals;
pub(crate) mod indices;
pub(crate) mod metrics;
pub(crate) mod planning;
pub(crate) mod pruning;
pub(crate) mod reads;
pub(crate) mod region_join;
pub(crate) mod runner;
pub(crate) mod shipping;
pub(crate) mod source;
pub(crate) mod spec;
pub(crate) mod stream;

use std::sync::Arc;

use datafusion::datasource::source::DataSourceExec;
use datafusion::physical_plan::ExecutionPlan;

use self::region_join::exec::RegionJoinExec;
use self::source::HszSource;

/// Whether a node of a physical plan reads HSZ files.
pub(crate) fn is_hsz_node(node: &Arc<dyn ExecutionPlan>) -> bool {
    let scan = node.downcast_ref::<DataSourceExec>();
    node.is::<RegionJoinExec>()
        || scan.is_some_and(|scan| scan.downcast_to_file_source::<HszSource>().is_some())
}
