//! The arguments of a stencil call: any expression of one grid, its axes, and whole numbers.

use std::slice::from_ref;

use arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, ScalarValue};
use datafusion::error::Result;
use datafusion::functions::core::expr_fn::named_struct;
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, cast, lit};
use datafusion::optimizer::simplify_expressions::ExprSimplifier;
use hsz_core::Quantity;

use super::calls::{Resolver, Value, shown, text};
use crate::expr::axes::is_opaque;
use crate::expr::{is_call, without_alias};
use crate::functions::{Binding, NamedExpr};
use crate::optimizer::lineage::{Origin, Route, origin};
use crate::schema::columns::ColumnKind;

/// The most nodes of the arguments of one call, once the columns of subqueries and views are written
/// out. Each of those that uses a column twice doubles them.
const MAX_OPERAND_NODES: usize = 10_000;
/// A quantity whose text is longer than this is passed by name, so that none grows with nesting.
const LONGEST_OPERAND: usize = 200;

impl Resolver<'_> {
    /// The quantity of a number or a truth value that is computed from one scan.
    pub(super) fn operand(&mut self, expr: &Expr) -> Result<Quantity> {
        let expr = without_alias(expr);
        if text(expr).is_some() {
            return Err(self.no_column(expr));
        }
        let inlined = self.inline(expr, self.inputs, &Route::new())?;
        match expr.get_type(&self.schema())? {
            DataType::Struct(_) => {
                return Err(self.error("its argument is a vector: pick a component, as in ['x']"));
            }
            own if own.is_numeric() || own.is_null() || own == DataType::Boolean => {}
            other => {
                let shown = shown(expr);
                return Err(self.misuse(format_args!("{shown} is {other}, where a number is due")));
            }
        }
        if !inlined.any_column_refs() && self.traced.is_none() {
            self.only_table("let the argument name a column of one")?;
        }
        let table = &self.target()?.table;
        if let Some(own) =
            table.quantity(&inlined).filter(|q| q.to_string().len() <= LONGEST_OPERAND)
        {
            return Ok(own);
        }
        let number = match table.type_of(&inlined) {
            Some(DataType::Float32 | DataType::Float64) => inlined,
            _ => cast(inlined, DataType::Float64),
        };
        Ok(NamedExpr::add_to(&mut self.named, Binding::Definition, &number))
    }

    /// An expression on the output of some plans, in terms of the scan's own columns. `route` leads
    /// from the inputs of the call's node to those plans.
    fn inline(&mut self, expr: &Expr, plans: &[LogicalPlan], route: &Route) -> Result<Expr> {
        let inlined = expr.clone().transform_down(|node| {
            self.nodes += 1;
            if self.nodes > MAX_OPERAND_NODES {
                return Err(self.error(format_args!(
                    "its arguments have more than {MAX_OPERAND_NODES} parts once they are written \
                     out: store an inner result first with COPY ... TO 'file.hsz'"
                )));
            }
            let replacement = match &node {
                Expr::Alias(alias) => self.inline(&alias.expr, plans, route)?,
                Expr::Column(column) => self.inline_column(column, plans, route)?,
                // The calls in the plans below have been replaced by columns already.
                call if is_call(call) => self.inline_call(call)?,
                Expr::OuterReferenceColumn(..) => return Err(self.no_column(&node)),
                other if is_opaque(other) => {
                    return Err(self.error(format_args!(
                        "{} is not a function of the point alone, so it has no value at the \
                         point's neighbours: move it outside the call, or store the values first \
                         with COPY ... TO 'file.hsz'",
                        shown(other)
                    )));
                }
                _ => return Ok(Transformed::no(node)),
            };
            Ok(Transformed::new(replacement, true, TreeNodeRecursion::Jump))
        });
        inlined.data()
    }

    fn inline_column(
        &mut self,
        column: &Column,
        plans: &[LogicalPlan],
        route: &Route,
    ) -> Result<Expr> {
        let found =
            origin(plans, column).map_err(|own| self.obstacle(&column.clone().into(), own))?;
        let from_inputs = |further: &Route| [&route[..], further].concat();
        match found {
            Origin::Stored { mut scan, name } => {
                scan.route = from_inputs(&scan.route);
                self.settle(scan)?;
                self.scan_column(name)
            }
            Origin::Computed { route: further, input, expr } => {
                let route = from_inputs(&further);
                stacker::maybe_grow(256 << 10, 4 << 20, || {
                    self.inline(&expr, from_ref(&*input), &route)
                })
            }
        }
    }

    fn inline_call(&mut self, call: &Expr) -> Result<Expr> {
        match self.inner_value(call)? {
            Value::Scalar(kind) => self.derived_column(kind),
            Value::Vector(components) => {
                let mut pairs = Vec::new();
                for (direction, quantity) in components {
                    let column = self.derived_column(ColumnKind::Quantity(quantity))?;
                    pairs.extend([lit(direction.name()), column]);
                }
                Ok(named_struct(pairs))
            }
        }
    }

    /// A whole number that is known when the query is planned.
    pub(super) fn whole_number(&self, expr: &Expr) -> Result<i64> {
        if expr.exists(|node| Ok(matches!(node, Expr::Placeholder(_))))? {
            return Err(self.error(
                "the number of points must be known when a statement is prepared: write it in \
                 place of the parameter",
            ));
        }
        let simplifier = ExprSimplifier::new(SimplifyContext::default());
        let folded = (simplifier.coerce(without_alias(expr).clone(), &self.schema()))
            .and_then(|own| simplifier.simplify(own));
        let literal = folded.as_ref().ok().and_then(Expr::as_literal);
        match literal
            .filter(|own| own.data_type().is_integer())
            .map(|own| own.cast_to(&DataType::Int64))
        {
            Some(Ok(ScalarValue::Int64(Some(number)))) => Ok(number),
            _ => Err(self.misuse(format_args!("{} is not a constant integer", shown(expr)))),
        }
    }
}
