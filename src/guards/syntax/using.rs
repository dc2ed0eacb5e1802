//! The columns of `JOIN ... USING (k)` and `NATURAL JOIN`.
//!
//! In SQL such a join has one merged column `k`: the left one, the right one after a right join,
//! and whichever is not NULL after a full join. DataFusion has no merged column. It remembers which
//! columns each join equated, and then
//!
//! - resolves `k` to the first column of that name, if a single join equated all of them;
//! - shows for `*` the one whose table's name sorts first.
//!
//! So `k` is ambiguous after two joins, and is NULL in the unmatched rows of outer joins. The mend
//! has three steps. [`MarkUsingJoins`] puts each such join in parentheses, so that
//! [`MergeUsingColumns`] is asked to plan it. That adds a merged column where both rules will pick
//! it, and a scaffold: a join with one empty row, which claims to equate all columns named `k`.
//! [`without_scaffolding`] takes the scaffolds out once every name has been resolved.
//!
//! In `WHERE`, `ON` and some other places, DataFusion finds `k` ambiguous even after one join. So
//! each name in the `SELECT` is put under an operator of ours, which resolves it among the columns
//! that the scaffold has marked.

use std::collections::HashMap;
use std::convert::Infallible;
use std::ops::ControlFlow;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field};
use datafusion::common::tree_node::{Transformed, TransformedResult};
use datafusion::common::{Column, DFSchema, ExprSchema, JoinConstraint, JoinType, TableReference};
use datafusion::error::Result;
use datafusion::functions::core::expr_fn::coalesce;
use datafusion::logical_expr::expr::Alias;
use datafusion::logical_expr::planner::{
    ExprPlanner, PlannedRelation, PlannerResult, RawBinaryExpr, RelationPlanner,
    RelationPlannerContext, RelationPlanning,
};
use datafusion::logical_expr::{Expr, Join, LogicalPlan, LogicalPlanBuilder, Projection};
use datafusion::sql::sqlparser::ast::{
    self, BinaryOperator, Ident, JoinOperator, Query, Select, TableAlias, TableFactor,
    TableWithJoins, VisitMut, VisitorMut,
};

use crate::functions::shortest_decimal;
use crate::schema::marks;

/// The alias by which the planner knows the parentheses that were put in here.
const MARK: &str = "__hsz_using";

/// The operator that resolves a name, and the key of metadata that marks the columns it may pick.
const RESOLVE: &str = "hsz.using";

/// Puts each join with `USING`, and all that comes before it, in marked parentheses.
#[derive(Default)]
pub(super) struct MarkUsingJoins {
    has_marked: bool,
}

impl MarkUsingJoins {
    pub(super) fn has_marked(&self) -> bool {
        self.has_marked
    }

    fn mark(&mut self, from: &mut TableWithJoins) {
        for join in std::mem::take(&mut from.joins) {
            let merges_columns = merges_columns(&join.join_operator);
            from.joins.push(join);
            if merges_columns {
                let joins = std::mem::take(&mut from.joins);
                let inner = TableWithJoins { relation: from.relation.clone(), joins };
                let alias = TableAlias {
                    explicit: true,
                    name: Ident::new(MARK),
                    columns: vec![],
                    at: None,
                };
                from.relation = TableFactor::NestedJoin {
                    table_with_joins: Box::new(inner),
                    alias: Some(alias),
                };
                self.has_marked = true;
            }
        }
    }
}

fn merges_columns(operator: &JoinOperator) -> bool {
    use JoinOperator::{FullOuter, Inner, Join, Left, LeftOuter, Right, RightOuter};
    let (Join(on) | Inner(on) | Left(on) | LeftOuter(on) | Right(on) | RightOuter(on)
    | FullOuter(on)) = operator
    else {
        return false;
    };
    matches!(on, ast::JoinConstraint::Using(_) | ast::JoinConstraint::Natural)
}

/// Whether any of these joins has been marked.
fn has_mark(from: &TableWithJoins) -> bool {
    let mut factors = from.joins.iter().map(|join| &join.relation).chain([&from.relation]);
    factors.any(|factor| {
        let TableFactor::NestedJoin { table_with_joins, alias } = factor else { return false };
        alias.as_ref().is_some_and(|alias| alias.name.value == MARK) || has_mark(table_with_joins)
    })
}

/// Puts each name under [`RESOLVE`], but for those in subqueries.
fn resolve_names_in(select: &mut Select) {
    struct Names {
        subquery_depth: usize,
    }

    impl VisitorMut for Names {
        type Break = Infallible;

        fn pre_visit_query(&mut self, _: &mut Query) -> ControlFlow<Self::Break> {
            self.subquery_depth += 1;
            ControlFlow::Continue(())
        }

        fn post_visit_query(&mut self, _: &mut Query) -> ControlFlow<Self::Break> {
            self.subquery_depth -= 1;
            ControlFlow::Continue(())
        }

        fn post_visit_expr(&mut self, expr: &mut ast::Expr) -> ControlFlow<Self::Break> {
            if self.subquery_depth == 0 && matches!(expr, ast::Expr::Identifier(_)) {
                *expr = ast::Expr::BinaryOp {
                    left: Box::new(expr.clone()),
                    op: BinaryOperator::Custom(RESOLVE.to_owned()),
                    right: Box::new(ast::Expr::value(ast::Value::Null)),
                };
            }
            ControlFlow::Continue(())
        }
    }

    let ControlFlow::Continue(()) = select.visit(&mut Names { subquery_depth: 0 });
}

impl VisitorMut for MarkUsingJoins {
    type Break = Infallible;

    fn post_visit_select(&mut self, select: &mut Select) -> ControlFlow<Self::Break> {
        select.from.iter_mut().for_each(|from| self.mark(from));
        if select.from.iter().any(has_mark) {
            resolve_names_in(select);
        }
        ControlFlow::Continue(())
    }

    fn post_visit_table_factor(&mut self, factor: &mut TableFactor) -> ControlFlow<Self::Break> {
        if let TableFactor::NestedJoin { table_with_joins, .. } = factor {
            self.mark(table_with_joins);
        }
        ControlFlow::Continue(())
    }
}

/// Plans the joins that [`MarkUsingJoins`] has marked.
#[derive(Debug)]
pub(crate) struct MergeUsingColumns;

impl RelationPlanner for MergeUsingColumns {
    fn plan_relation(
        &self,
        relation: TableFactor,
        context: &mut dyn RelationPlannerContext,
    ) -> Result<RelationPlanning> {
        let table_with_joins = match relation {
            TableFactor::NestedJoin { table_with_joins, alias: Some(alias) }
                if alias.name.value == MARK =>
            {
                table_with_joins
            }
            other => return Ok(RelationPlanning::Original(Box::new(other))),
        };
        let plan = match context.plan(TableFactor::NestedJoin { table_with_joins, alias: None })? {
            LogicalPlan::Join(join) if join.join_constraint == JoinConstraint::Using => {
                merge(join)?
            }
            other => other,
        };
        Ok(RelationPlanning::Planned(Box::new(PlannedRelation::new(plan, None))))
    }
}

impl ExprPlanner for MergeUsingColumns {
    fn plan_binary_op(
        &self,
        expr: RawBinaryExpr,
        schema: &DFSchema,
    ) -> Result<PlannerResult<RawBinaryExpr>> {
        if !matches!(&expr.op, BinaryOperator::Custom(name) if name == RESOLVE) {
            return Ok(PlannerResult::Original(expr));
        }
        let name = expr.left.try_as_col().filter(|column| column.relation.is_none());
        let all = name.map(|name| schema.qualified_fields_with_unqualified_name(&name.name));
        let all = all.unwrap_or_default();
        // A column without a table is an alias of the select list, which DataFusion prefers.
        let is_alias = all.iter().any(|(table, _)| table.is_none());
        let marked = all.iter().filter_map(|&at| Some((at, at.1.metadata().get(RESOLVE)?)));
        let marked: Vec<_> = marked.collect();
        Ok(PlannerResult::Planned(match marked.first() {
            Some(&(first, mark)) if !is_alias && marked.iter().all(|(_, other)| *other == mark) => {
                Expr::Column(first.into())
            }
            _ => expr.left,
        }))
    }
}

/// The join, with merged columns where it needs them, under its scaffold.
fn merge(join: Join) -> Result<LogicalPlan> {
    let mut outputs = Outputs::of(&join);
    let mut equated = Vec::new();
    for (left, right) in &join.on {
        let (Some(left), Some(right)) = (left.try_as_col(), right.try_as_col()) else { continue };
        outputs.merge(&join, left, right);
        equated.extend(outputs.named(&left.name).map(|output| output.column.clone()));
    }
    let null_equality = join.null_equality;
    let mut plan = LogicalPlan::Join(Join { join_constraint: JoinConstraint::On, ..join });
    if outputs.0.iter().any(|output| output.value.is_some()) {
        let exprs = outputs.0.into_iter().map(Output::into_expr).collect();
        plan = LogicalPlan::Projection(Projection::try_new(exprs, Arc::new(plan))?);
    }
    Ok(LogicalPlan::Join(Join {
        schema: Arc::new(with_marks(plan.schema(), &equated)?),
        left: Arc::new(plan),
        right: Arc::new(LogicalPlanBuilder::empty(true).build()?),
        on: equated.into_iter().map(Expr::Column).map(|column| (column.clone(), column)).collect(),
        filter: None,
        join_type: JoinType::Inner,
        join_constraint: JoinConstraint::Using,
        null_equality,
        null_aware: false,
    }))
}

/// The schema with one mark on all the columns of each name that a join has equated.
fn with_marks(schema: &DFSchema, equated: &[Column]) -> Result<DFSchema> {
    let fields = schema.iter().map(|(table, field)| {
        let mut field = Field::clone(field);
        if let Some(first) = equated.iter().find(|column| column.name == *field.name()) {
            field.metadata_mut().insert(RESOLVE.to_owned(), first.flat_name());
        }
        (table.cloned(), Arc::new(field))
    });
    DFSchema::new_with_metadata(fields.collect(), schema.metadata().clone())
}

/// A column of the join's result.
struct Output {
    column: Column,
    /// How a merged column is computed; `None` for one that the join passes on.
    value: Option<Expr>,
}

impl Output {
    fn into_expr(self) -> Expr {
        match self.value {
            Some(Expr::Alias(alias)) => {
                Expr::Alias(Alias { relation: self.column.relation, ..alias })
            }
            Some(value) => value.alias_qualified(self.column.relation, self.column.name),
            None => Expr::Column(self.column),
        }
    }

    /// Whether an earlier join of the chain added it.
    fn is_merged(&self) -> bool {
        let table = self.column.relation.as_ref().map(TableReference::table);
        table.is_some_and(|name| name.starts_with('(') && name.ends_with(')'))
    }
}

struct Outputs(Vec<Output>);

impl Outputs {
    fn of(join: &Join) -> Self {
        let columns = join.schema.columns().into_iter();
        Self(columns.map(|column| Output { column, value: None }).collect())
    }

    fn named<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Output> {
        self.0.iter().filter(move |output| output.column.name == name)
    }

    fn position(&self, column: &Column) -> usize {
        self.0.iter().position(|output| output.column == *column).unwrap_or_default()
    }

    /// Adds the merged column of two keys, unless DataFusion would pick its equal anyway.
    fn merge(&mut self, join: &Join, left: &Column, right: &Column) {
        let name = &left.name;
        let shown = self.named(name).map(|output| &output.column).min().unwrap_or(left);
        let is_shown_from_left = self.position(shown) < self.position(right);
        // Each merged column takes the place of the one that would be picked instead.
        let (value, place) = match join.join_type {
            JoinType::Left if !is_shown_from_left => (Expr::Column(left.clone()), shown),
            JoinType::Right => (Expr::Column(right.clone()), left),
            JoinType::Full => (either(left, right, &join.schema), left),
            _ => return,
        };
        // A parenthesis sorts before the letters, digits, dots and slashes that begin a name.
        let tables = self.named(name).filter(|output| !output.is_merged());
        let tables: Vec<_> = tables.flat_map(|output| &output.column.relation).collect();
        let tables: Vec<_> = tables.into_iter().map(TableReference::table).collect();
        let table = TableReference::bare(format!("({})", tables.join(", ")));
        let merged = Output { column: Column::new(Some(table), name), value: Some(value) };
        self.0.insert(self.position(place), merged);
        self.0.retain(|old| old.column.name != *name || old.value.is_some() || !old.is_merged());
    }
}

/// Whichever key is not NULL. Beside an `f32` coordinate, a float is widened as that has been.
fn either(left: &Column, right: &Column, schema: &DFSchema) -> Expr {
    let is = |key: &Column, test: fn(&Field) -> bool| {
        schema.field_from_column(key).is_ok_and(|field| test(field))
    };
    let widened = |key: &Column, other: &Column| {
        let value = Expr::Column(key.clone());
        let is_unlike = is(other, |field| field.metadata().contains_key(marks::SINGLE))
            && is(key, |field| field.data_type().is_floating());
        if is_unlike { shortest_decimal(value) } else { value }
    };
    let value = coalesce(vec![widened(left, right), widened(right, left)]);
    // It is such a coordinate itself, to whatever it is compared with later.
    let is_marked = |field: &Field| field.metadata().contains_key(marks::SINGLE);
    let is_single =
        |key| is(key, is_marked) || is(key, |field| *field.data_type() == DataType::Float32);
    if is_single(left) && is_single(right) && (is(left, is_marked) || is(right, is_marked)) {
        let mark = HashMap::from([(marks::SINGLE.to_owned(), true.to_string())]);
        return value.alias_with_metadata(&left.name, Some(mark.into()));
    }
    value
}

/// Takes out the joins that only served to resolve names.
pub(super) fn without_scaffolding(plan: LogicalPlan) -> Result<LogicalPlan> {
    let is_scaffold = |join: &Join| {
        join.join_constraint == JoinConstraint::Using && join.right.schema().fields().is_empty()
    };
    let has_marks = |node: &LogicalPlan| {
        node.schema().fields().iter().any(|field| field.metadata().contains_key(RESOLVE))
    };
    plan.transform_up_with_subqueries(|node| match node {
        LogicalPlan::Join(join) if is_scaffold(&join) => {
            Ok(Transformed::yes(Arc::unwrap_or_clone(join.left)))
        }
        // The marks have been copied into the schemas above.
        other if has_marks(&other) => other.recompute_schema().map(Transformed::yes),
        other => Ok(Transformed::no(other)),
    })
    .data()
}
