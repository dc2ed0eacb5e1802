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

use crate::rewrite::PushDownAggregates;
use crate::scan::{HszSource, ShippedScan};
use crate::table::{HszTable, InspectionTable, TableSpec};

/// Tells our bytes from those of another codec.
const MAGIC: &[u8] = b"HSZPLAN1";

#[derive(Serialize, Deserialize)]
enum ShippedTable {
    Grid(TableSpec),
    Inspection(InspectionTable),
}

/// Builds a session for plans that are shipped, with the functions and rules of `register_all`.
///
/// It leaves out the region join, which holds a plan of its own: such a query aggregates below
/// an ordinary join instead. Nor does it resolve stencils for `PREPARE`, which the client does.
pub fn build_state(builder: SessionStateBuilder) -> Result<SessionState> {
    let mut state = builder.build();
    if !crate::context::register(&mut state)? {
        return Ok(state);
    }
    let id = state.session_id().to_owned();
    let rule = Arc::new(PushDownAggregates { region_joins: false });
    Ok(SessionStateBuilder::from(state).with_session_id(id).with_optimizer_rule(rule).build())
}

/// The bytes of one of our table providers; `None` for any other.
pub fn encode_table(table: &dyn TableProvider) -> Result<Option<Vec<u8>>> {
    let grid = table.downcast_ref::<HszTable>().map(|t| ShippedTable::Grid(t.spec().clone()));
    let inspection = || table.downcast_ref().cloned().map(ShippedTable::Inspection);
    grid.or_else(inspection).as_ref().map(encode).transpose()
}

/// The reverse of [`encode_table`]; `None` for bytes that are not ours. It does no I/O.
pub fn decode_table(bytes: &[u8]) -> Result<Option<Arc<dyn TableProvider>>> {
    Ok(decode(bytes)?.map(|table| match table {
        ShippedTable::Grid(spec) => Arc::new(HszTable::from(spec)) as _,
        ShippedTable::Inspection(table) => Arc::new(table) as _,
    }))
}

/// The bytes of an HSZ scan, with the file groups that it has now; `None` for any other node.
pub fn encode_scan(plan: &dyn ExecutionPlan) -> Result<Option<Vec<u8>>> {
    let scan = plan.downcast_ref::<DataSourceExec>();
    let Some((config, source)) = scan.and_then(|s| s.downcast_to_file_source::<HszSource>()) else {
        return Ok(None);
    };
    encode(&ShippedScan::new(config, source)?).map(Some)
}

/// The reverse of [`encode_scan`]; `None` for bytes that are not ours. It does no I/O. The scan
/// takes its memory pool and its footer cache from `runtime`.
pub fn decode_scan(
    bytes: &[u8],
    runtime: &Arc<RuntimeEnv>,
) -> Result<Option<Arc<dyn ExecutionPlan>>> {
    decode::<ShippedScan>(bytes)?.map(|scan| scan.into_plan(runtime)).transpose()
}

fn encode(value: &impl Serialize) -> Result<Vec<u8>> {
    let mut bytes = MAGIC.to_vec();
    serde_json::to_writer(&mut bytes, value)
        .map_err(|e| internal_datafusion_err!("cannot serialise an HSZ plan: {e}"))?;
    Ok(bytes)
}

fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<Option<T>> {
    bytes.strip_prefix(MAGIC).map(serde_json::from_slice).transpose().map_err(|e| {
        exec_datafusion_err!("cannot read an HSZ plan ({e}): run one release on every node")
    })
}
