//! Interval arithmetic: the values that a node can have, given those that the inputs can.
//!
//! Rounding never changes the order of two numbers. So the ends of an interval go through the very
//! operations that the points do, and need no margin. The mathematical library makes no such
//! promise, and its functions get only their whole ranges.

use super::{Arithmetic, Comparison, Function, Graph, Node, NodeType, truth};

/// A set that holds all values of a node, and perhaps more.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bounds {
    /// No number is less. It is greater than `high` if there is no number.
    pub low: f64,
    /// No number is greater.
    pub high: f64,
    /// Whether NULL is in the set.
    pub may_be_null: bool,
    /// Whether NaN is.
    pub may_be_nan: bool,
}

impl Bounds {
    const NOTHING: Self = Self::between(f64::INFINITY, f64::NEG_INFINITY);
    const ANY_NUMBER: Self = Self::between(f64::NEG_INFINITY, f64::INFINITY);
    /// Any value at all.
    pub const ANYTHING: Self = Self { may_be_nan: true, ..Self::ANY_NUMBER_OR_NULL };
    /// Anything but NaN.
    pub const ANY_NUMBER_OR_NULL: Self = Self { may_be_null: true, ..Self::ANY_NUMBER };
    /// NULL alone.
    pub const NULL: Self = Self { may_be_null: true, ..Self::NOTHING };

    const fn between(low: f64, high: f64) -> Self {
        Self { low, high, may_be_null: false, may_be_nan: false }
    }

    /// The least set that holds these values. `None` stands for NULL.
    pub(crate) fn of(values: impl IntoIterator<Item = Option<f64>>) -> Self {
        let of_one = |value: Option<f64>| match value {
            None => Self::NULL,
            Some(value) if value.is_nan() => Self { may_be_nan: true, ..Self::NOTHING },
            Some(value) => Self::between(value, value),
        };
        values.into_iter().map(of_one).fold(Self::NOTHING, Self::union)
    }

    fn union(self, other: Self) -> Self {
        Self {
            low: self.low.min(other.low),
            high: self.high.max(other.high),
            may_be_null: self.may_be_null || other.may_be_null,
            may_be_nan: self.may_be_nan || other.may_be_nan,
        }
    }

    /// Whether this number is in the set.
    pub fn contains(self, number: f64) -> bool {
        self.low <= number && number <= self.high
    }

    fn has_numbers(self) -> bool {
        self.low <= self.high
    }

    /// Whether the set holds anything but NULL.
    pub fn has_values(self) -> bool {
        self.has_numbers() || self.may_be_nan
    }

    fn has_infinity(self) -> bool {
        self.contains(f64::INFINITY) || self.contains(f64::NEG_INFINITY)
    }

    fn or_nan(self, may_be_nan: bool) -> Self {
        Self { may_be_nan: self.may_be_nan || may_be_nan, ..self }
    }

    /// The result of an operation that passes NULL on. `of_numbers` is asked only if all operands
    /// have numbers, and `of_nan` is what a NaN among them gives.
    fn strict(operands: &[Self], of_nan: Self, of_numbers: impl FnOnce() -> Self) -> Self {
        let any = |has: fn(&Self) -> bool| operands.iter().any(has);
        let mut result = Self { may_be_null: any(|own| own.may_be_null), ..Self::NOTHING };
        if !any(|own| !own.has_numbers()) {
            result = result.union(of_numbers());
        }
        if any(|own| own.may_be_nan) && !any(|own| !own.has_values()) {
            result = result.union(of_nan);
        }
        result
    }

    /// The truth values in the set, as bytes.
    fn truths(self) -> impl Iterator<Item = u8> + Clone {
        let possible = [self.contains(0.0), self.may_be_null, self.contains(1.0)];
        (truth::FALSE..=truth::TRUE).filter(move |&own| possible[usize::from(own)])
    }

    fn of_truths(truths: impl Iterator<Item = u8>) -> Self {
        Self::of(truths.map(|own| (own != truth::NULL).then_some(f64::from(own / truth::TRUE))))
    }

    fn either(may_be_false: bool, may_be_true: bool) -> Self {
        Self::of(
            [may_be_false.then_some(0.0), may_be_true.then_some(1.0)]
                .into_iter()
                .flatten()
                .map(Some),
        )
    }

    fn magnitudes(self) -> Self {
        let (a, b) = (self.low.abs(), self.high.abs());
        Self::between(if self.contains(0.0) { 0.0 } else { a.min(b) }, a.max(b))
    }
}

const NAN: Bounds = Bounds { may_be_nan: true, ..Bounds::NOTHING };
const ANY_VALUE: Bounds = Bounds { may_be_nan: true, ..Bounds::ANY_NUMBER };

impl Function {
    fn bounds(self, of: Bounds) -> Bounds {
        let Bounds { low, high, .. } = of;
        match self {
            Self::Negate => Bounds::between(-high, -low),
            Self::Abs => of.magnitudes(),
            Self::Sqrt => {
                Bounds::between(low.max(0.0).sqrt(), high.max(0.0).sqrt()).or_nan(low < 0.0)
            }
            Self::Floor => Bounds::between(low.floor(), high.floor()),
            Self::Ceil => Bounds::between(low.ceil(), high.ceil()),
            Self::Exp => Bounds::between(0.0, f64::INFINITY),
            Self::Sin | Self::Cos => Bounds::between(-1.0, 1.0).or_nan(of.has_infinity()),
            Self::Tan => Bounds::ANY_NUMBER.or_nan(of.has_infinity()),
            Self::Ln | Self::Log10 => Bounds::ANY_NUMBER.or_nan(low < 0.0),
            Self::ToDegrees | Self::ToRadians | Self::Cbrt | Self::Atan | Self::Tanh => {
                Bounds::ANY_NUMBER
            }
        }
    }
}

impl Arithmetic {
    fn bounds(self, a: Bounds, b: Bounds) -> Bounds {
        let corners = |operation: fn(f64, f64) -> f64| {
            let pairs = [a.low, a.high].into_iter().flat_map(|a| [(a, b.low), (a, b.high)]);
            let found = Bounds::of(pairs.map(|(a, b)| Some(operation(a, b))));
            if found.may_be_nan { ANY_VALUE } else { found }
        };
        match self {
            Self::Add => corners(|a, b| a + b),
            Self::Subtract => corners(|a, b| a - b),
            Self::Multiply => corners(|a, b| a * b)
                .or_nan(a.contains(0.0) && b.has_infinity() || b.contains(0.0) && a.has_infinity()),
            Self::Divide if b.contains(0.0) => {
                Bounds::ANY_NUMBER.or_nan(a.contains(0.0) || a.has_infinity() && b.has_infinity())
            }
            Self::Divide => corners(|a, b| a / b),
            Self::Power if a.low > 0.0 => Bounds::between(0.0, f64::INFINITY),
            Self::Power => Bounds::ANY_NUMBER.or_nan(a.low < 0.0),
            Self::Atan2 => Bounds::ANY_NUMBER,
        }
    }
}

impl Comparison {
    fn bounds(self, a: Bounds, b: Bounds) -> Bounds {
        match self {
            Self::Less => Bounds::either(a.high >= b.low, a.low < b.high),
            Self::AtMost => Bounds::either(a.high > b.low, a.low <= b.high),
            Self::AtMostBySign => Bounds::either(a.high >= b.low, a.low <= b.high),
            Self::Equal => Bounds::either(
                a.low != b.high || a.high != b.low,
                a.low <= b.high && b.low <= a.high,
            ),
        }
    }
}

impl Node {
    /// Its values, given those of the nodes before it.
    pub(super) fn bounds(
        &self,
        node_type: NodeType,
        earlier: &[Bounds],
        inputs: &[Bounds],
    ) -> Bounds {
        let operands: Vec<_> = self.operands().iter().map(|id| earlier[id.0]).collect();
        let [a, b, c] = [0, 1, 2].map(|at| operands.get(at).copied().unwrap_or(Bounds::NOTHING));
        let logic = |join: fn(u8, u8) -> u8| {
            Bounds::of_truths(a.truths().flat_map(|a| b.truths().map(move |b| join(a, b))))
        };
        let exact = match *self {
            Self::Input(at, _) => inputs.get(at).copied().unwrap_or(Bounds::ANYTHING),
            Self::Constant(bits, _) => Bounds::of([bits.map(f64::from_bits)]),
            Self::Convert(..) => a,
            Self::Function(function, _) => Bounds::strict(&operands, NAN, || function.bounds(a)),
            Self::Arithmetic(Arithmetic::Multiply, [left, right]) if left == right => {
                let Bounds { low, high, .. } = a.magnitudes();
                Bounds::strict(&operands, NAN, || Bounds::between(low * low, high * high))
            }
            Self::Arithmetic(operation, _) => {
                // NaN to the power of 0 is 1, and so is 1 to the power of NaN.
                let of_nan = Bounds::of((operation == Arithmetic::Power).then_some(Some(1.0)));
                Bounds::strict(&operands, of_nan.or_nan(true), || operation.bounds(a, b))
            }
            Self::Compare(comparison, _) => {
                Bounds::strict(&operands, Bounds::either(true, true), || comparison.bounds(a, b))
            }
            Self::And(_) => logic(u8::min),
            Self::Or(_) => logic(u8::max),
            Self::Not(_) => Bounds::of_truths(a.truths().map(|own| truth::TRUE - own)),
            Self::IsNull(_) => Bounds::either(a.has_values(), a.may_be_null),
            Self::Select(_) => (a.truths().map(|own| if own == truth::TRUE { b } else { c }))
                .fold(Bounds::NOTHING, Bounds::union),
        };
        let round =
            |end: f64| if node_type == NodeType::Single { f64::from(end as f32) } else { end };
        Bounds { low: round(exact.low), high: round(exact.high), ..exact }
    }
}

impl Graph {
    /// Its values, given those of its inputs. It can have any value if it is not
    /// well formed.
    pub fn bounds(&self, inputs: &[Bounds]) -> Bounds {
        let all = self.node_bounds(inputs);
        all.last().filter(|_| all.len() == self.nodes.len()).map_or(Bounds::ANYTHING, |own| own.1)
    }

    /// The type and the values of each node, up to the first that is not well formed.
    pub(super) fn node_bounds(&self, inputs: &[Bounds]) -> Vec<(NodeType, Bounds)> {
        let (mut types, mut bounds) = (Vec::new(), Vec::new());
        for node in &self.nodes {
            let Some(node_type) = node.node_type(&types) else { break };
            bounds.push(node.bounds(node_type, &bounds, inputs));
            types.push(node_type);
        }
        types.into_iter().zip(bounds).collect()
    }
}
