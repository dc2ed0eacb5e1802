//! `hsz compress`, `decompress`, `info` and `verify`.

use std::fs;

use hsz_core::{ErrorBound, Field, FloatType, Grid, Region, Schema, Values, Variable, Writer};
use tempfile::TempDir;

/// A folder with `t.f32`, a smooth 300x400 field.
fn folder() -> (TempDir, Vec<f32>) {
    let folder = tempfile::tempdir().unwrap();
    let values: Vec<f32> = (0..120_000).map(|i| (i as f32 / 900.0).sin() * 50.0).collect();
    let bytes: Vec<u8> = values.iter().flat_map(|value| value.to_le_bytes()).collect();
    fs::write(folder.path().join("t.f32"), bytes).unwrap();
    (folder, values)
}

/// Runs a command that must exit with `code`, and gives its standard output and error.
#[track_caller]
fn hsz(folder: &TempDir, command: &str, code: i32) -> (String, String) {
    let mut process = std::process::Command::new(env!("CARGO_BIN_EXE_hsz"));
    let output = process.current_dir(folder).args(command.split(' ')).output().unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert_eq!(output.status.code(), Some(code), "{command}: {err}");
    (out, err)
}

#[test]
fn a_raw_file_comes_back_within_its_bound() {
    let (folder, values) = folder();
    let flags = "--shape 300x400 --abs 0.01 --spacing -2,0.5 --periodic x --missing -1e30";
    assert_eq!(hsz(&folder, &format!("compress x-wind=t.f32 {flags} -o a.hsz"), 0).1, "");
    hsz(&folder, "verify a.hsz --against t.f32", 0);
    hsz(&folder, "decompress a.hsz -o back.f32", 0);
    let bytes = fs::read(folder.path().join("back.f32")).unwrap();
    let decoded = bytes.as_chunks().0.iter().map(|&bytes| f64::from(f32::from_le_bytes(bytes)));
    assert_eq!(decoded.len(), values.len());
    assert!(decoded.zip(values).all(|(a, b)| (a - f64::from(b)).abs() <= 0.01));

    assert!(hsz(&folder, "info a.hsz", 0).0.contains("\n\"x-wind\"  f32"));
    let info: serde_json::Value = hsz(&folder, "info a.hsz --json", 0).0.parse().unwrap();
    assert_eq!(info["axes"][0]["step"], -2.0);
    assert_eq!(info["axes"][1]["periodic"], true);
    assert_eq!(info["fields"][0]["bound"], 0.01);
}

#[test]
fn bad_input_gets_one_error_and_leaves_nothing() {
    let (folder, _) = folder();
    for (command, code, advice) in [
        ("compress t.f32 --shape 300x400 -o a.hsz", 2, "--rel"),
        ("compress t.f32 --abs 1 -o a.hsz", 2, "--shape"),
        ("compress t.f32 --shape 300x400 --abs -1 -o a.hsz", 2, "above 0"),
        ("compress t.f32 --shape 300x400 --abs 1 --codec zip -o a.hsz", 2, "hszp-nd"),
        ("compress t.f32 --shape 300x400 --abs 1 --block 5000 -o a.hsz", 2, "1 to 4096"),
        ("compress t.f32 --shape 300x400 --abs 1 --threads 1025 -o a.hsz", 2, "1 to 1024"),
        ("compress t.f32 --shape 1x1x1x1x1x1x1x300x400 --abs 1 -o a.hsz", 2, "1 to 8 axes"),
        ("compress t.f32 --shape 300x200 --abs 1 -o a.hsz", 1, "--dtype f64"),
        ("compress t.f32 --shape 300x400 --abs 1 -o t.f32 --force", 2, "-o t.hsz"),
        ("compress t.f32 --shape 300x400 --abs 1 -o z.NC", 2, "-o z.hsz"),
        ("compress none.nc --abs 1 -o a.hsz", 1, "none.nc"),
        ("decompress t.f32 -o a.npy", 1, "not an HSZ file"),
        ("verify t.f32", 1, "not an HSZ file"),
    ] {
        let (out, err) = hsz(&folder, command, code);
        assert!(out.is_empty() && err.lines().count() == 1 && err.contains(advice), "{err}");
    }
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);

    fs::rename(folder.path().join("t.f32"), folder.path().join("t.dat")).unwrap();
    let (_, err) = hsz(&folder, "compress t.dat --shape 300x400 --abs 1 -o t.dat --force", 1);
    assert!(err.contains("overwrite the input"), "{err}");
}

#[test]
fn damage_fails_verify_and_is_salvaged() {
    let (folder, _) = folder();
    hsz(&folder, "compress t.f32 --shape 300x400 --rel 1e-3 -o a.hsz", 0);
    let mut bytes = fs::read(folder.path().join("a.hsz")).unwrap();
    bytes[100] ^= 1;
    fs::write(folder.path().join("a.hsz"), bytes).unwrap();
    assert!(hsz(&folder, "verify a.hsz", 1).1.contains("\"t\", tile 0"));
    assert!(hsz(&folder, "decompress a.hsz -o a.nc", 1).1.contains("--salvage"));
    assert!(hsz(&folder, "decompress a.hsz -o a.nc --salvage", 0).1.contains("as missing: 1"));
}

#[test]
fn a_file_that_is_mostly_coordinates_says_so() {
    let (folder, values) = folder();
    let mut grid = Grid::from_shape(&[300, 400]);
    let dimensions = vec![("y".to_owned(), 300), ("x".to_owned(), 400)];
    let depths = Values::F64(values.iter().map(|&value| f64::from(value)).collect());
    grid.auxiliary.push(Variable::new("depth", dimensions, depths));
    let mut field = Field::new("t", FloatType::F32, ErrorBound::Absolute(0.1), None).unwrap();
    field.attributes.insert("coordinates", "depth");
    let file = fs::File::create(folder.path().join("in.hsz")).unwrap();
    let mut writer = Writer::new(file, Schema::new(grid, vec![field]).unwrap()).unwrap();
    writer.write(0, &Region::whole(&[300, 400]), &values).unwrap();
    writer.finish().unwrap();
    hsz(&folder, "decompress in.hsz -o in.nc", 0);

    let (_, err) = hsz(&folder, "compress in.nc --abs 0.1 -o a.hsz", 0);
    assert!(err.starts_with("warning: a.hsz: 96") && err.contains("are coordinates"), "{err}");
    let (out, _) = hsz(&folder, "info a.hsz", 0);
    assert!(out.contains("Auxiliary coordinates (960.00 kB): depth(y, x)."), "{out}");
    let info: serde_json::Value = hsz(&folder, "info a.hsz --json", 0).0.parse().unwrap();
    assert_eq!(info["auxiliary"][0]["bytes"], 960_000);
}
