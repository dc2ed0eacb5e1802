//! Stencils of stencils, shifts, rolling sums and wide differences, against plain arrays.

use crate::fixture::*;
use hsz_core::unstable::{Bindings, Definition, Operator, Window};
use hsz_core::*;

const AXES: [&str; 3] = ["z", "y", "x"];

/// The weights of the neighbours at distances 1 to 4 in Fornberg's tables, for each order.
const FIRST: [&[f64]; 4] = [
    &[1.0 / 2.0],
    &[2.0 / 3.0, -1.0 / 12.0],
    &[3.0 / 4.0, -3.0 / 20.0, 1.0 / 60.0],
    &[4.0 / 5.0, -1.0 / 5.0, 4.0 / 105.0, -1.0 / 280.0],
];
const SECOND: [&[f64]; 4] = [
    &[1.0],
    &[4.0 / 3.0, -1.0 / 12.0],
    &[3.0 / 2.0, -3.0 / 20.0, 1.0 / 90.0],
    &[8.0 / 5.0, -1.0 / 5.0, 8.0 / 315.0, -1.0 / 560.0],
];

/// A file with unit spacing, and the settings that it is read under.
struct Case {
    bytes: Vec<u8>,
    file: File,
    shape: Vec<u64>,
    periodic: [bool; 3],
    options: Options,
    fields: [Vec<f64>; 2],
    seed: u64,
    draws: usize,
}

impl Case {
    fn new(seed: u64, shape: [u64; 3], tile: [u64; 3]) -> Self {
        let pick = |at: usize, count: usize| (noise(seed + 1000, at) * count as f64) as usize;
        let (u, mut v) = (waves(&shape, seed), waves(&shape, seed + 1));
        for (at, value) in v.iter_mut().enumerate() {
            match noise(seed + 2, at) {
                ..0.002 => *value = f64::NAN,
                // No code can hold this within the bound, so it is stored exactly.
                ..0.003 => *value += 3e5,
                _ => {}
            }
        }
        let format = formats().nth(pick(0, formats().count())).unwrap();
        let fields = [("u", &u), ("v", &v)].map(|(name, own)| {
            field(name, FloatType::F32, ErrorBound::Absolute(1e-3), format, own)
        });
        let (mut grid, periodic) = (Grid::from_shape(&shape), [1, 2, 3].map(|at| pick(at, 2) == 0));
        grid.axes.iter_mut().zip(periodic).for_each(|(axis, wraps)| axis.periodic = wraps);
        let schema = Schema::new(grid, fields.to_vec()).unwrap().with_tile_shape(&tile).unwrap();
        let bytes = write(schema, &[&u, &v], 1);
        let (file, mut options) = (open(bytes.clone()), Options::default());
        options.order = DifferenceOrder::ALL[pick(4, 6).saturating_sub(2)];
        options.boundary = Boundary::ALL[pick(5, 2)];
        options.stage = [None, None, Some(Stage::Quantized), Some(Stage::Float)][pick(6, 4)];
        let fields = [0, 1].map(|at| decode(&file, at));
        Self { bytes, file, shape: shape.to_vec(), periodic, options, fields, seed, draws: 0 }
    }

    fn pick(&mut self, count: usize) -> usize {
        self.draws += 1;
        (noise(self.seed, self.draws) * count as f64) as usize
    }

    fn window(&mut self, axis: usize) -> Window {
        Window { axis: AXES[axis].into(), len: 2 * self.pick(4) as u64 + 1 }
    }

    fn quantity(&mut self, depth: usize) -> Quantity {
        if depth == 0 {
            return named(["u", "v"][self.pick(2)]);
        }
        let (axis, depth) = (self.pick(3), self.pick(depth));
        let operator = match self.pick(8) {
            0 => Operator::Derivative(AXES[axis].into()),
            1 => Operator::Laplacian(Vec::new()),
            2 => Operator::Divergence,
            3 => Operator::Curl(Direction::Z),
            4 => Operator::Shift { axis: AXES[axis].into(), by: self.pick(61) as i64 / 3 - 10 },
            5 => Operator::RollingSum(vec![self.window(axis)]),
            6 => Operator::RollingMean(vec![self.window(axis), self.window((axis + 1) % 3)]),
            _ => return Quantity::Abs(Box::new(self.quantity(depth + 1))),
        };
        let count =
            if matches!(operator, Operator::Divergence | Operator::Curl(_)) { 2 } else { 1 };
        operator.of((0..count).map(|_| self.quantity(depth)).collect())
    }

    /// The value some steps from a point along an axis.
    fn beside(&self, values: &[f64], at: usize, axis: usize, steps: i64) -> f64 {
        let (len, index) = (self.shape[axis] as i64, point(&self.shape, at)[axis] as i64);
        let stride = self.shape[axis + 1..].iter().product::<u64>() as i64;
        let to = if self.periodic[axis] { (index + steps).rem_euclid(len) } else { index + steps };
        if (0..len).contains(&to) {
            values[(at as i64 + (to - index) * stride) as usize]
        } else {
            f64::NAN
        }
    }

    fn derivative(&self, values: &[f64], axis: usize, is_second: bool) -> Vec<f64> {
        let radius = self.options.order.name().parse::<u64>().unwrap() / 2;
        tabulate(&self.shape, |at, point| {
            let f = |steps: i64| self.beside(values, at, axis, steps);
            let room = point[axis].min(self.shape[axis] - 1 - point[axis]);
            let is_cut = !self.periodic[axis] && self.options.boundary == Boundary::OneSided;
            let radius = if is_cut { radius.min(room) } else { radius };
            let inward = if point[axis] == 0 { 1 } else { -1 };
            let weights = |table: [&'static [f64]; 4]| (1..).zip(table[radius as usize - 1]);
            0.0 * f(0)
                + match (radius, is_second) {
                    (0, false) => (f(inward) - f(0)) * inward as f64,
                    (0, true) => f(0) - 2.0 * f(inward) + f(2 * inward),
                    (_, false) => weights(FIRST).map(|(k, w)| w * (f(k) - f(-k))).sum(),
                    (_, true) => {
                        weights(SECOND).map(|(k, w)| w * (f(k) - 2.0 * f(0) + f(-k))).sum::<f64>()
                    }
                }
        })
    }

    fn rolling_sum(&self, values: Vec<f64>, windows: &[Window]) -> Vec<f64> {
        windows.iter().fold(values, |values, Window { axis, len }| {
            let (axis, radius) = (position(axis), *len as i64 / 2);
            let sum = |at| (-radius..=radius).map(|k| self.beside(&values, at, axis, k)).sum();
            tabulate(&self.shape, |at, _| sum(at))
        })
    }

    fn expected(&self, quantity: &Quantity) -> Vec<f64> {
        let applied = match quantity {
            Quantity::Field(name) => return self.fields[usize::from(name == "v")].clone(),
            Quantity::Abs(inner) => {
                return self.expected(inner).into_iter().map(f64::abs).collect();
            }
            stencil => stencil.as_applied().unwrap(),
        };
        let of: Vec<_> = applied.operands.iter().map(|own| self.expected(own)).collect();
        let first = |operand: usize, axis| self.derivative(&of[operand], axis, false);
        let add = |a: Vec<f64>, sign: f64, b: Vec<f64>| {
            tabulate(&self.shape, |at, _| a[at] + sign * b[at])
        };
        match &applied.operator {
            Operator::Derivative(axis) => first(0, position(axis)),
            Operator::Laplacian(_) => {
                let [z, y, x] = [0, 1, 2].map(|axis| self.derivative(&of[0], axis, true));
                add(add(x, 1.0, y), 1.0, z)
            }
            Operator::Divergence => add(first(0, 2), 1.0, first(1, 1)),
            Operator::Curl(_) => add(first(1, 2), -1.0, first(0, 1)),
            Operator::Shift { axis, by } => {
                tabulate(&self.shape, |at, _| self.beside(&of[0], at, position(axis), *by))
            }
            Operator::RollingSum(windows) => self.rolling_sum(of[0].clone(), windows),
            Operator::RollingMean(windows) => {
                let points: u64 = windows.iter().map(|window| window.len).product();
                self.rolling_sum(of[0].clone(), windows)
                    .iter()
                    .map(|sum| sum / points as f64)
                    .collect()
            }
            Operator::Gradient(_) => panic!("no gradient is drawn"),
        }
    }

    fn found(&self, selection: Selection, columns: &[Quantity], parts: usize) -> (Table, Counters) {
        let scan = Scan::rows(self.file.metadata().clone(), &self.options, selection, &[], columns);
        let mut table = Table::new(&self.file);
        let counters =
            run(&self.file, &self.bytes, &scan.unwrap(), parts, |output| table.add(output));
        (table, counters)
    }

    fn check(&self, quantity: &Quantity) {
        let (table, _) = self.found(Selection::all(), std::slice::from_ref(quantity), 3);
        let found: Vec<_> = table.columns[0].values().copied().collect();
        let what = (self.seed, quantity.to_string(), &self.options, self.periodic);
        assert_all_close(&found, &self.expected(quantity), 1e-5, &what);
    }
}

fn position(axis: &str) -> usize {
    AXES.iter().position(|name| *name == axis).unwrap()
}

#[test]
fn nested_stencils_are_right_across_tiles_partitions_and_seams() {
    let mut with_values = 0;
    for seed in 0..150 {
        let tile = [[3, 4, 5], [1, 11, 2], [9, 1, 14], [4, 4, 1], [9, 11, 14]][seed as usize % 5];
        let mut case = Case::new(seed, [9, 11, 14], tile);
        let quantity = case.quantity(4);
        case.check(&quantity);
        with_values += usize::from(case.expected(&quantity).iter().any(|value| !value.is_nan()));
    }
    assert!(with_values > 110, "only {with_values} cases are not all NULL");
}

#[test]
fn no_instruction_set_selection_or_other_column_changes_a_bit() {
    for seed in 200..230 {
        let mut case = Case::new(seed, [7, 40, 150], [7, 36, 140]);
        let columns = [case.quantity(3), case.quantity(2)];
        let bits = |table: Table| -> Vec<_> {
            let canonical = |value: f64| if value.is_nan() { 1 } else { value.to_bits() };
            table.columns[0].iter().map(|(&at, &value)| (at, canonical(value))).collect()
        };
        let mut whole = bits(case.found(Selection::all(), &columns[..1], 1).0);
        whole.retain(|(at, _)| (2..4).contains(&(at / 6000)) && !(9..139).contains(&(at % 150)));
        let part = Selection::all().with_ranges(0, Some(2..4)).with_ranges(2, [0..9, 139..150]);
        for (name, set) in InstructionSet::available() {
            let found = set.run(|| bits(case.found(part.clone(), &columns, 2).0));
            assert!(found == whole, "{name}, seed {seed}: {}", columns[0]);
        }
    }
}

#[test]
fn a_window_may_span_many_tiles_and_wrap_several_times() {
    for seed in 300..324 {
        let axis = seed as usize % 3;
        let (mut shape, mut tile) = ([3, 3, 3], [2, 3, 2]);
        (shape[axis], tile[axis]) = (300, [7, 40, 300, 33][seed as usize % 4]);
        let case = Case::new(seed, shape, tile);
        for len in [31, 33, 65, 97, 201, 299, 701] {
            let window = Window { axis: AXES[axis].into(), len };
            case.check(
                &Operator::RollingSum(vec![window]).of(vec![named(["u", "v"][seed as usize % 2])]),
            );
        }
    }
}

#[test]
fn a_long_shift_reads_no_tile_that_it_passes_over_and_each_other_once() {
    let case = Case::new(7, [40, 3, 3], [2, 3, 3]);
    let shifted = [Operator::Shift { axis: "z".into(), by: 30 }.of(vec![named("u")])];
    let all = case.found(Selection::all(), &[named("u")], 1).1.bytes_read;
    assert_eq!(case.found(Selection::all(), &shifted, 1).1.bytes_read, all);
    let one_tile = Selection::all().with_ranges(0, Some(2..4));
    assert!(case.found(one_tile, &shifted, 1).1.bytes_read < all / 8);
}

#[test]
fn an_error_bound_holds_for_nested_stencils_and_is_reached_by_plain_ones() {
    for seed in 400..440 {
        let mut case = Case::new(seed, [9, 11, 14], [4, 5, 6]);
        let quantity = case.quantity(3);
        let columns = [quantity.clone(), Quantity::ErrorBound(Box::new(quantity.clone()))];
        let Table { columns, .. } = case.found(Selection::all(), &columns, 2).0;
        case.fields[0] = stored(FloatType::F32, &waves(&case.shape, seed));
        for (at, original) in case.expected(&quantity).into_iter().enumerate() {
            let (value, bound) = (columns[0][&at], columns[1][&at]);
            assert_eq!(value.is_nan(), bound.is_nan(), "seed {seed}: {quantity}");
            assert!(
                value.is_nan() || (value - original).abs() <= bound + 1e-6,
                "{seed}: {quantity}"
            );
        }
    }
    let mut case = Case::new(1, [9, 11, 14], [4, 5, 6]);
    case.options.order = DifferenceOrder::Fourth;
    let window = vec![Window { axis: "y".into(), len: 5 }];
    for (operator, factor) in [
        (Operator::Derivative("x".into()), 1.5),
        (Operator::Laplacian(Vec::new()), 16.0),
        (Operator::RollingSum(window.clone()), 5.0),
        (Operator::RollingMean(window), 1.0),
    ] {
        let bound = Quantity::ErrorBound(Box::new(operator.of(vec![named("u")])));
        let found = column(&case.file, &case.options, &bound).unwrap()[(4 * 11 + 5) * 14 + 7];
        assert_close(found, factor * 1e-3, 1e-12, &bound);
    }
}

#[test]
fn what_is_too_deep_or_too_wide_is_refused() {
    let case = Case::new(0, [30, 30, 30], [1, 1, 2]);
    let refusal = |quantity: Quantity| {
        let definitions =
            vec![Definition { name: "loop".into(), quantity: Quantity::Defined("loop".into()) }];
        let (metadata, bindings) =
            (case.file.metadata().clone(), Bindings { definitions, ..Default::default() });
        let scan =
            Scan::rows_with(metadata, &case.options, Selection::all(), &[], &[quantity], &bindings);
        scan.err().map(|error| error.to_string()).unwrap_or_default()
    };
    let shift = |inner| Operator::Shift { axis: "x".into(), by: 1 }.of(vec![inner]);
    let nested = |depth: usize| (0..depth).fold(named("u"), |inner, _| shift(inner));
    let rolling = |sides: &[(&str, u64)]| {
        let windows = sides.iter().map(|&(axis, len)| Window { axis: axis.into(), len });
        Operator::RollingSum(windows.collect()).of(vec![named("u")])
    };
    assert_eq!(refusal(nested(8)), "");
    for (quantity, phrase) in [
        (nested(9), "more than 8 stencils"),
        (Quantity::Defined("loop".into()), "more than 8 stencils"),
        (rolling(&[("x", 4)]), "odd number"),
        (rolling(&[("x", 16_385)]), "1 to 16383"),
        (rolling(&[("x", 3), ("x", 3)]), "twice"),
        (rolling(&[("x", 29), ("y", 29), ("z", 29)]), "more than 4096 tiles"),
        (Quantity::ErrorBound(Box::new(Quantity::Square(Box::new(named("u"))))), "linear form"),
    ] {
        let found = refusal(quantity);
        assert!(found.contains(phrase), "{found:?} lacks {phrase:?}");
    }
}
