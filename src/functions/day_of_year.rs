//! `hsz_day_of_year`, which stands in for `date_part('doy', time)` on the times of a file.

use std::sync::Arc;

use arrow::array::{AsArray, Int32Array};
use arrow::datatypes::{DataType, Date32Type};
use chrono::{Datelike, NaiveDate};
use datafusion::common::internal_err;
use datafusion::error::Result;
use datafusion::logical_expr::{
    ColumnarValue, Expr, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility, lit,
};

/// The year, month and day on which the standard calendar turns Gregorian, and the days it skips.
const REFORM: (i32, u32, u32) = (1582, 10, 15);
const DAYS_SKIPPED: i32 = 10;

/// The CF calendars whose times are shown as timestamps.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Calendar {
    /// Julian until 4 October 1582, and Gregorian from the next day, 15 October.
    Standard,
    Gregorian,
    Julian,
    NoLeap,
}

impl Calendar {
    fn name(self) -> &'static str {
        match self {
            Self::Standard => "standard",
            Self::Gregorian => "proleptic_gregorian",
            Self::Julian => "julian",
            Self::NoLeap => "noleap",
        }
    }

    /// The calendar of decoded times with this `calendar` attribute.
    pub(crate) fn named(attribute: Option<&str>) -> Self {
        match attribute.map(|name| name.trim().to_ascii_lowercase()).as_deref() {
            Some("proleptic_gregorian") => Self::Gregorian,
            Some("julian") => Self::Julian,
            Some("noleap" | "no_leap" | "365_day") => Self::NoLeap,
            _ => Self::Standard,
        }
    }

    /// The number of a date in its year, from 1. The date has this calendar's month and day.
    fn day_of_year(self, date: NaiveDate) -> i32 {
        let year = date.year();
        let is_reformed = (year, date.month(), date.day()) >= REFORM;
        let has_leap_day = match self {
            Self::NoLeap => false,
            Self::Gregorian => date.leap_year(),
            Self::Standard if is_reformed => date.leap_year(),
            Self::Standard | Self::Julian => year % 4 == 0,
        };
        let mut day = date.ordinal() as i32;
        if date.month() > 2 {
            day += i32::from(has_leap_day) - i32::from(date.leap_year());
        }
        if self == Self::Standard && is_reformed && year == REFORM.0 {
            day -= DAYS_SKIPPED;
        }
        day
    }
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct DayOfYear(Signature);

pub(super) fn function() -> ScalarUDF {
    DayOfYear(Signature::exact(vec![DataType::Date32, DataType::Utf8], Volatility::Immutable))
        .into()
}

/// The day of the year of a `Date32`, as an `Int32`.
pub(crate) fn day_of_year(date: Expr, calendar: Calendar) -> Expr {
    function().call(vec![date, lit(calendar.name())])
}

impl ScalarUDFImpl for DayOfYear {
    fn name(&self) -> &str {
        "hsz_day_of_year"
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Int32)
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let [dates, ColumnarValue::Scalar(calendar)] = args.args.as_slice() else {
            return internal_err!("{} takes a date and a constant", self.name());
        };
        let calendar = Calendar::named(calendar.try_as_str().flatten());
        let dates = dates.to_array(args.number_rows)?;
        let days: Int32Array = dates.as_primitive::<Date32Type>().unary_opt(|days| {
            NaiveDate::from_epoch_days(days).map(|date| calendar.day_of_year(date))
        });
        Ok(ColumnarValue::Array(Arc::new(days)))
    }
}
