//! Which axis is which: from CF attributes, else from names, else from positions.

use super::Direction;
use crate::grid::axis::{Axis, Coordinates};
use crate::grid::cf::units::{counts_time, usual_spelling};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Angle {
    Longitude,
    Latitude,
}

fn attribute(axis: &Axis, name: &str) -> String {
    axis.attributes.text(name).unwrap_or_default().trim().to_lowercase()
}

/// The units, with the usual spellings of a unit made one.
pub(super) fn units(axis: &Axis) -> String {
    let units = attribute(axis, "units");
    usual_spelling(&units).map_or(units, str::to_owned)
}

pub(super) fn is_time(axis: &Axis) -> bool {
    let name = axis.name.to_lowercase();
    attribute(axis, "axis") == "t"
        || attribute(axis, "standard_name") == "time"
        || counts_time(&units(axis))
        || (by_attributes(axis).is_none()
            && (name == "t" || name.starts_with("time") || name.ends_with("time")))
}

fn angle_by_attributes(axis: &Axis) -> Option<Angle> {
    match (units(axis).as_str(), attribute(axis, "standard_name").as_str()) {
        ("degrees_east", _) | ("" | "degrees", "longitude" | "grid_longitude") => {
            Some(Angle::Longitude)
        }
        ("degrees_north", _) | ("" | "degrees", "latitude" | "grid_latitude") => {
            Some(Angle::Latitude)
        }
        _ => None,
    }
}

/// Whether an axis has coordinates that are longitudes or latitudes in degrees.
pub(super) fn angle(axis: &Axis) -> Option<Angle> {
    let declared = angle_by_attributes(axis);
    let angle =
        declared.or_else(|| match (axis.name.to_lowercase().as_str(), units(axis).as_str()) {
            ("lon" | "longitude", "" | "degrees") => Some(Angle::Longitude),
            ("lat" | "latitude", "" | "degrees") => Some(Angle::Latitude),
            _ => None,
        })?;
    let reach = match angle {
        // A pole may be off by its rounding.
        Angle::Latitude => 90.001,
        Angle::Longitude if declared.is_some() => f64::MAX,
        Angle::Longitude => 360.001,
    };
    let values = match &axis.coordinates {
        Coordinates::None => return None,
        Coordinates::Even { start, step } => {
            vec![*start, start + step * axis.len.saturating_sub(1) as f64]
        }
        Coordinates::Values(values) => values.to_f64()?,
    };
    values.iter().all(|value| value.abs() <= reach).then_some(angle)
}

fn by_attributes(axis: &Axis) -> Option<Direction> {
    const PRESSURES: [&str; 4] = ["pa", "hpa", "kpa", "dbar"];
    if let Ok(direction) = attribute(axis, "axis").parse() {
        return Some(direction);
    }
    match (angle_by_attributes(axis), attribute(axis, "standard_name").as_str()) {
        (Some(Angle::Longitude), _) | (_, "projection_x_coordinate" | "longitude") => {
            Some(Direction::X)
        }
        (Some(Angle::Latitude), _) | (_, "projection_y_coordinate" | "latitude") => {
            Some(Direction::Y)
        }
        (_, "altitude" | "height" | "depth" | "air_pressure" | "model_level_number") => {
            Some(Direction::Z)
        }
        _ if axis.attributes.get("positive").is_some() => Some(Direction::Z),
        _ => PRESSURES.contains(&units(axis).as_str()).then_some(Direction::Z),
    }
}

fn by_name(axis: &Axis) -> Option<Direction> {
    match axis.name.to_lowercase().trim_end_matches("_stag") {
        "x" | "lon" | "longitude" | "nlon" | "rlon" | "west_east" => Some(Direction::X),
        "y" | "lat" | "latitude" | "nlat" | "rlat" | "south_north" => Some(Direction::Y),
        "z" | "lev" | "level" | "plev" | "depth" | "height" | "altitude" | "bottom_top" => {
            Some(Direction::Z)
        }
        _ => None,
    }
}

/// The direction of each axis. No two share one.
pub(super) fn directions(axes: &[Axis]) -> Vec<Option<Direction>> {
    let mut found = vec![None; axes.len()];
    let candidates = || (0..axes.len()).rev().filter(|&at| !is_time(&axes[at]));
    for evidence in [by_attributes, by_name] {
        for at in candidates() {
            found[at] = found[at].or(evidence(&axes[at]).filter(|&d| !found.contains(&Some(d))));
        }
    }
    // An axis that says what it is takes no other direction by position.
    for at in candidates().filter(|&at| by_attributes(&axes[at]).or(by_name(&axes[at])).is_none()) {
        found[at] = Direction::ALL.iter().copied().find(|&d| !found.contains(&Some(d)));
    }
    found
}
