//! Damaged HSZ files, and sources that are damaged or misbehave.

use hsz_core::{Region, Values};
use hsz_io::{Archive, Array, Dataset, Element, Source, SourceError};
use netcdf_writer::{NcFileBuilder, NcWriteFormat, NcWriteOptions};

use crate::flat::npy;
use crate::scratch::*;

#[test]
fn each_bad_tile_is_named_and_the_rest_is_salvaged() {
    let (scratch, shape) = (Scratch::new(), [300, 600]);
    let input = [dataset("in", [Array::from_values("t", &shape, Values::F32(wave(180_000)))])];
    for codec in codecs() {
        let reader = scratch.compress(&input, &format!("abs=0.01 {codec}")).unwrap();
        let (tiling, mut expected) = (reader.schema().tiling(), field(&reader, "t"));
        let mut bytes = std::fs::read(scratch.path("out.hsz")).unwrap();
        for tile in [1, 3] {
            bytes[reader.metadata().tile_bytes(0, tile).start as usize + 9] ^= 4;
            let lost = tiling.region(tile);
            lost.copy_box(
                &vec![f64::NAN; lost.points() as usize],
                &lost,
                &mut expected,
                &Region::whole(&shape),
            );
        }
        let archive = Archive::open(&scratch.write("bad.hsz", bytes)).unwrap();

        let damage = archive.damage(&options(""), &scratch).unwrap();
        assert_eq!(damage.len(), 2);
        assert_says(&damage[0], &["bad.hsz", "\"t\"", "tile 1"]);
        assert_says(&damage[1], &["tile 3"]);

        let export = |flags| archive.export(&scratch.path("saved.hsz"), &options(flags), &scratch);
        assert_says(export("force=true").unwrap_err(), &["bad.hsz", "tile 1", "--salvage"]);
        export("force=true salvage=true").unwrap();
        assert_says(scratch.warnings(), &["tile 1", "tile 3", "written as missing: 2"]);
        assert_within(&field(&open(&scratch.path("saved.hsz")), "t"), &expected, 0.0);
    }
}

#[test]
fn a_comparison_measures_the_errors_and_finds_each_violation() {
    let scratch = Scratch::new();
    let of = |values: [f32; 4]| {
        [dataset("in", [Array::from_values("t", &[2, 2], Values::F32(values.into()))])]
    };
    scratch.compress(&of([0.0, 1.0, 2.0, 10.0]), "abs=0.5").unwrap();
    let archive = Archive::open(&scratch.path("out.hsz")).unwrap();
    let compare = |values| archive.compare(&of(values), &options(""), &scratch).unwrap().remove(0);

    let near = compare([0.0, 1.5, 2.0, 10.0]);
    assert_eq!((near.violations, near.max_error, near.rmse()), (0, 0.5, 0.25));
    assert!((near.psnr() - 20.0 * 40f64.log10()).abs() < 1e-12);
    let far = compare([0.0, 1.0, f32::NAN, 10.500001]);
    assert_eq!((far.violations, far.first_violation), (2, Some(vec![1, 0])));
}

struct Misbehaving(fn() -> Result<Values, SourceError>);

impl Source for Misbehaving {
    fn read(&self, _: &Region, _: Values) -> Result<Values, SourceError> {
        self.0()
    }
}

#[test]
fn whatever_a_source_does_is_an_error_that_names_it() {
    let scratch = Scratch::new();
    for (source, cause) in [
        (Misbehaving(|| panic!("index out of range")), "index out of range"),
        (Misbehaving(|| Err("no tape".into())), "no tape"),
        (Misbehaving(|| Ok(Values::F32(vec![1.0]))), "gave 1 values"),
    ] {
        let input = dataset("run.h5", [Array::new("rho", Element::F32, &[4], source)]);
        assert_says(scratch.compress(&[input], "abs=1").unwrap_err(), &["run.h5", "rho", cause]);
    }
    let endless =
        Array::new("rho", Element::F32, &[1 << 40, 1 << 40], Misbehaving(|| panic!("read")));
    assert_says(
        scratch.compress(&[dataset("run.h5", [endless])], "abs=1").unwrap_err(),
        &["limit"],
    );
    assert!(scratch.names("").is_empty());
}

#[test]
fn a_source_cut_short_is_never_read_as_whole() {
    let (scratch, values) = (Scratch::new(), wave(24));
    let netcdf = |format| {
        let mut file = NcFileBuilder::new();
        let dimensions =
            [file.add_unlimited_dimension("y").unwrap(), file.add_dimension("x", 6).unwrap()];
        let variable = file.add_variable::<f32>("t", &dimensions).unwrap();
        file.write_variable(variable, &values).unwrap();
        file.to_vec(NcWriteOptions { format }).unwrap().1
    };
    let npy = npy("<f4", "False", "(4, 6)", &little_endian(&values));
    for whole in [
        netcdf(NcWriteFormat::Classic),
        netcdf(NcWriteFormat::Cdf5),
        netcdf(NcWriteFormat::Nc4),
        npy,
    ] {
        for len in (0..=whole.len()).rev().step_by(7) {
            let flags = options("abs=0.01");
            let inputs = Dataset::open_all(&[scratch.write("t.data", &whole[..len])], &flags);
            match inputs.and_then(|inputs| scratch.compress(&inputs, "abs=0.01 threads=1")) {
                Ok(reader) => assert_within(&field(&reader, "t"), &widened(&values), 0.01),
                Err(error) if len == whole.len() => panic!("{error}"),
                Err(error) => assert_says(error, &["t.data"]),
            }
        }
    }
}
