//! Timestamps as CF time coordinates.

use chrono::Datelike;
use chrono::{DateTime, NaiveDate, NaiveDateTime};
use hsz_core::{Attributes, same_calendar};

const DAY: i64 = 86_400_000_000;

/// Each unit in microseconds, the longest first.
const UNITS: [(&str, i64); 5] = [
    ("days", DAY),
    ("hours", 3_600_000_000),
    ("minutes", 60_000_000),
    ("seconds", 1_000_000),
    ("microseconds", 1),
];

pub(crate) fn from_micros(micros: i64) -> Option<NaiveDateTime> {
    DateTime::from_timestamp_micros(micros).map(|time| time.naive_utc())
}

/// Counts microseconds since 1970 in the longest unit that is exact, and says so in `attributes`.
///
/// A `noleap` axis stays one, so that the step from 28 February to 1 March is always one day.
pub(crate) fn encode(micros: &[i64], attributes: &mut Attributes) -> Vec<i64> {
    let is_noleap = same_calendar(attributes.text("calendar"), Some("noleap"));
    let noleap = is_noleap.then(|| micros.iter().copied().map(without_leap_days).collect());
    let (calendar, elapsed): (_, Vec<i64>) = match noleap.flatten() {
        Some(elapsed) => ("noleap", elapsed),
        None => ("proleptic_gregorian", micros.to_vec()),
    };
    let divides = |unit: &(&str, i64)| elapsed.iter().all(|time| time % unit.1 == 0);
    let (unit, length) = UNITS.into_iter().find(divides).unwrap_or(UNITS[UNITS.len() - 1]);
    attributes.insert("units", format!("{unit} since 1970-01-01").as_str());
    attributes.insert("calendar", calendar);
    elapsed.into_iter().map(|time| time / length).collect()
}

/// The time since 1970 if no year had a 29 February; `None` on that day.
fn without_leap_days(micros: i64) -> Option<i64> {
    let time = from_micros(micros)?;
    let day_of_year = NaiveDate::from_ymd_opt(1970, time.month(), time.day())?.ordinal0();
    let days = i64::from(time.year() - 1970) * 365 + i64::from(day_of_year);
    Some(days * DAY + micros.rem_euclid(DAY))
}
