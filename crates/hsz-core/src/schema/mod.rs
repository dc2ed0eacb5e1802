//! What a file holds: a grid, its tiling, and the fields on it with their bounds and codecs.
//!
//! May import: `error`, `limits`, `simd`, `grid`, `stats`, `codec`, `encoding`.

pub(crate) mod field;

use crate::codec::predictor::LINEAR_BLOCK;
use crate::error::{Result, invalid};
use crate::grid::axis::{Axis, Coordinates, Grid, Variable};
use crate::grid::region::Region;
use crate::grid::tiling::Tiling;
use crate::grid::values::Attributes;
use crate::limits::{
    MAX_ATTRIBUTES, MAX_AXES, MAX_BLOCK_SIDE, MAX_FIELDS, MAX_POINTS, MAX_TILE_POINTS, MAX_TILES,
};
use crate::simd::float::Float;
use field::Field;
use std::collections::{HashMap, HashSet};

/// The grid, the fields and the tiling of a file.
#[derive(Clone, Debug, PartialEq)]
pub struct Schema {
    grid: Grid,
    fields: Vec<Field>,
    /// The position of each field, by its name.
    positions: HashMap<String, usize>,
    tiling: Tiling,
}

impl Schema {
    /// Checks the names, lengths and [limits](crate::limits), and picks the default tiling.
    pub fn new(grid: Grid, mut fields: Vec<Field>) -> Result<Self> {
        check_grid(&grid)?;
        check_fields(&fields)?;
        let axes = grid.axes.iter().map(|axis| &axis.name);
        let mut columns = axes
            .chain(grid.auxiliary.iter().map(|variable| &variable.name))
            .chain(fields.iter().map(|field| &field.name));
        let mut seen = HashSet::new();
        if let Some(name) = columns.find(|name| name.is_empty() || !seen.insert(*name)) {
            return Err(invalid!("axes and fields need names of their own, and {name:?} is not"));
        }
        let linear = grid.axes.iter().filter(|axis| axis.len > 1).count() < 2;
        for field in &mut fields {
            let default = if linear { LINEAR_BLOCK } else { field.block_side() };
            field.block.get_or_insert(default);
        }
        let tiling = Tiling::for_shape(&grid.shape());
        let tile_shape = tiling.tile_shape().to_vec();
        let positions = fields.iter().map(|field| field.name.clone()).zip(0..).collect();
        Self { grid, fields, positions, tiling }.with_tile_shape(&tile_shape)
    }

    /// Cuts the grid into tiles of another shape.
    pub fn with_tile_shape(mut self, tile_shape: &[u64]) -> Result<Self> {
        let rank = self.grid.axes.len();
        let points = Region::whole(tile_shape).points();
        if tile_shape.len() != rank || !(1..=MAX_TILE_POINTS).contains(&points) {
            return Err(invalid!(
                "a tile needs {rank} sides and 1 to {MAX_TILE_POINTS} points, not {tile_shape:?}"
            ));
        }
        self.tiling = Tiling::new(&self.grid.shape(), tile_shape);
        let tiles = self.tiling.tile_count().saturating_mul(self.fields.len() as u64);
        if tiles > MAX_TILES {
            return Err(invalid!("{tiles} tiles are over the limit of {MAX_TILES} in a file"));
        }
        Ok(self)
    }

    /// The grid.
    pub fn grid(&self) -> &Grid {
        &self.grid
    }

    /// The fields.
    pub fn fields(&self) -> &[Field] {
        &self.fields
    }

    /// The cut of the grid into tiles, which all fields share.
    pub fn tiling(&self) -> &Tiling {
        &self.tiling
    }

    /// The position of the field of that name.
    pub fn field_index(&self, name: &str) -> Result<usize> {
        self.positions.get(name).copied().ok_or_else(|| {
            let names: Vec<_> = self.fields.iter().map(|field| &field.name).collect();
            invalid!("there is no field {name:?}; the fields are {names:?}")
        })
    }

    pub(crate) fn field(&self, index: usize) -> Result<&Field> {
        let count = self.fields.len();
        self.fields.get(index).ok_or_else(|| invalid!("there is no field {index} among {count}"))
    }

    /// Checks that an array of `T` can hold a box of a field.
    pub(crate) fn check_array<T: Float>(
        &self,
        field: usize,
        region: &Region,
        values: &[T],
    ) -> Result<()> {
        let Field { name, float_type, .. } = self.field(field)?;
        let grid = self.tiling.grid();

        if *float_type != T::TYPE {
            Err(invalid!("field {name:?} holds {float_type}, not {}", T::TYPE))
        } else if !self.tiling.contains(region) {
            Err(invalid!("field {name:?}: the box {region:?} is not in the grid {grid:?}"))
        } else if region.points() != values.len() as u64 {
            let (points, len) = (region.points(), values.len());
            Err(invalid!("field {name:?}: the box has {points} points, but the array {len}"))
        } else {
            Ok(())
        }
    }
}

fn check_grid(grid: &Grid) -> Result<()> {
    let rank = grid.axes.len();
    if !(1..=MAX_AXES).contains(&rank) {
        return Err(invalid!("a grid has 1 to {MAX_AXES} axes, not {rank}"));
    }
    // An empty axis must not hide the size of the others, whose product is still taken.
    if grid.axes.iter().fold(1u64, |n, axis| n.saturating_mul(axis.len.max(1))) > MAX_POINTS {
        let shape = grid.shape();
        return Err(invalid!("a grid of {shape:?} is over the limit of {MAX_POINTS} points"));
    }
    for (kind, count) in [("auxiliary", grid.auxiliary.len()), ("side", grid.side.len())] {
        if count > MAX_FIELDS {
            return Err(invalid!("{count} {kind} variables are over the limit of {MAX_FIELDS}"));
        }
    }
    check_attributes("the file", &grid.attributes)?;
    grid.axes.iter().try_for_each(check_axis)?;
    grid.auxiliary.iter().chain(&grid.side).try_for_each(check_variable)?;
    for Variable { name, dimensions, .. } in &grid.auxiliary {
        let mut seen = HashSet::new();
        for (dimension, len) in dimensions {
            let is_axis = grid.axes.iter().any(|axis| axis.name == *dimension && axis.len == *len);
            if !is_axis || !seen.insert(dimension) {
                return Err(invalid!("coordinate {name:?}: {dimension:?} is no axis of the grid"));
            }
        }
    }
    Ok(())
}

fn check_axis(Axis { name, len, coordinates, attributes, .. }: &Axis) -> Result<()> {
    match coordinates {
        Coordinates::Values(values) if values.len() as u64 != *len => {
            Err(invalid!("axis {name:?} has {len} points, but {} coordinates", values.len()))
        }
        Coordinates::Even { start, step } if *step == 0.0 || !(start + step).is_finite() => {
            Err(invalid!("axis {name:?} cannot start at {start} with a spacing of {step}"))
        }
        _ => check_attributes(name, attributes),
    }
}

fn check_variable(Variable { name, dimensions, values, attributes }: &Variable) -> Result<()> {
    let points = dimensions.iter().fold(1u64, |points, (_, len)| points.saturating_mul(*len));
    if points != values.len() as u64 {
        return Err(invalid!("variable {name:?} has {points} points, but {} values", values.len()));
    }
    check_attributes(name, attributes)
}

fn check_fields(fields: &[Field]) -> Result<()> {
    if !(1..=MAX_FIELDS).contains(&fields.len()) {
        return Err(invalid!("a file has 1 to {MAX_FIELDS} fields, not {}", fields.len()));
    }
    fields.iter().try_for_each(|field| {
        let (name, side) = (&field.name, field.block_side());
        if !(1..=MAX_BLOCK_SIDE).contains(&side) {
            return Err(invalid!(
                "field {name:?}: a block's side is 1 to {MAX_BLOCK_SIDE}, not {side}"
            ));
        }
        check_attributes(name, &field.attributes)
    })
}

fn check_attributes(owner: &str, attributes: &Attributes) -> Result<()> {
    match attributes.iter().len() {
        count if count > MAX_ATTRIBUTES => {
            Err(invalid!("{owner:?} has {count} attributes, over the limit of {MAX_ATTRIBUTES}"))
        }
        _ => Ok(()),
    }
}
