//! The tables that DataFusion sees.
//!
//! [`grid`] is a file or a collection, [`regions`] a region join, and [`inspect`] the table functions.
//! [`factory`] opens the tables that SQL names.
//!
//! May import: `error`, `expr`, `physical`, `schema`, `storage`, `table`.

pub(crate) mod factory;
pub(crate) mod grid;
pub(crate) mod inspect;
pub(crate) mod regions;

use datafusion::datasource::source_as_provider;
use datafusion::logical_expr::TableScan;

use self::regions::RegionTable;
use crate::table::HszTable;

/// Whether a node of a logical plan reads HSZ files.
pub(crate) fn is_hsz_scan(scan: &TableScan) -> bool {
    source_as_provider(&scan.source).is_ok_and(|t| t.is::<HszTable>() || t.is::<RegionTable>())
}
