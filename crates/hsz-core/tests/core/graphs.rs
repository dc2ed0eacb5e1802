//! Random graphs against their values taken one point at a time.

use crate::fixture::*;
use bytes::Bytes;
use hsz_core::unstable::{
    Arithmetic, Bounds, Comparison, Computed, Function, GraphBuilder, Node, NodeId, NodeType,
};
use hsz_core::*;

const SHAPE: [u64; 2] = [12, 70];

/// A node, with its value at each point. Truth values are 0 and 1.
#[derive(Clone)]
struct Term {
    id: NodeId,
    values: Vec<Option<f64>>,
}

struct Maker {
    builder: GraphBuilder,
    fields: [Vec<f64>; 2],
    seed: u64,
    draws: usize,
}

impl Maker {
    fn pick(&mut self, count: usize) -> usize {
        self.draws += 1;
        (noise(self.seed, self.draws) * count as f64) as usize
    }

    fn add(&mut self, node: Node, value: impl Fn(usize) -> Option<f64>) -> Term {
        let id = self.builder.add(node).unwrap();
        let is_single = self.builder.node_type(id) == NodeType::Single;
        let round = |value: f64| if is_single { f64::from(value as f32) } else { value };
        let values: Vec<_> = (0..self.fields[0].len()).map(|at| value(at).map(round)).collect();
        let bounds = self.builder.bounds(id);
        for value in &values {
            let is_within = match *value {
                None => bounds.may_be_null,
                Some(value) if value.is_nan() => bounds.may_be_nan,
                Some(value) => bounds.contains(value),
            };
            assert!(is_within, "seed {}: {value:?} is not in {bounds:?}", self.seed);
        }
        Term { id, values }
    }

    fn number(&mut self, of: NodeType, depth: usize) -> Term {
        match self.pick(if depth == 0 { 3 } else { 9 }) {
            at @ 0..2 => {
                let field = self.fields[at].clone();
                self.add(Node::Input(at, of), |at| Some(field[at]).filter(|own| !own.is_nan()))
            }
            2 => {
                let value = [None, Some(0.0), Some(-2.5), Some(4.0), Some(3e30f32)][self.pick(5)];
                let value = value.map(f64::from);
                self.add(Node::Constant(value.map(f64::to_bits), of), |_| value)
            }
            3 => {
                let from = [NodeType::Single, NodeType::Double][self.pick(2)];
                let a = if self.pick(3) == 0 {
                    self.truth(depth - 1)
                } else {
                    self.number(from, depth - 1)
                };
                self.add(Node::Convert(a.id, of), |at| a.values[at])
            }
            4 => {
                let (function, scalar): (_, fn(f64) -> f64) = match self.pick(5) {
                    0 => (Function::Negate, |x| -x),
                    1 => (Function::Abs, f64::abs),
                    2 => (Function::Sqrt, f64::sqrt),
                    3 => (Function::Floor, f64::floor),
                    _ => (Function::Ceil, f64::ceil),
                };
                let a = self.number(of, depth - 1);
                self.add(Node::Function(function, a.id), |at| a.values[at].map(scalar))
            }
            5 => {
                let (test, a, b) =
                    (self.truth(depth - 1), self.number(of, depth - 1), self.number(of, depth - 1));
                let chosen =
                    |at: usize| if test.values[at] == Some(1.0) { &a } else { &b }.values[at];
                self.add(Node::Select([test.id, a.id, b.id]), chosen)
            }
            _ => {
                let (operation, scalar): (_, fn(f64, f64) -> f64) = match self.pick(4) {
                    0 => (Arithmetic::Add, |a, b| a + b),
                    1 => (Arithmetic::Subtract, |a, b| a - b),
                    2 => (Arithmetic::Multiply, |a, b| a * b),
                    _ => (Arithmetic::Divide, |a, b| a / b),
                };
                let (a, b) = (self.number(of, depth - 1), self.number(of, depth - 1));
                let node = Node::Arithmetic(operation, [a.id, b.id]);
                self.add(node, |at| Some(scalar(a.values[at]?, b.values[at]?)))
            }
        }
    }

    /// A number to compare. The sign of a NaN depends on the compiler, so it is taken off.
    fn comparand(&mut self, of: NodeType, depth: usize) -> Term {
        let a = self.number(of, depth);
        if !self.builder.bounds(a.id).may_be_nan {
            return a;
        }
        self.add(Node::Function(Function::Abs, a.id), |at| a.values[at].map(f64::abs))
    }

    fn truth(&mut self, depth: usize) -> Term {
        let of = [NodeType::Single, NodeType::Double][self.pick(2)];
        match self.pick(if depth == 0 { 4 } else { 7 }) {
            at @ 0..3 => {
                let comparison = [Comparison::Less, Comparison::AtMost, Comparison::Equal][at];
                let (a, b) = (self.comparand(of, depth), self.comparand(of, 0));
                self.add(Node::Compare(comparison, [a.id, b.id]), |point| {
                    let order = (a.values[point]? + 0.0).total_cmp(&(b.values[point]? + 0.0));
                    Some([order.is_lt(), order.is_le(), order.is_eq()][at].into())
                })
            }
            3 => {
                let a = if depth > 1 { self.truth(depth - 1) } else { self.number(of, depth) };
                self.add(Node::IsNull(a.id), |at| Some(a.values[at].is_none().into()))
            }
            4 => {
                let a = self.truth(depth - 1);
                self.add(Node::Not(a.id), |at| Some(1.0 - a.values[at]?))
            }
            kind => {
                let (a, b) = (self.truth(depth - 1), self.truth(depth - 1));
                let (node, decisive) = if kind == 5 {
                    (Node::And([a.id, b.id]), 0.0)
                } else {
                    (Node::Or([a.id, b.id]), 1.0)
                };
                self.add(node, |at| match [a.values[at], b.values[at]] {
                    both if both.contains(&Some(decisive)) => Some(decisive),
                    [a, b] => a.and(b),
                })
            }
        }
    }
}

/// Its tiles differ in their ranges, and some have gaps, zeros or infinities.
fn file() -> Vec<u8> {
    let values = |seed: u64| -> Vec<f64> {
        let value = |at: usize| match (at / 70, noise(seed, at)) {
            (0..2, ..0.2) => f64::NAN,
            (2, ..0.1) => f64::INFINITY.copysign(noise(seed + 5, at) - 0.5),
            (3, _) => 0.0,
            (4, _) if seed == 1 => f64::NAN,
            (row, own) => {
                (4.0 * own).round() / 2.0 + (row as f64 - 8.0) * (2.0 * seed as f64 - 1.0)
            }
        };
        (0..12 * 70).map(value).collect()
    };
    let (a, b, format) = (values(0), values(1), formats().next().unwrap());
    let fields = [("a", &a), ("b", &b)]
        .map(|(name, own)| field(name, FloatType::F32, ErrorBound::Absolute(1e-3), format, own));
    let schema = Schema::new(Grid::from_shape(&SHAPE), fields.to_vec()).unwrap();
    write(schema.with_tile_shape(&[1, 70]).unwrap(), &[&a, &b], 1)
}

/// The number of points that meet some conditions, and the moments of each measure there.
fn totals(
    bytes: &[u8],
    file: &File,
    conditions: &[Condition],
    measures: &[Measure],
) -> (u64, Vec<Moments>) {
    let (metadata, all) = (file.metadata().clone(), vec![Selection::all()]);
    let scan = Scan::aggregate(metadata, &Options::default(), all, conditions, measures).unwrap();
    let (sweep, mut worker) = (scan.sweep(&(0..12).collect::<Vec<_>>()), Worker::default());
    let (mut rows, mut totals) = (0, vec![Moments::default(); measures.len()]);
    let mut reads = sweep.reads().to_vec().into_iter();
    let read = |own: std::ops::Range<u64>| {
        Bytes::copy_from_slice(&bytes[own.start as usize..own.end as usize])
    };
    worker.start(sweep);
    loop {
        match worker.step().unwrap() {
            Step::NeedsRead => worker.supply(reads.next().unwrap().into_iter().map(read).collect()),
            Step::Output(Output::Partials(partials)) => {
                rows += partials.rows.iter().sum::<u64>();
                for (total, more) in totals.iter_mut().zip(&partials.measures) {
                    more.iter().for_each(|own| total.merge(own));
                }
            }
            Step::Done => return (rows, totals),
            _ => {}
        }
    }
}

#[test]
fn every_instruction_set_gives_the_values_of_scalars_and_prunes_no_point() {
    let (bytes, mut pruned_or_decided) = (file(), 0);
    let file = open(bytes.clone());
    for seed in 0..1500 {
        let make = |seed: u64, is_truth: bool| {
            let (mut builder, fields) =
                (GraphBuilder::default(), [0, 1].map(|at| decode(&file, at)));
            fields.iter().for_each(|_| _ = builder.declare_input(Bounds::ANY_NUMBER_OR_NULL));
            let mut maker = Maker { builder, fields, seed, draws: 0 };
            let Term { id, values } =
                if is_truth { maker.truth(2) } else { maker.number(NodeType::Single, 3) };
            let graph = maker.builder.finish(id, format!("graph {seed}"));
            (Box::new(Computed { graph, inputs: vec![named("a"), named("b")] }), values)
        };
        let ((test, truths), (number, values)) = (make(2 * seed, true), make(2 * seed + 1, false));
        let passing = values.iter().zip(&truths).filter(|(_, truth)| **truth == Some(1.0));
        let passing: Vec<_> = passing.map(|(value, _)| *value).collect();
        let (nans, numbers): (Vec<f64>, Vec<f64>) =
            passing.iter().flatten().partition(|own| own.is_nan());
        pruned_or_decided +=
            usize::from(truths.chunks(70).any(|tile| tile.iter().all(|own| *own == tile[0])));

        let conditions = [Condition { quantity: Quantity::Computed(test), test: Test::IS_TRUE }];
        let measures = [Quantity::Computed(number.clone()), Quantity::NanSigns(number)]
            .map(|quantity| Measure { quantity, needs: Needs::ALL });
        for (name, set) in InstructionSet::available() {
            let (rows, found) = set.run(|| totals(&bytes, &file, &conditions, &measures));
            let counts = [passing.len(), numbers.len(), nans.len()].map(|count| count as u64);
            assert_eq!([rows, found[0].count(), found[1].count()], counts, "{name}, seed {seed}");
            let extremes = [f64::min, f64::max].map(|pick| numbers.iter().copied().reduce(pick));
            assert_eq!([found[0].min(), found[0].max()], extremes, "{name}, seed {seed}");
            let (sum, size) =
                numbers.iter().fold((0.0, 0.0), |(sum, size), own| (sum + own, size + own.abs()));
            let error = (found[0].sum().unwrap_or(0.0) - sum).abs();
            assert!(error <= 1e-12 * size || size.is_infinite(), "{name}, seed {seed}");
        }
    }
    assert!(pruned_or_decided > 500, "too few predicates are the same throughout a tile");
}
