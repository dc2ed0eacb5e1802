//! Stencils as data: sums of weighted derivatives of fields along axes.
//!
//! A new stencil is a list of [`Term`]s, made in `operators.rs`. One engine evaluates them all.

use super::differences::Difference;
use crate::grid::geometry::Geometry;
use crate::grid::geometry::line::{Coefficients, Order};
use crate::options::Boundary;
use std::cmp::Reverse;
use std::sync::Arc;

/// A factor for each index of one axis. NaN makes the result NULL.
#[derive(Clone, Debug)]
pub(crate) struct Profile {
    pub axis: usize,
    pub factors: Arc<[f64]>,
}

/// A constant times some profiles.
#[derive(Clone, Debug)]
pub(crate) struct Weight {
    pub scale: f64,
    pub profiles: Vec<Profile>,
}

impl Weight {
    pub(crate) const ONE: Self = Self { scale: 1.0, profiles: Vec::new() };

    pub(crate) fn times(mut self, scale: f64) -> Self {
        self.scale *= scale;
        self
    }

    /// Whether multiplying by it rounds nothing.
    pub(crate) fn is_power_of_two(&self) -> bool {
        let fraction = self.scale.to_bits() << (u64::BITS + 1 - f64::MANTISSA_DIGITS);
        self.profiles.is_empty() && fraction == 0
    }

    pub(crate) fn at(&self, point: &[u64]) -> f64 {
        self.profiles
            .iter()
            .fold(self.scale, |weight, p| weight * p.factors[point[p.axis] as usize])
    }
}

/// A weight times a field, or times one of its derivatives along an axis.
#[derive(Clone, Debug)]
pub(crate) struct Term {
    pub slot: usize,
    pub derivative: Option<Derivative>,
    pub weight: Weight,
}

/// The first or the second derivative along an axis.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Derivative {
    pub order: Order,
    pub axis: usize,
}

/// A difference along an axis, and the order of the derivative that it serves.
#[derive(Clone, Copy, Debug)]
pub(crate) struct AxisDifference {
    pub difference: Difference,
    pub order: Order,
    pub axis: usize,
}

/// Differences of one field that share a weight, and so are summed as integers before it is
/// applied. Without any, it is the field's own value.
#[derive(Debug)]
pub(crate) struct TermGroup {
    pub slot: usize,
    pub differences: Vec<AxisDifference>,
    pub weight: Weight,
    /// Where it has the central and the second difference along one axis, the weight of the second.
    pub second_weight: Option<Weight>,
    /// Whether those two make up one derivative, along an uneven axis.
    pub is_uneven: bool,
}

impl TermGroup {
    fn new(slot: usize, differences: Vec<AxisDifference>, weight: Weight) -> Self {
        Self { slot, differences, weight, second_weight: None, is_uneven: false }
    }

    /// Whether it is just the second difference along an axis.
    fn is_second_along(&self, axis: usize) -> bool {
        let [only] = self.differences[..] else { return false };
        only.difference == Difference::Second && only.axis == axis
    }

    pub(crate) fn weights(&self) -> impl Iterator<Item = &Weight> {
        std::iter::once(&self.weight).chain(&self.second_weight)
    }
}

/// A sum of terms.
#[derive(Debug)]
pub(crate) struct Stencil {
    pub terms: Vec<Term>,
    /// The same sum, arranged for the kernels.
    pub groups: Vec<TermGroup>,
}

impl Stencil {
    pub(crate) fn new(terms: Vec<Term>, geometry: &Geometry, boundary: Boundary) -> Self {
        let mut stencil = Self { terms: Vec::new(), groups: Vec::new() };
        for Term { slot, derivative, weight } in terms.iter().cloned() {
            let Some(Derivative { order, axis }) = derivative else {
                stencil.groups.push(TermGroup::new(slot, Vec::new(), weight));
                continue;
            };
            let (line, taken) =
                (geometry.line(axis), |difference| AxisDifference { difference, order, axis });
            if line.is_even() {
                let Coefficients { central, second } = line.even_weights(order);
                match order {
                    Order::First => {
                        stencil.add(slot, taken(Difference::Central), weight.times(central))
                    }
                    Order::Second => {
                        stencil.add(slot, taken(Difference::Second), weight.times(second))
                    }
                }
                continue;
            }

            // Along an uneven axis, either derivative is a mix of both differences, with factors
            // that change from point to point.
            let taps = (0..line.len).map(|index| line.taps(order, index, boundary));
            let (central, second): (Vec<f64>, Vec<f64>) =
                taps.map(|t| t.map_or((0.0, 0.0), |t| (t.central, t.second))).unzip();
            let [weight, second] = [central, second].map(|factors| {
                let mut weight = weight.clone();
                weight.profiles.push(Profile { axis, factors: factors.into() });
                weight
            });
            let differences = vec![taken(Difference::Central), taken(Difference::Second)];
            let group = TermGroup::new(slot, differences, weight);
            stencil.groups.push(TermGroup {
                second_weight: Some(second),
                is_uneven: true,
                ..group
            });
        }
        // The kernels expect weights that change along a row to come first.
        let uneven_axis = |group: &TermGroup| group.is_uneven.then(|| group.differences[0].axis);
        stencil.groups.sort_by_key(|group| Reverse(uneven_axis(group)));
        Self { terms, ..stencil }
    }

    /// Adds a difference along an even axis, to a group that can take it if there is one.
    fn add(&mut self, slot: usize, taken: AxisDifference, weight: Weight) {
        // The sphere's Laplacian has both differences along latitude, which one pass can take.
        let is_its_second =
            |group: &&mut TermGroup| group.slot == slot && group.is_second_along(taken.axis);
        if taken.difference == Difference::Central
            && !weight.profiles.is_empty()
            && let Some(group) = self.groups.iter_mut().find(is_its_second)
        {
            group.differences.insert(0, taken);
            group.second_weight = Some(std::mem::replace(&mut group.weight, weight));
            return;
        }
        let shares = |group: &&mut TermGroup| {
            let constant = group.weight.profiles.is_empty() && weight.profiles.is_empty();
            group.slot == slot
                && !group.differences.is_empty()
                && constant
                && group.weight.scale == weight.scale
        };
        match self.groups.iter_mut().find(shares) {
            Some(group) => group.differences.push(taken),
            None => self.groups.push(TermGroup::new(slot, vec![taken], weight)),
        }
    }
}
