//! The values of a formula over a flat range of one tile, as floats with NaN for NULL.
//!
//! A stencil's differences are taken in the tile's integers, and scaled once at the end. Every
//! stage takes the same steps in the same order, and so rounds alike; only along an uneven axis
//! may the float stage differ in the last bit.

use super::program::Formula;
use crate::error::{Result, internal};
use crate::grid::region::Region;
use crate::grid::slices::mark_slice;
use crate::scan::plan::Scan;
use crate::simd::buffer::{Buffer, padded};
use crate::simd::dispatch::vectorized;
use crate::simd::elementwise::{map_each, update_each};
use crate::simd::lane::with_lane;
use crate::stencil::error_bound::replace_with_bounds;
use crate::stencil::group::GroupPass;
use crate::stencil::halo::{Face, Halo, HaloBuilder};
use crate::stencil::sum::Sum;
use crate::stencil::sum::operand::Operand;
use crate::stencil::sum::weights::Weights;
use crate::tile::decode::Tile;
use crate::tile::slice::Slice;
use std::ops::Range;

/// The tile whose turn it is.
#[derive(Clone, Copy)]
pub(crate) struct Inputs<'a> {
    pub scan: &'a Scan,
    pub region: &'a Region,
    /// By slot.
    pub tiles: &'a [Option<Box<Tile>>],
}

impl<'a> Inputs<'a> {
    /// The decoded tile of a field. The plan decodes every field that a formula reads.
    pub(crate) fn tile(&self, slot: usize) -> Result<&'a Tile> {
        let tile = self.tiles.get(slot).and_then(Option::as_deref);
        tile.ok_or_else(|| {
            let name = &self.scan.field(slot).name;
            internal!("field {name:?} is read in {:?}, where it is not decoded", self.region)
        })
    }
}

/// A stencil on one tile.
#[derive(Debug, Default)]
struct Prepared {
    /// By group, then by difference.
    halo: Vec<Vec<Halo>>,
    /// By group, as [`Scan::is_one_pass`] says.
    are_one_pass: Vec<bool>,
    /// One for each weight of each group.
    operands: Vec<Operand>,
}

#[derive(Debug, Default)]
pub(crate) struct Evaluator {
    stencils: Vec<Prepared>,
    area: Weights,
    halo_builder: HaloBuilder,
    spare: Buffer,
    masks: [Vec<u8>; 2],
    scratch: Vec<Buffer>,
}

impl Evaluator {
    /// Lays out the weights for a tile, and works out its borders.
    pub(crate) fn prepare<'a>(
        &mut self,
        inputs: Inputs<'_>,
        borrowed: impl Fn(Face) -> Result<&'a Slice>,
    ) -> Result<()> {
        let program = &inputs.scan.program;
        if let Some(area) = &program.area {
            self.area.fill(area, 1.0, inputs.region);
        }
        self.stencils.resize_with(program.stencils.len(), Prepared::default);
        for (prepared, stencil) in self.stencils.iter_mut().zip(&program.stencils) {
            let Prepared { halo, are_one_pass, operands } = prepared;
            let weights = || stencil.groups.iter().flat_map(|g| g.weights().map(move |w| (g, w)));
            operands.resize_with(weights().count(), Operand::default);
            for (operand, (group, weight)) in operands.iter_mut().zip(weights()) {
                operand.prepare(group, weight, inputs.tile(group.slot)?, inputs.region);
            }
            halo.resize_with(stencil.groups.len(), Vec::new);
            are_one_pass.clear();
            for (halo, group) in halo.iter_mut().zip(&stencil.groups) {
                let is_one_pass =
                    inputs.scan.is_one_pass(group, inputs.tile(group.slot)?, inputs.region);
                are_one_pass.push(is_one_pass);
                // Both differences along one axis have the same neighbours and the same NULLs.
                let is_shared = is_one_pass && group.second_weight.is_some();
                halo.resize_with(
                    if is_shared { 1 } else { group.differences.len() },
                    Halo::default,
                );
                for (halo, &change) in halo.iter_mut().zip(&group.differences) {
                    self.halo_builder.fill(
                        halo,
                        inputs,
                        (group.slot, change, is_one_pass),
                        &borrowed,
                    )?;
                }
            }
        }
        Ok(())
    }

    pub(crate) fn evaluate(
        &mut self,
        inputs: Inputs<'_>,
        formula: &Formula,
        range: &Range<usize>,
        out: &mut [f64],
    ) -> Result<()> {
        match formula {
            Formula::Field(slot) => {
                let values = inputs.tile(*slot)?.values()?;
                vectorized!(|_| values.write(range.clone(), out));
            }
            Formula::Stencil(stencil) => self.stencil(inputs, *stencil, range, &[])?.store(out),
            Formula::Abs(inner) => {
                self.evaluate(inputs, inner, range, out)?;
                map_each(out, f64::abs);
            }
            Formula::Square(inner) => {
                self.evaluate(inputs, inner, range, out)?;
                map_each(out, |value| value * value);
            }
            Formula::ErrorBound(inner) => {
                self.evaluate(inputs, inner, range, out)?;
                replace_with_bounds(inputs, inner, range, out)?;
            }
            Formula::Magnitude(components) => {
                out.fill(0.0);
                for component in components {
                    self.with_values_of(inputs, component, range, |_, component| {
                        update_each(out, component, |sum, component| *sum += component * component);
                    })?;
                }
                map_each(out, f64::sqrt);
            }
            Formula::Area(inner) => self.with_values_of(inputs, inner, range, |this, values| {
                this.area.apply(
                    range,
                    values,
                    out,
                    |_, value, area| if value.is_nan() { value } else { area },
                );
            })?,
            Formula::AreaWeighted(inner) => {
                self.with_values_of(inputs, inner, range, |this, values| {
                    this.area.apply(range, values, out, |_, value, area| value * area + 0.0);
                })?;
            }
        }
        Ok(())
    }

    /// Evaluates a formula into scratch, and lends the values to `work`.
    pub(crate) fn with_values_of(
        &mut self,
        inputs: Inputs<'_>,
        formula: &Formula,
        range: &Range<usize>,
        work: impl FnOnce(&Self, &[f64]),
    ) -> Result<()> {
        let mut buffer = self.scratch.pop().unwrap_or_default();
        let values = buffer.get_mut(range.len());
        self.evaluate(inputs, formula, range, values)?;
        work(self, values);
        self.scratch.push(buffer);
        Ok(())
    }

    /// Takes a stencil's differences. The points that `dropped` marks, if any, become NULL.
    pub(crate) fn stencil(
        &mut self,
        inputs: Inputs<'_>,
        stencil: usize,
        range: &Range<usize>,
        dropped: &[u8],
    ) -> Result<Sum<'_>> {
        let Prepared { halo, are_one_pass, operands } = &mut self.stencils[stencil];
        let [nulls, dilated] = &mut self.masks;
        nulls.clear();
        nulls.extend_from_slice(dropped);
        let mut rest = &mut operands[..];
        let groups = inputs.scan.program.stencils[stencil].groups.iter();
        for ((group, halo), &is_one_pass) in groups.zip(&*halo).zip(&*are_one_pass) {
            let own = rest.split_off_mut(..group.weights().count());
            let own =
                own.ok_or_else(|| internal!("a stencil is evaluated before it is prepared"))?;
            let tile = inputs.tile(group.slot)?;
            let component = GroupPass { group, halo, range };
            if is_one_pass {
                with_lane!(tile.width, |L| component.fill_in_one_pass(own, tile.integers::<L>()?));
            } else if tile.is_float() {
                component.fill(own, || tile.floats(), |_| None, &mut self.spare)?;
            } else {
                with_lane!(tile.width, |L| component.fill(
                    own,
                    || tile.integers::<L>(),
                    |axis| tile.slopes(axis),
                    &mut self.spare
                ))?;
            }
            component.mark_missing(tile.missing(), nulls, dilated);
            for halo in halo {
                for (index, _) in halo.indexed().filter(|(_, side)| side.is_null) {
                    mark_slice(halo.along, index, range, nulls);
                }
            }
        }
        if !nulls.is_empty() {
            nulls.resize(padded(range.len()), 0);
        }
        Ok(Sum::new(operands, range, nulls))
    }
}
