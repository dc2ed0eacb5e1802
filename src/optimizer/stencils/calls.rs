//! What a stencil call asks of which scan, and what to tell the user where it cannot be had.

use datafusion::common::{Column, DFSchema, internal_datafusion_err, plan_datafusion_err};
use datafusion::error::{DataFusionError, Result};
use datafusion::logical_expr::expr::ScalarFunction;
use datafusion::logical_expr::{Expr, LogicalPlan, TableScan};
use hsz_core::limits::MAX_STENCIL_DEPTH;
use hsz_core::unstable::{Computed, Graph, Operator, Window};
use hsz_core::{Direction, GeometryMode, Quantity};

use crate::expr::quantity::{Rounding, Translator, TypedQuantity};
use crate::expr::{is_call, without_alias};
use crate::functions::{AreaMean, NamedExpr, Stencil};
use crate::optimizer::lineage::{Obstacle, TracedScan, hsz_scans, scan_at, trace};
use crate::schema::columns::{ColumnKind, gradient_components};
use crate::table::{HszTable, ScanMode};

/// The value of a call.
pub(crate) enum Value {
    Scalar(ColumnKind),
    Vector(Vec<(Direction, Quantity)>),
}

/// What a call stands for, and the scan that is to compute it.
pub(crate) struct Resolved<T> {
    /// Its table has gained a column for each call inside the arguments.
    pub scan: TracedScan,
    /// The arguments that the value knows by name, and that the scan does not know yet.
    pub named: Vec<NamedExpr>,
    pub value: T,
}

/// Resolves one call, on the inputs of the node that holds it.
pub(crate) struct Resolver<'a> {
    pub(super) inputs: &'a [LogicalPlan],
    /// The scan of the arguments so far.
    pub(super) traced: Option<TracedScan>,
    /// The named expressions of that scan. It had the first `known` of them before this call.
    pub(super) named: Vec<NamedExpr>,
    known: usize,
    /// The nodes of the arguments so far, and the calls that the current one lies in.
    pub(super) nodes: usize,
    depth: usize,
    /// The function that errors speak of, and how a call of it looks.
    name: &'static str,
    usage: &'static str,
}

impl<'a> Resolver<'a> {
    fn new(inputs: &'a [LogicalPlan], name: &'static str, usage: &'static str) -> Self {
        Self { inputs, traced: None, named: Vec::new(), known: 0, nodes: 0, depth: 0, name, usage }
    }

    /// Resolves an expression for which [`is_call`] holds.
    pub(crate) fn call(inputs: &'a [LogicalPlan], expr: &Expr) -> Result<Resolved<Value>> {
        let mut resolver = Self::new(inputs, "", "");
        let value = resolver.value(expr)?;
        resolver.finish(value)
    }

    /// Resolves the argument of `hsz_area_mean`. Only an argument that has a kernel of its own, such
    /// as a field or its square, becomes a quantity here.
    pub(crate) fn area_mean(
        inputs: &'a [LogicalPlan],
        argument: &Expr,
    ) -> Result<Resolved<Option<Quantity>>> {
        let usage = "hsz_area_mean(field) or hsz_area_mean(hsz_curl(u, v))";
        let mut resolver = Self::new(inputs, AreaMean::NAME, usage);
        let leaf = &mut |leaf: &Expr| resolver.scalar(leaf).map(TypedQuantity::double);
        let quantity = (Translator { rounding: Rounding::InDoubles, leaf }).quantity(argument);
        if quantity.is_none() {
            resolver = Self::new(inputs, AreaMean::NAME, usage);
            resolver.find_grid_of(argument)?;
        }
        resolver.finish(quantity)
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

    fn finish<T>(mut self, value: T) -> Result<Resolved<T>> {
        Ok(Resolved {
            scan: self.target()?.clone(),
            named: self.named.split_off(self.known),
            value,
        })
    }

    /// The scan of the arguments so far.
    pub(super) fn target(&self) -> Result<&TracedScan> {
        self.traced.as_ref().ok_or_else(|| self.error("it has no column of an HSZ table"))
    }

    fn table_scan(&self) -> Result<&'a TableScan> {
        let route = &self.target()?.route;
        let scan = scan_at(&self.inputs[route[0]], &route[1..]);
        scan.ok_or_else(|| internal_datafusion_err!("a route to no scan"))
    }

    /// A column of the scan's table, as the scan's own filters name it.
    pub(super) fn scan_column(&self, name: String) -> Result<Expr> {
        Ok(Expr::Column(Column::new(Some(self.table_scan()?.table_name.clone()), name)))
    }

    /// The same for a column that the table may have yet to gain.
    pub(super) fn derived_column(&mut self, kind: ColumnKind) -> Result<Expr> {
        let TracedScan { route, table } = self.target()?;
        let (table, positions) = table.with_kinds(&[kind], ScanMode::Points);
        let name = table.spec().columns[positions[0]].name.clone();
        self.traced = Some(TracedScan { route: route.clone(), table });
        self.scan_column(name)
    }

    /// The columns that the arguments can name.
    pub(super) fn schema(&self) -> DFSchema {
        let mut schema = DFSchema::empty();
        self.inputs.iter().for_each(|input| schema.merge(input.schema()));
        schema
    }

    pub(super) fn error(&self, message: impl std::fmt::Display) -> DataFusionError {
        plan_datafusion_err!("{}: {message}", self.name)
    }

    pub(super) fn misuse(&self, message: impl std::fmt::Display) -> DataFusionError {
        self.error(format_args!("{message}: write {}", self.usage))
    }

    /// The value of a call that lies in the arguments of another.
    pub(super) fn inner_value(&mut self, call: &Expr) -> Result<Value> {
        // An error bound around the deepest stencil, or an index inside it, is no further level.
        if self.depth > MAX_STENCIL_DEPTH {
            return Err(self.error(format_args!(
                "more than {MAX_STENCIL_DEPTH} stencils are nested in each other: store an inner \
                 result first with COPY ... TO 'file.hsz'"
            )));
        }
        let (name, usage) = (self.name, self.usage);
        self.depth += 1;
        let value = self.value(call);
        (self.name, self.usage, self.depth) = (name, usage, self.depth - 1);
        value
    }

    fn value(&mut self, expr: &Expr) -> Result<Value> {
        if let Some((stencil, call)) = Stencil::called_by(expr) {
            stencil.check_arity(call.args.len())?;
            (self.name, self.usage) = (stencil.name(), stencil.usage());
            return self.stencil(stencil, call);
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

    fn stencil(&mut self, stencil: Stencil, call: &ScalarFunction) -> Result<Value> {
        let args = &call.args[..];
        let quantity = match stencil {
            Stencil::Index => return Ok(Value::Scalar(ColumnKind::Index(self.axis(&args[0])?.0))),
            Stencil::File => {
                self.settle_on(args.first(), "name a column of one, as in hsz_file(a.x)")?;
                return Ok(Value::Scalar(ColumnKind::File));
            }
            Stencil::CellArea => {
                self.settle_on(args.first(), "name a column of one, as in hsz_cell_area(a.lat)")?;
                cell_area()
            }
            Stencil::CellWidth => Quantity::CellWidth(self.axis(&args[0])?.1),
            Stencil::ErrorBound => Quantity::ErrorBound(Box::new(self.operand(&args[0])?)),
            Stencil::Gradient => {
                let operands = self.operands(args)?;
                let directions = self.gradient_components(Stencil::geometry_of(call))?;
                return Ok(vector(&directions, Operator::Gradient, &operands));
            }
            Stencil::Curl if args.len() == 3 => {
                return Ok(vector(Direction::ALL, Operator::Curl, &self.operands(args)?));
            }
            Stencil::Curl => Operator::Curl(Direction::Z).of(self.operands(args)?),
            Stencil::Divergence => Operator::Divergence.of(self.operands(args)?),
            Stencil::Derivative
            | Stencil::Laplacian
            | Stencil::Shift
            | Stencil::RollingMean
            | Stencil::RollingSum => {
                self.check_argument_order(args)?;
                let operands = self.operands(&args[..1])?;
                self.operator_along(stencil, &args[1..])?.of(operands)
            }
        };
        Ok(Value::Scalar(ColumnKind::Quantity(quantity)))
    }

    /// The operator of a stencil whose further arguments are axes, each perhaps with a number.
    fn operator_along(&mut self, stencil: Stencil, args: &[Expr]) -> Result<Operator> {
        let axes = |this: &mut Self, step: usize| -> Result<Vec<String>> {
            args.iter().step_by(step).map(|axis| Ok(this.axis(axis)?.1)).collect()
        };
        Ok(match stencil {
            Stencil::Laplacian => Operator::Laplacian(axes(self, 1)?),
            Stencil::Derivative => Operator::Derivative(self.axis(&args[0])?.1),
            Stencil::Shift => {
                Operator::Shift { axis: self.axis(&args[0])?.1, by: self.whole_number(&args[1])? }
            }
            _ => {
                let mut windows = Vec::new();
                for (axis, len) in axes(self, 2)?.into_iter().zip(args[1..].iter().step_by(2)) {
                    let len = self.whole_number(len)?;
                    let refusal = || self.error(format_args!("a window cannot have {len} points"));
                    windows.push(Window { axis, len: len.try_into().map_err(|_| refusal())? });
                }
                match stencil {
                    Stencil::RollingMean => Operator::RollingMean(windows),
                    _ => Operator::RollingSum(windows),
                }
            }
        })
    }

    /// Refuses an axis that stands before a field, which is the usual slip.
    fn check_argument_order(&mut self, args: &[Expr]) -> Result<()> {
        let kind = |arg: &Expr| {
            let (traced, name) = trace(self.inputs, without_alias(arg).try_as_col()?).ok()?;
            Some(traced.table.column(&name)?.kind.clone())
        };
        let [Some(ColumnKind::Axis(_)), Some(ColumnKind::Quantity(_))] =
            [0, 1].map(|at| args.get(at).and_then(kind))
        else {
            return Ok(());
        };
        self.column(&args[0])?;
        let (axis, fields) = (shown(&args[0]), self.names(|kind| kind.field().is_some()));
        Err(self.misuse(format_args!("{axis} is an axis, where a field ({fields}) is due")))
    }

    /// Settles on the table of a column, or without one on the only table in scope.
    fn settle_on(&mut self, column: Option<&Expr>, advice: &str) -> Result<()> {
        match column {
            Some(column) => self.column(column).map(drop),
            None => self.only_table(advice).map(drop),
        }
    }

    /// The directions of the grid's spatial axes.
    fn gradient_components(&self, geometry: GeometryMode) -> Result<Vec<Direction>> {
        let columns = &self.target()?.table.spec().columns;
        let field = columns.iter().find(|column| column.kind.field().is_some());
        let found = field.and_then(|field| gradient_components(&field.to_field(), geometry));
        found.filter(|directions| !directions.is_empty()).ok_or_else(|| {
            self.error("the grid has no spatial axis: use hsz_derivative(field, axis)")
        })
    }

    /// A field or a scalar stencil, as a call or as a column that holds one.
    fn scalar(&mut self, expr: &Expr) -> Option<Quantity> {
        let expr = without_alias(expr);
        let value = if is_call(expr) {
            self.inner_value(expr)
        } else {
            self.column(expr).map(Value::Scalar)
        };
        if let Ok(Value::Scalar(ColumnKind::Quantity(own))) = value { Some(own) } else { None }
    }

    fn operands(&mut self, args: &[Expr]) -> Result<Vec<Quantity>> {
        args.iter().map(|operand| self.operand(operand)).collect()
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

    /// What is wrong with an argument that should be a column, and is none.
    pub(super) fn no_column(&self, expr: &Expr) -> DataFusionError {
        match without_alias(expr) {
            Expr::OuterReferenceColumn(_, column) => self.error(format_args!(
                "{column} belongs to an outer query: make the call there, and refer to its result"
            )),
            Expr::Placeholder(parameter) => self.error(format_args!(
                "{} is a parameter, and fields and axes must be known when a statement is \
                 prepared: write the name in it",
                parameter.id
            )),
            _ if text(expr).is_some() => self.error(format_args!(
                "{} is a string: write the column without single quotes",
                shown(expr)
            )),
            _ => self.obstacle(expr, Obstacle::Computed(shown(expr))),
        }
    }

    fn column(&mut self, expr: &Expr) -> Result<ColumnKind> {
        let column = without_alias(expr).try_as_col().ok_or_else(|| self.no_column(expr))?;
        let traced = trace(self.inputs, column);
        let (traced, name) = traced.map_err(|obstacle| self.obstacle(expr, obstacle))?;
        let kind = traced.table.column(&name).map(|column| column.kind.clone());
        self.settle(traced)?;
        kind.ok_or_else(|| self.error(format_args!("its table has no column {name}")))
    }

    pub(super) fn obstacle(&self, argument: &Expr, obstacle: Obstacle) -> DataFusionError {
        let argument = shown(argument);
        self.error(match obstacle {
            Obstacle::Computed(from) => format!(
                "{argument} is computed{}, not a stored column of an HSZ table. An axis must be \
                 given as it is stored. To take a stencil of what a window function gives, store \
                 that first with COPY ... TO 'file.hsz'",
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
    pub(super) fn only_table(&mut self, advice: &str) -> Result<HszTable> {
        match hsz_scans(self.inputs.iter().enumerate()).as_slice() {
            [traced] => self.settle(traced.clone()).map(|()| traced.table.clone()),
            [] => Err(self.error(
                "no HSZ table is in scope: make the call in the query that reads the .hsz file, \
                 below any GROUP BY, DISTINCT or UNION",
            )),
            _ => Err(self.error(format_args!("several HSZ tables are in scope: {advice}"))),
        }
    }

    pub(super) fn settle(&mut self, traced: TracedScan) -> Result<()> {
        if self.traced.as_ref().is_some_and(|known| known.route != traced.route) {
            return Err(self.error(
                "its arguments come from different tables, or from the two sides of a join: take \
                 them all from one, as in hsz_curl(a.u, a.v); `hsz compress` puts several inputs \
                 in one file",
            ));
        }
        if self.traced.is_none() {
            self.traced = Some(traced);
            self.named =
                self.table_scan()?.filters.iter().filter_map(NamedExpr::of_filter).collect();
            self.known = self.named.len();
        }
        Ok(())
    }
}

/// The area of every cell, whether any field has a value there or not.
pub(super) fn cell_area() -> Quantity {
    let one = Computed { graph: Graph::one(), inputs: Vec::new() };
    Quantity::Area(Box::new(Quantity::Computed(Box::new(one))))
}

fn vector(directions: &[Direction], operator: fn(Direction) -> Operator, of: &[Quantity]) -> Value {
    Value::Vector(directions.iter().map(|&own| (own, operator(own).of(of.to_vec()))).collect())
}

pub(super) fn text(expr: &Expr) -> Option<&str> {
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
