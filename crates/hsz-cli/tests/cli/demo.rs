//! `hsz demo`, and the SQL of the manual, which runs on its files.

use std::f64::consts::TAU;
use std::fs;
use std::path::Path;

use crate::shell::{DEMO, run_in};

fn copy_tree(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        if entry.path().is_dir() {
            copy_tree(&entry.path(), &to.join(entry.file_name()));
        } else {
            fs::copy(entry.path(), to.join(entry.file_name())).unwrap();
        }
    }
}

fn demo_copy() -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    copy_tree(&DEMO, folder.path());
    folder
}

#[test]
fn a_second_run_writes_the_same_files_and_its_join_is_right() {
    let folder = demo_copy();
    let (code, out, err) = run_in(folder.path(), &["demo", "."], b"");
    assert_eq!((code, err.as_str()), (0, ""));
    for name in ["flow.hsz", "globe.hsz", "runs/run=3/out.hsz", "vorticity.png"] {
        let bytes = |folder: &Path| fs::read(folder.join(name)).unwrap();
        assert!(bytes(folder.path()) == bytes(&DEMO), "{name} differs");
    }

    // Taylor–Green vortices of speed U have the curl 2 U k sin(kx) sin(ky).
    let row = out.lines().find(|line| line.starts_with('|') && line.contains(" 0.005 |")).unwrap();
    let enstrophy: f64 = row.split('|').nth(2).unwrap().trim().parse().unwrap();
    let k = TAU / 64.0;
    let expected = ((-2.0 * 0.005 * k * k * 5000.0).exp() * k).powi(2);
    assert!((enstrophy / expected - 1.0).abs() < 0.05, "{enstrophy} is not near {expected}");
}

#[test]
fn files_that_are_not_the_demos_are_left_alone() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("flow.hsz"), "mine").unwrap();
    let (code, _, err) = run_in(folder.path(), &["demo", "."], b"");
    assert!(code == 1 && err.contains("flow.hsz") && err.contains("--force"), "{err}");
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    assert_eq!(fs::read(folder.path().join("flow.hsz")).unwrap(), b"mine");
}

/// The `sql` blocks of a page as one script, each line where it stands on the page. So are the
/// queries of shell commands on the demo's files.
fn script_of(page: &str) -> String {
    let mut inside = false;
    let line = |line| match (inside, str::trim(line)) {
        (true, "```") => {
            inside = false;
            ";".to_owned()
        }
        (true, _) => String::from(line),
        (false, fence) => {
            inside = fence == "```sql";
            let command = ["hsz sql \"", "hsz plot \""].iter().find_map(|c| fence.strip_prefix(c));
            let query = command.and_then(|rest| Some(rest.split_once('"')?.0));
            let is_on_demo =
                |query: &&str| query.contains("'flow.hsz'") || query.contains("'globe.hsz'");
            query.filter(is_on_demo).map_or(String::new(), |query| format!("{query};"))
        }
    };
    page.lines().map(line).collect::<Vec<_>>().join("\n")
}

#[test]
fn every_sql_block_of_the_manual_runs() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    let docs = fs::read_dir(root.join("docs")).unwrap().map(|entry| entry.unwrap().path());
    let pages = docs.filter(|path| path.extension().is_some_and(|extension| extension == "md"));
    let (mut statements, mut failures) = (0, String::new());
    for page in pages.chain([root.join("README.md")]) {
        let script = script_of(&fs::read_to_string(&page).unwrap());
        let args = ["sql", "--format", "none", "--timing"];
        let (code, _, err) = run_in(demo_copy().path(), &args, script.as_bytes());
        let (times, errors): (Vec<_>, Vec<_>) = err.lines().partition(|l| l.starts_with("time: "));
        statements += times.len();
        if code != 0 {
            failures += &format!("{}: {}\n", page.display(), errors.join("\n"));
        }
    }
    assert!(failures.is_empty(), "{failures}");
    assert!(statements > 0, "no SQL was found");
}
