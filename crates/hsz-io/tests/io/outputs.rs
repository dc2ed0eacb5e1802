//! An output appears whole or not at all, and only where it was asked for.

use std::fs;
use std::ops::ControlFlow;

use hsz_core::Values::F32;
use hsz_io::{Archive, Dataset, Error, Monitor};

use crate::scratch::*;

/// Stops a job once all its values are written, just before it would finish.
struct StopAtTheEnd;

impl Monitor for StopAtTheEnd {
    fn warn(&self, _: &str) {}

    fn progress(&self, done: u64, total: u64) -> ControlFlow<()> {
        if done == total { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }
}

fn input() -> [Dataset; 1] {
    [dataset("in", [array("t", &[("x", 100)], F32(wave(100)), &[])])]
}

#[test]
fn an_interrupted_job_leaves_the_old_output_or_none() {
    let (scratch, forced) = (Scratch::new(), options("abs=1 force=true"));
    scratch.compress(&input(), "abs=1").unwrap();
    let archive = Archive::open(&scratch.path("out.hsz")).unwrap();
    for name in ["old.hsz", "new.hsz", "new/"] {
        scratch.write("old.hsz", "old");
        let outcome = hsz_io::compress(&input(), &scratch.path(name), &forced, &StopAtTheEnd);
        assert!(matches!(outcome, Err(Error::Interrupted)));
    }
    for name in ["old.hsz", "new.f32", "new.npy", "new.nc", "new.zarr"] {
        let outcome = archive.export(&scratch.path(name), &forced, &StopAtTheEnd);
        assert!(matches!(outcome, Err(Error::Interrupted)));
    }
    assert_eq!(scratch.names(""), ["old.hsz", "out.hsz"]);
    assert_eq!(fs::read(scratch.path("old.hsz")).unwrap(), b"old");
}

#[test]
fn only_force_replaces_an_output() {
    let scratch = Scratch::new();
    scratch.compress(&input(), "abs=1").unwrap();
    let again = hsz_io::compress(&input(), &scratch.path("out.hsz"), &options("abs=1"), &scratch);
    assert_says(again.unwrap_err(), &["out.hsz", "--force"]);

    let archive = Archive::open(&scratch.path("out.hsz")).unwrap();
    let export = |name, flags| archive.export(&scratch.path(name), &options(flags), &scratch);
    for name in ["t.nc", "t.zarr"] {
        export(name, "").unwrap();
        assert!(matches!(export(name, ""), Err(Error::Exists(_))));
        export(name, "force=true var=u=t").unwrap();
    }
    assert_eq!(scratch.names("t.zarr"), ["u", "zarr.json"]);

    fs::create_dir(scratch.path("thesis.zarr")).unwrap();
    scratch.write("thesis.zarr/draft.tex", "");
    assert_says(export("thesis.zarr", "force=true").unwrap_err(), &["another kind"]);
    assert_eq!(scratch.names(""), ["out.hsz", "t.nc", "t.zarr", "thesis.zarr"]);
}

#[cfg(unix)]
#[test]
fn an_input_is_never_the_output() {
    let scratch = Scratch::new();
    let bytes = little_endian(&wave(100));
    let raw = scratch.write("t.dat", &bytes);
    std::os::unix::fs::symlink(&raw, scratch.path("soft.hsz")).unwrap();
    fs::hard_link(&raw, scratch.path("hard.hsz")).unwrap();
    scratch.compress_file(&raw, "abs=1 shape=100").unwrap();
    let archive = Archive::open(&scratch.path("out.hsz")).unwrap();
    archive.export(&scratch.path("t.zarr"), &options(""), &scratch).unwrap();

    let forced = options("abs=1 shape=100 force=true");
    for (input, output) in [
        ("t.dat", "t.dat"),
        ("t.dat", "t.zarr/../t.dat"),
        ("t.dat", "soft.hsz"),
        ("t.dat", "hard.hsz"),
        ("t.zarr", "t.zarr/zarr.json"),
    ] {
        let inputs = Dataset::open_all(&[scratch.path(input)], &forced).unwrap();
        let outcome = hsz_io::compress(&inputs, &scratch.path(output), &forced, &scratch);
        assert_says(outcome.unwrap_err(), &["would overwrite the input"]);
    }
    let onto_itself = archive.export(&scratch.path("out.hsz"), &forced, &scratch);
    assert_says(onto_itself.unwrap_err(), &["would overwrite the input"]);
    assert_eq!(fs::read(raw).unwrap(), bytes);
}

#[cfg(unix)]
#[test]
fn a_replaced_file_keeps_its_permissions() {
    use std::os::unix::fs::PermissionsExt;
    let scratch = Scratch::new();
    let path = scratch.write("out.hsz", "old");
    fs::set_permissions(&path, fs::Permissions::from_mode(0o640)).unwrap();
    scratch.compress(&input(), "abs=1").unwrap();
    assert_eq!(fs::metadata(path).unwrap().permissions().mode() & 0o777, 0o640);
}

#[test]
fn names_from_a_source_never_steer_a_path() {
    let scratch = Scratch::new();
    let on = |name, axis| array(name, &[(axis, 2)], F32(vec![1.0, 2.0]), &[]);
    let input = [dataset("in", [on("a", "../../up"), on("b", ".."), on("c", "X"), on("d", "x")])];
    hsz_io::compress(&input, &scratch.path("grids/"), &options("abs=1"), &scratch).unwrap();
    assert_eq!(scratch.names("grids"), ["X.hsz", "grid.hsz", "up.hsz", "x_2.hsz"]);

    scratch.compress(&input, "abs=1 var=../../out=a,..=a,zarr.json=a").unwrap();
    let archive = Archive::open(&scratch.path("out.hsz")).unwrap();
    archive.export(&scratch.path("out.zarr"), &options(""), &scratch).unwrap();
    assert_eq!(scratch.names("out.zarr"), ["_..", "_.._.._out", "_zarr.json", "zarr.json"]);
    assert_eq!(scratch.names(""), ["grids", "out.hsz", "out.zarr"]);
}

#[test]
fn a_copy_of_a_constant_field_stays_exact() {
    let scratch = Scratch::new();
    let constant = array("t", &[("x", 100)], F32(vec![3.7; 100]), &[]);
    scratch.compress(&[dataset("in", [constant])], "abs=0.5").unwrap();
    let (archive, copy) = (Archive::open(&scratch.path("out.hsz")).unwrap(), scratch.path("b.hsz"));
    archive.export(&copy, &options("force=true"), &scratch).unwrap();
    assert_eq!(field(&open(&copy), "t"), [f64::from(3.7f32); 100]);
}
