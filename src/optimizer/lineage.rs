//! Following columns down a plan to an HSZ scan, and carrying new ones up.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Column, JoinType, internal_datafusion_err, internal_err};
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::error::Result;
use datafusion::logical_expr::{
    Expr, LogicalPlan, Projection, TableScan, TableScanBuilder, Unnest,
};

use crate::expr::without_alias;
use crate::table::HszTable;

/// The way from some plans down to a scan: which of them to enter, then which input at each node.
pub(crate) type Route = Vec<usize>;

/// The scan of an HSZ table that a route leads to.
#[derive(Clone)]
pub(crate) struct TracedScan {
    pub route: Route,
    pub table: HszTable,
}

/// Why a column does not lead back to an HSZ scan.
pub(crate) enum Obstacle {
    Computed(String),
    /// The result of an aggregate function.
    Aggregate,
    OtherTable(String),
    /// An operator whose rows are no longer those of one scan.
    Operator(&'static str),
}

pub(crate) fn table_of(scan: &TableScan) -> Option<HszTable> {
    source_as_provider(&scan.source).ok()?.downcast_ref::<HszTable>().cloned()
}

/// The inputs whose rows are still told apart in a node's output.
pub(crate) fn feeds(plan: &LogicalPlan) -> Vec<(usize, &LogicalPlan)> {
    use JoinType::{LeftAnti, LeftMark, LeftSemi, RightAnti, RightMark, RightSemi};
    let inputs = plan.inputs().into_iter().enumerate();
    match plan {
        LogicalPlan::Join(join) => match join.join_type {
            LeftSemi | LeftAnti | LeftMark => inputs.take(1).collect(),
            RightSemi | RightAnti | RightMark => inputs.skip(1).collect(),
            _ => inputs.collect(),
        },
        LogicalPlan::Projection(_)
        | LogicalPlan::SubqueryAlias(_)
        | LogicalPlan::Subquery(_)
        | LogicalPlan::Filter(_)
        | LogicalPlan::Sort(_)
        | LogicalPlan::Limit(_)
        | LogicalPlan::Window(_)
        | LogicalPlan::Unnest(_)
        | LogicalPlan::Repartition(_) => inputs.collect(),
        _ => Vec::new(),
    }
}

/// The HSZ scans whose rows reach the output of these plans.
pub(crate) fn hsz_scans<'a>(
    plans: impl IntoIterator<Item = (usize, &'a LogicalPlan)>,
) -> Vec<TracedScan> {
    let mut found = Vec::new();
    for (at, plan) in plans {
        let below = match plan {
            LogicalPlan::TableScan(scan) => table_of(scan)
                .map(|table| TracedScan { route: Route::new(), table })
                .into_iter()
                .collect(),
            _ => hsz_scans(feeds(plan)),
        };
        found.extend(below.into_iter().map(|mut traced| {
            traced.route.insert(0, at);
            traced
        }));
    }
    found
}

/// Where a column gets its values.
pub(crate) enum Origin {
    /// It comes unchanged from the column of this name in a scan.
    Stored { scan: TracedScan, name: String },
    /// The projection at the end of a route computes it from its input.
    Computed { route: Route, input: Arc<LogicalPlan>, expr: Expr },
}

/// The scan that a column of these plans comes from unchanged, and its name there.
pub(crate) fn trace(
    plans: &[LogicalPlan],
    column: &Column,
) -> Result<(TracedScan, String), Obstacle> {
    match origin(plans, column)? {
        Origin::Stored { scan, name } => Ok((scan, name)),
        Origin::Computed { expr, .. } => Err(Obstacle::Computed(expr.human_display().to_string())),
    }
}

/// The scan at the end of a route from a plan.
pub(crate) fn scan_at<'a>(plan: &'a LogicalPlan, route: &[usize]) -> Option<&'a TableScan> {
    match route.iter().fold(plan, |plan, &at| plan.inputs()[at]) {
        LogicalPlan::TableScan(scan) => Some(scan),
        _ => None,
    }
}

/// Follows a column of these plans down to where it is stored or computed.
pub(crate) fn origin(plans: &[LogicalPlan], column: &Column) -> Result<Origin, Obstacle> {
    let mut candidates: Vec<_> = plans.iter().enumerate().collect();
    let (mut route, mut column) = (Route::new(), column.clone());
    loop {
        let holder = candidates.iter().find_map(|&(at, plan)| {
            Some((at, plan, plan.schema().maybe_index_of_column(&column)?))
        });
        let (at, plan, index) = holder.ok_or_else(|| Obstacle::Computed(column.name.clone()))?;
        route.push(at);
        column = match plan {
            LogicalPlan::TableScan(scan) => {
                let table = table_of(scan)
                    .ok_or_else(|| Obstacle::OtherTable(scan.table_name.to_string()))?;
                return Ok(Origin::Stored { scan: TracedScan { route, table }, name: column.name });
            }
            LogicalPlan::Projection(projection) => match without_alias(&projection.expr[index]) {
                Expr::Column(below) => below.clone(),
                computed => {
                    let input = Arc::clone(&projection.input);
                    return Ok(Origin::Computed { route, input, expr: computed.clone() });
                }
            },
            LogicalPlan::SubqueryAlias(alias) => alias.input.schema().qualified_field(index).into(),
            LogicalPlan::Aggregate(aggregate) => {
                let is_key = index + aggregate.aggr_expr.len() < plan.schema().fields().len();
                return Err(if is_key {
                    Obstacle::Operator("GROUP BY")
                } else {
                    Obstacle::Aggregate
                });
            }
            LogicalPlan::Distinct(_) => return Err(Obstacle::Operator("DISTINCT")),
            LogicalPlan::Union(_) | LogicalPlan::RecursiveQuery(_) => {
                return Err(Obstacle::Operator("UNION"));
            }
            LogicalPlan::Unnest(unnest) if is_unnested(unnest, index) => {
                return Err(Obstacle::Operator("unnest"));
            }
            LogicalPlan::Values(_) => return Err(Obstacle::OtherTable("VALUES".to_owned())),
            _ => plan.schema().qualified_field(index).into(),
        };
        candidates = feeds(plan);
    }
}

fn is_unnested(unnest: &Unnest, output: usize) -> bool {
    let input = unnest.dependency_indices[output];
    unnest.list_type_columns.iter().any(|(at, _)| *at == input)
        || unnest.struct_type_columns.contains(&input)
}

/// A plan that has gained columns.
pub(crate) struct Widened {
    pub plan: LogicalPlan,
    /// The names of the new columns in its output.
    pub columns: Vec<Column>,
}

/// Replaces the node at the end of a route from `plan`, and makes every node on the way pass the
/// replacement's new columns on.
pub(crate) fn carry(
    plan: &LogicalPlan,
    route: &[usize],
    replace: &mut dyn FnMut(&LogicalPlan) -> Result<Widened>,
) -> Result<Widened> {
    let Some((&at, rest)) = route.split_first() else { return replace(plan) };
    let mut inputs: Vec<_> = plan.inputs().into_iter().cloned().collect();
    let Widened { plan: input, columns } = carry(&inputs[at], rest, replace)?;
    if let LogicalPlan::Projection(projection) = plan {
        let mut exprs = projection.expr.clone();
        for column in columns.iter().cloned().map(Expr::Column) {
            if !exprs.contains(&column) {
                exprs.push(column);
            }
        }
        let plan = LogicalPlan::Projection(Projection::try_new(exprs, Arc::new(input))?);
        return Ok(Widened { plan, columns });
    }
    let positions = columns.iter().map(|column| input.schema().index_of_column(column));
    let positions = positions.collect::<Result<Vec<_>>>()?;
    inputs[at] = input;
    let plan = with_inputs(plan.clone(), inputs)?;
    if matches!(plan, LogicalPlan::SubqueryAlias(_)) {
        let renamed = positions.into_iter().map(|at| plan.schema().qualified_field(at).into());
        let columns = renamed.collect();
        return Ok(Widened { plan, columns });
    }
    Ok(Widened { plan, columns })
}

pub(crate) fn with_inputs(plan: LogicalPlan, inputs: Vec<LogicalPlan>) -> Result<LogicalPlan> {
    let mut inputs = inputs.into_iter();
    let next = |_| {
        inputs
            .next()
            .map(Transformed::yes)
            .ok_or_else(|| internal_datafusion_err!("too few inputs"))
    };
    plan.map_children(next).data()?.recompute_schema()
}

/// A scan with more filters, of what `change` makes of its table. That also gives the positions of
/// the columns that are wanted.
pub(crate) fn widen(
    plan: &LogicalPlan,
    filters: &[Expr],
    change: impl FnOnce(&HszTable) -> (HszTable, Vec<usize>),
) -> Result<Widened> {
    let LogicalPlan::TableScan(scan) = plan else { return internal_err!("a route to no scan") };
    let table =
        table_of(scan).ok_or_else(|| internal_datafusion_err!("a route to another table"))?;
    let (table, positions) = change(&table);
    let name =
        |&at: &usize| Column::new(Some(scan.table_name.clone()), &table.spec().columns[at].name);
    let columns = positions.iter().map(name).collect();
    let mut projection = scan.projection.clone();
    if let Some(projection) = &mut projection {
        for at in positions {
            if !projection.contains(&at) {
                projection.push(at);
            }
        }
    }
    let scan = TableScanBuilder::new(scan.table_name.clone(), provider_as_source(Arc::new(table)))
        .with_projection(projection)
        .with_filters([&scan.filters, filters].concat())
        .with_fetch(scan.fetch)
        .build()?;
    Ok(Widened { plan: LogicalPlan::TableScan(scan), columns })
}
