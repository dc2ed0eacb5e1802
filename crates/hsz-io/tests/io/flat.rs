//! Raw and `.npy` inputs, and the streaming of any input.

use hsz_core::Tiling;
use hsz_io::{Archive, Error};

use crate::scratch::*;

pub fn npy(descr: &str, fortran: &str, shape: &str, data: &[u8]) -> Vec<u8> {
    let header =
        format!("{{'descr': '{descr}', 'fortran_order': {fortran}, 'shape': {shape}, }}\n");
    [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), data]
        .concat()
}

#[test]
fn odd_shapes_go_in_and_come_out() {
    let tile = Tiling::for_shape(&[1 << 20]).tile_shape()[0];
    let around_a_tile = [vec![tile - 1], vec![tile + 1], vec![257, 255], vec![33, 31, 129]];
    let small: [&[u64]; 8] =
        [&[1], &[2], &[16, 17], &[17, 17], &[50, 50, 1], &[1, 1, 7], &[0], &[3, 0, 2]];
    let scratch = Scratch::new();
    for shape in small.map(<[u64]>::to_vec).into_iter().chain(around_a_tile) {
        let values = wave(shape.iter().product());
        let input = scratch.write("t.f32", little_endian(&values));
        let shape: Vec<String> = shape.iter().map(u64::to_string).collect();
        for codec in codecs() {
            let flags = format!("abs=0.01 {codec} shape={}", shape.join("x"));
            let decoded = field(&scratch.compress_file(&input, &flags).unwrap(), "t");
            assert_within(&decoded, &widened(&values), 0.01);

            let archive = Archive::open(&scratch.path("out.hsz")).unwrap();
            archive.export(&scratch.path("back.f64"), &options("force=true"), &scratch).unwrap();
            let bytes: Vec<u8> = decoded.iter().flat_map(|value| value.to_le_bytes()).collect();
            assert!(std::fs::read(scratch.path("back.f64")).unwrap() == bytes, "{flags}");
        }
    }
}

#[test]
fn an_axis_of_one_point_costs_nothing() {
    let scratch = Scratch::new();
    let input = scratch.write("t.f32", little_endian(&wave(300 * 300)));
    for codec in codecs() {
        let bytes = ["300x300", "300x300x1", "1x300x300"].map(|shape| {
            let reader = scratch.compress_file(&input, &format!("abs=0.01 shape={shape} {codec}"));
            reader.unwrap().metadata().field_bytes(0)
        });
        assert_eq!(bytes, [bytes[0]; 3], "{codec}");
    }
}

#[test]
fn a_wrong_shape_gets_both_sizes_and_a_hint() {
    let scratch = Scratch::new();
    let input = scratch.write("t.dat", [0; 800]);
    let error = |flags| scratch.compress_file(&input, flags).unwrap_err();
    assert_says(error("abs=1 shape=10x10"), &["t.dat", "800 bytes", "takes 400", "--dtype f64"]);
    assert_says(error("abs=1 shape=200 dtype=f64"), &["1600", "--dtype f32"]);
    assert_says(error("abs=1 shape=99999999999x99999999999"), &["check --shape"]);
    assert!(matches!(error("abs=1"), Error::Usage(message) if message.contains("--shape")));
    assert_eq!(scratch.names(""), ["t.dat"]);
}

#[test]
fn order_and_byte_order_do_not_change_the_file() {
    let (scratch, values) = (Scratch::new(), wave(5 * 40 * 130));
    let fortran_index = |at: usize| (at % 5 * 40 + at / 5 % 40) * 130 + at / 200;
    let fortran: Vec<f32> = (0..values.len()).map(|at| values[fortran_index(at)]).collect();
    let big: Vec<u8> = values.iter().flat_map(|value| value.to_be_bytes()).collect();
    let files = [
        npy("<f4", "False", "(5, 40, 130)", &little_endian(&values)),
        npy("<f4", "True", "(5, 40, 130)", &little_endian(&fortran)),
        npy(">f4", "False", "(5, 40, 130)", &big),
    ];
    for codec in codecs() {
        let outputs = files.each_ref().map(|bytes| {
            // The name says nothing: the content tells the format.
            scratch
                .compress_file(&scratch.write("t.bin", bytes), &format!("rel=1e-3 {codec}"))
                .unwrap();
            std::fs::read(scratch.path("out.hsz")).unwrap()
        });
        assert!(outputs[0] == outputs[1] && outputs[0] == outputs[2], "{codec}");
    }
    let raw =
        scratch.compress_file(&scratch.write("t.raw", big), "abs=0.01 shape=26000 byte-order=big");
    assert_within(&field(&raw.unwrap(), "t"), &widened(&values), 0.01);
}

#[test]
fn the_bytes_do_not_depend_on_the_threads() {
    let scratch = Scratch::new();
    let row = little_endian(&wave(70 * 300 + 1));
    let input = scratch.write("t.f32", &row.repeat(230)[..4 * 230 * 70 * 300]);
    let outputs = [1, 2, 7].map(|threads| {
        scratch
            .compress_file(&input, &format!("rel=1e-3 shape=230x70x300 threads={threads}"))
            .unwrap();
        std::fs::read(scratch.path("out.hsz")).unwrap()
    });
    assert!(outputs[0] == outputs[1] && outputs[0] == outputs[2]);
}

#[test]
fn an_undeclared_fill_is_refused_only_under_a_relative_bound() {
    let scratch = Scratch::new();
    let mut values = wave(100);
    values[7] = 1e35;
    let input = scratch.write("t.f32", little_endian(&values));
    let seventh = |flags: &str| {
        scratch.compress_file(&input, &format!("shape=100 {flags}")).map(|r| field(&r, "t")[7])
    };
    assert_says(seventh("rel=1e-3").unwrap_err(), &["t.f32", "--missing 1e35", "--missing none"]);
    assert!(seventh("rel=1e-3 missing=1e35").unwrap().is_nan());
    assert!(seventh("rel=1e-3 missing=none").unwrap() > 9e34);
    assert_eq!(scratch.warnings(), "");
    assert_eq!(seventh("abs=1e-3").unwrap(), f64::from(1e35f32));

    values[7] = -9999.0;
    scratch.write("t.f32", little_endian(&values));
    assert!(seventh("rel=1e-3").unwrap() < -9900.0);
    assert_says(scratch.warnings(), &["--missing -9999"]);
}
