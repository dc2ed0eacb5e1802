//! The error bound of a quantity, from those of its parts.
//!
//! By the triangle inequality, a linear form is off by at most the sum of the errors of its parts,
//! each times the magnitude of its weight. The length of a vector is off by at most the length of
//! the errors of its components.

use super::{Compiler, Placement};
use crate::error::{Error, Result, invalid};
use crate::expr::graph::Graph;
use crate::expr::program::Formula;
use crate::expr::quantity::{Computed, Quantity};

impl Compiler<'_> {
    pub(super) fn error_bound(&mut self, of: &Quantity, placement: Placement) -> Result<Formula> {
        let bound = |part: &Quantity| Quantity::ErrorBound(Box::new(part.clone()));
        if self.is_exact(of, placement)? {
            let itself =
                Computed { graph: Graph::identity(of.to_string()), inputs: vec![of.clone()] };
            return self.error_of_graph(&itself, placement);
        }
        match of {
            Quantity::Abs(inner) => self.formula(&bound(inner), placement),
            Quantity::Defined(name) => {
                let meaning = self.definition(name)?;
                self.inside_name(|this| this.formula(&bound(meaning), placement))
            }
            Quantity::Magnitude(parts) => {
                self.formula(&Quantity::Magnitude(parts.iter().map(bound).collect()), placement)
            }
            Quantity::Computed(computed) => self.error_of_graph(computed, placement),
            _ => match self.formula(of, placement)? {
                own @ Formula::Stencil(_) => Ok(Formula::ErrorBound(Box::new(own))),
                own if matches!(of, Quantity::Field(_)) => Ok(Formula::ErrorBound(Box::new(own))),
                _ if of.as_applied().is_some() => self.boxed(&bound(of), placement),
                _ => Err(not_linear(of)),
            },
        }
    }

    /// Whether a quantity reads no field, and so is the same on the original data.
    fn is_exact(&mut self, quantity: &Quantity, placement: Placement) -> Result<bool> {
        let (formula, mut is_exact) = (self.formula(quantity, placement)?, true);
        formula.for_each_leaf(&self.program, &mut |leaf| {
            is_exact &= match *leaf {
                Formula::Boxed(at) => self.program.box_nodes[at].reach.len() == 0,
                _ => matches!(leaf, Formula::Lookup(_)),
            };
        });
        Ok(is_exact)
    }

    fn error_of_graph(&mut self, computed: &Computed, placement: Placement) -> Result<Formula> {
        let (mut inputs, mut errors) = (computed.inputs.clone(), Vec::new());
        for input in &computed.inputs {
            let is_exact = self.is_exact(input, placement)?;
            errors.push((!is_exact).then_some(inputs.len()));
            inputs.extend((!is_exact).then(|| Quantity::ErrorBound(Box::new(input.clone()))));
        }
        let graph =
            computed.graph.error_bound(&errors).ok_or_else(|| not_linear(&computed.graph))?;
        self.formula(&Quantity::Computed(Computed::pruned(graph, inputs)), placement)
    }
}

fn not_linear(quantity: &impl std::fmt::Display) -> Error {
    invalid!(
        "an error bound is taken of a linear form of fields and stencils, or of the magnitude of \
         such forms, and {quantity} is neither"
    )
}
