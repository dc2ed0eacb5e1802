//! From expressions on coordinates to indices along an axis.
//!
//! DataFusion evaluates the expressions, on the coordinates alone, so any predicate or group key
//! means here what it would on the rows.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::compute::{cast, prep_null_mask_filter};
use arrow::datatypes::{DataType, Float64Type, SchemaRef};
use datafusion::common::{ScalarValue, internal_err};
use datafusion::error::Result;
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::{self, BinaryExpr, Literal};
use datafusion::physical_expr::utils::{collect_columns, reassign_expr_columns};
use datafusion::physical_expr_common::physical_expr::is_volatile;
use hsz_core::unstable::Lookup;

use super::bisection::Bounds;
use super::classes::Classes;
use super::ranges::Ranges;
use crate::physical::arrays::{assemble, coordinate, label_column};
use crate::physical::spec::{LookupValues, Span};
use crate::schema::columns::{Column, ColumnKind, Varies, schema_of};
use crate::schema::coordinates::AxisValues;
use crate::storage::footer::Footer;
use crate::storage::location::FileLabel;
use crate::table::LONG_AXIS;

/// How many indices are evaluated at a time.
const CHUNK: usize = 1 << 16;

/// A file whose coordinates expressions are evaluated on.
#[derive(Clone, Copy)]
pub(crate) struct File<'a> {
    pub label: &'a FileLabel,
    pub footer: &'a Footer,
}

impl File<'_> {
    /// Every index of every axis.
    pub(crate) fn whole(&self) -> Vec<Ranges> {
        let all = |&len: &u64| std::iter::once(0..len).filter(|range| !range.is_empty()).collect();
        self.footer.shape.iter().map(all).collect()
    }
}

/// An expression that varies along one axis at most.
#[derive(Debug)]
pub(crate) struct AxisExpr {
    expr: Arc<dyn PhysicalExpr>,
    inputs: Vec<Column>,
    schema: SchemaRef,
    /// `None` where it is the same throughout a file.
    pub axis: Option<usize>,
    bounds: Option<Bounds>,
}

impl AxisExpr {
    /// `None` for an expression that is not of this kind. Columns are matched by name.
    pub(crate) fn new(expr: &Arc<dyn PhysicalExpr>, columns: &[Column]) -> Option<Self> {
        let named =
            |used: expressions::Column| columns.iter().find(|c| c.name == used.name()).cloned();
        let inputs: Vec<_> = collect_columns(expr).into_iter().map(named).collect::<Option<_>>()?;
        let axis = match inputs.iter().fold(Varies::Never, |all, c| all.and(c.kind.varies())) {
            _ if is_volatile(expr) => return None,
            Varies::Never => None,
            Varies::Along(axis) => Some(axis),
            Varies::Anywhere => return None,
        };
        let bounds = Bounds::of(expr, columns);
        let schema = schema_of(&inputs);
        let expr = reassign_expr_columns(Arc::clone(expr), &schema).ok()?;
        Some(Self { expr, inputs, schema, axis, bounds })
    }

    /// Whether narrowing by this predicate is sure to cost little next to the scan.
    pub(crate) fn is_quick(&self, file: File) -> bool {
        self.bounds.is_some() || self.axis.is_none_or(|axis| file.footer.shape[axis] <= LONG_AXIS)
    }

    /// The `n` of a key `index / n`.
    fn bin_width(&self, file: File) -> Option<u64> {
        let quotient = self.expr.downcast_ref::<BinaryExpr>()?;
        let values = coordinate(file.footer, &self.inputs.first()?.kind).ok()?;
        let of_index =
            matches!(values, AxisValues::Index) && quotient.left().is::<expressions::Column>();
        match (quotient.op(), quotient.right().downcast_ref::<Literal>()?.value()) {
            (Operator::Divide, &ScalarValue::Int64(Some(width @ 1..))) if of_index => {
                Some(width as u64)
            }
            _ => None,
        }
    }

    fn evaluate_on(&self, arrays: Result<Vec<ArrayRef>>, len: usize) -> Result<ArrayRef> {
        self.expr.evaluate(&assemble(&self.schema, arrays?, len)?)?.into_array(len)
    }

    pub(crate) fn evaluate(&self, file: File, indices: &[u64]) -> Result<ArrayRef> {
        let input = |column: &Column| match (column.kind.varies(), &column.kind) {
            (Varies::Never, _) => label_column(file.label, column, indices.len()),
            (_, kind @ ColumnKind::Auxiliary(..)) => {
                coordinate(file.footer, kind)?.masked_at(indices)
            }
            _ => coordinate(file.footer, &column.kind)?.at(indices),
        };
        self.evaluate_on(self.inputs.iter().map(input).collect(), indices.len())
    }

    /// Its values along its axis, as the floats of a lookup. They are NULL outside `ranges`, where
    /// it might fail.
    pub(crate) fn lookup_values(
        &self,
        name: &str,
        file: File,
        ranges: &[Ranges],
    ) -> Result<LookupValues> {
        let shape = &file.footer.shape;
        let axis =
            self.axis.or_else(|| (0..shape.len()).min_by_key(|&axis| shape[axis])).unwrap_or(0);
        let mut bits = vec![Lookup::NULL.to_bits(); shape[axis] as usize];
        for_chunks(&ranges[axis], |indices| {
            let values = cast(&self.evaluate(file, indices)?, &DataType::Float64)?;
            for (&index, value) in indices.iter().zip(values.as_primitive::<Float64Type>()) {
                bits[index as usize] = value.unwrap_or(Lookup::NULL).to_bits();
            }
            Ok(())
        })?;
        Ok(LookupValues { name: name.to_owned(), axis, bits })
    }

    /// Whether a predicate without an axis holds for a file.
    pub(crate) fn holds_for(&self, label: &FileLabel) -> Result<bool> {
        let inputs = self.inputs.iter().map(|column| label_column(label, column, 1)).collect();
        Ok(!true_runs(&self.evaluate_on(inputs, 1)?)?.is_empty())
    }

    /// Keeps of each axis's ranges those indices where this predicate holds.
    pub(crate) fn narrow(&self, file: File, ranges: &mut [Ranges]) -> Result<()> {
        let Some(axis) = self.axis else {
            if !self.holds_for(file.label)? {
                ranges.iter_mut().for_each(Vec::clear);
            }
            return Ok(());
        };
        let ranges = &mut ranges[axis];
        if let Some(kept) = self.bounds.as_ref().and_then(|b| b.within(file.footer, ranges.clone()))
        {
            *ranges = kept;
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

pub(crate) fn true_runs(mask: &ArrayRef) -> Result<Vec<Range<usize>>> {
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

/// Cuts the ranges of an axis into classes of indices that agree on every key.
pub(crate) fn classify(file: File, ranges: &Ranges, keys: &[&AxisExpr]) -> Result<Vec<Span>> {
    if keys.is_empty() {
        return Ok(ranges.iter().map(|range| Span { range: range.clone(), class: 0 }).collect());
    }
    if let [key] = keys
        && let Some(width) = key.bin_width(file)
    {
        return Ok(bins(ranges, width));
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
        Ok(class) => Ok(Span { range: index..index + 1, class }),
        Err(_) => datafusion::common::resources_err!("{}: too many groups", file.label.name),
    };
    ranges.iter().cloned().flatten().enumerate().map(own_class).collect()
}

fn bins(ranges: &Ranges, width: u64) -> Vec<Span> {
    let mut spans: Vec<Span> = Vec::new();
    for range in ranges {
        for bin in range.start / width..range.end.div_ceil(width) {
            let after =
                |Span { range: last, class }: &Span| class + u32::from(last.start / width != bin);
            let class = spans.last().map_or(0, after);
            spans.push(Span {
                range: range.start.max(bin * width)..range.end.min((bin + 1) * width),
                class,
            });
        }
    }
    spans
}

fn classify_by_value(file: File, ranges: &Ranges, keys: &[&AxisExpr]) -> Result<Vec<Span>> {
    let (mut classes, mut spans) = (Classes::default(), Vec::new());
    for_chunks(ranges, |indices| {
        let values = keys.iter().map(|key| key.evaluate(file, indices));
        classes.assign(&values.collect::<Result<Vec<_>>>()?, indices, &mut spans).map(drop)
    })?;
    Ok(spans)
}
