//! Compiling the stencils that run on padded boxes, and all that they read.

use super::{Compiler, Placement, blame, too_deep};
use crate::error::{Error, Result, invalid};
use crate::expr::program::{BoxNode, BoxStep, Formula};
use crate::expr::quantity::{Applied, Operator, Quantity, Window};
use crate::limits::{MAX_STENCIL_DEPTH, MAX_STENCIL_TILES, MAX_WINDOW};
use crate::stencil::padded::differences::Differences;
use crate::stencil::padded::ghosts::Margins;
use crate::stencil::padded::reach::Reach;
use crate::stencil::padded::rolling::Rolling;

/// What a node gives of its stencil.
#[derive(Clone, Copy, PartialEq)]
enum Wanted {
    Values,
    ErrorBounds,
}

impl Compiler<'_> {
    /// The formula of a field, a stencil or the error bound of a stencil, as a box node.
    pub(super) fn boxed(&mut self, quantity: &Quantity, placement: Placement) -> Result<Formula> {
        let at = self.box_node(quantity)?;
        if placement == Placement::Tile {
            let (program, tiling) = (&mut self.program, self.schema.tiling());
            let BoxNode { reach, margins, .. } = &program.box_nodes[at];
            program.reach.add(reach);
            program.margins = greater(&program.margins, margins);
            reach.slots().for_each(|slot| program.slots[slot].is_gathered = true);
            if program.reach.most_tiles(tiling) > MAX_STENCIL_TILES {
                return Err(blame(quantity, too_wide()));
            }
        }
        Ok(Formula::Boxed(at))
    }

    fn box_node(&mut self, quantity: &Quantity) -> Result<usize> {
        if let Some(&known) = self.box_nodes.get(quantity) {
            return Ok(known);
        }
        let (stencil, wanted) = match quantity {
            Quantity::ErrorBound(inner) => (inner.as_applied(), Wanted::ErrorBounds),
            _ => (quantity.as_applied(), Wanted::Values),
        };
        let at = match (quantity, stencil) {
            (Quantity::Field(name), _) => {
                let slot = self.slot(name)?;
                let (step, reach) = (BoxStep::Gather(slot), Reach::of_field(slot));
                self.push(BoxNode { step, reach, margins: Margins::default(), depth: 0 })?
            }
            (_, Some(applied)) => self.stencil_node(&applied, wanted)?,
            _ => self.pointwise_node(quantity)?,
        };
        self.box_nodes.insert(quantity.clone(), at);
        Ok(at)
    }

    fn pointwise_node(&mut self, quantity: &Quantity) -> Result<usize> {
        let (formula, mut operands) = (self.formula(quantity, Placement::Box)?, Vec::new());
        if let Formula::Boxed(at) = formula {
            return Ok(at);
        }
        formula.for_each_leaf(&self.program, &mut |leaf| {
            operands.extend(if let Formula::Boxed(at) = leaf { Some(*at) } else { None });
        });
        self.push(self.node_of(BoxStep::Pointwise(formula), &operands))
    }

    fn stencil_node(&mut self, applied: &Applied, wanted: Wanted) -> Result<usize> {
        let of_operand = |operand: &Quantity| match wanted {
            Wanted::Values => self.box_node(operand),
            Wanted::ErrorBounds => self.box_node(&Quantity::ErrorBound(Box::new(operand.clone()))),
        };
        let operands: Vec<_> = applied.operands.iter().map(of_operand).collect::<Result<_>>()?;
        // Equal operands get one number, so that their weights add up in an error bound.
        let number = |own: &usize| operands.iter().take_while(|other| *other != own).count();
        let terms = self.terms(applied, &operands.iter().map(number).collect::<Vec<_>>())?;
        let node = match (terms, &applied.operator) {
            (Some(terms), _) => {
                let stencil = Differences::new(terms, &self.program.geometry, self.options);
                let (margins, inputs) = (stencil.margins, operands.clone());
                let step = match wanted {
                    Wanted::Values => BoxStep::Differences { stencil, operands },
                    Wanted::ErrorBounds => BoxStep::BoundOfDifferences { stencil, operands },
                };
                Ok(self.node_of(step, &inputs).widened(&margins, &margins))
            }
            // A shift and a rolling sum have no negative weight, so they take bounds as they are.
            (None, Operator::Shift { axis, by }) => self.shift_node(operands[0], axis, *by),
            (None, Operator::RollingSum(windows)) => self.rolling_node(operands[0], windows, 1.0),
            (None, Operator::RollingMean(windows)) => {
                let points = windows.iter().map(|window| window.len as f64).product();
                self.rolling_node(operands[0], windows, points)
            }
            (None, _) => Err(invalid!("it takes other operands")),
        };
        let node = node.map_err(|error| blame(applied, error))?;
        self.push(BoxNode { depth: node.depth + 1, ..node })
    }

    fn shift_node(&self, operand: usize, axis: &str, by: i64) -> Result<BoxNode> {
        let axis = self.operators()?.named(axis)?;
        let line = self.program.geometry.line(axis);
        let by = match line.period() {
            Some(period) => by % period.max(1) as i64,
            None => by.clamp(-(line.len as i64), line.len as i64),
        };
        let mut node = self.node_of(BoxStep::Shift { operand, axis, by }, &[operand]);
        node.reach.shift(axis, by);
        Ok(node)
    }

    /// A box is summed one axis after another, and divided after the last.
    fn rolling_node(
        &mut self,
        operand: usize,
        windows: &[Window],
        divisor: f64,
    ) -> Result<BoxNode> {
        let Some((Window { axis: name, len }, earlier)) = windows.split_last() else {
            return Err(invalid!("it needs an axis, and the number of points along it"));
        };
        if earlier.iter().any(|window| window.axis == *name) {
            return Err(invalid!("it names the axis {name:?} twice"));
        }
        if len % 2 == 0 || *len > MAX_WINDOW {
            return Err(invalid!(
                "a window is centred on its point, and has an odd number of points from 1 to \
                 {MAX_WINDOW}, not {len}"
            ));
        }
        let operand = match earlier {
            [] => operand,
            _ => self.rolling_node(operand, earlier, 1.0).and_then(|node| self.push(node))?,
        };
        let axis = self.operators()?.named(name)?;
        let window = Rolling::new(axis, *len, self.schema.tiling().tile_shape()[axis]);
        let [mut read, mut held] = [Margins::default(); 2];
        (read[axis], held[axis]) = (window.radius(), window.margin());
        let step = BoxStep::Rolling { operand, window, divisor };
        Ok(self.node_of(step, &[operand]).widened(&read, &held))
    }

    /// A node that reads its operands at its own point.
    fn node_of(&self, step: BoxStep, operands: &[usize]) -> BoxNode {
        let mut node =
            BoxNode { step, reach: Reach::default(), margins: Margins::default(), depth: 0 };
        for operand in operands.iter().map(|&at| &self.program.box_nodes[at]) {
            node.reach.add(&operand.reach);
            node.margins = greater(&node.margins, &operand.margins);
            node.depth = node.depth.max(operand.depth);
        }
        node
    }

    fn push(&mut self, node: BoxNode) -> Result<usize> {
        if node.depth > MAX_STENCIL_DEPTH {
            return Err(too_deep());
        }
        if node.reach.len() as u64 > MAX_STENCIL_TILES {
            return Err(too_wide());
        }
        self.program.box_nodes.push(node);
        Ok(self.program.box_nodes.len() - 1)
    }
}

impl BoxNode {
    /// The same node, reading so many points further on either side, of which it holds some at once.
    fn widened(mut self, read: &Margins, held: &Margins) -> Self {
        self.reach.widen(read);
        self.margins.iter_mut().zip(held).for_each(|(own, more)| *own += more);
        self
    }
}

fn greater(a: &Margins, b: &Margins) -> Margins {
    std::array::from_fn(|axis| a[axis].max(b[axis]))
}

fn too_wide() -> Error {
    invalid!(
        "each tile of results would read more than {MAX_STENCIL_TILES} tiles: take smaller \
         windows, or one axis at a time with a file in between"
    )
}
