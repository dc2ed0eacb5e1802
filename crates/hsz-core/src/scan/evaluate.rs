//! The values of a formula over a flat range of one tile, as floats with NaN for NULL.
//!
//! A stencil's differences are taken in the tile's integers, and scaled once at the end. Every
//! stage takes the same steps in the same order, and so rounds alike; only along an uneven axis
//! may the float stage differ in the last bit.

use super::border::{Face, RimMaker, Rims};
use super::program::Formula;
use super::stencil::Group;
use super::weights::{Weights, add_pair};
use super::{Scan, noise};
use crate::Region;
use crate::kernel::buffer::Buffer;
use crate::kernel::lane::{Element, with_lane};
use crate::kernel::stencil::{blank, dilate, fill_slice, of_slopes, of_values, paste_slice, union};
use crate::kernel::{map_each, update_each, vectorized};
use crate::tile::{Slice, Tile};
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

/// One group of a stencil on one tile.
#[derive(Debug, Default)]
struct Prepared {
    weights: Weights,
    second_weights: Weights,
    /// For each of its differences.
    rims: Vec<Rims>,
}

#[derive(Debug, Default)]
pub(super) struct Evaluator {
    /// By stencil, then by group.
    stencils: Vec<Vec<Prepared>>,
    area: Weights,
    rim_maker: RimMaker,
    sums: [Buffer; 2],
    masks: [Vec<u8>; 2],
    operands: Vec<Buffer>,
}

impl Evaluator {
    /// Lays out the weights for a tile, and works out its borders.
    pub(super) fn prepare<'a>(
        &mut self,
        inputs: Inputs<'_>,
        borrowed: impl Fn(Face) -> Option<&'a Slice>,
    ) {
        let program = &inputs.scan.program;
        if let Some(area) = &program.area {
            self.area.fill(area, inputs.region);
        }
        self.stencils.resize_with(program.stencils.len(), Vec::new);
        for (groups, stencil) in self.stencils.iter_mut().zip(&program.stencils) {
            groups.resize_with(stencil.groups.len(), Prepared::default);
            for (Prepared { weights, second_weights, rims }, group) in
                groups.iter_mut().zip(&stencil.groups)
            {
                weights.fill(&group.weight, inputs.region);
                if let Some(weight) = &group.second_weight {
                    second_weights.fill(weight, inputs.region);
                }
                rims.resize_with(group.changes.len(), Rims::default);
                for (rims, &change) in rims.iter_mut().zip(&group.changes) {
                    self.rim_maker.fill(rims, inputs, (group.slot, change), &borrowed);
                }
            }
        }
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
                    vectorized!(|_| tile.values(range.clone(), out));
                }
            }
            Formula::Stencil(stencil) => self.stencil(inputs, *stencil, range, out),
            Formula::Abs(inner) => {
                self.evaluate(inputs, inner, range, out);
                map_each(out, f64::abs);
            }
            Formula::Square(inner) => {
                self.evaluate(inputs, inner, range, out);
                map_each(out, |value| value * value);
            }
            Formula::ErrorBound(inner) => {
                self.evaluate(inputs, inner, range, out);
                noise::replace_with_bounds(inputs, inner, range, out);
            }
            Formula::Magnitude(parts) => {
                out.fill(0.0);
                for part in parts {
                    self.with_operand(inputs, part, range, |_, part| {
                        update_each(out, part, |sum, part| *sum += part * part);
                    });
                }
                map_each(out, f64::sqrt);
            }
            Formula::Area(inner) => self.with_operand(inputs, inner, range, |this, values| {
                this.area.apply(
                    range,
                    values,
                    out,
                    |_, value, area| if value.is_nan() { value } else { area },
                );
            }),
            Formula::AreaWeighted(inner) => {
                self.with_operand(inputs, inner, range, |this, values| {
                    this.area.apply(range, values, out, |_, value, area| value * area + 0.0);
                })
            }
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
        for (at, (group, prepared)) in groups.iter().zip(prepared).enumerate() {
            let Some(tile) = inputs.tile(group.slot) else { continue };
            let part = Part { group, prepared, range, is_first: at == 0 };
            if tile.is_float {
                part.add_to(out, || tile.floats(), |_| None, (0.0, 1.0), &mut self.sums);
            } else {
                let scale = (tile.scale.base as f64, tile.scale.step);
                with_lane!(tile.width, |L| part.add_to(
                    out,
                    || tile.integers::<L>(),
                    |axis| tile.slopes(axis),
                    scale,
                    &mut self.sums
                ));
            }
            part.mark_missing(tile.missing(), blanked, dilated);
        }
        vectorized!(|_| blank(out, blanked));
        for rims in prepared.iter().flat_map(|prepared| &prepared.rims) {
            for (index, _) in rims.indexed().filter(|(_, rim)| rim.is_null) {
                fill_slice(f64::NAN, rims.along, index, range, out);
            }
        }
    }
}

/// One group of a stencil, over one range of a tile.
#[derive(Clone, Copy)]
struct Part<'a> {
    group: &'a Group,
    prepared: &'a Prepared,
    range: &'a Range<usize>,
    is_first: bool,
}

impl Part<'_> {
    /// Works from the slopes along an axis where the tile has them, and else from its values.
    fn add_to<'t, E: Element>(
        self,
        out: &mut [f64],
        values: impl Fn() -> &'t [E],
        slopes: impl Fn(usize) -> Option<&'t [E]>,
        (base, step): (f64, f64),
        [sums, more]: &mut [Buffer; 2],
    ) {
        let Self { group, prepared: Prepared { weights, second_weights, rims }, range, is_first } =
            self;
        let is_pair = group.second_weight.is_some();
        if is_first && (is_pair || group.changes.is_empty()) {
            out.fill(0.0);
        }
        if group.changes.is_empty() {
            let rule = move |sum, r: E, weight| sum + (r.to_f64() + base) * step * weight;
            return weights.apply(range, &values()[range.clone()], out, rule);
        }
        let (sums, more) = (sums.get_mut::<E>(out.len()), more.get_mut::<E>(out.len()));
        for (at, (change, rims)) in group.changes.iter().zip(rims).enumerate() {
            let target = if at == 0 { &mut *sums } else { &mut *more };
            match slopes(change.axis) {
                Some(slopes) => of_slopes(change.difference, slopes, rims.along, range, target),
                None => of_values(change.difference, values(), rims.along, range, target),
            }
            for (index, rim) in rims.indexed().filter(|(_, rim)| !rim.is_null) {
                paste_slice(rim.values.get(rims.len), rims.along, index, range, target);
            }
            if at > 0 && !is_pair {
                update_each(sums, more, |sum, more| *sum = sum.plus(more));
            }
        }
        if is_pair {
            add_pair([(weights, sums), (second_weights, more)], step, range, out);
        } else if is_first {
            // Starting from 0 also keeps −0 out of the result.
            weights.apply(range, sums, out, move |_, d, weight| 0.0 + d.to_f64() * step * weight);
        } else {
            weights.apply(range, sums, out, move |sum, d, weight| sum + d.to_f64() * step * weight);
        }
    }

    /// Marks the points that are missing or read a missing one. `dilated` is scratch.
    fn mark_missing(self, missing: Option<&[u8]>, marks: &mut Vec<u8>, dilated: &mut Vec<u8>) {
        let range = self.range;
        let mut mark = |more: &[u8]| {
            marks.resize(range.len(), 0);
            union(marks, more);
        };
        if let Some(missing) = missing {
            mark(&missing[range.clone()]);
        }
        for rims in &self.prepared.rims {
            if missing.is_none() && rims.sides.iter().all(|rim| rim.missing.is_empty()) {
                continue;
            }
            dilated.clear();
            dilated.resize(range.len(), 0);
            if let Some(missing) = missing {
                dilate(missing, rims.along, range, dilated);
            }
            for (index, rim) in rims.indexed().filter(|(_, rim)| !rim.missing.is_empty()) {
                paste_slice(&rim.missing, rims.along, index, range, dilated);
            }
            mark(dilated);
        }
    }
}
