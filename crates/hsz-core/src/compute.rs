//! Statistics and stencils of a file, on the calling thread and without a query engine.

use crate::error::{Result, internal, invalid};
use crate::expr::quantity::{Measure, Quantity};
use crate::grid::geometry::Direction;
use crate::grid::region::Region;
use crate::grid::selection::Selection;
use crate::options::Options;
use crate::reader::{ReadAt, Reader};
use crate::scan::output::{ColumnValues, Output, Rows};
use crate::scan::plan::Scan;
use crate::schema::Schema;
use crate::stats::moments::Moments;
use crate::stats::needs::Needs;
use std::fmt;
use std::slice::from_ref;

/// A number at each point of a grid: a field, or a derivative of fields.
///
/// Fields and axes go by name, and are looked up when a [`Reader`] computes the expression.
/// Derivatives follow the grid's [`Geometry`](crate::Geometry), so on a sphere they are per metre.
/// An expression has no value where it reads a missing one. By default it also has none at the ends
/// of an axis that does not wrap: see [`Options::boundary`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Expression(Quantity);

impl Expression {
    /// The values of a field.
    pub fn field(name: &str) -> Self {
        Self(Quantity::Field(name.into()))
    }

    /// The first derivative of a field along an axis, per unit of the axis's coordinate.
    pub fn derivative(field: &str, axis: &str) -> Self {
        Self(Quantity::Derivative { field: field.into(), axis: axis.into() })
    }

    /// One component of the gradient of a field.
    pub fn gradient(field: &str, component: Direction) -> Self {
        Self(Quantity::Gradient { field: field.into(), component })
    }

    /// The Laplacian of a field, along the spatial axes.
    pub fn laplacian(field: &str) -> Self {
        Self(Quantity::Laplacian { field: field.into(), axes: Vec::new() })
    }

    /// The divergence of one, two or three fields, which are the components along x, y and z.
    pub fn divergence(fields: &[&str]) -> Self {
        Self(Quantity::Divergence(owned(fields)))
    }

    /// One component of the curl of two or three fields, which are the components along x, y and z.
    /// Two fields have only [`Direction::Z`], which is ∂v/∂x − ∂u/∂y in a plane.
    pub fn curl(fields: &[&str], component: Direction) -> Self {
        Self(Quantity::Curl { fields: owned(fields), component })
    }

    /// The absolute value of this expression.
    pub fn abs(self) -> Self {
        Self(Quantity::Abs(Box::new(self.0)))
    }
}

impl fmt::Display for Expression {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

fn owned(names: &[&str]) -> Vec<String> {
    names.iter().map(|&name| name.into()).collect()
}

impl<R: ReadAt> Reader<R> {
    /// The count, sum, variance and extremes of an expression over a box, leaving out the points
    /// where it has no value.
    ///
    /// It reads only the tiles that it needs. For a field, those are the tiles that the box cuts,
    /// and the index answers for the rest. A stencil reads its neighbours outside the box too.
    ///
    /// ```
    /// use hsz_core::*;
    ///
    /// // A rigid rotation, u = −y and v = x, has a curl of 2 everywhere.
    /// let field = |name| Field::new(name, FloatType::F32, ErrorBound::Absolute(0.01), None);
    /// let schema = Schema::new(Grid::from_shape(&[40, 50]), vec![field("u")?, field("v")?])?;
    /// let (whole, mut writer) = (Region::whole(&[40, 50]), Writer::new(Vec::new(), schema)?);
    /// writer.write(0, &whole, &Vec::from_iter((0..2000).map(|at| -(at / 50) as f32)))?;
    /// writer.write(1, &whole, &Vec::from_iter((0..2000).map(|at| (at % 50) as f32)))?;
    /// let reader = Reader::open(bytes::Bytes::from(writer.finish()?))?;
    ///
    /// let curl = Expression::curl(&["u", "v"], Direction::Z);
    /// let found = reader.statistics(&curl, &whole, &Options::default())?;
    /// assert_eq!((found.count(), found.mean()), (38 * 48, Some(2.0)));
    /// # Ok::<(), Error>(())
    /// ```
    pub fn statistics(
        &self,
        expression: &Expression,
        region: &Region,
        options: &Options,
    ) -> Result<Moments> {
        let selections = vec![select(self.schema(), region)?];
        let measures = [Measure { quantity: expression.0.clone(), needs: Needs::ALL }];
        let scan = Scan::aggregate(self.metadata().clone(), options, selections, &[], &measures)?;
        let mut total = Moments::default();
        self.try_run(&scan, |output| {
            let Output::Partials(partials) = output else {
                return Err(internal!("a scan for statistics gives rows"));
            };
            partials.measures[0].iter().for_each(|moments| total.merge(moments));
            Ok(())
        })?;
        Ok(total)
    }

    /// Writes the values of an expression over a box, with the last axis fastest, and NaN where it
    /// has no value. `out` has one place for each point of the box.
    ///
    /// The values do not depend on the box, so a large grid can be taken piece by piece, or by
    /// several threads at once.
    pub fn evaluate(
        &self,
        expression: &Expression,
        region: &Region,
        options: &Options,
        out: &mut [f64],
    ) -> Result<()> {
        let selection = select(self.schema(), region)?;
        if out.len() as u64 != region.points() {
            return Err(invalid!(
                "{region:?} has {} points, and the array for {expression} has {}",
                region.points(),
                out.len()
            ));
        }
        let columns = from_ref(&expression.0);
        let scan = Scan::rows(self.metadata().clone(), options, selection, &[], columns)?;
        self.try_run(&scan, |output| {
            let Output::Rows(rows) = output else {
                return Err(internal!("a scan for rows gives statistics"));
            };
            copy_rows(&rows, region, out);
            Ok(())
        })
        .map(drop)
    }
}

/// The points of a box, which must lie within the grid.
fn select(schema: &Schema, region: &Region) -> Result<Selection> {
    if !schema.tiling().contains(region) {
        let grid = schema.tiling().grid();
        return Err(invalid!("the box {region:?} is not in the grid {grid:?}"));
    }
    let along = |all: Selection, (axis, range)| all.with_ranges(axis, [range]);
    Ok(region.ranges().enumerate().fold(Selection::all(), along))
}

/// Copies a batch of rows to its place in the array of a box. The rows of a box form a box too.
fn copy_rows(rows: &Rows, region: &Region, out: &mut [f64]) {
    let span = |indices: &Vec<u64>| indices[0]..indices[0] + indices.len() as u64;
    let batch = Region::from_ranges(rows.indices.iter().map(span));
    match &rows.columns[0].values {
        ColumnValues::F64(values) => batch.copy_box(values, &batch, out, region),
        ColumnValues::F32(values) => batch.for_each_run(&batch, region, |from, to, len| {
            for (out, &value) in out[to..][..len].iter_mut().zip(&values[from..][..len]) {
                *out = value.into();
            }
        }),
    }
}
