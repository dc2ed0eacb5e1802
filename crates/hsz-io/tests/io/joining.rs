//! Several inputs become one without a change to what their numbers mean.

use hsz_core::Values::{self, F32, F64, I16, I64, Text};
use hsz_core::{Axis, Coordinates};
use hsz_io::{Array, Dataset};

use crate::scratch::*;

const HOUR: i64 = 3_600_000_000;

/// A field `name` along an axis `s`, and other arrays.
fn along(name: &str, coordinates: Values, units: &str, others: &[Array]) -> Dataset {
    let len = coordinates.len();
    let axis = array("s", &[("s", len as u64)], coordinates, &[("units", units.into())]);
    let field = array(name, &[("s", len as u64), ("x", 2)], F32(vec![1.0; 2 * len]), &[]);
    dataset(name, [axis, field].into_iter().chain(others.iter().cloned()))
}

fn first_axis(inputs: &[Dataset]) -> Axis {
    Scratch::new().compress(inputs, "abs=1").unwrap().schema().grid().axes[0].clone()
}

#[test]
fn single_precision_keeps_its_times_and_decimals() {
    let days = |hours: i32| F32((0..hours).map(|hour| hour as f32 / 24.0).collect());
    let months = [
        along("u", days(744), "days since 1970-01-01", &[]),
        along("u", days(48), "days since 1970-02-01", &[]),
    ];
    let expected: Vec<i64> = (0..744 + 48).map(|hour| hour * HOUR).collect();
    assert_eq!(first_axis(&months).timestamps().unwrap(), expected);

    let depths = [along("u", F32(vec![0.1, 0.2]), "m", &[]), along("u", F64(vec![0.3]), "m", &[])];
    assert_eq!(first_axis(&depths).coordinates, Coordinates::Values(F64(vec![0.1, 0.2, 0.3])));
}

#[test]
fn inputs_that_share_a_point_are_not_joined() {
    let labels = |text: &str| Text(text.chars().map(String::from).collect());
    let pair = |a, b| [along("u", a, "1", &[]), along("u", b, "1", &[])];
    let opposed = pair(F64(vec![0.0, 1.0, 2.0, 3.0]), F64(vec![4.0, 3.0, 2.0, 1.0]));
    for inputs in [pair(labels("ab"), labels("bc")), opposed] {
        assert_says(Scratch::new().compress(&inputs, "abs=1").unwrap_err(), &["overlap"]);
    }
    let joined = first_axis(&pair(labels("cd"), labels("ab")));
    assert_eq!(joined.coordinates, Coordinates::Values(labels("cdab")));
}

#[test]
fn the_same_numbers_in_other_units_are_reported() {
    let warnings = |[a, b]: [(&str, &str); 2]| {
        let input = |name, (length, time): (&str, &str)| {
            let time = array("time", &[], F64(vec![0.0]), &[("units", time.into())]);
            along(name, F64(vec![1.0, 2.0]), length, &[time])
        };
        let scratch = Scratch::new();
        scratch.compress(&[input("u", a), input("v", b)], "abs=1").unwrap();
        scratch.warnings()
    };
    let (early, late) = ("days since 2000-01-01", "days since 2001-01-01");
    assert_eq!(warnings([("m", early), ("metres", early)]), "");
    assert_says(warnings([("m", early), ("km", early)]), &["\"m\"", "\"km\""]);
    assert_says(warnings([("m", early), ("m", late)]), &["time is taken from u"]);
}

#[test]
fn each_piece_of_a_kept_variable_has_its_own_fill() {
    let input = |start: f64, fill: f32| {
        let weight =
            array("w", &[("s", 2)], F32(vec![-9.0, -1.0]), &[("_FillValue", F32(vec![fill]))]);
        along("u", F64(vec![start, start + 1.0]), "m", &[weight])
    };
    let reader = Scratch::new().compress(&[input(0.0, -9.0), input(2.0, -1.0)], "abs=1").unwrap();
    let kept = &reader.schema().grid().side[0];
    assert_eq!(format!("{:?}", kept.values.to_f64().unwrap()), "[NaN, -1.0, -9.0, NaN]");
    assert_eq!(kept.attributes.get("_FillValue"), None);
}

#[test]
fn a_packed_time_is_unpacked_as_it_becomes_an_axis() {
    let input = |count: i16| {
        let packing =
            [("units", "hours since 1970-01-01".into()), ("scale_factor", F64(vec![6.0]))];
        along("u", F64(vec![0.0]), "m", &[array("time", &[], I16(vec![count]), &packing)])
    };
    assert_eq!(first_axis(&[input(0), input(1)]).timestamps().unwrap(), [0, 6 * HOUR]);
}

#[test]
fn integers_that_a_double_cannot_hold_are_reported() {
    let ids = I64(vec![(1 << 53) + 1, -1]);
    let (scratch, line) = (Scratch::new(), [("s", 2)]);
    let arrays = [
        array("id", &line, ids.clone(), &[("_FillValue", I64(vec![-1]))]),
        array("n", &line, ids, &[("coordinates", "id".into())]),
    ];
    scratch.compress(&[dataset("in", arrays)], "abs=1").unwrap();
    assert_eq!(scratch.warnings().matches("beyond 2^53").count(), 2, "{}", scratch.warnings());
}

#[test]
fn repeats_with_too_many_axes_are_refused() {
    let input = || dataset("in", [Array::from_values("u", &[1; 9], F32(vec![0.0]))]);
    let refusal = Scratch::new().compress(&[input(), input()], "abs=1").unwrap_err();
    assert_says(refusal, &["1 to 8 axes"]);
}
