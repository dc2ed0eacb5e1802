//! Numbers that vary along one axis only, such as the time in a regression against time.
//!
//! The caller evaluates them once for each index, and the scan looks them up by position.

use crate::error::{Result, invalid};
use crate::grid::region::Region;
use crate::grid::shape::Shape;
use std::ops::Range;

/// The values of a [`Quantity::Lookup`](crate::Quantity::Lookup) in one file.
#[derive(Clone, Debug)]
pub struct Lookup {
    /// The name that quantities know it by.
    pub name: String,
    /// The axis that it varies along.
    pub axis: usize,
    /// A value for each index of the axis, or [`Lookup::NULL`].
    pub values: Vec<f64>,
}

/// Evenly spaced values: `offset + (base + r) × step` for the integers `r` from 0 to `range`. A
/// field has only a base and a lookup only an offset, since each is exact only in that form.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Lattice {
    pub offset: f64,
    pub base: f64,
    pub step: f64,
    pub range: u64,
}

impl Lookup {
    /// Stands for NULL. It is a NaN that no arithmetic gives.
    pub const NULL: f64 = f64::from_bits(0x7ff8_0000_4e55_4c4c);

    /// Whether a value is [`NULL`](Self::NULL), and not just any NaN.
    #[inline]
    pub fn is_null(value: f64) -> bool {
        value.to_bits() == Self::NULL.to_bits()
    }

    /// Outside a graph every NaN is NULL. An infinity spoils a statistic as the others should.
    pub(crate) fn with_nan_as_infinity(&self) -> Self {
        let is_nan = |value: f64| value.is_nan() && !Self::is_null(value);
        let values = self.values.iter().map(|&own| if is_nan(own) { f64::INFINITY } else { own });
        Self { name: self.name.clone(), axis: self.axis, values: values.collect() }
    }

    pub(crate) fn check(&self, shape: &[u64]) -> Result<()> {
        if shape.get(self.axis) == Some(&(self.values.len() as u64)) {
            return Ok(());
        }
        Err(invalid!("{} needs a value for each index of axis {}", self.name, self.axis))
    }

    /// Its values at the indices that a tile spans.
    pub(crate) fn within(&self, tile: &Region) -> &[f64] {
        let indices = tile.range(self.axis);
        &self.values[indices.start as usize..indices.end as usize]
    }

    /// The lattice that holds all its values in a tile exactly, if their least gap gives one.
    /// Indices and regular times have one, and so are summed as integers.
    pub(crate) fn lattice(&self, tile: &Region) -> Option<Lattice> {
        let values = self.within(tile);
        let offset = values.iter().copied().reduce(f64::min)?;
        let gaps = values.iter().map(|value| value - offset).filter(|&gap| gap > 0.0);
        let step = gaps.reduce(f64::min).unwrap_or(1.0);
        let mut range = 0;
        for &value in values {
            let integer = ((value - offset) / step).round();
            (value.is_finite() && offset + integer * step == value).then_some(())?;
            range = range.max(integer as u64);
        }
        Some(Lattice { offset, base: 0.0, step, range })
    }

    /// Writes `convert` of its value at each point in a flat range of a tile.
    pub(crate) fn write<T: Copy>(
        &self,
        tile: &Region,
        range: &Range<usize>,
        out: &mut [T],
        convert: impl Fn(f64) -> T,
    ) {
        let values: Vec<T> = self.within(tile).iter().map(|&value| convert(value)).collect();
        Shape::of(tile).along(self.axis).spread(&values, range.start, out);
    }
}
