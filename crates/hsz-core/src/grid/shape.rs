//! The ways that kernels see the flat array of a tile.

use super::region::Region;
use crate::limits::MAX_AXES;

/// One axis of a flat array: `len` slices of `inner` elements, repeated to the end.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Along {
    pub len: usize,
    pub inner: usize,
}

impl Along {
    pub(crate) fn period(self) -> usize {
        self.len * self.inner
    }
}

/// An array as `outer` boxes of `z` planes of `y` rows of `x` elements.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Dims {
    pub outer: usize,
    pub z: usize,
    pub y: usize,
    pub x: usize,
}

impl Dims {
    pub(crate) fn row(len: usize) -> Self {
        Self { outer: 1, z: 1, y: 1, x: len }
    }

    pub(crate) fn len(self) -> usize {
        self.outer * self.z * self.y * self.x
    }

    /// One slice across an axis of length `len`, which has a `role` or none. Those of x, y and z
    /// that are slower move up.
    pub(crate) fn without(self, role: Axes, len: usize) -> Self {
        let Self { outer, z, y, x } = self;
        match role {
            X => Self { outer, z: 1, y: z, x: y },
            Y => Self { outer, z: 1, y: z, x },
            Z => Self { z: 1, ..self },
            _ => Self { outer: outer / len, ..self },
        }
    }

    /// The axes x, y and z, in the order of their bits in [`Axes`].
    pub(crate) fn along(self) -> [Along; 3] {
        let Self { z, y, x, .. } = self;
        [Along { len: x, inner: 1 }, Along { len: y, inner: x }, Along { len: z, inner: x * y }]
    }
}

/// A set of the axes of [`Dims`], as bits.
pub(crate) type Axes = u8;
pub(crate) const X: Axes = 1;
pub(crate) const Y: Axes = 2;
pub(crate) const Z: Axes = 4;

/// The length of a tile along each axis of the grid; 1 past the last.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Shape(pub [usize; MAX_AXES]);

impl Shape {
    pub(crate) fn of(region: &Region) -> Self {
        Self(std::array::from_fn(|axis| region.shape().get(axis).map_or(1, |&len| len as usize)))
    }

    pub(crate) fn len(&self) -> usize {
        self.0.iter().product()
    }

    pub(crate) fn along(&self, axis: usize) -> Along {
        Along { len: self.0[axis], inner: self.0[axis + 1..].iter().product() }
    }

    /// The last three axes that are longer than one point are x, y and z.
    pub(crate) fn dims(&self) -> Dims {
        let mut long = self.0.iter().rev().copied().filter(|&len| len > 1);
        let [x, y, z] = [(); 3].map(|()| long.next().unwrap_or(1));
        Dims { outer: long.product(), z, y, x }
    }

    /// Which of x, y and z an axis is; none for the others.
    pub(crate) fn role(&self, axis: usize) -> Axes {
        let later = self.0[axis + 1..].iter().filter(|&&len| len > 1).count();
        if self.0[axis] > 1 && later < 3 { 1 << later } else { 0 }
    }
}
