//! The settings that a computation runs under.

use crate::named::named_enum;
use crate::stage::Stage;
use serde::{Deserialize, Serialize};

/// The settings of a scan.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Options {
    /// The stage to compute at; `None` for the cheapest exact one, tile by tile.
    pub stage: Option<Stage>,
    /// Whether a tile's summary may stand in for the tile. Never so at a forced stage.
    pub summaries: bool,
    /// What stencils give at the edges of the grid.
    pub boundary: Boundary,
    /// The order of accuracy of central differences.
    pub order: DifferenceOrder,
    /// How coordinates enter derivatives.
    pub geometry: GeometryMode,
    /// The radius of the sphere, in metres.
    pub earth_radius: f64,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            stage: None,
            summaries: true,
            boundary: Boundary::default(),
            order: DifferenceOrder::default(),
            geometry: GeometryMode::default(),
            earth_radius: 6_371_229.0,
        }
    }
}

named_enum! {
    /// How coordinates enter derivatives.
    #[derive(Default)]
    #[non_exhaustive]
    GeometryMode, "geometry" {
        /// On the sphere where x and y are longitude and latitude, and else Cartesian.
        #[default]
        Auto = "auto",
        /// Coordinates as they are.
        Cartesian = "cartesian",
        /// Unit spacing.
        Index = "index",
    }
}

named_enum! {
    /// What a stencil gives at the end of an axis that does not wrap.
    #[derive(Default)]
    #[non_exhaustive]
    Boundary, "boundary" {
        /// NULL.
        #[default]
        Null = "null",
        /// A first-order difference, and the nearest inner value of a second derivative.
        OneSided = "one_sided",
    }
}

named_enum! {
    /// The power of the spacing that the error of a central difference falls with.
    #[derive(Default)]
    #[non_exhaustive]
    DifferenceOrder, "order" {
        /// From three points.
        #[default]
        Second = "2",
        /// From five points.
        Fourth = "4",
        /// From seven points.
        Sixth = "6",
        /// From nine points.
        Eighth = "8",
    }
}

impl DifferenceOrder {
    /// The number of neighbours that a difference reads on either side.
    pub(crate) fn radius(self) -> u64 {
        self as u64 + 1
    }
}
