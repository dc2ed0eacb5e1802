//! The values of a column at the point that comes first in each group.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::{ArrayRef, Float64Array, Int64Array, new_null_array};
use arrow::compute::{cast, interleave};
use datafusion::common::internal_datafusion_err;
use datafusion::error::Result;
use hsz_core::Region;
use hsz_core::unstable::{GroupBatch, Place, Reduction};

use crate::error::InFile;
use crate::physical::arrays::column_at;
use crate::schema::columns::{AtFirst, Column, ColumnKind};
use crate::storage::footer::Footer;
use crate::storage::location::FileLabel;

pub(super) struct FirstColumn<'a> {
    pub first: &'a AtFirst,
    /// The position of the aggregate that finds the points, and its reduction.
    pub aggregate: usize,
    pub reduction: &'a Reduction,
    /// The file that errors name.
    pub name: &'a str,
}

impl FirstColumn<'_> {
    /// `files` are those of the slab, in its order.
    pub(super) fn build(
        &self,
        groups: &GroupBatch<'_>,
        files: &[(&FileLabel, &Footer)],
    ) -> Result<ArrayRef> {
        let places = || groups.places(self.aggregate).in_file(self.name);
        match &self.first.of {
            None => Ok(Arc::new(
                places()?.iter().map(|own| own.map(|own| own.point as i64)).collect::<Int64Array>(),
            )),
            Some(ColumnKind::Quantity(quantity)) => {
                // The first operand is the key, and the rest are the payloads.
                let payload =
                    self.reduction.operands()[1..].iter().position(|own| *own == quantity);
                let payload =
                    payload.ok_or_else(|| internal_datafusion_err!("{quantity} is no payload"))?;
                let values = groups.payload(self.aggregate, payload).in_file(self.name)?.iter();
                Ok(Arc::new(
                    values
                        .map(|&value| (!value.is_nan()).then_some(value))
                        .collect::<Float64Array>(),
                ))
            }
            Some(kind) => coordinates_at(
                &places()?,
                &Column::new("", kind.clone(), self.first.value_type),
                files,
            ),
        }
    }
}

/// A column that comes from a file's name or its footer, at points of several files.
fn coordinates_at(
    places: &[Option<Place>],
    column: &Column,
    files: &[(&FileLabel, &Footer)],
) -> Result<ArrayRef> {
    let mut groups_by_file: BTreeMap<usize, Vec<(usize, u64)>> = BTreeMap::new();
    for (group, place) in places.iter().enumerate() {
        if let Some(Place { scan, point }) = *place {
            groups_by_file.entry(scan).or_default().push((group, point));
        }
    }
    // A group without a point takes the one row of the first array, which is NULL.
    let data_type = column.value_type.into();
    let (mut arrays, mut sources) =
        (vec![new_null_array(&data_type, 1)], vec![(0, 0); places.len()]);
    for (file, groups) in groups_by_file {
        let (label, footer) = files[file];
        let (grid, mut indices) =
            (Region::whole(&footer.shape), vec![Vec::new(); footer.shape.len()]);
        for (row, &(group, point)) in groups.iter().enumerate() {
            indices
                .iter_mut()
                .zip(grid.point_at(point))
                .for_each(|(along, index)| along.push(index));
            sources[group] = (arrays.len(), row);
        }
        arrays.push(cast(&column_at(label, footer, column, &indices, groups.len())?, &data_type)?);
    }
    Ok(interleave(&arrays.iter().map(Arc::as_ref).collect::<Vec<_>>(), &sources)?)
}
