//! CF time coordinates, such as `hours since 1900-01-01`, as timestamps.
//!
//! A timestamp shows the date that the source's own calendar gives, so day 59 of a `noleap` year
//! is 1 March. Distances along the axis come from the stored numbers, never from timestamps.

use crate::grid::axis::{Axis, Coordinates};
use crate::grid::values::{Attributes, Values};
use chrono::{NaiveDate, NaiveTime};

const MICROSECOND: i64 = 1000;
const SECOND: i64 = 1_000_000_000;
const DAY: i64 = 86_400 * SECOND;

/// The days before each month of a common year.
const MONTH_STARTS: [i64; 13] = [0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365];

/// 15 October 1582, the first Gregorian day of the standard calendar, in days since 1970.
const REFORM_DAY: i64 = -141_427;

/// 1 January of year 1 in the Julian calendar, in days since 1970.
const JULIAN_ORIGIN: i64 = -719_164;

/// An evenly spaced axis stores no values, so its length alone must not drive an allocation.
const MAX_EVEN_TIMES: u64 = 1 << 26;

impl Axis {
    /// The coordinates as microseconds since 1970, where they are CF times that all have a date.
    ///
    /// Times in the `360_day` and `all_leap` calendars, in months or years, or counted from
    /// year 0 give `None`, and stay numbers.
    ///
    /// ```
    /// use hsz_core::{Axis, Values};
    ///
    /// let mut time = Axis::with_values("time", Values::I32(vec![0, 6]));
    /// time.attributes.insert("units", "hours since 1970-01-02");
    /// assert_eq!(time.timestamps(), Some(vec![86_400_000_000, 108_000_000_000]));
    /// ```
    pub fn timestamps(&self) -> Option<Vec<i64>> {
        let scale = TimeScale::of(&self.attributes)?;
        let floats = |values: Vec<f64>, epsilon: f64| {
            values.into_iter().map(|v| scale.timestamp(scale.elapsed(v, epsilon)?)).collect()
        };
        match &self.coordinates {
            Coordinates::Even { .. } if self.len <= MAX_EVEN_TIMES => {
                floats(self.numbers()?, f64::EPSILON)
            }
            Coordinates::Values(values @ Values::F32(_)) => {
                floats(values.to_f64()?, f32::EPSILON.into())
            }
            Coordinates::Values(Values::F64(values)) => floats(values.clone(), f64::EPSILON),
            Coordinates::Values(values) => {
                let elapsed = |count: i64| i128::from(count) * i128::from(scale.unit);
                values.to_i64()?.into_iter().map(|v| scale.timestamp(elapsed(v))).collect()
            }
            _ => None,
        }
    }

    /// The seconds in one unit of the stored coordinates, where they decode as
    /// [`timestamps`](Self::timestamps).
    pub fn seconds_per_unit(&self) -> Option<f64> {
        self.timestamps()?;
        Some(TimeScale::of(&self.attributes)?.unit as f64 / SECOND as f64)
    }
}

/// Coordinates as doubles that show as the same times or decimals. A plain cast of an `f32` would
/// turn its rounding into digits. `None` for text.
pub fn widen_coordinates(values: &Values, attributes: &Attributes) -> Option<Vec<f64>> {
    let (Values::F32(counts), Some(scale)) = (values, TimeScale::of(attributes)) else {
        return values.to_decimal_f64();
    };
    let widen = |count: f64| {
        let elapsed = scale.elapsed(count, f32::EPSILON.into());
        elapsed.map_or(count, |elapsed| elapsed as f64 / scale.unit as f64)
    };
    Some(counts.iter().map(|&count| widen(count.into())).collect())
}

/// What the `units` and `calendar` attributes say. Durations are in nanoseconds.
struct TimeScale {
    calendar: Calendar,
    unit: i64,
    /// The reference time, from the calendar's day 0.
    epoch: i128,
}

impl TimeScale {
    fn of(attributes: &Attributes) -> Option<Self> {
        let calendar = Calendar::named(attributes.text("calendar").unwrap_or("standard"))?;
        let units = attributes.text("units")?.to_ascii_lowercase();
        let (unit, reference) = units.split_once(" since ")?;
        let reference = reference.trim();
        let date_len = reference.find(|c: char| !c.is_ascii_digit() && c != '-');
        let (date, clock) = reference.split_at(date_len.unwrap_or(reference.len()));
        let day = calendar.day_number(parse_date(date)?)?;
        let epoch = i128::from(day) * i128::from(DAY) + i128::from(parse_clock(clock)?);
        Some(Self { calendar, unit: parse_unit(unit.trim())?, epoch })
    }

    /// The duration of `count` units. A float cannot hold most times of day, so the result is the
    /// whole second or millisecond that lies within the count's own rounding, if one does.
    fn elapsed(&self, count: f64, epsilon: f64) -> Option<i128> {
        if !count.is_finite() || count.abs() > i64::MAX as f64 {
            return None;
        }
        let unit = self.unit as f64;
        let exact =
            count.trunc() as i128 * i128::from(self.unit) + (count.fract() * unit).round() as i128;
        let slack = (count.abs() * unit * epsilon) as i128;
        let mut round_times = [SECOND, SECOND / 1000].into_iter().map(|to| round(exact, to));
        Some(round_times.find(|time| (time - exact).abs() <= slack).unwrap_or(exact))
    }

    fn timestamp(&self, elapsed: i128) -> Option<i64> {
        let time = round(self.epoch + elapsed, MICROSECOND);
        let day = i32::try_from(time.div_euclid(DAY.into())).ok()?;
        let clock = i64::try_from(time.rem_euclid(DAY.into())).ok()?;
        let date = self.calendar.date(day.into())?;
        Some(date.and_time(NaiveTime::MIN).and_utc().timestamp_micros() + clock / MICROSECOND)
    }
}

fn round(time: i128, to: i64) -> i128 {
    let to = i128::from(to);
    (time + to / 2).div_euclid(to) * to
}

/// Year, month and day.
type Date = (i32, u32, u32);

#[derive(Clone, Copy)]
enum Calendar {
    /// Julian until 4 October 1582, and Gregorian from the next day, 15 October.
    Standard,
    Gregorian,
    Julian,
    NoLeap,
}

impl Calendar {
    fn named(name: &str) -> Option<Self> {
        match name.trim().to_ascii_lowercase().as_str() {
            "standard" | "gregorian" | "" => Some(Self::Standard),
            "proleptic_gregorian" => Some(Self::Gregorian),
            "julian" => Some(Self::Julian),
            "noleap" | "no_leap" | "365_day" => Some(Self::NoLeap),
            _ => None,
        }
    }

    /// Counts days: from 1970 in the calendars of real days, and from year 1 in `NoLeap`.
    fn day_number(self, date @ (year, month, day): Date) -> Option<i64> {
        let years = i64::from(year) - 1;
        let day_of_year = |leap: bool| {
            let start = month_start(month.checked_sub(1)?, leap)?;
            let at = start + i64::from(day.checked_sub(1)?);
            (at < month_start(month, leap)?).then_some(at)
        };
        match self {
            _ if year < 1 => None,
            Self::Standard if date >= (1582, 10, 15) => Self::Gregorian.day_number(date),
            Self::Standard => Self::Julian.day_number(date).filter(|&day| day < REFORM_DAY),
            Self::Gregorian => {
                Some(NaiveDate::from_ymd_opt(year, month, day)?.to_epoch_days().into())
            }
            Self::Julian => {
                Some(JULIAN_ORIGIN + years * 365 + years / 4 + day_of_year(year % 4 == 0)?)
            }
            Self::NoLeap => Some(years * 365 + day_of_year(false)?),
        }
    }

    /// The Gregorian date with the year, month and day that this calendar gives a day number.
    fn date(self, number: i64) -> Option<NaiveDate> {
        let (years, day_of_year, leap) = match self {
            Self::Standard if number < REFORM_DAY => return Self::Julian.date(number),
            Self::Standard | Self::Gregorian => {
                let date = NaiveDate::from_epoch_days(number.try_into().ok()?)?;
                return (date >= NaiveDate::from_ymd_opt(1, 1, 1)?).then_some(date);
            }
            Self::Julian => {
                let days = number - JULIAN_ORIGIN;
                let years = (4 * days + 3).div_euclid(1461);
                (years, days - years * 365 - years / 4, years % 4 == 3)
            }
            Self::NoLeap => (number.div_euclid(365), number.rem_euclid(365), false),
        };
        let year = i32::try_from(years + 1).ok().filter(|&year| year >= 1)?;
        let month = (1..=12).find(|&month| month_start(month, leap) > Some(day_of_year))?;
        let day = day_of_year - month_start(month - 1, leap)? + 1;
        NaiveDate::from_ymd_opt(year, month, day.try_into().ok()?)
    }
}

/// The days in the first `months` months of a year.
fn month_start(months: u32, leap: bool) -> Option<i64> {
    Some(MONTH_STARTS.get(months as usize)? + i64::from(leap && months >= 2))
}

fn parse_unit(unit: &str) -> Option<i64> {
    Some(match unit {
        "weeks" | "week" => 7 * DAY,
        "days" | "day" | "d" => DAY,
        "hours" | "hour" | "hrs" | "hr" | "h" => 3600 * SECOND,
        "minutes" | "minute" | "mins" | "min" => 60 * SECOND,
        "seconds" | "second" | "secs" | "sec" | "s" => SECOND,
        "milliseconds" | "millisecond" | "msecs" | "msec" | "ms" => SECOND / 1000,
        "microseconds" | "microsecond" | "usecs" | "usec" | "us" => MICROSECOND,
        "nanoseconds" | "nanosecond" | "ns" => 1,
        _ => return None,
    })
}

/// Reads `1900-01-01`, `1-1-1`, `1900-01`, `1900` or `19000101`.
fn parse_date(text: &str) -> Option<Date> {
    let parts: Vec<u32> = text.split('-').map(|part| part.parse().ok()).collect::<Option<_>>()?;
    let (year, month, day) = match parts[..] {
        [packed] if text.len() == 8 => (packed / 10_000, packed / 100 % 100, packed % 100),
        [year] => (year, 1, 1),
        [year, month] => (year, month, 1),
        [year, month, day] => (year, month, day),
        _ => return None,
    };
    Some((year.try_into().ok()?, month, day))
}

/// Reads what follows the date, such as `t06:00z` or ` 0:0:0.0 -6:00`, as the time since
/// midnight UTC.
fn parse_clock(text: &str) -> Option<i64> {
    let text = text.strip_prefix('t').unwrap_or(text).trim();
    let text = ["utc", "gmt", "z"].iter().find_map(|zone| text.strip_suffix(zone)).unwrap_or(text);
    let (local, zone) = text.split_at(text.find(['+', '-', ' ']).unwrap_or(text.len()));
    let zone = zone.trim();
    let digits = zone.trim_start_matches(['+', '-']);
    let offset = match digits.len() {
        3 | 4 if !digits.contains(':') => {
            let (hours, minutes) = digits.split_at_checked(digits.len() - 2)?;
            sexagesimal(&format!("{hours}:{minutes}"))?
        }
        _ => sexagesimal(digits)?,
    };
    Some(sexagesimal(local)? + if zone.starts_with('-') { offset } else { -offset })
}

/// Reads `h`, `h:m` or `h:m:s.s`; nothing at all is zero.
fn sexagesimal(text: &str) -> Option<i64> {
    let mut units = [3600 * SECOND, 60 * SECOND, SECOND].into_iter();
    text.split_terminator(':').try_fold(0, |sum, part| {
        let count = part.parse::<f64>().ok().filter(|count| (0.0..61.0).contains(count))?;
        Some(sum + f64::round(count * units.next()? as f64) as i64)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn axis(units: &str, calendar: &str, values: Values) -> Axis {
        let mut axis = Axis::with_values("time", values);
        axis.attributes.insert("units", units);
        axis.attributes.insert("calendar", calendar);
        axis
    }

    fn shown(axis: &Axis) -> Option<String> {
        let time = chrono::DateTime::from_timestamp_micros(axis.timestamps()?[0])?;
        Some(time.naive_utc().to_string())
    }

    /// The expected dates are those of `cftime.num2date`.
    #[test]
    fn dates_are_those_of_the_calendar() {
        for (units, calendar, count, date) in [
            ("hours since 1900-01-01 00:00:00.0", "gregorian", 920_952.0, "2005-01-23 00:00:00"),
            ("hours since 1-1-1 00:00:0.0", "standard", 17_067_072.0, "1948-01-01 00:00:00"),
            ("days since 0001-01-01", "proleptic_gregorian", 711_128.0, "1948-01-03 00:00:00"),
            ("days since 1582-10-04", "standard", 1.0, "1582-10-15 00:00:00"),
            ("days since 1582-10-15", "standard", -1.0, "1582-10-04 00:00:00"),
            ("days since 0850-01-01", "standard", 1095.5, "0852-12-31 12:00:00"),
            ("days since 2000-01-01", "standard", 182_622.0, "2500-01-01 00:00:00"),
            ("days since 1900-02-28", "julian", 2.0, "1900-03-01 00:00:00"),
            ("days since 2000-01-01", "noleap", 59.0, "2000-03-01 00:00:00"),
            ("days since 0001-01-01 00:00:00", "365_day", 36_499.25, "0100-12-31 06:00:00"),
            ("days since 1920-01-01", "NOLEAP", -1.0, "1919-12-31 00:00:00"),
            ("Seconds since 1970-01-01T00:00:00Z", "standard", -0.5, "1969-12-31 23:59:59.500"),
            ("s since 1992-10-8 15:15:42.5 -6:00", "standard", 0.5, "1992-10-08 21:15:43"),
            ("minutes since 2020-01-01T00:00+0530", "standard", 30.0, "2019-12-31 19:00:00"),
            ("hours since 2020-01-01 12:00:00 UTC", "standard", 1.0, "2020-01-01 13:00:00"),
        ] {
            let axis = axis(units, calendar, Values::F64(vec![count]));
            assert_eq!(shown(&axis).as_deref(), Some(date), "{units}, {calendar}");
        }
    }

    #[test]
    fn times_without_a_date_stay_numbers() {
        for (units, calendar, count) in [
            ("days since 2000-01-01", "360_day", 0.0),
            ("months since 2000-01-01", "standard", 0.0),
            ("hour since 0000-01-01 00:00:00", "standard", 366.0),
            ("days since 0001-01-01", "noleap", -1.0),
            ("days since 1500-02-28", "standard", 1.0),
            ("days since 1582-10-10", "standard", 0.0),
            ("days since 2001-02-29", "noleap", 0.0),
            ("days since 2000-01-01", "standard", f64::NAN),
            ("days since 2000-01-01", "standard", 9.96921e36),
            ("days since 2000-01-01", "noleap", 1e15),
            ("days since the flood", "standard", 0.0),
            ("days", "standard", 0.0),
        ] {
            let axis = axis(units, calendar, Values::F64(vec![count]));
            assert_eq!((axis.timestamps(), axis.seconds_per_unit()), (None, None), "{units}");
        }
    }

    #[test]
    fn a_float_lands_on_the_time_it_stands_for() {
        let one_o_clock = Values::F64(vec![730_119.0 + 1.0 / 24.0]);
        let double = axis("days since 0001-01-01", "proleptic_gregorian", one_o_clock);
        assert_eq!(shown(&double).unwrap(), "2000-01-01 01:00:00");
        let single = axis("days since 2000-01-01", "standard", Values::F32(vec![0.1]));
        assert_eq!(shown(&single).unwrap(), "2000-01-01 02:24:00");
        assert_eq!(single.seconds_per_unit(), Some(86_400.0));
    }

    #[test]
    fn integers_keep_every_digit() {
        let counts = Values::I64(vec![1_700_000_000_123_456_000]);
        let axis = axis("nanoseconds since 1970-01-01", "proleptic_gregorian", counts);
        assert_eq!(axis.timestamps(), Some(vec![1_700_000_000_123_456]));
    }
}
