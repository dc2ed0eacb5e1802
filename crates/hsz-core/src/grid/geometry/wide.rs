//! What a line looks like from further away than the next point: past its ends, and through
//! differences of more than three points.

use super::line::{Lap, Line, Order, Wrap};
use crate::options::Boundary;
use std::ops::Range;

/// A neighbour of a point. It adds its weight times its difference from that point's own value.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tap {
    pub offset: i64,
    pub weight: f64,
}

impl Line {
    /// The number of steps after which it repeats, if it wraps.
    pub(crate) fn period(&self) -> Option<u64> {
        match self.wrap {
            Wrap::None => None,
            Wrap::Around => Some(self.len),
            Wrap::Repeated => Some(self.len - 1),
        }
    }

    /// The number of neighbours that a point has on its poorer side.
    pub(crate) fn room(&self, index: u64) -> u64 {
        if self.wrap == Wrap::None { index.min(self.len - 1 - index) } else { u64::MAX }
    }

    /// The index that a position shows, if any.
    fn index_at(&self, position: i64) -> Option<u64> {
        let len = self.len as i64;
        if (0..len).contains(&position) {
            return Some(position as u64);
        }
        // Past the end of a line whose last point is its first again, the second point comes next.
        let period = self.period().filter(|&period| period > 0)? as i64;
        let first = if position < 0 { 0 } else { len - period };
        Some((first + (position - first).rem_euclid(period)) as u64)
    }

    /// The runs of indices that some positions show, in their order.
    pub(crate) fn laps(&self, span: Range<i64>) -> Vec<Lap> {
        let len = self.len as i64;
        let (mut position, end) = match self.period() {
            Some(_) => (span.start, span.end),
            None => (span.start.max(0), span.end.min(len)),
        };
        let mut laps = Vec::new();
        while let Some(index) = self.index_at(position).filter(|_| position < end) {
            let lap_end = if position < 0 { self.period().unwrap_or(0) } else { self.len };
            let count = (lap_end - index).min((end - position) as u64);
            laps.push(Lap { indices: index..index + count, moved_by: position - index as i64 });
            position += count as i64;
        }
        laps
    }

    /// All indices that can be reached by steps whose sum ends in a span. They may overlap.
    pub(crate) fn indices_reached(&self, span: Range<i64>) -> Vec<Range<u64>> {
        let is_all = self.period().is_some() && span.end - span.start >= self.len as i64;
        let span = if is_all { 0..self.len as i64 } else { span };
        let mut reached: Vec<_> = self.laps(span).into_iter().map(|lap| lap.indices).collect();
        // Which of two twins is read depends on the direction of the last step.
        let has_twin = |own: &Range<u64>| own.start == 0 || own.end == self.len;
        if self.wrap == Wrap::Repeated && reached.iter().any(has_twin) {
            reached.extend([0..1, self.len - 1..self.len]);
        }
        reached
    }

    /// The distance from a position to the next.
    fn gap_after(&self, position: i64) -> f64 {
        let is_twin = |index: &u64| self.wrap == Wrap::Repeated && *index == self.len - 1;
        let index = self.index_at(position).map(|own| if is_twin(&own) { 0 } else { own });
        self.gap(index.unwrap_or(self.len))
    }

    /// A derivative from `radius` neighbours on either side, in the order −1, 1, −2, 2 and so on.
    ///
    /// It is that of the polynomial through them. With the point itself at 0, the basis polynomial
    /// of the neighbour at xₖ has the slope Π (xⱼ / (xⱼ − xₖ)) / xₖ there, over all other neighbours
    /// j. Its second derivative is that slope times −2 Σ 1 / xⱼ.
    pub(crate) fn central_taps(&self, order: Order, index: u64, radius: u64) -> Vec<Tap> {
        let (mut places, index) = (Vec::new(), index as i64);
        let (mut behind, mut ahead) = (0.0, 0.0);
        for distance in 1..=radius as i64 {
            behind -= self.gap_after(index - distance);
            ahead += self.gap_after(index + distance - 1);
            places.extend([behind, ahead]);
        }
        let tap = |(at, &own): (usize, &f64)| {
            // Each side takes the others in mirrored order, so that even spacing rounds both alike.
            let others =
                (0..places.len()).map(|other| other ^ (at % 2)).filter(|&other| other != at);
            let others = others.map(|other| places[other]);
            let slope = others.clone().map(|other| other / (other - own)).product::<f64>() / own;
            let weight = match order {
                Order::First => slope,
                Order::Second => -2.0 * slope * others.map(f64::recip).sum::<f64>(),
            };
            let distance = at as i64 / 2 + 1;
            Tap { offset: if at % 2 == 0 { -distance } else { distance }, weight }
        };
        places.iter().enumerate().map(tap).collect()
    }

    /// How to take a derivative at any point; `None` where it is NULL. Near an edge, a one-sided
    /// boundary takes as many neighbours as there are on both sides, and at the edge the rule of
    /// [`taps`](Self::taps).
    pub(crate) fn wide_taps(
        &self,
        order: Order,
        index: u64,
        radius: u64,
        boundary: Boundary,
    ) -> Option<Vec<Tap>> {
        let room = self.room(index);
        if room >= radius || (room > 0 && boundary == Boundary::OneSided) {
            return Some(self.central_taps(order, index, radius.min(room)));
        }
        let edge = self.taps(order, index, boundary).filter(|_| room == 0)?;
        let weights = [edge.second - edge.central, -2.0 * edge.second, edge.second + edge.central];
        let taps = edge.points.into_iter().zip(weights).filter(|(point, _)| *point != index);
        Some(
            taps.map(|(point, weight)| Tap { offset: point as i64 - index as i64, weight })
                .collect(),
        )
    }

    /// The weight of each point in the trapezoid rule.
    pub(crate) fn trapezoid_weights(&self) -> Vec<f64> {
        let beyond = if self.wrap == Wrap::Around { self.gap(self.len) } else { 0.0 };
        let weight = |index: u64| {
            let before = if index == 0 { beyond } else { self.gap(index - 1) };
            let after = if index + 1 == self.len { beyond } else { self.gap(index) };
            (before + after).abs() / 2.0
        };
        (0..self.len).map(weight).collect()
    }
}
