//! Statistics of stencils that are accumulated without their values being stored.

use crate::fixture::*;
use crate::reference::assert_moments;
use hsz_core::*;

const SHAPE: [u64; 2] = [75, 330];

/// An even grid with a descending axis, an uneven one, and the sphere with longitude first.
fn grids() -> [[Axis; 2]; 4] {
    let axis = |name, len: u64, place: &dyn Fn(f64) -> f64| {
        Axis::with_values(name, Values::F64((0..len).map(|at| place(at as f64)).collect()))
    };
    let [rows, columns] = SHAPE;
    let lon = |len| axis("lon", len, &|at| at * 360.0 / len as f64);
    let lat = |len| axis("lat", len, &|at| at * 180.0 / (len - 1) as f64 - 90.0);
    [
        [axis("y", rows, &|at| 5.0 - 0.3 * at), axis("x", columns, &|at| at)],
        [axis("y", rows, &|at| at * at + at), axis("x", columns, &|at| (at + 1.0).sqrt())],
        [lat(rows), lon(columns)],
        [lon(rows), lat(columns)],
    ]
}

/// Tiles of several chunks, with ragged rows. A steep slope gives the derivative of u a mean far
/// above its spread, and v has a hole.
fn file(axes: &[Axis]) -> File {
    let u = tabulate(&SHAPE, |at, point| 9.0 * point[0] as f64 + noise(1, at));
    let mut v = waves(&SHAPE, 2);
    v[5000..9100].fill(f64::NAN);
    let format = (Codec::HszpNd, Encoding::Fast);
    let fields = [("u", &u), ("v", &v)]
        .map(|(name, f)| field(name, FloatType::F32, ErrorBound::Relative(3e-4), format, f));
    let schema = Schema::new(Grid::new(axes.to_vec()), fields.to_vec()).unwrap();
    open(write(schema.with_tile_shape(&[60, 173]).unwrap(), &[&u, &v], 1))
}

fn stencils(axes: &[Axis]) -> Vec<Quantity> {
    let pair = || vec!["u".to_owned(), "v".to_owned()];
    let mut all = vec![
        Quantity::Divergence(pair()),
        Quantity::Curl { fields: pair(), component: Direction::Z },
    ];
    for field in pair() {
        all.push(Quantity::Laplacian { field: field.clone(), axes: vec![] });
        let along =
            |axis: &Axis| Quantity::Derivative { field: field.clone(), axis: axis.name.clone() };
        all.extend(axes.iter().map(along));
    }
    all
}

#[test]
fn they_are_the_statistics_of_the_rows_with_the_very_same_extremes() {
    type Wrapper = (fn(Quantity) -> Quantity, fn(f64) -> f64);
    let wrappers: [Wrapper; 3] = [
        (|inner| inner, |value| value),
        (|inner| Quantity::Abs(inner.into()), f64::abs),
        (|inner| Quantity::Square(inner.into()), |value| value * value),
    ];
    let positive = Condition { quantity: named("v"), test: Test::Within { low: 0.0, high: 99.0 } };
    for axes in grids() {
        let (file, options) = (file(&axes), Options::default());
        let v = decode(&file, 1);
        for stencil in stencils(&axes) {
            let rows = column(&file, &options, &stencil).unwrap();
            let floats = column(&file, &at_stage(Some(Stage::Float)), &stencil).unwrap();
            let size = floats.iter().fold(0.0, |size, value| value.abs().max(size));
            assert_all_close(&rows, &floats, 1e-12 * size, &stencil);
            for (wrap, finish) in wrappers {
                let measures = [Measure { quantity: wrap(stencil.clone()), needs: Needs::ALL }];
                for conditions in [vec![], vec![positive.clone()]] {
                    let kept =
                        rows.iter().zip(&v).filter(|(_, v)| conditions.is_empty() || **v >= 0.0);
                    let values: Vec<f64> = kept.map(|(value, _)| finish(*value)).collect();
                    for (name, set) in InstructionSet::available() {
                        let scan = || {
                            aggregate(
                                &file,
                                &options,
                                vec![Selection::all()],
                                &conditions,
                                &measures,
                            )
                        };
                        let found = set.run(scan).unwrap().0.pop_first().unwrap().1.1[0];
                        let what = (&axes[0].name, &measures, &conditions, name);
                        assert_moments(&found, &values, Needs::ALL, &what);
                        let extreme = |pick| values.iter().copied().reduce(pick);
                        assert_eq!(found.min(), extreme(f64::min as fn(_, _) -> _), "{what:?}");
                        assert_eq!(found.max(), extreme(f64::max), "{what:?}");
                    }
                }
            }
        }
    }
}

/// The rows then begin in the middle of a round of column weights.
#[test]
fn they_are_so_in_a_box_too() {
    let columns = 7..SHAPE[1] - 5;
    for axes in grids() {
        let (file, options) = (file(&axes), Options::default());
        for stencil in stencils(&axes) {
            let rows = column(&file, &options, &stencil).unwrap();
            let inside = (0..).zip(rows).filter(|(at, _)| columns.contains(&(at % SHAPE[1])));
            let values: Vec<f64> = inside.map(|(_, value)| value).collect();
            let part = Selection::all().with_ranges(1, [columns.clone()]);
            let measures = [Measure { quantity: stencil, needs: Needs::ALL }];
            let mut groups = aggregate(&file, &options, vec![part], &[], &measures).unwrap().0;
            let found = groups.pop_first().unwrap().1.1[0];
            assert_moments(&found, &values, Needs::ALL, &(&axes[0].name, &measures));
        }
    }
}

/// A sum alone is taken of each term, and the values are never formed.
#[test]
fn a_lone_sum_is_that_of_the_rows() {
    let needs = Needs { sum: true, ..Needs::default() };
    for axes in grids() {
        let file = file(&axes);
        for stencil in stencils(&axes) {
            let rows = column(&file, &Options::default(), &stencil).unwrap();
            let sum = || measure(&file, None, stencil.clone(), needs).unwrap().0;
            assert_moments(&sum(), &rows, needs, &(&axes[0].name, &stencil));
            for (name, set) in InstructionSet::available() {
                assert_eq!(set.run(sum).mean(), sum().mean(), "{name}");
            }
        }
    }
}
