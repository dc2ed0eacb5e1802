//! From expressions on coordinates to indices along an axis.
//!
//! DataFusion evaluates the expressions, on the coordinates alone, so any predicate or group key
//! means here what it would on the rows.

use std::cmp::Ordering;
use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch, RecordBatchOptions};
use arrow::compute::{partition, prep_null_mask_filter};
use arrow::datatypes::{DataType, SchemaRef};
use arrow::row::{RowConverter, SortField};
use datafusion::common::{ScalarValue, internal_err};
use datafusion::error::Result;
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::{self, BinaryExpr, CastExpr, Literal};
use datafusion::physical_expr::utils::{collect_columns, reassign_expr_columns};
use datafusion::physical_expr_common::physical_expr::is_volatile;

use super::Span;
use super::batches::{coordinate, label_column};
use crate::table::{AxisValues, Column, Footer, Kind, Label, Number, Varies, schema_of};

/// How many indices are evaluated at a time.
const CHUNK: usize = 1 << 16;

pub(super) type Ranges = Vec<Range<u64>>;

/// A file whose coordinates expressions are evaluated on.
#[derive(Clone, Copy)]
pub(super) struct File<'a> {
    pub label: &'a Label,
    pub footer: &'a Footer,
}

impl File<'_> {
    /// Every index of every axis.
    pub(super) fn whole(&self) -> Vec<Ranges> {
        let all = |&len: &u64| std::iter::once(0..len).filter(|range| !range.is_empty()).collect();
        self.footer.shape.iter().map(all).collect()
    }
}

/// An expression that varies along one axis at most.
#[derive(Debug)]
pub(super) struct AxisExpr {
    expr: Arc<dyn PhysicalExpr>,
    inputs: Vec<Column>,
    schema: SchemaRef,
    /// `None` where it is the same throughout a file.
    pub axis: Option<usize>,
    bound: Option<(Bound, ScalarValue)>,
}

impl AxisExpr {
    /// `None` for an expression that is not of this kind. Columns are matched by name.
    pub(super) fn new(expr: &Arc<dyn PhysicalExpr>, columns: &[Column]) -> Option<Self> {
        let named =
            |used: expressions::Column| columns.iter().find(|c| c.name == used.name()).cloned();
        let inputs: Vec<_> = collect_columns(expr).into_iter().map(named).collect::<Option<_>>()?;
        let axis = match inputs.iter().fold(Varies::Never, |all, c| all.and(c.kind.varies())) {
            _ if is_volatile(expr) => return None,
            Varies::Never => None,
            Varies::Along(axis) => Some(axis),
            Varies::Anywhere => return None,
        };
        let bound = Bound::of(expr, columns).and_then(|(bound, limit)| {
            Some((bound, limit.downcast_ref::<Literal>()?.value().clone()))
        });
        let schema = schema_of(&inputs);
        let expr = reassign_expr_columns(Arc::clone(expr), &schema).ok()?;
        Some(Self { expr, inputs, schema, axis, bound })
    }

    fn evaluate_on(&self, arrays: Result<Vec<ArrayRef>>, len: usize) -> Result<ArrayRef> {
        let options = RecordBatchOptions::new().with_row_count(Some(len));
        let batch = RecordBatch::try_new_with_options(Arc::clone(&self.schema), arrays?, &options)?;
        self.expr.evaluate(&batch)?.into_array(len)
    }

    fn evaluate(&self, file: File, indices: &[u64]) -> Result<ArrayRef> {
        let input = |column: &Column| match column.kind.varies() {
            Varies::Never => label_column(file.label, column, indices.len()),
            _ => coordinate(file.footer, &column.kind)?.at(indices),
        };
        self.evaluate_on(self.inputs.iter().map(input).collect(), indices.len())
    }

    /// Whether a predicate without an axis holds for a file.
    pub(super) fn holds_for(&self, label: &Label) -> Result<bool> {
        let inputs = self.inputs.iter().map(|column| label_column(label, column, 1)).collect();
        Ok(!true_runs(&self.evaluate_on(inputs, 1)?)?.is_empty())
    }

    /// Keeps of each axis's ranges those indices where this predicate holds.
    pub(super) fn narrow(&self, file: File, ranges: &mut [Ranges]) -> Result<()> {
        let Some(axis) = self.axis else {
            if !self.holds_for(file.label)? {
                ranges.iter_mut().for_each(Vec::clear);
            }
            return Ok(());
        };
        let ranges = &mut ranges[axis];
        if let Some((bound, limit)) = &self.bound
            && bound.narrow(file.footer, limit, ranges)
        {
            return Ok(());
        }
        let mut kept = Ranges::new();
        for_chunks(ranges, |indices| {
            for run in true_runs(&self.evaluate(file, indices)?)? {
                for &index in &indices[run] {
                    match kept.last_mut() {
                        Some(last) if last.end == index => last.end += 1,
                        _ => kept.push(index..index + 1),
                    }
                }
            }
            Ok(())
        })?;
        *ranges = kept;
        Ok(())
    }
}

fn true_runs(mask: &ArrayRef) -> Result<Vec<Range<usize>>> {
    let mask = match mask.as_boolean_opt() {
        Some(mask) if mask.nulls().is_some() => prep_null_mask_filter(mask),
        Some(mask) => mask.clone(),
        None if mask.data_type().is_null() => return Ok(Vec::new()),
        None => return internal_err!("a predicate of type {}", mask.data_type()),
    };
    Ok(mask.values().set_slices().map(|(start, end)| start..end).collect())
}

fn for_chunks(ranges: &Ranges, mut visit: impl FnMut(&[u64]) -> Result<()>) -> Result<()> {
    let mut indices = ranges.iter().cloned().flatten();
    loop {
        let chunk: Vec<u64> = indices.by_ref().take(CHUNK).collect();
        if chunk.is_empty() {
            return Ok(());
        }
        visit(&chunk)?;
    }
}

/// A comparison of an axis with a limit, which bisection answers where the axis is in order.
#[derive(Debug)]
pub(super) struct Bound {
    pub axis: usize,
    by_index: bool,
    as_float: bool,
    op: Operator,
}

impl Bound {
    /// Splits a comparison into a bound and the expression for its limit.
    pub(super) fn of<'a>(
        expr: &'a Arc<dyn PhysicalExpr>,
        columns: &[Column],
    ) -> Option<(Self, &'a Arc<dyn PhysicalExpr>)> {
        use Operator::{Eq, Gt, GtEq, Lt, LtEq};
        let comparison = expr.downcast_ref::<BinaryExpr>()?;
        let op = Some(*comparison.op()).filter(|op| matches!(op, Eq | Gt | GtEq | Lt | LtEq))?;
        let bound = |operand: &Arc<dyn PhysicalExpr>, op| {
            let cast = operand.downcast_ref::<CastExpr>();
            let cast = cast.filter(|cast| cast.cast_type() == &DataType::Float64);
            let name =
                cast.map_or(operand, CastExpr::expr).downcast_ref::<expressions::Column>()?.name();
            let (axis, by_index) = match columns.iter().find(|column| column.name == name)?.kind {
                Kind::Axis(axis) => (axis, false),
                Kind::Index(axis) => (axis, true),
                _ => return None,
            };
            Some(Self { axis, by_index, as_float: cast.is_some(), op })
        };
        match bound(comparison.left(), op) {
            Some(bound) => Some((bound, comparison.right())),
            None => Some((bound(comparison.right(), op.swap()?)?, comparison.left())),
        }
    }

    /// Narrows the ranges of the axis, or returns false where bisection does not apply.
    pub(super) fn narrow(&self, footer: &Footer, limit: &ScalarValue, ranges: &mut Ranges) -> bool {
        let limit = match *limit {
            ScalarValue::Int64(Some(limit))
            | ScalarValue::TimestampMicrosecond(Some(limit), None) => Number::Int(limit),
            ScalarValue::Float64(Some(limit)) if !limit.is_nan() => Number::Float(limit),
            _ => return false,
        };
        let compare = |value| match value {
            Number::Int(value) if self.as_float => Number::Float(value as f64).partial_cmp(&limit),
            value => value.partial_cmp(&limit),
        };
        let too_low = |value| match self.op {
            Operator::Gt => compare(value) != Some(Ordering::Greater),
            Operator::GtEq | Operator::Eq => compare(value) == Some(Ordering::Less),
            _ => false,
        };
        let too_high = |value| match self.op {
            Operator::Lt => compare(value) != Some(Ordering::Less),
            Operator::LtEq | Operator::Eq => compare(value) == Some(Ordering::Greater),
            _ => false,
        };
        let values = if self.by_index { &AxisValues::Index } else { &footer.axes[self.axis] };
        let Some(found) = values.search(footer.shape[self.axis], too_low, too_high) else {
            return false;
        };
        ranges.retain_mut(|range| {
            *range = range.start.max(found.start)..range.end.min(found.end);
            !range.is_empty()
        });
        true
    }
}

/// Cuts the ranges of an axis into classes of indices that agree on every key.
pub(super) fn classify(file: File, ranges: &Ranges, keys: &[&AxisExpr]) -> Result<Vec<Span>> {
    if keys.is_empty() {
        return Ok(ranges.iter().map(|range| Span(range.clone(), 0)).collect());
    }
    let is_plain = |key: &&AxisExpr| key.expr.is::<expressions::Column>();
    if !keys.iter().any(is_plain)
        && let Ok(spans) = classify_by_value(file, ranges, keys)
    {
        return Ok(spans);
    }
    // A class for each index is never wrong, since the aggregate above groups once more. It also
    // leaves a key that fails, such as a division that a CASE guards, to that aggregate.
    let own_class = |(class, index): (usize, u64)| match u32::try_from(class) {
        Ok(class) => Ok(Span(index..index + 1, class)),
        Err(_) => datafusion::common::resources_err!("{}: too many groups", file.label.name),
    };
    ranges.iter().cloned().flatten().enumerate().map(own_class).collect()
}

fn classify_by_value(file: File, ranges: &Ranges, keys: &[&AxisExpr]) -> Result<Vec<Span>> {
    let mut classes: HashMap<Vec<u8>, u32> = HashMap::new();
    let mut spans: Vec<Span> = Vec::new();
    for_chunks(ranges, |indices| {
        let values = keys.iter().map(|key| key.evaluate(file, indices));
        let values = values.collect::<Result<Vec<_>>>()?;
        let fields = values.iter().map(|array| SortField::new(array.data_type().clone()));
        let rows = RowConverter::new(fields.collect())?.convert_columns(&values)?;
        for run in partition(&values)?.ranges() {
            let next = classes.len() as u32;
            let class = *classes.entry(rows.row(run.start).data().to_vec()).or_insert(next);
            for &index in &indices[run] {
                match spans.last_mut() {
                    Some(Span(last, of)) if last.end == index && *of == class => last.end += 1,
                    _ => spans.push(Span(index..index + 1, class)),
                }
            }
        }
        Ok(())
    })?;
    Ok(spans)
}
