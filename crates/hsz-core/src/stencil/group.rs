//! The differences and the NULLs of one group of a stencil, over a flat range of a tile.

use super::differences::{dilate, of_slopes, of_values};
use super::halo::Halo;
use super::one_pass;
use super::sum::operand::Operand;
use super::terms::TermGroup;
use crate::error::{Result, internal};
use crate::grid::slices::paste_slice;
use crate::simd::buffer::{Buffer, padded};
use crate::simd::elementwise::{union, update_each};
use crate::simd::lane::{Element, Lane};
use std::ops::Range;

#[derive(Clone, Copy)]
pub(crate) struct GroupPass<'a> {
    pub group: &'a TermGroup,
    pub halo: &'a [Halo],
    pub range: &'a Range<usize>,
}

impl GroupPass<'_> {
    /// Works on the integers of a [flat](Scan::is_one_pass) group, which has one operand for each
    /// kind of difference, and halo for each axis.
    pub(crate) fn fill_in_one_pass<L: Lane>(self, operands: &mut [Operand], values: &[L]) {
        let (Self { group, halo, range }, len) = (self, self.range.len());
        let mut out = [&mut [][..], &mut [][..]];
        for (operand, change) in operands.iter_mut().zip(&group.differences) {
            out[change.difference as usize] = &mut operand.numbers.get_mut::<L>(padded(len))[..len];
        }
        let mut strides = [0; one_pass::MOST_AXES];
        strides.iter_mut().zip(halo).for_each(|(stride, halo)| *stride = halo.along.inner);
        one_pass::sum(values, &strides[..halo.len()], range, out.each_mut().map(|out| &mut **out));
        for halo in halo {
            for (end, side) in halo.sides.iter().enumerate().filter(|(_, side)| !side.is_null) {
                let (points, out) =
                    ((values, side.values.get(halo.len)), out.each_mut().map(|out| &mut **out));
                one_pass::mend(points, (halo.along, end), range, out);
            }
        }
    }

    /// Works from the slopes along an axis where the tile has them, and else from its values.
    pub(crate) fn fill<'t, E: Element>(
        self,
        operands: &mut [Operand],
        values: impl Fn() -> Result<&'t [E]>,
        slopes: impl Fn(usize) -> Option<&'t [E]>,
        spare: &mut Buffer,
    ) -> Result<()> {
        let (Self { group, halo, range }, len) = (self, self.range.len());
        let mut free = operands.iter_mut().map(|a| &mut a.numbers.get_mut::<E>(padded(len))[..len]);
        let first = free.next().ok_or_else(|| internal!("a stencil term has no weight"))?;
        if group.differences.is_empty() {
            first.copy_from_slice(&values()?[range.clone()]);
        }
        for (at, (change, halo)) in group.differences.iter().zip(halo).enumerate() {
            let take = |target: &mut [E]| {
                match slopes(change.axis) {
                    Some(slopes) => of_slopes(change.difference, slopes, halo.along, range, target),
                    None => of_values(change.difference, values()?, halo.along, range, target),
                }
                for (index, side) in halo.indexed().filter(|(_, side)| !side.is_null) {
                    paste_slice(side.values.get(halo.len), halo.along, index, range, target);
                }
                Result::<()>::Ok(())
            };
            if at == 0 {
                take(first)?;
            } else if let Some(own) = free.next() {
                take(own)?;
            } else {
                let more = spare.get_mut::<E>(len);
                take(more)?;
                update_each(first, more, |sum, more| *sum = sum.plus(more));
            }
        }
        Ok(())
    }

    /// Marks the points that are missing or read a missing one. `dilated` is scratch.
    pub(crate) fn mark_missing(
        self,
        missing: Option<&[u8]>,
        marks: &mut Vec<u8>,
        dilated: &mut Vec<u8>,
    ) {
        let range = self.range;
        let mut mark = |more: &[u8]| {
            marks.resize(range.len(), 0);
            union(marks, more);
        };
        if let Some(missing) = missing {
            mark(&missing[range.clone()]);
        }
        for halo in self.halo {
            if missing.is_none() && halo.sides.iter().all(|side| side.missing.is_empty()) {
                continue;
            }
            dilated.clear();
            dilated.resize(range.len(), 0);
            if let Some(missing) = missing {
                dilate(missing, halo.along, range, dilated);
            }
            for (index, side) in halo.indexed().filter(|(_, side)| !side.missing.is_empty()) {
                paste_slice(&side.missing, halo.along, index, range, dilated);
            }
            mark(dilated);
        }
    }
}
