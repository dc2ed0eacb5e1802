//! Turning stencil calls into columns of their scans.

use std::slice::from_ref;
use std::sync::Arc;

use arrow::datatypes::{DataType, FieldRef};
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, plan_err};
use datafusion::error::Result;
use datafusion::functions::core::expr_fn::named_struct;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{
    AggregateUDF, Expr, ExprSchemable, LogicalPlan, Projection, WindowFunctionDefinition, lit,
};
use datafusion::optimizer::{AnalyzerRule, OptimizerConfig, OptimizerRule};
use hsz_core::{Direction, Quantity};

use super::calls::{Resolved, Resolver, Value, cell_area};
use crate::expr::{is_call, without_alias};
use crate::functions::{AreaMean, NamedExpr, Statistic, not_a_vector};
use crate::optimizer::lineage::{Widened, carry, table_of, widen, with_inputs};
use crate::provider::inspect::InspectionTable;
use crate::schema::columns::ColumnKind;
use crate::table::ScanMode;

/// Replaces each call by a column that the scan computes, where every point still has its
/// neighbours.
///
/// It must run before the optimizer, which takes a function to depend on its arguments alone: it
/// would copy `hsz_laplacian(a.t) > 0` across `a.t = b.t`. `PREPARE` optimizes a plan that has not
/// been analyzed, so this is the optimizer's first rule too.
#[derive(Debug)]
pub(crate) struct ResolveStencils;

impl ResolveStencils {
    pub(crate) const NAME: &str = "hsz_resolve_stencils";
}

impl AnalyzerRule for ResolveStencils {
    fn name(&self) -> &str {
        Self::NAME
    }

    fn analyze(&self, plan: LogicalPlan, _config: &ConfigOptions) -> Result<LogicalPlan> {
        resolve_plan(plan).data()
    }
}

impl OptimizerRule for ResolveStencils {
    fn name(&self) -> &str {
        Self::NAME
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        _: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        resolve_plan(plan)
    }
}

/// The gradient of an expression loses the components that its grid lacks. Every node above one
/// that changes its types so has to take the new ones.
fn resolve_plan(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let mut has_new_types = false;
    plan.transform_up_with_subqueries(|node| {
        let before = Arc::clone(node.schema());
        let resolved = resolve_node(node)?;
        let types = |schema: &DFSchema| -> Vec<DataType> {
            schema.fields().iter().map(|field| field.data_type().clone()).collect()
        };
        has_new_types |= resolved.transformed && types(&before) != types(resolved.data.schema());
        if has_new_types { resolved.map_data(LogicalPlan::recompute_schema) } else { Ok(resolved) }
    })
}

fn resolve_node(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    if let LogicalPlan::TableScan(scan) = &plan
        && let Some(renamed) = InspectionTable::named_apart(scan)?
    {
        return Ok(Transformed::yes(renamed));
    }
    let (mut has_call, inputs) = (false, plan.inputs());
    plan.apply_expressions(|expr| {
        has_call |= expr.exists(|node| {
            check_extreme(node, &inputs)?;
            Ok(is_call(node) || lacks_area(node)?)
        })?;
        Ok(TreeNodeRecursion::Continue)
    })?;
    if !has_call {
        return Ok(Transformed::no(plan));
    }
    let output = plan.schema().columns();
    let mut inputs: Vec<_> = inputs.into_iter().cloned().collect();
    let names = (!matches!(plan, LogicalPlan::Sort(_))).then(|| NamePreserver::new(&plan));
    let plan = plan.map_expressions(|expr| resolve_named(expr, names.as_ref(), &mut inputs))?.data;
    let plan = with_inputs(plan, inputs)?;
    if plan.schema().fields().len() == output.len() {
        return Ok(Transformed::yes(plan));
    }
    // A filter, a sort, a join or a window has passed the new columns on.
    let output = output.into_iter().map(Expr::Column).collect();
    Ok(Transformed::yes(LogicalPlan::Projection(Projection::try_new(output, Arc::new(plan))?)))
}

fn reads_hsz(plan: &LogicalPlan) -> bool {
    let is_hsz =
        |node: &LogicalPlan| matches!(node, LogicalPlan::TableScan(s) if table_of(s).is_some());
    plan.exists(|node| Ok(is_hsz(node))).unwrap_or(false)
}

/// Resolves the calls in an expression, whose output column keeps its name.
fn resolve_named(
    expr: Expr,
    names: Option<&NamePreserver>,
    inputs: &mut [LogicalPlan],
) -> Result<Transformed<Expr>> {
    if matches!(expr, Expr::GroupingSet(_)) {
        return expr.map_children(|member| resolve_named(member, names, inputs));
    }
    let name = names.map(|names| names.save(&expr));
    let resolved = expr.transform_down(|node| resolve(node, inputs))?;
    Ok(resolved.update_data(|expr| match name {
        Some(name) => name.restore(expr),
        None => expr,
    }))
}

fn resolve(mut expr: Expr, inputs: &mut [LogicalPlan]) -> Result<Transformed<Expr>> {
    if lacks_area(&expr)? {
        let args = match &mut expr {
            Expr::AggregateFunction(call) => &mut call.params.args,
            Expr::WindowFunction(call) => &mut call.params.args,
            _ => return Ok(Transformed::no(expr)),
        };
        let resolved = Resolver::area_mean(inputs, &args[0])?;
        match resolved.value.clone() {
            Some(own) => {
                let kinds = [own.clone(), Quantity::Area(Box::new(own))].map(ColumnKind::Quantity);
                *args = columns(inputs, &resolved, &kinds)?;
            }
            None => args.extend(columns(inputs, &resolved, &[ColumnKind::Quantity(cell_area())])?),
        }
        return Ok(Transformed::yes(expr));
    }
    if !is_call(&expr) {
        return Ok(Transformed::no(expr));
    }
    let call = Resolver::call(inputs, &expr)?;
    let resolved = match &call.value {
        Value::Scalar(kind) => columns(inputs, &call, from_ref(kind))?.swap_remove(0),
        Value::Vector(components) => {
            let kinds: Vec<_> =
                components.iter().map(|(_, q)| ColumnKind::Quantity(q.clone())).collect();
            let pairs = components.iter().zip(columns(inputs, &call, &kinds)?);
            named_struct(pairs.flat_map(|((c, _), column)| [lit(c.name()), column]).collect())
        }
    };
    Ok(Transformed::new(resolved, true, TreeNodeRecursion::Jump))
}

/// Refuses `max` or `min` of a vector, which DataFusion would order by its first component.
fn check_extreme(expr: &Expr, inputs: &[&LogicalPlan]) -> Result<()> {
    if let Some((function, [argument])) = aggregate_call(expr)
        && matches!(Statistic::of(function), Some(Statistic::Min | Statistic::Max))
        && let [input] = inputs
        && argument.get_type(input.schema()).is_ok_and(|given| is_vector(&given))
        && reads_hsz(input)
    {
        return plan_err!("{}", not_a_vector(function.name()));
    }
    Ok(())
}

/// Whether this is the type of a gradient or a curl, which a subquery may have computed.
fn is_vector(given: &DataType) -> bool {
    let is_component = |field: &FieldRef| {
        *field.data_type() == DataType::Float64
            && Direction::ALL.iter().any(|direction| direction.name() == field.name())
    };
    matches!(given, DataType::Struct(fields) if fields.iter().all(is_component))
}

/// Whether this is `hsz_area_mean` as users write it. Only this rule may give it a weight.
fn lacks_area(expr: &Expr) -> Result<bool> {
    match aggregate_call(expr) {
        Some((function, args)) if AreaMean::is(function) => match args.get(1).map(without_alias) {
            None => Ok(true),
            Some(Expr::Column(weight)) if weight.name.starts_with("__hsz_") => Ok(false),
            Some(_) => plan_err!(
                "hsz_area_mean takes one argument, and weighs it by cell area. For other weights, \
                 write sum(t * w) / sum(w)"
            ),
        },
        _ => Ok(false),
    }
}

/// The function and the arguments of an aggregate, also over a window.
fn aggregate_call(expr: &Expr) -> Option<(&AggregateUDF, &[Expr])> {
    match expr {
        Expr::AggregateFunction(call) => Some((&call.func, &call.params.args)),
        Expr::WindowFunction(call) => match &call.fun {
            WindowFunctionDefinition::AggregateUDF(function) => Some((function, &call.params.args)),
            WindowFunctionDefinition::WindowUDF(_) => None,
        },
        _ => None,
    }
}

/// Brings columns of a scan up to the inputs.
fn columns<T>(
    inputs: &mut [LogicalPlan],
    Resolved { scan: traced, named, .. }: &Resolved<T>,
    kinds: &[ColumnKind],
) -> Result<Vec<Expr>> {
    let input = &mut inputs[traced.route[0]];
    let markers: Vec<_> = named.iter().cloned().map(NamedExpr::into_filter).collect();
    let mut replace = |scan: &LogicalPlan| {
        widen(scan, &markers, |_| traced.table.with_kinds(kinds, ScanMode::Points))
    };
    let Widened { plan, columns } = carry(input, &traced.route[1..], &mut replace)?;
    *input = plan;
    Ok(columns.into_iter().map(Expr::Column).collect())
}
