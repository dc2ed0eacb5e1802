//! Warnings reach the hook once for a statement.

use super::{Sessions, rows_of};
use crate::fixture::{Fixture, axis, with_units};

#[tokio::test]
async fn a_warning_comes_once_for_each_statement() {
    let sessions = Sessions::with_grid(2).await;
    for ctx in [&sessions.ours, &sessions.host] {
        for _ in 0..2 {
            let frame = ctx.sql("SELECT sum(x^2) FROM g WHERE y^2 > 0").await.unwrap();
            frame.clone().collect().await.unwrap();
            frame.collect().await.unwrap();
            let warnings = sessions.take_warnings();
            assert!(
                matches!(&warnings[..], [only] if only.contains("power(x, 2)")),
                "{warnings:?}"
            );
        }
    }
}

#[tokio::test]
async fn counting_days_across_a_missing_leap_day_warns() {
    let sessions = Sessions::new(2, None);
    for calendar in ["noleap", "standard"] {
        let mut time = with_units(axis("time", [0.0, 59.0]), "days since 2000-01-01");
        time.attributes.insert("calendar", calendar);
        sessions.add(calendar, &Fixture::new(vec![time]).f32("t", 0.5, |p| p[0])).await;
    }
    for (value, counts_days) in [
        ("max(time) - min(time)", true),
        ("time + INTERVAL '1 day'", true),
        ("date_bin(INTERVAL '5 days', time)", true),
        ("date_part('week', time)", true),
        ("time + INTERVAL '1 month'", false),
        ("date_part('month', time) - 1", false),
    ] {
        for (table, warns) in [("noleap", counts_days), ("standard", false)] {
            let sql = format!("SELECT {value} FROM {table}");
            rows_of(sessions.ours.sql(&sql).await).await.unwrap();
            assert_eq!(sessions.take_warnings().len(), usize::from(warns), "{sql}");
        }
    }
}

#[tokio::test]
async fn an_outer_join_with_using_warns_where_it_cannot_be_mended() {
    let sessions = Sessions::with_grid(2).await;
    rows_of(sessions.host.sql("SELECT x FROM g a FULL JOIN g b USING (x)").await).await.unwrap();
    assert!(sessions.take_warnings()[0].contains("hsz_sql"));
}
