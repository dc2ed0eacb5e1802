//! Dense scans against a list of the values of each group.

use crate::fixture::*;
use bytes::Bytes;
use hsz_core::unstable::{
    Aggregate, Coverage, Lookup, Ranking, Reduction, SlabLimits, SlabPlan, plan_slabs,
};
use hsz_core::*;
use std::collections::BTreeMap;
use std::sync::Arc;

const SHAPE: [u64; 3] = [37, 9, 150];
const FRACTION: f64 = 0.3;

/// The rows of a group, and then its results in the order of [`reference`]. NaN stands for NULL.
type Results = BTreeMap<Vec<u32>, Vec<f64>>;

struct Case {
    bytes: Vec<u8>,
    file: File,
    /// The class of each index of each axis, if it is selected.
    classes: Vec<Vec<Option<u32>>>,
}

impl Case {
    fn new(seed: u64, format: (Codec, Encoding)) -> Self {
        let pick = |at: usize, count: u64| (noise(seed, at) * count as f64) as u64;
        // These bounds give integers of 16, 32 and 64 bits, and in f32 also exact values.
        let bound = ErrorBound::Absolute([0.1, 3e-4, 1e-6, 1e-10][pick(0, 4) as usize]);
        let float_type = [FloatType::F32, FloatType::F64][pick(1, 2) as usize];
        let (mut x, y) = (waves(&SHAPE, seed), waves(&SHAPE, seed + 1));
        for at in (0..x.len()).filter(|&at| seed.is_multiple_of(2) && noise(seed, at) < 0.1) {
            x[at] = f64::NAN;
        }
        let fields = vec![
            field("a", float_type, bound, format, &x),
            field("b", FloatType::F32, ErrorBound::Absolute(0.01), format, &y),
        ];
        let tile = [[8, 4, 70], [37, 9, 150], [1, 9, 150], [5, 5, 5]][pick(2, 4) as usize];
        let schema = Schema::new(Grid::from_shape(&SHAPE), fields).unwrap();
        let bytes = write(schema.with_tile_shape(&tile).unwrap(), &[&x, &y], 1);
        let along = |axis: usize| -> Vec<Option<u32>> {
            let (kind, gaps) = (pick(3 + axis, 9), pick(6 + axis, 3));
            let class = |index: u32| {
                let bin = index / (2 + pick(9, 6) as u32);
                let class = [0, 0, 0, index, index, bin, bin, index % 3, index / 40][kind as usize];
                (gaps != 0 || index % 7 != 1).then_some(class)
            };
            (0..SHAPE[axis] as u32).map(class).collect()
        };
        Self { file: open(bytes.clone()), bytes, classes: (0..3).map(along).collect() }
    }

    fn scan(&self) -> Arc<Scan> {
        let selection =
            self.classes.iter().enumerate().fold(Selection::all(), |all, (axis, own)| {
                let run = |(index, class): (u64, &Option<u32>)| {
                    Some(Run { range: index..index + 1, class: (*class)? })
                };
                all.with_runs(axis, (0..).zip(own).filter_map(run).collect())
            });
        let (a, b, time) = (named("a"), named("b"), Quantity::Lookup("time".into()));
        let pair = |x: &Quantity| Reduction::Pair {
            x: x.clone(),
            y: a.clone(),
            x_variance: true,
            y_variance: false,
        };
        let ranking = Ranking { key: a.clone(), descending: true, nulls_first: false };
        let reductions = [
            Reduction::Moments(Measure { quantity: a.clone(), needs: Needs::ALL }),
            pair(&b),
            pair(&time),
            Reduction::Distribution(a.clone()),
            Reduction::First { ranking, payloads: vec![a.clone()] },
        ];
        let mut aggregates =
            reductions.map(|reduction| Aggregate { reduction, filter: Vec::new() }).to_vec();
        let positive =
            Condition { quantity: b, test: Test::Within { low: 0.0, high: f64::INFINITY } };
        aggregates.push(Aggregate { reduction: Reduction::Count, filter: vec![positive] });
        // A lone sum, and a regression, take shorter ways where no value is missing.
        let only_sum =
            Measure { quantity: named("b"), needs: Needs { sum: true, ..Needs::default() } };
        let trend = Reduction::Pair { x: time, y: named("b"), x_variance: true, y_variance: false };
        aggregates.extend(
            [Reduction::Moments(only_sum), trend]
                .map(|reduction| Aggregate { reduction, filter: Vec::new() }),
        );
        let values = (0..SHAPE[0]).map(time_at).collect();
        let lookups = vec![Lookup { name: "time".into(), axis: 0, values }];
        let bindings = hsz_core::unstable::Bindings { lookups, ..Default::default() };
        let metadata = self.file.metadata().clone();
        Scan::dense(metadata, &Options::default(), selection, &[], &aggregates, &bindings).unwrap()
    }

    fn fill(&self, worker: &mut Worker, scan: &Arc<Scan>, plan: &SlabPlan, coverage: Coverage) {
        worker.slab().open(&plan.classes, vec![Arc::clone(scan)], coverage).unwrap();
        for tiles in plan.sweeps(&plan.files[0], scan) {
            let sweep = scan.sweep(&tiles);
            let mut reads = sweep.reads().to_vec().into_iter();
            let read = |range: std::ops::Range<u64>| {
                Bytes::copy_from_slice(&self.bytes[range.start as usize..range.end as usize])
            };
            worker.start(sweep);
            loop {
                match worker.step().unwrap() {
                    Step::NeedsRead => {
                        worker.supply(reads.next().unwrap().into_iter().map(read).collect())
                    }
                    Step::Working => {}
                    Step::Output(output) => panic!("{output:?}"),
                    Step::Done => break,
                }
            }
        }
    }

    fn results(&self, memory: u64) -> Results {
        let (scan, mut worker, mut results) = (self.scan(), Worker::default(), Results::new());
        for plan in plan_slabs(&[Arc::clone(&scan)], SlabLimits { threads: 2.0, memory }).unwrap() {
            assert!(plan.memory <= memory || plan.groups() == 1);
            self.fill(&mut worker, &scan, &plan, Coverage::Whole);
            while let Some(mut batch) = worker.slab().next_batch() {
                let (quantiles, moments) =
                    (batch.quantiles(3, FRACTION).unwrap(), batch.moments(0).unwrap());
                let [with_b, with_time, trend] = [1, 2, 7].map(|at| batch.power_sums(at).unwrap());
                let ColumnValues::F64(means) = batch.means(6).unwrap().values else { panic!() };
                for (at, &rows) in batch.rows().iter().enumerate().filter(|(_, rows)| **rows > 0.0)
                {
                    let own = moments[at];
                    let exact = [Some(rows), Some(own.count() as f64), own.min(), own.max()];
                    let more =
                        [batch.payload(4, 0).unwrap()[at], batch.counts(5).unwrap()[at]].map(Some);
                    let rounded = [
                        own.mean(),
                        own.variance(),
                        with_b[at].covariance(),
                        with_time[at].covariance(),
                        quantiles[at],
                        Some(means[at]),
                        trend[at].mean_x(),
                        trend[at].spread_xy().map(|spread| spread / rows),
                        trend[at].spread_x().map(|spread| spread / rows),
                    ];
                    let all = exact
                        .into_iter()
                        .chain(more)
                        .chain(rounded)
                        .map(|own| own.unwrap_or(f64::NAN));
                    let group = batch
                        .classes
                        .point_at(at as u64)
                        .into_iter()
                        .take(3)
                        .map(|class| class as u32);
                    assert!(
                        results.insert(group.collect(), all.collect()).is_none(),
                        "a group came twice"
                    );
                }
            }
        }
        results
    }

    fn reference(&self) -> Results {
        let (a, b, mut groups) = (decode(&self.file, 0), decode(&self.file, 1), BTreeMap::new());
        for at in 0..a.len() {
            let point = point(&SHAPE, at);
            let group = self.classes.iter().zip(&point).map(|(own, &index)| own[index as usize]);
            if let Some(group) = group.collect::<Option<Vec<u32>>>() {
                groups.entry(group).or_insert_with(Vec::new).push([
                    a[at],
                    b[at],
                    time_at(point[0]),
                ]);
            }
        }
        groups.into_iter().map(|(group, points)| (group, reference(&points))).collect()
    }
}

/// It is evenly spaced at first, and so summed as integers, and later it is not.
fn time_at(index: u64) -> f64 {
    if index < 16 { 100.0 + 0.5 * index as f64 } else { 105.0 + (index as f64).sqrt() }
}

/// How many of a group's results are exact. The rest are rounded.
const EXACT: usize = 6;

/// The results of the points of one group, each of which has `a`, `b` and the time.
fn reference(all: &[[f64; 3]]) -> Vec<f64> {
    let present: Vec<_> = all.iter().filter(|point| !point[0].is_nan()).collect();
    let count = present.len() as f64;
    let mean = |of: usize| present.iter().map(|point| point[of]).sum::<f64>() / count;
    let covariance = |with: usize| {
        let means = [mean(0), mean(with)];
        let products = present.iter().map(|point| (point[0] - means[0]) * (point[with] - means[1]));
        if count < 2.0 { f64::NAN } else { products.sum::<f64>() / (count - 1.0) }
    };
    let mut sorted: Vec<f64> = present.iter().map(|point| point[0]).collect();
    sorted.sort_by(f64::total_cmp);
    let at = |rank: f64| sorted.get(rank as usize).copied().unwrap_or(f64::NAN);
    let rank = FRACTION * (count - 1.0);
    let quantile = at(rank) + rank.fract() * (at(rank.ceil()) - at(rank));
    let (max, positive) = (at(count - 1.0), all.iter().filter(|point| point[1] >= 0.0).count());
    let exact = [all.len() as f64, count, at(0.0), max, max, positive as f64];
    let mean_of_all =
        |term: &dyn Fn(&[f64; 3]) -> f64| all.iter().map(term).sum::<f64>() / all.len() as f64;
    let (b, time) =
        (mean_of_all(&|point| point[1]), mean_of_all(&|point| point[2] - all[0][2]) + all[0][2]);
    let of_b = [
        b,
        time,
        mean_of_all(&|point| (point[1] - b) * (point[2] - time)),
        mean_of_all(&|point| (point[2] - time).powi(2)),
    ];
    [&exact[..], &[mean(0), covariance(0), covariance(1), covariance(2), quantile], &of_b].concat()
}

fn assert_same(found: &Results, expected: &Results, tolerance: f64, context: &str) {
    assert!(found.keys().eq(expected.keys()), "{context}");
    for ((group, found), expected) in found.iter().zip(expected.values()) {
        for (at, (a, b)) in found.iter().zip(expected).enumerate() {
            let is_close = (a - b).abs() <= if at < EXACT { 0.0 } else { tolerance };
            assert!(
                is_close || a.is_nan() && b.is_nan(),
                "{context}: {group:?}[{at}] is {a}, not {b}"
            );
        }
    }
}

#[test]
fn every_codec_and_cut_gives_the_results_of_the_values() {
    for (seed, format) in (0..192).zip(formats().collect::<Vec<_>>().into_iter().cycle()) {
        let case = Case::new(seed, format);
        let memory = if seed % 3 == 0 { 60_000 } else { u64::MAX };
        assert_same(&case.results(memory), &case.reference(), 1e-10, &format!("seed {seed}"));
    }
}

#[test]
fn every_instruction_set_gives_the_same_bits() {
    for seed in 0..16 {
        let case = Case::new(seed, formats().next().unwrap());
        let first = case.results(u64::MAX);
        for (name, set) in InstructionSet::available() {
            assert_same(&set.run(|| case.results(u64::MAX)), &first, 0.0, name);
        }
    }
}

#[test]
fn the_shares_of_some_slabs_hold_each_point_once() {
    for seed in 0..24 {
        let case = Case::new(seed, formats().next().unwrap());
        let (scan, mut worker, mut rows) = (case.scan(), Worker::default(), Results::new());
        let slabs =
            plan_slabs(&[Arc::clone(&scan)], SlabLimits { threads: 1.0, memory: 200_000 }).unwrap();
        for plan in (0..5).flat_map(|part| SlabPlan::share(slabs.clone(), part, 5)) {
            case.fill(&mut worker, &scan, &plan, Coverage::Partial);
            while let Some(batch) = worker.slab().next_batch() {
                for (at, &more) in batch.rows().iter().enumerate().filter(|(_, more)| **more > 0.0)
                {
                    let group = batch.classes.point_at(at as u64)[..3]
                        .iter()
                        .map(|&class| class as u32)
                        .collect();
                    rows.entry(group).or_insert_with(|| vec![0.0])[0] += more;
                }
            }
        }
        assert_same(&rows, &case.reference(), 0.0, &format!("seed {seed}"));
    }
}

/// A histogram counts in 16 bits only where those hold all points of a group.
#[test]
fn the_quantiles_of_large_groups_are_exact() {
    for len in [65_535, 65_536, 200_000] {
        // Nearly all points of the first column have one value.
        let is_varied = |at: usize, point: &[u64]| point[1] > 0 || (at == 0 && len > 65_536);
        let values =
            tabulate(&[len, 3], |at, point| noise(len, at) * f64::from(is_varied(at, point)));
        let (bound, format) = (ErrorBound::Absolute(0.01), formats().next().unwrap());
        let fields = vec![field("a", FloatType::F32, bound, format, &values)];
        let bytes = write(Schema::new(Grid::from_shape(&[len, 3]), fields).unwrap(), &[&values], 1);
        let case = Case { file: open(bytes.clone()), bytes, classes: Vec::new() };
        let columns = (0..3).map(|class| Run { range: class..class + 1, class: class as u32 });
        let scan = Scan::dense(
            case.file.metadata().clone(),
            &Options::default(),
            Selection::all().with_runs(1, columns.collect()),
            &[],
            &[Aggregate { reduction: Reduction::Distribution(named("a")), filter: Vec::new() }],
            &Default::default(),
        );
        let (scan, mut worker) = (scan.unwrap(), Worker::default());
        let limits = SlabLimits { threads: 1.0, memory: u64::MAX };
        case.fill(
            &mut worker,
            &scan,
            &plan_slabs(&[Arc::clone(&scan)], limits).unwrap()[0],
            Coverage::Whole,
        );
        let (mut batch, decoded) = (worker.slab().next_batch().unwrap(), decode(&case.file, 0));
        for column in 0..3 {
            let mut sorted: Vec<f64> = decoded[column..].iter().copied().step_by(3).collect();
            sorted.sort_by(f64::total_cmp);
            for fraction in [0.0, FRACTION, 1.0] {
                let rank = fraction * (len - 1) as f64;
                let [low, high] = [rank.floor(), rank.ceil()].map(|at| sorted[at as usize]);
                let found = batch.quantiles(0, fraction).unwrap()[column].unwrap();
                assert_close(found, low + rank.fract() * (high - low), 1e-12, &(len, column));
            }
        }
    }
}
