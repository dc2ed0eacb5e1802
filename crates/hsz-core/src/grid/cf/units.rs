//! The spellings of units and calendars.

/// Spellings of one unit or calendar, in lower case. The first stands for the rest.
const SYNONYMS: [&[&str]; 17] = [
    &["k", "kelvin", "degk", "deg_k", "degrees_k"],
    &["degc", "deg_c", "celsius", "degree_celsius", "degrees_celsius", "degrees_c", "°c"],
    &["m", "meter", "meters", "metre", "metres"],
    &["km", "kilometer", "kilometers", "kilometre", "kilometres"],
    &["cm", "centimeter", "centimeters", "centimetre", "centimetres"],
    &["m s-1", "m/s"],
    &["s", "sec", "second", "seconds"],
    &["h", "hr", "hour", "hours"],
    &["d", "day", "days"],
    &["degrees", "degree", "deg"],
    &["pa", "pascal", "pascals"],
    &["hpa", "mb", "mbar", "millibar", "millibars"],
    &["degrees_east", "degree_east", "degrees_e", "degree_e", "degreese", "degreee"],
    &["degrees_north", "degree_north", "degrees_n", "degree_n", "degreesn", "degreen"],
    &["standard", "gregorian", "proleptic_gregorian"],
    &["noleap", "no_leap", "365_day"],
    &["all_leap", "366_day"],
];

/// The spelling that stands for this one, if it is a known one.
pub(crate) fn usual_spelling(text: &str) -> Option<&'static str> {
    let text = text.trim().to_lowercase();
    SYNONYMS.iter().find(|names| names.contains(&text.as_str())).map(|names| names[0])
}

/// Whether two texts name the same unit, as far as common spellings go.
pub fn same_unit(a: &str, b: &str) -> bool {
    let plain = |text: &str| {
        let text = text.replace("**", "").replace('^', "");
        let is_midnight = |word: &&str| ["00:00", "00:00:00", "00:00:00.0"].contains(word);
        let words: Vec<_> = text.split_whitespace().filter(|word| !is_midnight(word)).collect();
        let text = words.join(" ");
        usual_spelling(&text).map_or(text, str::to_owned)
    };
    plain(a) == plain(b)
}

/// Whether these are the units of CF times, such as `hours since 1900-01-01`.
pub fn counts_time(units: &str) -> bool {
    units.to_lowercase().contains(" since ")
}

/// Whether two `calendar` attributes name the same dates. The standard calendar and the proleptic
/// one do, from 1582 on.
pub fn same_calendar(a: Option<&str>, b: Option<&str>) -> bool {
    let [a, b] = [a, b].map(|name| name.unwrap_or("standard").to_lowercase());
    same_unit(&a, &b)
}
