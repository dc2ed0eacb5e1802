//! Taking a graph apart: dropping what its value does not need, and moving costly parts out.

use super::{Arithmetic, Function, Graph, Node, NodeId, NodeType};

/// A part of a graph that reads just one of its inputs. It has that one as its only input.
pub(crate) struct CostlyPart {
    pub graph: Graph,
    pub input: usize,
}

/// The inputs that a node reads, directly or not.
#[derive(Clone, Copy, PartialEq)]
enum Reads {
    Nothing,
    Only(usize),
    Other,
}

impl Node {
    /// Whether it calls the mathematical library for each point.
    fn is_costly(&self) -> bool {
        use Function::{Abs, Ceil, Floor, Negate, Sqrt, ToDegrees, ToRadians};
        match self {
            Self::Function(Negate | Abs | Sqrt | Floor | Ceil | ToDegrees | ToRadians, _) => false,
            Self::Function(..) | Self::Arithmetic(Arithmetic::Power | Arithmetic::Atan2, _) => true,
            _ => false,
        }
    }
}

impl Graph {
    /// The graph of one node, without any node that its value does not need.
    pub(super) fn up_to(&self, result: NodeId) -> Self {
        let mut is_needed = vec![false; result.0 + 1];
        is_needed[result.0] = true;
        for at in (0..=result.0).rev() {
            if is_needed[at] {
                self.nodes[at].operands().iter().for_each(|id| is_needed[id.0] = true);
            }
        }
        let (mut nodes, mut places) = (Vec::new(), Vec::new());
        for (node, is_needed) in self.nodes.iter().zip(is_needed) {
            places.push(NodeId(nodes.len()));
            nodes.extend(is_needed.then(|| node.with_operands(|id| places[id.0])));
        }
        Self { text: self.text.clone(), nodes }
    }

    /// Numbers the inputs that it reads from zero, and gives their old numbers.
    pub(crate) fn renumber_inputs(&mut self) -> Vec<usize> {
        let mut read = Vec::new();
        for node in &mut self.nodes {
            if let Node::Input(at, _) = node {
                *at = read.iter().position(|known| known == at).unwrap_or_else(|| {
                    read.push(*at);
                    read.len() - 1
                });
            }
        }
        read
    }

    /// Whether any node calls the mathematical library.
    pub(crate) fn is_costly(&self) -> bool {
        self.nodes.iter().any(Node::is_costly)
    }

    /// Replaces each largest part that is a costly number of one eligible input by a new input.
    /// Those follow the old inputs, in the order of the parts. The graph must be well formed.
    pub(crate) fn take_out_costly_parts(&mut self, is_eligible: &[bool]) -> Vec<CostlyPart> {
        let (mut types, mut reads, mut is_costly) = (Vec::new(), Vec::new(), Vec::<bool>::new());
        for node in &self.nodes {
            let of_operands = node.operands().iter().map(|id| reads[id.0]);
            reads.push(match *node {
                Node::Input(at, _) if is_eligible[at] => Reads::Only(at),
                Node::Input(..) => Reads::Other,
                _ => of_operands.fold(Reads::Nothing, |all, own| match (all, own) {
                    (Reads::Nothing, either) | (either, Reads::Nothing) => either,
                    _ if all == own => all,
                    _ => Reads::Other,
                }),
            });
            is_costly.push(node.is_costly() || node.operands().iter().any(|id| is_costly[id.0]));
            types.push(node.node_type(&types).unwrap_or(NodeType::Truth));
        }
        // From the result down, a part is taken out before any part of it is seen.
        let (last, mut parts) = (self.nodes.len() - 1, Vec::new());
        let mut is_needed = vec![false; last + 1];
        is_needed[last] = true;
        for at in (0..=last).rev() {
            match reads[at] {
                _ if !is_needed[at] => {}
                Reads::Only(input) if is_costly[at] && types[at] != NodeType::Truth => {
                    let mut graph = self.up_to(NodeId(at));
                    graph.renumber_inputs();
                    self.nodes[at] = Node::Input(is_eligible.len() + parts.len(), types[at]);
                    parts.push(CostlyPart { graph, input });
                }
                _ => self.nodes[at].operands().iter().for_each(|id| is_needed[id.0] = true),
            }
        }
        *self = self.up_to(NodeId(last));
        parts
    }
}
