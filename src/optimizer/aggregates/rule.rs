//! Moving aggregates into the scan.

use std::sync::Arc;

use datafusion::common::Column;
use datafusion::common::tree_node::Transformed;
use datafusion::error::Result;
use datafusion::functions_aggregate::sum::sum;
use datafusion::logical_expr::expr::AggregateFunction;
use datafusion::logical_expr::{
    Aggregate, Expr, ExprSchemable, LogicalPlan, Projection, lit, when,
};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};
use hsz_core::{Needs, Quantity};

use super::keys::Keys;
use super::outputs::Outputs;
use super::regions::is_open;
use crate::expr::affine::Affine;
use crate::expr::without_alias;
use crate::functions::{AreaMean, Statistic, group_key, merge};
use crate::optimizer::lineage::{TracedScan, carry, hsz_scans, widen};
use crate::schema::columns::ColumnKind;
use crate::table::ScanMode;

/// Makes the scan below an aggregate yield the moments of groups of points in place of the
/// points, and the aggregate merge those. The projections, filters and joins between the two stay
/// as they are.
#[derive(Debug)]
pub(crate) struct PushDownAggregates {
    /// Whether a join on ranges of axes may move into the scan too.
    pub region_joins: bool,
}

impl OptimizerRule for PushDownAggregates {
    fn name(&self) -> &str {
        "hsz_push_down_aggregates"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::BottomUp)
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        _: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        if let LogicalPlan::Aggregate(aggregate) = &plan {
            let hsz_scans = hsz_scans([(0, aggregate.input.as_ref())]);
            let mut fresh = hsz_scans.iter().filter(|traced| !traced.table.is_grouped());
            if let Some(pushdown) =
                fresh.find_map(|o| Pushdown::of(aggregate, o, self.region_joins))
            {
                return pushdown.apply().map(Transformed::yes);
            }
        }
        Ok(Transformed::no(plan))
    }
}

/// How an aggregate call is answered from groups.
enum Answer {
    /// By merging the moments of the n-th measure.
    Merge(Statistic, usize, Affine),
    /// As the ratio of the sums of two measures.
    Ratio(usize, usize),
    /// By adding up the sizes of the groups where an expression is not NULL.
    Count(Option<Expr>),
    /// By the call itself, for which a repeated row changes nothing.
    Unchanged,
}

/// An aggregate that can move into a scan.
struct Pushdown<'a> {
    aggregate: &'a Aggregate,
    route: &'a [usize],
    keys: Keys<'a>,
    measures: Vec<(Quantity, Needs)>,
    answers: Vec<(&'a AggregateFunction, Answer)>,
}

impl<'a> Pushdown<'a> {
    fn of(aggregate: &'a Aggregate, traced: &'a TracedScan, region_joins: bool) -> Option<Self> {
        let route = &traced.route[1..];
        let mut keys = Keys::new(&traced.table, region_joins);
        let input = keys.follow(&aggregate.input, route)?;
        aggregate.group_expr.iter().try_for_each(|expr| keys.require(&input.inline(expr)))?;
        let mut pushdown = Self { aggregate, route, keys, measures: vec![], answers: vec![] };
        for expr in &aggregate.aggr_expr {
            let Expr::AggregateFunction(call) = without_alias(expr) else { return None };
            if let Some(filter) = &call.params.filter {
                pushdown.keys.require(&input.inline(filter))?;
            }
            let answer = pushdown.answer(call, &input)?;
            pushdown.answers.push((call, answer));
        }
        // A region join hides its keys from whatever binds parameters.
        let Keys { keys, region_join, .. } = &pushdown.keys;
        if region_join.is_some() && keys.iter().any(is_open) {
            return Self::of(aggregate, traced, false);
        }
        (!pushdown.keys.split_every_point()).then_some(pushdown)
    }

    fn answer(&mut self, call: &AggregateFunction, input: &Outputs) -> Option<Answer> {
        let (table, params) = (self.keys.table, &call.params);
        let args: Vec<_> = params.args.iter().map(|arg| input.inline(arg)).collect();
        let quantities: Option<Vec<_>> = args.iter().map(|arg| table.quantity(arg)).collect();
        let statistic = Statistic::of(&call.func);
        if !params.order_by.is_empty() {
            return None;
        }
        if let (Some(statistic), [argument], false) = (statistic, args.as_slice(), params.distinct)
            && let Some((quantity, affine)) = Affine::of(argument, table)
        {
            return Some(Answer::Merge(
                statistic,
                self.measure(quantity, statistic.needs()),
                affine,
            ));
        }
        match (statistic, quantities.as_deref(), params.args.as_slice()) {
            (None, Some([value, area @ Quantity::Area(of)]), _)
                if AreaMean::is(&call.func) && **of == *value && !params.distinct =>
            {
                let (weighted, needs) =
                    (Quantity::AreaWeighted(of.clone()), Statistic::Sum.needs());
                Some(Answer::Ratio(
                    self.measure(weighted, needs),
                    self.measure(area.clone(), needs),
                ))
            }
            (Some(Statistic::Count), _, [counted]) if !params.distinct => {
                if counted.as_literal().is_some_and(|value| !value.is_null()) {
                    return Some(Answer::Count(None));
                }
                self.keys.require(&args[0].clone().is_not_null())?;
                Some(Answer::Count(Some(counted.clone())))
            }
            (Some(statistic), ..) if params.distinct || statistic.needs().extremes => {
                args.iter().try_for_each(|arg| self.keys.require(arg))?;
                Some(Answer::Unchanged)
            }
            _ => None,
        }
    }

    /// The position of a quantity's measure. All its statistics share one.
    fn measure(&mut self, quantity: Quantity, more: Needs) -> usize {
        let known = self.measures.iter().position(|(known, _)| *known == quantity);
        let at = known.unwrap_or_else(|| {
            self.measures.push((quantity, Needs::default()));
            self.measures.len() - 1
        });
        let needs = &mut self.measures[at].1;
        needs.sum |= more.sum;
        needs.variance |= more.variance;
        needs.extremes |= more.extremes;
        at
    }

    /// Totals have a row even for no points, which only merges and sums are blind to.
    fn mode(&self) -> ScanMode {
        let is_blind = |(_, answer): &(_, Answer)| !matches!(answer, Answer::Unchanged);
        let is_total = self.aggregate.group_expr.is_empty()
            && self.keys.keys.is_empty()
            && !self.keys.is_filtered
            && self.answers.iter().all(is_blind);
        if is_total { ScanMode::Totals } else { ScanMode::Groups }
    }

    /// The aggregate's input over a scan of groups, and in it a column for each measure and then
    /// one for the size of the group.
    fn input(&self) -> Result<(LogicalPlan, Vec<Column>)> {
        let moments = self.measures.iter().map(|(q, needs)| ColumnKind::moments(q.clone(), *needs));
        let kinds: Vec<_> = moments.chain([ColumnKind::Rows]).collect();
        let keys: Vec<_> = self.keys.keys.iter().cloned().map(group_key).collect();
        let mut to_groups = |scan: &LogicalPlan| widen(scan, &kinds, self.mode(), &keys);
        match &self.keys.region_join {
            None => carry(&self.aggregate.input, self.route, &mut to_groups),
            Some(join) => {
                let above = &self.route[..self.route.len() - join.route.len()];
                carry(&self.aggregate.input, above, &mut |node| join.replace(node, &mut to_groups))
            }
        }
    }

    fn apply(self) -> Result<LogicalPlan> {
        let (input, columns) = self.input()?;
        let column = |at: usize| Expr::Column(columns[at].clone());
        // A row that an outer join has padded with NULLs counts once.
        let rows = match column(self.measures.len()) {
            rows if self.keys.is_filtered => or_else(rows, 1)?,
            rows => rows,
        };
        let mut calls: Vec<Expr> = Vec::new();
        let mut results = Vec::new();
        for (original, answer) in &self.answers {
            let mut result_of = |mut call: Expr| {
                if let Expr::AggregateFunction(call) = &mut call {
                    call.params.filter.clone_from(&original.params.filter);
                }
                let name = call.schema_name().to_string();
                if !calls.contains(&call) {
                    calls.push(call);
                }
                Expr::Column(Column::new_unqualified(name))
            };
            results.push(match answer {
                Answer::Merge(statistic, at, affine) => {
                    affine.statistic(*statistic, |part| result_of(merge(part, column(*at))))
                }
                Answer::Ratio(weighted, area) => {
                    result_of(merge(Statistic::Sum, column(*weighted)))
                        / result_of(merge(Statistic::Sum, column(*area)))
                }
                Answer::Count(counted) => {
                    let rows = match counted {
                        Some(value) => when(value.clone().is_not_null(), rows.clone()).end()?,
                        None => rows.clone(),
                    };
                    or_else(result_of(sum(rows)), 0)?
                }
                Answer::Unchanged => result_of(Expr::AggregateFunction((*original).clone())),
            });
        }
        let merged = Aggregate::try_new(Arc::new(input), self.aggregate.group_expr.clone(), calls)?;

        // The output keeps its names and its types: the least of some Float32 is a Float32.
        let output = &self.aggregate.schema;
        let groups = output.fields().len() - results.len();
        let mut exprs: Vec<_> =
            output.columns().into_iter().take(groups).map(Expr::Column).collect();
        for (result, (qualifier, field)) in results.into_iter().zip(output.iter().skip(groups)) {
            let result = result.cast_to(field.data_type(), &merged.schema)?;
            exprs.push(result.alias_qualified(qualifier.cloned(), field.name()));
        }
        let merged = Arc::new(LogicalPlan::Aggregate(merged));
        Ok(LogicalPlan::Projection(Projection::try_new(exprs, merged)?))
    }
}

/// `coalesce`, which cannot run unless the simplifier comes after this rule.
fn or_else(count: Expr, fallback: i64) -> Result<Expr> {
    when(count.clone().is_not_null(), count).otherwise(lit(fallback))
}
