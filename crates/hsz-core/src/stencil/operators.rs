//! The differential operators as lists of terms, in the plane and on the sphere.

use super::terms::{Derivative, Profile, Term, Weight};
use crate::error::{Result, internal, invalid};
use crate::grid::axis::{Axis, Grid};
use crate::grid::geometry::line::Order;
use crate::grid::geometry::{Direction, Geometry, Globe, Spacing};
use Direction::{X, Y, Z};
use Order::{First, Second};

/// Latitudes this close to ±90° are poles.
const POLE_TOLERANCE: f64 = 1e-5;
/// Each longitude and latitude gets a weight, and an even axis can claim any number of them in a
/// few bytes. This many are 10 m apart on the equator.
const MAX_GLOBE_SIDE: u64 = 1 << 22;

/// Makes the terms of each operator. Fields are given by their slots.
pub(crate) struct Operators<'a> {
    grid: &'a Grid,
    geometry: &'a Geometry,
    radius: f64,
}

impl<'a> Operators<'a> {
    pub(crate) fn new(grid: &'a Grid, geometry: &'a Geometry, radius: f64) -> Result<Self> {
        let mut angles =
            geometry.globe().into_iter().flat_map(|globe| [globe.longitude, globe.latitude]);
        match angles.find(|&at| grid.axes[at].len > MAX_GLOBE_SIDE).map(|at| &grid.axes[at]) {
            Some(Axis { name, len, .. }) => Err(invalid!(
                "axis {name:?} has {len} points, and stencils and area means take at most \
                 {MAX_GLOBE_SIDE} longitudes or latitudes"
            )),
            None => Ok(Self { grid, geometry, radius }),
        }
    }

    pub(crate) fn derivative(&self, field: usize, axis: &str) -> Result<Vec<Term>> {
        Ok(vec![self.term(field, First, self.named(axis)?, Weight::ONE)?])
    }

    pub(crate) fn gradient(&self, field: usize, direction: Direction) -> Result<Vec<Term>> {
        Ok(vec![self.partial(field, First, direction, 1.0)?])
    }

    /// On the sphere: f_λλ / (R cos φ)² + f_φφ / R² − f_φ tan φ / R².
    pub(crate) fn laplacian(&self, field: usize, axes: &[String]) -> Result<Vec<Term>> {
        if !axes.is_empty() {
            if let Some(at) = (1..axes.len()).find(|&at| axes[..at].contains(&axes[at])) {
                return Err(invalid!("the Laplacian names the axis {:?} twice", axes[at]));
            }
            return axes
                .iter()
                .map(|axis| self.term(field, Second, self.named(axis)?, Weight::ONE))
                .collect();
        }
        let directions = self.geometry.directions();
        if directions.is_empty() {
            return Err(invalid!(
                "the grid has no spatial axis; name the axes, as in hsz_laplacian(f, axis)"
            ));
        }
        let mut terms: Vec<_> = directions
            .iter()
            .map(|&d| self.partial(field, Second, d, 1.0))
            .collect::<Result<_>>()?;
        if let Some((metric, y)) = self.curvature()?.zip(self.geometry.spatial_axis(Y)) {
            terms.push(self.term(field, First, y, metric.times(-self.per_degree()))?);
        }
        Ok(terms)
    }

    /// On the sphere: u_λ / (R cos φ) + v_φ / R − v tan φ / R.
    pub(crate) fn divergence(&self, fields: &[usize]) -> Result<Vec<Term>> {
        if !(1..=3).contains(&fields.len()) {
            return Err(invalid!("a divergence takes one to three fields, not {}", fields.len()));
        }
        let along = fields.iter().zip(Direction::ALL);
        let mut terms: Vec<_> =
            along.map(|(&f, &d)| self.partial(f, First, d, 1.0)).collect::<Result<_>>()?;
        if let Some((metric, &v)) = self.curvature()?.zip(fields.get(1)) {
            terms.push(Term { slot: v, derivative: None, weight: metric.times(-1.0) });
        }
        Ok(terms)
    }

    /// On the sphere: v_λ / (R cos φ) − u_φ / R + u tan φ / R.
    pub(crate) fn curl(&self, fields: &[usize], component: Direction) -> Result<Vec<Term>> {
        let (a, b) = match (fields.len(), component) {
            (2 | 3, Z) => (X, Y),
            (3, X) => (Y, Z),
            (3, Y) => (Z, X),
            (count, _) => {
                return Err(invalid!(
                    "the {component} component of a curl cannot be had from {count} fields"
                ));
            }
        };
        if fields.len() == 3 {
            self.spatial(Z)?;
        }
        let (along_a, along_b) = (fields[a as usize], fields[b as usize]);
        let mut terms =
            vec![self.partial(along_b, First, a, 1.0)?, self.partial(along_a, First, b, -1.0)?];
        terms.extend(self.curvature()?.map(|weight| Term {
            slot: along_a,
            derivative: None,
            weight,
        }));
        Ok(terms)
    }

    /// The area of each cell. Its edges lie halfway between points, and are cut at the poles.
    pub(crate) fn area(&self) -> Result<Weight> {
        let Globe { longitude: x, latitude: y } = self.geometry.globe().ok_or_else(|| {
            invalid!(
                "an area mean or a cell's area needs axes of longitude and latitude, which this \
                 grid lacks; hsz_mean weighs all points alike, and hsz_cell_width gives lengths"
            )
        })?;
        self.check_order(x).and(self.check_order(y))?;
        let latitudes = self.latitudes(y)?;
        let beside = |at: usize, next: Option<usize>, other: Option<usize>| {
            let latitude = |at: Option<usize>| at.and_then(|at| latitudes.get(at));
            let gap = latitude(next)
                .map(|next| next - latitudes[at])
                .or(latitude(other).map(|other| latitudes[at] - other));
            gap.map(|gap| (latitudes[at] + gap / 2.0).clamp(-90.0, 90.0).to_radians().sin())
        };
        let band = |at: usize| {
            let (before, after) = (at.checked_sub(1), Some(at + 1));
            beside(at, before, after)
                .zip(beside(at, after, before))
                .map_or(1.0, |(a, b)| (a - b).abs())
        };
        // Under unit spacing the line has no degrees left, so it is measured afresh.
        let widths = Geometry::new(self.grid, &Default::default()).line(x).cell_widths();
        let profiles = vec![
            Profile { axis: y, factors: (0..latitudes.len()).map(band).collect() },
            Profile { axis: x, factors: widths.into() },
        ];
        Ok(Weight { scale: self.radius * self.radius.to_radians(), profiles })
    }

    /// A derivative along a direction; per metre on the sphere.
    fn partial(&self, field: usize, order: Order, direction: Direction, sign: f64) -> Result<Term> {
        let power = if order == First { 1 } else { 2 };
        let stretch = |phi: f64| if direction == X { phi.cos().powi(-power) } else { 1.0 };
        let weight = self
            .by_latitude(stretch)?
            .map_or(Weight::ONE, |w| w.times(self.per_degree().powi(power)));
        self.term(field, order, self.spatial(direction)?, weight.times(sign))
    }

    /// tan φ / R, on the sphere.
    fn curvature(&self) -> Result<Option<Weight>> {
        Ok(self.by_latitude(f64::tan)?.map(|weight| weight.times(1.0 / self.radius)))
    }

    /// Degrees in a metre along a meridian.
    fn per_degree(&self) -> f64 {
        self.radius.recip().to_degrees()
    }

    /// A function of the latitude in radians, NULL at the poles; `None` off the sphere.
    fn by_latitude(&self, factor: impl Fn(f64) -> f64) -> Result<Option<Weight>> {
        let Some(Globe { latitude: axis, .. }) =
            self.geometry.globe().filter(|_| self.geometry.is_sphere())
        else {
            return Ok(None);
        };
        let at = |phi: f64| {
            if phi.abs() < 90.0 - POLE_TOLERANCE { factor(phi.to_radians()) } else { f64::NAN }
        };
        let factors = self.latitudes(axis)?.into_iter().map(at).collect();
        Ok(Some(Weight { scale: 1.0, profiles: vec![Profile { axis, factors }] }))
    }

    fn latitudes(&self, axis: usize) -> Result<Vec<f64>> {
        self.grid.axes[axis].numbers().ok_or_else(|| internal!("the latitudes are not numbers"))
    }

    fn term(&self, slot: usize, order: Order, axis: usize, weight: Weight) -> Result<Term> {
        self.check_order(axis)?;
        Ok(Term { slot, derivative: Some(Derivative { order, axis }), weight })
    }

    pub(crate) fn check_order(&self, axis: usize) -> Result<()> {
        if self.geometry.axis(axis).spacing != Spacing::Unordered {
            return Ok(());
        }
        Err(invalid!(
            "the coordinates of axis {:?} repeat or are out of order, so it has no spacing; \
             SET hsz.geometry = 'index' takes differences per grid step",
            self.grid.axes[axis].name
        ))
    }

    fn names(&self) -> Vec<&str> {
        self.grid.axes.iter().map(|axis| axis.name.as_str()).collect()
    }

    pub(crate) fn named(&self, axis: &str) -> Result<usize> {
        self.grid
            .axis_index(axis)
            .ok_or_else(|| invalid!("there is no axis {axis:?}; the axes are {:?}", self.names()))
    }

    fn spatial(&self, direction: Direction) -> Result<usize> {
        self.geometry.spatial_axis(direction).ok_or_else(|| {
            let found = (0..self.grid.axes.len())
                .find(|&axis| self.geometry.axis(axis).direction == Some(direction));
            let cause = match found.map(|axis| &self.grid.axes[axis]) {
                None => format!("none of {:?} is one", self.names()),
                Some(axis) if axis.len < 2 => format!("{:?} has only one point", axis.name),
                Some(axis) => format!("{:?} is not in the units of x", axis.name),
            };
            invalid!(
                "this needs a spatial {direction} axis, and {cause}; leave that component out, \
                 or use hsz_derivative along a named axis"
            )
        })
    }
}
