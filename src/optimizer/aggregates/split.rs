//! An aggregate of which the scan can answer only some calls.
//!
//! It becomes two aggregates of the same input, joined on their keys. The file is then decoded
//! twice, which costs less than any one call does on rows.

use std::sync::Arc;

use datafusion::common::{Column, JoinType, NullEquality};
use datafusion::error::Result;
use datafusion::logical_expr::{Aggregate, Expr, LogicalPlan, LogicalPlanBuilder, Projection};

use super::keys::Policy;
use super::pushdown::Pushdown;
use crate::optimizer::lineage::TracedScan;

/// The join costs about as much for a group as one call does for this many rows.
const POINTS_PER_JOINED_ROW: u64 = 32;
/// A join cannot spill, so it gets no more groups than this.
const MOST_JOINED_ROWS: u64 = 1 << 20;

/// The plan that takes an aggregate's place, if splitting it saves time.
pub(super) fn split(
    aggregate: &Aggregate,
    scan: &TracedScan,
    policy: Policy,
) -> Result<Option<LogicalPlan>> {
    let with_calls = |calls: &[usize]| {
        let calls = calls.iter().map(|&at| aggregate.aggr_expr[at].clone()).collect();
        Aggregate::try_new(Arc::clone(&aggregate.input), aggregate.group_expr.clone(), calls)
    };
    let has_grouping_sets =
        aggregate.group_expr.iter().any(|key| matches!(key, Expr::GroupingSet(_)));
    if aggregate.aggr_expr.len() < 2 || has_grouping_sets {
        return Ok(None);
    }
    let (mut scanned, mut rest) = (Vec::new(), Vec::new());
    for at in 0..aggregate.aggr_expr.len() {
        if pushdown_worth_splitting(&with_calls(&[at])?, scan, policy).is_some() {
            &mut scanned
        } else {
            &mut rest
        }
        .push(at);
    }
    if scanned.is_empty() || rest.is_empty() {
        return Ok(None);
    }
    let of_groups = with_calls(&scanned)?;
    let Some(pushdown) = pushdown_worth_splitting(&of_groups, scan, policy) else {
        return Ok(None);
    };

    let keys = aggregate.group_expr.len();
    let (left, left_names) = renamed(pushdown.rewrite()?, "groups")?;
    let (right, right_names) = renamed(LogicalPlan::Aggregate(with_calls(&rest)?), "rows")?;
    let joined = match (LogicalPlanBuilder::from(left), keys) {
        (left, 0) => left.cross_join(right)?,
        (left, _) => {
            let on = (left_names[..keys].to_vec(), right_names[..keys].to_vec());
            left.join_detailed(right, JoinType::Inner, on, None, NullEquality::NullEqualsNull)?
        }
    };
    let mut results: Vec<_> = scanned
        .iter()
        .zip(&left_names[keys..])
        .chain(rest.iter().zip(&right_names[keys..]))
        .collect();
    results.sort_by_key(|&(at, _)| at);
    let columns = left_names[..keys].iter().chain(results.into_iter().map(|(_, column)| column));
    let exprs = columns.zip(aggregate.schema.iter()).map(|(column, (qualifier, field))| {
        Expr::Column(column.clone()).alias_qualified(qualifier.cloned(), field.name())
    });
    Ok(Some(LogicalPlan::Projection(Projection::try_new(
        exprs.collect(),
        Arc::new(joined.build()?),
    )?)))
}

/// A pushdown that reads values, into few and large groups. No filter or join may lie between it
/// and the scan, since that would run twice.
fn pushdown_worth_splitting<'a>(
    aggregate: &'a Aggregate,
    scan: &'a TracedScan,
    policy: Policy,
) -> Option<Pushdown<'a>> {
    Pushdown::of(aggregate, scan, policy.without_region_joins()).filter(
        |Pushdown { answers, value_keys, .. }| {
            let keys = &answers.keys;
            // The groups of a collection may grow with its files, whose number is not known here.
            let is_bounded = !keys.table.spec().location.is_collection() || keys.keys.is_empty();
            !(keys.has_filter_or_join || answers.states.is_empty() && answers.firsts.is_empty())
                && is_bounded
                && keys.predicates.is_empty()
                && value_keys.quantities.is_empty()
                && keys.extent(|axis| keys.cuts(axis)) <= MOST_JOINED_ROWS
                && keys.extent(|axis| !keys.cuts(axis)) >= POINTS_PER_JOINED_ROW
        },
    )
}

/// A plan whose columns are numbered, so that the two sides of the join share no name.
fn renamed(plan: LogicalPlan, side: &str) -> Result<(LogicalPlan, Vec<Column>)> {
    let old = plan.schema().columns();
    let new: Vec<_> =
        (0..old.len()).map(|at| Column::new_unqualified(format!("__hsz_{side}_{at}"))).collect();
    let exprs = old.into_iter().zip(&new).map(|(old, new)| Expr::Column(old).alias(&new.name));
    Ok((LogicalPlan::Projection(Projection::try_new(exprs.collect(), Arc::new(plan))?), new))
}
