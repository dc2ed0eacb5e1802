//! Whether a plan means on the executors what it means in the client.

use datafusion::catalog::TableProvider;
use datafusion::common::parsers::CompressionTypeVariant::UNCOMPRESSED;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::datasource::file_format::csv::CsvFormat;
use datafusion::datasource::file_format::json::JsonFormat;
use datafusion::datasource::listing::{ListingTable, ListingTableUrl};
use datafusion::datasource::source_as_provider;
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::logical_expr::{Expr, FetchType, LogicalPlan, SkipType, TableScan};
use datafusion_proto::logical_plan::{AsLogicalPlan, LogicalExtensionCodec};
use datafusion_proto::protobuf::LogicalPlanNode;
use hsz_shell::stack_bytes;

/// Whether a portable plan reaches the scheduler, and its stages the executors, with nothing lost.
///
/// The first journey is tried here. The second cannot be: only the scheduler makes the physical
/// plan, and what its serialisers drop is private to the nodes. Those losses are listed instead.
pub(crate) fn survives(
    plan: &LogicalPlan,
    codec: &dyn LogicalExtensionCodec,
    ctx: &TaskContext,
) -> Result<bool> {
    if plan.exists(is_lost_in_stages)? {
        return Ok(false);
    }
    // DataFusion reads a plan by recursion, with frames too large for the stack of a usual thread.
    match stacker::grow(stack_bytes(), || written_and_read(plan, codec, ctx)) {
        Ok(arrived) => Ok(meaning(&arrived)? == meaning(plan)?),
        Err(_) => Ok(false),
    }
}

/// It goes through bytes, as only their reader limits the depth of a plan.
fn written_and_read(
    plan: &LogicalPlan,
    codec: &dyn LogicalExtensionCodec,
    ctx: &TaskContext,
) -> Result<LogicalPlan> {
    let mut bytes = Vec::new();
    LogicalPlanNode::try_from_logical_plan(plan, codec)?.try_encode(&mut bytes)?;
    LogicalPlanNode::try_decode(&bytes)?.try_into_logical_plan(ctx, codec)
}

/// What a node must still be on arrival.
#[derive(Debug, PartialEq)]
struct Meaning {
    /// Its line in `EXPLAIN`.
    operation: String,
    /// The name and the type of each column.
    columns: Vec<String>,
    /// The files of a Parquet, CSV or JSON table, with any glob.
    paths: Vec<ListingTableUrl>,
}

fn meaning(plan: &LogicalPlan) -> Result<Vec<Meaning>> {
    let mut nodes = Vec::new();
    plan.apply(|node| {
        let (operation, paths) = match node {
            // A union of many inputs arrives as a chain of unions of two.
            LogicalPlan::Union(_) => return Ok(TreeNodeRecursion::Continue),
            LogicalPlan::TableScan(scan) => {
                // The limit of a scan is only a hint, which the scheduler works out again.
                let unlimited = LogicalPlan::TableScan(TableScan { fetch: None, ..scan.clone() });
                let table = source_as_provider(&scan.source)?;
                let paths = table.downcast_ref().map(ListingTable::table_paths);
                (unlimited.display().to_string(), paths.cloned().unwrap_or_default())
            }
            _ => (node.display().to_string(), Vec::new()),
        };
        let columns = node.schema().iter().map(|(table, field)| {
            let table = table.map(ToString::to_string).unwrap_or_default();
            format!("{table}.{}: {}", field.name(), field.data_type())
        });
        nodes.push(Meaning { operation, columns: columns.collect(), paths });
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(nodes)
}

/// Whether the physical form of a node has something that its serialised form has no place for.
fn is_lost_in_stages(node: &LogicalPlan) -> Result<bool> {
    let is_over_32_bits = |rows: usize| u32::try_from(rows).is_err();
    match node {
        LogicalPlan::Limit(limit) => Ok(match (limit.get_skip_type()?, limit.get_fetch_type()?) {
            (SkipType::Literal(skip), FetchType::Literal(fetch)) => {
                is_over_32_bits(skip.saturating_add(fetch.unwrap_or(0)))
            }
            _ => true,
        }),
        LogicalPlan::Sort(sort) if sort.fetch.is_some_and(is_over_32_bits) => Ok(true),
        LogicalPlan::TableScan(scan) => Ok(has_lost_options(&*source_as_provider(&scan.source)?)),
        _ => {
            let found =
                node.apply_expressions(|expr| match expr.exists(|e| Ok(is_lost(e)))? {
                    true => Ok(TreeNodeRecursion::Stop),
                    false => Ok(TreeNodeRecursion::Continue),
                })?;
            Ok(found == TreeNodeRecursion::Stop)
        }
    }
}

fn is_lost(expr: &Expr) -> bool {
    match expr {
        Expr::WindowFunction(call) => call.params.filter.is_some(),
        // One that has not become a join hands its value over in the memory of one process.
        Expr::ScalarSubquery(_) => true,
        _ => false,
    }
}

/// Whether a table of text files has options that its scans do not carry.
fn has_lost_options(table: &dyn TableProvider) -> bool {
    let Some(table) = table.downcast_ref::<ListingTable>() else { return false };
    let format = &table.options().format;
    if let Some(csv) = format.downcast_ref::<CsvFormat>().map(CsvFormat::options) {
        return csv.compression != UNCOMPRESSED
            || csv.terminator.is_some()
            || csv.null_regex.is_some();
    }
    let json = format.downcast_ref::<JsonFormat>().map(JsonFormat::options);
    json.is_some_and(|json| json.compression != UNCOMPRESSED || !json.newline_delimited)
}
