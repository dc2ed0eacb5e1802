//! Following errors through a query, from its scans to its columns.
//!
//! Every rule here is an inequality that holds for any data. Whatever has no rule is exact if all
//! that it reads is exact, and otherwise unknown.

use std::collections::HashMap;

use arrow::datatypes::DataType;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema, JoinType, ScalarValue};
use datafusion::execution::SessionState;
use datafusion::functions::core::{coalesce, get_field, greatest, least, named_struct};
use datafusion::functions::math::abs;
use datafusion::functions_window::lead_lag::{lag_udwf, lead_udwf};
use datafusion::logical_expr::expr::{AggregateFunction, Case, ScalarFunction, WindowFunction};
use datafusion::logical_expr::utils::grouping_set_to_exprlist;
use datafusion::logical_expr::{
    Aggregate, AggregateUDF, BinaryExpr, Expr, ExprSchemable, Join, LogicalPlan, Operator,
    TableScan, WindowFunctionDefinition,
};
use hsz_core::Stage;

use super::accuracy::Accuracy;
use super::sources::Sources;
use crate::functions::{AreaMean, NamedExpr, Statistic};
use crate::options::HszOptions;

/// What is known of the output of a plan.
pub(super) struct Rows {
    pub columns: Vec<Accuracy>,
    /// Whether the original data would give the same rows. After `WHERE t > 280` it would not: each
    /// row that is left keeps its bounds, but a mean of them has none.
    are_certain: bool,
}

/// The input that an expression reads.
struct Scope<'a> {
    schema: &'a DFSchema,
    rows: &'a Rows,
    /// The position of each column. A schema finds one only by a search.
    positions: HashMap<Column, usize>,
}

impl<'a> Scope<'a> {
    fn new(schema: &'a DFSchema, rows: &'a Rows) -> Self {
        Self { schema, rows, positions: schema.columns().into_iter().zip(0..).collect() }
    }

    fn column(&self, column: &Column) -> Accuracy {
        let at = self
            .positions
            .get(column)
            .copied()
            .or_else(|| self.schema.maybe_index_of_column(column));
        at.and_then(|at| self.rows.columns.get(at).copied()).unwrap_or(Accuracy::UNKNOWN)
    }
}

pub(super) struct Propagation<'a> {
    sources: &'a Sources,
    /// At the `metadata` stage, statistics are not even those of the decoded values.
    are_statistics_exact: bool,
}

impl<'a> Propagation<'a> {
    pub(super) fn new(sources: &'a Sources, session: &SessionState) -> Self {
        let stage = HszOptions::of(session.config_options()).stage;
        Self { sources, are_statistics_exact: stage != Some(Stage::Metadata) }
    }

    pub(super) fn plan(&self, plan: &LogicalPlan) -> Rows {
        with_stack(|| self.node(plan))
    }

    fn node(&self, plan: &LogicalPlan) -> Rows {
        let width = plan.schema().fields().len();
        let inputs: Vec<Rows> = plan.inputs().into_iter().map(|input| self.plan(input)).collect();
        let are_certain = inputs.iter().all(|input| input.are_certain);
        let passed_on = || inputs.iter().flat_map(|input| input.columns.iter().copied());
        let scope = || Scope::new(plan.inputs()[0].schema(), &inputs[0]);
        let keeping_rows = |columns: Vec<Accuracy>| Rows { columns, are_certain };
        let choosing_rows_by = |exprs: &[Expr]| Rows {
            columns: passed_on().collect(),
            are_certain: are_certain && self.are_exact(exprs, &scope()),
        };
        match plan {
            LogicalPlan::TableScan(scan) => self.scan(scan),
            LogicalPlan::Projection(projection) => {
                keeping_rows(self.exprs(&projection.expr, &scope()))
            }
            LogicalPlan::Window(window) => {
                keeping_rows(passed_on().chain(self.exprs(&window.window_expr, &scope())).collect())
            }
            LogicalPlan::SubqueryAlias(_)
            | LogicalPlan::Subquery(_)
            | LogicalPlan::Repartition(_)
            | LogicalPlan::Limit(_) => keeping_rows(passed_on().collect()),
            // An order decides which rows a limit keeps.
            LogicalPlan::Filter(_) | LogicalPlan::Sort(_) => choosing_rows_by(&plan.expressions()),
            LogicalPlan::Union(_) => {
                let column = |at| Accuracy::any_of(inputs.iter().map(|input| input.columns[at]));
                keeping_rows((0..width).map(column).collect())
            }
            LogicalPlan::Aggregate(aggregate) => self.aggregate(aggregate, &scope()),
            LogicalPlan::Join(join) => self.join(join, &inputs[0], &inputs[1]),
            _ => {
                let is_exact = are_certain && passed_on().all(|column| column.is_exact());
                Rows { columns: vec![Accuracy::exact_if(is_exact); width], are_certain: is_exact }
            }
        }
    }

    fn scan(&self, scan: &TableScan) -> Rows {
        let of = |schema: &DFSchema| {
            schema.fields().iter().map(|field| self.sources.column(scan, field.name())).collect()
        };
        // A filter may test a column that the scan does not give.
        let whole =
            DFSchema::try_from_qualified_schema(scan.table_name.clone(), &scan.source.schema());
        let tests = scan.filters.iter().filter(|own| NamedExpr::of_filter(own).is_none());
        let are_certain = whole.is_ok_and(|whole| {
            let rows = Rows { columns: of(&whole), are_certain: true };
            self.are_exact(tests, &Scope::new(&whole, &rows))
        });
        Rows { columns: of(&scan.projected_schema), are_certain }
    }

    fn aggregate(&self, aggregate: &Aggregate, scope: &Scope) -> Rows {
        let keys = grouping_set_to_exprlist(&aggregate.group_expr).unwrap_or_default();
        let mut columns: Vec<_> = keys.into_iter().map(|key| self.expr(key, scope)).collect();
        let are_groups_exact = columns.iter().all(Accuracy::is_exact);
        // Grouping sets add a column that numbers them.
        let key_count = aggregate.schema.fields().len() - aggregate.aggr_expr.len();
        columns.resize(key_count, Accuracy::EXACT);
        let results = self.exprs(&aggregate.aggr_expr, scope).into_iter();
        columns.extend(
            results.map(|result| if are_groups_exact { result } else { Accuracy::UNKNOWN }),
        );
        Rows { columns, are_certain: scope.rows.are_certain && are_groups_exact }
    }

    fn join(&self, join: &Join, left: &Rows, right: &Rows) -> Rows {
        let both =
            Rows { columns: [&left.columns[..], &right.columns].concat(), are_certain: true };
        let keys = join.on.iter().flat_map(|(left, right)| [left, right]);
        let conditions: Vec<Expr> = keys.chain(&join.filter).cloned().collect();
        let schema = join.left.schema().join(join.right.schema());
        let is_match_exact =
            schema.is_ok_and(|schema| self.are_exact(&conditions, &Scope::new(&schema, &both)));
        let are_certain = is_match_exact && left.are_certain && right.are_certain;
        let mark = [Accuracy::exact_if(are_certain)];
        // The original data might give a row another partner, or one in place of NULLs.
        let if_paired =
            |side: &Rows, is_padded: bool| match is_match_exact && (are_certain || !is_padded) {
                true => side.columns.clone(),
                false => vec![Accuracy::UNKNOWN; side.columns.len()],
            };
        let columns = match join.join_type {
            JoinType::LeftSemi | JoinType::LeftAnti => left.columns.clone(),
            JoinType::RightSemi | JoinType::RightAnti => right.columns.clone(),
            JoinType::LeftMark => [&left.columns[..], &mark].concat(),
            JoinType::RightMark => [&right.columns[..], &mark].concat(),
            kind => [
                if_paired(left, matches!(kind, JoinType::Right | JoinType::Full)),
                if_paired(right, matches!(kind, JoinType::Left | JoinType::Full)),
            ]
            .concat(),
        };
        Rows { columns, are_certain }
    }

    fn exprs(&self, exprs: &[Expr], scope: &Scope) -> Vec<Accuracy> {
        exprs.iter().map(|expr| self.expr(expr, scope)).collect()
    }

    fn are_exact<'e>(&self, exprs: impl IntoIterator<Item = &'e Expr>, scope: &Scope) -> bool {
        exprs.into_iter().all(|expr| self.expr(expr, scope).is_exact())
    }

    fn expr(&self, expr: &Expr, scope: &Scope) -> Accuracy {
        with_stack(|| self.operation(expr, scope))
    }

    fn operation(&self, expr: &Expr, scope: &Scope) -> Accuracy {
        let of = |operand: &Expr| self.expr(operand, scope);
        let own_type = || expr.get_type(scope.schema).unwrap_or(DataType::Null);
        match expr {
            Expr::Column(column) => scope.column(column),
            Expr::Alias(alias) => of(&alias.expr),
            Expr::Negative(operand) => of(operand),
            Expr::Literal(value, _) if value.is_null() => Accuracy { error: 0.0, magnitude: 0.0 },
            Expr::Literal(..) => {
                Accuracy { error: 0.0, magnitude: number(expr).map_or(f64::INFINITY, f64::abs) }
            }
            Expr::Cast(cast) => of(&cast.expr).rounded_to(cast.field.data_type()),
            // Compression keeps which values are missing.
            Expr::IsNull(operand) | Expr::IsNotNull(operand) => {
                Accuracy::exact_if(of(operand).is_known())
            }
            Expr::BinaryExpr(binary) => match self.arithmetic(binary, scope) {
                exact if exact.is_exact() => exact,
                // Integer division is no linear function.
                _ if binary.op == Operator::Divide && !own_type().is_floating() => {
                    Accuracy::UNKNOWN
                }
                result => result.rounded_to(&own_type()),
            },
            Expr::Case(case) => self.case(case, scope),
            Expr::ScalarFunction(call) if is_selection(call) => {
                Accuracy::any_of(self.exprs(&call.args, scope))
            }
            Expr::AggregateFunction(call) => self.aggregate_call(call, scope),
            Expr::WindowFunction(call) => self.window_call(call, scope),
            Expr::ScalarSubquery(subquery) => match self.plan(&subquery.subquery) {
                Rows { columns, are_certain: true } => Accuracy::any_of(columns),
                _ => Accuracy::UNKNOWN,
            },
            Expr::Exists(_)
            | Expr::InSubquery(_)
            | Expr::SetComparison(_)
            | Expr::OuterReferenceColumn(..) => Accuracy::UNKNOWN,
            _ => {
                let mut is_exact = true;
                let visited = expr.apply_children(|child| {
                    is_exact &= of(child).is_exact();
                    Ok(TreeNodeRecursion::Continue)
                });
                Accuracy::exact_if(visited.is_ok() && is_exact)
            }
        }
    }

    fn arithmetic(&self, binary: &BinaryExpr, scope: &Scope) -> Accuracy {
        let (left, right) = (self.expr(&binary.left, scope), self.expr(&binary.right, scope));
        match (binary.op, number(&binary.right)) {
            (Operator::Plus | Operator::Minus, _) => left.plus(right),
            (Operator::Multiply, _) if right.is_exact() => left.times(right.magnitude),
            (Operator::Multiply, _) if left.is_exact() => right.times(left.magnitude),
            (Operator::Divide, Some(divisor)) => left.times(divisor.abs().recip()),
            _ => Accuracy::exact_if(left.is_exact() && right.is_exact()),
        }
    }

    fn case(&self, case: &Case, scope: &Scope) -> Accuracy {
        let conditions = case.when_then_expr.iter().map(|branch| &branch.0).chain(&case.expr);
        if !self.are_exact(conditions.map(AsRef::as_ref), scope) {
            return Accuracy::UNKNOWN;
        }
        let results = case.when_then_expr.iter().map(|branch| &branch.1).chain(&case.else_expr);
        Accuracy::any_of(results.map(|result| self.expr(result, scope)))
    }

    fn aggregate_call(&self, call: &AggregateFunction, scope: &Scope) -> Accuracy {
        let params = &call.params;
        let order = params.order_by.iter().map(|sort| &sort.expr);
        if !scope.rows.are_certain || !self.are_exact(order.chain(params.filter.as_deref()), scope)
        {
            return Accuracy::UNKNOWN;
        }
        let arguments = self.exprs(&params.args, scope);
        match params.distinct {
            true => Accuracy::exact_if(arguments.iter().all(Accuracy::is_exact)),
            false => self.statistic(&call.func, &arguments),
        }
    }

    fn window_call(&self, call: &WindowFunction, scope: &Scope) -> Accuracy {
        let params = &call.params;
        let order = params.order_by.iter().map(|sort| &sort.expr);
        let frame = order.chain(&params.partition_by).chain(params.filter.as_deref());
        if !scope.rows.are_certain || !self.are_exact(frame, scope) {
            return Accuracy::UNKNOWN;
        }
        let arguments = self.exprs(&params.args, scope);
        match &call.fun {
            WindowFunctionDefinition::AggregateUDF(function) if !params.distinct => {
                self.statistic(function, &arguments)
            }
            WindowFunctionDefinition::WindowUDF(function)
                if [lag_udwf(), lead_udwf()].contains(function) =>
            {
                Accuracy::any_of(arguments)
            }
            _ => Accuracy::exact_if(arguments.iter().all(Accuracy::is_exact)),
        }
    }

    /// An aggregate of a set of rows that is certain.
    fn statistic(&self, function: &AggregateUDF, arguments: &[Accuracy]) -> Accuracy {
        use Statistic::{Count, Max, Mean, Min, PopulationStddev};
        match (Statistic::of(function), arguments) {
            (Some(Count), _) => Accuracy::exact_if(arguments.iter().all(Accuracy::is_known)),
            _ if arguments.iter().all(Accuracy::is_exact) => Accuracy::EXACT,
            _ if !self.are_statistics_exact => Accuracy::UNKNOWN,
            // None of these moves further than the value that moves furthest.
            (Some(Mean | Min | Max | PopulationStddev), [value]) => *value,
            (None, [value, area]) if AreaMean::is(function) && area.is_exact() => *value,
            _ => Accuracy::UNKNOWN,
        }
    }
}

/// Takes one step of a recursion, on more stack if need be: a query may be thousands of levels deep.
fn with_stack<T>(step: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(256 << 10, 4 << 20, step)
}

/// Whether a function gives one of its arguments, or a part or the size of one.
fn is_selection(call: &ScalarFunction) -> bool {
    [abs(), coalesce(), greatest(), least(), named_struct(), get_field()].contains(&call.func)
}

/// The value of a literal number.
fn number(expr: &Expr) -> Option<f64> {
    let value = expr.as_literal().filter(|value| value.data_type().is_numeric())?;
    match value.cast_to(&DataType::Float64) {
        Ok(ScalarValue::Float64(number)) => number.filter(|number| number.is_finite()),
        _ => None,
    }
}
