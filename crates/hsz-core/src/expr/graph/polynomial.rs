//! Graphs that are sums of products of at most two inputs, each of which may be scaled and shifted.
//!
//! The sum of such a graph over some points follows from the sums and the products of the inputs'
//! integers. No bracket around two inputs is multiplied out: the terms of `(u − v)²` would cancel,
//! and leave noise where the result is zero.

use super::bounds::Bounds;
use super::{Arithmetic, Function, Graph, Node, NodeType};

/// A polynomial has at most this many terms. Beyond that the graph itself is as quick.
const MAX_TERMS: usize = 12;

/// `scale × input + offset`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Factor {
    pub input: usize,
    pub scale: f64,
    pub offset: f64,
}

impl Factor {
    pub(crate) fn of(input: usize) -> Self {
        Self { input, scale: 1.0, offset: 0.0 }
    }

    fn times(self, by: f64) -> Self {
        Self { scale: self.scale * by, offset: self.offset * by, ..self }
    }
}

/// One factor, or the product of two.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Monomial {
    pub first: Factor,
    pub second: Option<Factor>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Polynomial {
    pub constant: f64,
    pub terms: Vec<Monomial>,
}

impl Polynomial {
    /// Its one factor, if it is just a change of units of one input.
    pub(crate) fn as_factor(&self) -> Option<Factor> {
        let [Monomial { first, second: None }] = self.terms[..] else { return None };
        Some(Factor { offset: first.offset + self.constant, ..first })
    }

    fn times(&self, by: f64) -> Self {
        let terms = self.terms.iter().map(|own| Monomial { first: own.first.times(by), ..*own });
        Self { constant: self.constant * by, terms: terms.collect() }
    }

    fn plus(&self, other: &Self) -> Option<Self> {
        let terms = [&self.terms[..], &other.terms].concat();
        (terms.len() <= MAX_TERMS)
            .then_some(Self { constant: self.constant + other.constant, terms })
    }

    fn product(&self, other: &Self) -> Option<Self> {
        match (self.terms.is_empty(), other.terms.is_empty()) {
            (true, _) => Some(other.times(self.constant)),
            (_, true) => Some(self.times(other.constant)),
            _ => {
                let term = Monomial { first: self.as_factor()?, second: Some(other.as_factor()?) };
                Some(Self { constant: 0.0, terms: vec![term] })
            }
        }
    }
}

impl Graph {
    /// Its value in exact arithmetic, if that is a polynomial. In single precision it may only add
    /// and subtract, and [`is_exact_in_singles`](Self::is_exact_in_singles) has to hold too.
    pub(crate) fn polynomial(&self) -> Option<Polynomial> {
        let (mut types, mut all) = (Vec::new(), Vec::<Polynomial>::new());
        for node in &self.nodes {
            let own_type = node.node_type(&types).filter(|&own| own != NodeType::Truth)?;
            let is_double = own_type == NodeType::Double;
            types.push(own_type);
            all.push(match *node {
                Node::Input(at, _) => {
                    let terms = vec![Monomial { first: Factor::of(at), second: None }];
                    Polynomial { constant: 0.0, terms }
                }
                Node::Constant(bits, _) => {
                    Polynomial { constant: f64::from_bits(bits?), terms: Vec::new() }
                }
                Node::Convert(id, NodeType::Double) => all[id.0].clone(),
                Node::Function(Function::Negate, id) => all[id.0].times(-1.0),
                Node::Arithmetic(operation, [a, b]) => match (operation, &all[a.0], &all[b.0]) {
                    (Arithmetic::Add, a, b) => a.plus(b)?,
                    (Arithmetic::Subtract, a, b) => a.plus(&b.times(-1.0))?,
                    (Arithmetic::Multiply, a, b) if is_double => a.product(b)?,
                    (Arithmetic::Divide, a, b) if is_double && b.terms.is_empty() => {
                        a.times(b.constant.recip())
                    }
                    _ => return None,
                },
                _ => return None,
            });
        }
        all.pop().filter(|own| !own.terms.is_empty())
    }

    /// Whether no sum in single precision is rounded, and nothing comes near an overflow. The inputs
    /// lie within some bounds, and are multiples of `steps`.
    ///
    /// A sum of multiples of a power of two is such a multiple too, and a float holds 2²⁴ of those.
    pub(crate) fn is_exact_in_singles(&self, inputs: &[Bounds], steps: &[f64]) -> bool {
        const LARGEST: f64 = 1e100;
        let constants = self.nodes.iter().filter_map(|node| match node {
            Node::Constant(bits, NodeType::Single) => bits.map(f64::from_bits),
            _ => None,
        });
        let grain =
            constants.chain(steps.iter().copied()).map(lowest_bit).fold(f64::INFINITY, f64::min);
        let limit = grain * f64::from(1u32 << f32::MANTISSA_DIGITS);
        let all = self.node_bounds(inputs);
        all.len() == self.nodes.len()
            && self.nodes.iter().zip(all).all(|(node, (own_type, bounds))| {
                let is_rounded =
                    matches!(node, Node::Arithmetic(..)) && own_type == NodeType::Single;
                let most = if is_rounded { limit.min(LARGEST) } else { LARGEST };
                !bounds.may_be_nan
                    && (bounds.low > bounds.high || -most < bounds.low && bounds.high < most)
            })
    }
}

/// The greatest power of two that a number is a multiple of.
fn lowest_bit(value: f64) -> f64 {
    let bits = value.abs().to_bits();
    match bits.trailing_zeros() {
        u64::BITS => f64::INFINITY,
        zeros if zeros >= f64::MANTISSA_DIGITS - 1 => value.abs(),
        _ => value.abs() - f64::from_bits(bits & (bits - 1)),
    }
}
