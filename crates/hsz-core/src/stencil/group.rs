//! The differences and the NULLs of one group of a stencil, over a flat range of a tile.

use super::differences::{dilate, of_slopes, of_values};
use super::halo::Rims;
use super::one_pass;
use super::sum::operand::Addend;
use super::terms::Group;
use crate::error::{Result, internal};
use crate::grid::slices::paste_slice;
use crate::simd::buffer::{Buffer, padded};
use crate::simd::elementwise::{union, update_each};
use crate::simd::lane::{Element, Lane};
use std::ops::Range;

#[derive(Clone, Copy)]
pub(crate) struct Part<'a> {
    pub group: &'a Group,
    pub rims: &'a [Rims],
    pub range: &'a Range<usize>,
}

impl Part<'_> {
    /// Works on the integers of a [flat](Scan::is_flat) group, which has one addend for each
    /// kind of difference, and rims for each axis.
    pub(crate) fn fill_flat<L: Lane>(self, addends: &mut [Addend], values: &[L]) {
        let (Self { group, rims, range }, len) = (self, self.range.len());
        let mut out = [&mut [][..], &mut [][..]];
        for (addend, change) in addends.iter_mut().zip(&group.changes) {
            out[change.difference as usize] = &mut addend.numbers.get_mut::<L>(padded(len))[..len];
        }
        let mut strides = [0; one_pass::MOST_AXES];
        strides.iter_mut().zip(rims).for_each(|(stride, rims)| *stride = rims.along.inner);
        one_pass::sum(values, &strides[..rims.len()], range, out.each_mut().map(|out| &mut **out));
        for rims in rims {
            for (side, rim) in rims.sides.iter().enumerate().filter(|(_, rim)| !rim.is_null) {
                let (points, out) =
                    ((values, rim.values.get(rims.len)), out.each_mut().map(|out| &mut **out));
                one_pass::mend(points, (rims.along, side), range, out);
            }
        }
    }

    /// Works from the slopes along an axis where the tile has them, and else from its values.
    pub(crate) fn fill<'t, E: Element>(
        self,
        addends: &mut [Addend],
        values: impl Fn() -> Result<&'t [E]>,
        slopes: impl Fn(usize) -> Option<&'t [E]>,
        spare: &mut Buffer,
    ) -> Result<()> {
        let (Self { group, rims, range }, len) = (self, self.range.len());
        let mut free = addends.iter_mut().map(|a| &mut a.numbers.get_mut::<E>(padded(len))[..len]);
        let first = free.next().ok_or_else(|| internal!("a stencil term has no weight"))?;
        if group.changes.is_empty() {
            first.copy_from_slice(&values()?[range.clone()]);
        }
        for (at, (change, rims)) in group.changes.iter().zip(rims).enumerate() {
            let take = |target: &mut [E]| {
                match slopes(change.axis) {
                    Some(slopes) => of_slopes(change.difference, slopes, rims.along, range, target),
                    None => of_values(change.difference, values()?, rims.along, range, target),
                }
                for (index, rim) in rims.indexed().filter(|(_, rim)| !rim.is_null) {
                    paste_slice(rim.values.get(rims.len), rims.along, index, range, target);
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
