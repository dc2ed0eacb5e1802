//! Running a graph on some points, a node at a time, in registers that are arrays.

use super::kernels::{Kernels, Side, join_each, select};
use super::{Graph, Node, NodeId, NodeType, truth};
use crate::error::{Result, invalid};
use crate::simd::buffer::Buffer;
use crate::simd::dispatch::vectorized;
use crate::simd::elementwise::{around_nans, blank, union, update_each};
use crate::simd::float::Float;
use crate::simd::float::sealed::Arithmetic as _;

/// Evaluates `$body` with `$float` standing for the type of a node that is a number.
macro_rules! with_float {
    ($node_type:expr, |$float:ident| $body:expr) => {
        if $node_type == NodeType::Single {
            type $float = f32;
            $body
        } else {
            type $float = f64;
            $body
        }
    };
}

/// The values of one node.
#[derive(Debug, Default)]
pub(crate) struct Register {
    pub values: Buffer,
    /// Marks the numbers that are NULL, whose values mean nothing. It may be empty if there are none.
    /// A truth value says itself that it is NULL.
    pub nulls: Vec<u8>,
}

impl Register {
    /// Stores some doubles from a place on, among its `len` numbers.
    pub(crate) fn store(
        &mut self,
        node_type: NodeType,
        len: usize,
        at: usize,
        values: &[f64],
        is_null: impl Fn(f64) -> bool + Copy,
    ) {
        with_float!(node_type, |T| {
            let out = &mut self.values.get_mut::<T>(len)[at..];
            update_each(out, values, |out, value| *out = T::narrow(value));
        });
        mark_nulls(&mut self.nulls, len, at, values, is_null);
    }

    /// Marks as NULL those of its `len` doubles that are NaN.
    pub(crate) fn take_nan_for_null(&mut self, len: usize) {
        mark_nulls(&mut self.nulls, len, 0, self.values.get(len), f64::is_nan);
    }

    fn add_nulls(&mut self, nulls: &[u8]) {
        if self.nulls.is_empty() {
            self.nulls.extend_from_slice(nulls);
        } else {
            union(&mut self.nulls, nulls);
        }
    }
}

/// Marks the NULLs among some values, which stand from a place on among `len`. Each is a NaN.
fn mark_nulls(
    nulls: &mut Vec<u8>,
    len: usize,
    at: usize,
    values: &[f64],
    is_null: impl Fn(f64) -> bool + Copy,
) {
    vectorized!(|simd| around_nans(
        simd,
        values,
        #[inline(always)]
        |range| {
            if nulls.is_empty() {
                nulls.resize(len, 0);
            }
            for (null, &value) in nulls[at + range.start..].iter_mut().zip(&values[range]) {
                *null = is_null(value).into();
            }
        }
    ));
}

/// A checked graph, with a register for each node.
#[derive(Debug)]
pub(crate) struct Machine {
    nodes: Vec<Node>,
    types: Vec<NodeType>,
    /// A register serves another node once its own has been read for the last time. Few are then
    /// needed, and those stay in the cache.
    homes: Vec<usize>,
    register_count: usize,
    /// The value of each constant that only kernels with a scalar form read, and so needs no array.
    scalars: Vec<Option<f64>>,
}

impl Machine {
    pub(crate) fn new(graph: &Graph, input_count: usize) -> Result<Self> {
        let ill_formed = || invalid!("the graph of {graph} is not well formed");
        let (mut types, mut last_readers) = (Vec::new(), vec![None; graph.nodes.len()]);
        for (at, node) in graph.nodes.iter().enumerate() {
            let lacks_input = matches!(*node, Node::Input(input, _) if input >= input_count);
            types.push(node.node_type(&types).filter(|_| !lacks_input).ok_or_else(ill_formed)?);
            node.operands().iter().for_each(|id| last_readers[id.0] = Some(at));
        }
        types.last().ok_or_else(ill_formed)?;
        // Whatever reads the result widens it, so a last step that only does so is left out.
        let mut nodes = graph.nodes.clone();
        if let [.., Node::Convert(id, NodeType::Double)] = nodes[..]
            && id.0 + 2 == nodes.len()
            && types[id.0] == NodeType::Single
        {
            nodes.pop();
        }
        let (mut homes, mut free, mut register_count) = (Vec::new(), Vec::new(), 0);
        for (at, node) in nodes.iter().enumerate() {
            let home = free.pop().unwrap_or(register_count);
            register_count = register_count.max(home + 1);
            homes.push(home);
            for id in node.operands() {
                if last_readers[id.0].take_if(|reader| *reader == at).is_some() {
                    free.push(homes[id.0]);
                }
            }
        }
        let scalars = scalars_of(&nodes);
        Ok(Self { nodes, types, homes, register_count, scalars })
    }

    /// Runs it on `len` points. `load` fills a register with the input at an index.
    pub(crate) fn run<'a>(
        &self,
        len: usize,
        registers: &'a mut Vec<Register>,
        mut load: impl FnMut(usize, NodeType, &mut Register) -> Result<()>,
    ) -> Result<NodeValues<'a>> {
        registers.resize_with(registers.len().max(self.register_count), Register::default);
        for (at, node) in self.nodes.iter().enumerate() {
            let mut out = std::mem::take(&mut registers[self.homes[at]]);
            out.nulls.clear();
            match node {
                Node::Input(input, node_type) => load(*input, *node_type, &mut out)?,
                _ if self.scalars[at].is_some() => {}
                _ => compute(node, len, |id| self.values(id, len, registers), &mut out),
            }
            registers[self.homes[at]] = out;
        }
        Ok(self.values(NodeId(self.nodes.len() - 1), len, registers))
    }

    fn values<'a>(&self, id: NodeId, len: usize, registers: &'a [Register]) -> NodeValues<'a> {
        NodeValues {
            register: &registers[self.homes[id.0]],
            node_type: self.types[id.0],
            len,
            scalar: self.scalars[id.0],
        }
    }
}

fn scalars_of(nodes: &[Node]) -> Vec<Option<f64>> {
    let value = |node: &Node| match *node {
        Node::Constant(bits, NodeType::Single | NodeType::Double) => bits.map(f64::from_bits),
        _ => None,
    };
    let mut scalars: Vec<_> = nodes.iter().map(value).collect();
    for node in
        nodes.iter().filter(|node| !matches!(node, Node::Arithmetic(..) | Node::Compare(..)))
    {
        node.operands().iter().for_each(|id| scalars[id.0] = None);
    }
    scalars.last_mut().map(Option::take);
    scalars
}

/// Computes a node that is no input.
fn compute<'a>(node: &Node, len: usize, of: impl Fn(NodeId) -> NodeValues<'a>, out: &mut Register) {
    match *node {
        Node::Input(..) => {}
        Node::Constant(bits, NodeType::Truth) => {
            let value = bits.map_or(truth::NULL, |bits| truth::of(f64::from_bits(bits) != 0.0));
            out.values.get_mut(len).fill(value);
        }
        Node::Constant(None, node_type) => {
            with_float!(node_type, |T| out.values.get_mut::<T>(len).fill(0.0));
            out.nulls.resize(len, 1);
        }
        Node::Constant(Some(bits), node_type) => with_float!(node_type, |T| {
            let (values, value) = (out.values.get_mut(len), T::narrow(f64::from_bits(bits)));
            vectorized!(|_| values.fill(value));
        }),
        Node::Convert(id, node_type) => convert(of(id), node_type, out),
        Node::Function(function, id) => {
            with_float!(of(id).node_type, |T| T::function(
                function,
                of(id).get(),
                out.values.get_mut(len)
            ));
            out.add_nulls(of(id).nulls());
        }
        Node::Arithmetic(operation, ids) => {
            let [a, b] = ids.map(of);
            with_float!(a.node_type, |T| T::arithmetic(
                operation,
                [a.side(), b.side()],
                out.values.get_mut(len)
            ));
            out.add_nulls(a.nulls());
            out.add_nulls(b.nulls());
        }
        Node::Compare(comparison, ids) => {
            let ([a, b], truths) = (ids.map(of), out.values.get_mut(len));
            with_float!(a.node_type, |T| T::compare(comparison, [a.side(), b.side()], truths));
            for nulls in [a.nulls(), b.nulls()] {
                update_each(truths, nulls, |own, null| {
                    *own = if null == 0 { *own } else { truth::NULL }
                });
            }
        }
        Node::And(ids) => {
            join_each(ids.map(|id| Side::Array(of(id).get())), out.values.get_mut(len), u8::min)
        }
        Node::Or(ids) => {
            join_each(ids.map(|id| Side::Array(of(id).get())), out.values.get_mut(len), u8::max)
        }
        Node::Not(id) => update_each(out.values.get_mut(len), of(id).get(), |out, own: u8| {
            *out = truth::TRUE.wrapping_sub(own);
        }),
        Node::IsNull(id) => {
            let (operand, truths) = (of(id), out.values.get_mut(len));
            let flags =
                if operand.node_type == NodeType::Truth { operand.get() } else { operand.nulls() };
            // A flag that marks a NULL is 1, and so is the truth value NULL.
            truths.fill(truth::FALSE);
            update_each(truths, flags, |out, flag: u8| *out = truth::of(flag == truth::NULL));
        }
        Node::Select(ids) => choose(ids.map(of), out),
    }
}

fn convert(from: NodeValues<'_>, to: NodeType, out: &mut Register) {
    with_float!(to, |To| {
        let values = out.values.get_mut::<To>(from.len);
        if from.node_type == NodeType::Truth {
            update_each(values, from.get(), |out, own: u8| *out = To::from(own / truth::TRUE));
            out.nulls.resize(from.len, 0);
            update_each(&mut out.nulls, from.get(), |out, own: u8| {
                *out = u8::from(own == truth::NULL)
            });
        } else {
            with_float!(from.node_type, |T| {
                update_each(values, from.get(), |out, own: T| *out = To::narrow(own.widen()));
            });
            out.add_nulls(from.nulls());
        }
    });
}

fn choose([condition, a, b]: [NodeValues<'_>; 3], out: &mut Register) {
    let (truths, len) = (condition.get(), condition.len);
    match a.node_type {
        NodeType::Truth => select::<i8>(truths, [a.get(), b.get()], out.values.get_mut(len)),
        NodeType::Single => select::<i32>(truths, [a.get(), b.get()], out.values.get_mut(len)),
        NodeType::Double => select::<i64>(truths, [a.get(), b.get()], out.values.get_mut(len)),
    }
    for (nulls, is_for_true) in [(a.nulls(), true), (b.nulls(), false)] {
        if !nulls.is_empty() {
            out.nulls.resize(len, 0);
            let flags = out.nulls.iter_mut().zip(nulls.iter().zip(truths));
            vectorized!(|_| for (out, (&null, &own)) in flags {
                *out |= null & u8::from((own == truth::TRUE) == is_for_true);
            });
        }
    }
}

/// The values of a node that has been computed.
#[derive(Clone, Copy)]
pub(crate) struct NodeValues<'a> {
    register: &'a Register,
    node_type: NodeType,
    len: usize,
    /// The value of a constant that its register does not hold.
    scalar: Option<f64>,
}

impl<'a> NodeValues<'a> {
    pub(super) fn node_type(self) -> NodeType {
        self.node_type
    }

    pub(super) fn get<T: bytemuck::Pod>(self) -> &'a [T] {
        self.register.values.get(self.len)
    }

    fn side<T: Float>(self) -> Side<'a, T> {
        self.scalar.map_or_else(|| Side::Array(self.get()), |value| Side::Scalar(T::narrow(value)))
    }

    pub(super) fn nulls(self) -> &'a [u8] {
        &self.register.nulls
    }

    /// Whether any value is NaN, and not NULL.
    pub(crate) fn has_nan(self) -> bool {
        let mut found = false;
        if self.node_type != NodeType::Truth {
            with_float!(self.node_type, |T| vectorized!(|_| {
                let (values, mut any) = (self.get::<T>(), false);
                if self.nulls().is_empty() {
                    for value in values {
                        any |= value.is_nan();
                    }
                }
                for (value, &null) in values.iter().zip(self.nulls()) {
                    any |= value.is_nan() & (null == 0);
                }
                found = any;
            }));
        }
        found
    }

    /// Writes the values as floats, with NaN for NULL too.
    pub(crate) fn write(self, out: &mut [f64]) {
        if self.node_type == NodeType::Truth {
            return update_each(out, self.get(), |out, own: u8| {
                *out = if own == truth::NULL { f64::NAN } else { f64::from(own / truth::TRUE) };
            });
        }
        with_float!(self.node_type, |T| update_each(out, self.get(), |out, own: T| *out =
            own.widen()));
        vectorized!(|_| blank(out, self.nulls()));
    }

    /// Writes the values as floats, with `null` for NULL.
    pub(crate) fn write_marked(self, out: &mut [f64], null: f64) {
        self.write(out);
        let flags = if self.node_type == NodeType::Truth { self.get() } else { self.nulls() };
        // A flag that marks a NULL is 1, and so is the truth value NULL.
        update_each(out, flags, move |out, flag: u8| {
            *out = if flag == truth::NULL { null } else { *out };
        });
    }

    /// Writes the sign of each NaN as 1 or −1, and NaN for all other values and for NULL.
    pub(crate) fn write_nan_signs(self, out: &mut [f64]) {
        if self.node_type == NodeType::Truth {
            return out.fill(f64::NAN);
        }
        with_float!(self.node_type, |T| update_each(out, self.get(), |out, own: T| {
            let sign = if own.is_sign_negative() { -1.0 } else { 1.0 };
            *out = if own.is_nan() { sign } else { f64::NAN };
        }));
        blank(out, self.nulls());
    }

    /// Marks the points that are not true. It does nothing and gives `None` for numbers.
    pub(crate) fn mark_untrue(self, marks: &mut [u8]) -> Option<()> {
        (self.node_type == NodeType::Truth).then(|| {
            update_each(marks, self.get(), |mark, own: u8| *mark |= u8::from(own != truth::TRUE));
        })
    }
}
