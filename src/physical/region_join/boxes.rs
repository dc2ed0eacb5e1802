//! The box of each region in each file of a region join.
//!
//! In a collection most regions concern few files, as when each run has a box of its own. So the
//! regions that can touch a file are found first, all at once, and only those get a box there.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{ScalarValue, internal_datafusion_err};
use datafusion::error::Result;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::{self, Literal};
use datafusion::physical_expr::utils::{collect_columns, reassign_expr_columns};

use crate::physical::arrays::label_column;
use crate::physical::indices::axis_expr::{AxisExpr, File, true_runs};
use crate::physical::indices::bisection::Bound;
use crate::physical::indices::ranges::Ranges;
use crate::schema::columns::{Column, Varies};
use crate::schema::coordinates::Number;

/// A condition of the join, sorted by how it is best applied.
enum Condition {
    /// It names no axis, as `run = r.run`, so it keeps or drops a region for a whole file.
    OnFile(Arc<dyn PhysicalExpr>),
    /// It compares an axis with a limit that each region gives, as `lat >= r.lat0`.
    Bound { bound: Bound, limits: Vec<Option<Number>>, predicate: Arc<dyn PhysicalExpr> },
    /// Any other condition on one axis.
    OnAxis(Arc<dyn PhysicalExpr>),
}

/// The regions of a join, and the conditions that make boxes of them.
pub(crate) struct Boxes<'a> {
    /// The columns of the table. In a condition, those of the regions follow them.
    columns: &'a [Column],
    regions: &'a RecordBatch,
    conditions: Vec<Condition>,
}

impl<'a> Boxes<'a> {
    pub(crate) fn new(
        columns: &'a [Column],
        regions: &'a RecordBatch,
        predicates: &[Arc<dyn PhysicalExpr>],
    ) -> Self {
        let mut boxes = Self { columns, regions, conditions: Vec::new() };
        boxes.conditions = predicates.iter().map(|p| boxes.condition(Arc::clone(p))).collect();
        boxes
    }

    fn condition(&self, predicate: Arc<dyn PhysicalExpr>) -> Condition {
        let used = collect_columns(&predicate);
        let mut own = used.iter().filter_map(|column| self.columns.get(column.index()));
        if own.all(|column| column.kind.varies() == Varies::Never) {
            return Condition::OnFile(predicate);
        }
        match Bound::of(&predicate, self.columns).and_then(|(b, l)| Some((b, self.limits(l)?))) {
            Some((bound, limits)) => Condition::Bound { bound, limits, predicate },
            None => Condition::OnAxis(predicate),
        }
    }

    /// The value of an expression for every region, if it depends on the regions alone.
    fn limits(&self, limit: &Arc<dyn PhysicalExpr>) -> Option<Vec<Option<Number>>> {
        collect_columns(limit).iter().all(|c| c.index() >= self.columns.len()).then_some(())?;
        let limits = self.for_all_regions(Arc::clone(limit)).ok()?;
        let number = |row| Number::of(&ScalarValue::try_from_array(&limits, row).ok()?);
        Some((0..limits.len()).map(number).collect())
    }

    fn for_all_regions(&self, expr: Arc<dyn PhysicalExpr>) -> Result<ArrayRef> {
        let expr = reassign_expr_columns(expr, self.regions.schema_ref())?;
        expr.evaluate(self.regions)?.into_array(self.regions.num_rows())
    }

    /// The rows of the regions that may hold a point of a file, in ascending order.
    pub(crate) fn candidates(&self, file: File) -> Result<Vec<usize>> {
        let on_file = self.conditions.iter().filter_map(|condition| match condition {
            Condition::OnFile(predicate) => Some(Arc::clone(predicate)),
            _ => None,
        });
        let on_file = filled(datafusion::physical_expr::conjunction(on_file), |at| {
            let value = |column| label_column(file.label, column, 1);
            self.columns.get(at).map(|column| ScalarValue::try_from_array(&value(column)?, 0))
        })?;
        let mut rows: Vec<_> =
            true_runs(&self.for_all_regions(on_file)?)?.into_iter().flatten().collect();
        for condition in &self.conditions {
            if let Condition::Bound { bound, limits, .. } = condition
                && let Some(extremes) = bound.extremes(file.footer)
            {
                rows.retain(|&row| limits[row].is_none_or(|limit| bound.may_hold(extremes, limit)));
            }
        }
        Ok(rows)
    }

    /// The indices of each axis that lie in the box of a candidate.
    pub(crate) fn ranges(&self, file: File, row: usize) -> Result<Vec<Ranges>> {
        let mut ranges = file.whole();
        for condition in &self.conditions {
            let predicate = match condition {
                Condition::OnFile(_) => continue,
                Condition::Bound { bound, limits, predicate } => {
                    let along = &mut ranges[bound.axis];
                    if limits[row].is_some_and(|limit| bound.narrow(file.footer, limit, along)) {
                        continue;
                    }
                    predicate
                }
                Condition::OnAxis(predicate) => predicate,
            };
            let for_region = filled(Arc::clone(predicate), |at| {
                let at = at.checked_sub(self.columns.len())?;
                Some(ScalarValue::try_from_array(self.regions.column(at), row))
            })?;
            AxisExpr::new(&for_region, self.columns)
                .ok_or_else(|| internal_datafusion_err!("{predicate} does not describe a box"))?
                .narrow(file, &mut ranges)?;
        }
        Ok(ranges)
    }
}

/// An expression with a constant in place of each column for whose position `value` has one.
fn filled(
    expr: Arc<dyn PhysicalExpr>,
    value: impl Fn(usize) -> Option<Result<ScalarValue>>,
) -> Result<Arc<dyn PhysicalExpr>> {
    expr.transform_up(|node| {
        match node.downcast_ref::<expressions::Column>().and_then(|c| value(c.index())) {
            Some(value) => Ok(Transformed::yes(Arc::new(Literal::new(value?)))),
            None => Ok(Transformed::no(node)),
        }
    })
    .data()
}
