//! Deciding whether an aggregate can be answered from groups of points, and how each call is.

use datafusion::logical_expr::expr::AggregateFunction;
use datafusion::logical_expr::{Aggregate, Expr};
use hsz_core::{Measure, Needs, Quantity};

use super::keys::Keys;
use super::outputs::Outputs;
use super::regions::{RegionJoinPolicy, is_open};
use crate::expr::affine::Affine;
use crate::expr::without_alias;
use crate::functions::{AreaMean, Statistic};
use crate::optimizer::lineage::TracedScan;
use crate::table::ScanMode;

/// How one aggregate call is answered from groups.
pub(super) enum Answer {
    /// By merging the moments of a measure, which is given by its position.
    Merge { statistic: Statistic, measure: usize, affine: Affine },
    /// As an area mean: the sum of one measure over that of another.
    Ratio { weighted: usize, area: usize },
    /// By adding up the sizes of the groups.
    CountRows,
    /// By adding up the sizes of the groups in which an expression of the keys is not NULL.
    CountPresent(Expr),
    /// By the call itself. It reads only keys, and a repeated row changes nothing for it, as for
    /// `max(lat)` or `count(DISTINCT run)`.
    Unchanged,
}

/// A call of the aggregate, with the way to answer it.
pub(super) struct Call<'a> {
    pub original: &'a AggregateFunction,
    pub answer: Answer,
}

/// An aggregate that can move into a scan.
pub(super) struct Pushdown<'a> {
    pub aggregate: &'a Aggregate,
    /// The way from the aggregate's input down to the scan.
    pub route: &'a [usize],
    pub keys: Keys<'a>,
    /// What the scan is to compute for each group.
    pub measures: Vec<Measure>,
    pub calls: Vec<Call<'a>>,
}

impl<'a> Pushdown<'a> {
    /// `None` if any call, key, filter or join on the way needs the single points of this scan.
    pub(super) fn of(
        aggregate: &'a Aggregate,
        scan: &'a TracedScan,
        region_joins: RegionJoinPolicy,
    ) -> Option<Self> {
        let route = &scan.route[1..];
        let mut keys = Keys::new(&scan.table, region_joins);
        let input = keys.follow(&aggregate.input, route)?;
        aggregate.group_expr.iter().try_for_each(|expr| keys.require(&input.inline(expr)))?;
        let mut pushdown = Self { aggregate, route, keys, measures: vec![], calls: vec![] };
        for expr in &aggregate.aggr_expr {
            let Expr::AggregateFunction(original) = without_alias(expr) else { return None };
            // A `FILTER` must keep or drop each group whole.
            if let Some(filter) = &original.params.filter {
                pushdown.keys.require(&input.inline(filter))?;
            }
            let answer = pushdown.answer(original, &input)?;
            pushdown.calls.push(Call { original, answer });
        }
        // A region join would hide a parameter among its keys from whatever binds parameters.
        let Keys { keys, region_join, .. } = &pushdown.keys;
        if region_join.is_some() && keys.iter().any(is_open) {
            return Self::of(aggregate, scan, RegionJoinPolicy::Never);
        }
        (!pushdown.keys.split_every_point()).then_some(pushdown)
    }

    /// A new aggregate function is recognised here, and given its last step in `rewrite.rs`.
    fn answer(&mut self, call: &AggregateFunction, input: &Outputs) -> Option<Answer> {
        let params = &call.params;
        if !params.order_by.is_empty() {
            return None;
        }
        let args: Vec<_> = params.args.iter().map(|arg| input.inline(arg)).collect();
        if AreaMean::is(&call.func) && !params.distinct {
            return self.area_mean(&args);
        }
        let statistic = Statistic::of(&call.func)?;
        if let ([argument], false) = (args.as_slice(), params.distinct) {
            if let Some(affine) = Affine::of(argument, self.keys.table) {
                let measure = self.measure(affine.quantity.clone(), statistic.needs());
                return Some(Answer::Merge { statistic, measure, affine });
            }
            if statistic == Statistic::Count {
                return self.count(&params.args[0], argument);
            }
        }
        let ignores_repeats = params.distinct || statistic.needs().extremes;
        ignores_repeats.then_some(())?;
        args.iter().try_for_each(|arg| self.keys.require(arg))?;
        Some(Answer::Unchanged)
    }

    /// The stencil rule has given `hsz_area_mean` the area of its value as a second argument.
    fn area_mean(&mut self, args: &[Expr]) -> Option<Answer> {
        let [value, area] = args else { return None };
        let (value, area) = (self.keys.table.quantity(value)?, self.keys.table.quantity(area)?);
        matches!(&area, Quantity::Area(of) if **of == value).then(|| Answer::Ratio {
            weighted: self.measure(Quantity::AreaWeighted(Box::new(value)), Statistic::Sum.needs()),
            area: self.measure(area, Statistic::Sum.needs()),
        })
    }

    /// A count of what is no quantity. `inlined` is `counted` in the terms of the scan.
    fn count(&mut self, counted: &Expr, inlined: &Expr) -> Option<Answer> {
        if counted.as_literal().is_some_and(|value| !value.is_null()) {
            return Some(Answer::CountRows);
        }
        self.keys.require(&inlined.clone().is_not_null())?;
        Some(Answer::CountPresent(counted.clone()))
    }

    /// The position of a quantity's measure. All its statistics share one, and so one decoding.
    fn measure(&mut self, quantity: Quantity, more: Needs) -> usize {
        let known = self.measures.iter().position(|known| known.quantity == quantity);
        let at = known.unwrap_or_else(|| {
            self.measures.push(Measure { quantity, needs: Needs::default() });
            self.measures.len() - 1
        });
        let needs = &mut self.measures[at].needs;
        needs.sum |= more.sum;
        needs.variance |= more.variance;
        needs.extremes |= more.extremes;
        at
    }

    /// Totals are cheaper than groups, but have a row even where there are no points. That row
    /// adds nothing to a merge or a count, but a call that stays unchanged would take it for a point.
    pub(super) fn scan_mode(&self) -> ScanMode {
        let is_total = self.aggregate.group_expr.is_empty()
            && self.keys.keys.is_empty()
            && !self.keys.has_filter_or_join
            && !self.calls.iter().any(|call| matches!(call.answer, Answer::Unchanged));
        if is_total { ScanMode::Totals } else { ScanMode::Groups }
    }
}
