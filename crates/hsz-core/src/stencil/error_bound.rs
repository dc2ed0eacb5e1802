//! How far a result can lie from its value on the original data.
//!
//! A stencil is Σ wᵢ fᵢ over a few points, and each fᵢ is off by at most its field's bound ε. So
//! the result is off by at most Σ |wᵢ| ε, with the weights of each point added up first.

use super::terms::Stencil;
use crate::error::{Result, internal};
use crate::expr::evaluate::Inputs;
use crate::expr::program::Formula;
use crate::scan::plan::Scan;
use std::ops::Range;

/// Replaces each value of a field or stencil that is not NULL by its error bound.
pub(crate) fn replace_with_bounds(
    inputs: Inputs<'_>,
    formula: &Formula,
    range: &Range<usize>,
    values: &mut [f64],
) -> Result<()> {
    let Inputs { scan, region, .. } = inputs;
    let present = |value: &&mut f64| !value.is_nan();
    let stencil = match *formula {
        Formula::Stencil(stencil) => &scan.program.stencils[stencil],
        Formula::Field(slot) => {
            values.iter_mut().filter(present).for_each(|value| *value = scan.field(slot).bound);
            return Ok(());
        }
        _ => return Err(internal!("an error bound is taken of {formula:?}")),
    };
    let last = region.shape().len() - 1;
    let line = scan.program.geometry.line(last);
    // Along most rows, only the points at the ends of the grid differ.
    let mut profiles = stencil.terms.iter().flat_map(|term| &term.weight.profiles);
    let uniform = line.is_even() && profiles.all(|profile| profile.axis != last);
    let (mut taps, mut done) = (Vec::new(), 0);
    while done < values.len() {
        let point = region.point_at((range.start + done) as u64);
        let inner_end = region.range(last).end.min(line.len - 1);
        let alike = if uniform && point[last] > 0 {
            inner_end.saturating_sub(point[last]).max(1)
        } else {
            1
        };
        let bound = bound_at(scan, stencil, &point, &mut taps);
        values[done..]
            .iter_mut()
            .take(alike as usize)
            .filter(present)
            .for_each(|value| *value = bound);
        done += alike as usize;
    }
    Ok(())
}

/// A slot, and the axis and index of a neighbour, or `None` for the point itself.
type Tap = (usize, Option<(usize, u64)>);

fn bound_at(scan: &Scan, stencil: &Stencil, point: &[u64], taps: &mut Vec<(Tap, f64)>) -> f64 {
    taps.clear();
    let mut add = |tap: Tap, weight: f64| match taps.iter_mut().find(|(known, _)| *known == tap) {
        Some((_, sum)) => *sum += weight,
        None => taps.push((tap, weight)),
    };
    for term in &stencil.terms {
        let weight = term.weight.at(point);
        let Some((order, axis)) = term.derivative else {
            add((term.slot, None), weight);
            continue;
        };
        let Some(t) =
            scan.program.geometry.line(axis).taps(order, point[axis], scan.options.boundary)
        else {
            continue;
        };
        for (index, share) in
            t.points.into_iter().zip([t.second - t.central, -2.0 * t.second, t.second + t.central])
        {
            add((term.slot, (index != point[axis]).then_some((axis, index))), weight * share);
        }
    }
    taps.iter().map(|((slot, _), weight)| weight.abs() * scan.field(*slot).bound).sum()
}
