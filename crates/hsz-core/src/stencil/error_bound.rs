//! How far a result can lie from its value on the original data.
//!
//! A stencil is Σ wᵢ fᵢ over a few points, and each fᵢ is off by at most its field's bound ε. So
//! the result is off by at most Σ |wᵢ| ε, with the weights of each point added up first.

use super::domain::Domain;
use super::terms::{Derivative, Stencil, Term};
use crate::grid::geometry::line::Taps;
use crate::grid::region::Region;
use std::ops::Range;

/// The error bounds of one stencil.
pub(crate) struct StencilBounds<'a> {
    pub stencil: &'a Stencil,
    pub domain: Domain<'a>,
    /// Gives the bound of the field in a slot.
    pub field_bound: &'a dyn Fn(usize) -> f64,
}

/// A value that a stencil reads.
#[derive(Clone, Copy, PartialEq)]
enum Reading {
    /// That of the stencil's own point.
    Centre { slot: usize },
    /// That of another point along an axis.
    Neighbour { slot: usize, axis: usize, index: u64 },
}

impl StencilBounds<'_> {
    /// Replaces each value of a flat range of a tile by its error bound, unless it is NULL.
    pub(crate) fn replace(&self, region: &Region, range: &Range<usize>, values: &mut [f64]) {
        let last = region.shape().len() - 1;
        let line = self.domain.geometry.line(last);
        // Along most rows only the points at the ends of the grid differ, so one bound serves many.
        let mut profiles = self.stencil.terms.iter().flat_map(|term| &term.weight.profiles);
        let is_uniform = line.is_even() && profiles.all(|profile| profile.axis != last);
        let inner_end = region.range(last).end.min(line.len - 1);
        let (mut weights, mut done) = (Vec::new(), 0);
        while done < values.len() {
            let point = region.point_at((range.start + done) as u64);
            let is_inner = is_uniform && point[last] > 0;
            let alike = if is_inner { inner_end.saturating_sub(point[last]).max(1) } else { 1 };
            let end = values.len().min(done + alike as usize);
            replace_present(&mut values[done..end], self.bound_at(&point, &mut weights));
            done = end;
        }
    }

    /// `weights` is scratch, for the total weight of each value that is read.
    fn bound_at(&self, point: &[u64], weights: &mut Vec<(Reading, f64)>) -> f64 {
        weights.clear();
        let mut add = |reading: Reading, weight: f64| match weights
            .iter_mut()
            .find(|(known, _)| *known == reading)
        {
            Some((_, total)) => *total += weight,
            None => weights.push((reading, weight)),
        };
        for &Term { slot, derivative, ref weight } in &self.stencil.terms {
            let weight = weight.at(point);
            let Some(Derivative { order, axis }) = derivative else {
                add(Reading::Centre { slot }, weight);
                continue;
            };
            let line = self.domain.geometry.line(axis);
            let Some(Taps { points, central, second }) =
                line.taps(order, point[axis], self.domain.boundary)
            else {
                // The stencil is NULL here, and so is its bound.
                return f64::NAN;
            };
            for (index, share) in
                points.into_iter().zip([second - central, -2.0 * second, second + central])
            {
                let reading = if index == point[axis] {
                    Reading::Centre { slot }
                } else {
                    Reading::Neighbour { slot, axis, index }
                };
                add(reading, weight * share);
            }
        }
        let error = |&(reading, weight): &(Reading, f64)| {
            let (Reading::Centre { slot } | Reading::Neighbour { slot, .. }) = reading;
            weight.abs() * (self.field_bound)(slot)
        };
        weights.iter().map(error).sum()
    }
}

/// Replaces the values that are not NULL by a bound.
pub(crate) fn replace_present(values: &mut [f64], bound: f64) {
    values.iter_mut().filter(|value| !value.is_nan()).for_each(|value| *value = bound);
}
