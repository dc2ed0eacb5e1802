//! Deciding whether an aggregate is answered from groups of points.

use datafusion::logical_expr::{Aggregate, Expr};

use super::answers::{Answer, Answers, Call};
use super::bins::{BinnedKey, ValueKeys};
use super::keys::{Keys, Policy};
use super::regions::is_open;
use crate::expr::without_alias;
use crate::optimizer::lineage::TracedScan;
use crate::schema::columns::{ColumnKind, Varies};
use crate::table::{ScanMode, TableSpec};

/// Merging a group costs DataFusion about as much as this many rows.
const POINTS_PER_MERGE: u64 = 8;
/// A bin of one tile costs as much as this many rows do.
const POINTS_PER_BIN: f64 = 8.0;
/// Up to this many groups cost nothing that could be measured.
const FEW_GROUPS: u64 = 4096;

/// An aggregate that can move into a scan.
pub(super) struct Pushdown<'a> {
    pub aggregate: &'a Aggregate,
    /// The way from the aggregate's input down to the scan.
    pub route: &'a [usize],
    pub answers: Answers<'a>,
    pub calls: Vec<Call<'a>>,
    pub value_keys: ValueKeys,
    /// For each group key that depends on values, what takes its place.
    pub binned_keys: Vec<Option<BinnedKey>>,
}

impl<'a> Pushdown<'a> {
    /// `None` if any call, key, filter or join on the way needs the single points of this scan, or
    /// if those would be quicker.
    pub(super) fn of(
        aggregate: &'a Aggregate,
        scan: &'a TracedScan,
        policy: Policy,
    ) -> Option<Self> {
        let route = &scan.route[1..];
        let mut keys = Keys::new(&scan.table, policy);
        let input = keys.follow(&aggregate.input, route)?;
        let group_keys: Vec<_> = aggregate.group_expr.iter().map(|key| input.inline(key)).collect();
        let (mut answers, mut value_keys) = (Answers::new(keys), ValueKeys::default());
        let binned_key = |key: &Expr| match answers.keys.try_to_require(key) {
            true => Some(None),
            false => value_keys.split(key, &mut answers.operands()).map(Some),
        };
        let binned_keys = group_keys.iter().map(binned_key).collect::<Option<_>>()?;
        let call = |expr: &'a Expr| -> Option<Call<'a>> {
            let Expr::AggregateFunction(original) = without_alias(expr) else { return None };
            answers.call(original, &input)
        };
        let calls = aggregate.aggr_expr.iter().map(call).collect::<Option<_>>()?;
        let pushdown = Self { aggregate, route, answers, calls, value_keys, binned_keys };

        // A region join has no lookups or bins, and cannot run a dense scan. It would also hide a
        // parameter among its keys from whatever binds parameters.
        let Keys { keys, region_join, .. } = &pushdown.answers.keys;
        let has_bins = !pushdown.value_keys.quantities.is_empty();
        let needs_more =
            pushdown.needs_dense_scan() || has_bins || !pushdown.answers.new_names().is_empty();
        if region_join.is_some() && (needs_more || keys.iter().any(is_open)) {
            return Self::of(aggregate, scan, policy.without_region_joins());
        }
        if has_bins {
            return pushdown.suits_bins().then_some(pushdown);
        }
        (pushdown.may_be_final(&group_keys) || pushdown.has_large_groups()).then_some(pushdown)
    }

    /// Whether a scan for bins has every aggregate, and each group of the axes has enough points in
    /// one tile to fill its bins.
    fn suits_bins(&self) -> bool {
        let Answers { keys, states, firsts, .. } = &self.answers;
        let TableSpec { shape, outline, .. } = keys.table.spec();
        let sides = shape.iter().zip(&outline.tile_shape).map(|(len, side)| *len.min(side));
        let reduced = sides.enumerate().filter(|&(axis, _)| !keys.keeps(axis));
        let points: u64 = reduced.map(|(_, side)| side).product();
        let is_large = points as f64 >= POINTS_PER_BIN * self.value_keys.likely_bins()
            || keys.extent(|_| true) <= FEW_GROUPS;
        is_large && firsts.is_empty() && states.iter().all(|own| own.reduction.suits_bins())
    }

    fn needs_dense_scan(&self) -> bool {
        self.answers.columns().iter().any(ColumnKind::needs_dense_scan)
    }

    /// Whether the scan's groups are those of the query, so that it can give the results itself.
    /// That is quicker than rows however small the groups are, unless there is nothing but one
    /// axis, whose keys then cost as much to plan as rows do to group.
    fn may_be_final(&self, group_keys: &[Expr]) -> bool {
        let keys = &self.answers.keys;
        let is_of_one_axis = |key: &Expr| {
            !matches!(key, Expr::GroupingSet(_)) && keys.table.varies(key) != Varies::Anywhere
        };
        let is_scanned = |call: &Call| {
            call.filter.is_none()
                && !matches!(call.answer, Answer::Unchanged | Answer::CountPresent(_))
        };
        keys.table.spec().shape.len() > 1
            && !keys.has_filter_or_join
            && group_keys.iter().all(is_of_one_axis)
            && self.calls.iter().all(is_scanned)
    }

    /// Whether the groups have enough points to pay for their merging.
    fn has_large_groups(&self) -> bool {
        let keys = &self.answers.keys;
        let (groups, size) =
            (keys.extent(|axis| keys.keeps(axis)), keys.extent(|axis| !keys.keeps(axis)));
        size >= POINTS_PER_MERGE || groups <= 1 || size > 1 && groups <= FEW_GROUPS
    }

    /// Totals are cheaper than groups, but have a row even where there are no points. That row
    /// adds nothing to a merge or a count, but a call that stays unchanged would take it for a point.
    pub(super) fn scan_mode(&self) -> ScanMode {
        let is_total = self.aggregate.group_expr.is_empty()
            && self.answers.keys.keys.is_empty()
            && !self.answers.keys.has_filter_or_join
            && !self.needs_dense_scan()
            && !self.calls.iter().any(|call| matches!(call.answer, Answer::Unchanged));
        if is_total { ScanMode::Totals } else { ScanMode::Groups }
    }
}
