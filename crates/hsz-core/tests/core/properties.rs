//! Generated shapes, types, bounds, masks and hostile values, from a fixed seed.

use crate::fixture::*;
use crate::reference::*;
use hsz_core::*;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

const HOSTILE: [f64; 12] = [
    f64::NAN,
    f64::INFINITY,
    f64::NEG_INFINITY,
    0.0,
    -0.0,
    5e-324,
    1e-45,
    -1e35,
    3.4e38,
    1e300,
    0.5,
    16_777_217.0,
];

#[derive(Debug)]
struct Case {
    shape: Vec<u64>,
    tile: Vec<u64>,
    field: Field,
    values: Vec<f64>,
}

prop_compose! {
    fn cases()(
        sides in prop::collection::vec((1u64..7, 1u64..7), 0..4),
        row in (1u64..90, 1u64..90),
        (float_type, codec, encoding) in (select(FloatType::ALL), select(Codec::ALL), select(Encoding::ALL)),
        (scale, offset, tightness) in (-40i32..36, select(&[0.0, 0.0, 3.0, -1e3, 1e9][..]), -1.0f64..18.0),
        (relative, range_known, block) in (any::<bool>(), any::<bool>(), 1u32..40),
        (seed, roughness, hostile_share) in (0u64..1000, select(&[0.0, 0.1, 30.0][..]), select(&[0.0, 0.0, 0.01, 0.5, 1.0][..])),
        hostile in prop::collection::vec(select(&HOSTILE[..]), 1..4),
    ) -> Case {
        let (shape, tile): (Vec<u64>, Vec<u64>) = sides.into_iter().chain([row]).unzip();
        let mut values = waves(&shape, seed);
        for (at, value) in values.iter_mut().enumerate() {
            *value = (offset + *value + roughness * noise(seed + 1, at)) * 10f64.powi(scale);
            if noise(seed + 2, at) < hostile_share {
                *value = hostile[at % hostile.len()];
            }
        }
        let share = 10f64.powf(-tightness);
        let bound = if relative { ErrorBound::Relative(share) } else { ErrorBound::Absolute(share * 10f64.powi(scale)) };
        let mut field = match relative || range_known {
            true => field("f", float_type, bound, (codec, encoding), &values),
            false => Field::new("f", float_type, bound, None).unwrap(),
        };
        (field.codec, field.encoding, field.block) = (codec, encoding, Some(block));
        Case { shape, tile, field, values }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 1000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn the_bound_holds_and_every_stage_and_instruction_set_agrees(Case { shape, tile, field, values } in cases()) {
        let nd = has_slopes(field.codec);
        let schema = Schema::new(Grid::from_shape(&shape), vec![field]).unwrap().with_tile_shape(&tile).unwrap();
        let bytes = write(schema.clone(), &[&values], 1);
        let file = open(bytes.clone());
        assert_faithful(&file, 0, &values);
        let plain = Plain::of(&file);
        let decoded = &plain.fields[0].1;
        let size = decoded.iter().filter(|v| v.is_finite()).fold(0.0, |size, v| v.abs().max(size));
        // Beyond these, the reference's own squares overflow or vanish.
        let needs = Needs { sum: true, variance: (1e-100..1e100).contains(&size), extremes: false };
        let stencil = Quantity::Laplacian { field: "f".into(), axes: plain.axes.iter().zip(&shape).filter(|(name, len)| **len > 2 || *name == "x").map(|(name, _)| name.clone()).collect() };
        let expected = plain.evaluate(&stencil);
        for (name, set) in InstructionSet::available() {
            prop_assert!(set.run(|| write(schema.clone(), &[&values], 1)) == bytes, "{}", name);
            for stage in [None, Some(Stage::Decorrelated), Some(Stage::Quantized), Some(Stage::Float)] {
                let (moments, _) = set.run(|| measure(&file, stage, named("f"), needs)).unwrap();
                assert_moments(&moments, decoded, needs, &(name, stage));
                if nd || stage != Some(Stage::Decorrelated) {
                    let found = set.run(|| measure(&file, stage, stencil.clone(), Needs::default())).unwrap().0.count();
                    prop_assert_eq!(found as usize, expected.iter().filter(|v| !v.is_nan()).count());
                }
            }
        }
        for stage in [None, Some(Stage::Float), nd.then_some(Stage::Decorrelated)] {
            assert_all_close(&column(&file, &at_stage(stage), &stencil).unwrap(), &expected, 1e-14 * size, &stage);
        }
    }
}
