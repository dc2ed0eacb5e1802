//! Building the plan of an aggregate that has moved: a scan of groups, a merge, and a projection.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Column, internal_err};
use datafusion::error::Result;
use datafusion::functions_aggregate::first_last::first_value;
use datafusion::functions_aggregate::sum::sum;
use datafusion::logical_expr::{
    Aggregate, Expr, ExprSchemable, LogicalPlan, Projection, lit, when,
};

use super::answers::{Answer, Call, FirstPoint, FromMoments};
use super::pushdown::Pushdown;
use crate::functions::{Finish, NamedExpr, Statistic, group_key};
use crate::optimizer::lineage::{Route, Widened, carry, widen, with_inputs};
use crate::schema::columns::ColumnKind;

impl Pushdown<'_> {
    /// The plan that takes the aggregate's place, with the same output.
    pub(super) fn rewrite(self) -> Result<LogicalPlan> {
        let Widened { plan: input, columns } = self.input_of_groups()?;
        let mut columns: Vec<_> = columns.into_iter().map(Expr::Column).collect();
        let bins = columns.drain(..self.value_keys.quantities.len()).collect::<Vec<_>>();
        let Some(size) = columns.pop() else { return internal_err!("groups without a size") };
        // A row that an outer join has padded with NULLs has no size, and counts once.
        let size = if self.answers.keys.has_filter_or_join { or_else(size, 1)? } else { size };

        let firsts = columns.split_off(self.answers.states.len());
        let mut merge = Merge { states: columns, firsts, size, calls: Vec::new() };
        let results = self.calls.iter().map(|call| merge.result_of(call));
        let results = results.collect::<Result<Vec<_>>>()?;
        let keys = self.aggregate.group_expr.iter().zip(&self.binned_keys).enumerate();
        let keys = keys.map(|(at, (old, binned))| match binned {
            Some(binned) => Ok(binned.on(&bins)?.alias(format!("__hsz_key_{at}"))),
            None => Ok(old.clone()),
        });
        let keys = keys.collect::<Result<_>>()?;
        self.under_old_names(Aggregate::try_new(Arc::new(input), keys, merge.calls)?, results)
    }

    /// The aggregate's input over a scan of groups, with the columns that the answers need.
    fn input_of_groups(&self) -> Result<Widened> {
        let bins = self.value_keys.quantities.iter().cloned().map(ColumnKind::ValueKey);
        let (kinds, keys) =
            (bins.chain(self.answers.columns()).collect::<Vec<_>>(), &self.answers.keys);
        let named = self.answers.new_names().iter().cloned().map(NamedExpr::into_filter);
        let markers: Vec<_> = keys.keys.iter().cloned().map(group_key).chain(named).collect();
        let mut to_groups = |scan: &LogicalPlan| {
            widen(scan, &markers, |table| {
                table.of_groups(&kinds, self.scan_mode(), &keys.conditions)
            })
        };
        match &keys.region_join {
            None => {
                let mut left = keys.predicates.len();
                let (input, route) = without_filters(&self.aggregate.input, self.route, &mut left)?;
                carry(&input, &route, &mut to_groups)
            }
            Some(join) => {
                let to_join = &self.route[..self.route.len() - join.route.len()];
                carry(&self.aggregate.input, to_join, &mut |node| {
                    join.replace(node, &mut to_groups)
                })
            }
        }
    }

    /// The output keeps its names and its types: the least of some `Float32` is a `Float32`.
    fn under_old_names(&self, merged: Aggregate, results: Vec<Expr>) -> Result<LogicalPlan> {
        let output = &self.aggregate.schema;
        let keys = merged.schema.columns().into_iter().take(output.fields().len() - results.len());
        let mut exprs = Vec::new();
        for (result, (qualifier, field)) in keys.map(Expr::Column).chain(results).zip(output.iter())
        {
            if result.try_as_col() == Some(&Column::from((qualifier, field))) {
                exprs.push(result);
                continue;
            }
            let result = result.cast_to(field.data_type(), &merged.schema)?;
            let metadata = Some(field.metadata().into()).filter(|_| !field.metadata().is_empty());
            exprs.push(result.alias_qualified_with_metadata(
                qualifier.cloned(),
                field.name(),
                metadata,
            ));
        }
        let merged = Arc::new(LogicalPlan::Aggregate(merged));
        Ok(LogicalPlan::Projection(Projection::try_new(exprs, merged)?))
    }
}

/// Takes the lowest `count` filters off a route, and gives the plan with the shorter route.
fn without_filters(
    plan: &LogicalPlan,
    route: &[usize],
    count: &mut usize,
) -> Result<(LogicalPlan, Route)> {
    let Some((&at, rest)) = route.split_first().filter(|_| *count > 0) else {
        return Ok((plan.clone(), route.to_vec()));
    };
    let mut inputs: Vec<_> = plan.inputs().into_iter().cloned().collect();
    let (input, mut route) = without_filters(&inputs[at], rest, count)?;
    if matches!(plan, LogicalPlan::Filter(_)) && *count > 0 {
        *count -= 1;
        return Ok((input, route));
    }
    inputs[at] = input;
    route.insert(0, at);
    Ok((with_inputs(plan.clone(), inputs)?, route))
}

/// The new aggregate, which merges groups, as its calls are gathered.
struct Merge {
    /// The column of each state, and of each value at a first point.
    states: Vec<Expr>,
    firsts: Vec<Expr>,
    /// The number of points in a group.
    size: Expr,
    calls: Vec<Expr>,
}

impl Merge {
    /// What one of the old calls becomes, as an expression on the new aggregate's output.
    fn result_of(&mut self, call: &Call) -> Result<Expr> {
        let mut finish =
            |finish: Finish, state: usize| self.add(finish.call(self.states[state].clone()), call);
        Ok(match &call.answer {
            Answer::Moments(own) => self.statistic(own, call)?,
            Answer::Powers { statistic, state } => finish(Finish::Powers(*statistic), *state),
            Answer::Quantile { fraction, state, affine } => {
                affine.apply(finish(Finish::Quantile(*fraction), *state))
            }
            Answer::Ratio { weighted, area } => {
                self.statistic(weighted, call)? / self.statistic(area, call)?
            }
            Answer::First(point) => self.first(point, call)?,
            Answer::CountRows => or_else(self.add(sum(self.size.clone()), call), 0)?,
            Answer::CountPassing { state } => {
                or_else(self.add(sum(self.states[*state].clone()), call), 0)?
            }
            Answer::CountPresent(value) => {
                let size = when(value.clone().is_not_null(), self.size.clone()).end()?;
                or_else(self.add(sum(size), call), 0)?
            }
            Answer::Unchanged => self.add(Expr::AggregateFunction(call.original.clone()), call),
        })
    }

    /// The statistic of an operand's numbers, unless its NaNs change that.
    fn statistic(&mut self, of: &FromMoments, call: &Call) -> Result<Expr> {
        use Statistic::{Count, Max, Min, Stddev, Variance};
        let mut finish = |statistic, state: usize| {
            self.add(Finish::Moments(statistic).call(self.states[state].clone()), call)
        };
        let of_numbers = of.affine.statistic(of.statistic, |part| finish(part, of.state));
        let Some(nan_state) = of.nan_state else { return Ok(of_numbers) };
        let nans = finish(Count, nan_state);
        let has_no_nan = nans.clone().eq(lit(0i64));
        match of.statistic {
            Count => Ok(of_numbers + nans),
            // In the order of floats, a NaN lies beyond the infinity of its own sign.
            Min | Max => {
                let sign = if of.statistic == Max { 1.0 } else { -1.0 };
                let nan = |sign: f64| lit(f64::NAN.copysign(sign));
                when(finish(of.statistic, nan_state).eq(lit(sign)), nan(sign))
                    .when(has_no_nan.or(of_numbers.clone().is_not_null()), of_numbers)
                    .otherwise(nan(-sign))
            }
            Stddev | Variance => {
                let has_two_values = (finish(Count, of.state) + nans).gt(lit(1i64));
                when(has_no_nan, of_numbers).when(has_two_values, lit(f64::NAN)).end()
            }
            _ => when(has_no_nan, of_numbers).otherwise(lit(f64::NAN)),
        }
    }

    /// Takes each column that a value reads from the group whose point comes first, and computes
    /// the value from those. A group without a point comes last, and the place settles a tie.
    fn first(&mut self, point: &FirstPoint, call: &Call) -> Result<Expr> {
        let (key, place) = (self.firsts[point.key].clone(), self.firsts[point.place].clone());
        let order = vec![
            place.clone().is_null().sort(true, false),
            key.sort(!point.ranking.descending, point.ranking.nulls_first),
            place.sort(true, false),
        ];
        let mut chosen =
            |at: usize| self.add(first_value(self.firsts[at].clone(), order.clone()), call);
        let value = point.value.clone().transform_up(|node| {
            let read = node
                .try_as_col()
                .and_then(|own| point.columns.iter().find(|(name, _)| *name == own.name));
            Ok(read.map_or(Transformed::no(node), |&(_, at)| Transformed::yes(chosen(at))))
        });
        match value.data()? {
            column @ Expr::Column(_) => Ok(column),
            computed => when(chosen(point.place).is_not_null(), computed).end(),
        }
    }

    /// Adds a call under the `FILTER` that is left of an old one, unless it is there, and returns
    /// its column.
    fn add(&mut self, mut new: Expr, old: &Call) -> Expr {
        if let Expr::AggregateFunction(new) = &mut new {
            new.params.filter = old.filter.cloned().map(Box::new);
        }
        let name = new.schema_name().to_string();
        if !self.calls.contains(&new) {
            self.calls.push(new);
        }
        Expr::Column(Column::new_unqualified(name))
    }
}

/// `coalesce`, written as `CASE`. `coalesce` itself needs the simplifier, which may not run again.
fn or_else(count: Expr, fallback: i64) -> Result<Expr> {
    when(count.clone().is_not_null(), count).otherwise(lit(fallback))
}
