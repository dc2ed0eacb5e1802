//! `hsz sql`, and the folder of demo files that the tests of the SQL commands share.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::path::{Path, PathBuf};
use std::process::{self, Stdio};
use std::sync::LazyLock;

use assert_cmd::Command;
use serde_json::json;

/// Filled once. Tests only read it.
pub(crate) static DEMO: LazyLock<PathBuf> = LazyLock::new(|| {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("demo");
    let _ = fs::remove_dir_all(&folder);
    Command::new(env!("CARGO_BIN_EXE_hsz")).arg("demo").arg(&folder).assert().success();
    folder
});

/// The exit code, standard output and standard error of `hsz`, run in `folder`.
pub(crate) fn run_in(folder: &Path, args: &[&str], input: &[u8]) -> (i32, String, String) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_hsz"));
    let output = command.current_dir(folder).args(args).write_stdin(input).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    (output.status.code().unwrap(), text(output.stdout), text(output.stderr))
}

fn sql(args: &[&str], input: &[u8]) -> (i32, String, String) {
    run_in(tempfile::tempdir().unwrap().path(), &[&["sql"], args].concat(), input)
}

fn printed(format: &str, statements: &str) -> String {
    let (code, out, err) = sql(&["--format", format, statements], b"");
    assert_eq!((code, err.as_str()), (0, ""));
    out
}

const ROWS: &str = "SELECT * FROM (VALUES (1, 0.1 + 0.2, 'a,\"é\"'), (20, NULL, NULL)) v(N, f, s)";

#[test]
fn a_table_aligns_its_columns() {
    let expected = "\
+----+---------------------+-------+
|  N |                   f | s     |
+----+---------------------+-------+
|  1 | 0.30000000000000004 | a,\"é\" |
| 20 |                NULL | NULL  |
+----+---------------------+-------+
";
    assert_eq!(printed("table", ROWS), expected);
}

#[test]
fn csv_has_a_header_exact_floats_and_empty_nulls() {
    assert_eq!(printed("csv", ROWS), "N,f,s\n1,0.30000000000000004,\"a,\"\"é\"\"\"\n20,,\n");
    assert_eq!(printed("csv", &format!("{ROWS} WHERE false")), "N,f,s\n");
    assert_eq!(printed("csv", "SELECT named_struct('x', 1, 'y', 2.5) AS g"), "g.x,g.y\n1,2.5\n");
}

#[test]
fn json_keeps_nulls_infinities_and_columns_of_one_name_apart() {
    let parsed = |sql| serde_json::from_str::<serde_json::Value>(&printed("json", sql)).unwrap();
    let rows = json!([{"N": 1, "f": 0.1 + 0.2, "s": "a,\"é\""}, {"N": 20, "f": null, "s": null}]);
    assert_eq!(parsed(ROWS), rows);
    assert_eq!(parsed("SELECT 1 AS a WHERE false"), json!([]));
    assert_eq!(parsed("SELECT CAST('-inf' AS FLOAT) AS f"), json!([{"f": "-Infinity"}]));
    let both = "SELECT * FROM (SELECT 1 AS t) a, (SELECT 2 AS t) b";
    assert_eq!(parsed(both), json!([{"a.t": 1, "b.t": 2}]));
}

#[test]
fn only_results_reach_standard_output() {
    let script = "SET hsz.stage = 'float'; CREATE VIEW v AS SELECT 7 AS a; \
                  COPY v TO 'v.parquet'; SELECT a FROM 'v.parquet';";
    assert_eq!(printed("csv", script), "a\n7\n");
    let (code, out, err) = sql(&["--format", "none", "--timing", script], b"");
    assert_eq!((code, out.as_str(), err.lines().count()), (0, "", 4));
    for line in err.lines() {
        let seconds = line.strip_prefix("time: ").unwrap().strip_suffix(" s").unwrap();
        assert_eq!(format!("{:.6}", seconds.parse::<f64>().unwrap()), seconds);
    }
}

#[test]
fn nulls_sort_last_both_ways() {
    let sorted = |way| printed("csv", &format!("SELECT N FROM ({ROWS}) ORDER BY f {way}"));
    assert_eq!([sorted("ASC"), sorted("DESC")], ["N\n1\n20\n"; 2]);
}

#[test]
fn a_script_stops_at_its_first_failure_and_names_the_line() {
    let (code, out, err) = sql(&["--format", "csv"], b"SELECT 1 AS a;\n\nSELECT nope;\nSELECT 2");
    assert_eq!((code, out.as_str()), (1, "a\n1\n"));
    assert!(err.starts_with("error: statement at line 3: ") && err.contains("nope"), "{err}");
}

#[test]
fn bad_usage_exits_with_2_and_a_missing_file_with_1() {
    assert_eq!(sql(&["--format", "xml", "SELECT 1"], b"").0, 2);
    assert_eq!(sql(&["-f", "a.sql", "SELECT 1"], b"").0, 2);
    assert_eq!(sql(&["--threads", "0", "SELECT 1"], b"").0, 2);
    assert_eq!(sql(&["--threads", "1025", "SELECT 1"], b"").0, 2);
    assert_eq!(sql(&["SELECT * FROM 'a.csv'"], b"").2, "error: table or file 'a.csv' not found\n");
    let (code, _, err) = sql(&["-f", "a.sql"], b"");
    assert!(code == 1 && err.starts_with("error: cannot read a.sql"), "{err}");
}

#[test]
fn common_slips_get_short_advice() {
    for (statement, advice) in [
        ("SELECT * FROM 'g.nc'", "hsz compress g.nc"),
        ("SELECT * FROM 'g.zarr/'", "hsz compress g.zarr"),
        ("SELECT * FROM flow.hsz", "single quotes, FROM 'flow.hsz'"),
        ("COPY (SELECT 1) TO 'o.nc'", "hsz decompress"),
        ("SELECT avg(hsz_gradient(t)) FROM 'flow.hsz'", "avg takes a number, not a vector"),
        ("SELECT stddev(hsz_gradient(t)) FROM 'flow.hsz'", "['x']"),
        ("SELECT hsz_mean(hsz_curl(u, v, w)) FROM 'flow.hsz'", "hsz_magnitude"),
        ("SELECT T FROM 'flow.hsz'", "case sensitive"),
    ] {
        let (code, _, err) = run_in(&DEMO, &["sql", statement], b"");
        assert!(code == 1 && err.contains(advice), "{statement}: {err}");
        let noise = ["Internal", "Candidate", "normalization"];
        assert!(!noise.iter().any(|word| err.contains(word)), "{statement}: {err}");
    }
}

#[test]
fn the_boundary_null_needs_no_quotes() {
    for null in ["null", "NULL"] {
        let script =
            format!("SET hsz.boundary = one_sided; SET hsz.boundary = {null}; SHOW hsz.boundary");
        assert_eq!(printed("csv", &script), "name,value\nhsz.boundary,null\n");
    }
}

#[test]
fn a_name_that_is_nearly_a_path_gets_the_path() {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("runs")).unwrap();
    for name in ["flow.hsz", "runs/a.hsz", "noext"] {
        fs::copy(DEMO.join("runs/run=1/out.hsz"), folder.path().join(name)).unwrap();
    }
    let count = |table: &str| {
        let query = format!("SELECT count(*) AS n FROM {table}");
        run_in(folder.path(), &["sql", "--format", "csv", &query], b"")
    };
    for (given, meant) in [("flow", "'flow.hsz'"), ("'runs'", "'runs/'"), ("'noext'", "'./noext'")]
    {
        let (code, _, err) = count(given);
        assert!(code == 1 && err.ends_with(&format!("write FROM {meant}\n")), "{err}");
        assert_eq!(count(meant).1, "n\n16384\n");
    }
    for name in ["runs", "runs/"] {
        let (code, _, err) = run_in(&DEMO, &["info", name], b"");
        assert!(code == 1 && err.contains("FROM hsz_info('runs/')"), "{err}");
    }
}

#[test]
fn quotes_that_a_shell_removed_are_explained() {
    for statement in ["SELECT 1 FROM c.hsz", "SELECT 1 FROM runs/", "SELECT * FROM hsz_info(c.hsz)"]
    {
        let (code, _, err) = sql(&[statement], b"");
        assert!(code == 1 && err.contains("whole query in double quotes"), "{err}");
        let (_, _, piped) = sql(&[], statement.as_bytes());
        assert!(piped.contains("single quotes") && !piped.contains("shell"), "{piped}");
    }
}

#[test]
fn a_script_gives_the_same_result_however_it_was_saved() {
    let clean = "-- température; it's\nSELECT 'é\nx' AS a; /* ; */\nSELECT 2 AS b -- no semicolon";
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let windows = format!("\u{feff}{}", clean.replace('\n', "\r\n"));
    let saved: [Vec<u8>; 8] = [
        clean.into(),
        windows.clone().into(),
        clean.replace('\n', "\r").into(),
        format!("{clean}\n;\u{1a}").into(),
        utf16(&windows, u16::to_le_bytes),
        utf16(&windows, u16::to_be_bytes),
        utf16(clean, u16::to_le_bytes),
        [b"-- caf\xe9\n", clean.as_bytes()].concat(),
    ];
    let folder = tempfile::tempdir().unwrap();
    for bytes in saved {
        fs::write(folder.path().join("q.sql"), &bytes).unwrap();
        let outcome = run_in(folder.path(), &["sql", "--format", "csv", "-f", "q.sql"], b"");
        assert_eq!(outcome, (0, "a\n\"é\nx\"\nb\n2\n".into(), String::new()), "{bytes:?}");
    }
}

#[test]
fn a_legacy_code_page_in_a_string_is_refused_before_anything_runs() {
    let (code, out, err) = sql(&[], b"SELECT 1;\nSELECT 'caf\xe9'");
    assert_eq!((code, out.as_str()), (1, ""));
    assert!(err.contains("line 2") && err.contains("UTF-8"), "{err}");
}

#[test]
fn text_cannot_steer_the_terminal() {
    let table = printed("table", "SELECT chr(27) || '[2J' AS \"\u{7}\"");
    assert!(table.contains("\\u{1b}[2J") && !table.contains(['\u{1b}', '\u{7}']), "{table}");
    assert!(!sql(&["SELECT \"\u{1b}[2J\""], b"").2.contains('\u{1b}'));
}

#[test]
fn s3_is_configured_by_the_environment() {
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let endpoint = format!("http://{}", listener.local_addr().unwrap());
    let server = std::thread::spawn(move || {
        let (mut stream, _) = listener.accept().unwrap();
        let lines = BufReader::new(&stream).lines().map(Result::unwrap);
        let request: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
        stream.write_all(b"HTTP/1.1 404 Not Found\r\nContent-Length: 0\r\n\r\n").unwrap();
        request.join("\n")
    });
    let output = Command::new(env!("CARGO_BIN_EXE_hsz"))
        .args(["sql", "SELECT * FROM 's3://bucket/a.hsz'"])
        .env_clear()
        .envs([("AWS_ENDPOINT_URL", endpoint.as_str()), ("AWS_REGION", "eu-north-1")])
        .envs([("AWS_ACCESS_KEY_ID", "dummy-id"), ("AWS_SECRET_ACCESS_KEY", "dummy")])
        .output()
        .unwrap();
    assert_eq!(String::from_utf8_lossy(&output.stderr), "error: s3://bucket/a.hsz: no such file\n");
    let request = server.join().unwrap();
    let parts = [" /bucket/a.hsz ", "Credential=dummy-id/", "/eu-north-1/s3/"];
    assert!(parts.iter().all(|part| request.contains(part)), "{request}");
}

/// Starts a query that never ends, and waits for its first row.
fn endless_query() -> (process::Child, BufReader<process::ChildStdout>) {
    let mut child = process::Command::new(env!("CARGO_BIN_EXE_hsz"))
        .args(["sql", "--format", "csv", "SELECT * FROM range(0, 1000000000000000)"])
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut out = BufReader::new(child.stdout.take().unwrap());
    let lines: Vec<_> = out.by_ref().lines().take(2).map(Result::unwrap).collect();
    assert_eq!(lines, ["value", "0"]);
    (child, out)
}

#[test]
fn rows_stream_and_a_closed_pipe_ends_quietly() {
    let (child, out) = endless_query();
    drop(out);
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), output.stderr), (Some(0), Vec::new()));
}

#[cfg(unix)]
#[test]
fn ctrl_c_cancels_a_query() {
    let (child, mut out) = endless_query();
    let interrupt = format!("kill -INT {}", child.id());
    assert!(process::Command::new("sh").args(["-c", &interrupt]).status().unwrap().success());
    std::io::copy(&mut out, &mut std::io::sink()).unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), output.stderr), (Some(1), b"error: cancelled\n".to_vec()));
}
