//! Which variables end in which file, and under what names.

use hsz_core::Coordinates;
use hsz_core::Values::{F32, F64, I32};
use hsz_io::{Array, Dataset, Error};

use crate::scratch::*;

fn ones(name: &str, dimensions: &[(&str, u64)]) -> Array {
    let points: u64 = dimensions.iter().map(|dimension| dimension.1).product();
    array(name, dimensions, F32(vec![1.0; points as usize]), &[])
}

/// `name` on (time, x), where each value is its time, and each time has bounds.
fn times(label: &str, name: &str, units: &str, calendar: &str, counts: &[f64]) -> Dataset {
    let len = counts.len() as u64;
    let twice = |step: f64| F64(counts.iter().flat_map(|&count| [count, count + step]).collect());
    let attributes =
        [("units", units.into()), ("calendar", calendar.into()), ("bounds", "span".into())];
    dataset(
        label,
        [
            array("time", &[("time", len)], F64(counts.to_vec()), &attributes),
            array("span", &[("time", len), ("end", 2)], twice(1.0), &[]),
            array(name, &[("time", len), ("x", 2)], twice(0.0), &[]),
        ],
    )
}

fn january(label: &str, name: &str, days: &[f64]) -> Dataset {
    times(label, name, "days since 2000-01-01", "standard", days)
}

#[test]
fn variables_and_times_merge_in_any_order() {
    let scratch = Scratch::new();
    let (early, late) = (&[0.0, 1.0], &[2.0]);
    let inputs = [
        january("a", "u", late),
        january("b", "v", early),
        january("c", "u", early),
        january("d", "v", late),
    ];
    let reader = scratch.compress(&inputs, "abs=0.5").unwrap();
    assert_eq!(
        reader.schema().grid().axes[0].coordinates,
        Coordinates::Values(F64(vec![0.0, 1.0, 2.0]))
    );
    for name in ["u", "v"] {
        assert_eq!(field(&reader, name), [0.0, 0.0, 1.0, 1.0, 2.0, 2.0]);
    }
    assert_eq!(scratch.warnings(), "");
}

#[test]
fn what_every_input_repeats_is_kept_once() {
    let scratch = Scratch::new();
    let input = |name: &str, days: &[i32]| {
        let time = [("time", days.len() as u64)];
        dataset(
            "in",
            [
                array("time", &time, I32(days.to_vec()), &[]),
                array("date", &time, I32(days.iter().map(|day| 20000101 + day).collect()), &[]),
                ones("land", &[("y", 2), ("x", 2)]),
                ones(name, &[time[0], ("y", 2), ("x", 2)]),
            ],
        )
    };
    let inputs = [input("u", &[0]), input("u", &[1]), input("v", &[0, 1])];
    let reader = scratch.compress(&inputs, "abs=0.5").unwrap();
    assert_eq!(reader.schema().fields().len(), 2);
    assert_eq!(reader.schema().grid().side[0].values, I32(vec![20000101, 20000102]));
    hsz_io::compress(&inputs, &scratch.path("all/"), &options("abs=0.5"), &scratch).unwrap();
    assert_eq!(scratch.names("all"), ["time.hsz", "time_y_x.hsz", "y_x.hsz"]);
}

#[test]
fn a_series_that_is_repeated_with_other_values_is_reported() {
    let input = |label: &str, name: &str, day: f64, weight: f32| {
        let time = [("time", 1)];
        let arrays = [
            array("time", &time, F64(vec![day]), &[("units", "days since 2000-01-01".into())]),
            array("weight", &time, F32(vec![weight]), &[]),
            ones(name, &[("time", 1), ("x", 8)]),
        ];
        dataset(label, arrays)
    };
    for (last, differs) in [(2.0, false), (3.0, true)] {
        let scratch = Scratch::new();
        let inputs = [
            input("a", "u", 0.0, 1.0),
            input("b", "u", 1.0, 2.0),
            input("c", "v", 0.0, 1.0),
            input("d", "v", 1.0, last),
        ];
        scratch.compress(&inputs, "abs=0.5").unwrap();
        let warnings = scratch.warnings();
        assert_eq!(warnings.contains("weight is taken from a"), differs, "{warnings}");
    }
}

#[test]
fn times_and_their_bounds_move_to_the_units_of_the_first_input() {
    let scratch = Scratch::new();
    for (calendar, year) in [("standard", 366.0), ("noleap", 365.0)] {
        let inputs = [
            times("a", "u", "hours since 2001-01-01", calendar, &[12.0]),
            times("b", "u", "days since 2000-01-01", calendar, &[0.0]),
        ];
        let reader = scratch.compress(&inputs, "abs=0.5").unwrap();
        let grid = reader.schema().grid();
        assert_eq!(grid.axes[0].coordinates, Coordinates::Values(F64(vec![0.0, year + 0.5])));
        assert_within(
            &grid.side[0].values.to_f64().unwrap(),
            &[0.0, 1.0, year + 0.5, year + 13.0 / 24.0],
            1e-12,
        );
    }
}

#[test]
fn a_time_that_is_one_number_becomes_an_axis() {
    let scratch = Scratch::new();
    let snapshot = |hour: i32| {
        let time =
            array("time", &[], I32(vec![hour]), &[("units", "hours since 2000-01-01".into())]);
        dataset(
            "in",
            [time, array("u", &[("x", 2)], I32(vec![hour, 1]), &[("coordinates", "time".into())])],
        )
    };
    let reader = scratch.compress(&[snapshot(6), snapshot(0)], "abs=0.5").unwrap();
    assert_eq!(reader.schema().grid().axes[0].coordinates, Coordinates::Values(I32(vec![0, 6])));
    assert_eq!(field(&reader, "u"), [0.0, 1.0, 6.0, 1.0]);
}

#[test]
fn inputs_that_do_not_fit_together_are_refused() {
    let scratch = Scratch::new();
    let error = |second| {
        scratch.compress(&[january("a.nc", "u", &[0.0, 1.0]), second], "abs=1").unwrap_err()
    };
    assert_says(
        error(january("b.nc", "u", &[1.0, 2.0])),
        &["a.nc", "b.nc", "differ in time", "overlap"],
    );
    let other_values = dataset("b.nc", [Array::from_values("u", &[2, 2], F64(vec![0.0; 4]))]);
    assert_says(error(other_values), &["both hold u"]);
    assert_says(
        error(january("b.nc", "v", &[5.0, 6.0])),
        &["other coordinates of time", "-o DIR/"],
    );
    assert_says(
        error(times("b.nc", "u", "days since 2000-01-01", "360_day", &[9.0])),
        &["360_day"],
    );
    assert!(scratch.names("").is_empty());
}

#[test]
fn a_file_takes_the_grid_with_most_values_and_says_what_it_left() {
    let scratch = Scratch::new();
    let (map, cube) = ([("y", 4), ("x", 5)], [("z", 2), ("y", 4), ("x", 5)]);
    let input = [dataset(
        "in",
        [
            ones("t", &cube),
            ones("a", &map),
            ones("b", &map),
            ones("c", &map),
            ones("gw", &map[..1]),
        ],
    )];
    let reader = scratch.compress(&input, "abs=1").unwrap();
    assert_eq!((reader.schema().fields().len(), &*reader.schema().grid().side[0].name), (3, "gw"));
    assert_says(
        scratch.warnings(),
        &["left out", "t (z, y, x: 2x4x5)", "gw (y: 4)", "--var", "-o DIR/"],
    );

    assert_eq!(
        scratch.compress(&input, "abs=1 var=heat=t").unwrap().schema().fields()[0].name,
        "heat"
    );
    assert_eq!(scratch.warnings(), "");
    assert_says(scratch.compress(&input, "abs=1 var=t,a").unwrap_err(), &["one grid"]);
    assert_says(
        scratch.compress(&input, "abs=1 var=q").unwrap_err(),
        &["no variable q", "t, a, b"],
    );

    hsz_io::compress(&input, &scratch.path("all/"), &options("abs=1"), &scratch).unwrap();
    assert_eq!(scratch.names("all"), ["y.hsz", "y_x.hsz", "z_y_x.hsz"]);
}

#[test]
fn options_name_the_axes_and_set_each_field() {
    let scratch = Scratch::new();
    let ramp = |name| Array::from_values(name, &[2, 3], F32(vec![0.0, 2.0, 4.0, 6.0, 8.0, 10.0]));
    let input = [dataset("in", [ramp("a"), ramp("t")])];
    let flags = "rel=0.1 abs=t=0.01 codec=t=hszx axes=a,b spacing=2,-0.5 periodic=b";
    let reader = scratch.compress(&input, flags).unwrap();
    let fields =
        reader.schema().fields().iter().map(|f| (f.name.as_str(), f.bound(), f.codec.name()));
    assert_eq!(fields.collect::<Vec<_>>(), [("a_value", 1.0, "hszp-nd"), ("t", 0.01, "hszx")]);
    assert_says(scratch.warnings(), &["a_value"]);
    let last = &reader.schema().grid().axes[1];
    assert!(last.periodic && last.coordinates == Coordinates::Even { start: 0.0, step: -0.5 });

    for flags in [
        "",
        "abs=t=1",
        "abs=1 codec=q=hszx",
        "abs=1 axes=x",
        "abs=1 spacing=1,2,3",
        "abs=1 periodic=z",
    ] {
        assert!(matches!(scratch.compress(&input, flags), Err(Error::Usage(_))), "{flags}");
    }
}

#[test]
fn inputs_in_other_units_or_calendars_are_converted_or_refused() {
    let scratch = Scratch::new();
    let days =
        |label, name, calendar| times(label, name, "days since 2000-01-01", calendar, &[900.0]);
    let refusal = scratch.compress(&[days("a", "u", "noleap"), days("b", "v", "360_day")], "abs=1");
    assert_says(refusal.unwrap_err(), &["one grid"]);

    let levels = |label, units: &str, level| {
        let axis = array("level", &[("level", 1)], F64(vec![level]), &[("units", units.into())]);
        dataset(label, [axis, ones("u", &[("level", 1), ("x", 2)])])
    };
    let refusal = scratch.compress(&[levels("a", "hPa", 500.0), levels("b", "Pa", 25e3)], "abs=1");
    assert_says(refusal.unwrap_err(), &["level", "\"hPa\"", "\"Pa\""]);
    scratch.compress(&[levels("a", "hPa", 500.0), levels("b", "mb", 250.0)], "abs=1").unwrap();

    // Counted from year 1, the standard calendar is two days ahead of the proleptic one.
    for (first, second, expected) in [
        (
            ("Days Since 2000-01-01", "standard", 0.0),
            ("Days Since 2000-02-01", "standard", 0.0),
            31.0,
        ),
        (
            ("days since 1-1-1", "standard", 7e5),
            ("days since 1-1-1", "proleptic_gregorian", 700_001.0),
            700_003.0,
        ),
    ] {
        let inputs = [("a", first), ("b", second)]
            .map(|(label, (units, calendar, day))| times(label, "u", units, calendar, &[day]));
        let reader = scratch.compress(&inputs, "abs=1").unwrap();
        let found = &reader.schema().grid().axes[0].coordinates;
        assert_eq!(*found, Coordinates::Values(F64(vec![first.2, expected])));
    }
}
