//! Boxes of indices that hold every point where a predicate is true.

use std::sync::Arc;

use arrow::array::ArrayRef;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::expressions::{BinaryExpr, CaseExpr, InListExpr, Literal};
use datafusion::physical_expr::{PhysicalExpr, ScalarFunctionExpr, conjunction};

use super::axis_expr::{AxisExpr, File};
use super::ranges::{Ranges, union};
use crate::functions::Builtin;
use crate::schema::columns::Column;

/// Beyond this many boxes, boxes are replaced by their hull.
const MAX_BOXES: usize = 1024;

/// The product of some ranges of each axis.
pub(crate) type IndexBox = Vec<Ranges>;

/// The smallest box that holds all of these.
pub(crate) fn hull(boxes: &[IndexBox], rank: usize) -> IndexBox {
    let along = |axis: usize| boxes.iter().flat_map(move |ranges| ranges[axis].iter().cloned());
    (0..rank).map(|axis| union(along(axis).collect())).collect()
}

/// Finds boxes that hold every point where a predicate is true.
pub(crate) struct BoxSearch<'a> {
    pub file: File<'a>,
    pub columns: &'a [Column],
}

impl BoxSearch<'_> {
    pub(crate) fn of(
        &self,
        expr: &Arc<dyn PhysicalExpr>,
        mut within: Vec<IndexBox>,
    ) -> Vec<IndexBox> {
        let binary = expr.downcast_ref::<BinaryExpr>();
        if let Some(both) = binary.filter(|binary| *binary.op() == Operator::And) {
            return self.of(both.right(), self.of(both.left(), within));
        }
        if let Some(predicate) = AxisExpr::new(expr, self.columns).filter(|p| p.is_quick(self.file))
        {
            within.retain_mut(|ranges| {
                predicate.narrow(self.file, ranges).is_err() || !ranges.iter().any(Vec::is_empty)
            });
            return within;
        }
        let Some(choices) = alternatives(expr) else { return within };
        let mut boxes = Vec::new();
        for choice in choices {
            boxes.extend(self.of(&choice, within.clone()));
            if boxes.len() > MAX_BOXES {
                boxes = vec![hull(&boxes, self.file.footer.shape.len())];
            }
        }
        boxes
    }
}

/// Predicates of which one holds wherever `expr` does.
fn alternatives(expr: &Arc<dyn PhysicalExpr>) -> Option<Vec<Arc<dyn PhysicalExpr>>> {
    if let Some(either) = expr.downcast_ref::<BinaryExpr>() {
        let both = || vec![Arc::clone(either.left()), Arc::clone(either.right())];
        return (*either.op() == Operator::Or).then(both);
    }
    // A partitioned join picks the filter of a partition by a CASE on the hash.
    if let Some(case) = expr.downcast_ref::<CaseExpr>() {
        let results = case.when_then_expr().iter().map(|(_, then)| then);
        return Some(results.chain(case.else_expr()).cloned().collect());
    }
    // A join on several keys lists them as `struct(y, x) IN (...)`.
    let list = expr.downcast_ref::<InListExpr>().filter(|list| !list.negated())?;
    let keys = list.expr().downcast_ref::<ScalarFunctionExpr>()?;
    Builtin::of(keys.fun()).filter(|function| *function == Builtin::Struct)?;
    let equalities = |item: &Arc<dyn PhysicalExpr>| {
        let ScalarValue::Struct(row) = item.downcast_ref::<Literal>()?.value() else { return None };
        let equal = |(key, values): (&Arc<dyn PhysicalExpr>, &ArrayRef)| {
            let value = ScalarValue::try_from_array(values, 0).ok()?;
            let op = if value.is_null() { Operator::IsNotDistinctFrom } else { Operator::Eq };
            Some(Arc::new(BinaryExpr::new(Arc::clone(key), op, Arc::new(Literal::new(value)))) as _)
        };
        let all: Option<Vec<_>> = keys.args().iter().zip(row.columns()).map(equal).collect();
        all.map(conjunction)
    };
    list.list().iter().map(equalities).collect()
}
