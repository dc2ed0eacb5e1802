//! One slice across a tile: what a stencil needs of a neighbour.

use super::decoded::{NumberType, Tile};
use crate::codec::quantize::Scale;
use crate::error::{Result, internal};
use crate::grid::slices::{copy_slice, slice_of_slopes};
use crate::simd::buffer::{Buffer, padded};
use crate::simd::dispatch::vectorized;
use crate::simd::elementwise::update_each;
use crate::simd::lane::{Integer, Lane, with_lane};

/// A slice, as integers unless its tile has exact values.
#[derive(Debug, Default)]
pub(crate) struct Slice {
    len: usize,
    number_type: NumberType,
    scale: Scale,
    values: Buffer,
    /// It is empty where the tile has no missing point.
    missing: Vec<u8>,
}

impl Slice {
    /// Takes slice `index` along an axis.
    pub(crate) fn cut(&mut self, tile: &Tile, axis: usize, index: usize) -> Result<()> {
        self.describe(tile, axis, index);
        let (along, len) = (tile.shape.along(axis), self.len);
        match self.number_type {
            NumberType::Floats => {
                copy_slice(tile.floats()?, along, index, self.values.get_mut(len))
            }
            NumberType::Integers(width) => with_lane!(width, |L| match tile.slopes::<L>(axis) {
                Some(slopes) => slice_of_slopes(slopes, along, index, self.values.get_mut(len)),
                None => copy_slice(tile.integers::<L>()?, along, index, self.values.get_mut(len)),
            }),
        }
        Ok(())
    }

    /// The mask of its missing points, if its tile has any.
    pub(crate) fn missing(&self) -> Option<&[u8]> {
        (!self.missing.is_empty()).then_some(&self.missing[..])
    }

    /// Takes all of the first slice but its integers. Gives padded room for those, and their
    /// number.
    pub(super) fn prepare_first<L: Lane>(&mut self, tile: &Tile, axis: usize) -> (&mut [L], usize) {
        self.describe(tile, axis, 0);
        (self.values.get_mut(padded(self.len)), self.len)
    }

    fn describe(&mut self, tile: &Tile, axis: usize, index: usize) {
        (self.len, self.scale) = (tile.len / tile.shape.0[axis], tile.scale);
        self.number_type = match tile.exact() {
            Some(_) => NumberType::Floats,
            None => NumberType::Integers(tile.width),
        };
        self.missing.clear();
        if let Some(missing) = tile.missing() {
            self.missing.resize(self.len, 0);
            copy_slice(missing, tile.shape.along(axis), index, &mut self.missing);
        }
    }

    /// Writes its codes less another tile's base. A tile beside floats is decoded to floats
    /// itself, and never asks.
    pub(crate) fn to_integers<L: Lane>(&self, base: i64, out: &mut [L]) -> Result<()> {
        self.check_len(out.len())?;
        let NumberType::Integers(width) = self.number_type else {
            return Err(internal!("a slice of floats is read as integers"));
        };
        let shift = L::wrap(self.scale.base.wrapping_sub(base));
        with_lane!(width, |Own| {
            update_each(out, self.values.get::<Own>(self.len), move |out, own| {
                *out = L::wrap(own.to_i64()).plus(shift);
            });
        });
        Ok(())
    }

    /// Writes its values. A missing point gets anything.
    pub(crate) fn to_floats(&self, out: &mut [f64]) -> Result<()> {
        self.check_len(out.len())?;
        match self.number_type {
            NumberType::Floats => out.copy_from_slice(self.values.get(self.len)),
            NumberType::Integers(width) => {
                with_lane!(width, |L| vectorized!(|_| self
                    .scale
                    .dequantize(self.values.get::<L>(self.len), out)))
            }
        }
        Ok(())
    }

    fn check_len(&self, len: usize) -> Result<()> {
        if len == self.len {
            return Ok(());
        }
        Err(internal!("a slice of {} points is read as one of {len}", self.len))
    }
}
