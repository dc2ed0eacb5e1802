//! Quantities with their names resolved: the fields to decode, and formulas over them.

use super::bindings::Callback;
use super::graph::machine::Machine;
use super::lookup::Lookup;
use super::quantity::Computed;
use crate::grid::geometry::Geometry;
use crate::grid::shape::AxisSet;
use crate::stencil::padded::differences::Differences;
use crate::stencil::padded::ghosts::Margins;
use crate::stencil::padded::reach::Reach;
use crate::stencil::padded::rolling::Rolling;
use crate::stencil::sum::Transform;
use crate::stencil::terms::{Stencil, Weight};
use std::sync::Arc;

/// A field that a scan reads. Formulas and plans know a field by the number of its slot.
#[derive(Debug, Default)]
pub(crate) struct Slot {
    pub field: usize,
    /// The axes along which stencils take the differences of its integers.
    pub axes: AxisSet,
    /// Whether such a stencil reads its values as they are.
    pub value_term: bool,
    /// The greatest multiple of a tile's range that a sum of its differences can reach.
    pub headroom: u64,
    /// Whether its values are gathered into boxes.
    pub is_gathered: bool,
}

/// A [`Quantity`](crate::Quantity) with its names resolved.
#[derive(Clone, Debug)]
pub(crate) enum Formula {
    /// The field in a slot.
    Field(usize),
    /// One of the program's stencils.
    Stencil(usize),
    Magnitude(Vec<Formula>),
    Abs(Box<Formula>),
    Square(Box<Formula>),
    /// The error bound of a field or a stencil.
    ErrorBound(Box<Formula>),
    Area(Box<Formula>),
    AreaWeighted(Box<Formula>),
    /// One of the program's lookups.
    Lookup(usize),
    /// One of the program's computations.
    Computed(usize),
    NanSigns(usize),
    /// One of the program's calls.
    Called(usize),
    /// One of the program's box nodes.
    Boxed(usize),
}

/// A [`Computed`] with its names resolved.
#[derive(Debug)]
pub(crate) struct Computation {
    pub source: Computed,
    pub machine: Machine,
    pub inputs: Vec<Formula>,
}

/// A [`Callback`] with its names resolved.
#[derive(Debug)]
pub(crate) struct Call {
    pub callback: Arc<dyn Callback>,
    pub inputs: Vec<Formula>,
}

/// A quantity that can be had on any box of the grid, and not only on the tile whose turn it is.
#[derive(Debug)]
pub(crate) struct BoxNode {
    pub step: BoxStep,
    pub reach: Reach,
    /// How much larger than its own box those of the nodes below it can be.
    pub margins: Margins,
    /// The number of stencils that are nested in it, its own included.
    pub depth: usize,
}

/// How a box node gets its values. An operand is an earlier node.
#[derive(Debug)]
pub(crate) enum BoxStep {
    /// From the tiles of the field in a slot.
    Gather(usize),
    /// From a formula that reads fields only through other box nodes.
    Pointwise(Formula),
    Differences {
        stencil: Differences,
        operands: Vec<usize>,
    },
    /// The error bound of those differences. The operands are error bounds too.
    BoundOfDifferences {
        stencil: Differences,
        operands: Vec<usize>,
    },
    Shift {
        operand: usize,
        axis: usize,
        by: i64,
    },
    /// The sum over a window, which is then divided.
    Rolling {
        operand: usize,
        window: Rolling,
        divisor: f64,
    },
}

impl Formula {
    /// The stencil of a formula that is one, or its magnitude, or its square.
    pub(crate) fn as_stencil(&self) -> Option<(usize, Transform)> {
        let (inner, transform) = match self {
            Self::Abs(inner) => (&**inner, Transform::Abs),
            Self::Square(inner) => (&**inner, Transform::Square),
            _ => (self, Transform::Nothing),
        };
        if let Self::Stencil(stencil) = *inner { Some((stencil, transform)) } else { None }
    }

    /// Calls `visit` with each field, stencil, lookup and box node that it is made of.
    pub(crate) fn for_each_leaf(&self, program: &Program, visit: &mut impl FnMut(&Self)) {
        let parts = match self {
            Self::Field(_) | Self::Stencil(_) | Self::Lookup(_) | Self::Boxed(_) => {
                return visit(self);
            }
            Self::Computed(at) | Self::NanSigns(at) => &program.computations[*at].inputs[..],
            Self::Called(at) => &program.calls[*at].inputs[..],
            Self::Magnitude(components) => &components[..],
            Self::Abs(inner)
            | Self::Square(inner)
            | Self::ErrorBound(inner)
            | Self::Area(inner)
            | Self::AreaWeighted(inner) => std::slice::from_ref(&**inner),
        };
        parts.iter().for_each(|part| part.for_each_leaf(program, visit));
    }

    /// Calls `visit` with each slot whose values it reads outside a stencil.
    pub(crate) fn for_each_field(&self, program: &Program, visit: &mut impl FnMut(usize)) {
        self.for_each_leaf(program, &mut |leaf| {
            if let Self::Field(slot) = leaf {
                visit(*slot);
            }
        });
    }

    /// The slot of the one field that decides its value, if nothing else has a part in that.
    pub(crate) fn only_field(&self, program: &Program) -> Option<usize> {
        let of_all = |parts: &[Self]| {
            let mut slots = parts.iter().map(|part| part.only_field(program));
            let first = slots.next()??;
            slots.all(|slot| slot == Some(first)).then_some(first)
        };
        match self {
            Self::Field(slot) => Some(*slot),
            Self::Abs(inner) | Self::Square(inner) => inner.only_field(program),
            Self::Computed(at) => of_all(&program.computations[*at].inputs),
            Self::Called(at) if program.calls[*at].callback.axes().is_empty() => {
                of_all(&program.calls[*at].inputs)
            }
            _ => None,
        }
    }
}

/// What the formulas of one scan share.
#[derive(Debug)]
pub(crate) struct Program {
    pub slots: Vec<Slot>,
    pub stencils: Vec<Stencil>,
    /// The area of each cell of the sphere, if a formula needs it.
    pub area: Option<Weight>,
    pub geometry: Geometry,
    /// The lookups as formulas read them, and as graphs do, which tell NaN from NULL.
    pub lookups: Vec<Lookup>,
    pub graph_lookups: Vec<Lookup>,
    pub computations: Vec<Computation>,
    pub calls: Vec<Call>,
    pub box_nodes: Vec<BoxNode>,
    /// What the box nodes read around a point, and the greatest of their margins.
    pub reach: Reach,
    pub margins: Margins,
}

impl Program {
    /// Whether a result reads points other than its own along an axis.
    pub(crate) fn reads_along(&self, axis: usize) -> bool {
        self.slots.iter().any(|slot| slot.axes.contains(axis)) || self.reach.extent(axis) > 0
    }

    /// Whether any box node sums a window that is longer than one of its segments.
    pub(crate) fn has_long_windows(&self) -> bool {
        let is_long = |node: &BoxNode| matches!(node.step, BoxStep::Rolling { window, .. } if window.has_whole_segments());
        self.box_nodes.iter().any(is_long)
    }
}
