//! Measures that follow from the moments of fields: changes of units, squares and products.
//!
//! Those moments are sums of integers, or come from a tile's summary, so no value is ever rebuilt.

use super::{CompiledMeasure, Scan};
use crate::expr::graph::bounds::Bounds;
use crate::expr::graph::polynomial::{Factor, Monomial, Polynomial};
use crate::expr::program::{Formula, Program};
use crate::format::index::Entry;
use crate::stage::Stage;
use crate::stats::float::FloatAccumulator;
use crate::stats::moments::Moments;
use crate::stats::needs::Needs;

/// A measure as a polynomial of fields.
#[derive(Debug)]
pub(crate) struct Algebra {
    polynomial: Polynomial,
    /// The slot of each of the polynomial's inputs.
    pub slots: Vec<usize>,
    /// The products of two different inputs, in the order of the terms.
    pub pairs: Vec<[usize; 2]>,
    /// What is needed of each input.
    pub needs: Needs,
}

impl Algebra {
    pub(super) fn of(formula: &Formula, needs: Needs, program: &Program) -> Option<Self> {
        let slot =
            |input: &Formula| if let Formula::Field(slot) = input { Some(*slot) } else { None };
        let (polynomial, slots) = match formula {
            Formula::Square(inner) => {
                let terms = vec![Monomial { first: Factor::of(0), second: Some(Factor::of(0)) }];
                (Polynomial { constant: 0.0, terms }, vec![slot(inner)?])
            }
            Formula::Computed(at) => {
                let own = &program.computations[*at];
                (
                    own.source.graph.polynomial()?,
                    own.inputs.iter().map(slot).collect::<Option<_>>()?,
                )
            }
            _ => return None,
        };
        // An input that no term reads would still leave out the points where it is missing.
        let factors =
            polynomial.terms.iter().flat_map(|own| [Some(own.first), own.second]).flatten();
        (0..slots.len()).all(|at| factors.clone().any(|own| own.input == at)).then_some(())?;
        (polynomial.as_factor().is_some() || !(needs.variance || needs.extremes)).then_some(())?;
        let products =
            polynomial.terms.iter().filter_map(|own| Some([own.first.input, own.second?.input]));
        let variance = needs.variance || products.clone().any(|[a, b]| a == b);
        let pairs = products.filter(|[a, b]| a != b).collect();
        Some(Self { polynomial, slots, pairs, needs: Needs { sum: true, variance, ..needs } })
    }

    /// The measure over some points, given the moments of each input there, and for each of the
    /// pairs the sum of their products.
    pub(crate) fn moments(
        &self,
        formula: &Formula,
        program: &Program,
        inputs: &[Moments],
        products: &[f64],
    ) -> Moments {
        let count = inputs.first().map_or(0, Moments::count);
        let mean = |own: Factor| own.scale * inputs[own.input].mean().unwrap_or(0.0) + own.offset;
        let spread =
            |input: usize| inputs[input].population_variance().unwrap_or(0.0) * count as f64;
        let scaled_sum = |own: Factor| own.scale * inputs[own.input].sum().unwrap_or(0.0);
        let (mut products, points) = (products.iter(), count as f64);
        let mut sum = self.polynomial.constant * points;
        for &Monomial { first: a, second } in &self.polynomial.terms {
            sum += match second {
                None => scaled_sum(a) + a.offset * points,
                // Neither part of a square is negative, so no digit is lost.
                Some(b) if a.input == b.input => {
                    points * mean(a) * mean(b) + a.scale * b.scale * spread(a.input)
                }
                Some(b) => {
                    a.scale * b.scale * products.next().copied().unwrap_or(f64::NAN)
                        + (scaled_sum(a) * b.offset + scaled_sum(b) * a.offset)
                        + a.offset * b.offset * points
                }
            };
        }
        let mut found = FloatAccumulator { count, sum: sum + 0.0, ..FloatAccumulator::default() };
        if let (Some(only), Formula::Computed(at)) = (self.polynomial.as_factor(), formula) {
            found.origin = mean(only);
            found.squares = only.scale * only.scale * spread(only.input);
            // The extremes go through the very arithmetic that points do, so some point has each.
            let ends = [inputs[only.input].min(), inputs[only.input].max()];
            let ends = program.computations[*at].source.graph.bounds(&[Bounds::of(ends)]);
            (found.min, found.max) = (ends.low + 0.0, ends.high + 0.0);
        }
        Moments::of_floats(&found)
    }
}

impl Scan {
    /// The algebra of a measure, if it gives in one tile what the points would.
    pub(crate) fn algebra<'a, 'e>(
        &self,
        measure: &'a CompiledMeasure,
        entry: impl Fn(usize) -> &'e Entry,
    ) -> Option<&'a Algebra> {
        let algebra =
            measure.algebra.as_ref().filter(|_| self.options.stage != Some(Stage::Float))?;
        let slots = || algebra.slots.iter().copied();
        slots().all(|slot| entry(slot).exact.is_none()).then_some(())?;
        let Formula::Computed(at) = measure.formula else { return Some(algebra) };
        let bounds: Vec<_> = slots().map(|slot| self.field_bounds(slot, entry(slot))).collect();
        let steps: Vec<_> = slots().map(|slot| self.field(slot).step).collect();
        self.program.computations[at]
            .source
            .graph
            .is_exact_in_singles(&bounds, &steps)
            .then_some(algebra)
    }

    /// Whether the summaries of a tile rule out that a computation gives NaN there.
    pub(super) fn is_free_of_nan<'e>(
        &self,
        computation: usize,
        entry: impl Fn(usize) -> &'e Entry,
    ) -> bool {
        let own = &self.program.computations[computation];
        let bounds = |input: &Formula| match *input {
            Formula::Field(slot) => Some(self.field_bounds(slot, entry(slot))),
            _ => None,
        };
        let inputs = own.inputs.iter().map(bounds).collect::<Option<Vec<_>>>();
        inputs.is_some_and(|inputs| !own.source.graph.bounds(&inputs).may_be_nan)
    }
}
