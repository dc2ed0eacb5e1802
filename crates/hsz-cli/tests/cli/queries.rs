//! What `hsz sql` shows of types, names, warnings and limits.

use crate::shell::{DEMO, run_in};

/// The exit code, standard output and standard error of a query on the demo's files.
fn query(flags: &[&str], sql: &str) -> (i32, String, String) {
    run_in(&DEMO, &[&["sql"], flags].concat(), sql.as_bytes())
}

fn csv(sql: &str) -> String {
    let (code, out, err) = query(&["--format", "csv"], sql);
    assert_eq!((code, err.as_str()), (0, ""));
    out
}

#[test]
fn mixed_types_are_shown_in_their_common_type() {
    assert_eq!(csv("SELECT 1 AS v UNION ALL SELECT 2.5 ORDER BY 1"), "v\n1.0\n2.5\n");
    let sql =
        "SELECT DISTINCT CASE WHEN u < 1000 THEN 0 ELSE t END AS v FROM 'globe.hsz' WHERE lat = 0";
    assert_eq!(csv(sql), "v\n0.0\n");
}

#[test]
fn a_table_leaves_paths_out_of_its_headers() {
    let sql = "SELECT count(u) FROM 'runs/run=1/out.hsz'";
    assert!(query(&[], sql).1.contains("| count(u) |"));
    assert_eq!(csv(sql), "count(runs/run=1/out.hsz.u)\n16384\n");
    assert_eq!(query(&["--format", "json"], sql).1, "[{\"count(runs/run=1/out.hsz.u)\":16384}]\n");
}

#[test]
fn a_warning_goes_to_standard_error() {
    let (code, out, err) = query(&["--format", "csv"], "SELECT 3^2 AS a, 5^2 AS b");
    assert_eq!((code, out.as_str()), (0, "a,b\n1,7\n"));
    assert!(err.starts_with("warning: ^ is") && err.lines().count() == 1, "{err}");
}

#[test]
fn running_out_of_memory_names_the_flag() {
    let sql = "SELECT count(*) FROM 'flow.hsz' a JOIN 'flow.hsz' b ON a.t < b.t - 1000";
    let (code, _, err) = query(&["--memory-limit", "2M"], sql);
    assert!(code == 1 && err.contains("--memory-limit"), "{err}");
}
