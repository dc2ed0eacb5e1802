//! Axis roles, spacing, edges, the sphere, and error bounds.

use crate::fixture::*;
use hsz_core::*;
use std::f64::consts::PI;

const RADIUS: f64 = 6_371_229.0;

fn axis(name: &str, values: impl IntoIterator<Item = f64>) -> Axis {
    Axis::with_values(name, Values::F64(values.into_iter().collect()))
}

fn steps(name: &str, start: f64, step: f64, len: u64) -> Axis {
    axis(name, (0..len).map(|at| start + step * at as f64))
}

type Formula<'a> = &'a dyn Fn(&[f64]) -> f64;

fn sample(axes: &[Axis], formula: Formula) -> Vec<f64> {
    let coordinates = |axis: &Axis| match &axis.coordinates {
        Coordinates::Values(values) => values.to_f64().unwrap(),
        _ => (0..axis.len).map(|at| at as f64).collect(),
    };
    let coordinates: Vec<_> = axes.iter().map(coordinates).collect();
    tabulate(&Grid::new(axes.to_vec()).shape(), |_, point| {
        formula(
            &point
                .iter()
                .zip(&coordinates)
                .map(|(&at, along)| along[at as usize])
                .collect::<Vec<_>>(),
        )
    })
}

/// Fields u and v, in tiles of `side` points.
fn file_with(
    axes: &[Axis],
    bound: f64,
    format: (Codec, Encoding),
    side: u64,
    [u, v]: [Formula; 2],
) -> File {
    let (u, v) = (sample(axes, u), sample(axes, v));
    let fields = [("u", &u), ("v", &v)]
        .map(|(name, f)| field(name, FloatType::F64, ErrorBound::Absolute(bound), format, f));
    let schema = Schema::new(Grid::new(axes.to_vec()), fields.to_vec()).unwrap();
    open(write(schema.with_tile_shape(&vec![side; axes.len()]).unwrap(), &[&u, &v], 1))
}

/// The same in every format, nearly lossless, in tiles of several sizes.
fn files(axes: &[Axis], formulas: [Formula; 2]) -> Vec<File> {
    formats()
        .zip([5, 1, 2, 3, 7, 4, 16, 9])
        .map(|(format, side)| file_with(axes, 1e-12, format, side, formulas))
        .collect()
}

fn one_sided() -> Options {
    let mut options = Options::default();
    options.boundary = Boundary::OneSided;
    options
}

fn slope(axis: &str) -> Quantity {
    Quantity::Derivative { field: "u".into(), axis: axis.into() }
}

fn laplacian() -> Quantity {
    Quantity::Laplacian { field: "u".into(), axes: vec![] }
}

fn curl() -> Quantity {
    Quantity::Curl { fields: vec!["u".into(), "v".into()], component: Direction::Z }
}

fn divergence() -> Quantity {
    Quantity::Divergence(vec!["u".into(), "v".into()])
}

/// Checks a quantity at each stage that the file's codec has.
#[track_caller]
fn check(file: &File, options: &Options, quantity: &Quantity, expected: &[f64], tolerance: f64) {
    let nd = has_slopes(file.schema().fields()[0].codec);
    for stage in [None, Some(Stage::Float), nd.then_some(Stage::Decorrelated)] {
        let mut options = options.clone();
        options.stage = stage;
        assert_all_close(
            &column(file, &options, quantity).unwrap(),
            expected,
            tolerance,
            &(quantity, stage, file.schema().tiling()),
        );
    }
}

#[test]
fn a_rotation_has_curl_two_whichever_axis_is_stored_first() {
    let (x, y) = (steps("x", -3.0, 0.5, 12), steps("y", 4.0, -0.25, 9));
    let yx = files(&[y.clone(), x.clone()], [&|p| -p[0], &|p| p[1]]);
    for file in yx.into_iter().chain(files(&[x, y], [&|p| -p[1], &|p| p[0]])) {
        check(&file, &one_sided(), &curl(), &[2.0; 108], 1e-10);
        check(&file, &one_sided(), &divergence(), &[0.0; 108], 1e-10);
    }
}

#[test]
fn uneven_spacing_uses_three_point_weights() {
    let x = [0.0, 1.0, 1.5, 3.5, 4.0, 6.0];
    let f =
        |p: &[f64]| [1.0, 2.0, 4.0, 7.0, 11.0, 16.0][x.iter().position(|&x| x == p[0]).unwrap()];
    for file in files(&[axis("x", x)], [&f, &f]) {
        check(&file, &one_sided(), &slope("x"), &[1.0, 3.0, 3.5, 6.7, 6.9, 2.5], 1e-10);
        check(&file, &one_sided(), &laplacian(), &[4.0, 4.0, -2.0, 5.2, -4.4, -4.4], 1e-10);
        check(
            &file,
            &Options::default(),
            &slope("x"),
            &[f64::NAN, 3.0, 3.5, 6.7, 6.9, f64::NAN],
            1e-10,
        );
    }
}

#[test]
fn a_quadratic_is_exact_on_a_grid_that_is_uneven_along_every_axis() {
    let uneven =
        |name, len, seed| axis(name, (0..len).map(move |at| at as f64 + 0.6 * noise(seed, at)));
    let axes = [uneven("z", 7, 1), uneven("y", 8, 2), uneven("x", 11, 3)];
    let f: Formula = &|p| p[0] * p[0] + 2.0 * p[1] * p[1] - 0.5 * p[2] * p[2] + p[0] * p[2];
    for file in files(&axes, [f, f]) {
        check(&file, &one_sided(), &laplacian(), &[5.0; 7 * 8 * 11], 1e-9);
    }
}

#[test]
fn longitudes_wrap_where_they_close_the_circle() {
    let wave: Formula = &|p| (p[0] + 20.0).to_radians().sin();
    let central: Formula = &|p| (wave(&[p[0] + 30.0]) - wave(&[p[0] - 30.0])) / 60.0;
    let shifted = axis("lon", (0..12).map(|at| (300.0 + 30.0 * at as f64) % 360.0));
    for lon in [
        steps("lon", 0.0, 30.0, 12),
        steps("lon", 180.0, -30.0, 12),
        steps("lon", 0.0, 30.0, 13),
        shifted,
    ] {
        let axes = [lon];
        files(&axes, [wave, wave]).iter().for_each(|file| {
            check(file, &Options::default(), &slope("lon"), &sample(&axes, central), 1e-12)
        });
    }
    let regional = [axis("lon", [300.0, 330.0, 0.0, 30.0])];
    let expected = [f64::NAN, central(&[330.0]), central(&[0.0]), f64::NAN];
    files(&regional, [wave, wave])
        .iter()
        .for_each(|file| check(file, &Options::default(), &slope("lon"), &expected, 1e-12));
}

#[test]
fn a_declared_periodic_axis_wraps_by_the_mean_spacing() {
    let mut x = axis("x", [0.0, 1.0, 4.0]);
    x.periodic = true;
    // At the first point, a parabola through (−2, 16), (0, 0) and (1, 1); likewise at the last.
    for file in files(&[x], [&|p| p[0] * p[0], &|_| 0.0]) {
        check(&file, &Options::default(), &slope("x"), &[-2.0, 2.0, -2.8], 1e-10);
    }
}

fn globe(step: f64) -> [Axis; 2] {
    [
        steps("lat", 90.0, -step, (180.0 / step) as u64 + 1),
        steps("lon", 0.0, step, (360.0 / step) as u64),
    ]
}

#[test]
fn solid_rotation_on_the_sphere_has_the_metric_term_either_way_up() {
    for lat in [steps("lat", 90.0, -3.0, 61), steps("lat", -90.0, 3.0, 61)] {
        let axes = [lat, steps("lon", 0.0, 45.0, 8)];
        let expected = sample(&axes, &|p| {
            if p[0].abs() == 90.0 { f64::NAN } else { 20.0 * p[0].to_radians().sin() / RADIUS }
        });
        for file in files(&axes, [&|p| 10.0 * p[0].to_radians().cos(), &|_| 0.0]) {
            check(&file, &one_sided(), &curl(), &expected, 0.01 / RADIUS);
        }
    }
}

#[test]
fn the_spherical_forms_converge_at_second_order() {
    let angles = |p: &[f64]| (p[0].to_radians(), p[1].to_radians());
    let on_sphere = |f: fn(f64, f64) -> f64| move |p: &[f64]| f(angles(p).0, angles(p).1);
    // u is a spherical harmonic of degree 2.
    let (u, v) =
        (on_sphere(|f, l| f.sin() * f.cos() * l.cos()), on_sphere(|f, l| f.cos() * l.sin()));
    let gradient = |component| Quantity::Gradient { field: "u".into(), component };
    type Exact = fn(f64, f64) -> f64;
    let cases: [(Quantity, Exact); 5] = [
        (gradient(Direction::X), |f, l| -f.sin() * l.sin()),
        (gradient(Direction::Y), |f, l| (2.0 * f).cos() * l.cos()),
        (laplacian(), |f, l| -6.0 * f.sin() * f.cos() * l.cos()),
        (divergence(), |f, l| -3.0 * f.sin() * l.sin()),
        (curl(), |f, l| l.cos() * (1.0 - (2.0 * f).cos() + f.sin().powi(2))),
    ];
    let mut options = Options::default();
    options.earth_radius = 1.0;
    for (quantity, exact) in cases {
        let error = |step: f64| {
            let (axes, format) = (globe(step), (Codec::HszpNd, Encoding::Fast));
            let found = column(&file_with(&axes, 1e-12, format, 20, [&u, &v]), &options, &quantity)
                .unwrap();
            let pairs =
                found.iter().zip(sample(&axes, &on_sphere(exact))).zip(sample(&axes, &|p| p[0]));
            let errors = pairs
                .filter(|(_, lat)| lat.abs() <= 60.0)
                .map(|((found, exact), _)| (found - exact).abs());
            errors.max_by(f64::total_cmp).unwrap()
        };
        assert_close(error(6.0) / error(3.0), 4.0, 0.1, &quantity);
    }
}

#[test]
fn the_modes_set_the_sphere_and_the_spacing_aside() {
    let file = &files(&globe(30.0), [&|p| p[0] * p[0], &|_| 0.0])[0];
    for (mode, expected) in [(GeometryMode::Cartesian, 2.0), (GeometryMode::Index, 1800.0)] {
        let mut options = one_sided();
        options.geometry = mode;
        check(file, &options, &laplacian(), &[expected; 84], 1e-9);
    }
}

#[test]
fn cell_areas_cover_the_sphere() {
    let whole =
        |file: &File, quantity| measure(file, None, quantity, Needs::ALL).unwrap().0.sum().unwrap();
    let gaussian = axis("lat", [-75.0, -40.0, -10.0, 10.0, 40.0, 75.0]);
    for axes in [globe(2.0), [gaussian, steps("lon", 0.0, 30.0, 13)]] {
        let file = file_with(
            &axes,
            1e-9,
            (Codec::Hszp, Encoding::Fast),
            20,
            [&|p| p[0].to_radians().sin().powi(2), &|p| if p[0] > 0.0 { 1.0 } else { f64::NAN }],
        );
        let area = whole(&file, Quantity::Area(named("u").into()));
        assert_close(area / (4.0 * PI * RADIUS * RADIUS), 1.0, 1e-12, &axes);
        if axes[0].len == 6 {
            assert_close(whole(&file, Quantity::Area(named("v").into())) / area, 0.5, 1e-12, &axes);
        } else {
            assert_close(
                whole(&file, Quantity::AreaWeighted(named("u").into())) / area,
                1.0 / 3.0,
                1e-4,
                &axes,
            );
        }
    }
}

#[test]
fn roles_come_from_attributes_then_names_then_positions() {
    let with = |name: &str, key: &str, value: &str| {
        let mut axis = steps(name, 1.0, 1.0, 3);
        axis.attributes.insert(key, value);
        axis
    };
    let plain = |name: &str| Axis::new(name, 3);
    let describe = |axes: Vec<Axis>| {
        let geometry = Geometry::new(&Grid::new(axes.clone()), &Options::default());
        let letter = |at| geometry.axis(at).direction.map_or("-", Direction::name);
        let roles: String = (0..axes.len()).map(letter).collect();
        (roles, geometry.directions().len(), geometry.is_sphere())
    };
    let time = || with("when", "units", "days since 2000-01-01");
    let (north, east) = (with("a", "units", "degrees_north"), with("b", "units", "degree_E"));
    assert_eq!(
        describe(vec![plain("a"), plain("b"), plain("c"), plain("d")]),
        ("-zyx".into(), 3, false)
    );
    assert_eq!(describe(vec![plain("x"), plain("y"), plain("z")]), ("xyz".into(), 3, false));
    assert_eq!(describe(vec![plain("a"), plain("b"), time()]), ("yx-".into(), 2, false));
    assert_eq!(describe(vec![with("x", "axis", "Y"), plain("b")]), ("yx".into(), 2, false));
    assert_eq!(
        describe(vec![time(), with("p", "units", "hPa"), east, north]),
        ("-zxy".into(), 2, true)
    );
    assert_eq!(
        describe(vec![with("z", "units", "hPa"), with("y", "units", "m"), with("x", "units", "m")]),
        ("zyx".into(), 2, false)
    );
    assert_eq!(
        describe(vec![
            with("z", "units", "metres"),
            with("y", "units", "m"),
            with("x", "units", "m")
        ]),
        ("zyx".into(), 3, false)
    );
    assert_eq!(
        describe(vec![with("lat", "units", "km"), with("lon", "units", "km")]),
        ("yx".into(), 2, false)
    );
    assert_eq!(describe(vec![plain("lat"), plain("lon")]), ("yx".into(), 2, false));
}

#[test]
fn times_are_per_second_and_rounded_coordinates_are_even() {
    let mut time = Axis::with_values("time", Values::I32(vec![0, 6, 12]));
    time.attributes.insert("units", "hours since 2000-01-01");
    let x =
        Axis::with_values("x", Values::F32((0..1000).map(|at| 100.0 + at as f32 * 0.1).collect()));
    let geometry = Geometry::new(&Grid::new(vec![time, x]), &Options::default());
    assert_eq!(geometry.axis(0).spacing, Spacing::Even(21_600.0));
    assert!(matches!(geometry.axis(1).spacing, Spacing::Even(step) if (step - 0.1).abs() < 1e-7));
}

#[test]
fn unordered_coordinates_are_an_error_that_names_the_axis() {
    for depths in [[1.0, 2.0, 2.0], [1.0, 3.0, 2.0]] {
        let file = &files(&[axis("y", depths), steps("x", 0.0, 1.0, 3)], [&|p| p[1], &|_| 0.0])[0];
        assert!(
            column(file, &Options::default(), &laplacian())
                .unwrap_err()
                .to_string()
                .contains("axis \"y\"")
        );
        check(file, &one_sided(), &slope("x"), &[1.0; 9], 1e-10);
    }
}

#[test]
fn the_error_bound_is_the_sum_of_the_responses_to_each_point() {
    let axes = [axis("lat", [-60.0, -25.0, 5.0, 20.0, 70.0]), steps("lon", 10.0, 20.0, 6)];
    let format = (Codec::HszpNd, Encoding::Fast);
    let (smooth, rough): (Formula, Formula) =
        (&|p| (p[0] / 30.0).sin() * p[1], &|p| (p[0] * p[1]).cos());
    let (lossy, original) = (
        file_with(&axes, 0.01, format, 4, [smooth, rough]),
        file_with(&axes, 1e-13, format, 4, [smooth, rough]),
    );
    let (lats, lons) = (sample(&axes, &|p| p[0]), sample(&axes, &|p| p[1]));
    for (quantity, options) in [named("u"), slope("lat"), laplacian(), curl(), divergence()]
        .into_iter()
        .flat_map(|q| [(q.clone(), one_sided()), (q, Options::default())])
    {
        let mut expected = vec![0.0; 30];
        for (&lat, &lon) in lats.iter().zip(&lons) {
            let (impulse, zero): (Formula, Formula) =
                (&|p| if p == [lat, lon] { 0.01 } else { 0.0 }, &|_| 0.0);
            for fields in [[impulse, zero], [zero, impulse]] {
                let response =
                    column(&file_with(&axes, 1e-15, format, 4, fields), &options, &quantity)
                        .unwrap();
                expected
                    .iter_mut()
                    .zip(response)
                    .for_each(|(sum, response)| *sum += response.abs());
            }
        }
        let bounds =
            column(&lossy, &options, &Quantity::ErrorBound(quantity.clone().into())).unwrap();
        assert_all_close(&bounds, &expected, 1e-9 * expected[8], &quantity);
        let [found, exact] =
            [&lossy, &original].map(|file| column(file, &options, &quantity).unwrap());
        assert!(
            (0..30).all(|at| bounds[at].is_nan() || (found[at] - exact[at]).abs() <= bounds[at])
        );
    }
}
