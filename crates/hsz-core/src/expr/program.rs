//! Quantities with their names resolved: the fields to decode, and formulas over them.

use super::graph::machine::Machine;
use super::lookup::Lookup;
use super::quantity::{Computed, Quantity};
use crate::error::{Error, Result, invalid};
use crate::grid::geometry::Geometry;
use crate::grid::shape::AxisSet;
use crate::options::Options;
use crate::schema::Schema;
use crate::stencil::operators::Operators;
use crate::stencil::sum::Transform;
use crate::stencil::terms::{Stencil, Term, Weight};
use std::collections::BTreeMap;
use std::slice::from_ref;

/// A field that a scan reads. Formulas and plans know a field by the number of its slot.
#[derive(Debug)]
pub(crate) struct Slot {
    pub field: usize,
    /// The axes along which stencils take its differences.
    pub axes: AxisSet,
    /// Whether a stencil reads its values as they are.
    pub value_term: bool,
    /// The greatest multiple of a tile's range that a sum of its differences can reach.
    pub headroom: u64,
}

/// A [`Quantity`] with its names resolved.
#[derive(Debug)]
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
}

/// A [`Computed`] with its names resolved.
#[derive(Debug)]
pub(crate) struct Computation {
    pub source: Computed,
    pub machine: Machine,
    pub inputs: Vec<Formula>,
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

    /// Calls `visit` with each slot whose values it reads outside a stencil.
    pub(crate) fn for_each_field(&self, program: &Program, visit: &mut impl FnMut(usize)) {
        match self {
            Self::Field(slot) => visit(*slot),
            Self::Stencil(_) | Self::Lookup(_) => {}
            Self::Computed(at) | Self::NanSigns(at) => {
                let inputs = &program.computations[*at].inputs;
                inputs.iter().for_each(|input| input.for_each_field(program, visit))
            }
            Self::Magnitude(components) => {
                components.iter().for_each(|component| component.for_each_field(program, visit))
            }
            Self::Abs(inner)
            | Self::Square(inner)
            | Self::ErrorBound(inner)
            | Self::Area(inner)
            | Self::AreaWeighted(inner) => inner.for_each_field(program, visit),
        }
    }
}

/// What the formulas of one scan share.
#[derive(Debug)]
pub(crate) struct Program {
    pub slots: Vec<Slot>,
    /// The slot of each field of the file that has one.
    slot_of_field: BTreeMap<usize, usize>,
    pub stencils: Vec<Stencil>,
    /// The quantity of each stencil, so that one that is named twice is prepared once.
    sources: Vec<Quantity>,
    /// The area of each cell of the sphere, if a formula needs it.
    pub area: Option<Weight>,
    pub geometry: Geometry,
    /// The lookups as formulas read them, and as graphs do, which tell NaN from NULL.
    pub lookups: Vec<Lookup>,
    pub graph_lookups: Vec<Lookup>,
    pub computations: Vec<Computation>,
}

impl Program {
    pub(crate) fn new(schema: &Schema, options: &Options, lookups: Vec<Lookup>) -> Result<Self> {
        lookups.iter().try_for_each(|lookup| lookup.check(&schema.grid().shape()))?;
        if !(options.earth_radius > 0.0 && options.earth_radius.is_finite()) {
            return Err(invalid!(
                "the earth's radius must be above zero, not {}",
                options.earth_radius
            ));
        }
        let geometry = Geometry::new(schema.grid(), options);
        Ok(Self {
            slots: Vec::new(),
            slot_of_field: BTreeMap::new(),
            stencils: Vec::new(),
            sources: Vec::new(),
            area: None,
            geometry,
            lookups: lookups.iter().map(Lookup::with_nan_as_infinity).collect(),
            graph_lookups: lookups,
            computations: Vec::new(),
        })
    }

    pub(crate) fn compile(
        &mut self,
        quantity: &Quantity,
        schema: &Schema,
        options: &Options,
    ) -> Result<Formula> {
        let mut inner = |inner: &Quantity| self.compile(inner, schema, options).map(Box::new);
        let formula = match quantity {
            Quantity::Field(name) => Formula::Field(self.slot(name, schema)?),
            Quantity::Lookup(name) => {
                let at = self.lookups.iter().position(|lookup| lookup.name == *name);
                Formula::Lookup(at.ok_or_else(|| invalid!("no values are given for {name}"))?)
            }
            Quantity::Magnitude(components) => Formula::Magnitude(
                components
                    .iter()
                    .map(|component| inner(component).map(|component| *component))
                    .collect::<Result<_>>()?,
            ),
            Quantity::Computed(own) => Formula::Computed(self.computation(own, schema, options)?),
            Quantity::NanSigns(own) => Formula::NanSigns(self.computation(own, schema, options)?),
            Quantity::Abs(quantity) => Formula::Abs(inner(quantity)?),
            Quantity::Square(quantity) => Formula::Square(inner(quantity)?),
            Quantity::Area(quantity) => Formula::Area(inner(quantity)?),
            Quantity::AreaWeighted(quantity) => Formula::AreaWeighted(inner(quantity)?),
            Quantity::ErrorBound(quantity) => match inner(quantity)? {
                linear if matches!(*linear, Formula::Field(_) | Formula::Stencil(_)) => {
                    Formula::ErrorBound(linear)
                }
                _ => {
                    return Err(invalid!(
                        "an error bound is taken of a field or one stencil, not of {quantity}"
                    ));
                }
            },
            Quantity::Derivative { field, axis } => {
                self.stencil(quantity, from_ref(field), schema, options, |operators, slots| {
                    operators.derivative(slots[0], axis)
                })?
            }
            Quantity::Gradient { field, component } => {
                self.stencil(quantity, from_ref(field), schema, options, |operators, slots| {
                    operators.gradient(slots[0], *component)
                })?
            }
            Quantity::Laplacian { field, axes } => {
                self.stencil(quantity, from_ref(field), schema, options, |operators, slots| {
                    operators.laplacian(slots[0], axes)
                })?
            }
            Quantity::Divergence(fields) => {
                self.stencil(quantity, fields, schema, options, |operators, slots| {
                    operators.divergence(slots)
                })?
            }
            Quantity::Curl { fields, component } => {
                self.stencil(quantity, fields, schema, options, |operators, slots| {
                    operators.curl(slots, *component)
                })?
            }
        };
        if matches!(formula, Formula::Area(_) | Formula::AreaWeighted(_)) && self.area.is_none() {
            self.area = Some(self.operators(schema, options)?.area()?);
        }
        Ok(formula)
    }

    fn computation(
        &mut self,
        source: &Computed,
        schema: &Schema,
        options: &Options,
    ) -> Result<usize> {
        if let Some(known) = self.computations.iter().position(|own| own.source == *source) {
            return Ok(known);
        }
        let machine = Machine::new(&source.graph, source.inputs.len())?;
        let inputs = source.inputs.iter().map(|input| self.compile(input, schema, options));
        let inputs = inputs.collect::<Result<_>>()?;
        self.computations.push(Computation { source: source.clone(), machine, inputs });
        Ok(self.computations.len() - 1)
    }

    fn operators<'a>(&'a self, schema: &'a Schema, options: &Options) -> Result<Operators<'a>> {
        Operators::new(schema.grid(), &self.geometry, options.earth_radius)
    }

    fn slot(&mut self, name: &str, schema: &Schema) -> Result<usize> {
        let field = schema.field_index(name)?;
        Ok(*self.slot_of_field.entry(field).or_insert_with(|| {
            self.slots.push(Slot {
                field,
                axes: AxisSet::default(),
                value_term: false,
                headroom: 0,
            });
            self.slots.len() - 1
        }))
    }

    /// Adds the stencil whose terms an operator makes from the slots of the fields `names`.
    fn stencil(
        &mut self,
        quantity: &Quantity,
        names: &[String],
        schema: &Schema,
        options: &Options,
        operator: impl FnOnce(&Operators<'_>, &[usize]) -> Result<Vec<Term>>,
    ) -> Result<Formula> {
        if let Some(known) = self.sources.iter().position(|source| source == quantity) {
            return Ok(Formula::Stencil(known));
        }
        let slots = names.iter().map(|name| self.slot(name, schema)).collect::<Result<Vec<_>>>()?;
        let terms = operator(&self.operators(schema, options)?, &slots);
        let stencil = Stencil::new(
            terms.map_err(|error| match error {
                Error::InvalidArgument(cause) => invalid!("{quantity}: {cause}"),
                other => other,
            })?,
            &self.geometry,
            options.boundary,
        );
        for group in &stencil.groups {
            let slot = &mut self.slots[group.slot];
            let axes = group.differences.iter().map(|taken| taken.axis);
            slot.axes = slot.axes.iter().chain(axes).collect();
            slot.value_term |= group.differences.is_empty();
            slot.headroom = slot.headroom.max(2 * group.differences.len() as u64);
        }
        self.stencils.push(stencil);
        self.sources.push(quantity.clone());
        Ok(Formula::Stencil(self.stencils.len() - 1))
    }
}
