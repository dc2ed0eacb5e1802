//! The graph that gives the error bound of another, where that one is linear in what can be off.

use super::builder::GraphBuilder;
use super::{Arithmetic, Function, Graph, Node, NodeId, NodeType};

/// What is known of how far a node can be off.
#[derive(Clone, Copy, PartialEq)]
enum Deviation {
    Zero,
    /// By at most the value of this new node.
    Within(NodeId),
    /// It is a sum of squares, and its root is off by at most the root of this new node.
    OfSquares(NodeId),
    Unknown,
}

struct Propagation {
    builder: GraphBuilder,
    /// For each old node so far, its copy and its error.
    copies: Vec<NodeId>,
    errors: Vec<Deviation>,
}

impl Graph {
    /// The most that it can be off, and NULL where it is NULL itself. For each input that can be
    /// off, `errors` has the number of a further input that says how far. `None` if no bound is known.
    pub(crate) fn error_bound(&self, errors: &[Option<usize>]) -> Option<Self> {
        let builder = GraphBuilder::default();
        let mut own = Propagation { builder, copies: Vec::new(), errors: Vec::new() };
        for node in &self.nodes {
            let copy = own.builder.add(node.with_operands(|id| own.copies[id.0]))?;
            let error = match *node {
                Node::Input(at, _) => match errors.get(at)? {
                    Some(error) => {
                        Deviation::Within(own.add(Node::Input(*error, NodeType::Double))?)
                    }
                    None => Deviation::Zero,
                },
                _ if node.operands().iter().all(|id| own.errors[id.0] == Deviation::Zero) => {
                    Deviation::Zero
                }
                _ => own.error_of(node).unwrap_or(Deviation::Unknown),
            };
            own.copies.push(copy);
            own.errors.push(error);
        }
        let last = NodeId(self.nodes.len().checked_sub(1)?);
        let (bound, is_null) = (own.bound(last)?, own.add(Node::IsNull(own.copies[last.0]))?);
        let null = own.builder.constant(None, NodeType::Double)?;
        let result = own.add(Node::Select([is_null, null, bound]))?;
        Some(own.builder.finish(result, format!("error_bound({self})")))
    }
}

impl Propagation {
    fn add(&mut self, node: Node) -> Option<NodeId> {
        self.builder.add(node)
    }

    /// The new node that bounds the error of an old one.
    fn bound(&mut self, of: NodeId) -> Option<NodeId> {
        match self.errors[of.0] {
            Deviation::Zero => self.builder.constant(Some(0.0), NodeType::Double),
            Deviation::Within(bound) => Some(bound),
            Deviation::OfSquares(_) | Deviation::Unknown => None,
        }
    }

    /// The error of one old node, times or over the magnitude of another that is exact.
    fn scaled(&mut self, operation: Arithmetic, of: NodeId, by: NodeId) -> Option<NodeId> {
        (self.errors[by.0] == Deviation::Zero).then_some(())?;
        let factor = self.add(Node::Convert(self.copies[by.0], NodeType::Double))?;
        let operands = [self.bound(of)?, self.add(Node::Function(Function::Abs, factor))?];
        self.add(Node::Arithmetic(operation, operands))
    }

    /// The error of a node, some operand of which can be off.
    fn error_of(&mut self, node: &Node) -> Option<Deviation> {
        use Arithmetic::{Add, Divide, Multiply, Subtract};
        Some(Deviation::Within(match *node {
            Node::Convert(of, _) => return Some(self.errors[of.0]),
            // Compression keeps which values are missing.
            Node::IsNull(of) => {
                return (self.errors[of.0] != Deviation::Unknown).then_some(Deviation::Zero);
            }
            Node::Function(Function::Negate | Function::Abs, of) => self.bound(of)?,
            Node::Function(Function::Sqrt, of) => match self.errors[of.0] {
                Deviation::OfSquares(squares) => {
                    self.add(Node::Function(Function::Sqrt, squares))?
                }
                _ => return None,
            },
            Node::Arithmetic(Multiply, [a, b]) if a == b => {
                let bound = self.bound(a)?;
                return self.add(Node::Arithmetic(Multiply, [bound; 2])).map(Deviation::OfSquares);
            }
            Node::Arithmetic(operation @ (Add | Subtract), [a, b]) => {
                if let (Add, Deviation::OfSquares(a), Deviation::OfSquares(b)) =
                    (operation, self.errors[a.0], self.errors[b.0])
                {
                    return self.add(Node::Arithmetic(Add, [a, b])).map(Deviation::OfSquares);
                }
                let bounds = [self.bound(a)?, self.bound(b)?];
                self.add(Node::Arithmetic(Add, bounds))?
            }
            Node::Arithmetic(Multiply, [a, b]) => {
                self.scaled(Multiply, a, b).or_else(|| self.scaled(Multiply, b, a))?
            }
            Node::Arithmetic(Divide, [a, b]) => self.scaled(Divide, a, b)?,
            Node::Select([condition, a, b]) if self.errors[condition.0] == Deviation::Zero => {
                let choice = [self.copies[condition.0], self.bound(a)?, self.bound(b)?];
                self.add(Node::Select(choice))?
            }
            _ => return None,
        }))
    }
}
