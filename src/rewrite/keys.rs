//! Finding the groups within which all that a plan does to a point is the same.
//!
//! Filters, joins and `GROUP BY` cannot tell two points apart if they agree on every expression of
//! one axis that those operators use. Those expressions are the keys. One row can then stand for
//! all such points, whatever the kind of join and however often a key repeats on its other side.

use arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema};
use datafusion::logical_expr::{Expr, Join, LogicalPlan, out_ref_col};

use super::lineage::without_alias;
use super::regions::RegionJoin;
use crate::table::{HszTable, Kind, Varies, is_opaque};

/// The name of the column that stands for any value from another table. No file has a column
/// without a name.
const FOREIGN: &str = "";

/// The most nodes that a column's expression may have. Each projection that uses a column twice
/// doubles them, and no such expression is worth moving into the scan.
const MAX_INLINED_NODES: usize = 256;

/// The output columns of a plan, as expressions on the columns of one scan below it.
pub(super) struct Outputs<'a> {
    schema: &'a DFSchema,
    exprs: Vec<Expr>,
}

impl Outputs<'_> {
    /// An expression on this output, in terms of the scan. `other` stands in for columns that are
    /// not in the output.
    pub(super) fn inline_with(&self, expr: &Expr, other: impl Fn(&Column) -> Expr) -> Expr {
        let inlined = expr.clone().transform_up(|node| {
            Ok(Transformed::yes(match node {
                Expr::Column(column) => match self.schema.maybe_index_of_column(&column) {
                    Some(at) => self.exprs[at].clone(),
                    None => other(&column),
                },
                Expr::Alias(alias) => *alias.expr,
                node => node,
            }))
        });
        inlined.map_or_else(|_| foreign(), |inlined| inlined.data)
    }

    pub(super) fn inline(&self, expr: &Expr) -> Expr {
        self.inline_with(expr, |_| foreign())
    }

    /// As [`inline`](Self::inline), for a column that later expressions may use many times.
    fn inline_column(&self, expr: &Expr) -> Expr {
        let inlined = self.inline(expr);
        if node_count(&inlined) > node_count(expr) + MAX_INLINED_NODES { opaque() } else { inlined }
    }
}

fn foreign() -> Expr {
    Expr::Column(Column::new_unqualified(FOREIGN))
}

/// A value that the scan knows nothing of, and that may differ from point to point.
fn opaque() -> Expr {
    out_ref_col(DataType::Null, Column::new_unqualified(FOREIGN))
}

fn node_count(expr: &Expr) -> usize {
    let mut count = 0;
    let counted = expr.apply(|_| {
        count += 1;
        Ok(TreeNodeRecursion::Continue)
    });
    counted.map_or(usize::MAX, |_| count)
}

/// What the operators between an aggregate and a scan need of the scan's groups.
pub(super) struct Keys<'a> {
    pub table: &'a HszTable,
    pub keys: Vec<Expr>,
    /// Whether any filter or join lies on the way.
    pub is_filtered: bool,
    /// The join that the scan can do itself, if region joins are allowed.
    pub region_join: Option<RegionJoin>,
    allow_region_join: bool,
}

impl<'a> Keys<'a> {
    pub(super) fn new(table: &'a HszTable, allow_region_join: bool) -> Self {
        Self { table, keys: Vec::new(), is_filtered: false, region_join: None, allow_region_join }
    }

    /// Gathers the keys of the operators on a route. `None` if one of them needs single points.
    pub(super) fn follow<'p>(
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
                self.is_filtered = true;
                below.exprs
            }
            LogicalPlan::Join(join) => {
                self.join(join, route, &below)?;
                self.is_filtered = true;
                schema.columns().into_iter().map(|c| below.inline(&Expr::Column(c))).collect()
            }
            _ => return None,
        };
        Some(Outputs { schema, exprs })
    }

    fn join(&mut self, join: &Join, route: &[usize], below: &Outputs) -> Option<()> {
        if self.allow_region_join
            && !self.is_filtered
            && let Some(region_join) = RegionJoin::of(join, route, below, self.table)
        {
            region_join.residual.iter().try_for_each(|rest| self.require(&below.inline(rest)))?;
            self.region_join = Some(region_join);
            return Some(());
        }
        let keys = join.on.iter().flat_map(|(left, right)| [left, right]);
        keys.chain(&join.filter).try_for_each(|expr| self.require(&below.inline(expr)))
    }

    /// Adds the keys that make an inlined expression the same throughout a group. `None` if it
    /// depends on the values of points.
    pub(super) fn require(&mut self, expr: &Expr) -> Option<()> {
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
    pub(super) fn split_every_point(&self) -> bool {
        let is_whole_axis = |key: &Expr, axis: usize| {
            let key = match without_alias(key) {
                Expr::Cast(cast) if cast.field.data_type().is_floating() => &cast.expr,
                key => key,
            };
            let kind = key.try_as_col().and_then(|c| self.table.column(&c.name)).map(|c| &c.kind);
            matches!(kind, Some(Kind::Axis(at) | Kind::Index(at)) if *at == axis)
        };
        let shape = self.table.spec().shape.iter().enumerate();
        let mut axes = shape.filter(|(_, len)| **len > 1).map(|(axis, _)| axis).peekable();
        axes.peek().is_some()
            && axes.all(|axis| self.keys.iter().any(|key| is_whole_axis(key, axis)))
    }
}
