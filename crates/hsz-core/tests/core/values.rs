//! Values that break other compressors, under every codec and encoding.

use crate::fixture::*;
use crate::reference::assert_moments;
use hsz_core::ErrorBound::{Absolute, Relative};
use hsz_core::FloatType::{F32, F64};
use hsz_core::*;

const SHAPE: [u64; 2] = [90, 111];

/// Compresses in each format, and checks the guarantees and the statistics at each exact stage.
fn check(float_type: FloatType, bound: ErrorBound, values: &[f64]) -> Vec<File> {
    let files = formats().map(|format| single(&SHAPE, float_type, bound, format, values));
    let check = |file: &File| {
        assert_faithful(file, 0, values);
        let decoded = decode(file, 0);
        let ordinary = decoded
            .iter()
            .all(|v| !v.is_finite() || *v == 0.0 || (1e-100..1e100).contains(&v.abs()));
        let needs = Needs { sum: ordinary, variance: ordinary, extremes: true };
        for stage in [None, Some(Stage::Decorrelated), Some(Stage::Quantized), Some(Stage::Float)] {
            assert_moments(
                &measure(file, stage, named("t"), needs).unwrap().0,
                &decoded,
                needs,
                &(stage, file.schema()),
            );
        }
    };
    files.inspect(check).collect()
}

fn around(centre: f64, reach: f64) -> Vec<f64> {
    waves(&SHAPE, 1).into_iter().map(|wave| centre + wave / 10.0 * reach).collect()
}

#[test]
fn the_bound_holds_after_rounding_to_the_type() {
    check(F64, Absolute(1e-5), &around(116.3, 0.5));
    check(F32, Absolute(1e-3), &around(300.0, 20.0));
}

#[test]
fn halfway_values_and_their_neighbours_keep_the_bound() {
    for (float_type, bound) in [(F32, 0.25), (F32, 0.375), (F64, 0.25), (F64, 0.375), (F32, 0.1)] {
        let step =
            field("t", float_type, Absolute(bound), (Codec::Hszp, Encoding::Fast), &[-40.0, 40.0])
                .step();
        let mut values = tabulate(&SHAPE, |at, _| {
            let half = ((at / 3 % 100) as f64 - 49.5) * step;
            match (float_type, at % 3) {
                (_, 0) => half,
                (F32, 1) => (half as f32).next_up().into(),
                (F32, _) => (half as f32).next_down().into(),
                (F64, 1) => half.next_up(),
                (F64, _) => half.next_down(),
            }
        });
        values[..2].copy_from_slice(&[-40.0, 40.0]);
        check(float_type, Absolute(bound), &values);
    }
}

#[test]
fn bounds_under_the_resolution_of_the_type_hold() {
    for (float_type, bound) in
        [(F32, 1e-6), (F32, 1e-12), (F64, 1e-17), (F32, 1e-60), (F64, 5e-324)]
    {
        check(float_type, Absolute(bound), &around(0.0, 35.0));
    }
}

#[test]
fn a_large_offset_costs_neither_size_nor_digits() {
    let values = around(1e9, 1.0);
    let far = check(F64, Absolute(1e-6), &values);
    let step = far[0].schema().fields()[0].step();
    assert!(step > 1.9e-6);
    let centred: Vec<f64> = values.iter().map(|value| value - 1e9).collect();
    for (near, far) in check(F64, Absolute(step / 2.0), &centred).iter().zip(far) {
        assert_eq!(far.metadata().field_bytes(0), near.metadata().field_bytes(0));
    }
}

#[test]
fn the_ends_of_each_type_do_not_overflow() {
    for (float_type, tiny, huge) in
        [(F32, 1e-45, f64::from(f32::MAX)), (F64, 1e-300, f64::MAX), (F64, 5e-324, f64::MAX)]
    {
        let mut spread = around(0.0, huge / 1.02);
        spread[..5].copy_from_slice(&[huge, -huge, tiny, -tiny, -0.0]);
        for values in [around(0.0, 100.0 * tiny), spread] {
            for bound in
                [Relative(1e-3), Relative(0.9), Absolute(tiny), Absolute(1.0), Absolute(huge)]
            {
                check(float_type, bound, &values);
            }
        }
    }
}

#[test]
fn nan_is_missing_and_infinities_come_back() {
    for specials in [
        &[f64::NAN, f64::INFINITY, f64::NEG_INFINITY][..],
        &[f64::INFINITY],
        &[f64::NEG_INFINITY, f64::NAN],
    ] {
        let mut values = around(5.0, 5.0);
        (0..values.len()).step_by(37).for_each(|at| values[at] = specials[at % specials.len()]);
        for file in check(F32, Relative(1e-3), &values) {
            assert_close(file.schema().fields()[0].bound(), 0.01, 2e-4, &specials);
        }
    }
}

#[test]
fn an_undeclared_fill_is_suspected_and_stored_exactly() {
    let mut values = around(5.0, 5.0);
    let suspected = |values: &[f64]| {
        let mut range = ValueRange::default();
        values.chunks(100).for_each(|chunk| range.observe(chunk));
        range.suspected_fill()
    };
    assert_eq!(suspected(&values), None);
    assert_eq!(suspected(&around(1e30, 1e29)), None);
    assert_eq!(suspected(&[1e35; 300]), None);
    let plain = check(F32, Absolute(0.01), &values);
    values[500..900].fill(-1e35);
    assert_eq!(suspected(&values), Some(-1e35));
    for (file, plain) in check(F32, Absolute(0.01), &values).iter().zip(plain) {
        assert_eq!(decode(file, 0)[600], f64::from(-1e35f32));
        assert_close(
            file.schema().fields()[0].step(),
            plain.schema().fields()[0].step(),
            1e-5,
            &"the fill sets no step",
        );
    }
}

#[test]
fn constant_fields_are_exact_and_tiny() {
    for (value, bound) in [0.0, 273.15, -1e-30, f64::NAN]
        .into_iter()
        .flat_map(|v| [(v, Relative(1e-3)), (v, Absolute(0.3))])
    {
        let mut values = vec![value; 90 * 111];
        values[..300].fill(f64::NAN);
        for file in check(F32, bound, &values) {
            assert_all_close(&decode(&file, 0), &stored(F32, &values), 0.0, &value);
            assert!(file.metadata().file_len() < 200);
        }
    }
    // The same where the range is not known ahead.
    let schema = Schema::new(
        Grid::from_shape(&[1000]),
        vec![Field::new("t", F64, Absolute(0.3), None).unwrap()],
    );
    assert_eq!(decode(&open(write(schema.unwrap(), &[&[273.15; 1000]], 1)), 0), [273.15; 1000]);
}

#[test]
fn white_noise_under_a_tight_bound_grows_by_under_two_percent() {
    let values = tabulate(&SHAPE, |at, _| noise(3, at) - 0.5);
    for (float_type, bound) in [(F32, 1e-9), (F32, 2e-10), (F32, 1e-14), (F64, 1e-16), (F64, 1e-30)]
    {
        for file in check(float_type, Absolute(bound), &values) {
            assert!(
                file.metadata().field_bytes(0) as f64
                    <= 1.02 * (values.len() * float_type.size()) as f64
            );
        }
    }
}

#[test]
fn the_mean_of_25_million_values_keeps_its_digits() {
    let row: Vec<f32> =
        (0..250_000).map(|at| 1.6 + 0.01 * (noise(1, at / 50) as f32 - 0.5)).collect();
    for (codec, encoding) in formats() {
        let mut field = Field::new("t", F32, Absolute(1e-4), None).unwrap();
        (field.codec, field.encoding) = (codec, encoding);
        let schema = Schema::new(Grid::from_shape(&[100, 500, 500]), vec![field]).unwrap();
        let mut writer =
            Writer::new(Vec::new(), schema.with_tile_shape(&[1, 500, 500]).unwrap()).unwrap();
        let level = |z| Region::new(&[z, 0, 0], &[1, 500, 500]);
        (0..100).for_each(|z| writer.write(0, &level(z), &row).unwrap());
        let (file, mut decoded) = (open(writer.finish().unwrap()), row.clone());
        file.read(0, &level(99), &mut decoded).unwrap();
        let expected = decoded.iter().map(|&value| f64::from(value)).sum::<f64>() / 250_000.0;
        for stage in [None, Some(Stage::Float)] {
            let (moments, _) = measure(&file, stage, named("t"), Needs::ALL).unwrap();
            assert_close(moments.mean().unwrap(), expected, 1e-12, &(codec, stage));
        }
    }
}

#[test]
fn bad_bounds_are_refused() {
    for bound in [Absolute(0.0), Absolute(-1.0), Relative(f64::NAN), Absolute(f64::INFINITY)] {
        assert!(
            Field::new("t", F32, bound, Some(&ValueRange::new(0.0, 1.0)))
                .unwrap_err()
                .to_string()
                .contains("above zero")
        );
    }
    assert!(Field::new("t", F32, Relative(0.1), None).unwrap_err().to_string().contains("range"));
    assert!(Field::new("t", F32, Relative(0.1), Some(&ValueRange::new(1.0, 0.0))).is_err());
}

#[test]
fn values_outside_a_declared_range_keep_the_bound() {
    let values = around(0.0, 1e4);
    let field = Field::new("t", F32, Relative(1e-3), Some(&ValueRange::new(0.0, 3.0))).unwrap();
    assert_faithful(
        &open(write(Schema::new(Grid::from_shape(&SHAPE), vec![field]).unwrap(), &[&values], 1)),
        0,
        &values,
    );
}
