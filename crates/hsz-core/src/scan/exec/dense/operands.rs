//! The numbers that an aggregate reads at one tile, and the points that it skips.
//!
//! Each array spans the whole tile, so that a layout can index it. Only the layout's own points are
//! filled, and no kernel lets any other reach a group.

use super::layout::Lines;
use crate::error::{Result, internal};
use crate::expr::evaluate::{CHUNK, Evaluator, Inputs};
use crate::expr::filter::Filter;
use crate::expr::lookup::Lattice;
use crate::expr::program::Formula;
use crate::grid::region::Region;
use crate::grid::shape::Shape;
use crate::scan::plan::Scan;
use crate::simd::buffer::Buffer;
use crate::simd::dispatch::vectorized;
use crate::simd::elementwise::{blank, union, update_each};
use crate::simd::lane::{Integer, Lane, Width, with_lane};
use std::ops::Range;

/// The points of a tile that are left out. It has no array while there are none.
#[derive(Debug, Default)]
pub(super) struct Skipped(Vec<u8>);

impl Skipped {
    pub(super) fn get(&self) -> Option<&[u8]> {
        (!self.0.is_empty()).then_some(&self.0[..])
    }

    /// Begins again, with the points that a mask marks.
    pub(super) fn reset(&mut self, mask: Option<&[u8]>) {
        mask.unwrap_or_default().clone_into(&mut self.0);
    }

    pub(super) fn add(&mut self, mask: Option<&[u8]>) {
        match mask {
            Some(mask) if !self.0.is_empty() => union(&mut self.0, mask),
            Some(_) => self.reset(mask),
            None => {}
        }
    }
}

/// The tile whose turn it is.
pub(super) struct DenseTile<'a> {
    pub scan: &'a Scan,
    pub inputs: &'a Inputs<'a>,
    pub evaluator: &'a mut Evaluator,
    pub number: u64,
    pub lines: Lines<'a>,
}

/// An operand whose values in a tile are a lattice of small integers.
#[derive(Clone, Copy)]
pub(super) struct IntegerOperand<'a> {
    formula: &'a Formula,
    pub lattice: Lattice,
    pub width: Width,
    pub missing: Option<&'a [u8]>,
}

/// The integers of an operand throughout a tile.
#[derive(Clone, Copy)]
pub(super) enum Integers<'a, L> {
    PerPoint(&'a [L]),
    PerRow(PerRow<'a, L>),
}

/// The integers of an operand that does not vary along a row, such as the time.
#[derive(Clone, Copy)]
pub(super) struct PerRow<'a, L> {
    integers: &'a [L],
    /// One over the number of points in a row.
    reciprocal: f64,
}

impl<L: Copy> PerRow<'_, L> {
    /// The integer of the row that begins at a flat offset. A division would take longer than the
    /// sums of that row do.
    #[inline(always)]
    pub(super) fn at(self, row: usize) -> L {
        self.integers[(row as i64 as f64 * self.reciprocal + 0.5) as i32 as usize]
    }
}

impl IntegerOperand<'_> {
    fn integer_of<L: Lane>(self, value: f64) -> L {
        let Lattice { offset, step, .. } = self.lattice;
        <L as Integer>::wrap(((value - offset) / step).round() as i64)
    }
}

impl<'a> DenseTile<'a> {
    pub(super) fn len(&self) -> usize {
        self.inputs.tiles.region.points() as usize
    }

    /// The flat range of its selected points.
    pub(super) fn points(&self) -> Range<usize> {
        self.lines.layout.points.clone()
    }

    /// That range in whole rows, a few thousand points at a time.
    fn chunks(&self) -> impl Iterator<Item = Range<usize>> + use<> {
        let (row, points) = (Shape::of(self.inputs.tiles.region).dims().x, self.points());
        let (unit, len) = if row < CHUNK { (row, CHUNK / row * row) } else { (1, CHUNK) };
        let (start, end) = (points.start / unit * unit, points.end.next_multiple_of(unit));
        (start..end).step_by(len).map(move |start| start..end.min(start + len))
    }

    /// Adds the points that fail a filter to those that are skipped.
    pub(super) fn apply(&mut self, filter: &Filter, skipped: &mut Skipped) -> Result<()> {
        skipped.0.resize(self.len(), 0);
        self.chunks().try_for_each(|range| {
            filter.drop_failures(self.inputs, &range, self.evaluator, &mut skipped.0[range.clone()])
        })
    }

    /// The values of a formula, with NaN where it is NULL and where `skip` marks a point.
    pub(super) fn floats<'b>(
        &mut self,
        formula: &Formula,
        skip: Option<&[u8]>,
        buffer: &'b mut Buffer,
    ) -> Result<&'b mut [f64]> {
        let values = buffer.get_mut(self.len());
        for range in self.chunks() {
            let out = &mut values[range.clone()];
            let inputs = self.inputs.except(skip.map(|skip| &skip[range.clone()]));
            self.evaluator.evaluate(&inputs, formula, &range, out)?;
            if let Some(skip) = skip {
                vectorized!(|_| blank(out, &skip[range]));
            }
        }
        Ok(values)
    }

    /// `None` for a formula that has only floats here.
    pub(super) fn as_integers(&self, formula: &'a Formula) -> Result<Option<IntegerOperand<'a>>> {
        Ok(match *formula {
            Formula::Field(slot) => {
                let (tile, range) =
                    (self.inputs.tiles.get(slot)?, self.scan.entry(slot, self.number).range);
                let (base, step) = (tile.scale.base as f64, tile.scale.step);
                let (lattice, width, missing) =
                    (Lattice { offset: 0.0, base, step, range }, tile.width, tile.missing());
                (!tile.is_float()).then_some(IntegerOperand { formula, lattice, width, missing })
            }
            Formula::Lookup(at) => {
                self.inputs.program.lookups[at].lattice(self.inputs.tiles.region).map(|lattice| {
                    let width = Width::holding(lattice.range, 0);
                    IntegerOperand { formula, lattice, width, missing: None }
                })
            }
            _ => None,
        })
    }

    /// The integers of an operand in their shortest form, with zeros where `skip` marks a point.
    pub(super) fn summands<'b, L: Lane>(
        &self,
        operand: IntegerOperand<'_>,
        skip: Option<&[u8]>,
        buffer: &'b mut Buffer,
    ) -> Result<Integers<'b, L>>
    where
        'a: 'b,
    {
        let (layout, region) = (self.lines.layout, self.inputs.tiles.region);
        if let (&Formula::Lookup(at), None) = (operand.formula, skip)
            && let lookup = &self.inputs.program.lookups[at]
            && lookup.axis < layout.outer_axes
        {
            let rows = Region::from_ranges(region.ranges().take(layout.outer_axes));
            let integers = buffer.get_mut(rows.points() as usize);
            lookup.write(&rows, &(0..integers.len()), integers, |value| operand.integer_of(value));
            let reciprocal = (layout.width as f64).recip();
            return Ok(Integers::PerRow(PerRow { integers, reciprocal }));
        }
        self.integers(operand, skip, L::default(), buffer).map(Integers::PerPoint)
    }

    /// The integers of an operand, with `fill` where `skip` marks a point. They are copied only if
    /// the tile does not hold them in this form.
    pub(super) fn integers<'b, L: Lane>(
        &self,
        operand: IntegerOperand<'_>,
        skip: Option<&[u8]>,
        fill: L,
        buffer: &'b mut Buffer,
    ) -> Result<&'b [L]>
    where
        'a: 'b,
    {
        let (points, all) = (self.points(), buffer.get_mut::<L>(self.len()));
        let out = &mut all[points.clone()];
        match *operand.formula {
            Formula::Field(slot) => {
                let tile = self.inputs.tiles.get(slot)?;
                let has_lane = with_lane!(tile.width, |Own| size_of::<Own>() == size_of::<L>());
                if has_lane && skip.is_none() {
                    return tile.integers();
                }
                with_lane!(tile.width, |Own| {
                    let own = &tile.integers::<Own>()?[points.clone()];
                    if let Some(skip) = skip {
                        copy_except(own, &skip[points], fill, out);
                        return Ok(all);
                    }
                    update_each(out, own, |out, integer| {
                        *out = <L as Integer>::wrap(integer.to_i64())
                    });
                });
            }
            Formula::Lookup(at) => {
                let (lookup, region) = (&self.inputs.program.lookups[at], self.inputs.tiles.region);
                lookup.write(region, &points, out, |value| operand.integer_of(value));
            }
            _ => return Err(internal!("{:?} is read as integers", operand.formula)),
        }
        if let Some(skip) = skip {
            update_each(out, &skip[points], move |out, flag| {
                *out = if flag == 0 { *out } else { fill }
            });
        }
        Ok(all)
    }
}

/// Copies integers to another lane, with `fill` where `skip` marks a point.
fn copy_except<Own: Lane, L: Lane>(integers: &[Own], skip: &[u8], fill: L, out: &mut [L]) {
    vectorized!(|_| {
        // A copy of its own stays in a register.
        let own_fill = fill;
        for ((out, integer), &flag) in out.iter_mut().zip(integers).zip(skip) {
            let integer = <L as Integer>::wrap(integer.to_i64());
            *out = if flag == 0 { integer } else { own_fill };
        }
    });
}
