//! Making a graph, node by node.

use super::bounds::Bounds;
use super::{Comparison, Graph, Node, NodeId, NodeType};
use std::cmp::Ordering;
use std::collections::BTreeMap;

/// The most nodes of a graph. Each may need a register of some tens of kilobytes.
const MAX_NODES: usize = 1024;

/// A graph in the making, with what is known of each node whatever the data.
#[derive(Debug, Default)]
pub struct GraphBuilder {
    inputs: Vec<Bounds>,
    nodes: Vec<Node>,
    types: Vec<NodeType>,
    bounds: Vec<Bounds>,
    known: BTreeMap<Node, NodeId>,
}

impl GraphBuilder {
    /// Adds a node, unless there is an equal one. `None` if its types do not fit, or if the graph
    /// is full.
    pub fn add(&mut self, mut node: Node) -> Option<NodeId> {
        // An input can be read as a double at once, with no pass in between.
        if let Node::Convert(id, NodeType::Double) = node
            && let Some(&Node::Input(at, _)) = self.nodes.get(id.0)
        {
            node = Node::Input(at, NodeType::Double);
        }
        if let Node::Compare(comparison, operands) = node
            && let Some(narrower) = self.in_single_precision(comparison, operands)
        {
            node = Node::Compare(comparison, narrower);
        }
        if let Some(&id) = self.known.get(&node) {
            return Some(id);
        }
        let node_type = node.node_type(&self.types).filter(|_| self.nodes.len() < MAX_NODES)?;
        self.bounds.push(node.bounds(node_type, &self.bounds, &self.inputs));
        self.types.push(node_type);
        let id = NodeId(self.nodes.len());
        self.known.insert(node.clone(), id);
        self.nodes.push(node);
        Some(id)
    }

    /// The operands of an equal comparison that takes half the vectors, if one side is a widened
    /// single and the other a constant. The constant is rounded to the side that keeps every outcome.
    fn in_single_precision(
        &mut self,
        comparison: Comparison,
        [left, right]: [NodeId; 2],
    ) -> Option<[NodeId; 2]> {
        let is_strict = match comparison {
            Comparison::Less => true,
            Comparison::AtMost => false,
            Comparison::AtMostBySign | Comparison::Equal => return None,
        };
        match (self.before_widening(left), self.before_widening(right)) {
            (Some(left), Some(right)) => Some([left, right]),
            (Some(left), None) => Some([left, self.rounded(right, is_strict)?]),
            (None, Some(right)) => Some([self.rounded(left, !is_strict)?, right]),
            (None, None) => None,
        }
    }

    fn before_widening(&self, id: NodeId) -> Option<NodeId> {
        match *self.nodes.get(id.0)? {
            Node::Input(at, NodeType::Double) => {
                self.known.get(&Node::Input(at, NodeType::Single)).copied()
            }
            Node::Convert(from, NodeType::Double) => {
                (self.types[from.0] == NodeType::Single).then_some(from)
            }
            _ => None,
        }
    }

    /// The nearest single that is at least a constant, or else the nearest that is at most it.
    fn rounded(&mut self, constant: NodeId, upward: bool) -> Option<NodeId> {
        let &Node::Constant(Some(bits), NodeType::Double) = self.nodes.get(constant.0)? else {
            return None;
        };
        let exact = f64::from_bits(bits);
        let nearest = exact as f32;
        let single = match f64::from(nearest).partial_cmp(&exact)? {
            Ordering::Less if upward => nearest.next_up(),
            Ordering::Greater if !upward => nearest.next_down(),
            _ => nearest,
        };
        self.constant(Some(single.into()), NodeType::Single)
    }

    /// Declares the next input, with all values that it can have, and gives its number.
    pub fn declare_input(&mut self, bounds: Bounds) -> usize {
        self.inputs.push(bounds);
        self.inputs.len() - 1
    }

    /// Adds a number, or NULL.
    pub fn constant(&mut self, value: Option<f64>, node_type: NodeType) -> Option<NodeId> {
        self.add(Node::Constant(value.map(f64::to_bits), node_type))
    }

    /// The type of a node.
    pub fn node_type(&self, id: NodeId) -> NodeType {
        self.types[id.0]
    }

    /// All values that a node can have, in any file.
    pub fn bounds(&self, id: NodeId) -> Bounds {
        self.bounds[id.0]
    }

    /// The graph whose value is that of a node, and which is shown as `text`.
    pub fn finish(self, result: NodeId, text: String) -> Graph {
        Graph { text, nodes: self.nodes }.up_to(result)
    }
}
