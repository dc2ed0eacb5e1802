//! What a cluster needs to ship HSZ plans between processes.
//!
//! Every process must run the same release, and see the files under the same paths.
//!
//! Not covered by the compatibility promise.

use std::sync::Arc;

use datafusion::catalog::TableProvider;
use datafusion::common::{exec_datafusion_err, internal_datafusion_err};
use datafusion::datasource::source::DataSourceExec;
use datafusion::error::Result;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::physical_plan::ExecutionPlan;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::guards::Scope;
use crate::guards::physical::{Guard, GuardExec};
use crate::physical::callback::cannot_ship;
pub use crate::physical::callback::{DecodeExpr, EncodeExpr};
use crate::physical::shipping::ShippedScan;
use crate::physical::source::HszSource;
use crate::provider::inspect::InspectionTable;
use crate::session::rules::Rules;
use crate::table::{HszTable, TableSpec};

/// Tells our bytes from those of another codec.
const MAGIC: &[u8] = b"HSZPLAN1";

/// Begins the bytes of a guard, which unlike a scan has an input.
const GUARD_MAGIC: &[u8] = b"HSZGUARD";

#[derive(Serialize, Deserialize)]
enum ShippedTable {
    Grid(Box<TableSpec>),
    Inspection(InspectionTable),
}

/// Builds a session for plans that are shipped, with the functions and rules of `register_all`.
///
/// It leaves out the region join, which holds a plan of its own: such a query aggregates below
/// an ordinary join instead. Nor does it resolve stencils for `PREPARE`, which the client does.
pub fn build_state(builder: SessionStateBuilder) -> Result<SessionState> {
    let rules = Rules { scope: Scope::AllQueries, is_shipped: true };
    let mut state = builder.build();
    if !crate::session::context::register(&mut state, rules.scope)? {
        return Ok(state);
    }
    crate::session::host::rebuilt(&state, |builder| {
        rules.add_optimizers(builder);
        rules.add_guards(builder);
    })
}

/// The bytes of one of our table providers; `None` for any other.
pub fn encode_table(table: &dyn TableProvider) -> Result<Option<Vec<u8>>> {
    let grid =
        table.downcast_ref::<HszTable>().map(|t| ShippedTable::Grid(Box::new(t.spec().clone())));
    let inspection = || table.downcast_ref().cloned().map(ShippedTable::Inspection);
    grid.or_else(inspection).as_ref().map(|table| encode(MAGIC, table)).transpose()
}

/// The reverse of [`encode_table`]; `None` for bytes that are not ours. It does no I/O.
pub fn decode_table(bytes: &[u8]) -> Result<Option<Arc<dyn TableProvider>>> {
    Ok(decode(MAGIC, bytes)?.map(|table| match table {
        ShippedTable::Grid(spec) => Arc::new(HszTable::from(*spec)) as _,
        ShippedTable::Inspection(table) => Arc::new(table) as _,
    }))
}

/// The bytes of an HSZ scan, with the file groups that it has now; `None` for any other node.
///
/// A scan that calls back into DataFusion is an error, and needs [`encode_scan_with`].
pub fn encode_scan(plan: &dyn ExecutionPlan) -> Result<Option<Vec<u8>>> {
    encode_scan_with(plan, &|_| cannot_ship())
}

/// As [`encode_scan`], with a way to encode the expressions that the scan calls back for.
pub fn encode_scan_with(plan: &dyn ExecutionPlan, exprs: EncodeExpr) -> Result<Option<Vec<u8>>> {
    let scan = plan.downcast_ref::<DataSourceExec>();
    let Some((config, source)) = scan.and_then(|s| s.downcast_to_file_source::<HszSource>()) else {
        return Ok(None);
    };
    encode(MAGIC, &ShippedScan::new(config, source, exprs)?).map(Some)
}

/// The reverse of [`encode_scan`]; `None` for bytes that are not ours. It does no I/O. The scan
/// takes its memory pool and its footer cache from `runtime`.
pub fn decode_scan(
    bytes: &[u8],
    runtime: &Arc<RuntimeEnv>,
) -> Result<Option<Arc<dyn ExecutionPlan>>> {
    decode_scan_with(bytes, runtime, &|_, _| cannot_ship())
}

/// The reverse of [`encode_scan_with`].
pub fn decode_scan_with(
    bytes: &[u8],
    runtime: &Arc<RuntimeEnv>,
    exprs: DecodeExpr,
) -> Result<Option<Arc<dyn ExecutionPlan>>> {
    decode::<ShippedScan>(MAGIC, bytes)?.map(|scan| scan.into_plan(runtime, exprs)).transpose()
}

/// The bytes of a node that guards an operator, without its input; `None` for any other node.
pub fn encode_guard(plan: &dyn ExecutionPlan) -> Result<Option<Vec<u8>>> {
    plan.downcast_ref::<GuardExec>().map(|node| encode(GUARD_MAGIC, &node.guard())).transpose()
}

/// The reverse of [`encode_guard`]; `None` for bytes that are not ours.
pub fn decode_guard(
    bytes: &[u8],
    inputs: &[Arc<dyn ExecutionPlan>],
) -> Result<Option<Arc<dyn ExecutionPlan>>> {
    let guard = decode::<Guard>(GUARD_MAGIC, bytes)?;
    Ok(guard.zip(inputs.first()).map(|(guard, input)| GuardExec::above(Arc::clone(input), guard)))
}

fn encode(magic: &[u8], value: &impl Serialize) -> Result<Vec<u8>> {
    let mut bytes = magic.to_vec();
    serde_json::to_writer(&mut bytes, value)
        .map_err(|e| internal_datafusion_err!("cannot serialise an HSZ plan: {e}"))?;
    Ok(bytes)
}

fn decode<T: DeserializeOwned>(magic: &[u8], bytes: &[u8]) -> Result<Option<T>> {
    bytes.strip_prefix(magic).map(serde_json::from_slice).transpose().map_err(|e| {
        exec_datafusion_err!("cannot read an HSZ plan ({e}): run one release on every node")
    })
}
