//! Whether two files measure a column alike.

use std::collections::BTreeMap;

/// Spellings of one unit or calendar, in lower case.
const SYNONYMS: [&[&str]; 11] = [
    &["k", "kelvin", "degk", "deg_k", "degrees_k"],
    &["degc", "deg_c", "celsius", "degree_celsius", "degrees_celsius", "degrees_c", "°c"],
    &["m", "meter", "meters", "metre", "metres"],
    &["km", "kilometer", "kilometers", "kilometre", "kilometres"],
    &["m s-1", "m/s"],
    &["hpa", "mb", "mbar", "millibar", "millibars"],
    &["degrees_east", "degree_east", "degrees_e", "degree_e"],
    &["degrees_north", "degree_north", "degrees_n", "degree_n"],
    &["standard", "gregorian", "proleptic_gregorian"],
    &["noleap", "no_leap", "365_day"],
    &["all_leap", "366_day"],
];

fn same(a: &str, b: &str) -> bool {
    let plain = |text: &str| {
        let text = text.replace("**", "").replace('^', "");
        let is_midnight = |word: &&str| ["00:00", "00:00:00", "00:00:00.0"].contains(word);
        text.split_whitespace().filter(|word| !is_midnight(word)).collect::<Vec<_>>().join(" ")
    };
    let (a, b) = (plain(a), plain(b));
    let among = |names: &[&str], text: &str| names.contains(&text.to_lowercase().as_str());
    a == b || SYNONYMS.iter().any(|names| among(names, &a) && among(names, &b))
}

/// How the units or the calendar among a column's attributes differ from those expected.
pub(super) fn difference(
    expected: &BTreeMap<String, String>,
    found: &BTreeMap<String, String>,
) -> Option<String> {
    let [units, other] =
        [expected, found].map(|all| all.get("units").filter(|units| !units.trim().is_empty()));
    let (units, other) = units.zip(other)?;
    if !same(units, other) {
        return Some(format!("has the units {other:?}, not {units:?}"));
    }
    let [calendar, other] =
        [expected, found].map(|all| all.get("calendar").map_or("standard", String::as_str));
    let differs =
        units.contains(" since ") && !same(&calendar.to_lowercase(), &other.to_lowercase());
    differs.then(|| format!("has the calendar {other:?}, not {calendar:?}"))
}
