//! What each column of a result is: an axis or a value, its name, and its units.

use std::collections::HashMap;

use arrow::datatypes::{DataType, Field};
use datafusion::common::DFSchema;
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion_hsz::frontend::marks;

use super::ticks::AxisType;
use super::units::quotient;

/// Aggregates whose result has the units of their argument.
const KEEP_UNITS: [&str; 8] =
    ["avg", "mean", "area_mean", "min", "max", "median", "stddev", "stddev_pop"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    /// An axis of a grid, or a key of `GROUP BY`.
    Axis,
    Value,
    /// A coordinate that varies along several axes. Two of them can stand in for axes.
    Curvilinear,
    /// The plan does not say, as for a column of a Parquet file.
    Unknown,
}

#[derive(Clone, Debug)]
pub(super) struct Column {
    /// As in the result.
    pub(super) name: String,
    /// The name without those of its tables.
    short_name: String,
    long_name: Option<String>,
    pub(super) units: Option<String>,
    pub(super) role: Role,
    pub(super) kind: AxisType,
    /// Whether greater values lie lower, as for depth and pressure.
    pub(super) points_down: bool,
    /// Of two axes, the one with the lower rank runs across the picture.
    pub(super) rank: Option<u8>,
}

impl Column {
    /// Describes a column of `plan`. `physical` says whether stencils use the geometry that the
    /// file implies.
    pub(super) fn new(plan: &LogicalPlan, at: usize, tables: &[String], physical: bool) -> Self {
        let field = plan.schema().field(at);
        let origin = Tracer { physical }.column(plan, at);
        let attribute = |key: &str| field.metadata().get(key).map(|value| value.to_lowercase());
        let kind = kind_of(field);
        let units = origin.units.filter(|units| kind != AxisType::Time && !units.is_empty());
        let is_pressure = units.as_deref().is_some_and(|units| {
            ["pa", "hpa", "mb", "mbar", "millibar", "millibars"].contains(&&*units.to_lowercase())
        });
        let points_down = attribute("positive").map_or(is_pressure, |side| side == "down");
        let name = attribute("axis").unwrap_or_else(|| field.name().to_lowercase());
        let rank = match (kind, name.as_str()) {
            (AxisType::Longitude, _) | (_, "x") => Some(0),
            (AxisType::Time, _) | (_, "t" | "time") => Some(1),
            (AxisType::Latitude, _) | (_, "y") => Some(2),
            (_, "z") => Some(3),
            _ => points_down.then_some(3),
        };
        let shorten = |name: String, table: &String| name.replace(&format!("{table}."), "");
        Self {
            name: field.name().clone(),
            short_name: tables.iter().fold(field.name().clone(), shorten),
            long_name: field.metadata().get("long_name").filter(|_| !origin.renamed).cloned(),
            units: units.map(|units| quotient(&units, "", 0)),
            role: origin.role,
            kind,
            points_down,
            rank,
        }
    }

    fn with_units(&self, name: &str) -> String {
        match &self.units {
            // A name that the user wrote with its own units needs no more.
            Some(units) if units != "1" && !name.contains(" (") => format!("{name} ({units})"),
            _ => name.to_owned(),
        }
    }

    pub(super) fn label(&self) -> String {
        self.with_units(self.long_name.as_ref().unwrap_or(&self.short_name))
    }

    pub(super) fn short_label(&self) -> String {
        self.with_units(&self.short_name)
    }

    /// The marks of an axis in degrees show the units themselves.
    pub(super) fn axis_label(&self, kind: AxisType) -> String {
        match kind {
            AxisType::Longitude => "longitude".to_owned(),
            AxisType::Latitude => "latitude".to_owned(),
            _ => self.label(),
        }
    }

    /// The kind, unless these ascending coordinates cannot be degrees.
    pub(super) fn kind_over(&self, ordered: &[(f64, usize)]) -> AxisType {
        let size = ordered.iter().fold(0f64, |size, cell| size.max(cell.0.abs()));
        match self.kind {
            AxisType::Latitude if size > 90.001 => AxisType::Number,
            AxisType::Longitude if size > 720.0 => AxisType::Number,
            kind => kind,
        }
    }

    /// Whether a length along both axes should look the same.
    pub(super) fn has_scale_of(&self, other: &Self) -> bool {
        match (self.kind, other.kind) {
            (AxisType::Longitude, AxisType::Latitude) => true,
            (AxisType::Time, _) | (_, AxisType::Time) => false,
            _ => self.units == other.units,
        }
    }
}

fn kind_of(field: &Field) -> AxisType {
    let units = field.metadata().get("units").map(|units| units.to_lowercase());
    let side = match units.as_deref().map(|units| units.strip_prefix("degree")) {
        Some(Some(rest)) => Some(rest.trim_start_matches(['s', '_', ' '])),
        Some(None) => None,
        None => Some(""),
    };
    match (field.data_type(), side, field.name().to_lowercase().as_str()) {
        (DataType::Timestamp(..) | DataType::Date32 | DataType::Date64, ..) => AxisType::Time,
        (_, Some("east" | "e"), _) | (_, Some(""), "lon" | "longitude") => AxisType::Longitude,
        (_, Some("north" | "n"), _) | (_, Some(""), "lat" | "latitude") => AxisType::Latitude,
        (data_type, ..) if data_type.is_integer() => AxisType::Integer,
        _ => AxisType::Number,
    }
}

/// What the plan says about a column.
struct Provenance {
    role: Role,
    units: Option<String>,
    /// Whether the query gave it a name.
    renamed: bool,
}

impl Provenance {
    fn new(role: Role, units: Option<String>) -> Self {
        Self { role, units, renamed: false }
    }

    fn stored(metadata: &HashMap<String, String>) -> Self {
        let spans = metadata.get(marks::AUXILIARY).map(|axes| axes.split(',').count());
        let role = match spans {
            _ if metadata.contains_key(marks::AXIS) => Role::Axis,
            _ if metadata.contains_key(marks::FIELD) => Role::Value,
            Some(2..) => Role::Curvilinear,
            _ => Role::Unknown,
        };
        Self::new(role, metadata.get("units").cloned())
    }
}

/// Follows columns down an unoptimized plan.
struct Tracer {
    physical: bool,
}

impl Tracer {
    fn column(&self, plan: &LogicalPlan, at: usize) -> Provenance {
        match plan {
            LogicalPlan::Projection(node) => self.expression(&node.input, &node.expr[at]),
            LogicalPlan::Aggregate(node)
                if node.schema.fields().len() == node.group_expr.len() + node.aggr_expr.len() =>
            {
                match at.checked_sub(node.group_expr.len()) {
                    Some(at) => self.expression(&node.input, &node.aggr_expr[at]),
                    None => Provenance {
                        role: Role::Axis,
                        ..self.expression(&node.input, &node.group_expr[at])
                    },
                }
            }
            LogicalPlan::SubqueryAlias(node) => self.column(&node.input, at),
            LogicalPlan::Filter(node) => self.column(&node.input, at),
            LogicalPlan::Sort(node) => self.column(&node.input, at),
            LogicalPlan::Limit(node) => self.column(&node.input, at),
            _ => Provenance::stored(plan.schema().field(at).metadata()),
        }
    }

    fn expression(&self, input: &LogicalPlan, expression: &Expr) -> Provenance {
        let units_of = |args: &[Expr]| self.expression(input, args.first()?).units;
        match expression {
            Expr::Column(column) => match input.schema().maybe_index_of_column(column) {
                Some(at) => self.column(input, at),
                None => Provenance::new(Role::Unknown, None),
            },
            Expr::Alias(alias) => {
                Provenance { renamed: true, ..self.expression(input, &alias.expr) }
            }
            Expr::Cast(cast) => self.expression(input, &cast.expr),
            Expr::AggregateFunction(call) => {
                let keeps = KEEP_UNITS.contains(&call.func.name().trim_start_matches("hsz_"));
                Provenance::new(Role::Value, units_of(&call.params.args).filter(|_| keeps))
            }
            Expr::ScalarFunction(call) => {
                let units = units_of(&call.args);
                let per_length =
                    |times| Some(quotient(units.as_ref()?, &self.length(input.schema())?, times));
                match call.name() {
                    "hsz_index" => Provenance::new(Role::Axis, None),
                    "hsz_gradient" | "hsz_divergence" | "hsz_curl" => {
                        Provenance::new(Role::Value, per_length(1))
                    }
                    "hsz_laplacian" if call.args.len() == 1 => {
                        Provenance::new(Role::Value, per_length(2))
                    }
                    "hsz_derivative" => {
                        let step = call.args.get(1).and_then(|axis| self.step(input, axis));
                        let units = units.zip(step).map(|(units, step)| quotient(&units, &step, 1));
                        Provenance::new(Role::Value, units)
                    }
                    "hsz_magnitude" | "hsz_error_bound" | "hsz_shift" | "hsz_rolling_mean"
                    | "hsz_rolling_sum" => Provenance::new(Role::Value, units),
                    "abs" | "get_field" => {
                        Provenance::new(self.role_of_parts(input, expression), units)
                    }
                    name if name.starts_with("hsz_") => Provenance::new(Role::Value, None),
                    _ => Provenance::new(self.role_of_parts(input, expression), None),
                }
            }
            _ => Provenance::new(self.role_of_parts(input, expression), None),
        }
    }

    /// Anything that is computed from a value is a value.
    fn role_of_parts(&self, input: &LogicalPlan, expression: &Expr) -> Role {
        let mut parts = expression.column_refs().into_iter().cloned().map(Expr::Column);
        let has_value = parts.any(|part| self.expression(input, &part).role == Role::Value);
        if has_value { Role::Value } else { Role::Unknown }
    }

    /// The unit that a derivative along an axis divides by.
    fn step(&self, input: &LogicalPlan, axis: &Expr) -> Option<String> {
        let column = axis.try_as_col().filter(|_| self.physical)?;
        let field = input.schema().field(input.schema().maybe_index_of_column(column)?);
        match kind_of(field) {
            AxisType::Time => Some("s".to_owned()),
            AxisType::Longitude | AxisType::Latitude => Some("degree".to_owned()),
            _ => {
                field.metadata().get("units").filter(|units| !hsz_core::counts_time(units)).cloned()
            }
        }
    }

    /// The unit of length that stencils divide by, where it is plain.
    fn length(&self, schema: &DFSchema) -> Option<String> {
        let axes = || schema.fields().iter().filter(|f| f.metadata().contains_key(marks::AXIS));
        let has = |kind| axes().any(|axis| kind_of(axis) == kind);
        if !self.physical {
            None
        } else if has(AxisType::Longitude) && has(AxisType::Latitude) {
            Some("m".to_owned())
        } else {
            let units = |name| axes().find(|axis| axis.name() == name)?.metadata().get("units");
            units("x").filter(|&x| units("y").is_none_or(|y| x == y)).cloned()
        }
    }
}
