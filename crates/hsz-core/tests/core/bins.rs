//! Groups by values, and callbacks, against a loop over the decoded points.

use crate::fixture::*;
use hsz_core::unstable::{Aggregate, Arguments, Bindings, Callback, Lookup, Reduction};
use hsz_core::*;
use std::collections::BTreeMap;
use std::sync::Arc;

const SHAPE: [u64; 3] = [5, 70, 150];

/// A function of the values of some fields and of the index along x, which may fail.
#[derive(Debug)]
struct Function {
    name: &'static str,
    inputs: Vec<Quantity>,
    axes: Vec<usize>,
    rule: fn(&[f64], u64) -> Option<f64>,
}

impl Callback for Function {
    fn name(&self) -> &str {
        self.name
    }

    fn inputs(&self) -> &[Quantity] {
        &self.inputs
    }

    fn axes(&self) -> &[usize] {
        &self.axes
    }

    fn call(&self, Arguments { inputs, indices }: Arguments, out: &mut [f64]) -> Result<()> {
        for (at, out) in out.iter_mut().enumerate() {
            let values: Vec<_> = inputs.iter().map(|own| own[at]).collect();
            let x = indices[2].get(at).copied().unwrap_or(0);
            *out = match values.iter().any(|value| value.is_nan()) {
                true => Lookup::NULL,
                false => (self.rule)(&values, x).ok_or_else(|| std::io::Error::other(self.name))?,
            };
        }
        Ok(())
    }
}

fn functions() -> Vec<Arc<Function>> {
    let of = |name, fields: &[&str], axes: &[usize], rule| {
        let inputs = fields.iter().map(|field| named(field)).collect();
        Arc::new(Function { name, inputs, axes: axes.to_vec(), rule })
    };
    vec![
        of("coarse", &["u"], &[], |of, _| Some((of[0] / 3.0).ceil())),
        of("masked", &["v"], &[], |of, _| Some((of[0] * 4.0).floor() / 4.0)),
        of("fine", &["u", "v"], &[], |of, _| Some((of[0] * of[1] * 300.0).floor())),
        of("wild", &["u", "v"], &[], |of, _| Some((of[0].floor() / of[1].floor()).abs())),
        // These fail at points that the condition drops, and that the selection leaves out.
        of("root", &["u"], &[], |of, _| (of[0] >= -4.0).then(|| (of[0] + 4.0).sqrt().floor())),
        of("placed", &["v"], &[2], |of, x| (x >= 3).then(|| (of[0] + x as f64 / 40.0).floor())),
    ]
}

fn file(side: u64) -> (Vec<u8>, [Vec<f64>; 2]) {
    let (u, mut v) = (waves(&SHAPE, 1), waves(&SHAPE, 2));
    v.iter_mut()
        .enumerate()
        .filter(|(at, _)| noise(3, *at) < 0.1)
        .for_each(|own| *own.1 = f64::NAN);
    v[77] = f64::INFINITY;
    let format = formats().next().unwrap();
    let fields = [("u", &u), ("v", &v)]
        .map(|(name, own)| field(name, FloatType::F32, ErrorBound::Absolute(0.02), format, own));
    let schema = Schema::new(Grid::from_shape(&SHAPE), fields.to_vec()).unwrap();
    let bytes = write(schema.with_tile_shape(&[3, side, 140]).unwrap(), &[&u, &v], 1);
    let decoded = [0, 1].map(|at| decode(&open(bytes.clone()), at));
    (bytes, decoded)
}

fn at_least(field: &str, low: f64) -> Condition {
    Condition { quantity: named(field), test: Test::Within { low, high: f64::INFINITY } }
}

/// By the class along y and the bits of each key: the rows, and the values of each aggregate.
type Bins = BTreeMap<(u32, Vec<u64>), (u64, Vec<Moments>)>;

fn expected([u, v]: &[Vec<f64>; 2], keys: &[Arc<Function>]) -> Bins {
    let mut bins = Bins::new();
    for at in (0..u.len()).filter(|at| at % 150 >= 3 && u[*at] >= -4.0) {
        let key = |own: &Arc<Function>| {
            let of =
                own.inputs.iter().map(|input| if *input == named("u") { u[at] } else { v[at] });
            let arguments = Arguments {
                inputs: of.map(|value| vec![value]).collect(),
                indices: vec![vec![], vec![], vec![at as u64 % 150]],
            };
            let mut value = [0.0];
            own.call(arguments, &mut value).map(|()| value[0].to_bits()).unwrap()
        };
        let key = (u32::from(at / 150 % 70 >= 30), keys.iter().map(key).collect());
        let (rows, moments) = bins.entry(key).or_insert((0, vec![Moments::default(); 4]));
        *rows += 1;
        let values = [
            (v[at] >= 0.0).then_some(1.0),
            Some(v[at]),
            (u[at] >= 2.0).then_some(v[at]),
            Some(u[at]),
        ];
        for (moments, value) in moments.iter_mut().zip(values) {
            value.filter(|own| !own.is_nan()).into_iter().for_each(|own| moments.push(own));
        }
    }
    bins
}

fn found(bytes: &[u8], keys: &[Arc<Function>], conditions: &[Condition]) -> Result<Bins> {
    let of = |field, needs, filter| Aggregate {
        reduction: Reduction::Moments(Measure { quantity: named(field), needs }),
        filter,
    };
    let sum = Needs { sum: true, ..Needs::default() };
    let aggregates = [
        Aggregate { reduction: Reduction::Count, filter: vec![at_least("v", 0.0)] },
        of("v", sum, vec![]),
        of("v", sum, vec![at_least("u", 2.0)]),
        of("u", Needs::ALL, vec![]),
    ];
    let halves = vec![Run { range: 0..30, class: 0 }, Run { range: 30..70, class: 1 }];
    let selection = Selection::all().with_runs(1, halves).with_ranges(2, Some(3..150));
    let callbacks = keys.iter().map(|own| Arc::clone(own) as _).collect();
    let quantities: Vec<_> = keys.iter().map(|own| Quantity::Called(own.name.into())).collect();
    let (file, bindings) = (open(bytes.to_vec()), Bindings { callbacks, ..Default::default() });
    let (metadata, options) = (file.metadata().clone(), Options::default());
    let scan =
        Scan::bins(metadata, &options, selection, conditions, &quantities, &aggregates, &bindings)?;
    let mut bins = Bins::new();
    file.run(&scan, |output| {
        let Output::Partials(own) = output else { panic!("not partials") };
        for at in 0..own.rows.len() {
            let key = (own.classes[1][at], own.keys.iter().map(|key| key[at].to_bits()).collect());
            let (rows, moments) = bins.entry(key).or_insert((0, vec![Moments::default(); 4]));
            *rows += own.rows[at];
            moments.iter_mut().zip(&own.measures).for_each(|(all, more)| all.merge(&more[at]));
        }
    })?;
    Ok(bins)
}

#[test]
fn every_kind_of_key_gives_the_groups_of_a_plain_loop() {
    let all = functions();
    let choices: [&[usize]; 9] = [&[0], &[1], &[2], &[3], &[4], &[5], &[0, 1], &[1, 2, 5], &[3, 4]];
    for (side, choice) in [2, 64].into_iter().flat_map(|side| choices.map(|own| (side, own))) {
        let ((bytes, fields), keys) =
            (file(side), Vec::from_iter(choice.iter().map(|&at| all[at].clone())));
        let expected = expected(&fields, &keys);
        for (name, set) in InstructionSet::available() {
            let found = set.run(|| found(&bytes, &keys, &[at_least("u", -4.0)])).unwrap();
            assert!(found.keys().eq(expected.keys()), "{name}: the groups of {choice:?} differ");
            for ((rows, found), (expected_rows, expected)) in found.values().zip(expected.values())
            {
                let counts = |all: &[Moments]| Vec::from_iter(all.iter().map(Moments::count));
                assert_eq!((rows, counts(found)), (expected_rows, counts(expected)), "{choice:?}");
                let numbers = |all: &[Moments]| {
                    [all[1].sum(), all[2].sum(), all[3].mean(), all[3].variance(), all[3].max()]
                        .map(|own| own.unwrap_or(f64::NAN))
                };
                assert_all_close(&numbers(found), &numbers(expected), 1e-8, &(name, choice));
            }
        }
    }
}

#[test]
fn a_callback_that_fails_at_a_point_that_is_left_fails_the_scan() {
    let outcome = found(&file(64).0, &functions()[4..5], &[at_least("u", -5.0)]);
    assert_eq!(outcome.unwrap_err().to_string(), "root");
}
