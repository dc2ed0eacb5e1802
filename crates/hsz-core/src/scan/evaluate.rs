//! The values of a formula over a flat range of one tile, as floats with NaN for NULL.
//!
//! Inside the tile, a stencil's differences are taken in the tile's integers, and scaled once at
//! the end. At its two borders along an axis they come from faces, which are floats, so that
//! neighbours may differ in stage, width and masks. Every stage takes the same steps in the same
//! order, and so rounds alike.

use super::program::Formula;
use super::stencil::Group;
use super::sweep::{Border, Face};
use super::weights::Weights;
use super::{Scan, noise};
use crate::Region;
use crate::kernel::buffer::Buffer;
use crate::kernel::lane::{Element, with_lane};
use crate::kernel::lorenzo::add;
use crate::kernel::shape::{Along, Shape};
use crate::kernel::stencil::{blank, dilate, for_each_run_of_slice, of_slopes, of_values, union};
use crate::kernel::vectorized;
use crate::tile::Tile;
use std::ops::Range;

/// The tile whose turn it is.
#[derive(Clone, Copy)]
pub(super) struct Inputs<'a> {
    pub scan: &'a Scan,
    pub region: &'a Region,
    /// By slot.
    pub tiles: &'a [Option<Box<Tile>>],
}

impl<'a> Inputs<'a> {
    pub(super) fn tile(&self, slot: usize) -> Option<&'a Tile> {
        self.tiles.get(slot)?.as_deref()
    }
}

/// What one term adds at one border.
#[derive(Debug)]
struct Rim {
    along: Along,
    index: usize,
    values: Vec<f64>,
}

/// One stencil on one tile.
#[derive(Debug, Default)]
struct Prepared {
    /// By group.
    weights: Vec<Weights>,
    rims: Vec<Rim>,
}

#[derive(Debug, Default)]
pub(super) struct Evaluator {
    stencils: Vec<Prepared>,
    area: Weights,
    spent_rims: Vec<Vec<f64>>,
    own_faces: [Vec<f64>; 3],
    rim_weights: Weights,
    sums: [Buffer; 2],
    masks: [Vec<u8>; 2],
    operands: Vec<Buffer>,
}

impl Evaluator {
    /// Lays out the weights for a tile, and works out its borders.
    pub(super) fn prepare<'f>(
        &mut self,
        inputs: Inputs<'_>,
        borrowed: impl Fn(Face) -> Option<&'f [f64]>,
    ) {
        let Inputs { scan, region, .. } = inputs;
        if let Some(area) = &scan.program.area {
            self.area.fill(area, region);
        }
        self.stencils.resize_with(scan.program.stencils.len(), Prepared::default);
        for (at, stencil) in scan.program.stencils.iter().enumerate() {
            let Prepared { weights, rims } = &mut self.stencils[at];
            weights.resize_with(stencil.groups.len(), Weights::default);
            weights
                .iter_mut()
                .zip(&stencil.groups)
                .for_each(|(weights, group)| weights.fill(&group.weight, region));
            self.spent_rims.extend(rims.drain(..).rev().map(|rim| rim.values));
            for border in scan.borders(at, region) {
                let rim = self.rim(inputs, &border, &borrowed);
                self.stencils[at].rims.push(rim);
            }
        }
    }

    fn rim<'f>(
        &mut self,
        inputs: Inputs<'_>,
        border: &Border<'_>,
        borrowed: impl Fn(Face) -> Option<&'f [f64]>,
    ) -> Rim {
        let (Inputs { scan, region, .. }, &Border { term, axis, index, taps }) = (inputs, border);
        let (shape, own) = (Shape::of(region), region.range(axis));
        let (mut values, len) = (self.spent_rims.pop().unwrap_or_default(), shape.face(axis).len());
        values.resize(len, 0.0);
        let points = taps.map_or([index; 3], |taps| taps.points);
        let mut faces = [None; 3];
        for ((face, buffer), point) in faces.iter_mut().zip(&mut self.own_faces).zip(points) {
            *face = match inputs.tile(term.slot) {
                _ if taps.is_none() => None,
                Some(tile) if own.contains(&point) => {
                    buffer.resize(buffer.len().max(len), 0.0);
                    tile.face(
                        axis,
                        (point - own.start) as usize,
                        &mut buffer[..len],
                        &mut self.sums[0],
                    );
                    Some(&buffer[..len])
                }
                _ => borrowed(scan.face(term.slot, region, axis, point)),
            };
        }
        if let (Some(taps), [Some(before), Some(here), Some(after)]) = (taps, faces) {
            let (central, second) = (taps.central, taps.second);
            let slice = region
                .ranges()
                .enumerate()
                .map(|(at, r)| if at == axis { index..index + 1 } else { r });
            self.rim_weights.fill(&term.weight, &Region::from_ranges(slice));
            let weights = &self.rim_weights;
            vectorized!(_ => {
                for (((out, a), b), c) in values.iter_mut().zip(before).zip(here).zip(after) {
                    // A point of no weight may be infinite, but not missing.
                    let bend = if second != 0.0 || b.is_nan() { (c - b) - (b - a) } else { 0.0 };
                    let slope = if central != 0.0 { c - a } else { 0.0 };
                    *out = slope * central + bend * second;
                }
                weights.apply(&(0..len), here, &mut values, |value, _, weight| value * weight);
            });
        } else {
            values.fill(f64::NAN);
        }
        Rim { along: shape.along(axis), index: (index - own.start) as usize, values }
    }

    pub(super) fn evaluate(
        &mut self,
        inputs: Inputs<'_>,
        formula: &Formula,
        range: &Range<usize>,
        out: &mut [f64],
    ) {
        match formula {
            Formula::Field(slot) => {
                if let Some(tile) = inputs.tile(*slot) {
                    vectorized!(_ => tile.values(range.clone(), out));
                }
            }
            Formula::Stencil(stencil) => self.stencil(inputs, *stencil, range, out),
            Formula::Abs(inner) => {
                self.evaluate(inputs, inner, range, out);
                vectorized!(_ => out.iter_mut().for_each(|value| *value = value.abs()));
            }
            Formula::Square(inner) => {
                self.evaluate(inputs, inner, range, out);
                vectorized!(_ => out.iter_mut().for_each(|value| *value *= *value));
            }
            Formula::ErrorBound(inner) => {
                self.evaluate(inputs, inner, range, out);
                noise::replace_with_bounds(inputs, inner, range, out);
            }
            Formula::Magnitude(parts) => {
                out.fill(0.0);
                for part in parts {
                    self.with_operand(inputs, part, range, |_, part| {
                        vectorized!(_ => out.iter_mut().zip(part).for_each(|(sum, part)| *sum += part * part));
                    });
                }
                vectorized!(_ => out.iter_mut().for_each(|value| *value = value.sqrt()));
            }
            Formula::Area(inner) => self.with_operand(inputs, inner, range, |this, values| {
                vectorized!(_ => this.area.apply(range, values, out, |_, value, area| if value.is_nan() { value } else { area }));
            }),
            Formula::AreaWeighted(inner) => self.with_operand(inputs, inner, range, |this, values| {
                vectorized!(_ => this.area.apply(range, values, out, |_, value, area| value * area + 0.0));
            }),
        }
    }

    /// Evaluates a formula into scratch, and lends the values to `work`.
    pub(super) fn with_operand(
        &mut self,
        inputs: Inputs<'_>,
        formula: &Formula,
        range: &Range<usize>,
        work: impl FnOnce(&Self, &[f64]),
    ) {
        let mut buffer = self.operands.pop().unwrap_or_default();
        let values = buffer.get_mut(range.len());
        self.evaluate(inputs, formula, range, values);
        work(self, values);
        self.operands.push(buffer);
    }

    fn stencil(
        &mut self,
        inputs: Inputs<'_>,
        stencil: usize,
        range: &Range<usize>,
        out: &mut [f64],
    ) {
        let (groups, prepared) =
            (&inputs.scan.program.stencils[stencil].groups, &self.stencils[stencil]);
        let [blanked, dilated] = &mut self.masks;
        blanked.clear();
        for (at, (group, weights)) in groups.iter().zip(&prepared.weights).enumerate() {
            let Some(tile) = inputs.tile(group.slot) else { continue };
            let part = Part { group, weights, shape: &tile.shape, range, is_first: at == 0 };
            if tile.is_float {
                part.add_to(out, || tile.floats(), |_| None, (0.0, 1.0), &mut self.sums);
            } else {
                let scale = (tile.scale.base as f64, tile.scale.step);
                with_lane!(tile.width, L => part.add_to(out, || tile.integers::<L>(), |axis| tile.slopes(axis), scale, &mut self.sums));
            }
            if let Some(missing) = tile.missing() {
                blanked.resize(out.len(), 0);
                dilated.resize(out.len(), 0);
                vectorized!(_ => {
                    union(blanked, &missing[range.clone()]);
                    for &(_, axis) in &group.differences {
                        dilate(missing, tile.shape.along(axis), range, dilated);
                        union(blanked, dilated);
                    }
                });
            }
        }
        vectorized!(_ => {
            for Rim { along, index, values } in &prepared.rims {
                for_each_run_of_slice(*along, *index, range, #[inline(always)] |at, from, len| add(&mut out[at..][..len], &values[from..][..len]));
            }
            blank(out, blanked);
        });
    }
}

/// One group of a stencil, over one range of a tile.
struct Part<'a> {
    group: &'a Group,
    weights: &'a Weights,
    shape: &'a Shape,
    range: &'a Range<usize>,
    is_first: bool,
}

impl Part<'_> {
    /// Works from the slopes along an axis where the tile has them, and else from its values.
    fn add_to<'t, E: Element>(
        &self,
        out: &mut [f64],
        values: impl Fn() -> &'t [E],
        slopes: impl Fn(usize) -> Option<&'t [E]>,
        (base, step): (f64, f64),
        [sums, more]: &mut [Buffer; 2],
    ) {
        let Self { group, weights, shape, range, is_first } = *self;
        if group.differences.is_empty() {
            if is_first {
                out.fill(0.0);
            }
            let values = &values()[range.clone()];
            return vectorized!(_ => weights.apply(range, values, out, |sum, r, w| sum + (r.to_f64() + base) * step * w));
        }
        let (sums, more) = (sums.get_mut::<E>(out.len()), more.get_mut::<E>(out.len()));
        vectorized!(_ => {
            for (at, &(difference, axis)) in group.differences.iter().enumerate() {
                let target = if at == 0 { &mut *sums } else { &mut *more };
                match slopes(axis) {
                    Some(slopes) => of_slopes(difference, slopes, shape.along(axis), range, target),
                    None => of_values(difference, values(), shape.along(axis), range, target),
                }
                if at > 0 {
                    add(sums, more);
                }
            }
            // Starting from 0 also keeps −0 out of the result.
            if is_first {
                weights.apply(range, sums, out, |_, d, w| 0.0 + d.to_f64() * step * w);
            } else {
                weights.apply(range, sums, out, |sum, d, w| sum + d.to_f64() * step * w);
            }
        });
    }
}
