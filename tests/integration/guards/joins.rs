//! Conditions, padding and merged columns of joins.

use super::{Sessions, outcome_of};
use crate::fixture::Fixture;

#[tokio::test]
async fn a_key_that_spans_two_tables_is_kept() {
    let sessions = Sessions::with_grid(2).await;
    let sql = "SELECT r, count(*), sum(abs(b.t - a.t)) FROM g a CROSS JOIN range(1, 3) t(r)
        JOIN g b ON a.y = b.y AND b.x = (a.x + r) % 4 GROUP BY r ORDER BY r";
    sessions.mends(sql, &["1 8 12.0", "2 8 16.0"]).await;
}

#[tokio::test]
async fn each_key_keeps_its_own_treatment_of_null() {
    let sessions = Sessions::with_grid(1).await;
    // Both keys are NULL in 2 of the 8 rows, and else shared by 2 rows.
    sessions
        .execute("CREATE VIEW n AS SELECT nullif(x, 0) AS j, nullif(x, 0) + 1 AS k FROM g")
        .await;
    let nulls_match = "SELECT count(*) FROM n a JOIN n b ON a.j IS NOT DISTINCT FROM b.j";
    sessions.gives(nulls_match, &["16"]).await;
    sessions.mends(&format!("{nulls_match} WHERE a.k = b.k"), &["12"]).await;
    sessions.gives(&format!("{nulls_match} JOIN n c ON c.k = b.k"), &["24"]).await;
    sessions.gives(&format!("{nulls_match} JOIN g c ON c.x = 0"), &["32"]).await;
}

#[tokio::test]
async fn a_constant_of_the_padded_side_is_null_in_unmatched_rows() {
    let sessions = Sessions::new(1, None);
    sessions.add("g", &Fixture::of_shape(&[6, 9000]).f32("t", 0.5, |p| p[0])).await;
    let regions = "SELECT * FROM (VALUES ('Arctic', 2, 3), ('Tropics', 0, 1)) r(name, y0, y1)";
    sessions.add_file("regions", "parquet", regions).await;
    for join in [
        "regions r ON y BETWEEN y0 AND y1 AND r.name = 'Arctic'",
        "(SELECT 'Arctic' AS name, y0, y1 FROM regions WHERE y0 = 2) r ON y BETWEEN y0 AND y1",
    ] {
        let sorted = format!("SELECT name FROM g LEFT JOIN {join} ORDER BY name LIMIT 3");
        sessions.gives(&sorted, &["Arctic"; 3]).await;
        let grouped = format!("SELECT name, sum(t * t) FROM g LEFT JOIN {join} GROUP BY 1");
        let grouped = format!("SELECT * FROM ({grouped}) ORDER BY 2");
        for sql in [grouped.replace("FROM g", "FROM (SELECT * FROM g LIMIT 54000)"), grouped] {
            sessions.gives(&sql, &["Arctic 117000.0", "NULL 378000.0"]).await;
        }
    }
    let sql = "SELECT name FROM (SELECT 'Arctic' AS name, y0 FROM regions WHERE y0 = 2) r
        RIGHT JOIN g ON y >= y0 ORDER BY name LIMIT 3";
    sessions.mends(sql, &["Arctic"; 3]).await;
}

#[tokio::test]
async fn a_chain_of_joins_has_one_column_for_its_key() {
    let sessions = Sessions::with_grid(2).await;
    let sql = "SELECT y, count(*) FROM g a JOIN g b USING (y) JOIN g c USING (y) JOIN g d USING (y)
        WHERE y >= 0 GROUP BY y ORDER BY y";
    sessions.mends(sql, &["0 256", "1 256"]).await;
    let sql = "SELECT *, a.x + c.x FROM g a JOIN g b USING (y, x) JOIN g c USING (y, x)
        WHERE y = 1 AND x = 2";
    sessions.mends(sql, &["1 2 12.0 12.0 12.0 4"]).await;
    let sql = "SELECT count(*) FROM g a JOIN g b USING (x) JOIN range(2) r(n) ON x = n";
    sessions.mends(sql, &["8"]).await;
    let sql =
        "SELECT count(*) FILTER (WHERE x = 1) FROM g a JOIN g b USING (x) JOIN g c ON x = c.t";
    sessions.mends(sql, &["4"]).await;
    let sql = "SELECT 1 FROM g a JOIN g b USING (x), g c JOIN g d USING (x) WHERE x = 1";
    sessions.refuses(sql, "Ambiguous").await;
}

#[tokio::test]
async fn the_merged_column_of_an_outer_join_is_null_in_no_row() {
    let sessions = Sessions::with_grid(2).await;
    sessions.execute("CREATE VIEW z AS SELECT x, t FROM g WHERE y = 1 AND x < 2").await;
    sessions.execute("CREATE VIEW b AS SELECT x, -t AS u FROM g WHERE y = 1 AND x IN (1, 2)").await;
    sessions.execute("CREATE VIEW c AS SELECT x, y FROM g WHERE y = 0 AND x >= 2").await;
    let sql = "SELECT x, z.x AS own FROM z RIGHT JOIN b USING (x) ORDER BY x";
    sessions.mends(sql, &["1 1", "2 NULL"]).await;
    let sql = "SELECT * FROM z LEFT JOIN b USING (x) ORDER BY t";
    sessions.mends(sql, &["10.0 0 NULL", "11.0 1 -11.0"]).await;
    let all = ["0 10.0 NULL NULL", "1 11.0 -11.0 NULL", "2 NULL -12.0 0", "3 NULL NULL 0"];
    sessions
        .mends("SELECT * FROM z FULL JOIN b USING (x) FULL JOIN c USING (x) ORDER BY x", &all)
        .await;
    sessions
        .mends("SELECT * FROM z NATURAL FULL JOIN b NATURAL FULL JOIN c ORDER BY x", &all)
        .await;
    assert_eq!(sessions.take_warnings(), [""; 0]);
}

#[tokio::test]
async fn the_small_side_is_held_and_prunes_the_grid() {
    let sessions = Sessions::new(2, Some(4 << 20));
    let grid = Fixture::of_shape(&[4, 400, 400]).tiles(&[4, 50, 50]).f32("t", 0.5, |p| p[1] + p[2]);
    sessions.add("g", &grid).await;
    let stations = "SELECT 5 AS sy, 6 AS sx UNION ALL SELECT 300, 7";
    sessions.add_file("listed", "csv", stations).await;
    for small in [
        "listed",
        &format!("({stations})"),
        "(SELECT 5 + 295 * n AS sy, 6 + n AS sx FROM range(2) r(n))",
        "(SELECT a.sy, b.sx FROM listed a LEFT JOIN listed b ON a.sy + 1 = b.sy + 1)",
        "(SELECT DISTINCT sy, sx FROM listed)",
    ] {
        let sql = format!("SELECT z, t FROM g JOIN {small} s ON y = sy AND x = sx");
        sessions
            .gives(&format!("SELECT count(*), min(t), max(t) FROM ({sql})"), &["8 11.0 307.0"])
            .await;
        assert_eq!(outcome_of(&sessions.ours, &sql).await.tiles_decoded(), 2, "{sql}");
        // Under DataFusion's settings the scan may be told only the stations' bounding box.
        assert!(outcome_of(&sessions.host, &sql).await.tiles_decoded() <= 7, "{sql}");
    }
    let sql = "SELECT count(t) FROM g JOIN listed ON y = sy AND x = sx AND t > sx";
    sessions.mends(sql, &["8"]).await;
}

#[tokio::test]
async fn a_region_join_holds_a_box_only_in_the_files_that_it_touches() {
    // A box of every region in every file would take far more than this.
    let sessions = Sessions::new(2, Some(3 << 20));
    for run in 0..200 {
        let fixture = Fixture::of_shape(&[4, 4]).f32("t", 0.5, |p| f64::from(run) + p[1]);
        fixture.write(sessions.path(&format!("runs/run={run}/out.hsz")));
    }
    sessions.add_location("runs", "runs/").await;
    sessions.add_file("boxes", "csv", "SELECT n AS id, n % 4 AS x0 FROM range(1, 201) r(n)").await;
    let means =
        "SELECT id, avg(t) AS mean FROM runs JOIN boxes ON run = id AND x >= x0 GROUP BY id";
    assert!(outcome_of(&sessions.ours, means).await.plan_text().contains("HszRegionJoinExec"));
    // The mean of x from x0 to 3 is halfway between them.
    let sql = format!("SELECT count(*), max(abs(mean - id - (id % 4 + 3) / 2.0)) FROM ({means})");
    sessions.gives(&sql, &["199 0.0"]).await;
}

#[tokio::test]
async fn a_window_above_a_join_of_totals_gets_its_sort() {
    let sessions = Sessions::with_grid(1).await;
    let sql = "WITH c AS (SELECT count(*) AS n, count(*) AS m FROM g)
        SELECT a.m, count(*) OVER (PARTITION BY a.n) FROM c a JOIN c b ON a.n + 0 = b.n";
    sessions.gives(sql, &["8 1"]).await;
}

/// The regions are planned by themselves, and then once more as a part of the whole.
#[tokio::test]
async fn the_regions_of_a_join_may_come_from_a_join_on_ranges() {
    let sessions = Sessions::with_grid(4).await;
    let regions = "SELECT b.n FROM g a LEFT JOIN range(2) b(n) ON a.t BETWEEN b.n AND b.n + 0.5";
    let sql = format!("SELECT n, count(t) FROM g RIGHT JOIN ({regions}) r ON x <= n GROUP BY n");
    sessions.gives(&format!("{sql} ORDER BY n"), &["0 2", "1 4", "NULL 0"]).await;
}
