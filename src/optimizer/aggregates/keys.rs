//! Finding the groups within which all that a plan does to a point is the same.
//!
//! Filters, joins and `GROUP BY` cannot tell two points apart if they agree on every expression of
//! one axis that those operators use. Those expressions are the keys. One row can then stand for
//! all such points, whatever the kind of join and however often a key repeats on its other side.

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{Expr, Join, LogicalPlan};

use super::outputs::{FOREIGN, Outputs};
use super::regions::{LogicalRegionJoin, RegionJoinPolicy};
use crate::expr::axes::is_opaque;
use crate::expr::without_alias;
use crate::schema::columns::{ColumnKind, Varies};
use crate::table::HszTable;

/// What the operators between an aggregate and a scan need of the scan's groups.
pub(crate) struct Keys<'a> {
    pub table: &'a HszTable,
    pub keys: Vec<Expr>,
    /// Whether any filter or join lies on the way.
    pub has_filter_or_join: bool,
    /// The join that the scan can do itself, if region joins are allowed.
    pub region_join: Option<LogicalRegionJoin>,
    region_joins: RegionJoinPolicy,
}

impl<'a> Keys<'a> {
    pub(crate) fn new(table: &'a HszTable, region_joins: RegionJoinPolicy) -> Self {
        Self { table, keys: Vec::new(), has_filter_or_join: false, region_join: None, region_joins }
    }

    /// Gathers the keys of the operators on a route. `None` if one of them needs single points.
    pub(crate) fn follow<'p>(
        &mut self,
        plan: &'p LogicalPlan,
        route: &[usize],
    ) -> Option<Outputs<'p>> {
        let schema = plan.schema().as_ref();
        let Some((&at, rest)) = route.split_first() else {
            let LogicalPlan::TableScan(scan) = plan else { return None };
            let exprs = schema.columns().into_iter().map(Expr::Column).collect();
            return scan.fetch.is_none().then_some(Outputs { schema, exprs });
        };
        let below = self.follow(plan.inputs()[at], rest)?;
        let exprs = match plan {
            LogicalPlan::Projection(node) => {
                node.expr.iter().map(|e| below.inline_column(e)).collect()
            }
            LogicalPlan::SubqueryAlias(_) => below.exprs,
            LogicalPlan::Filter(filter) => {
                self.require(&below.inline(&filter.predicate))?;
                self.has_filter_or_join = true;
                below.exprs
            }
            LogicalPlan::Join(join) => {
                self.join(join, route, &below)?;
                self.has_filter_or_join = true;
                schema.columns().into_iter().map(|c| below.inline(&Expr::Column(c))).collect()
            }
            _ => return None,
        };
        Some(Outputs { schema, exprs })
    }

    fn join(&mut self, join: &Join, route: &[usize], below: &Outputs) -> Option<()> {
        if self.region_joins == RegionJoinPolicy::WherePossible
            && !self.has_filter_or_join
            && let Some(region_join) = LogicalRegionJoin::of(join, route, below, self.table)
        {
            region_join
                .other_conditions
                .iter()
                .try_for_each(|rest| self.require(&below.inline(rest)))?;
            self.region_join = Some(region_join);
            return Some(());
        }
        let keys = join.on.iter().flat_map(|(left, right)| [left, right]);
        keys.chain(&join.filter).try_for_each(|expr| self.require(&below.inline(expr)))
    }

    /// Adds the keys that make an inlined expression the same throughout a group. `None` if it
    /// depends on the values of points.
    pub(crate) fn require(&mut self, expr: &Expr) -> Option<()> {
        let walked = expr.apply(|node| {
            if matches!(node, Expr::GroupingSet(_)) {
                return Ok(TreeNodeRecursion::Continue);
            }
            Ok(match (self.table.varies(node), node) {
                (Varies::Never, _) => TreeNodeRecursion::Jump,
                (Varies::Along(_), _) if !self.table.is_affordable(node) => TreeNodeRecursion::Stop,
                (Varies::Along(_), _) => {
                    if !self.keys.contains(node) {
                        self.keys.push(node.clone());
                    }
                    TreeNodeRecursion::Jump
                }
                (_, Expr::Column(column)) if column.name != FOREIGN => TreeNodeRecursion::Stop,
                (_, Expr::ScalarSubquery(subquery)) if subquery.outer_ref_columns.is_empty() => {
                    TreeNodeRecursion::Jump
                }
                _ if is_opaque(node) => TreeNodeRecursion::Stop,
                _ => TreeNodeRecursion::Continue,
            })
        });
        (walked.ok()? != TreeNodeRecursion::Stop).then_some(())
    }

    /// Whether each point would be a group of its own, which a plain scan does for less.
    pub(crate) fn split_every_point(&self) -> bool {
        let is_whole_axis = |key: &Expr, axis: usize| {
            let key = match without_alias(key) {
                Expr::Cast(cast) if cast.field.data_type().is_floating() => &cast.expr,
                key => key,
            };
            let kind = key.try_as_col().and_then(|c| self.table.column(&c.name)).map(|c| &c.kind);
            matches!(kind, Some(ColumnKind::Axis(at) | ColumnKind::Index(at)) if *at == axis)
        };
        let shape = self.table.spec().shape.iter().enumerate();
        let mut axes = shape.filter(|(_, len)| **len > 1).map(|(axis, _)| axis).peekable();
        axes.peek().is_some()
            && axes.all(|axis| self.keys.iter().any(|key| is_whole_axis(key, axis)))
    }
}
