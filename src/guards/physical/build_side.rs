//! Which side of a join is held in memory.
//!
//! DataFusion holds the smaller side where it knows the sizes of both, and else the left. It knows
//! none for a CSV file or a series, nor for most joins, and takes a `GROUP BY` to keep all its rows.
//! `grid JOIN 'stations.csv'` would so hash the whole grid. While the sides are chosen, such nodes
//! are given rough estimates. A small side that is held also prunes the tiles of the other.

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::datasource::physical_plan::FileScanConfig;
use datafusion::datasource::source::DataSourceExec;
use datafusion::error::Result;
use datafusion::functions_table::generate_series::GenericSeriesState;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::joins::{CrossJoinExec, HashJoinExec, NestedLoopJoinExec};
use datafusion::physical_plan::memory::LazyMemoryExec;
use datafusion::physical_plan::recursive_query::RecursiveQueryExec;
use datafusion::physical_plan::statistics::{StatisticsArgs, StatisticsContext};
use datafusion::physical_plan::union::UnionExec;
use datafusion::physical_plan::work_table::WorkTableExec;

use super::{Guard, GuardExec, Plan};

/// The bytes that a value is taken to have in a file that does not count its rows.
const BYTES_PER_VALUE: u64 = 8;

/// How many rows each step of a `GROUP BY` is taken to merge, at the least.
const ROWS_PER_GROUP: usize = 4;

/// The rows that a series of times, or a recursive query, is taken to have.
const GENERATED_ROWS: usize = 10_000;

/// Runs `choose_sides` on a plan whose nodes all claim a size, as far as one can be guessed.
pub(super) fn with_estimates(
    plan: Plan,
    choose_sides: impl FnOnce(Plan) -> Result<Plan>,
) -> Result<Plan> {
    if !plan.exists(|node| Ok(is_join(node)))? {
        return choose_sides(plan);
    }
    let estimated = plan.transform_up(|node| {
        Ok(match estimate(&node)? {
            Some(rows) => Transformed::yes(GuardExec::above(node, Guard::Estimated(rows))),
            None => Transformed::no(node),
        })
    })?;
    GuardExec::remove(choose_sides(estimated.data)?, |guard| matches!(guard, Guard::Estimated(_)))
}

fn is_join(node: &Plan) -> bool {
    node.is::<HashJoinExec>() || node.is::<NestedLoopJoinExec>() || node.is::<CrossJoinExec>()
}

fn claimed_rows(node: &Plan) -> Result<Option<usize>> {
    let statistics = StatisticsContext::new().compute(node.as_ref(), &StatisticsArgs::new())?;
    Ok(statistics.num_rows.get_value().copied())
}

/// The rows of a node whose inputs have been estimated; `None` to leave it as it is.
fn estimate(node: &Plan) -> Result<Option<usize>> {
    let claimed = claimed_rows(node)?;
    let is_grouping =
        node.downcast_ref::<AggregateExec>().is_some_and(|node| !node.group_expr().is_empty());
    if claimed.is_some() && !is_grouping {
        return Ok(None);
    }
    let inputs = node.children().into_iter().map(claimed_rows);
    let Some(inputs) = inputs.collect::<Result<Option<Vec<_>>>>()? else { return Ok(None) };
    let largest = inputs.iter().copied().max();
    Ok(if is_grouping {
        let groups = largest.map(|rows| rows.div_ceil(ROWS_PER_GROUP));
        groups.filter(|&groups| claimed.is_none_or(|claimed| groups < claimed))
    } else if node.is::<RecursiveQueryExec>() || node.is::<WorkTableExec>() {
        largest.max(Some(GENERATED_ROWS))
    } else if node.is::<UnionExec>() {
        inputs.into_iter().reduce(usize::saturating_add)
    } else {
        largest.or_else(|| rows_of_files(node)).or_else(|| rows_of_series(node))
    })
}

fn rows_of_files(node: &Plan) -> Option<usize> {
    let scan = node.downcast_ref::<DataSourceExec>()?.data_source();
    let scan = scan.downcast_ref::<FileScanConfig>()?;
    let files = scan.file_groups.iter().flat_map(|group| group.iter());
    let bytes: u64 = files.map(|file| file.effective_size()).sum();
    let columns = scan.file_schema().fields().len().max(1) as u64;
    usize::try_from(bytes.div_ceil(BYTES_PER_VALUE * columns)).ok()
}

fn rows_of_series(node: &Plan) -> Option<usize> {
    let generator = node.downcast_ref::<LazyMemoryExec>()?.generators().first()?.read();
    let Some(series) = generator.as_any().downcast_ref::<GenericSeriesState<i64>>() else {
        return Some(GENERATED_ROWS);
    };
    let steps = series.start().abs_diff(*series.end()).checked_div(series.step().unsigned_abs())?;
    usize::try_from(steps.saturating_add(1)).ok()
}
