//! Stencils as data: sums of weighted derivatives of fields along axes.
//!
//! A new stencil is a list of [`Term`]s, made in `operators.rs`. One engine evaluates them all.

use crate::Boundary;
use crate::geometry::{Geometry, Order};
use crate::kernel::stencil::Difference;
use std::sync::Arc;

/// A factor for each index of one axis. NaN makes the result NULL.
#[derive(Clone, Debug)]
pub(super) struct Profile {
    pub axis: usize,
    pub factors: Arc<[f64]>,
}

/// A constant times some profiles.
#[derive(Clone, Debug)]
pub(super) struct Weight {
    pub scale: f64,
    pub profiles: Vec<Profile>,
}

impl Weight {
    pub(super) const ONE: Self = Self { scale: 1.0, profiles: Vec::new() };

    pub(super) fn times(mut self, scale: f64) -> Self {
        self.scale *= scale;
        self
    }

    pub(super) fn at(&self, point: &[u64]) -> f64 {
        self.profiles
            .iter()
            .fold(self.scale, |weight, p| weight * p.factors[point[p.axis] as usize])
    }
}

/// A weight times a field, or times one of its derivatives along an axis.
#[derive(Clone, Debug)]
pub(super) struct Term {
    pub slot: usize,
    pub derivative: Option<(Order, usize)>,
    pub weight: Weight,
}

/// Differences of one field that share a weight, and so are summed as integers before it is
/// applied. Without any, it is the field's own value.
#[derive(Debug)]
pub(super) struct Group {
    pub slot: usize,
    pub differences: Vec<(Difference, usize)>,
    pub weight: Weight,
}

#[derive(Debug)]
pub(super) struct Stencil {
    /// What holds everywhere, and is used at the borders of tiles.
    pub terms: Vec<Term>,
    /// The same inside a tile.
    pub groups: Vec<Group>,
}

impl Stencil {
    pub(super) fn new(terms: Vec<Term>, geometry: &Geometry) -> Self {
        let mut stencil = Self { terms: Vec::new(), groups: Vec::new() };
        for Term { slot, derivative, weight } in terms.iter().cloned() {
            let Some((order, axis)) = derivative else {
                stencil.groups.push(Group { slot, differences: Vec::new(), weight });
                continue;
            };
            let line = geometry.line(axis);
            if line.is_even() {
                match (order, line.even_weights(order)) {
                    (Order::First, (central, _)) => {
                        stencil.add(slot, (Difference::Central, axis), weight.times(central))
                    }
                    (Order::Second, (_, second)) => {
                        stencil.add(slot, (Difference::Second, axis), weight.times(second))
                    }
                }
                continue;
            }
            // The ends of the axis are borders of tiles, so their factors are never used.
            let taps = (0..line.len).map(|index| line.taps(order, index, Boundary::Null));
            let (central, second): (Vec<f64>, Vec<f64>) =
                taps.map(|t| t.map_or((0.0, 0.0), |t| (t.central, t.second))).unzip();
            for (difference, factors) in
                [(Difference::Central, central), (Difference::Second, second)]
            {
                let mut weight = weight.clone();
                weight.profiles.push(Profile { axis, factors: factors.into() });
                stencil.add(slot, (difference, axis), weight);
            }
        }
        Self { terms, ..stencil }
    }

    fn add(&mut self, slot: usize, difference: (Difference, usize), weight: Weight) {
        let shares = |group: &&mut Group| {
            let constant = group.weight.profiles.is_empty() && weight.profiles.is_empty();
            group.slot == slot
                && !group.differences.is_empty()
                && constant
                && group.weight.scale == weight.scale
        };
        match self.groups.iter_mut().find(shares) {
            Some(group) => group.differences.push(difference),
            None => self.groups.push(Group { slot, differences: vec![difference], weight }),
        }
    }
}
