//! Times before 1678 or after 2262.
//!
//! DataFusion compares a timestamp with a string, a date or a finer timestamp, and cuts it to its
//! month, in nanoseconds, where such times overflow. Model runs have them, so both are done in
//! microseconds.

use arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::ScalarValue;
use datafusion::functions::datetime::expr_fn::{date_part, make_date};
use datafusion::logical_expr::{Expr, Operator, cast, lit, when};

use super::operand::{NANOSECONDS, Operand, before_cast};
use crate::functions::Builtin;
use crate::guards::logical::expressions::Inputs;

const MICROSECONDS: DataType = DataType::Timestamp(TimeUnit::Microsecond, None);
const NANOSECONDS_PER_MICROSECOND: i64 = 1000;

/// What `other` must become for `subject op other` to be decided in microseconds.
pub(super) fn in_microseconds(subject: &Operand, op: Operator, other: &Operand) -> Option<Expr> {
    let both = [subject, other];
    let is_timestamp = |side: &&Operand| matches!(side.field.data_type(), DataType::Timestamp(..));
    let is_time = |side: &&Operand| {
        let given = &side.type_before_cast;
        given.is_string() || matches!(given, DataType::Timestamp(..) | DataType::Date32)
    };
    let may_be_far =
        |side: &&Operand| side.type_before_cast == MICROSECONDS || is_far(before_cast(&side.expr));
    if !(both.iter().all(is_time) && both.iter().any(is_timestamp) && both.iter().any(may_be_far)) {
        return None;
    }
    let value = before_cast(&other.expr).clone();
    match &other.type_before_cast {
        _ if *other.field.data_type() == MICROSECONDS => None,
        DataType::Timestamp(TimeUnit::Nanosecond, zone) => {
            matches!(zone.as_deref(), None | Some("UTC" | "+00:00")).then(|| rounded(value, op))
        }
        DataType::Timestamp(_, Some(_)) => None,
        // A constant may have digits beyond the microsecond.
        text if text.is_string() && constant(&value).is_some() && !is_far(&value) => {
            Some(rounded(cast(value, NANOSECONDS), op))
        }
        _ => Some(cast(value, MICROSECONDS)),
    }
}

/// A time in nanoseconds as microseconds, rounded so that `microseconds op time` keeps its truth.
fn rounded(time: Expr, op: Operator) -> Expr {
    let unit = || lit(NANOSECONDS_PER_MICROSECOND);
    if let Some(ScalarValue::TimestampNanosecond(Some(count), _)) = constant(&time)
        && count % NANOSECONDS_PER_MICROSECOND == 0
    {
        return lit(ScalarValue::TimestampMicrosecond(
            Some(count / NANOSECONDS_PER_MICROSECOND),
            None,
        ));
    }
    let count = cast(time, DataType::Int64);
    // Division rounds toward zero, and the remainder has the sign of the count.
    let (whole, rest) = (count.clone() / unit(), count % unit());
    let one_if = |test: Expr| cast(test, DataType::Int64);
    let microseconds = match op {
        Operator::Lt | Operator::GtEq => whole + one_if(rest.gt(lit(0i64))),
        Operator::LtEq | Operator::Gt => whole - one_if(rest.lt(lit(0i64))),
        // A time between two microseconds equals neither, so it becomes one that no date has.
        _ => when(rest.not_eq(lit(0i64)), lit(i64::MAX)).otherwise(whole.clone()).unwrap_or(whole),
    };
    cast(microseconds, MICROSECONDS)
}

/// For a `date_trunc` of microseconds to the month, quarter or year, the same from their parts.
pub(super) fn truncated(expr: &Expr, inputs: &Inputs) -> Option<Expr> {
    let (Builtin::DateTrunc, [Expr::Literal(unit, _), time]) = Builtin::called_by(expr)? else {
        return None;
    };
    let part = |name: &str| date_part(lit(name), time.clone());
    let month = match unit.try_as_str()??.to_lowercase().as_str() {
        "month" => part("month"),
        "quarter" => part("quarter") * lit(3) - lit(2),
        "year" => lit(1),
        _ => return None,
    };
    (inputs.data_type(time)? == MICROSECONDS)
        .then(|| cast(make_date(part("year"), month, lit(1)), MICROSECONDS))
}

/// Whether this is a constant time that fits in microseconds, but not in nanoseconds.
fn is_far(expr: &Expr) -> bool {
    constant(expr).is_some_and(|time| {
        time.cast_to(&NANOSECONDS).is_err() && time.cast_to(&MICROSECONDS).is_ok()
    })
}

/// A literal, or one under casts as in `DATE '1500-01-01'`.
fn constant(expr: &Expr) -> Option<ScalarValue> {
    match expr {
        Expr::Cast(cast) => constant(&cast.expr)?.cast_to(cast.field.data_type()).ok(),
        other => other.as_literal().cloned(),
    }
}
