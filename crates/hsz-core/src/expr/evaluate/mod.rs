//! The values of a formula over a flat range of one tile, as floats with NaN for NULL.
//!
//! A stencil's differences are taken in the tile's integers, and scaled once at the end. Every
//! stage takes the same steps in the same order, and so rounds alike; only along an uneven axis
//! may the float stage differ in the last bit.
//!
//! `boxes` evaluates all other stencils, `calls` the caller's functions, and `tables` spares both
//! graphs and calls most points where they read just one field.
//!
//! A graph, a call and a lookup can give a NaN that is a value. Where that matters, NULL is *marked*:
//! it is the one NaN [`Lookup::NULL`].
//!
//! May import: `error`, `simd`, `grid`, `stats`, `format`, `tile`, `stencil`, `expr::bindings`,
//! `expr::graph`, `expr::lookup`, `expr::program`.

pub(crate) mod boxes;
mod calls;
pub(crate) mod tables;

use super::graph::NodeType;
use super::graph::machine::{NodeValues, Register};
use super::lookup::Lookup;
use super::program::{BoxStep, Computation, Formula, Program};
use crate::error::{Result, internal};
use crate::format::metadata::Metadata;
use crate::grid::region::Region;
use crate::simd::buffer::Buffer;
use crate::simd::dispatch::vectorized;
use crate::simd::elementwise::{map_each, update_each};
use crate::stencil::domain::Domain;
use crate::stencil::error_bound::{StencilBounds, replace_present};
use crate::stencil::evaluator::StencilEvaluator;
use crate::stencil::halo::Faces;
use crate::stencil::sum::Sum;
use crate::stencil::sum::weights::Weights;
use crate::tile::decoded::{FieldTiles, Tile};
use boxes::Boxes;
use std::ops::Range;
use tables::{CodeTables, look_up};

/// The number of points that are evaluated at once. As floats, they about fill the first-level
/// cache.
pub(crate) const CHUNK: usize = 4096;

/// The tiles around the one whose turn it is, and that one too.
pub(crate) trait Neighbours {
    fn tile(&self, slot: usize, tile: u64) -> Result<&Tile>;
}

/// What the points are that a formula is evaluated at.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Site<'a> {
    /// Those of the tile whose turn it is. No value is wanted where `dropped` marks a point of the
    /// range, and a callback is not asked for one.
    Tile { dropped: Option<&'a [u8]> },
    /// Those of a box, or the codes of a table.
    Elsewhere,
}

/// All that formulas read, at one tile.
#[derive(Clone, Copy)]
pub(crate) struct Inputs<'a> {
    pub program: &'a Program,
    pub metadata: &'a Metadata,
    pub domain: Domain<'a>,
    pub tiles: FieldTiles<'a>,
    pub neighbours: &'a dyn Neighbours,
    pub site: Site<'a>,
}

impl<'a> Inputs<'a> {
    /// The same, for a range in which the marked points are dropped.
    pub(crate) fn except(self, dropped: Option<&'a [u8]>) -> Self {
        Self { site: Site::Tile { dropped }, ..self }
    }
}

/// Evaluates formulas, and keeps its buffers from one tile to the next.
#[derive(Debug, Default)]
pub(crate) struct Evaluator {
    stencils: StencilEvaluator,
    boxes: Boxes,
    tables: CodeTables,
    /// The area of each cell, and the region that it is laid out over.
    area: Weights,
    area_region: Option<Region>,
    /// A stack of buffers for the arguments of nested formulas.
    scratch: Vec<Buffer>,
    /// A stack of the registers of nested graphs.
    registers: Vec<Vec<Register>>,
    /// For each computation, a range of this tile in which it has been seen to give no NaN.
    free_of_nan: Vec<Range<usize>>,
}

impl Evaluator {
    /// Forgets all that it knows of a file.
    pub(crate) fn end_sweep(&mut self) {
        self.boxes.end_sweep();
    }

    /// Does the work that all ranges of a tile share. It comes before any other call for that tile.
    pub(crate) fn prepare(&mut self, inputs: &Inputs<'_>, faces: &dyn Faces) -> Result<()> {
        self.free_of_nan.clear();
        self.free_of_nan.resize(inputs.program.computations.len(), 0..0);
        self.boxes.end_tile();
        self.tables.clear();
        self.area_region = None;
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
                let may_have_nan = self.with_result_of(inputs, *at, range, |values| {
                    values.write(out);
                    // Only the points of the tile are asked about again.
                    inputs.site == Site::Elsewhere || values.has_nan()
                })?;
                if !may_have_nan {
                    self.note_free_of_nan(inputs, *at, range);
                }
            }
            Formula::Called(_) => self.evaluate_marked(inputs, formula, range, out)?,
            Formula::Boxed(node) => self.for_each_boxed(inputs, *node, range, |at, values| {
                out[at..][..values.len()].copy_from_slice(values);
            })?,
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
                this.areas(inputs).apply(range, values, out, |_, value, area| {
                    if value.is_nan() { value } else { area }
                });
            })?,
            Formula::AreaWeighted(inner) => {
                self.with_values_of(inputs, inner, range, |this, values| {
                    this.areas(inputs)
                        .apply(range, values, out, |_, value, area| value * area + 0.0);
                })?;
            }
        }
        Ok(())
    }

    /// As [`evaluate`](Self::evaluate), with NULL marked.
    pub(crate) fn evaluate_marked(
        &mut self,
        inputs: &Inputs<'_>,
        formula: &Formula,
        range: &Range<usize>,
        out: &mut [f64],
    ) -> Result<()> {
        if let Some(table) = self.known_table(inputs, formula)? {
            return look_up(&table.values, inputs.tiles.get(table.slot)?, range, out);
        }
        match *formula {
            Formula::Called(at) => self.call_back(inputs, &inputs.program.calls[at], range, out)?,
            Formula::Computed(at) => {
                self.with_result_of(inputs, at, range, |own| own.write_marked(out, Lookup::NULL))?;
            }
            Formula::Lookup(at) => {
                inputs.program.graph_lookups[at].write(inputs.tiles.region, range, out, |own| own);
            }
            _ => {
                self.evaluate(inputs, formula, range, out)?;
                map_each(out, |value| if value.is_nan() { Lookup::NULL } else { value });
            }
        }
        Ok(())
    }

    fn areas(&mut self, inputs: &Inputs<'_>) -> &Weights {
        let region = inputs.tiles.region;
        if let Some(area) = &inputs.program.area
            && self.area_region.as_ref() != Some(region)
        {
            self.area.fill(area, 1.0, region);
            self.area_region = Some(region.clone());
        }
        &self.area
    }

    /// Notes that a computation has no NaN in a range, at any point that a later measure can want.
    pub(crate) fn note_free_of_nan(
        &mut self,
        inputs: &Inputs<'_>,
        computation: usize,
        range: &Range<usize>,
    ) {
        // A callback leaves out the points that this measure drops, and another may not drop them.
        let is_complete = match inputs.site {
            Site::Tile { dropped } => dropped.is_none() || inputs.program.calls.is_empty(),
            Site::Elsewhere => false,
        };
        if is_complete {
            let free = &mut self.free_of_nan[computation];
            *free = if free.end == range.start { free.start } else { range.start }..range.end;
        }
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
        work: impl FnOnce(NodeValues<'_>) -> T,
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
        register: &mut Register,
    ) -> Result<()> {
        let len = range.len();
        match *formula {
            Formula::Field(slot) => {
                let (tile, Register { values, nulls }) = (inputs.tiles.get(slot)?, register);
                if node_type == NodeType::Single {
                    let (field, out) = (tile.values()?, values.get_mut::<f32>(len));
                    vectorized!(|_| field.write(range.clone(), out));
                } else {
                    self.evaluate(inputs, formula, range, values.get_mut(len))?;
                }
                nulls.extend_from_slice(tile.missing().map_or(&[], |all| &all[range.clone()]));
            }
            Formula::Boxed(node) => self.for_each_boxed(inputs, node, range, |at, values| {
                register.store(node_type, len, at, values, f64::is_nan);
            })?,
            Formula::Computed(_) | Formula::Called(_) | Formula::Lookup(_) => {
                let mut buffer = self.scratch.pop().unwrap_or_default();
                self.evaluate_marked(inputs, formula, range, buffer.get_mut(len))?;
                register.store(node_type, len, 0, buffer.get(len), Lookup::is_null);
                self.scratch.push(buffer);
            }
            _ if node_type == NodeType::Double => {
                self.evaluate(inputs, formula, range, register.values.get_mut(len))?;
                register.take_nan_for_null(len);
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
        work: impl FnOnce(&mut Self, &[f64]),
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
    let Inputs { program, metadata, domain, tiles, .. } = *inputs;
    let fields = metadata.schema().fields();
    let field_bound = &|slot: usize| fields[program.slots[slot].field].total_bound();
    match *formula {
        Formula::Field(slot) => replace_present(values, field_bound(slot)),
        Formula::Boxed(at) => match program.box_nodes[at].step {
            BoxStep::Gather(slot) => replace_present(values, field_bound(slot)),
            _ => return Err(internal!("the bound of box node {at} is taken as that of a field")),
        },
        Formula::Stencil(at) => {
            let bounds = StencilBounds { stencil: &program.stencils[at], domain, field_bound };
            bounds.replace(tiles.region, range, values);
        }
        _ => return Err(internal!("an error bound is taken of {formula:?}")),
    }
    Ok(())
}
