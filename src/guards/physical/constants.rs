//! Columns that are constant in an operator's input, but not in its output.
//!
//! `EquivalenceGroup::join` keeps what is known of both inputs. After `LEFT JOIN r ON ... AND
//! r.name = 'Arctic'` it takes `r.name` to be constant, though it is NULL in unmatched rows. A sort
//! on that column is then left out, and a group ends whenever its value changes.
//!
//! `ROLLUP` and `CUBE` make NULL of their keys, and are likewise taken to keep them constant, and
//! in the order that they had.
//!
//! Above a union, a column that is constant in each side is left out of the sort of each partition.
//! But the partitions of a top-k share one threshold, and those of one side then cut the rows of
//! the other.

use datafusion::common::JoinType;
use datafusion::physical_expr::EquivalenceProperties;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::joins::{
    HashJoinExec, NestedLoopJoinExec, PiecewiseMergeJoinExec, SortMergeJoinExec,
};
use datafusion::physical_plan::union::UnionExec;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties, PlanProperties};

use super::Guard;

pub(super) fn guard_of(node: &dyn ExecutionPlan, input: usize) -> Option<Guard> {
    // Any guard also keeps projections out of a merge join, whose filter would not follow them.
    let merge_join = node.children()[input].downcast_ref::<SortMergeJoinExec>();
    if merge_join.is_some_and(|join| join.filter().is_some()) {
        return Some(Guard::NoConstants);
    }
    let aggregate = node.children()[input].downcast_ref::<AggregateExec>();
    if aggregate.is_some_and(|own| !own.group_expr().is_single()) {
        return Some(Guard::NoOrder);
    }
    if node.is::<UnionExec>() {
        let constants = node.children()[input].equivalence_properties().constants();
        return (!constants.is_empty()).then_some(Guard::NoConstants);
    }
    let join_type = (node.downcast_ref::<HashJoinExec>().map(|join| *join.join_type()))
        .or_else(|| node.downcast_ref::<NestedLoopJoinExec>().map(|join| *join.join_type()))
        .or_else(|| node.downcast_ref::<SortMergeJoinExec>().map(SortMergeJoinExec::join_type))
        .or_else(|| node.downcast_ref().map(PiecewiseMergeJoinExec::join_type))?;
    let is_padded = matches!(
        (join_type, input),
        (JoinType::Full, _) | (JoinType::Left, 1) | (JoinType::Right, 0)
    );
    is_padded.then_some(Guard::NoConstants)
}

/// The same properties, but for which columns are constant or equal to each other.
pub(super) fn without_equivalences(properties: &PlanProperties) -> PlanProperties {
    let known = properties.equivalence_properties();
    let orderings = known.oeq_class().iter().cloned();
    let kept = EquivalenceProperties::new_with_orderings(known.schema().clone(), orderings);
    properties.clone().with_eq_properties(kept)
}

/// The same properties, but for all that is known of the values.
pub(super) fn without_order(properties: &PlanProperties) -> PlanProperties {
    let schema = properties.equivalence_properties().schema().clone();
    properties.clone().with_eq_properties(EquivalenceProperties::new(schema))
}
