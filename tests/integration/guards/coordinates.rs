//! Coordinates in single precision, far times, calendars, and the two zeros.

use hsz_core::{Axis, Values};

use super::{Sessions, outcome_of};
use crate::fixture::{Fixture, axis, with_units};

fn days(since: &str, calendar: &str, count: u32) -> Fixture {
    let mut time =
        with_units(axis("time", (0..count).map(f64::from)), &format!("days since {since}"));
    time.attributes.insert("calendar", calendar);
    Fixture::new(vec![time]).f32("t", 0.5, |p| p[0])
}

#[tokio::test]
async fn a_single_precision_axis_equals_the_same_numbers_from_elsewhere() {
    let sessions = Sessions::new(2, None);
    let lat =
        Axis::with_values("lat", Values::F32((400..440u16).map(|n| f32::from(n) / 10.0).collect()));
    sessions.add("g", &Fixture::new(vec![lat]).tiles(&[4]).f32("t", 0.5, |p| p[0])).await;
    let singles = "SELECT CAST(value / 10.0 AS FLOAT) AS lat FROM range(400, 440)";
    sessions.add_file("singles", "parquet", singles).await;
    sessions.add_file("doubles", "parquet", "SELECT CAST(lat AS DOUBLE) AS lat FROM singles").await;
    for other in ["singles", "doubles"] {
        for (rows, count) in [
            (format!("g JOIN {other} USING (lat)"), "40"),
            (format!("{other} p JOIN g ON p.lat = g.lat AND t >= 0"), "40"),
            (format!("g JOIN {other} p ON g.lat BETWEEN p.lat AND p.lat"), "40"),
            (format!("g JOIN {other} p ON g.lat < p.lat"), "780"),
            (format!("g WHERE lat IN (SELECT lat FROM {other})"), "40"),
            (format!("{other} WHERE lat NOT IN (SELECT lat FROM g)"), "0"),
            (format!("g WHERE 1 = (SELECT count(*) FROM {other} p WHERE p.lat = g.lat)"), "40"),
            (format!("(SELECT lat FROM g EXCEPT SELECT lat FROM {other})"), "0"),
        ] {
            sessions.gives(&format!("SELECT count(*) FROM {rows}"), &[count]).await;
        }
    }
    for value in ["40.1", "CAST(40.1 AS FLOAT)", "40.099998474121094"] {
        sessions.gives(&format!("SELECT t FROM g WHERE lat = {value}"), &["1.0"]).await;
    }
    let sql = "SELECT lat FROM (SELECT * FROM g WHERE t > 1) a FULL JOIN singles USING (lat)";
    sessions.gives(&format!("{sql} ORDER BY lat LIMIT 3"), &["40.0", "40.1", "40.2"]).await;
    let one = "SELECT t FROM g JOIN (SELECT * FROM singles WHERE lat > 43.85) USING (lat)";
    assert_eq!(outcome_of(&sessions.ours, one).await.tiles_decoded(), 1);
}

#[tokio::test]
async fn times_after_2262_join_to_dates_strings_and_nanoseconds() {
    let sessions = Sessions::new(2, None);
    // Nanoseconds end on 11 April 2262, the eleventh of these twenty days.
    sessions.add("g", &days("2262-04-01", "standard", 20)).await;
    let events = "SELECT DATE '2262-04-15' AS day, '2262-04-16' AS text,
        TIMESTAMP '2262-04-03' AS exact, TIMESTAMP '2262-04-03 00:00:00.0000005' AS later";
    sessions.add_file("e", "parquet", events).await;
    for (condition, expected) in [
        ("time = day", "1 14.0"),
        ("text = time", "1 15.0"),
        ("time = exact", "1 2.0"),
        ("time = later", "0 NULL"),
        ("time < later", "3 2.0"),
        ("later >= time", "3 2.0"),
        ("time >= later", "17 19.0"),
        ("time BETWEEN exact AND day", "13 14.0"),
        ("time IN (day, text, later)", "2 15.0"),
        ("time IN (SELECT day FROM e)", "1 14.0"),
        ("CAST(time AS TIMESTAMP) > day AND time > now()", "5 19.0"),
    ] {
        sessions
            .gives(&format!("SELECT count(*), max(t) FROM g, e WHERE {condition}"), &[expected])
            .await;
    }
    sessions.mends("SELECT t FROM g JOIN e ON time = day", &["14.0"]).await;
}

/// The expected days are the `dayofyr` of `cftime`.
#[tokio::test]
async fn days_of_the_year_follow_the_calendar() {
    let sessions = Sessions::new(2, None);
    sessions.add("g", &days("2000-01-01", "noleap", 730)).await;
    let sql = "SELECT count(DISTINCT date_part('doy', time)), max(extract(DOY FROM time)) FROM g";
    sessions.mends(sql, &["365 365"]).await;
    for time in ["time", "CAST(time AS DATE)", "date_trunc('month', time)", "max(time)"] {
        let inner = format!("SELECT {time} AS day FROM g WHERE time = '2000-03-01'");
        sessions.gives(&format!("SELECT date_part('doy', day) FROM ({inner})"), &["60"]).await;
    }
    let sql = "SELECT avg(t) FROM g GROUP BY date_part('doy', time) ORDER BY 1 DESC LIMIT 1";
    sessions.gives(sql, &["546.5"]).await;
    assert!(outcome_of(&sessions.ours, sql).await.is_pushed_down());

    for (table, since, calendar, day) in [
        ("leap", "2000-03-01", "standard", "61"),
        ("julian", "1900-03-01", "julian", "61"),
        ("early", "1500-03-01", "standard", "61"),
        ("proleptic", "1500-03-01", "proleptic_gregorian", "60"),
        ("reformed", "1582-10-15", "standard", "278"),
    ] {
        sessions.add(table, &days(since, calendar, 1)).await;
        sessions.gives(&format!("SELECT date_part('doy', time) FROM {table}"), &[day]).await;
    }
    assert_eq!(sessions.take_warnings(), [""; 0]);
}

#[tokio::test]
async fn days_are_not_counted_across_calendars() {
    let sessions = Sessions::new(2, None);
    days("2000-03-01", "noleap", 1).write(sessions.path("mixed/a.hsz"));
    days("2000-03-01", "standard", 1).write(sessions.path("mixed/b.hsz"));
    sessions.add_location("mixed", "mixed/").await;
    sessions.gives("SELECT DISTINCT date_part('month', time) FROM mixed", &["3"]).await;
    sessions.refuses("SELECT date_part('doy', time) FROM mixed", "has the calendar").await;
}

#[tokio::test]
async fn the_two_zeros_are_equal_in_lists_of_any_length() {
    let sessions = Sessions::new(2, None);
    for (table, lat) in [("sorted", [-1.0, -0.0, 1.0]), ("shuffled", [1.0, -0.0, -1.0])] {
        let lat = axis("lat", lat.into_iter().chain([7.0]));
        sessions.add(table, &Fixture::new(vec![lat]).f32("t", 0.5, |p| p[0])).await;
        for list in ["0", "0, 1.5, 2.5, 3.5, 4.5", "-0.0, 1.5, 2.5, 3.5, 4.5"] {
            let count = |test: &str| format!("SELECT count(*) FROM {table} WHERE {test} ({list})");
            sessions.gives(&count("lat IN"), &["1"]).await;
            sessions.gives(&count("lat NOT IN"), &["3"]).await;
        }
    }
    // The scan tests the first of these itself, and rows are tested for the second.
    sessions.gives("SELECT count(*) FROM sorted WHERE -t IN (0, 1, 2, 3, 4)", &["1"]).await;
    sessions.mends("SELECT count(*) FROM sorted WHERE -trunc(t) IN (0, 1, 2, 3, 4)", &["1"]).await;
}
