//! What a stencil call asks of which scan, and what to tell the user where it cannot be had.

use arrow::datatypes::DataType;
use datafusion::common::{DFSchema, plan_datafusion_err};
use datafusion::error::{DataFusionError, Result};
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan};
use hsz_core::{Direction, Quantity};

use crate::expr::quantity::{Rounding, Translator, TypedQuantity};
use crate::expr::{is_call, without_alias};
use crate::functions::{AreaMean, Stencil};
use crate::optimizer::lineage::{Obstacle, TracedScan, hsz_scans, trace};
use crate::schema::columns::ColumnKind;
use crate::table::HszTable;

/// The value of a call.
pub(crate) enum Value {
    Scalar(ColumnKind),
    Vector(Vec<(Direction, Quantity)>),
}

/// What a call stands for, and the scan that is to compute it.
pub(crate) struct Resolved<T> {
    pub scan: TracedScan,
    pub value: T,
}

/// Resolves one call, on the inputs of the node that holds it.
pub(crate) struct Resolver<'a> {
    inputs: &'a [LogicalPlan],
    /// The scan of the arguments so far.
    traced: Option<TracedScan>,
    /// The function that errors speak of, and how a call of it looks.
    name: &'static str,
    usage: &'static str,
}

impl<'a> Resolver<'a> {
    /// Resolves an expression for which [`is_call`] holds.
    pub(crate) fn call(inputs: &'a [LogicalPlan], expr: &Expr) -> Result<Resolved<Value>> {
        let mut resolver = Self { inputs, traced: None, name: "", usage: "" };
        let value = resolver.value(expr)?;
        Ok(Resolved { scan: resolver.finish()?, value })
    }

    /// Resolves the argument of `hsz_area_mean`. Only an argument that has a kernel of its own, such
    /// as a field or its square, becomes a quantity here.
    pub(crate) fn area_mean(
        inputs: &'a [LogicalPlan],
        argument: &Expr,
    ) -> Result<Resolved<Option<Quantity>>> {
        let usage = "hsz_area_mean(field) or hsz_area_mean(hsz_curl(u, v))";
        let fresh = || Self { inputs, traced: None, name: AreaMean::NAME, usage };
        let mut resolver = fresh();
        let leaf = &mut |leaf: &Expr| resolver.scalar(leaf).ok().map(TypedQuantity::double);
        let quantity = (Translator { rounding: Rounding::InDoubles, leaf }).quantity(argument);
        if quantity.is_none() {
            resolver = fresh();
            resolver.find_grid_of(argument)?;
        }
        Ok(Resolved { scan: resolver.finish()?, value: quantity })
    }

    /// Settles on the scan whose points an expression has a value at.
    fn find_grid_of(&mut self, expr: &Expr) -> Result<()> {
        let mut columns: Vec<_> = expr.column_refs().into_iter().collect();
        columns.sort();
        let mut stranger = None;
        for column in columns {
            match trace(self.inputs, column) {
                Ok((traced, _)) => self.settle(traced)?,
                Err(Obstacle::Computed(_)) => {}
                Err(obstacle) => stranger = Some(self.obstacle(&column.clone().into(), obstacle)),
            }
        }
        match (&self.traced, stranger) {
            (Some(_), _) => Ok(()),
            (None, Some(error)) => Err(error),
            (None, None) => self.only_table("let the argument name a column of one").map(drop),
        }
    }

    fn finish(mut self) -> Result<TracedScan> {
        self.traced.take().ok_or_else(|| self.error("it has no column of an HSZ table"))
    }

    fn error(&self, message: impl std::fmt::Display) -> DataFusionError {
        plan_datafusion_err!("{}: {message}", self.name)
    }

    fn misuse(&self, message: impl std::fmt::Display) -> DataFusionError {
        self.error(format_args!("{message}: write {}", self.usage))
    }

    fn value(&mut self, expr: &Expr) -> Result<Value> {
        if let Some((stencil, call)) = Stencil::called_by(expr) {
            stencil.check_arity(call.args.len())?;
            (self.name, self.usage) = (stencil.name(), stencil.usage());
            return self.stencil(stencil, expr, &call.args);
        }
        let Expr::ScalarFunction(call) = expr else { return Err(self.misuse("this is no call")) };
        let quantity = match (self.value(&call.args[0])?, call.args.get(1)) {
            (Value::Vector(components), None) => {
                Quantity::Magnitude(components.into_iter().map(|(_, quantity)| quantity).collect())
            }
            (Value::Scalar(ColumnKind::Quantity(quantity)), None) => {
                Quantity::Abs(Box::new(quantity))
            }
            (Value::Vector(components), Some(name)) => {
                let found = components.into_iter().find(|(c, _)| Some(c.name()) == text(name));
                found.ok_or_else(|| self.error(format_args!("there is no component {name}")))?.1
            }
            (Value::Scalar(_), _) => return Err(self.error("its result is not a vector")),
        };
        Ok(Value::Scalar(ColumnKind::Quantity(quantity)))
    }

    fn stencil(&mut self, stencil: Stencil, call: &Expr, args: &[Expr]) -> Result<Value> {
        let quantity = match stencil {
            Stencil::Derivative => {
                Quantity::Derivative { field: self.field(&args[0])?, axis: self.axis(&args[1])?.1 }
            }
            Stencil::Laplacian => {
                let field = self.field(&args[0])?;
                let axes = args[1..].iter().map(|axis| Ok(self.axis(axis)?.1));
                Quantity::Laplacian { field, axes: axes.collect::<Result<_>>()? }
            }
            Stencil::Gradient => {
                let field = self.field(&args[0])?;
                let of = |component| Quantity::Gradient { field: field.clone(), component };
                return Ok(Value::Vector(self.components(call)?.map(|c| (c, of(c))).collect()));
            }
            Stencil::Divergence => Quantity::Divergence(self.fields(args)?),
            Stencil::Curl => {
                let fields = self.fields(args)?;
                let of = |component| Quantity::Curl { fields: fields.clone(), component };
                if args.len() == 3 {
                    return Ok(Value::Vector(Direction::ALL.iter().map(|&c| (c, of(c))).collect()));
                }
                of(Direction::Z)
            }
            Stencil::ErrorBound => Quantity::ErrorBound(Box::new(self.scalar(&args[0])?)),
            Stencil::Index => return Ok(Value::Scalar(ColumnKind::Index(self.axis(&args[0])?.0))),
            Stencil::File => {
                match args.first() {
                    Some(column) => drop(self.column(column)?),
                    None => drop(self.only_table("name a column of one, as in hsz_file(a.x)")?),
                }
                return Ok(Value::Scalar(ColumnKind::File));
            }
        };
        Ok(Value::Scalar(ColumnKind::Quantity(quantity)))
    }

    /// The components that the type of a call promises.
    fn components(&self, call: &Expr) -> Result<impl Iterator<Item = Direction>> {
        let mut schema = DFSchema::empty();
        self.inputs.iter().for_each(|input| schema.merge(input.schema()));
        let DataType::Struct(fields) = call.get_type(&schema)? else {
            return Err(self.error("its result is not a vector"));
        };
        Ok(Direction::ALL.iter().copied().filter(move |c| fields.find(c.name()).is_some()))
    }

    /// A field or a scalar stencil, as a call or as a column that holds one.
    fn scalar(&mut self, expr: &Expr) -> Result<Quantity> {
        let (name, usage) = (self.name, self.usage);
        let expr = without_alias(expr);
        let value =
            if is_call(expr) { self.value(expr)? } else { Value::Scalar(self.column(expr)?) };
        (self.name, self.usage) = (name, usage);
        match value {
            Value::Scalar(ColumnKind::Quantity(quantity)) => Ok(quantity),
            Value::Scalar(_) => Err(self.misuse(format_args!("{} is not a field", shown(expr)))),
            Value::Vector(_) => {
                Err(self.error("its argument is a vector: pick a component, as in ['x']"))
            }
        }
    }

    fn fields(&mut self, args: &[Expr]) -> Result<Vec<String>> {
        args.iter().map(|field| self.field(field)).collect()
    }

    fn field(&mut self, expr: &Expr) -> Result<String> {
        let what = match self.column(expr)? {
            ColumnKind::Quantity(Quantity::Field(name)) => return Ok(name),
            ColumnKind::Quantity(_) => {
                return Err(self.obstacle(expr, Obstacle::Computed(shown(expr))));
            }
            ColumnKind::Axis(_) => "an axis",
            ColumnKind::Auxiliary(..) => "a coordinate",
            _ => "not stored on the grid",
        };
        let fields = self.names(|kind| kind.field().is_some());
        Err(self.misuse(format_args!("{} is {what}, where a field ({fields}) is due", shown(expr))))
    }

    fn axis(&mut self, expr: &Expr) -> Result<(usize, String)> {
        let kind = match text(expr) {
            Some(name) => {
                let table =
                    self.only_table(&format!("give the axis as a column, as in a.{name}"))?;
                table.column(name).map(|column| column.kind.clone())
            }
            None if expr.as_literal().is_some() => {
                self.only_table("give the axis as a column").map(|_| None)?
            }
            None => Some(self.column(expr)?),
        };
        match (kind, &self.traced) {
            (Some(ColumnKind::Axis(axis)), Some(traced)) => {
                Ok((axis, traced.table.spec().columns[axis].name.clone()))
            }
            _ => {
                let axes = self.names(|kind| matches!(kind, ColumnKind::Axis(_)));
                Err(self.misuse(format_args!("{} is not one of the axes ({axes})", shown(expr))))
            }
        }
    }

    /// The names of some columns of the table.
    fn names(&self, wanted: impl Fn(&ColumnKind) -> bool) -> String {
        let columns = self.traced.iter().flat_map(|traced| &traced.table.spec().columns);
        let names: Vec<_> = columns.filter(|c| wanted(&c.kind)).map(|c| c.name.as_str()).collect();
        names.join(", ")
    }

    fn column(&mut self, expr: &Expr) -> Result<ColumnKind> {
        let traced = match without_alias(expr) {
            Expr::Column(column) => trace(self.inputs, column),
            Expr::OuterReferenceColumn(_, column) => {
                return Err(self.error(format_args!(
                    "{column} belongs to an outer query: make the call there, and refer to its \
                     result"
                )));
            }
            Expr::Placeholder(parameter) => {
                return Err(self.error(format_args!(
                    "{} is a parameter, and fields and axes must be known when a statement is \
                     prepared: write the name in it",
                    parameter.id
                )));
            }
            _ if text(expr).is_some() => {
                return Err(self.error(format_args!(
                    "{} is a string: write the column without single quotes",
                    shown(expr)
                )));
            }
            _ => Err(Obstacle::Computed(shown(expr))),
        };
        let (traced, name) = traced.map_err(|obstacle| self.obstacle(expr, obstacle))?;
        let kind = traced.table.column(&name).map(|column| column.kind.clone());
        self.settle(traced)?;
        kind.ok_or_else(|| self.error(format_args!("its table has no column {name}")))
    }

    fn obstacle(&self, argument: &Expr, obstacle: Obstacle) -> DataFusionError {
        let argument = shown(argument);
        self.error(match obstacle {
            Obstacle::Computed(from) => format!(
                "{argument} is computed{}, not a stored column of an HSZ table: pass the stored \
                 column. Only scaling can move outside the call, and an offset drops out. For \
                 anything else, store the values first with COPY ... TO 'file.hsz'",
                if from == argument { String::new() } else { format!(" ({from})") }
            ),
            Obstacle::Aggregate if self.name == Stencil::ErrorBound.name() => format!(
                "{argument} is an aggregate, not the value at one point: put the call inside the \
                 aggregate. hsz_max(hsz_error_bound(t)) bounds the error of the mean, the minimum \
                 and the maximum of t"
            ),
            Obstacle::Aggregate => format!(
                "{argument} is an aggregate, not the value at one point: make the call on the \
                 stored column and aggregate its result, or store the aggregates first with \
                 COPY ... TO 'file.hsz'"
            ),
            Obstacle::OtherTable(table) => format!(
                "{argument} comes from {table}, which is not an HSZ table and so has no grid: \
                 use a column of an .hsz file, or make one with COPY ... TO 'file.hsz'"
            ),
            Obstacle::Operator(operator) => format!(
                "{argument} comes out of a {operator}, where rows are no longer the points of one \
                 grid: move the call into the query below the {operator}, and select its result"
            ),
        })
    }

    /// The one HSZ table in scope, for an argument that does not say which it means.
    fn only_table(&mut self, advice: &str) -> Result<HszTable> {
        match hsz_scans(self.inputs.iter().enumerate()).as_slice() {
            [traced] => self.settle(traced.clone()).map(|()| traced.table.clone()),
            [] => Err(self.error(
                "no HSZ table is in scope: make the call in the query that reads the .hsz file, \
                 below any GROUP BY, DISTINCT or UNION",
            )),
            _ => Err(self.error(format_args!("several HSZ tables are in scope: {advice}"))),
        }
    }

    fn settle(&mut self, traced: TracedScan) -> Result<()> {
        if self.traced.as_ref().is_some_and(|known| known.route != traced.route) {
            return Err(self.error(
                "its arguments come from different tables, or from the two sides of a join: take \
                 them all from one, as in hsz_curl(a.u, a.v); `hsz compress` puts several inputs \
                 in one file",
            ));
        }
        self.traced = Some(traced);
        Ok(())
    }
}

fn text(expr: &Expr) -> Option<&str> {
    expr.as_literal()?.try_as_str()?
}

/// An argument much as the user wrote it.
pub(crate) fn shown(expr: &Expr) -> String {
    match (expr, text(expr)) {
        (_, Some(text)) => format!("'{text}'"),
        (Expr::Column(column), _) => column.name.clone(),
        _ => expr.human_display().to_string(),
    }
}
