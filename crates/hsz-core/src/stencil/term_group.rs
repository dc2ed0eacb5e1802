//! The differences and the NULLs of one group of a stencil's terms, over a flat range of a tile.

use super::differences::{Difference, dilate, of_slopes, of_values};
use super::domain::Method;
use super::halo::Halo;
use super::one_pass::{Differences, MOST_AXES, correct_border, sum_differences};
use super::sum::operand::Operand;
use super::terms::TermGroup;
use crate::error::{Result, internal};
use crate::grid::slices::{mark_slice, paste_slice};
use crate::simd::buffer::{Buffer, padded};
use crate::simd::elementwise::{union, update_each};
use crate::simd::lane::{Element, Lane, with_lane};
use crate::tile::decoded::{NumberType, Tile};
use std::ops::Range;

/// One group over one range.
#[derive(Clone, Copy)]
pub(crate) struct GroupPass<'a> {
    pub group: &'a TermGroup,
    /// One for each axis under [`Method::OnePass`], and else one for each difference.
    pub halos: &'a [Halo],
    pub range: &'a Range<usize>,
}

impl GroupPass<'_> {
    /// Writes the differences to the group's operands, of which there is one for each weight.
    pub(crate) fn fill(
        self,
        operands: &mut [Operand],
        tile: &Tile,
        method: Method,
        spare: &mut Buffer,
    ) -> Result<()> {
        match (method, tile.number_type()) {
            (Method::OnePass, _) => with_lane!(tile.width, |L| {
                self.fill_in_one_pass(operands, tile.integers::<L>()?);
                Ok(())
            }),
            (Method::ByAxis, NumberType::Floats) => {
                self.fill_by_axis(operands, || tile.floats(), |_| None, spare)
            }
            (Method::ByAxis, NumberType::Integers(width)) => with_lane!(width, |L| {
                self.fill_by_axis(
                    operands,
                    || tile.integers::<L>(),
                    |axis| tile.slopes(axis),
                    spare,
                )
            }),
        }
    }

    fn fill_in_one_pass<L: Lane>(self, operands: &mut [Operand], values: &[L]) {
        let (Self { group, halos, range }, len) = (self, self.range.len());
        // Second differences along several axes share one operand, so the operands may run out
        // first.
        let mut out = Differences { central: None, second: None };
        for (operand, taken) in operands.iter_mut().zip(&group.differences) {
            let numbers = Some(&mut operand.numbers.get_mut::<L>(padded(len))[..len]);
            match taken.difference {
                Difference::Central => out.central = numbers,
                Difference::Second => out.second = numbers,
            }
        }
        let mut strides = [0; MOST_AXES];
        strides.iter_mut().zip(halos).for_each(|(stride, halo)| *stride = halo.along.inner);
        sum_differences(values, &strides[..halos.len()], range, &mut out);
        for halo in halos {
            for (end, side) in halo.sides().filter(|(_, side)| !side.is_null()) {
                correct_border(
                    values,
                    side.numbers.get(halo.len),
                    halo.along,
                    end,
                    range,
                    &mut out,
                );
            }
        }
    }

    /// Works from the slopes along an axis where the tile has them, and else from its values. The
    /// values are asked for only when needed, because a tile with slopes may have none.
    fn fill_by_axis<'t, E: Element>(
        self,
        operands: &mut [Operand],
        values: impl Fn() -> Result<&'t [E]>,
        slopes: impl Fn(usize) -> Option<&'t [E]>,
        spare: &mut Buffer,
    ) -> Result<()> {
        let (Self { group, halos, range }, len) = (self, self.range.len());
        let mut free =
            operands.iter_mut().map(|own| &mut own.numbers.get_mut::<E>(padded(len))[..len]);
        let first = free.next().ok_or_else(|| internal!("a group of terms has no weight"))?;
        if group.differences.is_empty() {
            first.copy_from_slice(&values()?[range.clone()]);
        }
        for (at, (taken, halo)) in group.differences.iter().zip(halos).enumerate() {
            let write = |target: &mut [E]| -> Result<()> {
                match slopes(taken.axis) {
                    Some(slopes) => of_slopes(taken.difference, slopes, halo.along, range, target),
                    None => of_values(taken.difference, values()?, halo.along, range, target),
                }
                for (end, side) in halo.sides().filter(|(_, side)| !side.is_null()) {
                    let index = end.index(halo.along);
                    paste_slice(side.numbers.get(halo.len), halo.along, index, range, target);
                }
                Ok(())
            };
            if at == 0 {
                write(first)?;
            } else if let Some(own) = free.next() {
                write(own)?;
            } else {
                // It has no weight of its own, so it is added to the first before that is scaled.
                let more = spare.get_mut::<E>(len);
                write(more)?;
                update_each(first, more, |sum, more| *sum = sum.plus(more));
            }
        }
        Ok(())
    }

    /// Marks the points that are missing, that read a missing point, or whose border is NULL.
    /// `nulls` stays empty if there can be none. `dilated` is scratch.
    pub(crate) fn mark_nulls(
        self,
        missing: Option<&[u8]>,
        nulls: &mut Vec<u8>,
        dilated: &mut Vec<u8>,
    ) {
        let range = self.range;
        let mut mark = |more: &[u8]| {
            nulls.resize(range.len(), 0);
            union(nulls, more);
        };
        if let Some(missing) = missing {
            mark(&missing[range.clone()]);
        }
        for halo in self.halos {
            if missing.is_none() && halo.sides().all(|(_, side)| side.missing().is_none()) {
                continue;
            }
            dilated.clear();
            dilated.resize(range.len(), 0);
            if let Some(missing) = missing {
                dilate(missing, halo.along, range, dilated);
            }
            for (end, side) in halo.sides() {
                if let Some(missing) = side.missing() {
                    paste_slice(missing, halo.along, end.index(halo.along), range, dilated);
                }
            }
            mark(dilated);
        }
        for halo in self.halos {
            for (end, _) in halo.sides().filter(|(_, side)| side.is_null()) {
                mark_slice(halo.along, end.index(halo.along), range, nulls);
            }
        }
    }
}
