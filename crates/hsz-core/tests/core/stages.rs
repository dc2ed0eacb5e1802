//! The counters say what was built, so these tests fail if a stage falls through to a deeper one.

use crate::fixture::*;
use hsz_core::Stage::{Decorrelated, Float, Metadata, Quantized};
use hsz_core::unstable::Operation;
use hsz_core::*;

const SUM: Needs = Needs { sum: true, variance: false, extremes: false };
const SPREAD: Needs = Needs { sum: true, variance: true, extremes: false };
const SHAPE: [u64; 2] = [24, 48];

/// Fields u and v in 2 × 3 tiles, on a plane or on the sphere.
fn winds(codec: Codec, encoding: Encoding, on_sphere: bool) -> File {
    let mut grid = Grid::from_shape(&SHAPE);
    if on_sphere {
        for (axis, (name, start)) in grid.axes.iter_mut().zip([("lat", -60.0), ("lon", 0.0)]) {
            (axis.name, axis.coordinates) = (name.into(), Coordinates::Even { start, step: 5.0 });
        }
    }
    let (u, v) = (waves(&SHAPE, 1), waves(&SHAPE, 2));
    let fields = [("u", &u), ("v", &v)].map(|(name, values)| {
        field(name, FloatType::F32, ErrorBound::Absolute(0.01), (codec, encoding), values)
    });
    let schema = Schema::new(grid, fields.into()).unwrap().with_tile_shape(&[12, 16]).unwrap();
    open(write(schema, &[&u, &v], 1))
}

/// The tiles at stages 1 to 4.
fn by_stage(counters: Counters) -> [u64; 4] {
    let Counters { tiles_metadata, tiles_decorrelated, tiles_quantized, tiles_float, .. } =
        counters;
    [tiles_metadata, tiles_decorrelated, tiles_quantized, tiles_float]
}

fn all_at(stage: Stage) -> [u64; 4] {
    [Metadata, Decorrelated, Quantized, Float].map(|own| if own == stage { 6 } else { 0 })
}

fn built(file: &File, stage: Stage, quantity: Quantity, needs: Needs) -> [u64; 4] {
    by_stage(measure(file, Some(stage), quantity, needs).unwrap().1)
}

fn built_for_rows(file: &File, stage: Stage, columns: &[Quantity]) -> [u64; 4] {
    let options = at_stage(Some(stage));
    let scan = Scan::rows(file.metadata().clone(), &options, Selection::all(), &[], columns);
    by_stage(file.run(&scan.unwrap(), drop).unwrap())
}

fn curl() -> Quantity {
    Quantity::Curl { fields: vec!["u".into(), "v".into()], component: Direction::Z }
}

fn divergence() -> Quantity {
    Quantity::Divergence(vec!["u".into(), "v".into()])
}

fn stencils_of_one_field() -> [Quantity; 2] {
    [
        Quantity::Gradient { field: "u".into(), component: Direction::X },
        Quantity::Laplacian { field: "u".into(), axes: vec![] },
    ]
}

#[test]
fn statistics_of_whole_tiles_stay_at_their_stage() {
    for (codec, encoding) in formats() {
        let file = winds(codec, encoding, false);

        for &stage in Stage::ALL.iter().filter(|&&stage| has_means(codec) || stage > Metadata) {
            assert_eq!(built(&file, stage, named("u"), SUM), all_at(stage), "{codec} {stage}");
        }
        for stage in [Decorrelated, Quantized, Float] {
            // A sum of squares has no closed form in Lorenzo residuals.
            let expected =
                all_at(if has_closed_variance(codec) { stage } else { stage.max(Quantized) });
            assert_eq!(built(&file, stage, named("u"), SPREAD), expected, "{codec} {stage}");
        }
    }
}

#[test]
fn stencils_in_a_plane_stay_at_their_stage() {
    for (codec, encoding) in formats() {
        let file = winds(codec, encoding, false);
        let first = if has_slopes(codec) { Decorrelated } else { Quantized };
        for &stage in Stage::ALL.iter().filter(|&&stage| stage >= first) {
            for quantity in stencils_of_one_field().into_iter().chain([curl(), divergence()]) {
                let what = format!("{codec} {stage} {quantity}");
                assert_eq!(built(&file, stage, quantity.clone(), SUM), all_at(stage), "{what}");
                assert_eq!(built_for_rows(&file, stage, &[quantity]), all_at(stage), "{what}");
            }
        }
    }
}

#[test]
fn curl_and_divergence_on_a_sphere_rebuild_integers_for_their_curvature_term() {
    for &codec in Codec::ALL.iter().filter(|&&codec| has_slopes(codec)) {
        let file = winds(codec, Encoding::Fast, true);
        for quantity in [curl(), divergence()] {
            assert_eq!(built(&file, Decorrelated, quantity, SUM), all_at(Quantized), "{codec}");
        }
        for quantity in stencils_of_one_field() {
            assert_eq!(built(&file, Decorrelated, quantity, SUM), all_at(Decorrelated), "{codec}");
        }
    }
}

#[test]
fn a_cut_tile_rebuilds_its_integers() {
    // The first column of tiles is cut, and the other four tiles are whole.
    let cut = Selection::all().with_ranges(1, std::iter::once(5..48));
    let measures = [Measure { quantity: named("u"), needs: SUM }];
    for (stage, expected) in [(Metadata, [4, 0, 2, 0]), (Decorrelated, [0, 4, 2, 0])] {
        let (file, options) = (winds(Codec::HszxNd, Encoding::Fast, false), at_stage(Some(stage)));
        let (_, counters) = aggregate(&file, &options, vec![cut.clone()], &[], &measures).unwrap();
        assert_eq!(by_stage(counters), expected, "{stage}");
    }
}

#[test]
fn a_tile_counts_at_the_deepest_stage_of_any_of_its_fields() {
    let file = winds(Codec::HszpNd, Encoding::Fast, false);
    let [slope, _] = stencils_of_one_field();
    assert_eq!(built_for_rows(&file, Decorrelated, &[slope.clone(), named("v")]), all_at(Float));
    let square = || Quantity::Square(named("u").into());
    assert_eq!(built(&file, Quantized, square(), SUM), all_at(Quantized));
    assert_eq!(built(&file, Quantized, square(), SPREAD), all_at(Float));

    let wide = [Condition { quantity: named("v"), test: Test::Within { low: -99.0, high: 99.0 } }];
    let (options, measures) =
        (at_stage(Some(Decorrelated)), [Measure { quantity: slope, needs: SUM }]);
    let (_, counters) =
        aggregate(&file, &options, vec![Selection::all()], &wide, &measures).unwrap();
    assert_eq!(by_stage(counters), all_at(Quantized));
}

/// The table is written by hand, so this also keeps a codec from losing a stage unnoticed.
#[test]
fn the_table_of_stages_in_the_manual_is_that_of_the_capabilities() {
    let manual = include_str!("../../../../docs/codecs.md");
    let cells = |start: &str| -> Vec<&str> {
        let row = manual.lines().find(|line| line.starts_with(start)).unwrap();
        row.split('|').map(str::trim).collect()
    };
    for (row, operation) in [
        ("| mean, sum |", Operation::Sum),
        ("| standard deviation, variance |", Operation::Variance),
        ("| derivative, gradient,", Operation::Stencil),
    ] {
        for &codec in Codec::ALL {
            let column = cells("| operation |").iter().position(|&name| name == codec.name());
            let stages = (operation.first_stage(codec) as usize + 1..=4).map(|n| n.to_string());
            let expected = stages.collect::<Vec<_>>().join(" ");
            assert_eq!(cells(row)[column.unwrap()], expected, "{codec}, {operation}");
        }
    }
}
