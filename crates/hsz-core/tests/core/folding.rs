//! Dense sums that are taken from residuals, and sums that stay in integers from tile to tile.

use crate::fixture::*;
use bytes::Bytes;
use hsz_core::unstable::{
    Aggregate, Bindings, Coverage, Lookup, Reduction, SlabLimits, plan_slabs,
};
use hsz_core::*;
use std::collections::BTreeMap;
use std::sync::Arc;

/// The shape of a grid, and that of its tiles.
const GRIDS: [(&[u64], &[u64]); 6] = [
    (&[70, 9, 75], &[32, 4, 50]),
    (&[5, 60, 70], &[3, 40, 64]),
    (&[40, 30, 130], &[40, 30, 130]),
    (&[90, 200], &[48, 150]),
    (&[30, 3, 4, 40], &[26, 3, 2, 33]),
    (&[300], &[128]),
];

/// For each group: its rows, the count and the mean of the field, two covariances with the lookup,
/// and the lookup's variance as each of those pairs has it.
type Results = BTreeMap<Vec<u64>, [f64; 7]>;

/// Two files, whose points fall in the same groups.
struct Case {
    shape: &'static [u64],
    files: Vec<Vec<u8>>,
    /// The class of each index of each axis, if it is selected.
    classes: Vec<Vec<Option<u32>>>,
    lookup: Lookup,
}

impl Case {
    fn new(seed: u64) -> Self {
        let pick = |at: usize, count: usize| (noise(seed, at) * count as f64) as usize;
        let (shape, tile) = GRIDS[seed as usize % GRIDS.len()];
        let file = |number: usize| {
            // Noise along one axis keeps the predictor off that axis.
            let (mut values, rough) = (waves(shape, seed), pick(0, shape.len() + 1));
            for (at, value) in values.iter_mut().enumerate() {
                let row = point(shape, at).get(rough).map_or(0, |&index| index as usize);
                *value =
                    300.0 + (*value * (1.0 + noise(seed + row as u64, number))).clamp(-9.0, 15.0);
            }
            // These take one tile out of the fold, and the infinity takes it out of the integers.
            values[7] = [values[7], values[7], f64::NAN, f64::INFINITY][pick(1 + number, 4)];
            let bound = ErrorBound::Absolute([0.05, 0.05, 0.002][pick(3 + number, 3)]);
            let format = (Codec::HszpNd, Encoding::ALL[pick(5, Encoding::ALL.len())]);
            let fields = vec![field("a", FloatType::F32, bound, format, &values)];
            let schema = Schema::new(Grid::from_shape(shape), fields).unwrap();
            write(schema.with_tile_shape(tile).unwrap(), &[&values], 1)
        };
        let reduced = pick(6, shape.len());
        let along = |axis: usize| {
            let kind = if axis == reduced { pick(7, 3) } else { pick(8 + axis, 6) };
            let class = |index: u32| {
                let class = [0, index / 19, index / 23 % 2, index, index, index / 4][kind];
                (pick(12 + axis, 3) != 0 || index % 29 > 2).then_some(class)
            };
            (0..shape[axis] as u32).map(class).collect()
        };
        let values = (0..shape[reduced]).map(|at| 1e6 - 0.25 * (at + at / 7) as f64).collect();
        Self {
            shape,
            files: (0..1 + pick(16, 2)).map(file).collect(),
            classes: (0..shape.len()).map(along).collect(),
            lookup: Lookup { name: "time".into(), axis: reduced, values },
        }
    }

    fn scan(&self, bytes: &[u8], stage: Option<Stage>) -> Arc<Scan> {
        let selection = (0..).zip(&self.classes).fold(Selection::all(), |all, (axis, own)| {
            let run = |(index, class): (u64, &Option<u32>)| {
                Some(Run { range: index..index + 1, class: (*class)? })
            };
            all.with_runs(axis, (0..).zip(own).filter_map(run).collect())
        });
        let (a, time) = (|| named("a"), || Quantity::Lookup("time".into()));
        let needs = Needs { sum: true, ..Needs::default() };
        let aggregates = [
            Reduction::Moments(Measure { quantity: a(), needs }),
            Reduction::Pair { x: time(), y: a(), x_variance: true, y_variance: false },
            Reduction::Pair { x: a(), y: time(), x_variance: false, y_variance: true },
            Reduction::Count,
        ];
        let aggregates = aggregates.map(|reduction| Aggregate { reduction, filter: Vec::new() });
        let bindings = Bindings { lookups: vec![self.lookup.clone()], ..Bindings::default() };
        let metadata = open(bytes.to_vec()).metadata().clone();
        Scan::dense(metadata, &at_stage(stage), selection, &[], &aggregates, &bindings).unwrap()
    }

    fn results(&self, stage: Option<Stage>, memory: u64) -> (Results, Counters) {
        let scans: Vec<_> = self.files.iter().map(|bytes| self.scan(bytes, stage)).collect();
        let (mut worker, mut results) = (Worker::default(), Results::new());
        for plan in plan_slabs(&scans, SlabLimits { threads: 2.0, memory }).unwrap() {
            let own = plan.files.iter().map(|file| Arc::clone(&scans[file.scan])).collect();
            worker.slab().open(&plan.classes, own, Coverage::Whole).unwrap();
            for file in &plan.files {
                for tiles in plan.sweeps(file, &scans[file.scan]) {
                    sweep(&mut worker, scans[file.scan].sweep(&tiles), &self.files[file.scan]);
                }
            }
            while let Some(batch) = worker.slab().next_batch() {
                let ColumnValues::F64(means) = batch.means(0).unwrap().values else { panic!() };
                let [xy, yx] = [1, 2].map(|at| batch.power_sums(at).unwrap());
                assert_eq!(batch.rows(), batch.counts(3).unwrap());
                for (at, &rows) in batch.rows().iter().enumerate().filter(|(_, rows)| **rows > 0.0)
                {
                    let count = batch.counts(0).unwrap()[at];
                    let spreads = [
                        xy[at].spread_xy(),
                        yx[at].spread_xy(),
                        xy[at].spread_x(),
                        yx[at].spread_y(),
                    ];
                    let [a, b, c, d] = spreads.map(|own| own.unwrap_or(f64::NAN) / count);
                    let group = batch.classes.point_at(at as u64)[..self.shape.len()].to_vec();
                    results.insert(group, [rows, count, means[at], a, b, c, d]);
                }
            }
        }
        (results, worker.take_counters())
    }

    fn reference(&self) -> Results {
        let mut groups = BTreeMap::<_, Vec<[f64; 2]>>::new();
        for bytes in &self.files {
            for (at, value) in decode(&open(bytes.clone()), 0).into_iter().enumerate() {
                let point = point(self.shape, at);
                let class =
                    |(own, &index): (&Vec<_>, &u64)| Option::map(own[index as usize], u64::from);
                if let Some(group) = self.classes.iter().zip(&point).map(class).collect() {
                    let time = self.lookup.values[point[self.lookup.axis] as usize];
                    groups.entry(group).or_default().push([value, time]);
                }
            }
        }
        let of_group = |mut points: Vec<[f64; 2]>| {
            let rows = points.len() as f64;
            points.retain(|[value, _]| !value.is_nan());
            let count = points.len() as f64;
            let mean =
                |term: &dyn Fn(&[f64; 2]) -> f64| points.iter().map(term).sum::<f64>() / count;
            let (a, time) = (mean(&|own| own[0]), mean(&|own| own[1]));
            let covariance = mean(&|own| (own[0] - a) * (own[1] - time));
            let variance = mean(&|own| (own[1] - time).powi(2));
            [rows, count, a, covariance, covariance, variance, variance]
        };
        groups.into_iter().map(|(group, points)| (group, of_group(points))).collect()
    }
}

fn sweep(worker: &mut Worker, sweep: Sweep, bytes: &[u8]) {
    let mut reads = sweep.reads().to_vec().into_iter();
    let read = |range: std::ops::Range<u64>| {
        Bytes::copy_from_slice(&bytes[range.start as usize..range.end as usize])
    };
    worker.start(sweep);
    loop {
        match worker.step().unwrap() {
            Step::NeedsRead => worker.supply(reads.next().unwrap().into_iter().map(read).collect()),
            Step::Done => return,
            _ => {}
        }
    }
}

fn assert_same(found: &Results, expected: &Results, tolerance: f64, context: &str) {
    assert!(found.keys().eq(expected.keys()), "{context}");
    for ((group, found), expected) in found.iter().zip(expected.values()) {
        let is_close = |(a, b): (&f64, &f64)| {
            a == b || (a - b).abs() <= tolerance * b.abs().max(1.0) || a.is_nan() && b.is_nan()
        };
        assert!(
            found.iter().zip(expected).all(is_close),
            "{context}: {group:?} {found:?} {expected:?}"
        );
    }
}

#[test]
fn folded_tiles_give_the_results_of_the_values() {
    let mut folded = [0; GRIDS.len()];
    for seed in 0..180 {
        let (case, context) = (Case::new(seed), format!("seed {seed}"));
        let (expected, memory) = (case.reference(), if seed % 5 == 0 { 30_000 } else { u64::MAX });
        let (found, counters) = case.results(None, memory);
        assert_same(&found, &expected, 1e-11, &context);
        folded[seed as usize % GRIDS.len()] += counters.tiles_decorrelated;

        let (found, counters) = case.results(Some(Stage::Quantized), memory);
        assert_same(&found, &expected, 1e-11, &context);
        assert_eq!(counters.tiles_decorrelated, 0, "{context}");
    }
    assert!(folded.iter().all(|&tiles| tiles > 0), "{folded:?}");
}

#[test]
fn every_instruction_set_folds_to_the_same_bits() {
    for case in (0..24).map(Case::new) {
        let first = case.results(None, u64::MAX).0;
        for (name, set) in InstructionSet::available() {
            assert_same(&set.run(|| case.results(None, u64::MAX).0), &first, 0.0, name);
        }
    }
}
