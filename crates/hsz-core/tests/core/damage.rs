//! Damaged files give an error or the right answer, and never a panic or a wrong number.

use crate::fixture::*;
use bytes::Bytes;
use hsz_core::*;

/// Two tiles, with missing and exact values.
fn small(format: (Codec, Encoding)) -> Vec<u8> {
    let mut values = tabulate(&[12, 70], |at, _| {
        (noise(1, at) * 1.1).floor() + if at % 41 == 0 { 7000.0 } else { 0.0 }
    });
    values[3..9].fill(f64::NAN);
    values[20] = f64::INFINITY;
    let fields = vec![field("t", FloatType::F32, ErrorBound::Absolute(0.5), format, &values)];
    write(
        Schema::new(Grid::from_shape(&[12, 70]), fields)
            .unwrap()
            .with_tile_shape(&[12, 40])
            .unwrap(),
        &[&values],
        1,
    )
}

/// What each way of reading gives.
fn answers(bytes: &[u8]) -> Vec<Result<String>> {
    let file = match Reader::open(Bytes::copy_from_slice(bytes)) {
        Ok(file) => file,
        Err(error) => return vec![Err(error)],
    };
    let sum = Needs { sum: true, ..Needs::default() };
    let first = if has_means(file.schema().fields()[0].codec) {
        Stage::Metadata
    } else {
        Stage::Decorrelated
    };
    let laplacian = Quantity::Laplacian { field: "t".into(), axes: vec![] };
    let right = vec![Selection::all().with_ranges(1, std::iter::once(40..70))];
    vec![
        try_decode(&file, 0).map(|values| format!("{:?}", bytemuck::cast_slice::<_, u64>(&values))),
        aggregate(
            &file,
            &at_stage(Some(first)),
            right,
            &[],
            &[Measure { quantity: named("t"), needs: sum }],
        )
        .map(|found| format!("{found:?}")),
        measure(&file, None, named("t"), Needs::ALL).map(|found| format!("{found:?}")),
        measure(&file, None, laplacian, Needs::ALL).map(|found| format!("{found:?}")),
    ]
}

#[test]
fn the_compact_specimen_is_entropy_coded() {
    let len = |encoding| small((Codec::HszpNd, encoding)).len();
    assert!(len(Encoding::Compact) < len(Encoding::Fast));
}

#[test]
fn every_truncation_is_refused() {
    for bytes in formats().map(small) {
        for len in 0..bytes.len() {
            assert!(matches!(answers(&bytes[..len])[..], [Err(Error::Corrupt(_))]), "{len} bytes");
        }
    }
}

#[test]
fn every_flipped_bit_gives_an_error_or_the_right_answer() {
    for mut bytes in formats().map(small) {
        let right: Vec<String> = answers(&bytes).into_iter().map(Result::unwrap).collect();
        let tiles = [0, 1].map(|tile| open(bytes.clone()).metadata().tile_bytes(0, tile));
        for bit in 0..8 * bytes.len() {
            bytes[bit / 8] ^= 1 << (bit % 8);
            let found = answers(&bytes);
            for (found, right) in found.iter().zip(&right) {
                assert!(found.as_ref().map_or(true, |found| found == right), "bit {bit}");
            }
            let error = found[0].as_ref().unwrap_err().to_string();
            if let Some(tile) = tiles.iter().position(|tile| tile.contains(&(bit as u64 / 8))) {
                assert!(error.contains(&format!("field \"t\", tile {tile}")), "{error}");
                let file = open(bytes.clone());
                assert!(
                    file.verify_tile(0, tile as u64).is_err()
                        && file.verify_tile(0, 1 - tile as u64).is_ok()
                );
                assert!(tile == 1 || found[1].is_ok(), "the intact tile can still be queried");
            }
            bytes[bit / 8] ^= 1 << (bit % 8);
        }
    }
}

#[test]
fn a_later_version_is_refused_with_both_versions() {
    let bytes = small((Codec::HszpNd, Encoding::Fast));
    for at in [8, bytes.len() - 12] {
        let mut later = bytes.clone();
        later[at] = 7;
        let Err(Error::Unsupported(message)) = Reader::open(Bytes::from(later)) else {
            panic!("opened")
        };
        assert!(message.contains("version 7") && message.contains("version 1"), "{message}");
    }
}

/// A file with another footer, under a right checksum.
fn with_footer(bytes: &[u8], change: impl FnOnce(&mut Vec<u8>)) -> Result<File> {
    let start = bytes.len() - Metadata::footer_len(bytes, bytes.len() as u64).unwrap() as usize;
    let mut footer = bytes[start..bytes.len() - Metadata::TRAILER_LEN].to_vec();
    change(&mut footer);
    let (len, checksum) =
        ((footer.len() as u64).to_le_bytes(), crc_fast::crc32_iscsi(&footer).to_le_bytes());
    Reader::open(
        [&bytes[..start], &footer, &len, &checksum, &bytes[bytes.len() - 12..]].concat().into(),
    )
}

#[test]
fn unknown_sections_are_skipped_or_refused_as_their_tags_say() {
    let bytes = small((Codec::HszpNd, Encoding::Fast));
    let optional = with_footer(&bytes, |footer| footer.extend([9, 2, 0xff, 0xff])).unwrap();
    assert_all_close(
        &decode(&optional, 0),
        &decode(&open(bytes.clone()), 0),
        0.0,
        &"an optional section",
    );
    assert!(matches!(
        with_footer(&bytes, |footer| footer.extend([8, 0])),
        Err(Error::Unsupported(_))
    ));
    let renamed = with_footer(&bytes, |footer| {
        let at = footer.windows(7).position(|name| name == b"hszp-nd").unwrap();
        footer[at + 3] = b'q';
    });
    assert!(matches!(renamed, Err(Error::Unsupported(message)) if message.contains("hszq-nd")));
}

/// A claim that the bytes cannot back fails before anything of its size is made. Each claim here
/// is of terabytes, so a test that tried would abort.
#[test]
fn a_footer_that_claims_too_much_is_refused_at_once() {
    let bytes = small((Codec::HszpNd, Encoding::Fast));
    let huge = [0xff, 0xff, 0xff, 0xff, 0xff, 0x7f];
    let len =
        Metadata::footer_len(&bytes, bytes.len() as u64).unwrap() as usize - Metadata::TRAILER_LEN;
    let mut refused = 0;
    for at in 0..len {
        let claim = with_footer(&bytes, |footer| {
            let (schema_len, old) = (usize::from(footer[1]), footer.splice(at..=at, huge).count());
            // The length of the section grows with it.
            let holder = if at < 2 + schema_len { 1 } else { 3 + schema_len };
            if at > holder {
                footer[holder] += (huge.len() - old) as u8;
            }
        });
        match claim {
            Ok(file) => assert!(file.schema().tiling().tile_count() == 2),
            Err(_) => refused += 1,
        }
    }
    assert!(refused > len * 9 / 10);
    let mut long = bytes.clone();
    let at = long.len() - Metadata::TRAILER_LEN;
    long[at..at + 8].copy_from_slice(&u64::MAX.to_le_bytes());
    assert!(Reader::open(Bytes::from(long)).unwrap_err().to_string().contains("claims"));
}
