//! Building the plan of an aggregate that has moved: a scan of groups, a merge, and a projection.

use std::sync::Arc;

use datafusion::common::{Column, internal_err};
use datafusion::error::Result;
use datafusion::functions_aggregate::sum::sum;
use datafusion::logical_expr::expr::AggregateFunction;
use datafusion::logical_expr::{
    Aggregate, Expr, ExprSchemable, LogicalPlan, Projection, lit, when,
};

use super::pushdown::{Answer, Call, Pushdown};
use crate::functions::{Statistic, group_key, merge};
use crate::optimizer::lineage::{Widened, carry, widen};
use crate::schema::columns::ColumnKind;

impl Pushdown<'_> {
    /// The plan that takes the aggregate's place, with the same output.
    pub(super) fn rewrite(self) -> Result<LogicalPlan> {
        let Widened { plan: input, columns } = self.input_of_groups()?;
        let mut columns: Vec<_> = columns.into_iter().map(Expr::Column).collect();
        let Some(size) = columns.pop() else { return internal_err!("groups without a size") };
        // A row that an outer join has padded with NULLs has no size, and counts once.
        let size = if self.keys.has_filter_or_join { or_else(size, 1)? } else { size };

        let mut merge = Merge { moments: columns, size, calls: Vec::new() };
        let results = self.calls.iter().map(|call| merge.result_of(call));
        let results = results.collect::<Result<Vec<_>>>()?;
        let keys = self.aggregate.group_expr.clone();
        self.under_old_names(Aggregate::try_new(Arc::new(input), keys, merge.calls)?, results)
    }

    /// The aggregate's input over a scan of groups. Its new columns are the moments of each
    /// measure, and last the size of the group.
    fn input_of_groups(&self) -> Result<Widened> {
        let moments =
            self.measures.iter().map(|m| ColumnKind::moments(m.quantity.clone(), m.needs));
        let kinds: Vec<_> = moments.chain([ColumnKind::Rows]).collect();
        let keys: Vec<_> = self.keys.keys.iter().cloned().map(group_key).collect();
        let mut to_groups = |scan: &LogicalPlan| widen(scan, &kinds, self.scan_mode(), &keys);
        match &self.keys.region_join {
            None => carry(&self.aggregate.input, self.route, &mut to_groups),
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
        let keys = output.fields().len() - results.len();
        let mut exprs: Vec<_> = output.columns().into_iter().take(keys).map(Expr::Column).collect();
        for (result, (qualifier, field)) in results.into_iter().zip(output.iter().skip(keys)) {
            let result = result.cast_to(field.data_type(), &merged.schema)?;
            exprs.push(result.alias_qualified(qualifier.cloned(), field.name()));
        }
        let merged = Arc::new(LogicalPlan::Aggregate(merged));
        Ok(LogicalPlan::Projection(Projection::try_new(exprs, merged)?))
    }
}

/// The new aggregate, which merges groups, as its calls are gathered.
struct Merge {
    /// The column of each measure.
    moments: Vec<Expr>,
    /// The number of points in a group.
    size: Expr,
    calls: Vec<Expr>,
}

impl Merge {
    /// What one of the old calls becomes, as an expression on the new aggregate's output.
    fn result_of(&mut self, Call { original, answer }: &Call) -> Result<Expr> {
        Ok(match answer {
            Answer::Merge { statistic, measure, affine } => {
                affine.statistic(*statistic, |part| self.statistic(part, *measure, original))
            }
            Answer::Ratio { weighted, area } => {
                self.statistic(Statistic::Sum, *weighted, original)
                    / self.statistic(Statistic::Sum, *area, original)
            }
            Answer::CountRows => or_else(self.add(sum(self.size.clone()), original), 0)?,
            Answer::CountPresent(value) => {
                let size = when(value.clone().is_not_null(), self.size.clone()).end()?;
                or_else(self.add(sum(size), original), 0)?
            }
            Answer::Unchanged => self.add(Expr::AggregateFunction((*original).clone()), original),
        })
    }

    fn statistic(&mut self, statistic: Statistic, measure: usize, old: &AggregateFunction) -> Expr {
        self.add(merge(statistic, self.moments[measure].clone()), old)
    }

    /// Adds a call under the `FILTER` of the old one, unless it is there, and returns its column.
    fn add(&mut self, mut call: Expr, old: &AggregateFunction) -> Expr {
        if let Expr::AggregateFunction(call) = &mut call {
            call.params.filter.clone_from(&old.params.filter);
        }
        let name = call.schema_name().to_string();
        if !self.calls.contains(&call) {
            self.calls.push(call);
        }
        Expr::Column(Column::new_unqualified(name))
    }
}

/// `coalesce`, written as `CASE`. `coalesce` itself needs the simplifier, which may not run again.
fn or_else(count: Expr, fallback: i64) -> Result<Expr> {
    when(count.clone().is_not_null(), count).otherwise(lit(fallback))
}
