//! Telling whether two spellings mean one unit.

/// Spellings of one unit or calendar, in lower case.
const SYNONYMS: [&[&str]; 16] = [
    &["k", "kelvin", "degk", "deg_k", "degrees_k"],
    &["degc", "deg_c", "celsius", "degree_celsius", "degrees_celsius", "degrees_c", "°c"],
    &["m", "meter", "meters", "metre", "metres"],
    &["km", "kilometer", "kilometers", "kilometre", "kilometres"],
    &["m s-1", "m/s"],
    &["s", "sec", "second", "seconds"],
    &["h", "hr", "hour", "hours"],
    &["d", "day", "days"],
    &["deg", "degree", "degrees"],
    &["pa", "pascal", "pascals"],
    &["hpa", "mb", "mbar", "millibar", "millibars"],
    &["degrees_east", "degree_east", "degrees_e", "degree_e"],
    &["degrees_north", "degree_north", "degrees_n", "degree_n"],
    &["standard", "gregorian", "proleptic_gregorian"],
    &["noleap", "no_leap", "365_day"],
    &["all_leap", "366_day"],
];

/// Whether two texts name the same unit or calendar, as far as common spellings go.
pub fn same_unit(a: &str, b: &str) -> bool {
    let plain = |text: &str| {
        let text = text.replace("**", "").replace('^', "");
        let is_midnight = |word: &&str| ["00:00", "00:00:00", "00:00:00.0"].contains(word);
        text.split_whitespace().filter(|word| !is_midnight(word)).collect::<Vec<_>>().join(" ")
    };
    let (a, b) = (plain(a), plain(b));
    let among = |names: &[&str], text: &str| names.contains(&text.to_lowercase().as_str());
    a == b || SYNONYMS.iter().any(|names| among(names, &a) && among(names, &b))
}
