//! The values of a formula over a flat range of one tile, as floats with NaN for NULL.
//!
//! A stencil's differences are taken in the tile's integers, and scaled once at the end. Every
//! stage takes the same steps in the same order, and so rounds alike; only along an uneven axis
//! may the float stage differ in the last bit.

use super::graph::NodeType;
use super::graph::machine::{Register, Values};
use super::lookup::Lookup;
use super::program::{Computation, Formula, Program};
use crate::error::{Result, internal};
use crate::schema::Schema;
use crate::simd::buffer::Buffer;
use crate::simd::dispatch::vectorized;
use crate::simd::elementwise::{map_each, update_each};
use crate::stencil::domain::Domain;
use crate::stencil::error_bound::{StencilBounds, replace_present};
use crate::stencil::evaluator::StencilEvaluator;
use crate::stencil::halo::Faces;
use crate::stencil::sum::Sum;
use crate::stencil::sum::weights::Weights;
use crate::tile::decoded::FieldTiles;
use std::ops::Range;

/// All that formulas read, at one tile.
#[derive(Clone, Copy)]
pub(crate) struct Inputs<'a> {
    pub program: &'a Program,
    pub schema: &'a Schema,
    pub domain: Domain<'a>,
    pub tiles: FieldTiles<'a>,
}

/// Evaluates formulas, and keeps its buffers from one tile to the next.
#[derive(Debug, Default)]
pub(crate) struct Evaluator {
    stencils: StencilEvaluator,
    area: Weights,
    /// A stack of buffers for the arguments of nested formulas.
    scratch: Vec<Buffer>,
    /// A stack of the registers of nested graphs.
    registers: Vec<Vec<Register>>,
    /// For each computation, a range of this tile in which it has been seen to give no NaN.
    free_of_nan: Vec<Range<usize>>,
}

impl Evaluator {
    /// Does the work that all ranges of a tile share. It comes before any other call for that tile.
    pub(crate) fn prepare(&mut self, inputs: &Inputs<'_>, faces: &dyn Faces) -> Result<()> {
        self.free_of_nan.clear();
        self.free_of_nan.resize(inputs.program.computations.len(), 0..0);
        if let Some(area) = &inputs.program.area {
            self.area.fill(area, 1.0, inputs.tiles.region);
        }
        self.stencils.prepare(&inputs.program.stencils, inputs.domain, inputs.tiles, faces)
    }

    /// Writes the values of a formula over a flat range.
    pub(crate) fn evaluate(
        &mut self,
        inputs: &Inputs<'_>,
        formula: &Formula,
        range: &Range<usize>,
        out: &mut [f64],
    ) -> Result<()> {
        match formula {
            Formula::Field(slot) => {
                let values = inputs.tiles.get(*slot)?.values()?;
                vectorized!(|_| values.write(range.clone(), out));
            }
            Formula::Stencil(stencil) => self.stencil(inputs, *stencil, range, None)?.store(out),
            Formula::Lookup(at) => {
                inputs.program.lookups[*at].write(inputs.tiles.region, range, out, |value| value)
            }
            Formula::Computed(at) => {
                let has_nan = self.with_result_of(inputs, *at, range, |values| {
                    values.write(out);
                    values.has_nan()
                })?;
                if !has_nan {
                    let free = &mut self.free_of_nan[*at];
                    *free =
                        if free.end == range.start { free.start } else { range.start }..range.end;
                }
            }
            Formula::NanSigns(at) => {
                self.with_result_of(inputs, *at, range, |values| values.write_nan_signs(out))?;
            }
            Formula::Abs(inner) => {
                self.evaluate(inputs, inner, range, out)?;
                map_each(out, f64::abs);
            }
            Formula::Square(inner) => {
                self.evaluate(inputs, inner, range, out)?;
                map_each(out, |value| value * value);
            }
            Formula::ErrorBound(inner) => {
                self.evaluate(inputs, inner, range, out)?;
                replace_with_bounds(inputs, inner, range, out)?;
            }
            Formula::Magnitude(components) => {
                out.fill(0.0);
                for component in components {
                    self.with_values_of(inputs, component, range, |_, component| {
                        update_each(out, component, |sum, component| *sum += component * component);
                    })?;
                }
                map_each(out, f64::sqrt);
            }
            Formula::Area(inner) => self.with_values_of(inputs, inner, range, |this, values| {
                this.area.apply(
                    range,
                    values,
                    out,
                    |_, value, area| if value.is_nan() { value } else { area },
                );
            })?,
            Formula::AreaWeighted(inner) => {
                self.with_values_of(inputs, inner, range, |this, values| {
                    this.area.apply(range, values, out, |_, value, area| value * area + 0.0);
                })?;
            }
        }
        Ok(())
    }

    /// Whether a formula is known to be NULL throughout a range, so that it adds nothing to any
    /// statistic. NaNs are rare, so this spares nearly all evaluation of their signs.
    pub(crate) fn is_all_null(&self, formula: &Formula, range: &Range<usize>) -> bool {
        let Formula::NanSigns(at) = *formula else { return false };
        self.free_of_nan[at].start <= range.start && range.end <= self.free_of_nan[at].end
    }

    /// Runs one of the program's computations, and lends its values to `work`.
    pub(crate) fn with_result_of<T>(
        &mut self,
        inputs: &Inputs<'_>,
        computation: usize,
        range: &Range<usize>,
        work: impl FnOnce(Values<'_>) -> T,
    ) -> Result<T> {
        let Computation { machine, inputs: formulas, .. } =
            &inputs.program.computations[computation];
        let mut registers = self.registers.pop().unwrap_or_default();
        let result = work(machine.run(range.len(), &mut registers, |input, node_type, out| {
            self.load(inputs, &formulas[input], range, node_type, out)
        })?);
        self.registers.push(registers);
        Ok(result)
    }

    /// Fills a register with the values of a formula, and marks those that are NULL.
    fn load(
        &mut self,
        inputs: &Inputs<'_>,
        formula: &Formula,
        range: &Range<usize>,
        node_type: NodeType,
        Register { values, nulls }: &mut Register,
    ) -> Result<()> {
        let len = range.len();
        match (formula, node_type) {
            (&Formula::Field(slot), _) => {
                let tile = inputs.tiles.get(slot)?;
                if node_type == NodeType::Single {
                    let (field, out) = (tile.values()?, values.get_mut::<f32>(len));
                    vectorized!(|_| field.write(range.clone(), out));
                } else {
                    self.evaluate(inputs, formula, range, values.get_mut(len))?;
                }
                nulls.extend_from_slice(tile.missing().map_or(&[], |all| &all[range.clone()]));
            }
            (&Formula::Lookup(at), NodeType::Double) => {
                let (lookup, region) = (&inputs.program.graph_lookups[at], inputs.tiles.region);
                lookup.write(region, range, values.get_mut(len), |value| value);
                if lookup.within(region).iter().any(|&value| Lookup::is_null(value)) {
                    nulls.resize(len, 0);
                    lookup.write(region, range, nulls, |value| Lookup::is_null(value).into());
                }
            }
            (_, NodeType::Double) => {
                self.evaluate(inputs, formula, range, values.get_mut(len))?;
                nulls.resize(len, 0);
                update_each(nulls, values.get(len), |null, own: f64| *null = own.is_nan().into());
            }
            _ => return Err(internal!("{formula:?} is read as {node_type:?}")),
        }
        Ok(())
    }

    /// Evaluates a formula into scratch, and lends the values to `work`.
    pub(crate) fn with_values_of(
        &mut self,
        inputs: &Inputs<'_>,
        formula: &Formula,
        range: &Range<usize>,
        work: impl FnOnce(&Self, &[f64]),
    ) -> Result<()> {
        let mut buffer = self.scratch.pop().unwrap_or_default();
        let values = buffer.get_mut(range.len());
        self.evaluate(inputs, formula, range, values)?;
        work(self, values);
        self.scratch.push(buffer);
        Ok(())
    }

    /// Takes a stencil's differences. The points that `dropped` marks become NULL.
    pub(crate) fn stencil(
        &mut self,
        inputs: &Inputs<'_>,
        stencil: usize,
        range: &Range<usize>,
        dropped: Option<&[u8]>,
    ) -> Result<Sum<'_>> {
        self.stencils.differences(&inputs.program.stencils, stencil, inputs.tiles, range, dropped)
    }
}

/// Replaces each value of a field or a stencil by its error bound, unless it is NULL.
fn replace_with_bounds(
    inputs: &Inputs<'_>,
    formula: &Formula,
    range: &Range<usize>,
    values: &mut [f64],
) -> Result<()> {
    let Inputs { program, schema, domain, tiles } = *inputs;
    let field_bound = &|slot: usize| schema.fields()[program.slots[slot].field].total_bound();
    match *formula {
        Formula::Field(slot) => replace_present(values, field_bound(slot)),
        Formula::Stencil(at) => {
            let bounds = StencilBounds { stencil: &program.stencils[at], domain, field_bound };
            bounds.replace(tiles.region, range, values);
        }
        _ => return Err(internal!("an error bound is taken of {formula:?}")),
    }
    Ok(())
}
