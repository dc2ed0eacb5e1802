//! Finding the groups within which all that a plan does to a point is the same.
//!
//! Filters, joins and `GROUP BY` cannot tell two points apart if they agree on every expression of
//! one axis that those operators use. Those expressions are the keys. One row can then stand for
//! all such points, whatever the kind of join and however often a key repeats on its other side.

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, JoinType};
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{Expr, Join, LogicalPlan};
use hsz_core::Condition;

use super::outputs::{FOREIGN, Outputs};
use super::regions::{LogicalRegionJoin, RegionJoinPolicy};
use crate::expr::axes::is_opaque;
use crate::expr::filters::ScanFilter;
use crate::expr::without_alias;
use crate::functions::NamedExpr;
use crate::schema::columns::{ColumnKind, Varies};
use crate::table::HszTable;

/// What an outer join on the way fills with NULLs, in rows that the scan never sees.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Padding {
    None,
    /// The scan's own columns.
    OfColumns,
    /// Expressions of those too. `coalesce(t, 0)` is then NULL, though it never is at a point.
    OfExpressions,
}

/// What the operators between an aggregate and a scan need of the scan's groups.
pub(crate) struct Keys<'a> {
    pub table: &'a HszTable,
    pub keys: Vec<Expr>,
    /// Whether any filter or join lies on the way.
    pub has_filter_or_join: bool,
    /// What the scan itself asks of the values of its points.
    pub conditions: Vec<Condition>,
    /// The predicates of the lowest filters on the way, which the scan is to take over.
    pub predicates: Vec<Expr>,
    pub padding: Padding,
    /// The join that the scan can do itself, if region joins are allowed.
    pub region_join: Option<LogicalRegionJoin>,
    /// The expressions that the scan knows by name already.
    pub named: Vec<NamedExpr>,
    pub policy: Policy,
}

/// What a pass of the rule may do.
#[derive(Clone, Copy)]
pub(crate) struct Policy {
    pub region_joins: RegionJoinPolicy,
    /// `PREPARE` optimizes a plan before its casts are in. Whatever rests on the type of a whole
    /// expression has to wait for `EXECUTE`.
    pub are_types_settled: bool,
}

impl Policy {
    pub(crate) fn without_region_joins(self) -> Self {
        Self { region_joins: RegionJoinPolicy::Never, ..self }
    }
}

impl<'a> Keys<'a> {
    pub(crate) fn new(table: &'a HszTable, policy: Policy) -> Self {
        Self {
            table,
            keys: Vec::new(),
            has_filter_or_join: false,
            conditions: Vec::new(),
            padding: Padding::None,
            region_join: None,
            predicates: Vec::new(),
            named: Vec::new(),
            policy,
        }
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
            for filter in scan.filters.iter().flat_map(split_conjunction) {
                match self.table.classify(filter)? {
                    ScanFilter::Values(condition) => self.conditions.push(condition),
                    ScanFilter::Named(named) => self.named.push(named),
                    ScanFilter::Coordinates(_) | ScanFilter::GroupKey(_) => {}
                }
            }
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
                self.filter(below.inline(&filter.predicate))?;
                below.exprs
            }
            LogicalPlan::Join(join) => {
                self.join(join, route, &below)?;
                if let (JoinType::Full, _) | (JoinType::Left, 1) | (JoinType::Right, 0) =
                    (join.join_type, at)
                {
                    let are_columns = below.exprs.iter().all(|own| own.try_as_col().is_some());
                    let padding =
                        if are_columns { Padding::OfColumns } else { Padding::OfExpressions };
                    self.padding = self.padding.max(padding);
                }
                self.has_filter_or_join = true;
                schema.columns().into_iter().map(|c| below.inline(&Expr::Column(c))).collect()
            }
            _ => return None,
        };
        Some(Outputs { schema, exprs })
    }

    fn filter(&mut self, predicate: Expr) -> Option<()> {
        if self.try_to_require(&predicate) {
            self.has_filter_or_join = true;
            return Some(());
        }
        let is_own = self.policy.are_types_settled && self.table.is_of_points(&predicate);
        (is_own && !self.has_filter_or_join).then(|| self.predicates.push(predicate))
    }

    /// As [`require`](Self::require), but adds no key unless it succeeds.
    pub(crate) fn try_to_require(&mut self, expr: &Expr) -> bool {
        let before = self.keys.len();
        let is_met = self.require(expr).is_some();
        if !is_met {
            self.keys.truncate(before);
        }
        is_met
    }

    fn join(&mut self, join: &Join, route: &[usize], below: &Outputs) -> Option<()> {
        if self.policy.region_joins == RegionJoinPolicy::WherePossible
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
                (_, Expr::Column(column)) if column.name != FOREIGN => {
                    match self.require_axes_of(column) {
                        Some(()) => TreeNodeRecursion::Jump,
                        None => TreeNodeRecursion::Stop,
                    }
                }
                (_, Expr::ScalarSubquery(subquery)) if subquery.outer_ref_columns.is_empty() => {
                    TreeNodeRecursion::Jump
                }
                _ if is_opaque(node) => TreeNodeRecursion::Stop,
                _ => TreeNodeRecursion::Continue,
            })
        });
        (walked.ok()? != TreeNodeRecursion::Stop).then_some(())
    }

    /// A coordinate of several axes, such as the latitude of a curvilinear grid, is the same
    /// throughout a group that has one index along each of them.
    fn require_axes_of(&mut self, column: &Column) -> Option<()> {
        let table = self.table;
        let ColumnKind::Auxiliary(_, axes) = &table.column(&column.name)?.kind else { return None };
        axes.iter().try_for_each(|&axis| {
            let own = table.spec().columns.iter().find(|own| own.kind == ColumnKind::Axis(axis))?;
            self.require(&Expr::Column(Column::new(column.relation.clone(), &own.name)))
        })
    }

    pub(crate) fn is_padded(&self) -> bool {
        self.padding != Padding::None
    }

    /// Whether any key varies along an axis.
    pub(crate) fn cuts(&self, axis: usize) -> bool {
        self.keys.iter().any(|key| self.table.varies(key) == Varies::Along(axis))
    }

    /// Whether a key makes a class of each index of an axis.
    pub(crate) fn keeps(&self, axis: usize) -> bool {
        self.keys.iter().any(|key| {
            let key = match without_alias(key) {
                Expr::Cast(cast) if cast.field.data_type().is_floating() => &cast.expr,
                key => key,
            };
            let kind = key.try_as_col().and_then(|c| self.table.column(&c.name)).map(|c| &c.kind);
            matches!(kind, Some(ColumnKind::Axis(at) | ColumnKind::Index(at)) if *at == axis)
        })
    }

    /// The product of the lengths of some axes, in the table's first file.
    pub(crate) fn extent(&self, is_counted: impl Fn(usize) -> bool) -> u64 {
        let axes = self.table.spec().shape.iter().enumerate();
        axes.filter(|&(axis, _)| is_counted(axis)).map(|(_, &len)| len).fold(1, u64::saturating_mul)
    }
}
