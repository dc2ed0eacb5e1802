//! Runs a query, decides what picture its result makes, and averages its rows as they stream.

use std::collections::HashSet;

use arrow::array::{Array, AsArray, RecordBatch};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Float64Type, TimeUnit};
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{plan_datafusion_err, plan_err};
use datafusion::error::{DataFusionError, Result};
use datafusion::logical_expr::LogicalPlan;
use datafusion::prelude::{SQLOptions, SessionContext};
use datafusion_hsz::HszOptions;
use futures::{StreamExt, TryStreamExt, stream};
use hsz_core::{GeometryMode, Options};

use super::advice::Advice;
use super::bins::{Cells, Slots};
use super::column::{Column, Role};
use super::ticks::{AxisType, time_text};

/// More lines than there are distinct colours cannot be told apart.
const MAX_SERIES: usize = 10;

/// Rows read ahead to see whether a first column repeats, where the plan does not say.
const SAMPLE_ROWS: usize = 1 << 16;

pub(super) enum Picture {
    Map(Box<Map>),
    Lines(Box<Lines>),
}

pub(super) struct Map {
    pub(super) x: Column,
    pub(super) y: Column,
    pub(super) value: Column,
    /// Whether the points lie on no rows and columns.
    pub(super) scattered: bool,
    pub(super) columns: Slots,
    pub(super) rows: Slots,
    pub(super) cells: Cells,
}

pub(super) struct Lines {
    pub(super) x: Column,
    pub(super) values: Vec<Column>,
    pub(super) slots: Slots,
    /// A row for each series.
    pub(super) cells: Cells,
}

/// Gathers the result of `sql` for a picture that is `width` pixels wide.
pub(super) async fn gather(ctx: &SessionContext, sql: &str, width: usize) -> Result<Picture> {
    let only_queries = SQLOptions::new().with_allow_ddl(false).with_allow_dml(false);
    let plan = datafusion_hsz::frontend::logical_plan(&ctx.state(), sql).await?;
    only_queries.verify_plan(&plan)?;
    let frame = ctx.execute_logical_plan(plan).await?;
    let plan = frame.logical_plan().clone();
    let options = ctx.copied_config().options().extensions.get::<HszOptions>().cloned();
    let physical =
        options.is_none_or(|options| Options::from(options).geometry == GeometryMode::Auto);
    let tables = table_names(&plan)?;
    let columns =
        (0..plan.schema().fields().len()).map(|at| Column::new(&plan, at, &tables, physical));
    let mut columns: Vec<_> = columns.collect();
    let refuse = |columns: &[Column], why: &str| {
        let advice = Advice { sql, plan: &plan, columns }.query();
        plan_datafusion_err!(
            "{why}. A map takes two axes and a value; lines take one axis and up to \
             {MAX_SERIES} values. For example:\n  {advice}"
        )
    };
    for (field, column) in plan.schema().fields().iter().zip(&columns) {
        if !field.data_type().is_numeric() && column.kind != AxisType::Time {
            let why = format!("{} is of type {}, not a number", column.name, field.data_type());
            return Err(refuse(&columns, &why));
        }
    }

    let mut rest = frame.execute_stream().await?.map(|batch| numbers(&batch?)).fuse();
    let mut sample: Vec<Vec<Vec<f64>>> = Vec::new();
    let rows = |sample: &[Vec<Vec<f64>>]| sample.iter().flat_map(|b| b.first()).map(Vec::len).sum();
    while SAMPLE_ROWS > rows(&sample)
        && let Some(batch) = rest.try_next().await?
    {
        sample.push(batch);
    }
    let scattered = take_curvilinear_axes(&mut columns);
    guess_roles(&mut columns, &sample);
    let (axes, values): (Vec<usize>, Vec<usize>) =
        (0..columns.len()).partition(|&at| columns[at].role == Role::Axis);

    // With twice as many slots as pixels, a bin is never wider than a pixel. Scattered points would
    // fill every row and column of so many.
    let slots = || Slots::new(if scattered { width } else { 2 * width });
    let column = |at: usize| columns[at].clone();
    let (mut picture, order) = match (axes.as_slice(), values.as_slice()) {
        (&[first, second], &[value]) => {
            let (x, y) = match (columns[first].rank, columns[second].rank) {
                (Some(a), Some(b)) if a < b => (first, second),
                (Some(0 | 1), None) | (None, Some(2..)) => (first, second),
                _ => (second, first),
            };
            let (columns, rows, cells) = (slots(), slots(), Cells::default());
            let map = Map {
                x: column(x),
                y: column(y),
                value: column(value),
                scattered,
                columns,
                rows,
                cells,
            };
            (Picture::Map(map.into()), vec![x, y, value])
        }
        (&[x], series) if (1..=MAX_SERIES).contains(&series.len()) => {
            let values = series.iter().copied().map(column).collect();
            let lines = Lines { x: column(x), values, slots: slots(), cells: Cells::default() };
            (Picture::Lines(lines.into()), [&[x], series].concat())
        }
        _ => {
            let count = |n: usize, one, many| format!("{n} {}", if n == 1 { one } else { many });
            let (axes, values) =
                (count(axes.len(), "axis", "axes"), count(values.len(), "value", "values"));
            return Err(refuse(&columns, &format!("the result has {axes} and {values}")));
        }
    };

    let mut batches = stream::iter(sample).map(Ok::<_, DataFusionError>).chain(rest);
    while let Some(batch) = batches.try_next().await? {
        let batch: Vec<&[f64]> = order.iter().map(|&at| batch[at].as_slice()).collect();
        let added = match &mut picture {
            Picture::Map(map) => map.add(batch[0], batch[1], batch[2]),
            Picture::Lines(lines) => lines.add(batch[0], &batch[1..]),
        };
        added.map_err(|place| refuse(&columns, &format!("several rows have {place}")))?;
        tokio::task::yield_now().await;
    }
    match &picture {
        Picture::Map(map) if map.columns.len() > 0 => Ok(picture),
        Picture::Lines(lines) if lines.slots.len() > 0 => Ok(picture),
        _ => plan_err!("the query gives no rows to draw: check its WHERE clause"),
    }
}

/// The names by which a plan qualifies its columns, the longest first.
fn table_names(plan: &LogicalPlan) -> Result<Vec<String>> {
    let mut names = Vec::new();
    plan.apply(|node| {
        if let LogicalPlan::TableScan(scan) = node {
            names.push(scan.table_name.to_string());
        }
        Ok(TreeNodeRecursion::Continue)
    })?;
    names.sort_by_key(|name| std::cmp::Reverse(name.len()));
    Ok(names)
}

/// Each column as doubles: times in seconds, and NULL as NaN.
fn numbers(batch: &RecordBatch) -> Result<Vec<Vec<f64>>> {
    let convert = |column: &dyn Array| {
        let (floats, unit) = if column.data_type().is_temporal() {
            let micros = cast(column, &DataType::Timestamp(TimeUnit::Microsecond, None))?;
            (cast(&cast(&micros, &DataType::Int64)?, &DataType::Float64)?, 1e6)
        } else {
            (cast(column, &DataType::Float64)?, 1.0)
        };
        let floats = floats.as_primitive::<Float64Type>().iter();
        Ok(floats.map(|value| value.map_or(f64::NAN, |value| value / unit)).collect())
    };
    batch.columns().iter().map(|column| convert(column)).collect()
}

/// Makes axes of two curvilinear coordinates, where the result has no others.
fn take_curvilinear_axes(columns: &mut [Column]) -> bool {
    let count = |role| columns.iter().filter(|column| column.role == role).count();
    let taken = count(Role::Axis) == 0 && count(Role::Curvilinear) == 2;
    for column in columns.iter_mut().filter(|column| taken && column.role == Role::Curvilinear) {
        column.role = Role::Axis;
    }
    taken
}

/// Settles the columns of which the plan says nothing. The first is an axis where no other is, and
/// the second of three is one where the rows would otherwise repeat.
fn guess_roles(columns: &mut [Column], sample: &[Vec<Vec<f64>>]) {
    let axes = |columns: &[Column]| -> Vec<usize> {
        (0..columns.len()).filter(|&at| columns[at].role == Role::Axis).collect()
    };
    let unknown = |columns: &[Column]| columns.iter().take(2).position(|c| c.role == Role::Unknown);
    if axes(columns).is_empty()
        && let Some(at) = unknown(columns)
    {
        columns[at].role = Role::Axis;
    }
    if let (&[axis], Some(at), 3) = (axes(columns).as_slice(), unknown(columns), columns.len()) {
        let mut seen = HashSet::new();
        if !sample.iter().flat_map(|batch| &batch[axis]).all(|value| seen.insert(value.to_bits())) {
            columns[at].role = Role::Axis;
        }
    }
}

/// A coordinate as a filter would name it.
fn place(column: &Column, coordinate: f64) -> String {
    let time =
        time_text(coordinate, "'%Y-%m-%d %H:%M:%S'").filter(|_| column.kind == AxisType::Time);
    format!("{} = {}", column.name, time.unwrap_or_else(|| coordinate.to_string()))
}

impl Map {
    /// Fails with the place of a repeated point: averaging over an axis that the query forgot
    /// would draw something that was not asked for.
    fn add(&mut self, xs: &[f64], ys: &[f64], values: &[f64]) -> Result<(), String> {
        for ((&x, &y), &value) in xs.iter().zip(ys).zip(values) {
            if !(x.is_finite() && y.is_finite()) {
                continue;
            }
            let repeated = self.cells.get_mut(self.rows.slot(y), self.columns.slot(x)).add(value);
            // Curvilinear grids overlap at their seams.
            if repeated && !self.scattered && self.rows.is_exact() && self.columns.is_exact() {
                return Err(format!("{} and {}", place(&self.y, y), place(&self.x, x)));
            }
            if let Some(moved) = self.columns.coarsen() {
                self.cells.regroup(|row, column| (row, moved[column]));
            }
            if let Some(moved) = self.rows.coarsen() {
                self.cells.regroup(|row, column| (moved[row], column));
            }
        }
        Ok(())
    }
}

impl Lines {
    /// Fails as [`Map::add`] does.
    fn add(&mut self, xs: &[f64], series: &[&[f64]]) -> Result<(), String> {
        for (at, &x) in xs.iter().enumerate().filter(|(_, x)| x.is_finite()) {
            let slot = self.slots.slot(x);
            for (row, values) in series.iter().enumerate() {
                if self.cells.get_mut(row, slot).add(values[at]) && self.slots.is_exact() {
                    return Err(place(&self.x, x));
                }
            }
            if let Some(moved) = self.slots.coarsen() {
                self.cells.regroup(|row, column| (row, moved[column]));
            }
        }
        Ok(())
    }
}
