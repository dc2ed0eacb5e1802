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

    /// Gives each element from the flat offset `at` on the value of its slice.
    pub(crate) fn spread<T: Copy>(self, values: &[T], mut at: usize, mut out: &mut [T]) {
        while !out.is_empty() {
            let index = at / self.inner % self.len;
            // Along the fastest axis the values follow each other. Along any other they repeat.
            let len = if self.inner == 1 { self.len - index } else { self.inner - at % self.inner };
            let (run, rest) = out.split_at_mut(len.min(out.len()));
            if self.inner == 1 {
                run.copy_from_slice(&values[index..][..run.len()]);
            } else {
                run.fill(values[index]);
            }
            (at, out) = (at + len, rest);
        }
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

/// The length of a tile along each axis of the grid. The places past the last axis hold 1.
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

    /// Which of x, y and z an axis of the grid is. The set is empty if it is none of them.
    pub(crate) fn role(&self, axis: usize) -> Axes {
        let later = self.0[axis + 1..].iter().filter(|&&len| len > 1).count();
        if self.0[axis] > 1 && later < 3 { 1 << later } else { 0 }
    }
}

/// A set of axes of the grid.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct AxisSet(u8);

impl AxisSet {
    pub(crate) fn contains(self, axis: usize) -> bool {
        self.0 >> axis & 1 == 1
    }

    pub(crate) fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub(crate) fn len(self) -> usize {
        self.0.count_ones() as usize
    }

    pub(crate) fn iter(self) -> impl Iterator<Item = usize> {
        (0..MAX_AXES).filter(move |&axis| self.contains(axis))
    }
}

impl FromIterator<usize> for AxisSet {
    fn from_iter<I: IntoIterator<Item = usize>>(axes: I) -> Self {
        Self(axes.into_iter().fold(0, |bits, axis| bits | 1 << axis))
    }
}

/// One of the two borders of a tile along an axis.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum End {
    First = 0,
    Last = 1,
}

impl End {
    pub(crate) const BOTH: [Self; 2] = [Self::First, Self::Last];

    /// The index of the tile's slice at this end.
    pub(crate) fn index(self, along: Along) -> usize {
        self as usize * (along.len - 1)
    }

    /// Which of the three points of a difference lies beyond this end.
    pub(crate) fn outer_tap(self) -> usize {
        2 * self as usize
    }
}
