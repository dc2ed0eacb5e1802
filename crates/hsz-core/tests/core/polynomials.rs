//! Changes of units, squares and products, which are summed without rebuilding a value.

use crate::fixture::*;
use hsz_core::unstable::{Arithmetic, Bounds, Computed, GraphBuilder, Node, NodeId, NodeType};
use hsz_core::*;

const SHAPE: [u64; 2] = [40, 300];
const SUM: Needs = Needs { sum: true, variance: false, extremes: false };

/// t lies near 280, u has gaps, and v is zero wherever u is not.
fn file() -> File {
    let t: Vec<_> = waves(&SHAPE, 0).iter().map(|own| 280.0 + own).collect();
    let gap = |at: usize| at < 3000 && noise(4, at) < 0.2;
    let u = tabulate(&SHAPE, |at, _| if gap(at) { f64::NAN } else { (t[at] - 280.0).min(0.0) });
    let v = tabulate(&SHAPE, |at, _| (t[at] - 280.0).max(0.0));
    let fields = [("t", &t), ("u", &u), ("v", &v)].map(|(name, own)| {
        field(name, FloatType::F32, ErrorBound::Absolute(0.01), formats().next().unwrap(), own)
    });
    let schema = Schema::new(Grid::from_shape(&SHAPE), fields.to_vec()).unwrap();
    open(write(schema.with_tile_shape(&[10, 200]).unwrap(), &[&t, &u, &v], 1))
}

/// A quantity in one type, from words in postfix order.
fn postfix(words: &str, of: NodeType) -> Quantity {
    let (mut builder, mut stack) = (GraphBuilder::default(), Vec::<NodeId>::new());
    (0..3).for_each(|_| _ = builder.declare_input(Bounds::ANY_NUMBER_OR_NULL));
    let operations = [Arithmetic::Add, Arithmetic::Subtract, Arithmetic::Multiply];
    for word in words.split(' ') {
        let node = match ("tuv".find(word), "+-*".find(word)) {
            (Some(input), _) => Node::Input(input, of),
            (_, Some(at)) => {
                let (b, a) = (stack.pop().unwrap(), stack.pop().unwrap());
                Node::Arithmetic(operations[at], [a, b])
            }
            _ => Node::Constant(Some(word.parse::<f64>().unwrap().to_bits()), of),
        };
        stack.push(builder.add(node).unwrap());
    }
    let graph = builder.finish(stack[0], words.to_owned());
    Quantity::Computed(Computed::pruned(graph, ["t", "u", "v"].map(named).to_vec()))
}

type Rule = fn(f64, f64, f64) -> f64;

/// The counters of a measure over some columns, once it has been checked against a plain loop.
fn checked(
    file: &File,
    quantity: &Quantity,
    rule: Rule,
    needs: Needs,
    columns: std::ops::Range<u64>,
) -> Counters {
    let [t, u, v] = [0, 1, 2].map(|at| decode(file, at));
    let inside = (0..t.len()).filter(|at| columns.contains(&(*at as u64 % 300)));
    let expected = Moments::of(&Vec::from_iter(inside.map(|at| rule(t[at], u[at], v[at]))));
    let selection = vec![Selection::all().with_ranges(1, Some(columns.clone()))];
    let measures = [Measure { quantity: quantity.clone(), needs }];
    let mut counters = Counters::default();
    for (name, set) in InstructionSet::available() {
        let groups;
        (groups, counters) = set
            .run(|| aggregate(file, &Options::default(), selection.clone(), &[], &measures))
            .unwrap();
        let (found, what) = (groups.values().next().unwrap().1[0], (name, quantity.to_string()));
        assert_eq!(found.count(), expected.count(), "{what:?}");
        let sum = expected.sum().unwrap();
        assert_close(found.sum().unwrap(), sum, 1e-11 * sum.abs(), &what);
        if needs == Needs::ALL {
            assert_eq!((found.min(), found.max()), (expected.min(), expected.max()), "{what:?}");
            assert_close(found.variance().unwrap(), expected.variance().unwrap(), 1e-9, &what);
        }
    }
    counters
}

#[test]
fn a_polynomial_is_summed_from_summaries_or_in_integers() {
    use NodeType::{Double, Single};
    let file = file();
    // The last number counts the tiles that their summaries answer for, of eight.
    let cases: [(Quantity, Rule, Needs, u64); 7] = [
        (postfix("t 273 -", Single), |t, _, _| t - 273.0, Needs::ALL, 8),
        (postfix("1.5 u 1.8 * -", Double), |_, u, _| 1.5 - u * 1.8, Needs::ALL, 8),
        (Quantity::Square(Box::new(named("u"))), |_, u, _| u * u, SUM, 8),
        (postfix("t 281 - t 281 - *", Double), |t, _, _| (t - 281.0).powi(2), SUM, 8),
        (postfix("u u * v v * + 0.5 *", Double), |_, u, v| (u * u + v * v) * 0.5, SUM, 6),
        (postfix("t 275 - u 2 + * v +", Double), |t, u, v| (t - 275.0) * (u + 2.0) + v, SUM, 0),
        (postfix("u v *", Double), |_, u, v| u * v, SUM, 0),
    ];
    for (quantity, rule, needs, from_summaries) in cases {
        let whole = checked(&file, &quantity, rule, needs, 0..300);
        assert_eq!((whole.tiles_summary, whole.tiles_float), (from_summaries, 0), "{quantity}");
        let cut = checked(&file, &quantity, rule, needs, 7..290);
        assert_eq!((cut.tiles_quantized, cut.tiles_float), (8, 0), "{quantity}");
    }
}

#[test]
fn single_precision_that_rounds_takes_floats() {
    let single = |words| postfix(words, NodeType::Single);
    let cases: [(Quantity, Rule); 2] = [
        (single("t t *"), |t, _, _| (t as f32 * t as f32).into()),
        (single("t 1000000 +"), |t, _, _| (t as f32 + 1e6).into()),
    ];
    for (quantity, rule) in cases {
        assert_eq!(checked(&file(), &quantity, rule, SUM, 0..300).tiles_float, 8, "{quantity}");
    }
}
