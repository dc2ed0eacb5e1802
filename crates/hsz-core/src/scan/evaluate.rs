//! The values of a formula over a flat range of one tile, as floats with NaN for NULL.
//!
//! A stencil's differences are taken in the tile's integers, and scaled once at the end. Every
//! stage takes the same steps in the same order, and so rounds alike; only along an uneven axis
//! may the float stage differ in the last bit.

use super::addend::Addend;
use super::border::{Face, RimMaker, Rims};
use super::combine::Sum;
use super::program::Formula;
use super::stencil::Group;
use super::weights::Weights;
use super::{Scan, noise};
use crate::Region;
use crate::kernel::buffer::{Buffer, padded};
use crate::kernel::lane::{Element, with_lane};
use crate::kernel::stencil::{dilate, mark_slice, of_slopes, of_values, paste_slice, union};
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

/// A stencil on one tile.
#[derive(Debug, Default)]
struct Prepared {
    /// By group, then by difference.
    rims: Vec<Vec<Rims>>,
    /// One for each weight of each group.
    addends: Vec<Addend>,
}

#[derive(Debug, Default)]
pub(super) struct Evaluator {
    stencils: Vec<Prepared>,
    area: Weights,
    rim_maker: RimMaker,
    spare: Buffer,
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
            self.area.fill(area, 1.0, inputs.region);
        }
        self.stencils.resize_with(program.stencils.len(), Prepared::default);
        for (Prepared { rims, addends }, stencil) in self.stencils.iter_mut().zip(&program.stencils)
        {
            let weights = || stencil.groups.iter().flat_map(|g| g.weights().map(move |w| (g, w)));
            addends.resize_with(weights().count(), Addend::default);
            for (addend, (group, weight)) in addends.iter_mut().zip(weights()) {
                let Some(tile) = inputs.tile(group.slot) else { continue };
                addend.prepare(group, weight, tile, inputs.region);
            }
            rims.resize_with(stencil.groups.len(), Vec::new);
            for (rims, group) in rims.iter_mut().zip(&stencil.groups) {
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
            Formula::Stencil(stencil) => self.stencil(inputs, *stencil, range, &[]).store(out),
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

    /// Takes a stencil's differences. The points that `dropped` marks, if any, become NULL.
    pub(super) fn stencil(
        &mut self,
        inputs: Inputs<'_>,
        stencil: usize,
        range: &Range<usize>,
        dropped: &[u8],
    ) -> Sum<'_> {
        let Prepared { rims, addends } = &mut self.stencils[stencil];
        let [nulls, dilated] = &mut self.masks;
        nulls.clear();
        nulls.extend_from_slice(dropped);
        let mut rest = &mut addends[..];
        for (group, rims) in inputs.scan.program.stencils[stencil].groups.iter().zip(&*rims) {
            let own = rest.split_off_mut(..group.weights().count()).unwrap_or_default();
            let Some(tile) = inputs.tile(group.slot) else { continue };
            let part = Part { group, rims, range };
            if tile.is_float {
                part.fill(own, || tile.floats(), |_| None, &mut self.spare);
            } else {
                with_lane!(tile.width, |L| part.fill(
                    own,
                    || tile.integers::<L>(),
                    |axis| tile.slopes(axis),
                    &mut self.spare
                ));
            }
            part.mark_missing(tile.missing(), nulls, dilated);
            for rims in rims {
                for (index, _) in rims.indexed().filter(|(_, rim)| rim.is_null) {
                    nulls.resize(range.len(), 0);
                    mark_slice(rims.along, index, range, nulls);
                }
            }
        }
        if !nulls.is_empty() {
            nulls.resize(padded(range.len()), 0);
        }
        Sum::new(addends, range, nulls)
    }
}

/// One group of a stencil, over one range of a tile.
#[derive(Clone, Copy)]
struct Part<'a> {
    group: &'a Group,
    rims: &'a [Rims],
    range: &'a Range<usize>,
}

impl Part<'_> {
    /// Works from the slopes along an axis where the tile has them, and else from its values.
    fn fill<'t, E: Element>(
        self,
        addends: &mut [Addend],
        values: impl Fn() -> &'t [E],
        slopes: impl Fn(usize) -> Option<&'t [E]>,
        spare: &mut Buffer,
    ) {
        let (Self { group, rims, range }, len) = (self, self.range.len());
        let mut free = addends.iter_mut().map(|a| &mut a.numbers.get_mut::<E>(padded(len))[..len]);
        let Some(first) = free.next() else { return };
        if group.changes.is_empty() {
            first.copy_from_slice(&values()[range.clone()]);
        }
        for (at, (change, rims)) in group.changes.iter().zip(rims).enumerate() {
            let take = |target: &mut [E]| {
                match slopes(change.axis) {
                    Some(slopes) => of_slopes(change.difference, slopes, rims.along, range, target),
                    None => of_values(change.difference, values(), rims.along, range, target),
                }
                for (index, rim) in rims.indexed().filter(|(_, rim)| !rim.is_null) {
                    paste_slice(rim.values.get(rims.len), rims.along, index, range, target);
                }
            };
            if at == 0 {
                take(first);
            } else if let Some(own) = free.next() {
                take(own);
            } else {
                let more = spare.get_mut::<E>(len);
                take(more);
                update_each(first, more, |sum, more| *sum = sum.plus(more));
            }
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
        for rims in self.rims {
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
