//! The stable way to compute, against differences of the decoded values that are taken here.

use crate::fixture::*;
use hsz_core::*;

const SHAPE: [u64; 3] = [5, 21, 40];
const STRIDES: [usize; 3] = [21 * 40, 40, 1];
const Z: usize = 0;
const Y: usize = 1;
const X: usize = 2;

/// An `f32` field u with missing values and an `f64` field v, in tiles that the boxes below cut.
fn flow(format: (Codec, Encoding)) -> File {
    let (mut u, v) = (waves(&SHAPE, 1), waves(&SHAPE, 2));
    u.iter_mut().step_by(97).for_each(|value| *value = f64::NAN);
    let fields = vec![
        field("u", FloatType::F32, ErrorBound::Absolute(1e-2), format, &u),
        field("v", FloatType::F64, ErrorBound::Absolute(1e-6), format, &v),
    ];
    let schema = Schema::new(Grid::from_shape(&SHAPE), fields).unwrap();
    open(write(schema.with_tile_shape(&[2, 8, 16]).unwrap(), &[&u, &v], 1))
}

/// Applies three weights along an axis. It gives NaN at the ends, and beside a missing value.
fn convolve(values: &[f64], axis: usize, weights: [f64; 3], at: usize) -> f64 {
    let index = point(&SHAPE, at)[axis];
    if index == 0 || index == SHAPE[axis] - 1 {
        return f64::NAN;
    }
    let stride = STRIDES[axis];
    weights[0] * values[at - stride] + weights[1] * values[at] + weights[2] * values[at + stride]
}

/// Each expression, with its value at every point of the grid.
fn expectations(file: &File) -> Vec<(Expression, Vec<f64>)> {
    let (u, v) = (decode(file, 0), decode(file, 1));
    let slope = |values: &[f64], axis, at| convolve(values, axis, [-0.5, 0.0, 0.5], at);
    let bend = |axis, at| convolve(&u, axis, [1.0, -2.0, 1.0], at);
    let all = |value: &dyn Fn(usize) -> f64| (0..u.len()).map(value).collect::<Vec<_>>();
    let curl = Expression::curl(&["u", "v"], Direction::Z);
    vec![
        (Expression::field("u"), u.clone()),
        (Expression::field("v"), v.clone()),
        (Expression::derivative("v", "z"), all(&|at| slope(&v, Z, at))),
        (Expression::gradient("u", Direction::Y), all(&|at| slope(&u, Y, at))),
        (Expression::laplacian("u"), all(&|at| bend(X, at) + bend(Y, at) + bend(Z, at))),
        (Expression::divergence(&["u", "v"]), all(&|at| slope(&u, X, at) + slope(&v, Y, at))),
        (curl.clone(), all(&|at| slope(&v, X, at) - slope(&u, Y, at))),
        (curl.abs(), all(&|at| (slope(&v, X, at) - slope(&u, Y, at)).abs())),
    ]
}

fn within(region: &Region, all: &[f64]) -> Vec<f64> {
    let is_inside =
        |at: usize| (0..3).all(|axis| region.range(axis).contains(&point(&SHAPE, at)[axis]));
    (0..all.len()).filter(|&at| is_inside(at)).map(|at| all[at]).collect()
}

#[test]
fn values_and_statistics_of_a_box_match_plain_arithmetic() {
    let regions = [
        Region::whole(&SHAPE),
        Region::new(&[1, 3, 7], &[3, 14, 30]),
        Region::new(&[2, 8, 16], &[1, 1, 1]),
        Region::new(&[2, 8, 16], &[1, 0, 4]),
    ];
    for format in formats() {
        let (file, options) = (flow(format), Options::default());
        for (expression, all) in expectations(&file) {
            for region in &regions {
                let (expected, what) = (within(region, &all), (format, &expression, region));
                let mut values = vec![7.0; expected.len()];
                file.evaluate(&expression, region, &options, &mut values).unwrap();
                assert_all_close(&values, &expected, 1e-12, &what);

                let present: Vec<f64> = expected.into_iter().filter(|v| !v.is_nan()).collect();
                let found = file.statistics(&expression, region, &options).unwrap();
                assert_eq!(found.count(), present.len() as u64, "{what:?}");
                let count = present.len() as f64;
                let mean = present.iter().sum::<f64>() / count;
                let variance = present.iter().map(|v| (v - mean).powi(2)).sum::<f64>() / count;
                let [min, max] =
                    [f64::min, f64::max].map(|pick| present.iter().copied().fold(f64::NAN, pick));
                let found = [found.mean(), found.population_variance(), found.min(), found.max()];
                let found = found.map(|value| value.unwrap_or(f64::NAN));
                assert_all_close(&found, &[mean, variance, min, max], 1e-10, &what);
            }
        }
    }
}

#[test]
fn the_options_reach_the_stencils() {
    let (file, mut options) = (flow(Default::default()), Options::default());
    options.boundary = Boundary::OneSided;
    let (v, mut corner) = (decode(&file, 1), [0.0]);
    let slope = Expression::derivative("v", "x");
    file.evaluate(&slope, &Region::whole(&[1, 1, 1]), &options, &mut corner).unwrap();
    assert_close(corner[0], v[1] - v[0], 1e-12, &"the corner");
}

#[test]
fn mistakes_are_refused_with_their_cause() {
    let (file, options, whole) =
        (flow(Default::default()), Options::default(), Region::whole(&SHAPE));
    let u = Expression::field("u");
    let statistics = |expression: &Expression, region: &Region| {
        file.statistics(expression, region, &options).map(drop)
    };
    for (outcome, cause) in [
        (statistics(&Expression::field("w"), &whole), "\"w\""),
        (statistics(&Expression::derivative("u", "time"), &whole), "no axis \"time\""),
        (statistics(&Expression::curl(&["u", "v"], Direction::X), &whole), "from 2 fields"),
        (statistics(&u, &Region::whole(&[5, 21, 41])), "grid"),
        (statistics(&u, &Region::whole(&[5, 21])), "grid"),
        (statistics(&u, &Region::new(&[0, 0, u64::MAX], &[1, 1, 2])), "grid"),
        (file.evaluate(&u, &whole, &options, &mut [0.0; 3]), "4200 points"),
    ] {
        let Err(Error::InvalidArgument(message)) = &outcome else { panic!("{cause}: {outcome:?}") };
        assert!(message.contains(cause), "{message}");
    }
}
