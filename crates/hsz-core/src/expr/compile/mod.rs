//! From quantities to a program.
//!
//! A three-point stencil of stored fields is compiled to differences of integers. Any other stencil
//! becomes a node in `boxes`, and so does all that it reads. `error_bound` follows an error through
//! a quantity.
//!
//! May import: `error`, `limits`, `options`, `grid`, `schema`, `stencil`, `expr::bindings`,
//! `expr::graph`, `expr::lookup`, `expr::program`, `expr::quantity`.

mod boxes;
mod error_bound;

use super::bindings::Bindings;
use super::graph::machine::Machine;
use super::lookup::Lookup;
use super::program::{Call, Computation, Formula, Program, Slot};
use super::quantity::{Applied, Computed, Operator, Quantity};
use crate::error::{Error, Result, internal, invalid};
use crate::grid::geometry::Geometry;
use crate::limits::MAX_STENCIL_DEPTH;
use crate::options::{DifferenceOrder, Options};
use crate::schema::Schema;
use crate::stencil::operators::Operators;
use crate::stencil::terms::{Stencil, Term};
use std::collections::BTreeMap;
use std::sync::Arc;

/// Each index gets a cell width, and an even axis can claim any number of them in a few bytes.
const MAX_CELL_WIDTHS: u64 = 1 << 26;
/// No quantity within the limit on stencils goes through more names than this, one inside another.
const MAX_NESTED_NAMES: usize = 4 * MAX_STENCIL_DEPTH;

/// Where a formula is evaluated.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Placement {
    /// On the tile whose turn it is, whose integers are at hand.
    Tile,
    /// On any box of the grid, as the operand of a stencil.
    Box,
}

/// Builds the program of one scan.
pub(crate) struct Compiler<'a> {
    schema: &'a Schema,
    options: &'a Options,
    bindings: &'a Bindings,
    program: Program,
    /// The slot of each field of the file that has one.
    slots: BTreeMap<usize, usize>,
    /// All that has been compiled, so that what is named twice is computed once.
    formulas: BTreeMap<(Quantity, Placement), Formula>,
    box_nodes: BTreeMap<Quantity, usize>,
    /// The number of definitions and callbacks that are being compiled, one inside another.
    open_names: usize,
}

impl<'a> Compiler<'a> {
    pub(crate) fn new(
        schema: &'a Schema,
        options: &'a Options,
        bindings: &'a Bindings,
    ) -> Result<Self> {
        bindings.lookups.iter().try_for_each(|lookup| lookup.check(&schema.grid().shape()))?;
        if !(options.earth_radius > 0.0 && options.earth_radius.is_finite()) {
            return Err(invalid!(
                "the earth's radius must be above zero, not {}",
                options.earth_radius
            ));
        }
        let program = Program {
            slots: Vec::new(),
            stencils: Vec::new(),
            area: None,
            geometry: Geometry::new(schema.grid(), options),
            lookups: bindings.lookups.iter().map(Lookup::with_nan_as_infinity).collect(),
            graph_lookups: bindings.lookups.clone(),
            computations: Vec::new(),
            calls: Vec::new(),
            box_nodes: Vec::new(),
            reach: Default::default(),
            margins: Default::default(),
        };
        let (slots, formulas, box_nodes) = Default::default();
        Ok(Self { schema, options, bindings, program, slots, formulas, box_nodes, open_names: 0 })
    }

    /// The formula of a quantity that the scan gives, measures or tests.
    pub(crate) fn compile(&mut self, quantity: &Quantity) -> Result<Formula> {
        self.formula(quantity, Placement::Tile)
    }

    pub(crate) fn finish(self) -> Program {
        self.program
    }

    fn formula(&mut self, quantity: &Quantity, placement: Placement) -> Result<Formula> {
        let key = (quantity.clone(), placement);
        if let Some(known) = self.formulas.get(&key) {
            return Ok(known.clone());
        }
        let formula = self.new_formula(quantity, placement)?;
        if matches!(formula, Formula::Area(_) | Formula::AreaWeighted(_))
            && self.program.area.is_none()
        {
            self.program.area = Some(self.operators()?.area()?);
        }
        self.formulas.insert(key, formula.clone());
        Ok(formula)
    }

    fn formulas(&mut self, quantities: &[Quantity], placement: Placement) -> Result<Vec<Formula>> {
        quantities.iter().map(|quantity| self.formula(quantity, placement)).collect()
    }

    fn new_formula(&mut self, quantity: &Quantity, placement: Placement) -> Result<Formula> {
        let mut inner = |inner: &Quantity| self.formula(inner, placement).map(Box::new);
        Ok(match quantity {
            Quantity::Field(name) if placement == Placement::Tile => {
                Formula::Field(self.slot(name)?)
            }
            Quantity::Lookup(name) => {
                let at = self.program.lookups.iter().position(|lookup| lookup.name == *name);
                Formula::Lookup(at.ok_or_else(|| invalid!("no values are given for {name}"))?)
            }
            Quantity::CellWidth(axis) => self.cell_widths(quantity, axis)?,
            Quantity::Defined(name) => {
                let meaning = self.definition(name)?;
                self.inside_name(|this| this.formula(meaning, placement))?
            }
            Quantity::Called(name) => self.inside_name(|this| this.call(name, placement))?,
            Quantity::Magnitude(parts) => Formula::Magnitude(self.formulas(parts, placement)?),
            Quantity::Computed(own) => self.computation(own, placement)?,
            Quantity::NanSigns(own) => match *inner(&Quantity::Computed(own.clone()))? {
                Formula::Computed(at) => Formula::NanSigns(at),
                other => return Err(internal!("a graph is compiled to {other:?}")),
            },
            Quantity::Abs(quantity) => Formula::Abs(inner(quantity)?),
            Quantity::Square(quantity) => Formula::Square(inner(quantity)?),
            Quantity::Area(quantity) => Formula::Area(inner(quantity)?),
            Quantity::AreaWeighted(quantity) => Formula::AreaWeighted(inner(quantity)?),
            Quantity::ErrorBound(quantity) => self.error_bound(quantity, placement)?,
            _ => match self.integer_stencil(quantity, placement)? {
                Some(formula) => formula,
                None => self.boxed(quantity, placement)?,
            },
        })
    }

    fn definition(&self, name: &str) -> Result<&'a Quantity> {
        let found = self.bindings.definitions.iter().find(|own| own.name == name);
        found.map(|own| &own.quantity).ok_or_else(|| invalid!("{name} is not defined"))
    }

    /// Compiles what a name stands for. A name that stands for itself is refused as too deep.
    fn inside_name<T>(&mut self, compile: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.open_names == MAX_NESTED_NAMES {
            return Err(too_deep());
        }
        self.open_names += 1;
        let compiled = compile(self);
        self.open_names -= 1;
        compiled
    }

    fn call(&mut self, name: &str, placement: Placement) -> Result<Formula> {
        let found = self.bindings.callbacks.iter().find(|own| own.name() == name);
        let callback =
            Arc::clone(found.ok_or_else(|| invalid!("no callback is given for {name}"))?);
        if callback.axes().iter().any(|&axis| axis >= self.schema.grid().axes.len()) {
            return Err(invalid!("{name} asks for an axis that the grid lacks"));
        }
        let inputs = self.formulas(callback.inputs(), placement)?;
        self.program.calls.push(Call { callback, inputs });
        Ok(Formula::Called(self.program.calls.len() - 1))
    }

    fn computation(&mut self, source: &Computed, placement: Placement) -> Result<Formula> {
        Machine::new(&source.graph, source.inputs.len())?;
        let mut source = source.clone();
        let mut inputs = self.formulas(&source.inputs, placement)?;
        if placement == Placement::Tile {
            // As an input, a function of one field is evaluated once for each code of a tile.
            let is_field: Vec<_> =
                inputs.iter().map(|own| matches!(own, Formula::Field(_))).collect();
            for part in source.graph.take_out_costly_parts(&is_field) {
                let own =
                    Computed { graph: part.graph, inputs: vec![source.inputs[part.input].clone()] };
                source.inputs.push(Quantity::Computed(Box::new(own.clone())));
                inputs.push(self.add_computation(own, vec![inputs[part.input].clone()])?);
            }
        }
        self.add_computation(source, inputs)
    }

    fn add_computation(&mut self, source: Computed, inputs: Vec<Formula>) -> Result<Formula> {
        let machine = Machine::new(&source.graph, inputs.len())?;
        self.program.computations.push(Computation { source, machine, inputs });
        Ok(Formula::Computed(self.program.computations.len() - 1))
    }

    fn cell_widths(&mut self, quantity: &Quantity, name: &str) -> Result<Formula> {
        let operators = self.operators()?;
        let axis = operators.named(name).map_err(|error| blame(quantity, error))?;
        operators.check_order(axis).map_err(|error| blame(quantity, error))?;
        let line = self.program.geometry.line(axis);
        if line.len > MAX_CELL_WIDTHS {
            return Err(invalid!("{quantity}: the axis has more than {MAX_CELL_WIDTHS} points"));
        }
        let lookup = Lookup { name: quantity.to_string(), axis, values: line.trapezoid_weights() };
        self.program.lookups.push(lookup.clone());
        self.program.graph_lookups.push(lookup);
        Ok(Formula::Lookup(self.program.lookups.len() - 1))
    }

    fn operators(&self) -> Result<Operators<'_>> {
        Operators::new(self.schema.grid(), &self.program.geometry, self.options.earth_radius)
    }

    fn slot(&mut self, name: &str) -> Result<usize> {
        let (field, slots) = (self.schema.field_index(name)?, &mut self.program.slots);
        Ok(*self.slots.entry(field).or_insert_with(|| {
            slots.push(Slot { field, ..Slot::default() });
            slots.len() - 1
        }))
    }

    /// The terms of a derivative, whose operands have these numbers. `None` for any other operator.
    fn terms(&self, applied: &Applied, numbers: &[usize]) -> Result<Option<Vec<Term>>> {
        let operators = self.operators()?;
        let terms = match (&applied.operator, numbers) {
            (Operator::Derivative(axis), &[only]) => operators.derivative(only, axis),
            (Operator::Gradient(component), &[only]) => operators.gradient(only, *component),
            (Operator::Laplacian(axes), &[only]) => operators.laplacian(only, axes),
            (Operator::Divergence, _) => operators.divergence(numbers),
            (Operator::Curl(component), _) => operators.curl(numbers, *component),
            (_, [_]) => return Ok(None),
            _ => Err(invalid!("it takes one operand")),
        };
        terms.map(Some).map_err(|error| blame(applied, error))
    }

    /// The formula that takes a stencil in the integers of a tile, if there is one.
    fn integer_stencil(
        &mut self,
        quantity: &Quantity,
        placement: Placement,
    ) -> Result<Option<Formula>> {
        let suits = placement == Placement::Tile && self.options.order == DifferenceOrder::Second;
        let Some(applied) =
            quantity.as_applied().filter(|own| suits && own.operator.is_derivative())
        else {
            return Ok(None);
        };
        let mut slots = Vec::new();
        for operand in &applied.operands {
            let Quantity::Field(name) = self.meaning(operand)? else { return Ok(None) };
            slots.push(self.slot(name)?);
        }
        let Some(terms) = self.terms(&applied, &slots)? else { return Ok(None) };
        let stencil = Stencil::new(terms, &self.program.geometry, self.options.boundary);
        for group in &stencil.groups {
            let slot = &mut self.program.slots[group.slot];
            let axes = group.differences.iter().map(|taken| taken.axis);
            slot.axes = slot.axes.iter().chain(axes).collect();
            slot.value_term |= group.differences.is_empty();
            slot.headroom = slot.headroom.max(2 * group.differences.len() as u64);
        }
        self.program.stencils.push(stencil);
        Ok(Some(Formula::Stencil(self.program.stencils.len() - 1)))
    }

    /// A quantity, or what it is defined as.
    fn meaning<'b>(&self, quantity: &'b Quantity) -> Result<&'b Quantity>
    where
        'a: 'b,
    {
        if let Quantity::Defined(name) = quantity { self.definition(name) } else { Ok(quantity) }
    }
}

/// Names the stencil that a request could not be met for.
fn blame(stencil: &impl std::fmt::Display, error: Error) -> Error {
    match error {
        Error::InvalidArgument(cause) => invalid!("{stencil}: {cause}"),
        other => other,
    }
}

fn too_deep() -> Error {
    invalid!(
        "more than {MAX_STENCIL_DEPTH} stencils are nested in each other: store an inner result \
         in a file of its own first"
    )
}
