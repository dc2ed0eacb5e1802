//! Keeps what the axes of a source meant, where sorting their distinct values would lose it: which
//! is x, that longitudes continue past the seam, and that two points are not neighbours.

use arrow::datatypes::Field;
use hsz_core::{Axis, AxisGeometry, Coordinates, Direction, Geometry, Grid, Options, Values};

use crate::schema::marks;

const FULL_CIRCLE: f64 = 360.0;

/// The share of a step by which a rounded coordinate may miss its place.
const TOLERANCE: f64 = 0.05;

/// Integers up to this size are exact in an `f64`.
const EXACT: f64 = (1u64 << f64::MANTISSA_DIGITS) as f64;

/// What a column's metadata tells of the axis that it comes from.
#[derive(Debug)]
pub(crate) struct SourceAxis {
    direction: Option<Direction>,
    step: Option<f64>,
    pub len: Option<u64>,
}

impl SourceAxis {
    pub(crate) fn of(column: &Field) -> Self {
        let text = |key: &str| column.metadata().get(key);
        Self {
            direction: text(marks::DIRECTION).and_then(|text| text.parse().ok()),
            step: text(marks::STEP).and_then(|text| text.parse().ok()),
            len: text(marks::AXIS).and_then(|text| text.parse().ok()),
        }
    }
}

fn geometry(axes: Vec<Axis>) -> Geometry {
    Geometry::new(&Grid::new(axes), &Options::default())
}

/// What an axis means by its own name and attributes, with every place taken by others.
fn on_its_own(axis: &Axis) -> AxisGeometry {
    let others = ["a", "b", "c"].map(|name| Axis::new(name, 1));
    geometry([axis.clone()].into_iter().chain(others).collect()).axis(0).clone()
}

fn is_longitude(axis: &Axis) -> bool {
    let latitude = Axis::with_values("lat", Values::F64(vec![0.0]));
    geometry(vec![latitude, axis.clone()]).is_sphere()
}

/// Writes directions down as CF `axis` attributes, where their new places would give the axes others.
pub(crate) fn keep_directions(axes: &mut [Axis], origins: &[&SourceAxis]) {
    let own: Vec<_> = axes.iter().map(on_its_own).collect();
    let mut taken: Vec<_> = own.iter().filter_map(|axis| axis.direction).collect();
    let mut kept = Vec::new();
    for (at, (own, origin)) in own.iter().zip(origins).enumerate() {
        let is_free = own.direction.is_none() && !own.is_time;
        if let Some(direction) = origin.direction.filter(|d| is_free && !taken.contains(d)) {
            taken.push(direction);
            kept.push((at, direction));
        }
    }
    let placed = geometry(axes.to_vec());
    if kept.iter().any(|&(at, direction)| placed.axis(at).direction != Some(direction)) {
        for (at, direction) in kept {
            axes[at].attributes.insert("axis", direction.name().to_uppercase().as_str());
        }
    }
}

/// The coordinates, where they are numbers that [`set_numbers`] can put back unchanged.
fn numbers(axis: &Axis) -> Option<Vec<f64>> {
    let Coordinates::Values(values) = &axis.coordinates else { return None };
    values.to_f64().filter(|numbers| numbers.iter().all(|number| number.abs() < EXACT))
}

fn set_numbers(axis: &mut Axis, numbers: Vec<f64>) {
    axis.len = numbers.len() as u64;
    axis.coordinates = Coordinates::Values(match axis.coordinates {
        Coordinates::Values(Values::F32(_)) => {
            Values::F32(numbers.iter().map(|&number| number as f32).collect())
        }
        Coordinates::Values(Values::I64(_)) => {
            Values::I64(numbers.iter().map(|number| number.round() as i64).collect())
        }
        _ => Values::F64(numbers),
    });
}

/// Starts ascending longitudes that lie on both sides of the seam at their western end.
pub(crate) fn join_at_seam(axis: &mut Axis, places: &mut [u64]) {
    let Some(mut numbers) = numbers(axis) else { return };
    let is_far = |pair: &[f64]| pair[1] - pair[0] > FULL_CIRCLE / 2.0;
    let Some(west) = numbers.windows(2).position(is_far).map(|at| at + 1) else { return };
    if numbers[numbers.len() - 1] - numbers[0] < FULL_CIRCLE && is_longitude(axis) {
        numbers.rotate_left(west);
        places.iter_mut().for_each(|place| *place = (*place + axis.len - west as u64) % axis.len);
        set_numbers(axis, numbers);
    }
}

fn common_divisor(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { common_divisor(b, a % b) }
}

/// Puts back the points that a selection skips on an even axis, at the longest stride that meets
/// all those selected. Does nothing where the axis would grow beyond `room` points.
pub(crate) fn fill_gaps(axis: &mut Axis, places: &mut [u64], origin: &SourceAxis, room: u64) {
    let (Some(step), Some(len), Some(known)) = (origin.step, origin.len, numbers(axis)) else {
        return;
    };
    // Only the seam of longitudes descends.
    let gap = |pair: &[f64]| pair[1] - pair[0] + if pair[1] < pair[0] { FULL_CIRCLE } else { 0.0 };
    let steps = known.windows(2).map(|pair| {
        let steps = gap(pair) / step;
        let is_whole = steps > 0.5 && (steps - steps.round()).abs() <= TOLERANCE;
        is_whole.then_some(steps.round() as u64)
    });
    let Some(steps) = steps.collect::<Option<Vec<u64>>>() else { return };
    let Some(stride) = steps.iter().copied().reduce(common_divisor) else { return };
    let filled_len = steps.iter().fold(1, |sum: u64, steps| sum.saturating_add(steps / stride));
    if filled_len == axis.len || filled_len > len.min(room) {
        return;
    }
    let seam = if known.iter().any(|&value| value < 0.0) { FULL_CIRCLE / 2.0 } else { FULL_CIRCLE };
    let (mut filled, mut moved) = (vec![known[0]], vec![0]);
    for (pair, steps) in known.windows(2).zip(steps) {
        let parts = steps / stride;
        filled.extend((1..parts).map(|part| {
            let value = pair[0] + gap(pair) * part as f64 / parts as f64;
            if pair[1] < pair[0] && value >= seam { value - FULL_CIRCLE } else { value }
        }));
        moved.push(filled.len() as u64);
        filled.push(pair[1]);
    }
    places.iter_mut().for_each(|place| *place = moved[*place as usize]);
    set_numbers(axis, filled);
}
