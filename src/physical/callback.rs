//! Expressions that the scan has no kernel for, which DataFusion evaluates on each chunk.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Float64Array};
use arrow::buffer::{BooleanBuffer, NullBuffer};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Float64Type, Schema, SchemaRef};
use datafusion::common::{internal_datafusion_err, not_impl_err};
use datafusion::error::Result;
use datafusion::physical_expr::PhysicalExpr;
use hsz_core::Quantity;
use hsz_core::unstable::{Arguments, Callback, Lookup};
use serde::{Deserialize, Serialize};

use super::arrays::{assemble, column_at};
use crate::schema::columns::{Column, ColumnKind, schema_of};
use crate::storage::footer::Footer;
use crate::storage::location::FileLabel;

/// Turns an expression into bytes.
pub type EncodeExpr<'a> = &'a dyn Fn(&Arc<dyn PhysicalExpr>) -> Result<Vec<u8>>;
/// Turns those bytes back into an expression on the columns of a schema.
pub type DecodeExpr<'a> = &'a dyn Fn(&[u8], &Schema) -> Result<Arc<dyn PhysicalExpr>>;

/// The error of a codec that cannot carry expressions.
pub(crate) fn cannot_ship<T>() -> Result<T> {
    not_impl_err!("this HSZ scan holds an expression: ship it with a codec for expressions")
}

/// One such expression, the same for all files.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct CallbackSpec {
    pub name: String,
    /// The columns that it reads.
    pub columns: Vec<Column>,
    /// Between two processes, `encoded` takes its place.
    #[serde(skip)]
    pub expr: Option<Arc<dyn PhysicalExpr>>,
    pub encoded: Vec<u8>,
}

impl CallbackSpec {
    fn expr(&self) -> Result<&Arc<dyn PhysicalExpr>> {
        self.expr.as_ref().ok_or_else(|| internal_datafusion_err!("{} was not decoded", self.name))
    }

    pub(crate) fn encode(&mut self, encode: EncodeExpr) -> Result<()> {
        self.encoded = encode(self.expr()?)?;
        Ok(())
    }

    pub(crate) fn decode(&mut self, decode: DecodeExpr) -> Result<()> {
        self.expr = Some(decode(&self.encoded, &schema_of(&self.columns))?);
        Ok(())
    }

    /// The quantities among its columns.
    pub(crate) fn inputs(&self) -> Vec<Quantity> {
        let quantity = |column: &Column| match &column.kind {
            ColumnKind::Quantity(quantity) => Some(quantity.clone()),
            _ => None,
        };
        self.columns.iter().filter_map(quantity).collect()
    }

    pub(crate) fn in_file(
        &self,
        label: &FileLabel,
        footer: &Arc<Footer>,
    ) -> Result<Arc<dyn Callback>> {
        let axes = self.columns.iter().flat_map(|column| match &column.kind {
            ColumnKind::Axis(axis) | ColumnKind::Index(axis) => vec![*axis],
            ColumnKind::Auxiliary(_, axes) => axes.clone(),
            _ => Vec::new(),
        });
        let mut axes: Vec<_> = axes.collect();
        axes.sort_unstable();
        axes.dedup();
        Ok(Arc::new(FileCallback {
            expr: Arc::clone(self.expr()?),
            schema: schema_of(&self.columns),
            inputs: self.inputs(),
            axes,
            spec: self.clone(),
            label: label.clone(),
            footer: Arc::clone(footer),
        }))
    }
}

/// An expression on the points of one file.
#[derive(Debug)]
struct FileCallback {
    spec: CallbackSpec,
    expr: Arc<dyn PhysicalExpr>,
    schema: SchemaRef,
    inputs: Vec<Quantity>,
    axes: Vec<usize>,
    label: FileLabel,
    footer: Arc<Footer>,
}

impl FileCallback {
    fn evaluate(&self, Arguments { inputs, indices }: Arguments, out: &mut [f64]) -> Result<()> {
        let (mut inputs, len) = (inputs.into_iter(), out.len());
        let array = |column: &Column| match column.kind {
            ColumnKind::Quantity(_) => (inputs.next().map(with_nan_as_null))
                .ok_or_else(|| internal_datafusion_err!("{} was not computed", column.name)),
            _ => column_at(&self.label, &self.footer, column, &indices, len),
        };
        let arrays = self.spec.columns.iter().map(array).collect::<Result<_>>()?;
        let results = self.expr.evaluate(&assemble(&self.schema, arrays, len)?)?.into_array(len)?;
        let results = cast(&results, &DataType::Float64)?;
        out.copy_from_slice(results.as_primitive::<Float64Type>().values());
        if let Some(nulls) = results.nulls() {
            (!nulls.inner()).set_indices().for_each(|at| out[at] = Lookup::NULL);
        }
        Ok(())
    }
}

impl Callback for FileCallback {
    fn name(&self) -> &str {
        &self.spec.name
    }

    fn inputs(&self) -> &[Quantity] {
        &self.inputs
    }

    fn axes(&self) -> &[usize] {
        &self.axes
    }

    /// DataFusion's error crosses the scan as the cause of an I/O error, and is unwrapped after it.
    fn call(&self, arguments: Arguments, out: &mut [f64]) -> hsz_core::Result<()> {
        self.evaluate(arguments, out).map_err(|error| std::io::Error::other(error).into())
    }
}

fn with_nan_as_null(values: Vec<f64>) -> ArrayRef {
    let has_null = values.iter().fold(false, |any, value| any | value.is_nan());
    let present = || BooleanBuffer::collect_bool(values.len(), |at| !values[at].is_nan());
    let nulls = has_null.then(|| NullBuffer::new(present()));
    Arc::new(Float64Array::new(values.into(), nulls))
}
