//! Making a graph, node by node.

use super::bounds::Bounds;
use super::{Graph, Node, NodeId, NodeType};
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
