//! Recognising a join on ranges of axes, such as `lat BETWEEN r.lat0 AND r.lat1`.
//!
//! Each row of the join's other side is a region. A condition that names one axis at most narrows
//! that region's box, so the scan can apply it. The join is then replaced by a scan of a
//! [`RegionTable`], which holds both sides and those conditions.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, JoinType, NullEquality, internal_err};
use datafusion::datasource::provider_as_source;
use datafusion::error::Result;
use datafusion::logical_expr::expr_rewriter::{normalize_cols, unnormalize_col, unnormalize_cols};
use datafusion::logical_expr::utils::{conjunction, split_conjunction};
use datafusion::logical_expr::{
    Expr, Join, LogicalPlan, LogicalPlanBuilder, Operator, Projection, Volatility, binary_expr,
    lit, when,
};

use super::outputs::Outputs;
use crate::expr::filters::ScanFilter;
use crate::optimizer::lineage::{Route, Widened, scan_at, table_of};
use crate::provider::regions::{EmptyRegions, RegionTable};
use crate::schema::columns::Varies;
use crate::table::HszTable;

/// Whether a join on ranges of axes may move into the scan.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum RegionJoinPolicy {
    WherePossible,
    Never,
}

/// A join that makes a box of the grid out of each row of its other side.
pub(crate) struct LogicalRegionJoin {
    /// From the join to the scan.
    pub route: Route,
    /// The conditions that make the box, on the columns of a [`RegionTable`].
    predicates: Vec<Expr>,
    /// The other conditions, on the join's own columns.
    pub other_conditions: Vec<Expr>,
    /// The join's output, on the columns of a [`RegionTable`].
    outputs: Vec<Expr>,
    empty: EmptyRegions,
}

impl LogicalRegionJoin {
    /// `grid` is the output of the side that the route enters, which holds no filter or join.
    pub(crate) fn of(
        join: &Join,
        route: &[usize],
        grid: &Outputs,
        table: &HszTable,
    ) -> Option<Self> {
        let Sides { grid: side, regions } = Sides::of(join, route);
        // An outer join can keep the regions without points, but not the points without a region.
        let empty = match (join.join_type, route[0]) {
            (JoinType::Inner, _) => EmptyRegions::Dropped,
            (JoinType::Left, 1) | (JoinType::Right, 0) => EmptyRegions::Kept,
            _ => return None,
        };
        let region_column = |column: &Column| {
            let at = regions.schema().maybe_index_of_column(column);
            let name = at.map_or_else(
                || column.name.clone(),
                |at| RegionTable::region_column(table, regions, at),
            );
            Expr::Column(Column::new_unqualified(name))
        };
        let inline = |expr: &Expr| unnormalize_col(grid.inline_with(expr, region_column));
        let varies = |expr: &Expr| table.varies(&grid.inline_with(expr, |_| lit(0)));

        // Equalities alone are better served by a hash join.
        let is_range = |condition: &Expr| {
            matches!(varies(condition), Varies::Along(_))
                && condition.column_refs().iter().any(|column| regions.schema().has_column(column))
        };
        join.filter.iter().flat_map(split_conjunction).any(is_range).then_some(())?;
        let (boxed, other_conditions): (Vec<_>, Vec<_>) =
            all_conditions(join).partition(|condition| varies(condition) != Varies::Anywhere);

        // The scan finds the empty regions from their boxes alone, before it reads a value. A
        // condition on values could empty more of them.
        let scan = scan_at(side, &route[1..])?;
        let tests_values = |filter| matches!(table.classify(filter), Some(ScanFilter::Values(_)));
        if empty == EmptyRegions::Kept
            && (!other_conditions.is_empty() || scan.filters.iter().any(tests_values))
        {
            return None;
        }
        // The provider will hide the regions from whatever binds parameters and outer columns.
        if !is_closed(&LogicalPlan::Join(join.clone())) {
            return None;
        }
        Some(Self {
            route: route.to_vec(),
            predicates: boxed.iter().map(inline).collect(),
            other_conditions,
            outputs: join.schema.columns().into_iter().map(|c| inline(&Expr::Column(c))).collect(),
            empty,
        })
    }

    /// Replaces the join by a scan of a [`RegionTable`], under the join's column names.
    /// `to_groups` makes a scan of groups, whose last new column is their size.
    pub(crate) fn replace(
        &self,
        plan: &LogicalPlan,
        to_groups: &mut dyn FnMut(&LogicalPlan) -> Result<Widened>,
    ) -> Result<Widened> {
        let LogicalPlan::Join(join) = plan else { return internal_err!("a route to no join") };
        let Sides { grid: side, regions } = Sides::of(join, &self.route);
        let Some(scan) = scan_at(side, &self.route[1..]) else { return internal_err!("no scan") };
        let Widened { plan: groups, columns: added } =
            to_groups(&LogicalPlan::TableScan(scan.clone()))?;
        let added: Vec<_> =
            added.into_iter().map(|column| Column::new_unqualified(column.name)).collect();
        let (Some(scan), Some(rows)) = (scan_at(&groups, &[]), added.last()) else {
            return internal_err!("no scan of groups");
        };
        let Some(table) = table_of(scan) else { return internal_err!("no table of groups") };

        // Scans are compared without their providers, so the name must tell two of these apart.
        let mut hasher = DefaultHasher::new();
        (plan, &groups).hash(&mut hasher);
        let name = format!("hsz_regions_{:016x}", hasher.finish());
        let filters = unnormalize_cols(scan.filters.clone());
        let predicates = self.predicates.clone();
        let table = RegionTable::new(table, filters, regions.clone(), predicates, self.empty);
        let scan = LogicalPlanBuilder::scan(name, provider_as_source(Arc::new(table)), None)?;

        let plan = self.in_place_of(join, scan.build()?, &added, rows)?;
        Ok(Widened { plan, columns: added })
    }

    /// Gives a scan of a [`RegionTable`] the join's columns and remaining conditions. `added` are
    /// the new columns of the groups, of which `rows` is their size.
    fn in_place_of(
        &self,
        join: &Join,
        scan: LogicalPlan,
        added: &[Column],
        rows: &Column,
    ) -> Result<LogicalPlan> {
        let mut exprs = Vec::new();
        for (output, (qualifier, field)) in self.outputs.iter().zip(join.schema.iter()) {
            let mut output = output.clone();
            // The join would have padded a computed column of the grid's side with NULL too.
            if self.empty == EmptyRegions::Kept && output.try_as_col().is_none() {
                output = when(Expr::Column(rows.clone()).is_not_null(), output).end()?;
            }
            exprs.push(output.alias_qualified(qualifier.cloned(), field.name()));
        }
        exprs.extend(added.iter().map(|c| Expr::Column(c.clone()).alias(&c.name)));
        let exprs = normalize_cols(exprs, &scan)?;
        let joined = LogicalPlan::Projection(Projection::try_new(exprs, Arc::new(scan))?);
        match conjunction(self.other_conditions.clone()) {
            Some(other_conditions) => {
                LogicalPlanBuilder::from(joined).filter(other_conditions)?.build()
            }
            None => Ok(joined),
        }
    }
}

/// The keys of a join as equalities, and then its other conditions.
fn all_conditions(join: &Join) -> impl Iterator<Item = Expr> {
    let equals = match join.null_equality {
        NullEquality::NullEqualsNothing => Operator::Eq,
        NullEquality::NullEqualsNull => Operator::IsNotDistinctFrom,
    };
    let keys = join.on.iter().map(move |(a, b)| binary_expr(a.clone(), equals, b.clone()));
    keys.chain(join.filter.iter().flat_map(split_conjunction).cloned())
}

/// The inputs of a region join.
struct Sides<'a> {
    grid: &'a LogicalPlan,
    regions: &'a LogicalPlan,
}

impl<'a> Sides<'a> {
    /// The grid is the side that the route enters.
    fn of(join: &'a Join, route: &[usize]) -> Self {
        match route[0] {
            0 => Self { grid: &join.left, regions: &join.right },
            _ => Self { grid: &join.right, regions: &join.left },
        }
    }
}

/// Whether an expression has a parameter, a column of an outer query, or a call such as `now()`
/// that a prepared statement leaves for each execution to fill in.
pub(crate) fn is_open(expr: &Expr) -> bool {
    let is_unbound = |node: &Expr| match node {
        Expr::ScalarFunction(call) => call.func.signature().volatility == Volatility::Stable,
        other => matches!(other, Expr::Placeholder(_) | Expr::OuterReferenceColumn(..)),
    };
    expr.exists(|node| Ok(is_unbound(node))).unwrap_or(true)
}

/// Whether a plan needs nothing from around it.
fn is_closed(plan: &LogicalPlan) -> bool {
    let walked = plan.apply_with_subqueries(|node| {
        node.apply_expressions(|expr| {
            Ok(if is_open(expr) { TreeNodeRecursion::Stop } else { TreeNodeRecursion::Continue })
        })
    });
    walked.is_ok_and(|ended| ended != TreeNodeRecursion::Stop)
}
