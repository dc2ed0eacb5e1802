//! What the axes of a grid mean: which is x, how far apart their points are, and where they wrap.
//!
//! May import: `named`, `options`, `error`, `grid::axis`, `grid::values`, `grid::cf`.

pub(crate) mod line;
mod role;
pub(crate) mod wide;

use super::axis::Grid;
use crate::named::named_enum;
use crate::options::{GeometryMode, Options};
use line::Line;
use role::Angle;

named_enum! {
    /// A direction in space.
    Direction, "direction" {
        /// East, or the last axis.
        X = "x",
        /// North.
        Y = "y",
        /// The vertical.
        Z = "z",
    }
}

/// The distance between the points of an axis.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Spacing {
    /// One grid step: there are no numeric coordinates, or they are set aside.
    Index,
    /// The same signed distance throughout.
    Even(f64),
    /// Distances of one sign that differ.
    Uneven,
    /// Coordinates repeat or turn back, so no derivative can be taken.
    Unordered,
}

/// What one axis means.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct AxisGeometry {
    /// The direction that it runs in, if any.
    pub direction: Option<Direction>,
    /// Whether it is time.
    pub is_time: bool,
    /// Whether gradients and Laplacians run along it.
    pub spatial: bool,
    /// The distance between its points, in its own units; in seconds for decoded times.
    pub spacing: Spacing,
    /// Whether it wraps.
    pub periodic: bool,
}

/// The axes of longitude and latitude, in a grid that has both.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Globe {
    pub longitude: usize,
    pub latitude: usize,
}

/// What the axes of a grid mean.
#[derive(Clone, Debug)]
pub struct Geometry {
    axes: Vec<AxisGeometry>,
    lines: Vec<Line>,
    globe: Option<Globe>,
    mode: GeometryMode,
}

impl Geometry {
    /// Reads the names, attributes and coordinates of the axes.
    pub fn new(grid: &Grid, options: &Options) -> Self {
        let mode = options.geometry;
        let directions = role::directions(&grid.axes);
        let find = |direction| directions.iter().position(|found| *found == Some(direction));
        let angles: Vec<_> = grid.axes.iter().map(role::angle).collect();
        let globe = find(Direction::X).zip(find(Direction::Y));
        let globe = globe.filter(|&(x, y)| {
            (angles[x], angles[y]) == (Some(Angle::Longitude), Some(Angle::Latitude))
        });
        let globe = globe.map(|(longitude, latitude)| Globe { longitude, latitude });
        let on_sphere = globe.is_some() && mode == GeometryMode::Auto;
        let x_units = find(Direction::X).map(|x| role::units(&grid.axes[x]));
        let (mut axes, mut lines) = (Vec::new(), Vec::new());
        for ((axis, direction), angle) in grid.axes.iter().zip(&directions).zip(angles) {
            let line =
                Line::new(axis, angle == Some(Angle::Longitude), mode == GeometryMode::Index);
            let like_x =
                mode == GeometryMode::Index || (!on_sphere && x_units == Some(role::units(axis)));
            axes.push(AxisGeometry {
                direction: *direction,
                is_time: role::is_time(axis),
                spatial: axis.len > 1 && direction.is_some_and(|d| d != Direction::Z || like_x),
                spacing: line.spacing,
                periodic: line.wraps(),
            });
            lines.push(line);
        }
        Self { axes, lines, globe, mode }
    }

    /// What an axis means.
    ///
    /// # Panics
    /// If there is no such axis.
    pub fn axis(&self, axis: usize) -> &AxisGeometry {
        &self.axes[axis]
    }

    /// Whether derivatives are taken on the sphere, per metre.
    pub fn is_sphere(&self) -> bool {
        self.globe.is_some() && self.mode == GeometryMode::Auto
    }

    /// The directions of the spatial axes, x first: the components of a gradient.
    pub fn directions(&self) -> Vec<Direction> {
        Direction::ALL.iter().copied().filter(|&d| self.spatial_axis(d).is_some()).collect()
    }

    pub(crate) fn spatial_axis(&self, direction: Direction) -> Option<usize> {
        self.axes.iter().position(|axis| axis.spatial && axis.direction == Some(direction))
    }

    pub(crate) fn line(&self, axis: usize) -> &Line {
        &self.lines[axis]
    }

    /// The axes of longitude and latitude, whatever the mode.
    pub(crate) fn globe(&self) -> Option<Globe> {
        self.globe
    }
}
