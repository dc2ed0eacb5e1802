//! Coordinates that inputs count in different units, or in different calendars.

use hsz_core::{
    Attributes, Axis, Values, counts_time, same_calendar, same_unit, widen_coordinates,
};

use crate::Result;
use crate::error::data;

/// The units of CF times.
pub(crate) fn time_units(attributes: &Attributes) -> Option<&str> {
    attributes.text("units").filter(|units| counts_time(units))
}

fn calendar(attributes: &Attributes) -> String {
    attributes.text("calendar").unwrap_or("standard").to_lowercase()
}

fn share_dates(a: &Attributes, b: &Attributes) -> bool {
    same_calendar(a.text("calendar"), b.text("calendar"))
}

/// Whether equal numbers are sure to be equal times, or are no times at all. The standard calendar
/// and the proleptic one count different days from an origin before 1582.
pub(crate) fn count_time_alike(a: &Attributes, b: &Attributes) -> bool {
    let [one, other] = [a, b].map(|attributes| calendar(attributes).contains("proleptic"));
    let same_days = share_dates(a, b) && one == other;
    match (time_units(a), time_units(b)) {
        (Some(a), Some(b)) => same_unit(a, b) && same_days,
        (a, b) => a == b,
    }
}

/// Counts values in the units of `to`. Only times convert.
pub(crate) fn rebase(
    values: Values,
    from: &Attributes,
    to: &Attributes,
    name: &str,
) -> Result<Values> {
    let [given, wanted] = [from, to].map(|attributes| attributes.text("units").unwrap_or_default());
    let agree = given.is_empty() || wanted.is_empty() || same_unit(given, wanted);
    if agree && count_time_alike(from, to) {
        return Ok(values);
    }
    let converted = convert(&values, from, to).filter(|_| share_dates(from, to));
    converted.ok_or_else(|| {
        let [first, other] =
            [(wanted, to), (given, from)].map(|(units, attributes)| match time_units(attributes) {
                Some(_) => format!("{units:?} ({})", calendar(attributes)),
                None => format!("{units:?}"),
            });
        data!(
            "the inputs count {name} in {first} and in {other}, which do not convert: rewrite them \
             with the same units"
        )
    })
}

fn convert(values: &Values, from: &Attributes, to: &Attributes) -> Option<Values> {
    let at = |attributes: &Attributes, count: f64| {
        let mut probe = Axis::with_values("time", Values::F64(vec![count]));
        probe.attributes = attributes.clone();
        Some((probe.timestamps()?[0], probe.seconds_per_unit()?))
    };
    let counts = widen_coordinates(values, from)?;
    // The two are matched at a date of the data, where their calendars differ before it.
    let anchor = if calendar(from) == calendar(to) { 0.0 } else { counts.first()?.floor() };
    let ((date, from_unit), (_, to_unit)) = (at(from, anchor)?, at(to, 0.0)?);
    // Leap days that the calendar lacks put the first guess off by a little.
    let mut seconds = 0.0;
    for _ in 0..8 {
        let off = date - at(to, seconds / to_unit)?.0;
        if off == 0 {
            let rebased =
                counts.iter().map(|count| (seconds + (count - anchor) * from_unit) / to_unit);
            return Some(Values::F64(rebased.collect()));
        }
        seconds += off as f64 / 1e6;
    }
    None
}
