//! Fills, valid ranges and packing. The Python tests compare the same with netCDF4-python.

use hsz_core::Values::{self, F32, F64, I8, I16, I32, U8};
use hsz_core::{Coordinates, FloatType};

use crate::scratch::*;

const NAN: f64 = f64::NAN;

#[track_caller]
fn check(
    stored: Values,
    attributes: &[(&str, Values)],
    float_type: FloatType,
    expected: &[f64],
) -> String {
    let scratch = Scratch::new();
    let input = dataset("in", [array("t", &[("x", stored.len() as u64)], stored, attributes)]);
    for codec in codecs() {
        let reader =
            scratch.compress(std::slice::from_ref(&input), &format!("abs=1e-3 {codec}")).unwrap();
        assert_within(&field(&reader, "t"), expected, 1e-3);
        let stored = &reader.schema().fields()[0];
        assert_eq!(stored.float_type(), float_type);
        assert!(stored.attributes.iter().all(|(name, _)| name == "actual_range"));
    }
    scratch.warnings()
}

#[test]
fn packed_data_takes_the_type_of_its_scale() {
    let stored = || I16(vec![-32767, 0, 10]);
    let fill = || ("_FillValue", I16(vec![-32767]));
    let single = [fill(), ("scale_factor", F32(vec![0.5])), ("add_offset", F32(vec![270.0]))];
    check(stored(), &single, FloatType::F32, &[NAN, 270.0, 275.0]);
    check(stored(), &[fill(), ("scale_factor", F64(vec![0.5]))], FloatType::F64, &[NAN, 0.0, 5.0]);
}

#[test]
fn plain_integers_take_the_smallest_float_that_holds_them() {
    check(U8(vec![255, 0]), &[], FloatType::F32, &[255.0, 0.0]);
    check(I32(vec![16_777_217, -1]), &[], FloatType::F64, &[16_777_217.0, -1.0]);
}

#[test]
fn a_fill_that_the_type_cannot_hold_masks_nothing() {
    let nan =
        check(I16(vec![0, 1]), &[("_FillValue", F32(vec![f32::NAN]))], FloatType::F32, &[0.0, 1.0]);
    assert_eq!(nan, "");
    let huge = [("missing_value", F64(vec![1e20]))];
    let said = check(I16(vec![32767, 1]), &huge, FloatType::F32, &[32767.0, 1.0]);
    assert_says(said, &["missing_value", "ignored"]);
    check(F32(vec![1e20, 1.0]), &huge, FloatType::F32, &[NAN, 1.0]);
}

#[test]
fn unsigned_applies_to_the_data_and_its_attributes() {
    let attributes =
        [("_Unsigned", "true".into()), ("_FillValue", I8(vec![-1])), ("valid_max", I8(vec![-6]))];
    check(
        I8(vec![-1, -5, -6, -128, 1]),
        &attributes,
        FloatType::F32,
        &[NAN, NAN, 250.0, 128.0, 1.0],
    );
}

#[test]
fn a_valid_range_is_in_stored_units_and_what_it_masks_is_counted() {
    let attributes = [("valid_range", I16(vec![0, 100])), ("scale_factor", F32(vec![2.0]))];
    let said =
        check(I16(vec![-1, 0, 100, 101]), &attributes, FloatType::F32, &[NAN, 0.0, 200.0, NAN]);
    assert_says(said, &["valid range", "2 of them"]);
}

#[test]
fn a_valid_range_in_unpacked_units_masks_nothing() {
    let attributes = [
        ("valid_range", F32(vec![-125.0, 160.0])),
        ("actual_range", F32(vec![-50.0, 50.0])),
        ("scale_factor", F32(vec![0.25])),
    ];
    let said = check(I16(vec![-200, 200]), &attributes, FloatType::F32, &[-50.0, 50.0]);
    assert_says(said, &["valid_range", "unpacked"]);
}

#[test]
fn a_declared_fill_stays_out_of_the_range() {
    let scratch = Scratch::new();
    let fill = [("_FillValue", F32(vec![9.96921e36]))];
    let input = dataset("in", [array("t", &[("x", 3)], F32(vec![0.0, 9.96921e36, 10.0]), &fill)]);
    let reader = scratch.compress(&[input], "rel=1e-3").unwrap();
    assert_eq!(reader.schema().fields()[0].bound(), 0.01);
    assert_within(&field(&reader, "t"), &[0.0, NAN, 10.0], 0.01);
}

#[test]
fn coordinates_are_unpacked_and_the_rest_is_kept_as_stored() {
    let scratch = Scratch::new();
    let packed = [
        ("scale_factor", F64(vec![0.5])),
        ("_FillValue", I16(vec![-1])),
        ("bounds", "edges".into()),
    ];
    let input = dataset(
        "in",
        [
            array("x", &[("x", 2)], I16(vec![2, 4]), &packed),
            array("edges", &[("x", 2), ("end", 2)], I16(vec![1, 3, 3, 5]), &packed[..1]),
            array("depth", &[("x", 2)], I16(vec![7, 8]), &packed[..2]),
            array("crs", &[], I32(vec![0]), &[]),
            array(
                "t",
                &[("x", 2)],
                F32(vec![1.0, 2.0]),
                &[("coordinates", "depth".into()), ("grid_mapping", "crs".into())],
            ),
        ],
    );
    let reader = scratch.compress(&[input], "abs=0.1").unwrap();
    let grid = reader.schema().grid();
    assert_eq!(grid.axes[0].coordinates, Coordinates::Values(F64(vec![1.0, 2.0])));
    assert_eq!(grid.auxiliary[0].values, F64(vec![3.5, 4.0]));
    let side: Vec<_> = grid.side.iter().map(|v| (v.name.as_str(), &v.values)).collect();
    assert_eq!(side, [("crs", &I32(vec![0])), ("edges", &I16(vec![1, 3, 3, 5]))]);
    assert_eq!((reader.schema().fields().len(), scratch.warnings()), (1, String::new()));
}
