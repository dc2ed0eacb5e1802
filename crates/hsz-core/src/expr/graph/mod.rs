//! Arithmetic, comparisons and logic on some inputs, with SQL's types and NULLs.
//!
//! A [`Graph`] is a list of nodes, each of which reads only earlier ones, so a part that occurs twice
//! is computed once. `builder` makes one and checks its types. `machine` runs it on a few thousand
//! points at a time, with the loops in `kernels`, and `totals` sums the result. `bounds` runs it on intervals instead.
//! `errors` derives the graph of its error bound, `parts` takes it apart, and `polynomial` finds
//! those that can be summed in integers.
//!
//! Elsewhere in a scan NaN stands for NULL. Inside a graph the two differ: 0 / 0 is a value.
//!
//! May import: `error`, `simd`.

pub(crate) mod bounds;
pub(crate) mod builder;
mod errors;
mod kernels;
pub(crate) mod machine;
mod parts;
pub(crate) mod polynomial;
pub(crate) mod totals;

use serde::{Deserialize, Serialize};

/// The type of a node's values.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum NodeType {
    /// `f32`. Each step is rounded to it.
    Single,
    /// `f64`.
    Double,
    /// True or false. As numbers, those are 1 and 0.
    Truth,
}

/// A function of one number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[allow(missing_docs, reason = "each is the method of `f64` that has its name")]
pub enum Function {
    Negate,
    Abs,
    Sqrt,
    Floor,
    Ceil,
    ToDegrees,
    ToRadians,
    Exp,
    Ln,
    Log10,
    Cbrt,
    Sin,
    Cos,
    Tan,
    Atan,
    Tanh,
}

/// A function of two numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[allow(missing_docs, reason = "each is the operation that IEEE 754 gives its name")]
pub enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
    Atan2,
}

/// A comparison in the total order of IEEE 754, except that the two zeros are equal. The other
/// comparisons follow from these, since NaN has a place in that order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Comparison {
    /// `a < b`.
    Less,
    /// `a <= b`.
    AtMost,
    /// `a <= b`, where −0 is less than 0 after all.
    AtMostBySign,
    /// `a = b`.
    Equal,
}

/// The place of a node in its graph.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct NodeId(usize);

/// What a node computes. It is NULL where an operand is, unless it says otherwise.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Node {
    /// The input at this index. It is a number, and never a truth value.
    Input(usize, NodeType),
    /// The bits of an `f64`, or `None` for NULL.
    Constant(Option<u64>, NodeType),
    /// A number or a truth value, as a number of this type.
    Convert(NodeId, NodeType),
    /// A function of a number.
    Function(Function, NodeId),
    /// A function of two numbers of one type.
    Arithmetic(Arithmetic, [NodeId; 2]),
    /// A comparison of two numbers of one type.
    Compare(Comparison, [NodeId; 2]),
    /// False if either is false, even where the other is NULL.
    And([NodeId; 2]),
    /// True if either is true, even where the other is NULL.
    Or([NodeId; 2]),
    /// The opposite truth value.
    Not(NodeId),
    /// Whether its operand is NULL. It is never NULL itself.
    IsNull(NodeId),
    /// The second operand where the first is true, and otherwise the third.
    Select([NodeId; 3]),
}

impl Node {
    fn operands(&self) -> &[NodeId] {
        match self {
            Self::Input(..) | Self::Constant(..) => &[],
            Self::Convert(one, _) | Self::Function(_, one) | Self::Not(one) | Self::IsNull(one) => {
                std::slice::from_ref(one)
            }
            Self::Arithmetic(_, two) | Self::Compare(_, two) | Self::And(two) | Self::Or(two) => {
                two
            }
            Self::Select(three) => three,
        }
    }

    /// The same operation on other operands.
    fn with_operands(&self, new: impl Fn(NodeId) -> NodeId) -> Self {
        match *self {
            Self::Input(..) | Self::Constant(..) => self.clone(),
            Self::Convert(one, to) => Self::Convert(new(one), to),
            Self::Function(function, one) => Self::Function(function, new(one)),
            Self::Arithmetic(operation, two) => Self::Arithmetic(operation, two.map(new)),
            Self::Compare(comparison, two) => Self::Compare(comparison, two.map(new)),
            Self::And(two) => Self::And(two.map(new)),
            Self::Or(two) => Self::Or(two.map(new)),
            Self::Not(one) => Self::Not(new(one)),
            Self::IsNull(one) => Self::IsNull(new(one)),
            Self::Select(three) => Self::Select(three.map(new)),
        }
    }

    /// Its type, given those of the nodes before it. `None` if its operands do not fit it.
    fn node_type(&self, earlier: &[NodeType]) -> Option<NodeType> {
        use NodeType::{Double, Single, Truth};
        let operands = self.operands().iter().map(|id| earlier.get(id.0).copied());
        match (self, &operands.collect::<Option<Vec<_>>>()?[..]) {
            (&Self::Input(_, own @ (Single | Double)), _)
            | (&Self::Constant(_, own) | &Self::Convert(_, own @ (Single | Double)), _)
            | (Self::Function(..), &[own @ (Single | Double)]) => Some(own),
            (Self::Arithmetic(..), &[a @ (Single | Double), b])
            | (Self::Select(_), &[Truth, a, b]) => (a == b).then_some(a),
            (Self::Compare(..), &[a @ (Single | Double), b]) => (a == b).then_some(Truth),
            (Self::And(_) | Self::Or(_), [Truth, Truth])
            | (Self::Not(_), [Truth])
            | (Self::IsNull(_), _) => Some(Truth),
            _ => None,
        }
    }
}

/// An expression of some inputs. Its value is that of its last node.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Graph {
    /// How plans and errors show it.
    text: String,
    nodes: Vec<Node>,
}

impl Graph {
    /// The number 1.
    pub fn one() -> Self {
        let nodes = vec![Node::Constant(Some(1f64.to_bits()), NodeType::Double)];
        Self { text: "1".to_owned(), nodes }
    }

    /// Whether its value is one input as it is.
    pub fn is_identity(&self) -> bool {
        matches!(self.nodes[..], [Node::Input(..)])
    }

    /// Its first input as it is.
    pub(crate) fn identity(text: String) -> Self {
        Self { text, nodes: vec![Node::Input(0, NodeType::Double)] }
    }
}

impl std::fmt::Display for Graph {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.text)
    }
}

/// A truth value as a byte. In this order, AND is the lesser of two and OR the greater.
mod truth {
    pub(super) const FALSE: u8 = 0;
    pub(super) const NULL: u8 = 1;
    pub(super) const TRUE: u8 = 2;

    #[inline(always)]
    pub(super) fn of(holds: bool) -> u8 {
        u8::from(holds) * TRUE
    }
}
