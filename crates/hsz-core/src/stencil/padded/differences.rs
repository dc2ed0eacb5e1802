//! Sums of weighted derivatives, of any order of accuracy and of any operands.
//!
//! The weights of a derivative add up to zero, so it is written as Σ wₖ (fₖ − f₀) over its
//! neighbours k. A constant then gives exactly zero, and a point that is NULL itself gives NULL.

use super::ghosts::{Margins, PaddedBox};
use crate::grid::geometry::Geometry;
use crate::grid::geometry::line::{Line, Order};
use crate::grid::region::Region;
use crate::limits::MAX_AXES;
use crate::options::{Boundary, Options};
use crate::simd::dispatch::vectorized;
use crate::stencil::terms::{Derivative, Term, Weight};

/// The weights of the two neighbours at one distance.
#[derive(Debug)]
struct NeighbourPair {
    distance: usize,
    /// Of the one behind and the one ahead: one for each index, or just one on an even axis.
    weights: [Vec<f64>; 2],
}

/// A sum of terms. The slot of a term is the place of its operand in a list.
#[derive(Debug)]
pub(crate) struct Differences {
    terms: Vec<Term>,
    /// For each term, its pairs of neighbours. A term without a derivative has none.
    pairs: Vec<Vec<NeighbourPair>>,
    /// The number of neighbours on either side of an inner point.
    radius: u64,
    boundary: Boundary,
    pub margins: Margins,
}

/// The operands of some terms, all on one box.
#[derive(Clone, Copy)]
pub(crate) struct PaddedValues<'a> {
    pub padded: &'a PaddedBox,
    pub operands: &'a [&'a [f64]],
}

/// One value that the result at a point reads.
#[derive(Clone, Copy)]
struct WeightedValue {
    operand: usize,
    /// Its place in memory, counted from that of the point.
    offset: isize,
    /// The weight of a neighbour's difference from the point, or else of the point's own value.
    weight: f64,
    /// The weight of the value once all differences are multiplied out.
    net_weight: f64,
}

impl Differences {
    pub(crate) fn new(terms: Vec<Term>, geometry: &Geometry, options: &Options) -> Self {
        let (radius, boundary) = (options.order.radius(), options.boundary);
        let mut margins = [0; MAX_AXES];
        let of_term = |term: &Term| {
            let Some(Derivative { order, axis }) = term.derivative else { return Vec::new() };
            // At an edge, a second derivative is that of the next point, and so reads one further.
            let is_moved_inward = boundary == Boundary::OneSided && order == Order::Second;
            margins[axis] = margins[axis].max(radius).max(1 + u64::from(is_moved_inward));
            pairs_along(geometry.line(axis), order, radius)
        };
        Self { pairs: terms.iter().map(of_term).collect(), terms, radius, boundary, margins }
    }

    /// Writes its values in a region.
    pub(crate) fn apply(
        &self,
        geometry: &Geometry,
        values: PaddedValues<'_>,
        region: &Region,
        out: &mut [f64],
    ) {
        let rows = PaddedRows::of(region, values.padded);
        // Sums that start from zero never give −0.
        out.fill(0.0);
        for (term, pairs) in self.terms.iter().zip(&self.pairs) {
            rows.add_term(term, pairs, values.operands[term.slot], out);
        }
        if self.boundary == Boundary::OneSided {
            for edge in self.edges(geometry, region) {
                self.for_each_point(geometry, values.padded, &edge, |point, at, readings| {
                    out[region.offset_of(point) as usize] = readings
                        .map_or(f64::NAN, |readings| sum_readings(readings, values.operands, at));
                });
            }
        }
    }

    /// Writes the error bounds of its values, given those of its operands: Σ |wᵢ| εᵢ, with the
    /// weights of each value added up first.
    pub(crate) fn bound(
        &self,
        geometry: &Geometry,
        bounds: PaddedValues<'_>,
        region: &Region,
        out: &mut [f64],
    ) {
        let mut out = out.iter_mut();
        self.for_each_point(geometry, bounds.padded, region, |_, at, readings| {
            let error = |own: &WeightedValue| {
                own.net_weight.abs()
                    * bounds.operands[own.operand][at.wrapping_add_signed(own.offset)]
            };
            if let Some(out) = out.next() {
                *out = readings.map_or(f64::NAN, |readings| readings.iter().map(error).sum());
            }
        });
    }

    /// The slices of a region where some derivative lacks a neighbour.
    fn edges(&self, geometry: &Geometry, region: &Region) -> Vec<Region> {
        let mut edges = Vec::new();
        for axis in (0..region.shape().len()).filter(|&axis| self.margins[axis] > 0) {
            let line = geometry.line(axis);
            for index in region.range(axis).filter(|&index| line.room(index) < self.radius) {
                let along = |(at, own)| if at == axis { index..index + 1 } else { own };
                edges.push(Region::from_ranges(region.ranges().enumerate().map(along)));
            }
        }
        edges
    }

    /// Calls `visit(point, its place in the padded box, readings)` for each point in order. There
    /// are no readings where the result is NULL whatever the values are.
    fn for_each_point(
        &self,
        geometry: &Geometry,
        padded: &PaddedBox,
        region: &Region,
        mut visit: impl FnMut(&[u64; MAX_AXES], usize, Option<&[WeightedValue]>),
    ) {
        let last = region.shape().len() - 1;
        let line = geometry.line(last);
        let mut profiles = self.terms.iter().flat_map(|term| &term.weight.profiles);
        let is_uniform = line.is_even() && profiles.all(|profile| profile.axis != last);
        let (mut readings, mut is_defined) = (Vec::new(), false);
        for row in (0..region.points()).step_by(region.shape()[last] as usize) {
            let (mut point, mut was_inner) = (region.point_at(row), false);
            for (at, index) in (padded.offset_of(&point)..).zip(region.range(last)) {
                point[last] = index;
                // The inner points of most rows share their weights.
                let is_inner = is_uniform && line.room(index) >= self.radius;
                if !(is_inner && was_inner) {
                    is_defined = self.list_readings(geometry, padded, &point, &mut readings);
                }
                was_inner = is_inner;
                visit(&point, at, is_defined.then_some(&readings[..]));
            }
        }
    }

    /// Lists each value that a point reads once, and says whether it has a result.
    fn list_readings(
        &self,
        geometry: &Geometry,
        padded: &PaddedBox,
        point: &[u64],
        readings: &mut Vec<WeightedValue>,
    ) -> bool {
        readings.clear();
        let mut add = |operand: usize, offset: isize, weight: f64, net_weight: f64| {
            let is_same = |own: &&mut WeightedValue| (own.operand, own.offset) == (operand, offset);
            match readings.iter_mut().find(is_same) {
                Some(known) => {
                    known.weight += weight;
                    known.net_weight += net_weight;
                }
                None => readings.push(WeightedValue { operand, offset, weight, net_weight }),
            }
        };
        for Term { slot, derivative, weight } in &self.terms {
            let weight = weight.at(point);
            let Some(Derivative { order, axis }) = *derivative else {
                add(*slot, 0, weight, weight);
                continue;
            };
            let line = geometry.line(axis);
            let Some(taps) = line.wide_taps(order, point[axis], self.radius, self.boundary) else {
                return false;
            };
            for tap in taps {
                let weight = weight * tap.weight;
                add(*slot, tap.offset as isize * padded.stride(axis) as isize, weight, weight);
                add(*slot, 0, 0.0, -weight);
            }
        }
        true
    }
}

/// The result of some readings, at a place in the padded box.
fn sum_readings(readings: &[WeightedValue], operands: &[&[f64]], at: usize) -> f64 {
    let term = |&WeightedValue { operand, offset, weight, .. }: &WeightedValue| {
        let values = operands[operand];
        weight
            * (values[at.wrapping_add_signed(offset)] - if offset == 0 { 0.0 } else { values[at] })
    };
    readings.iter().map(term).fold(0.0, |sum, term| sum + term)
}

/// Points that lack a neighbour get any weights, since their ghost cells make them NULL.
fn pairs_along(line: &Line, order: Order, radius: u64) -> Vec<NeighbourPair> {
    let indices = 0..if line.is_even() { 1 } else { line.len };
    let taps: Vec<_> = indices.map(|index| line.central_taps(order, index, radius)).collect();
    let pair = |distance: usize| NeighbourPair {
        distance,
        weights: [0, 1]
            .map(|side| taps.iter().map(|own| own[2 * distance - 2 + side].weight).collect()),
    };
    (1..=radius as usize).map(pair).collect()
}

/// Where a row of the result begins.
struct PaddedRow {
    point: [u64; MAX_AXES],
    in_padded: usize,
}

/// A region as rows that are contiguous in its padded box too.
struct PaddedRows<'a> {
    region: &'a Region,
    padded: &'a PaddedBox,
    /// The axis that rows run along.
    axis: usize,
    starts: Vec<PaddedRow>,
}

impl<'a> PaddedRows<'a> {
    fn of(region: &'a Region, padded: &'a PaddedBox) -> Self {
        let axis = padded.shape().iter().rposition(|&len| len > 1).unwrap_or(0);
        let mut point = region.point_at(0);
        let next = |_| {
            let row = PaddedRow { point, in_padded: padded.offset_of(&point) };
            for slower in (0..axis).rev() {
                point[slower] += 1;
                if point[slower] < region.range(slower).end {
                    break;
                }
                point[slower] = region.start()[slower];
            }
            row
        };
        let starts = (0..region.points() / region.shape()[axis]).map(next).collect();
        Self { region, padded, axis, starts }
    }

    /// The factor of each column of a weight, unless they are all one.
    fn columns(&self, weight: &Weight, of_axis: Option<&[f64]>) -> Option<Vec<f64>> {
        let along = weight.profiles.iter().filter(|profile| profile.axis == self.axis);
        let tables: Vec<&[f64]> = along.map(|own| &own.factors[..]).chain(of_axis).collect();
        let product = |index: u64| tables.iter().map(|table| table[index as usize]).product();
        (!tables.is_empty()).then(|| self.region.range(self.axis).map(product).collect())
    }

    /// The factor of a weight that is the same along a row.
    #[inline(always)]
    fn factor(&self, weight: &Weight, row: &PaddedRow) -> f64 {
        let across = weight.profiles.iter().filter(|profile| profile.axis != self.axis);
        across.fold(weight.scale, |factor, own| factor * own.factors[row.point[own.axis] as usize])
    }

    fn add_term(&self, term: &Term, pairs: &[NeighbourPair], values: &[f64], out: &mut [f64]) {
        match term.derivative {
            Some(Derivative { axis, .. }) => {
                pairs.iter().for_each(|pair| self.add_pair(&term.weight, axis, pair, values, out));
            }
            None => self.add_values(&term.weight, values, out),
        }
    }

    fn add_values(&self, weight: &Weight, values: &[f64], out: &mut [f64]) {
        let len = self.region.shape()[self.axis] as usize;
        let columns = self.columns(weight, None).unwrap_or_else(|| vec![1.0; len]);
        vectorized!(|_| for (row, out) in self.starts.iter().zip(out.chunks_exact_mut(len)) {
            let (factor, values) = (self.factor(weight, row), &values[row.in_padded..][..len]);
            for ((out, value), column) in out.iter_mut().zip(values).zip(&columns) {
                *out += factor * column * value;
            }
        });
    }

    fn add_pair(
        &self,
        weight: &Weight,
        axis: usize,
        pair: &NeighbourPair,
        values: &[f64],
        out: &mut [f64],
    ) {
        let len = self.region.shape()[self.axis] as usize;
        let distance = pair.distance * self.padded.stride(axis);
        let is_even = pair.weights[0].len() == 1;
        let by_column = axis == self.axis && !is_even;
        let [behind, ahead] =
            pair.weights.each_ref().map(|own| self.columns(weight, by_column.then_some(&own[..])));
        let columns = behind.zip(ahead);
        vectorized!(|_| for (row, out) in self.starts.iter().zip(out.chunks_exact_mut(len)) {
            let (factor, index) = (self.factor(weight, row), row.point[axis] as usize);
            let of_side = |side: usize| match by_column {
                true => factor,
                false => factor * pair.weights[side][if is_even { 0 } else { index }],
            };
            let (a, b) = (of_side(0), of_side(1));
            let (before, centre, after) = (
                &values[row.in_padded - distance..][..len],
                &values[row.in_padded..][..len],
                &values[row.in_padded + distance..][..len],
            );
            let points = out.iter_mut().zip(centre).zip(before.iter().zip(after));
            match &columns {
                None => {
                    for ((out, centre), (before, after)) in points {
                        *out += a * (before - centre) + b * (after - centre);
                    }
                }
                Some((behind, ahead)) => {
                    for (((out, centre), (before, after)), (behind, ahead)) in
                        points.zip(behind.iter().zip(ahead))
                    {
                        *out += a * behind * (before - centre) + b * ahead * (after - centre);
                    }
                }
            }
        });
    }
}
