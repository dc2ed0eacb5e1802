//! One side of a comparison.

use arrow::datatypes::{DataType, FieldRef, TimeUnit};
use datafusion::common::DFSchema;
use datafusion::logical_expr::{Expr, ExprSchemable, Subquery};

use crate::guards::logical::expressions::Inputs;
use crate::schema::marks;

/// One side of a comparison.
pub(super) struct Operand {
    pub expr: Expr,
    pub field: FieldRef,
    /// The type that it has before any cast to nanoseconds.
    pub type_before_cast: DataType,
}

impl Operand {
    pub(super) fn of(expr: &Expr, inputs: &Inputs) -> Option<Self> {
        Self::in_schema(expr, inputs.schema())
    }

    pub(super) fn in_schema(expr: &Expr, schema: &DFSchema) -> Option<Self> {
        let (_, field) = expr.to_field(schema).ok()?;
        let type_before_cast = before_cast(expr).get_type(schema).ok()?;
        Some(Self { expr: expr.clone(), field, type_before_cast })
    }

    /// The one column of a subquery.
    pub(super) fn of_subquery(subquery: &Subquery) -> Option<Self> {
        let schema = subquery.subquery.schema();
        Self::in_schema(&Expr::Column(schema.iter().next()?.into()), schema)
    }

    pub(super) fn is_single_precision_coordinate(&self) -> bool {
        *self.field.data_type() == DataType::Float64
            && self.field.metadata().contains_key(marks::SINGLE)
    }
}

pub(super) const NANOSECONDS: DataType = DataType::Timestamp(TimeUnit::Nanosecond, None);

/// An expression without its casts to SQL's `TIMESTAMP`, which is in nanoseconds.
pub(super) fn before_cast(expr: &Expr) -> &Expr {
    match expr {
        Expr::Cast(cast) if *cast.field.data_type() == NANOSECONDS => before_cast(&cast.expr),
        other => other,
    }
}
